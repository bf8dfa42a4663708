"""Ages for the fish that were only measured, as multiple imputations from a fit."""

import warnings
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.arrays import Floats, Integers, shares
from bayes_alk.data.bins import bin_index
from bayes_alk.data.reading.individuals import read_individuals
from bayes_alk.data.samples.samples import Samples
from bayes_alk.data.tables.months import UNKNOWN
from bayes_alk.errors import FitWarning, InputError
from bayes_alk.results.estimates import Estimates
from bayes_alk.results.outputs import Outputs
from bayes_alk.text import listed

MOST_IMPUTATIONS = 1000
MOST_CELLS = 200_000_000


def impute_ages(
    fit: Estimates, fish: Any, imputations: int = 20, *, seed: int | None = None, **options: Any
) -> pd.DataFrame:
    """The table of `fish`, a row a fish, with the columns ``age_1``, ``age_2`` and so on added.

    Each column is a whole set of ages from one draw of the fit's key, so analyse each and pool the results. A fish with
    an age keeps it, and the last age stands for the plus group. `options` are those of `Source`. A grouped fit needs
    ``group=``, and a fit with months uses the fish's.
    """
    if not (isinstance(imputations, Integral) and 1 <= imputations <= MOST_IMPUTATIONS):
        raise InputError(f"The imputations are a whole number from 1 to {MOST_IMPUTATIONS:,}, not {imputations!r}.")
    samples, outputs, rng = fit.samples, fit.outputs, np.random.default_rng(seed)
    outputs.require_key()
    table, rows = read_individuals(fish, samples.unit, options, MOST_CELLS // imputations)
    names = [f"age_{number}" for number in range(1, imputations + 1)]
    if taken := set(names) & set(table.columns):
        raise InputError(f"The fish already have a column {min(taken)!r}. Rename it.")
    draws, year = _some_draws(fit, imputations, rng), _year_of(rows, samples)
    ages = np.repeat(rows["age"].to_numpy()[:, None], imputations, 1)
    wanted = rows.assign(
        year=year, bin=bin_index(rows["length"].to_numpy(), samples.edges), **_parts(rows, draws, outputs)
    )
    wanted = wanted[rows["age"].isna() & rows["length"].notna() & (year >= 0)]
    for (group, month), part in wanted.groupby(["group", "month"]):
        own = draws if month == UNKNOWN else outputs.in_month(draws, month)
        for at in range(imputations):
            joint = outputs.joint(own.isel(draw=[at]), group or None)[0, 0]
            ages[part.index, at] = _draw(joint[part["year"], :, part["bin"]], samples.ages, rng)
    _warn(fit, rows, np.isnan(ages).any(1))
    return pd.concat([table, pd.DataFrame(np.floor(ages), columns=names).astype("Int64")], axis="columns")


def _some_draws(fit: Estimates, count: int, rng: np.random.Generator) -> xr.Dataset:
    chains, length = fit.posterior.sizes["chain"], fit.posterior.sizes["draw"]
    chain, draw = np.divmod(rng.choice(chains * length, count, replace=count > chains * length), length)
    chosen = fit.posterior.drop_vars(["chain", "draw"]).isel(
        chain=xr.Variable("pick", chain), draw=xr.Variable("pick", draw)
    )
    return chosen.rename(pick="draw").expand_dims("chain")


def _year_of(rows: pd.DataFrame, samples: Samples) -> Integers:
    """Each fish's place among the fit's years, or -1."""
    if "year" in rows and samples.has_years:
        return np.asarray(pd.Index(samples.years.astype(float)).get_indexer(rows["year"]))
    if len(samples.years) > 1:
        raise InputError("The fit has several years, so the fish need a year column, or --year.")
    return np.zeros(len(rows), dtype=np.int64)


def _parts(rows: pd.DataFrame, draws: xr.Dataset, outputs: Outputs) -> dict[str, Any]:
    """The group and the month whose key each fish takes."""
    parts: dict[str, Any] = {"group": "", "month": UNKNOWN}
    if "month" in draws.dims and "month" in rows:
        parts["month"] = rows["month"].where(rows["month"].isin(draws["month"].to_numpy()), UNKNOWN)
    if outputs.has_groups:
        known = {name.casefold(): name for name in draws["group"].to_numpy().tolist()}
        if "group" not in rows:
            raise InputError(f"The fit has the groups {listed(known.values())}. Name their columns with --group.")
        own = rows["group"].astype(object)
        parts["group"] = own.str.casefold().map(known)
        if parts["group"].isna().any():
            raise InputError(
                f"The fit has no group {listed(own[parts['group'].isna()])}. It has {listed(known.values())}."
            )
    return parts


def _draw(weights: Floats, ages: Integers, rng: np.random.Generator) -> Floats:
    """An age for each row, or NaN where the fit has none to give."""
    chosen = (shares(weights).cumsum(1)[:, :-1] < rng.uniform(size=(len(weights), 1))).sum(1)
    return np.where(weights.sum(1) > 0, ages[chosen], np.nan)


def _warn(fit: Estimates, rows: pd.DataFrame, unassigned: np.ndarray) -> None:
    edges, lengths = fit.samples.edges, rows["length"][rows["age"].isna()]
    outside = int(((lengths < edges[0]) | (lengths >= edges[-1])).sum())
    doubts = {
        "The fit is a point estimate, so the imputations leave out the uncertainty of its key.": fit.is_point_estimate,
        f"The fit did not converge. {fit.verdict}": not fit.converged,
        f"{outside:,} fish lie outside the fit's bins, and take the ages of the end bins.": outside,
        f"{unassigned.sum():,} fish get no age: they have no length, or the fit has no key for their year and "
        "length.": unassigned.any(),
        "The ages that were read are kept as they are, with their ageing error.": fit.settings.ageing_error
        and rows["age"].notna().any(),
    }
    for doubt in (doubt for doubt, holds in doubts.items() if holds):
        warnings.warn(doubt, FitWarning, stacklevel=3)
