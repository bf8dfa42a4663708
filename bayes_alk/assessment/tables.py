"""The years, ages and areas of an assessment, and values laid onto them from numbers, arrays or tables."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats, Integers
from bayes_alk.data.bins import age_merger
from bayes_alk.data.io.side_table import SideTable
from bayes_alk.data.io.source import Source
from bayes_alk.data.io.values import decimal_mark, read_numbers
from bayes_alk.data.io.vocabulary import KILOGRAMS, WEIGHT_UNIT, numbered_columns, pattern_of, plain, weight_unit_in
from bayes_alk.errors import InputError
from bayes_alk.messages import named
from bayes_alk.validators import require_choice

# The timing that stands for the average over a year.
MEAN = -1.0
MOST_CV = 5.0

YEAR, AGE = pattern_of("year"), pattern_of("age")
COUNT = "(?:catch)?(?:numbers?|n|count|num|fish)|(?:partial)?catch|value|data"
MEAN_WEIGHT = f"(?:mean)?(?:weight|wt){WEIGHT_UNIT}|value|data"


@dataclass(frozen=True)
class Grid:
    """Also gathers what the user should hear of how the tables were read."""

    years: Integers
    ages: Integers
    areas: list[str]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.years), len(self.ages)

    def within(self, years: Any, what: str) -> Flags:
        """Which of `years` are assessed."""
        inside = np.isin(years, self.years)
        if not inside.all():
            outside = named("year", np.asarray(years)[~inside])
            self.notes.append(f"Outside the years assessed, and left out: {outside} of {what}.")
        return inside

    def by_year(self, years: Any, values: Floats, what: str) -> Floats:
        """Rows of `values` in their years' places, and NaN in the others."""
        inside, laid = self.within(years, what), np.full((len(self.years), *values.shape[1:]), np.nan)
        laid[np.asarray(years)[inside] - self.years[0]] = values[inside]
        return laid

    def area(self, name: object, owner: str) -> int:
        if name is None and len(self.areas) == 1:
            return 0
        if name is None:
            raise InputError(f"Say which area {owner} is in: {' or '.join(self.areas)}.")
        require_choice(f"area of {owner}", name, self.areas)
        return self.areas.index(str(name))


def timing_of(given: object, what: str) -> float:
    """The share of the year that has passed, or `MEAN`."""
    if isinstance(given, str) and given == "mean":
        return MEAN
    if not (isinstance(given, Real) and 0 <= float(given) <= 1):
        raise InputError(f"{what} is the share of the year that has passed, from 0 to 1, or 'mean'; not {given!r}.")
    return float(given)


