"""An area's fishery and age composition, and the biology of the stock that spawns there."""

from dataclasses import KW_ONLY, astuple, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_alk.arrays import Floats, Integers, ratio, shares
from bayes_alk.assessment.tables import (
    COUNT,
    MEAN_WEIGHT,
    YEAR,
    AgeTable,
    Grid,
    is_table,
    log_sd,
    open_side_table,
    require_name,
    require_whole_table,
    timing_of,
    years_of,
)
from bayes_alk.data.io.vocabulary import KILOGRAMS, weight_unit_in
from bayes_alk.data.length_weight import LengthWeight
from bayes_alk.errors import InputError
from bayes_alk.messages import named
from bayes_alk.results.catch import CatchAtAge
from bayes_alk.results.fit import Fit
from bayes_alk.results.totals import Totals, read_totals
from bayes_alk.stats.diagnostics import diagnose
from bayes_alk.stats.growth import GrowthCurve
from bayes_alk.validators import require_choice

LEAST_CATCH_CV = 0.001
GROWTH = ("asymptotic_length", "growth_rate", "age_at_zero", "growth_shape", "weight_scale", "weight_exponent")
# The curve gives weights in the middle of the year.
MID_YEAR = 0.5

LIKELIHOODS = ("covariance", "lognormal", "multinomial", "exact")
COLUMNS = {
    "proportion": "proportions?|prop",
    "number": COUNT,
    "sd": "sd|se",
    "cv": "cv",
    "sample_size": "samplesize",
    "input_size": "inputsamplesize",
}
CELLS = ("year", "age")
DRAWS_PER_AGE = 20
# Draws of a rare age can spread over many powers of ten, which no lognormal describes.
MOST_CV = 3.0

Composition = CatchAtAge | AgeTable | None


