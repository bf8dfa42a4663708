"""What a method of inference hands back, before it is dressed as a `Fit`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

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
