"""The chances of each age for single fish, and ages drawn from them as multiple imputations."""

from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.arrays import Floats, Integers, shares
from bayes_alk.data.bins import bin_index
from bayes_alk.data.io.labels import UNKNOWN as UNKNOWN_GROUP
from bayes_alk.data.io.labels import folded
from bayes_alk.data.io.values import UNKNOWN
from bayes_alk.data.reading.individuals import read_individuals
from bayes_alk.errors import InputError
from bayes_alk.messages import listed, warn_of
from bayes_alk.models.outputs import thin
from bayes_alk.results.fit import Fit
from bayes_alk.results.margins import without_groups

MOST_IMPUTATIONS = 1000
MOST_CELLS = 200_000_000


def age_probabilities(fit: Fit, fish: Any, **options: Any) -> pd.DataFrame:
    """Give the probability of each age for each fish in a table.

    It is the posterior mean of the key at the fish's length, for whichever of its year, group, month, haul and position
    the fit knows. An age in the table is ignored.

    Parameters
    ----------
    fit
        From `fit` or `load`.
    fish : path or DataFrame
        A row a fish, with its length.
    **options
        Options of `Source`. By default the table is read as the fit's own were.

    Returns
    -------
    pandas.DataFrame
        A row for each row of the table, and a column for each age. The last is the plus group. A row with no length, or
        for which the fit has no key, is NaN.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayes_alk as alk
    >>> fit = alk.fit(alk.simulate(seed=1).samples, "fial", "mle", progress=False)
    >>> chances = alk.age_probabilities(fit, pd.DataFrame({"year": [2016], "length": [40]}))
    >>> round(float(chances.sum(axis="columns").item()), 6)
    1.0
    """
    cells, rows = _read_fish(fit, fish, options)
    draws, wanted = thin(without_groups(fit.posterior)), _located(fit, rows)
    kinds = wanted.groupby(list(wanted), dropna=False, sort=False).ngroup().to_numpy()
    distinct = wanted.drop_duplicates().reset_index(drop=True)
    total = np.zeros((len(distinct), len(fit.samples.ages)))
    for some in fit.outputs.few_at_a_time(draws, total.size):
        for index, chances in _keys_of(fit, some, distinct):
            total[index] += chances.sum((0, 1))
    chances = pd.DataFrame(
        total[kinds] / (draws.sizes["chain"] * draws.sizes["draw"]), rows["row"][wanted.index], fit.samples.ages
    )
    chances = chances.reindex(cells.index).rename_axis(index=None, columns="age")
    _warn_of_keys(fit, rows, int(chances.isna().any(axis="columns").sum()))
    return (
        chances.set_axis(fish.index)
        if isinstance(fish, pd.DataFrame) and len(fish) == len(chances)
        else chances.reset_index(drop=True)
    )