@dataclass(frozen=True, eq=False)
class Area:
    """One area's data for an assessment.

    Tables are files or DataFrames. Those by age are long (``year, age, ...``) or have a column for each age.

    Parameters
    ----------
    name
        Of the area, and of the stock that spawns there.
    catch, catch_cv, weight_unit
        A table of ``year``, and ``number`` or ``weight``, and optionally ``cv``; the CV where it has none; and the unit
        of its weights if their heading does not say. By default the totals of a `CatchAtAge`. A CV of 0 makes the catch
        exact, and F is solved from it.
    composition, likelihood
        A `Fit`, a `CatchAtAge` or a table by age. ``"covariance"`` (the default for a fit with draws), ``"lognormal"``,
        ``"multinomial"``, or ``"exact"`` to ignore the error of sampling and ageing.
    maturity, spawning_time
        The share that spawns at each age, and the share of the year that has passed by then, or ``"mean"``. It may also
        be a pair: the shares of F and of M that come before spawning, each a number or by age or year and age.
    weight
        Kilograms by age, or by year and age. By default from `growth`, or else from a `CatchAtAge`.
    composition_cv, sample_size
        For the lognormal and the multinomial, where the composition has none of its own.
    growth, length_weight
        A `GrowthCurve` and a `LengthWeight` in the same unit of length. They give the plus group's weight, and that of
        the other ages if there is no `weight`.
    plus_weight
        Observed weights of the plus group: ``year``, ``weight`` and optionally ``cv``. By default those in `weight`.
    catch_weight
        Kilograms at age in the catch, if they are not those of the stock.
    natural_mortality
        By age, or by year and age. A parameter of that name then sets only each age's mean over the years.
    """

    name: str
    catch: Any = None
    composition: Any = None
    _: KW_ONLY
    maturity: Any = None
    weight: Any = None
    spawning_time: Any = 0.0
    catch_cv: float = 0.05
    weight_unit: str | None = None
    likelihood: str | None = None
    composition_cv: float | None = None
    sample_size: float | None = None
    growth: Any = None
    length_weight: Any = None
    plus_weight: Any = None
    catch_weight: Any = None
    natural_mortality: Any = None

    def __post_init__(self) -> None:
        require_name(self.name, "an area")
        if self.likelihood is not None:
            require_choice(f"likelihood of {self.name}", self.likelihood, LIKELIHOODS)

    def totals(self, composition: Composition) -> Totals:
        """Read the total catches.

        Parameters
        ----------
        composition
            The area's age composition, whose totals serve if no catch was given.

        Returns
        -------
        Totals
        """
        source, unit = self.catch, self.weight_unit
        if source is None and isinstance(composition, CatchAtAge) and composition.totals["cv"].notna().any():
            given = composition.totals.assign(cv=composition.totals["cv"].replace(0, np.nan))
            source, unit = given.reset_index(), unit or composition.landed_unit
        totals = read_totals(source, cv=self.catch_cv, weight_unit=unit) if is_table(source) else None
        if totals is None or "year" not in totals.table:
            raise InputError(f"The catch of {self.name} must be a table of year, and number or weight.")
        return totals

    def arrays(self, totals: Totals, composition: Composition, grid: Grid) -> xr.Dataset:
        """Lay the area's data out by the assessment's years and ages.

        Parameters
        ----------
        totals, composition
            The area's catches and age composition.
        grid
            The assessment's years, ages and areas.

        Returns
        -------
        xarray.Dataset
        """
        options = self.likelihood, self.composition_cv, self.sample_size
        found = _composition_arrays(composition, *options, self.name, grid)
        biology = {"maturity": (CELLS, self._maturity(grid))} | self._spawning(grid) | self._natural_mortality(grid)
        if self.catch_weight is not None:
            table = AgeTable.of(self.catch_weight, f"the catch weights of {self.name}", {"weight": MEAN_WEIGHT}, grid)
            biology["catch_weight"] = CELLS, table.in_kilograms(grid)
        return found.assign(self._catch(totals, grid) | biology | self._weights(composition, grid))

    def _whole_table(self, source: Any, what: str, pattern: str, grid: Grid) -> Floats:
        patterns = {what.replace(" ", "_"): f"{pattern}|value|data"}
        values = AgeTable.of(source, f"the {what} of {self.name}", patterns, grid).at_ages(grid)
        require_whole_table(values, grid.years, grid.ages, f"{what} of {self.name}")
        return values

    def _spawning(self, grid: Grid) -> dict[str, Any]:
        if not (isinstance(self.spawning_time, list | tuple) and len(self.spawning_time) == 2):
            return {"spawning_time": timing_of(self.spawning_time, f"The spawning time of {self.name}")}
        found: dict[str, Any] = {"spawning_time": 0.0}
        for rate, source in zip("FM", self.spawning_time, strict=True):
            values = self._whole_table(source, f"share of {rate} before spawning", "share|proportion", grid)
            if values.max() > 1:
                raise InputError(f"The share of {rate} before spawning is at most 1, not {values.max():g}.")
            found[f"{rate.lower()}_before_spawning"] = CELLS, values
        return found

    def _natural_mortality(self, grid: Grid) -> dict[str, Any]:
        if self.natural_mortality is None:
            return {}
        values = self._whole_table(self.natural_mortality, "natural mortality", "naturalmortality|m", grid)
        if not values.all():
            raise InputError(f"The natural mortality of {self.name} must be above 0 at every age.")
        return {"natural_mortality": (CELLS, values)}

    def _catch(self, totals: Totals, grid: Grid) -> dict[str, Any]:
        what, table = f"the catch of {self.name}", totals.table
        number, weight, cv = grid.by_year(table["year"], table[["number", "weight", "cv"]].to_numpy(), what).T
        in_weight = np.isnan(number)
        absent = in_weight & np.isnan(weight)
        # The last year may have an index and no catch yet.
        if absent[:-1].any():
            raise no_catch(self.name, grid.years[absent])
        in_weight, cv = in_weight & ~absent, np.where(absent, 1, cv)
        if in_weight.any() and totals.weight_unit is None:
            raise InputError(f"Which unit are the weights of {totals.name} in? Say with weight_unit: g, kg, t or lb.")
        catch = np.where(in_weight, weight * KILOGRAMS[totals.weight_unit or "t"] / KILOGRAMS["t"], number)
        if not (catch > 0).any():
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
        values = self._whole_table(self.maturity, "maturity", "maturity|mature|proportion", grid)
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


