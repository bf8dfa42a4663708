"""Releases and recaptures of tagged fish."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.arrays import Floats, Integers
from bayes_alk.assessment.grid import Grid
from bayes_alk.assessment.tables import open_side_table, years_of
from bayes_alk.data.rows.side_table import SideTable
from bayes_alk.errors import InputError
from bayes_alk.text import fish, require_choice

RELEASES = {name: f"(?:release)?{name}" for name in ("area", "year", "age", "timing")}
RELEASES["number"] = "numbers?|n|count|tags|released"
RECAPTURES = {f"release_{name}": f"release{name}" for name in ("area", "year", "age")}
RECAPTURES |= {name: f"(?:recapture)?{name}" for name in ("area", "year")}
RECAPTURES["number"] = "numbers?|n|count|tags|recaptured"
RELEASE = ["release_area", "release_year", "release_age"]
# Below this many recaptures, the logarithm of a count is far from normal.
FEW = 5


@dataclass(frozen=True, eq=False)
class Tags:
    """Without ``number``, a row is one fish. With one area, the columns of areas may be left out.

    Attributes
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
        """A row for each area, year and age of release, or nothing if none lies within the years."""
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
