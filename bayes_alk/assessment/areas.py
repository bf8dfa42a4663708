"""An area's fishery, and the biology of the stock that spawns there."""

from dataclasses import KW_ONLY, astuple, dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayes_alk.arrays import Floats
from bayes_alk.assessment.composition import CELLS, LIKELIHOODS, Composition, composition_arrays
from bayes_alk.assessment.grid import Grid, log_sd, require_name, timing_of
from bayes_alk.assessment.tables import (
    MEAN_WEIGHT,
    YEAR,
    AgeTable,
    is_table,
    open_side_table,
    require_whole_table,
    years_of,
)
from bayes_alk.catch.catch_at_age import CatchAtAge
from bayes_alk.catch.totals import Totals, read_totals
from bayes_alk.data.vocabulary.names import KILOGRAMS, weight_unit_in
from bayes_alk.data.weights.length_weight import LengthWeight
from bayes_alk.errors import InputError
from bayes_alk.growth.curves import GrowthCurve
from bayes_alk.text import named, require_choice

LEAST_CATCH_CV = 0.001
GROWTH = ("asymptotic_length", "growth_rate", "age_at_zero", "growth_shape", "weight_scale", "weight_exponent")
# The curve gives weights in the middle of the year.
MID_YEAR = 0.5


@dataclass(frozen=True, eq=False)
class Area:
    """Tables are files or DataFrames. Those by age are long (``year, age, ...``) or have a column for each age.

    Attributes
    ----------
    name
        Of the area, and of the stock that spawns there.
    catch, catch_cv, weight_unit
        A table of ``year``, and ``number`` or ``weight``, and optionally ``cv``; the CV where it has none; and the
        unit of its weights if their heading does not say. By default the totals of a `CatchAtAge`. A CV of 0 makes
        the catch exact, and F is solved from it.
    composition, likelihood
        A `Fit`, a `CatchAtAge` or a table by age. ``"covariance"`` (the default for a fit with draws), ``"lognormal"``,
        ``"multinomial"``, or ``"exact"`` to ignore the error of sampling and ageing.
    composition_cv, sample_size
        For the lognormal and the multinomial, where the composition has none of its own.
    maturity, spawning_time
        The share that spawns at each age, and the share of the year that has passed by then, or ``"mean"``.
    weight
        Kilograms by age, or by year and age. By default from `growth`, or else from a `CatchAtAge`.
    growth, length_weight
        A `GrowthCurve` and a `LengthWeight` in the same unit of length. They give the plus group's weight, and that of
        the other ages if there is no `weight`.
    plus_weight
        Observed weights of the plus group: ``year``, ``weight`` and optionally ``cv``. By default those in `weight`.
    """

    name: str
    catch: Any = None
    composition: Any = None
    _: KW_ONLY
    maturity: Any = None
    weight: Any = None
    spawning_time: float | str = 0.0
    catch_cv: float = 0.05
    weight_unit: str | None = None
    likelihood: str | None = None
    composition_cv: float | None = None
    sample_size: float | None = None
    growth: Any = None
    length_weight: Any = None
    plus_weight: Any = None

    def __post_init__(self) -> None:
        require_name(self.name, "an area")
        if self.likelihood is not None:
            require_choice(f"likelihood of {self.name}", self.likelihood, LIKELIHOODS)

    def totals(self, composition: Composition) -> Totals:
        source, unit = self.catch, self.weight_unit
        if source is None and isinstance(composition, CatchAtAge) and composition.totals["cv"].notna().any():
            given = composition.totals.assign(cv=composition.totals["cv"].replace(0, np.nan))
            source, unit = given.reset_index(), unit or composition.landed_unit
        totals = read_totals(source, cv=self.catch_cv, weight_unit=unit) if is_table(source) else None
        if totals is None or "year" not in totals.table:
            raise InputError(f"The catch of {self.name} must be a table of year, and number or weight.")
        return totals

    def arrays(self, totals: Totals, composition: Composition, grid: Grid) -> xr.Dataset:
        options = self.likelihood, self.composition_cv, self.sample_size
        found = composition_arrays(composition, *options, self.name, grid)
        timing = timing_of(self.spawning_time, f"The spawning time of {self.name}")
        biology = {"maturity": (CELLS, self._maturity(grid)), "spawning_time": timing}
        return found.assign(self._catch(totals, grid) | biology | self._weights(composition, grid))

    def _catch(self, totals: Totals, grid: Grid) -> dict[str, Any]:
        what, table = f"the catch of {self.name}", totals.table
        number, weight, cv = grid.by_year(table["year"], table[["number", "weight", "cv"]].to_numpy(), what).T
        in_weight = np.isnan(number)
        if (absent := in_weight & np.isnan(weight)).any():
            raise InputError(
                f"{self.name} has no total catch for {named('year', grid.years[absent])}. Add it, as 0 if nothing was "
                "caught, or choose the years."
            )
        if in_weight.any() and totals.weight_unit is None:
            raise InputError(f"Which unit are the weights of {totals.name} in? Say with weight_unit: g, kg, t or lb.")
        catch = np.where(in_weight, weight * KILOGRAMS[totals.weight_unit or "t"] / KILOGRAMS["t"], number)
        if not catch.any():
            raise InputError(f"Nothing was caught in {self.name} in any year, so its abundance cannot be estimated.")
        if ((cv > 0) & (cv < LEAST_CATCH_CV)).any():
            raise InputError(
                f"The CV of {what} must be at least {LEAST_CATCH_CV}. For a catch that is known exactly, use 0."
            )
        arrays = {"catch": catch, "catch_error": log_sd(cv, what), "catch_in_weight": in_weight.astype(float)}
        return {name: ("year", values) for name, values in arrays.items()}

    def _maturity(self, grid: Grid) -> Floats:
        if self.maturity is None:
            raise InputError(f"{self.name} needs its maturity: the share that spawns at each age.")
        patterns = {"maturity": "maturity|mature|proportion|value|data"}
        values = AgeTable.of(self.maturity, f"the maturity of {self.name}", patterns, grid).at_ages(grid)
        require_whole_table(values, grid.years, grid.ages, f"maturity of {self.name}")
        if not values.any(1).all():
            raise InputError(f"The maturity of {self.name} is 0 at every age.")
        if values.max() > 1:
            grid.warnings.append(f"The maturity of {self.name} reaches {values.max():g}. It is used as it stands.")
        return values

    def _weights(self, composition: Composition, grid: Grid) -> dict[str, Any]:
        """``weight`` is NaN where the growth curve gives it."""
        weight = np.full(grid.shape, np.nan)
        if self.weight is not None:
            table = AgeTable.of(self.weight, f"the weights of {self.name}", {"weight": MEAN_WEIGHT}, grid)
            weight = table.in_kilograms(grid)
        if self.growth is None:
            if self.length_weight is not None or self.plus_weight is not None:
                raise InputError(
                    f"In {self.name}, length_weight and plus_weight go with a growth curve, and it has none."
                )
            weight = self._weights_of_fit(composition, grid) if self.weight is None else weight
            require_whole_table(weight, grid.years, grid.ages, f"weight of {self.name}")
            return {"weight": (CELLS, weight)}
        observed, error = (
            (weight[:, -1].copy(), 0 * grid.years) if self.plus_weight is None else self._plus_weight(grid)
        )
        if (observed == 0).any():
            raise InputError(f"The plus group of {self.name} weighs 0 in {named('year', grid.years[observed == 0])}.")
        weight[:, -1] = np.nan
        plus = {"plus_weight": ("year", observed), "plus_weight_error": ("year", error.astype(float))}
        return {"weight": (CELLS, weight)} | plus | self._growth(grid)

    def _weights_of_fit(self, composition: Composition, grid: Grid) -> Floats:
        if not (isinstance(composition, CatchAtAge) and "mean_weight" in composition.draws):
            raise InputError(f"{self.name} needs weights at age: weight, or growth with length_weight.")
        if composition.weight_unit != "kg":
            raise InputError(f"The mean weights of {self.name} have no unit. Give their length-weight relation one.")
        table = composition.regrouped(grid.ages).mean["mean_weight"].to_series().unstack()
        grid.notes.append(f"The weights of {self.name} are its catch's, and their average in years without any.")
        return np.asarray(table.reindex(grid.years).fillna(table.mean()))

    def _plus_weight(self, grid: Grid) -> tuple[Floats, Floats]:
        what = f"the plus-group weights of {self.name}"
        side = open_side_table(self.plus_weight, what, {"year": YEAR, "weight": MEAN_WEIGHT, "cv": "cv"})
        side.require("year", "weight")
        weight = side.numbers("weight") * KILOGRAMS[weight_unit_in(side.heading("weight")) or "kg"]
        error = log_sd(side.numbers("cv") if "cv" in side else 0 * weight, side.name)
        laid = grid.by_year(years_of(side, once=True), np.column_stack([weight, error]), what)
        return laid[:, 0], laid[:, 1]

    def _growth(self, grid: Grid) -> dict[str, float]:
        curve, relation = GrowthCurve.of(self.growth), LengthWeight.stated(self.length_weight)
        if relation is None:
            raise InputError(f"The growth of {self.name} needs a length_weight, such as (1.96e-5, 3.009, 'kg').")
        relation = relation.in_kilograms()
        young, old = relation.a * curve.length(grid.ages[[0, -1]] + MID_YEAR) ** relation.b
        grid.notes.append(
            f"By its growth curve, a fish of {self.name} weighs {young:.3g} kg at age {grid.ages[0]} and {old:.3g} kg "
            f"at age {grid.ages[-1]}."
        )
        return dict(zip(GROWTH, (*astuple(curve), relation.a, relation.b), strict=True))