def log_sd(cv: Any, what: str) -> Floats:
    """The SD of the logarithm of a lognormal with this CV. A CV that is not given counts as zero."""
    try:
        values = np.nan_to_num(np.asarray(cv, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"The CV of {what} is a number, not {cv!r}.") from None
    if (bad := (values < 0) | (values > MOST_CV)).any():
        raise InputError(f"A CV is a fraction, such as 0.1 for 10%, and {what} has {values[bad].flat[0]:g}.")
    return np.sqrt(np.log1p(values**2))


def require_name(name: object, what: str) -> None:
    if not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise InputError(f"The name of {what} is one line of text, not {name!r}.")


def is_table(source: Any) -> bool:
    return isinstance(source, str | PathLike | pd.DataFrame | Source)


def open_side_table(source: Any, label: str, patterns: Mapping[str, str]) -> SideTable:
    """A DataFrame may have its years as its index."""
    if isinstance(source, pd.DataFrame) and not any(re.fullmatch(YEAR, plain(name)) for name in source.columns):
        index = source.index
        if index.name is None and index.dtype.kind in "iu" and len(index) and 1800 <= index.min() <= 2200:
            source = source.rename_axis("year")
    return SideTable.open(source, label, patterns)


def years_of(side: SideTable, name: str = "year", *, once: bool = False) -> Integers:
    years = side.numbers(name, "year", complete=True).astype(np.int64)
    if once:
        side.refuse(name, pd.Series(years).duplicated().to_numpy(), "That year is there twice.")
    return years


@dataclass(frozen=True)
class AgeTable:
    """Each of `columns` is by (year, age), and NaN where not given. Without `years`, one row holds for all."""

    name: str
    years: Integers | None
    ages: Integers
    columns: dict[str, Floats]
    heading: str = ""

    @classmethod
    def read(cls, source: Any, label: str, patterns: Mapping[str, str]) -> "AgeTable":
        """The first of `patterns` that a long table has is its ``value``. A wide table has a column for each age."""
        side = open_side_table(source, label, {"year": YEAR, "age": AGE, **patterns})
        found = [name for name in patterns if name in side]
        wide = numbered_columns(side.table.header)
        if "age" not in side and len(wide) > 1:
            return cls._wide(side, {at: column.value for at, column in wide.items()}, found)
        if "age" not in side or not found or found[0] in ("cv", "sd", "sample_size", "input_size"):
            raise InputError(
                f"{side.name} needs the columns age and {next(iter(patterns))}, or a column for each age. It has: "
                f"{side.table.listing()}."
            )
        age = side.numbers("age", "age", complete=True)
        side.refuse("age", age != np.round(age), "An age here is a whole number.")
        year = years_of(side) if "year" in side else np.zeros(len(age), dtype=np.int64)
        side.refuse("age", pd.MultiIndex.from_arrays([year, age]).duplicated(), "That age is there twice in one year.")
        (years, row), (ages, column) = np.unique(year, return_inverse=True), np.unique(age, return_inverse=True)
        columns = {}
        for key, name in zip(["value", *found[1:]], found, strict=True):
            columns[key] = np.full((len(years), len(ages)), np.nan)
            columns[key][row, column] = side.numbers(name)
        return cls(side.name, years if "year" in side else None, ages.astype(np.int64), columns, side.heading(found[0]))

    @classmethod
    def _wide(cls, side: SideTable, age_at: dict[int, float], found: list[str]) -> "AgeTable":
        positions = sorted(age_at, key=age_at.__getitem__)
        ages = np.array([age_at[at] for at in positions])
        if (ages != np.round(ages)).any() or (np.diff(ages) != 1).any() or ages[-1] >= 1800:
            raise InputError(f"{side.name} needs a row a year, and one column for every age: {side.table.listing()}.")
        decimal = decimal_mark(side.table, positions)
        values = np.column_stack([read_numbers(side.table, at, "number", decimal).values for at in positions])
        if "year" not in side and len(values) > 1:
            raise InputError(f"{side.name} has {len(values)} rows and no year column. It has: {side.table.listing()}.")
        yearly = {name: np.outer(side.numbers(name), np.ones(len(ages))) for name in found if name.endswith("_size")}
        years = years_of(side, once=True) if "year" in side else None
        return cls(side.name, years, ages.astype(np.int64), {"value": values} | yearly)

    @classmethod
    def of(cls, source: Any, label: str, patterns: Mapping[str, str], grid: Grid) -> "AgeTable":
        """From a table; or from one number, a list by age, or an array by year and age."""
        if is_table(source):
            return cls.read(source, label, patterns)
        try:
            values = np.asarray(source, dtype=float)
            laid = np.broadcast_to(values, grid.shape if values.ndim == 2 else (1, len(grid.ages)))
        except (TypeError, ValueError):
            raise InputError(
                f"Cannot read {label}. Give a table, or a value for each of the {named('age', grid.ages)}, or an "
                f"array of shape {grid.shape} by year and age."
            ) from None
        if (laid < 0).any() or np.isinf(laid).any():
            raise InputError(f"No value of {label} can be below 0 or infinite.")
        return cls(label, grid.years if values.ndim == 2 else None, grid.ages, {"value": laid})

    def at_ages(self, grid: Grid, column: str = "value") -> Floats:
        """A column on the grid. Ages that the grid does not have play no part."""
        table = pd.DataFrame(self.columns[column], columns=self.ages).reindex(columns=grid.ages)
        return self._over_years(table.to_numpy(), grid)

    def gathered(self, grid: Grid) -> Floats:
        """Counts on the grid, with those beyond its end ages added to them. In a year with any, a blank is zero."""
        values = self.columns["value"]
        if beyond := [age for age in self.ages[np.nansum(values, 0) > 0] if age not in grid.ages]:
            grid.notes.append(f"The end ages gather {named('age', beyond)} of {self.name}.")
        counts = np.nan_to_num(values) @ age_merger(self.ages, grid.ages)
        return self._over_years(np.where(counts.any(1, keepdims=True), counts, np.nan), grid)

    def in_kilograms(self, grid: Grid) -> Floats:
        return self.at_ages(grid) * KILOGRAMS[weight_unit_in(self.heading) or "kg"]

    def _over_years(self, values: Floats, grid: Grid) -> Floats:
        if self.years is None:
            return np.repeat(values, len(grid.years), axis=0)
        return grid.by_year(self.years, values, self.name)


def require_whole_table(values: Floats, years: Integers, ages: Integers, what: str) -> None:
    if (absent := np.isnan(values)).any():
        places = f"{named('age', ages[absent.any(0)])} in {named('year', years[absent.any(1)])}"
        raise InputError(f"There is no {what} for {places}.")
