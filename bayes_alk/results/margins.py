"""Results by cell, added up by some of the factors or shown by group and year. Also how well each was sampled.

Most groups may lack most years, so only cells are kept. The arrays by group are made as they are read.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from bayes_alk.arrays import Flags, Floats, Integers, ratio
from bayes_alk.data.cells import Factors, Levels
from bayes_alk.data.io.labels import folded
from bayes_alk.data.io.vocabulary import plain
from bayes_alk.data.parts import Hauls, Landings
from bayes_alk.errors import InputError
from bayes_alk.messages import listed
from bayes_alk.models.outputs import positions_among

if TYPE_CHECKING:
    from bayes_alk.results.fit import Fit

# In a table of several margins, this stands for every level of a factor.
ALL = "(all)"
By = str | Sequence[str]


def factors_named(factors: Factors, by: By) -> list[int]:
    """The positions of the factors that a user names, in a list or with commas. Tables are by year in any case.

    The word ``none`` names no factor, for the shell, which has no empty list.
    """
    whole = [by] if isinstance(by, str) else list(by)
    known, found = {plain(name) or name: at for at, name in enumerate(factors.names)}, []
    for name in (part for one in map(str, whole) for part in ([one] if plain(one) in known else one.split(","))):
        if (key := plain(name) or name) in known:
            found.append(known[key])
        elif key == "group":
            found += range(len(factors.names))
        elif key not in ("year", "age", "none"):
            columns = f"Its group columns are: {listed(factors.names, 12)}." if known else "It has no groups."
            raise InputError(
                f"The fit has no group column {name!r}. {columns} Name each one with --group when you fit."
            )
    return list(dict.fromkeys(found))


def margins_of(cells: pd.DataFrame, by: Sequence[int]) -> tuple[Integers, pd.DataFrame]:
    """Each cell's margin, and the margins in order: their ``levels`` of the factors `by`, and their ``year``."""
    keys = [(tuple(levels[at] for at in by), year) for levels, year in cells[["levels", "year"]].to_numpy()]
    distinct = sorted(set(keys), key=lambda key: ([_in_order(level) for level in key[0]], key[1]))
    place = {key: at for at, key in enumerate(distinct)}
    return np.array([place[key] for key in keys]), pd.DataFrame(distinct, columns=["levels", "year"])


def _in_order(level: str) -> tuple[int, str]:
    """Area 10 comes after area 9."""
    return len(level) if level.isdigit() else 100, folded(level)


def factor_columns(levels: Iterable[Levels], names: Sequence[str], taken: Collection[object]) -> pd.DataFrame:
    """A column for each factor, under its own name unless the table has `taken` that."""
    return pd.DataFrame(list(levels), columns=[f"{name}_group" if name in taken else name for name in names])


def chosen_cells(cells: pd.DataFrame, factors: Factors, wanted: str) -> Flags:
    """The cells of the group of this name, or those with all the levels that it lists between slashes or commas.

    ``trawl`` chooses ``trawl/Q1`` and ``trawl/Q2``. A level may say which column it is of, as in ``quarter=1``.
    """
    if (named := cells["group"].map(folded) == folded(wanted)).any():
        return np.asarray(named)
    keys = np.array([factors.key(levels) for levels in cells["levels"]], dtype=object)

    def having(part: str) -> Flags:
        column, is_given, level = part.partition("=")
        matches = keys == np.array(factors.key((level if is_given else part,) * keys.shape[1]), dtype=object)
        if is_given and plain(column) in map(plain, factors.names):
            return np.asarray(matches[:, factors_named(factors, column)[0]])
        if len(both := [factors.names[at] for at in np.flatnonzero(matches.any(0))]) > 1:
            raise InputError(f"{part!r} is a level of {' and of '.join(both)}. Say which, as in {both[0]}={part}.")
        return np.asarray(matches.any(1) & (not is_given))

    found = having(wanted)
    found = found if found.any() else np.all([having(part) for part in wanted.replace(",", "/").split("/")], axis=0)
    if not found.any():
        raise InputError(f"The fit has no group {wanted!r}. Its groups are: {listed(cells['group'], 60)}.")
    return found


def with_landed(cells: pd.DataFrame, landings: Landings | None) -> pd.DataFrame:
    """The `cells` of `allot`, with each one's part of the `landings` as ``landed``, in the ``unit`` of those."""
    if landings is None:
        return cells.assign(landed=np.nan, unit="")
    in_weight = bool(np.isfinite(landings.weight).all())
    landed = np.append(landings.weight if in_weight else landings.amount, 0)[cells["landing"]] * cells["share"]
    return cells.assign(landed=landed, unit=(str(landings.unit) or "weight") if in_weight else "fish")


def sampling_table(fit: "Fit", cells: pd.DataFrame, by: By | None) -> pd.DataFrame:
    """For the `cells` of `with_landed`, which may have their own ``fish``: their shares of the year's."""
    samples, factors = fit.samples, fit.samples.factors
    # Samples without years may have been given one.
    cells_then = cells if samples.has_years else cells.assign(year=samples.years[0])
    sampled, fitted = (positions_among(cells_then, known, samples) for known in (samples.cells, fit.cells))
    measured, aged = (np.append(samples.cells[name], 0)[sampled] for name in ("measured", "aged"))
    fish = cells["fish"].to_numpy() if "fish" in cells else np.append(fit.cells["share"], 0)[fitted]
    own = np.append(fit.cells["own_ages"], 0)[fitted]
    hauls: list[Integers | list[int]] = [
        np.flatnonzero((known.year == year) & known.named & _has_fish(known))
        if group and (known := group.hauls)
        else []
        for group, year in zip(map(samples.groups.get, cells["group"]), cells_then["year"], strict=True)
    ]
    every = list(range(len(factors.names)))
    wanted = [every, *([at] for at in every if len(every) > 1), []] if by is None else [factors_named(factors, by)]
    shown, landed, tables = wanted[0], cells["landed"].to_numpy(), []
    for own_factors in wanted:
        margin, rows = margins_of(cells, own_factors)
        sums = {"landings": landed, "measured": measured, "aged": aged, "sampled": landed * (sampled >= 0)}
        sums = {
            name: np.bincount(margin, values) for name, values in (sums | {"own": fish * own, "fish": fish}).items()
        }
        in_margin = pd.Series(hauls).groupby(margin).agg(lambda parts: len(set().union(*parts)))
        # A margin with no catch has no share of the answer, and its cells count alike.
        even = np.bincount(margin, own) / np.bincount(margin)
        table = rows[["year"]].assign(
            landings=sums["landings"],
            unit=cells["unit"].iloc[0],
            samples=in_margin.to_numpy() if samples.hauls else np.nan,
            measured=sums["measured"],
            aged=sums["aged"],
            landings_sampled=sums["sampled"] / np.where(sums["landings"] > 0, sums["landings"], np.nan),
            own_ages=np.where(sums["fish"] > 0, ratio(sums["own"], sums["fish"]), even),
        )
        levels = [
            tuple(dict(zip(own_factors, one, strict=True)).get(at, ALL) for at in shown) for one in rows["levels"]
        ]
        tables.append(factor_columns(levels, [factors.names[at] for at in shown], table).join(table))
    return pd.concat(tables, ignore_index=True)


def _has_fish(hauls: Hauls) -> Flags:
    return np.asarray(hauls.measured.any(1) | np.isin(np.arange(len(hauls.year)), hauls.aged_haul))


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