def no_catch(area: str, years: Integers) -> InputError:
    """The error for years that lack a total catch."""
    return InputError(
        f"{area} has no total catch for {named('year', years)}. Add it, as 0 if nothing was caught, or choose the "
        "years. Only the last year may lack it, if it has an index."
    )


def open_composition(source: Any, area: str) -> Composition:
    if isinstance(source, Fit):
        source = source.catch_at_age()
    if not isinstance(source, CatchAtAge | None):
        source = AgeTable.read(source, f"the composition of {area}", COLUMNS)
        if "input_size" in source.columns:
            source = replace(source, columns=source.columns | {"sample_size": source.columns["input_size"]})
    if source is not None and (source.years is None or not source.years.all()):
        raise InputError(f"The composition of {area} has no years.")
    return source


def _composition_arrays(
    source: Composition, likelihood: str | None, cv: float | None, size: float | None, area: str, grid: Grid
) -> xr.Dataset:
    """`cv` and `size` stand in where the source has no CVs or sample sizes of its own."""
    if source is None:
        grid.warnings.append(f"{area} has no age composition, so its selectivity rests on the priors.")
        return xr.Dataset({"composition": (CELLS, np.full(grid.shape, np.nan)), "composition_likelihood": "none"})
    has_draws = isinstance(source, CatchAtAge) and not source.fit.is_point_estimate
    has_size = size is not None or (isinstance(source, AgeTable) and "sample_size" in source.columns)
    likelihood = likelihood or ("covariance" if has_draws else "multinomial" if has_size else "lognormal")
    for option, value, taker in (("composition_cv", cv, "lognormal"), ("sample_size", size, "multinomial")):
        if value is not None and likelihood != taker:
            raise InputError(f"In {area}, {option} belongs to the {taker} likelihood, not to {likelihood!r}.")
    if likelihood == "covariance" and not has_draws:
        raise InputError(f"The covariance of {area}'s composition needs a fit with draws. Fit its samples by NUTS.")

    if isinstance(source, CatchAtAge):
        source = _on_grid(source, area, grid)
        proportion, own_cv, own_size = _of_fit(source, area, grid)
    else:
        proportion, own_cv, own_size = _of_table(source, grid)
    known = ~np.isnan(proportion[:, 0])
    if not known.any():
        raise InputError(f"The composition of {area} has none of the {named('year', grid.years)}.")
    if not known.all():
        grid.notes.append(f"{area} has no composition in {named('year', grid.years[~known])}.")
    arrays: dict[str, Any] = {"composition": (CELLS, proportion), "composition_likelihood": likelihood}
    if isinstance(source, CatchAtAge) and likelihood == "covariance":
        return xr.Dataset(arrays | _roots(source, grid.years[known], area, grid))
    if likelihood == "multinomial":
        return xr.Dataset(arrays | {"sample_size": ("year", _sizes(own_size, size, known, area, grid))})
    if zeros := int((proportion == 0).sum()):
        grid.warnings.append(
            f"A lognormal cannot hold the {zeros} zeros in the composition of {area}. They are left out, which "
            "overstates those ages. Use the multinomial likelihood, or fewer ages."
        )
    what = f"the composition of {area}"
    error = np.where(np.isnan(own_cv), log_sd(cv or 0, what), log_sd(own_cv, what)) * (likelihood != "exact")
    return xr.Dataset(arrays | {"composition_error": (CELLS, error)})