def _read_fish(fit: Fit, fish: Any, options: Mapping[str, Any]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cells by row number, and the values, read as the fit's own tables were."""
    fit.outputs.require_key()
    return read_individuals(fish, fit.samples, options, by_group=fit.outputs.has_groups)


def _located(fit: Fit, rows: pd.DataFrame) -> pd.DataFrame:
    """The `rows` with a length and one of the fit's years, as `Outputs.at_length` takes them, with a ``month``."""
    samples, posterior = fit.samples, fit.posterior
    if "year" in rows and samples.has_years:
        year = pd.Index(samples.years.astype(float)).get_indexer(rows["year"])
    elif len(samples.years) > 1:
        raise InputError("The fit has several years, so the fish need a year column, or --year.")
    else:
        year = np.zeros(len(rows), dtype=np.int64)
    found = pd.DataFrame({"year": year, "bin": bin_index(rows["length"].to_numpy(), samples.edges)}, rows.index)
    found["levels"] = _levels_of(rows, fit) if fit.outputs.has_groups else None
    found["month"] = UNKNOWN
    if "month" in posterior.dims and "month" in rows:
        found["month"] = rows["month"].fillna(UNKNOWN)
    found = found.join(rows[rows.columns.intersection(fit.outputs.reads)].astype(object))
    return found[rows["length"].notna() & (year >= 0)]


def _levels_of(rows: pd.DataFrame, fit: Fit) -> pd.Series:
    """Each fish's levels. Fish of no known group have None, and take the key of all the groups together, unless such
    fish are a group in the fit."""
    factors, unknown = fit.samples.factors, pd.Series(None, rows.index, dtype=object)
    if "group" not in rows:
        warn_of(
            [f"The fish have no column of groups ({listed(factors.levels)}), so they take the key of all together."], 4
        )
        return unknown
    names = rows["group"].astype(object)
    own = {folded(name): levels for name, levels in fit.cells[["group", "levels"]].to_numpy()}
    parts = rows.filter(regex=r"^level \d").astype(object) if len(factors.names) > 1 else names.to_frame()
    found, new = {}, []
    for name, given in parts.groupby(names, sort=False).first().iterrows():
        levels = factors.spelt(tuple(given)) if len(given) == len(factors.names) else None
        is_unknown = all(folded(level) == UNKNOWN_GROUP for level in given) or (
            levels and len(levels) == 1 and factors.is_unsexed(levels)
        )
        found[name] = own.get(folded("/".join(levels or [str(name)])), None if is_unknown else levels)
        if folded("/".join(levels or [str(name)])) not in own and not is_unknown:
            is_new_sex = (
                levels
                and factors.sex is not None
                and levels[factors.sex] not in {one[factors.sex] for one in own.values()}
            )
            if not levels or not fit.outputs.predicts_cells or (is_new_sex and not factors.is_unsexed(levels)):
                raise InputError(f"The fit has no group {name}. It has {listed(fit.cells['group'])}.")
            new.append(name)
    if new:
        warn_of(
            [
                f"The fit has no fish of {listed(new)}. Their keys are predicted from how the fitted groups differ, "
                "and are much less certain. If these fish's lengths are added to the fit, they inform it."
            ],
            4,
        )
    return names.map(found.get).astype(object)


def _keys_of(fit: Fit, draws: xr.Dataset, fish: pd.DataFrame) -> Iterator[tuple[Integers, Floats]]:
    """For some of the `_located` fish at a time: their index, and P(age) by (chain, draw, fish, age)."""
    for month, part in fish.groupby("month"):
        own = draws if month == UNKNOWN else fit.outputs.in_month(draws, int(month), fit.settings.first_month)
        yield part.index.to_numpy(), fit.outputs.at_length(own, part)


def _beyond_the_season(fit: Fit, rows: pd.DataFrame) -> int:
    if "month" not in fit.posterior.dims or "month" not in rows:
        return 0
    sampled, asked = (
        (months[months > UNKNOWN] - fit.settings.first_month) % 12
        for months in (fit.posterior["month"].to_numpy(), rows["month"].to_numpy())
    )
    return int(((asked < sampled.min()) | (asked > sampled.max())).sum())


def _warn_of_keys(fit: Fit, rows: pd.DataFrame, unassigned: int) -> None:
    edges, lengths = fit.samples.edges, rows["length"]
    outside = int(((lengths < edges[0]) | (lengths >= edges[-1])).sum())
    beyond = _beyond_the_season(fit, rows)
    cautions = {
        f"{beyond:,} fish are of a month before or after all those sampled. The fitted growth within the season is "
        "extended to them, which overstates it if growth stops in winter.": beyond,
        f"The fit did not converge. {fit.verdict}": not fit.converged,
        f"{outside:,} fish lie outside the fit's bins, and take the ages of the end bins.": outside,
        f"{unassigned:,} fish get no age: they have no length, or the fit has no key for their year and "
        "length.": unassigned,
    }
    warn_of([*(caution for caution, holds in cautions.items() if holds), *fit.outputs.warnings_of(rows)], 3)


def impute_ages(fit: Fit, fish: Any, imputations: int = 20, *, seed: int | None = None, **options: Any) -> pd.DataFrame:
    """Draw ages for the fish that were only measured, several times over.

    Each set of ages comes from one posterior draw of the key. Analyse each set and pool the results, so that they carry
    the uncertainty of the ages. A fish with an age keeps it, and the last age stands for the plus group.

    Parameters
    ----------
    fit
        From `fit` or `load`.
    fish : path or DataFrame
        A row a fish, or a row with a count of fish.
    imputations
        The number of sets of ages.
    seed
        Makes the random numbers repeatable.
    **options
        Options of `Source`. By default the table is read as the fit's own were.

    Returns
    -------
    pandas.DataFrame
        The table with a row a fish, and the added columns ``age_1``, ``age_2`` and so on.
    """
    if not (isinstance(imputations, Integral) and 1 <= imputations <= MOST_IMPUTATIONS):
        raise InputError(f"The imputations are a whole number from 1 to {MOST_IMPUTATIONS:,}, not {imputations!r}.")
    samples, rng = fit.samples, np.random.default_rng(seed)
    table, rows = _each_fish(*_read_fish(fit, fish, options), MOST_CELLS // imputations)
    names = [f"age_{number}" for number in range(1, imputations + 1)]
    if taken := set(names) & set(table.columns):
        raise InputError(f"The fish already have a column {min(taken)!r}. Rename it.")
    draws, unaged = _some_draws(fit, imputations, rng), rows[rows["age"].isna()]
    ages, wanted = np.repeat(rows["age"].to_numpy()[:, None], imputations, 1), _located(fit, unaged)
    for at in range(imputations):
        for index, chances in _keys_of(fit, draws.isel(draw=[at]), wanted):
            ages[index, at] = _draw(chances[0, 0], samples.ages, rng)
    _warn(fit, rows)
    _warn_of_keys(fit, unaged, int(np.isnan(ages).any(1).sum()))
    return pd.concat([table, pd.DataFrame(np.floor(ages), columns=names).astype("Int64")], axis="columns")


def _some_draws(fit: Fit, count: int, rng: np.random.Generator) -> xr.Dataset:
    chains, length = fit.posterior.sizes["chain"], fit.posterior.sizes["draw"]
    chain, draw = np.divmod(rng.choice(chains * length, count, replace=count > chains * length), length)
    chosen = (
        without_groups(fit.posterior)
        .drop_vars(["chain", "draw"])
        .isel(chain=xr.Variable("pick", chain), draw=xr.Variable("pick", draw))
    )
    return chosen.rename(pick="draw").expand_dims("chain")


def _each_fish(cells: pd.DataFrame, rows: pd.DataFrame, most: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row with a count is repeated that often."""
    if (rows["count"] % 1).any() or rows["count"].sum() > most:
        raise InputError(f"The counts of the table must be whole fish, and at most {most:,} for so many imputations.")
    rows = rows.iloc[np.repeat(np.arange(len(rows)), rows["count"].to_numpy(np.int64))].reset_index(drop=True)
    return cells.loc[rows["row"]].reset_index(drop=True), rows


def _draw(weights: Floats, ages: Integers, rng: np.random.Generator) -> Floats:
    """An age for each row, or NaN where the fit has none to give."""
    chosen = (shares(weights).cumsum(1)[:, :-1] < rng.uniform(size=(len(weights), 1))).sum(1)
    return np.where(weights.sum(1) > 0, ages[chosen], np.nan)


def _warn(fit: Fit, rows: pd.DataFrame) -> None:
    cautions = {
        "The fit is a point estimate, so the imputations leave out the uncertainty of its key.": fit.is_point_estimate,
        "The ages that were read are kept as they are, with their ageing error.": fit.settings.ageing_error
        and rows["age"].notna().any(),
    }
    warn_of((caution for caution, holds in cautions.items() if holds), 3)
