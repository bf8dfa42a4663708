"""What every result has: a DataTree in ArviZ's layout, a verdict, warnings and notes."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.errors import worded
from bayes_alk.messages import paragraphs, without_repeats
from bayes_alk.results import storage

DRAWS = ("chain", "draw")


@dataclass
class Outcome:
    """The draws (one, for a point estimate), the verdict in words, and any further groups of the result's tree."""

    posterior: xr.Dataset
    converged: bool
    verdict: str
    groups: dict[str, xr.Dataset] = field(default_factory=dict)


def label_draws(
    values: Mapping[str, Any],
    dims: Mapping[str, tuple[str, ...]] | None = None,
    coords: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Arrays by (chain, draw, ...) as a Dataset in ArviZ's layout."""
    dataset = xr.Dataset({name: ((*DRAWS, *(dims[name] if dims else ())), array) for name, array in values.items()})
    labels = {dim: np.arange(dataset.sizes[dim]) for dim in DRAWS} | dict(coords or {})
    return dataset.assign_coords({dim: np.array(labels[str(dim)]) for dim in dataset.dims})


def record(outcome: Outcome, settings: str, warnings: list[str], notes: list[str]) -> xr.Dataset:
    """The root of a result's tree. `settings` are in JSON."""
    found = {"converged": int(outcome.converged), "verdict": outcome.verdict}
    remarks = {"warnings": json.dumps(warnings), "notes": json.dumps(notes)}
    return xr.Dataset(attrs=storage.provenance() | {"settings": settings} | found | remarks)


class Result(ABC):
    def __init__(self, tree: xr.DataTree) -> None:
        self.tree = tree

    @cached_property
    def trace(self) -> Any:
        """What to hand to ArviZ: `tree` itself, or under ArviZ 0.x the same data as an `InferenceData`."""
        return for_arviz(self.tree)

    @property
    def posterior(self) -> xr.Dataset:
        """The draws. A point estimate is one chain of one draw."""
        return self.tree["posterior"].to_dataset()

    @property
    def converged(self) -> bool:
        """Whether the checks of convergence passed. If not, `verdict` says what to distrust."""
        return bool(self.tree.attrs["converged"])

    @property
    def is_point_estimate(self) -> bool:
        """Whether there is one estimate, and no draws."""
        return "optimum" in self.tree

    @property
    def verdict(self) -> str:
        """The convergence checks in words."""
        return worded(str(self.tree.attrs["verdict"]))

    @property
    def warnings(self) -> list[str]:
        """What should not be trusted as it stands."""
        return list(map(worded, json.loads(self.tree.attrs["warnings"])))

    @property
    def notes(self) -> list[str]:
        """What was chosen or assumed."""
        return list(map(worded, json.loads(self.tree.attrs["notes"])))

    @property
    def history(self) -> pd.DataFrame:
        """Each step that NUTS took, with the diagnostics that it showed. Empty for other methods and older files."""
        return self.tree["history"].to_dataset().to_dataframe() if "history" in self.tree else pd.DataFrame()

    @property
    def saved_tree(self) -> xr.DataTree:
        """The `tree` as it is saved."""
        return self.tree

    def save(self, path: str | PathLike[str]) -> None:
        """Write a netCDF file. An earlier file is replaced only once the new one is whole.

        Parameters
        ----------
        path
            The file to write.
        """
        storage.save_tree(self.saved_tree, path)

    @abstractmethod
    def _heading(self) -> str: ...

    @abstractmethod
    def table(self, *, html: bool = False) -> str: ...

    def describe(self) -> list[str]:
        """Describe the model, the verdict, the warnings and the notes.

        Returns
        -------
        list of str
        """
        return [self._heading(), self.verdict, *(f"Warning: {warning}" for warning in self.warnings), *self.notes]

    def _lines(self) -> list[str]:
        """A verdict of failure is always given, whether or not it was raised as a warning."""
        heading, verdict, *rest = self.describe()
        return [heading, verdict, *without_repeats(rest)]

    def __repr__(self) -> str:
        return "\n".join([*self._lines(), self.table()])

    def _repr_html_(self) -> str:
        return paragraphs(*self._lines()) + self.table(html=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self.saved_tree.identical(other.saved_tree)


def for_arviz(tree: xr.DataTree) -> Any:
    """The tree itself, or for the older ArviZ, which cannot take one, an `InferenceData` over the same arrays."""
    import arviz as az

    if not az.__version__.startswith("0."):
        return tree
    return az.InferenceData(attrs=tree.attrs, **{name: group.to_dataset() for name, group in tree.children.items()})
