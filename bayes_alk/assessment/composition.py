"""An area's age composition and its precision, from a fit of the samples or from a table."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_alk.arrays import Floats, Integers, ratio, shares
from bayes_alk.assessment.grid import Grid, log_sd
from bayes_alk.assessment.tables import COUNT, AgeTable
from bayes_alk.catch.catch_at_age import CatchAtAge
from bayes_alk.errors import InputError
from bayes_alk.fitting.fit import Fit
from bayes_alk.results.diagnostics import diagnose
from bayes_alk.text import named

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


def composition_arrays(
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
    grid.warnings.extend(f"In the fit of {area}: {doubt}" for doubt in (*catch.fit.warnings, *catch.warnings))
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
