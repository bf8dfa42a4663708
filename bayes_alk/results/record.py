"""What every result has: a DataTree in ArviZ's layout, a verdict, warnings and notes."""

import json
from abc import ABC, abstractmethod
from html import escape
from os import PathLike
from typing import Any

import xarray as xr

from bayes_alk.results import storage
from bayes_alk.results.compat import for_arviz
from bayes_alk.results.outcome import Outcome


def record(outcome: Outcome, settings: str, warnings: list[str], notes: list[str]) -> xr.Dataset:
    """The root of a result's tree. `settings` are in JSON."""
    found = {"converged": int(outcome.converged), "verdict": outcome.verdict}
    remarks = {"warnings": json.dumps(warnings), "notes": json.dumps(notes)}
    return xr.Dataset(attrs=storage.provenance() | {"settings": settings} | found | remarks)


class Result(ABC):
    def __init__(self, tree: xr.DataTree) -> None:
        self.tree = tree

    @property
    def trace(self) -> Any:
        """What to hand to ArviZ: `tree` itself, or under ArviZ 0.x the same data as an `InferenceData`."""
        return for_arviz(self.tree)

    @property
    def posterior(self) -> xr.Dataset:
        """The draws. A point estimate is one chain of one draw."""
        return self.tree["posterior"].to_dataset()

    @property
    def converged(self) -> bool:
        return bool(self.tree.attrs["converged"])

    @property
    def is_point_estimate(self) -> bool:
        return "optimum" in self.tree

    @property
    def verdict(self) -> str:
        """The convergence checks in words."""
        return str(self.tree.attrs["verdict"])

    @property
    def warnings(self) -> list[str]:
        return list(json.loads(self.tree.attrs["warnings"]))

    @property
    def notes(self) -> list[str]:
        return list(json.loads(self.tree.attrs["notes"]))

    def save(self, path: str | PathLike[str]) -> None:
        """Write a netCDF file. An earlier file is replaced only once the new one is whole."""
        storage.save_tree(self.tree, path)

    @abstractmethod
    def _heading(self) -> str: ...

    @abstractmethod
    def table(self, *, html: bool = False) -> str: ...

    def describe(self) -> list[str]:
        """The model, the verdict, the warnings and the notes."""
        return [self._heading(), self.verdict, *(f"Warning: {warning}" for warning in self.warnings), *self.notes]

    def __repr__(self) -> str:
        return "\n".join([*self.describe(), self.table()])

    def _repr_html_(self) -> str:
        return "".join(f"<p>{escape(line)}</p>" for line in self.describe()) + self.table(html=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self.tree.identical(other.tree)
