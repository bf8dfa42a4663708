"""Indices of abundance."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayes_alk.arrays import Flags, Floats
from bayes_alk.assessment.grid import Grid, log_sd, require_name, timing_of
from bayes_alk.assessment.tables import (
    COUNT,
    MEAN_WEIGHT,
    YEAR,
    AgeTable,
    open_side_table,
    require_whole_table,
    years_of,
)
from bayes_alk.errors import InputError
from bayes_alk.text import named, require_choice

COLUMNS = {"year": YEAR, "value": "value|index|cpue|abundance|biomass|obs|data", "cv": "cv", "se": "se|sd|stderror"}
ROWS = ("observation", "age")


@dataclass(frozen=True, eq=False)
class Index:
    """A series of relative abundance in one area.

    Attributes
    ----------
    values, cv
        A table of ``year`` and ``value``, and optionally ``cv`` or ``se``; and the CV where it has neither.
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
        """A row for each year observed, or nothing if the index lies outside the years."""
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