def _on_grid(catch: CatchAtAge, area: str, grid: Grid) -> CatchAtAge:
    if not catch.fit.converged:
        grid.warnings.append(f"The fit behind the composition of {area} did not converge. {catch.fit.verdict}")
    grid.warnings.extend(f"In the fit of {area}: {caution}" for caution in (*catch.fit.warnings, *catch.warnings))
    if grid.ages[0] < catch.ages[0]:
        raise InputError(f"The composition of {area} starts at age {catch.ages[0]}, and the assessment below that.")
    return catch if np.array_equal(catch.ages, grid.ages) else catch.regrouped(grid.ages)


def _of_fit(catch: CatchAtAge, area: str, grid: Grid) -> tuple[Floats, Floats, Floats]:
    table = catch.summary()
    mean, sd, size = (
        table[name].to_numpy().reshape(-1, len(grid.ages)) for name in ("proportion", "sd", "input_sample_size")
    )
    if (mean < 0).any():
        raise InputError(f"The composition of {area} has proportions below zero. Fit it with another model.")
    cv = np.minimum(ratio(sd, mean), MOST_CV)
    laid = grid.by_year(catch.years, np.stack([mean, cv, size], axis=1), f"the composition of {area}")
    return laid[:, 0], laid[:, 1], laid[:, 2, 0]


def _of_table(table: AgeTable, grid: Grid) -> tuple[Floats, Floats, Floats]:
    if table.ages[-1] < grid.ages[-1]:
        raise InputError(f"{table.name} ends at age {table.ages[-1]}, and the plus group is {grid.ages[-1]}.")
    counts, cv = table.gathered(grid), np.full(grid.shape, np.nan)
    if "cv" in table.columns:
        cv = table.at_ages(grid, "cv")
    elif "sd" in table.columns:
        cv = np.minimum(ratio(table.at_ages(grid, "sd"), table.at_ages(grid)), MOST_CV)
    sizes = table.at_ages(grid, "sample_size") if "sample_size" in table.columns else np.full(grid.shape, np.nan)
    return shares(counts), cv, np.fmax.reduce(sizes, axis=1)


def _sizes(own: Floats, given: float | None, known: Any, area: str, grid: Grid) -> Floats:
    if given is not None and not (isinstance(given, int | float | np.number) and 0 < given < np.inf):
        raise InputError(f"The sample size of {area} is a number above 0, not {given!r}.")
    sizes = own if given is None else np.where(np.isnan(own), given, own)
    if (absent := known & ~(sizes > 0)).any():
        raise InputError(
            f"The multinomial needs the sample size of {area} in {named('year', grid.years[absent])}. Give "
            "sample_size, or a column of that name. Fish of one haul are alike, so it is less than the fish aged."
        )
    return sizes


def _roots(catch: CatchAtAge, years: Integers, area: str, grid: Grid) -> dict[str, Any]:
    """The mean and covariance of the square roots of the proportions, over all years together.

    A proportion's variance grows with its size, so a year that came out low by chance would count as precise. The
    square root's does not, and unlike the logarithm it stays near normal for rare ages.
    """
    draws = np.sqrt(catch.draws["proportion"].sel(year=years).to_numpy())
    flat = draws.reshape(draws.shape[0] * draws.shape[1], -1)
    if len(flat) < DRAWS_PER_AGE * len(grid.ages):
        raise InputError(f"The covariance of {area} needs {DRAWS_PER_AGE * len(grid.ages)} draws, not {len(flat)}.")
    # Chance correlations between years, from too few draws, would pass for information.
    kept = max(1 - flat.shape[1] / np.median(diagnose(draws).ess_bulk), 0)
    same_year = np.kron(np.eye(len(years)), np.ones((len(grid.ages),) * 2))
    covariance = np.cov(flat.T) * np.maximum(same_year, kept)
    cells = np.flatnonzero(np.repeat(np.isin(grid.years, years), len(grid.ages)))
    mean, whole = np.full(grid.shape, np.nan), np.zeros((np.prod(grid.shape),) * 2)
    mean.flat[cells], whole[np.ix_(cells, cells)] = flat.mean(0), covariance
    return {
        "composition_root": (CELLS, mean),
        "composition_covariance": ((*CELLS, "other_year", "other_age"), whole.reshape(grid.shape * 2)),
    }
