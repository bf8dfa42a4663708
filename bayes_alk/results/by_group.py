"""Results by cell, shown by group and year as well.

Most groups may lack most years, so only cells are kept. The arrays by group are made as they are read.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from bayes_alk.arrays import Floats, Integers


@dataclass
class _ByGroup(BackendArray):
    """`cells` gives an array by (chain, draw, cell, ...), and `place` is each group and year's cell, or -1."""

    cells: Callable[[], Floats]
    place: Integers
    absent: float
    shape: tuple[int, ...]
    dtype: np.dtype = np.dtype(float)  # noqa: RUF009 (a dtype cannot change)

    @cached_property
    def _values(self) -> Floats:
        return self.cells()

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._outer)

    def _outer(self, key: tuple[Any, ...]) -> Any:
        chosen = [np.arange(size)[one] for size, one in zip(self.shape, key, strict=True)]
        chain, draw, group, year, *rest = map(np.atleast_1d, chosen)
        place = self.place[np.ix_(group, year)].ravel()
        values = self._values[np.ix_(chain, draw, place, *rest)].astype(float)
        values[:, :, place < 0] = self.absent
        return values.reshape([size for one in chosen for size in one.shape])


def with_groups(
    draws: xr.Dataset, views: Mapping[str, tuple[Callable[[], Floats], tuple[str, ...], float]]
) -> xr.Dataset:
    """The `draws` by cell, with a variable by group and year for each of the `views`.

    A view is a function that gives the array by cell, the dims after the draws, and the value where there is no cell.
    """
    draws, cells = without_groups(draws), draws["cell_group"].to_numpy()
    if "group" not in draws.dims:
        draws = draws.assign_coords(group=pd.unique(cells.astype(object)))
    place = np.full((draws.sizes["group"], draws.sizes["year"]), -1)
    year = draws["year"].to_numpy().searchsorted(draws["cell_year"])
    place[draws.indexes["group"].get_indexer(cells), year] = np.arange(len(cells))
    for name, (values, own, absent) in views.items():
        dims = ("chain", "draw", *own)
        array = _ByGroup(values, place, absent, tuple(draws.sizes[dim] for dim in dims))
        draws[name] = xr.Variable(dims, indexing.LazilyIndexedArray(array))
    return draws


def without_groups(draws: xr.Dataset) -> xr.Dataset:
    """Less what `with_groups` added."""
    is_view = [name for name in draws if str(name).startswith("group_") and "cell" in draws.dims]
    return draws.drop_vars(is_view)
