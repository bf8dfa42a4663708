"""The data beside the catch: indices of abundance, and releases and recaptures of tagged fish."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.arrays import Flags, Floats, Integers
from bayes_alk.assessment.tables import (
    COUNT,
    MEAN_WEIGHT,
    YEAR,
    AgeTable,
    Grid,
    log_sd,
    open_side_table,
    require_name,
    require_whole_table,
    timing_of,
    years_of,
)
from bayes_alk.data.io.side_table import SideTable
from bayes_alk.errors import InputError
from bayes_alk.messages import fish, named
from bayes_alk.validators import require_choice

COLUMNS = {"year": YEAR, "value": "value|index|cpue|abundance|biomass|obs|data", "cv": "cv", "se": "se|sd|stderror"}
ROWS = ("observation", "age")

RELEASES = {name: f"(?:release)?{name}" for name in ("area", "year", "age", "timing")}
RELEASES["number"] = "numbers?|n|count|tags|released"
RECAPTURES = {f"release_{name}": f"release{name}" for name in ("area", "year", "age")}
RECAPTURES["number"] = "numbers?|n|count|tags|recaptured"
RELEASE = ["release_area", "release_year", "release_age"]
# Below this many recaptures, the logarithm of a count is far from normal.
FEW = 5


@dataclass(frozen=True, eq=False)
class Index:
    """A series of relative abundance in one area.

    Parameters
    ----------
    name
        A label for the index.
    values, cv
        A table of ``year`` and ``value``, and optionally ``cv`` or ``se``; and the CV where it has neither.
    area
        The name of its area, if there are two.
    ages
        One age, or the first and last. By default all.
    units, weight
        ``"numbers"`` or ``"biomass"``, and for biomass the kilograms at age if they are not the area's.
    timing
        The share of the year that has passed, or ``"mean"`` for the average over the year.
    selectivity
        Known values by age or by year and age, or ``"fishery"`` for that of the area's catch. By default even.
    partial_catch, pooled
        In place of that, the fleet's own catch by year and age (Porch's eq. 4); and whether its years give one
        selectivity together.
    distribution
        ``"lognormal"``, or ``"normal"`` for an index that can be zero or negative.
    """

    name: str
    values: Any
    area: str | None = None
    _: KW_ONLY
    ages: Any = None
    units: str = "numbers"
    timing: float | str = "mean"
    selectivity: Any = None
    partial_catch: Any = None
    pooled: bool = False
    weight: Any = None
    distribution: str = "lognormal"
    cv: float | None = None

    def __post_init__(self) -> None:
        require_name(self.name, "an index")
        require_choice(f"units of {self.name}", self.units, ("numbers", "biomass"))
        require_choice(f"distribution of {self.name}", self.distribution, ("lognormal", "normal"))
        if self.selectivity is not None and self.partial_catch is not None:
            raise InputError(f"Give {self.name} a selectivity or a partial_catch, not both.")
        if self.pooled not in (True, False) or (self.pooled and self.partial_catch is None):
            raise InputError(f"In {self.name}, pooled is true or false, and goes with a partial_catch.")
        if self.weight is not None and self.units != "biomass":
            raise InputError(f"{self.name} has weights, and its units are numbers. Is it an index of biomass?")

    def arrays(self, grid: Grid) -> xr.Dataset | None:
        """Lay the index out by the assessment's years and ages.

        Parameters
        ----------
        grid
            The assessment's years, ages and areas.

        Returns
        -------
        xarray.Dataset or None
            A row for each year observed, or None if the index lies outside the years.
        """
        value, error = self._observed(grid).T
        seen, covered = ~np.isnan(value), self._covered(grid)
        if not seen.any():
            return None
        if not value[seen].mean() > 0:
            raise InputError(f"The values of {self.name} must be above 0 on average.")
        weight = np.full(grid.shape, np.nan)
        if self.weight is not None:
            table = AgeTable.of(self.weight, f"the weights of {self.name}", {"weight": MEAN_WEIGHT}, grid)
            weight = table.in_kilograms(grid)
            require_whole_table(
                weight[seen][:, covered], grid.years[seen], grid.ages[covered], f"weight of {self.name}"
            )
        by_row = {
            "name": self.name,
            "area": grid.area(self.area, f"the index {self.name}"),
            "year": grid.years[seen],
            "value": value[seen],
            "error": error[seen],
            "timing": timing_of(self.timing, f"The timing of {self.name}"),
            "is_biomass": float(self.units == "biomass"),
            "is_normal": float(self.distribution == "normal"),
            "is_pooled": float(self.pooled),
        }
        by_age = {"weight": weight[seen], **self._selection(grid, seen, covered)}
        return xr.Dataset(
            {f"index_{name}": ("observation", np.broadcast_to(row, seen.sum())) for name, row in by_row.items()}
            | {f"index_{name}": (ROWS, values) for name, values in by_age.items()}
        )

    def _observed(self, grid: Grid) -> Floats:
        """By year, the value and its error: an SD of the logarithm, or for a normal index of the value itself."""
        side = open_side_table(self.values, f"the index {self.name}", COLUMNS)
        side.require("year", "value")
        value = side.numbers("value", "signed")
        if self.distribution == "lognormal":
            side.refuse("value", value <= 0, "A lognormal index is above 0. Leave the year out, or make it normal.")
        cv = side.numbers("cv") if "cv" in side else np.full(len(value), np.nan)
        se = side.numbers("se") if "se" in side else np.full(len(value), np.nan)
        log_sd(self.cv or 0, side.name)
        cv = np.where(np.isnan(cv), self.cv or 0, cv)
        if self.distribution == "lognormal":
            error = log_sd(np.where(np.isnan(se), cv, se / value), side.name)
        else:
            log_sd(cv, side.name)
            error = np.where(np.isnan(se), cv * np.abs(value), se)
        return grid.by_year(years_of(side, once=True), np.column_stack([value, error]), f"the index {self.name}")

    def _covered(self, grid: Grid) -> Flags:
        if self.ages is None:
            return np.ones(len(grid.ages), dtype=bool)
        try:
            ends = np.array(
                self.ages.rstrip("+").split(":") if isinstance(self.ages, str) else self.ages, float
            ).ravel()
        except (TypeError, ValueError):
            ends = np.array([])
        in_order = len(ends) in (1, 2) or (len(ends) > 2 and (np.diff(ends) == 1).all())
        if not (in_order and np.isin(ends, grid.ages).all() and ends[0] <= ends[-1]):
            raise InputError(
                f"The ages of {self.name} are one age, or the first and last, among the {named('age', grid.ages)}; "
                f"not {self.ages!r}."
            )
        return np.asarray((grid.ages >= ends[0]) & (grid.ages <= ends[-1]))

    def _selection(self, grid: Grid, seen: Flags, covered: Flags) -> dict[str, Floats]:
        """The three sources of selectivity. Only one is not zero."""
        sources = {name: np.zeros((seen.sum(), len(grid.ages))) for name in ("selectivity", "partial_catch", "fishery")}
        years = grid.years[seen]
        if self.partial_catch is not None:
            table = AgeTable.of(self.partial_catch, f"the partial catch of {self.name}", {"number": COUNT}, grid)
            source, values = "partial_catch", np.nan_to_num(table.gathered(grid))[seen]
        elif isinstance(self.selectivity, str) and self.selectivity == "fishery":
            source, values = "fishery", sources["fishery"] + 1
        else:
            given, patterns = 1 if self.selectivity is None else self.selectivity, {"selectivity": "selectivity|value"}
            table = AgeTable.of(given, f"the selectivity of {self.name}", patterns, grid)
            source, values = "selectivity", table.at_ages(grid)[seen]
            require_whole_table(values[:, covered], years, grid.ages[covered], f"selectivity of {self.name}")
        sources[source] = np.where(covered, values, 0)
        empty = ~sources[source].any(1)
        if empty.all() or (empty.any() and not self.pooled):
            raise InputError(
                f"{self.name} has no {source.replace('_', ' ')} at its ages in {named('year', years[empty])}."
            )
        return sources


RECAPTURES |= {name: f"(?:recapture)?{name}" for name in ("area", "year")}


@dataclass(frozen=True, eq=False)
class Tags:
    """Releases and recaptures of tagged fish.

    Without a column ``number``, a row is one fish. With one area, the columns of areas may be left out.

    Parameters
    ----------
    releases
        A table of ``area, year, age, number``, and optionally ``timing``: the share of the year that had passed.
    recaptures
        A table of ``release_area, release_year, release_age, area, year, number``. What it does not list is zero.
    distribution
        ``"poisson"`` or ``"lognormal"``.
    """

    releases: Any
    recaptures: Any
    distribution: str = "poisson"

    def __post_init__(self) -> None:
        require_choice("distribution of the tags", self.distribution, ("poisson", "lognormal"))

    def arrays(self, grid: Grid) -> xr.Dataset | None:
        """Lay the tags out by the assessment's years and ages.

        Parameters
        ----------
        grid
            The assessment's years, ages and areas.

        Returns
        -------
        xarray.Dataset or None
            A row for each area, year and age of release, or None if no release lies within the years.
        """
        releases = self._releases(grid)
        recaptured = self._recaptured(releases, grid)
        inside = grid.within(releases["release_year"], "the tag releases") & (releases["released"] > 0).to_numpy()
        if not inside.any():
            return None
        arrays = {str(name): ("release", column.to_numpy()[inside]) for name, column in releases.items()}
        counts = recaptured[inside]
        if self.distribution == "lognormal" and (counts >= FEW).sum() < 0.5 * (counts > 0).sum():
            grid.warnings.append(
                f"Most recaptures are of fewer than {FEW} tags, which biases a lognormal. Use poisson."
            )
        return xr.Dataset(
            {**arrays, "recaptured": (("release", "area", "year"), counts), "tag_distribution": self.distribution}
        )

    def _releases(self, grid: Grid) -> pd.DataFrame:
        side = open_side_table(self.releases, "the tag releases", RELEASES)
        side.require("year", "age")
        number = _numbers(side, grid)
        timing = side.numbers("timing", complete=True) if "timing" in side else 0 * number
        if "timing" in side:
            side.refuse("timing", timing >= 1, "The timing is the share of the year that had passed, below 1.")
        keys = _areas(side, "area", grid), years_of(side), _ages(side, "age", grid)
        table = pd.DataFrame(dict(zip(RELEASE, keys, strict=True))).assign(released=number, timed=number * timing)
        table = table.groupby(RELEASE, as_index=False).sum()
        return table.assign(release_timing=table.pop("timed") / table["released"])

    def _recaptured(self, releases: pd.DataFrame, grid: Grid) -> Floats:
        side = open_side_table(self.recaptures, "the tag recaptures", RECAPTURES)
        side.require("release_year", "release_age", "year")
        origin, start = _areas(side, "release_area", grid), years_of(side, "release_year")
        keys = pd.MultiIndex.from_arrays([origin, start, _ages(side, "release_age", grid)])
        release = pd.MultiIndex.from_frame(releases[RELEASE]).get_indexer(keys)
        side.refuse("release_year", release < 0, "No tags were released in that area and year at that age.")
        area, year, number = _areas(side, "area", grid), years_of(side), _numbers(side, grid)
        side.refuse("year", year < start, "That is before the release.")
        too_many = np.bincount(release, number, len(releases)) > releases["released"].to_numpy()
        if too_many.any():
            first = releases[too_many].iloc[0]
            raise InputError(
                f"{side.name} has more recaptures than the {fish(first['released'])} tags released in "
                f"{grid.areas[int(first['release_area'])]} in {first['release_year']:.0f} at age "
                f"{first['release_age']:.0f}."
            )
        if (early := (year == start) & (area != origin) & (number > 0)).any():
            grid.warnings.append(
                f"Tags recaptured in the other area in their year of release ({fish(number[early].sum())}) count as "
                "recaptured where they were released, because fish move only between years. That understates movement."
            )
        inside = grid.within(year, "the tag recaptures")
        counts = np.zeros((len(releases), len(grid.areas), len(grid.years)))
        cells = release, np.where(early, origin, area), year - grid.years[0]
        np.add.at(counts, tuple(part[inside] for part in cells), number[inside])
        return counts


def _numbers(side: SideTable, grid: Grid) -> Floats:
    if "number" in side:
        return side.numbers("number", "count", complete=True)
    # Another column may be the number under a name that is not known.
    remarks = grid.warnings if len(side.table.header) > len(side.positions) else grid.notes
    remarks.append(f"No column of {side.name} is named number, so each row is taken as one fish.")
    return np.ones(len(side.table.cells))


def _ages(side: SideTable, name: str, grid: Grid) -> Integers:
    ages = np.floor(side.numbers(name, "age", complete=True)).astype(np.int64)
    side.refuse(name, ages < grid.ages[0], f"The assessment starts at age {grid.ages[0]}.")
    return np.minimum(ages, grid.ages[-1])


def _areas(side: SideTable, name: str, grid: Grid) -> Integers:
    if name not in side and len(grid.areas) == 1:
        return np.zeros(len(side.table.cells), dtype=np.int64)
    side.require(name)
    column, known = side.table.column(side.positions[name]), [area.strip().casefold() for area in grid.areas]
    places = np.array([known.index(text) if text in known else -1 for text in map(str.casefold, column.values)])
    side.refuse(name, places[column.codes] < 0, f"The areas are: {', '.join(grid.areas)}.")
    return np.asarray(places[column.codes], dtype=np.int64)
