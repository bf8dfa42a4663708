"""Replicated data and pointwise log likelihoods, in ArviZ's layout."""

import numpy as np
import xarray as xr
from scipy.special import gammaln, xlogy

from bayes_alk.arrays import Floats, ratio, shares
from bayes_alk.data.samples.counts import Counts
from bayes_alk.results.outcome import DRAWS, label_draws
from bayes_alk.results.outputs import Outputs


def replicate(draws: xr.Dataset, outputs: Outputs, counts: Counts, rng: np.random.Generator) -> xr.Dataset:
    """New samples like the real ones: as many fish aged in each bin, and as many measured in each year.

    Lengths are drawn at the effective sample size in `counts`, and scaled back to the numbers measured.
    """
    samples = outputs.samples
    parts: dict[str, list[Floats]] = {"aged": [], "measured": [], "age_only": []}
    for joint in map(counts.as_read, outputs.pieces(draws)):
        aged = _multinomial(counts.aged.sum(1), joint.swapaxes(-1, -2), samples.aged.sum(1), rng)
        parts["aged"].append(aged.swapaxes(-1, -2))
        parts["measured"].append(_multinomial(counts.measured.sum(1), joint.sum(-2), samples.measured.sum(1), rng))
        parts["age_only"].append(_multinomial(samples.age_only.sum(1), joint.sum(-1), samples.age_only.sum(1), rng))
    present = [name for name in parts if samples.counts[name].any()]
    dims = {name: tuple(map(str, samples.counts[name].dims)) for name in present}
    return label_draws({name: np.concatenate(parts[name], 1) for name in present}, dims, samples.coords)


def _multinomial(size: Floats, weights: Floats, total: Floats, rng: np.random.Generator) -> Floats:
    whole = np.where(size > 0, np.maximum(np.round(size), 1), 0)
    counts = rng.multinomial(whole.astype(np.int64), shares(np.nan_to_num(weights) + 1e-300))
    return np.where(np.isnan(weights), np.nan, counts * ratio(total, whole)[..., None]).astype(np.float32)


def pointwise_log_likelihood(draws: xr.Dataset, outputs: Outputs, counts: Counts) -> xr.Dataset:
    """One point for each year's length bin that holds fish: its number measured, and the ages found in it.

    The number is Poisson, which for a composition is the multinomial split into independent terms. A year's age-only
    sample is one more point, whose ``length`` is NaN.
    """
    samples = outputs.samples
    estimated = draws["age_composition"].notnull().all([*DRAWS, "age"]).to_numpy()
    by_bin = counts.aged.sum(1)
    used = np.column_stack([(counts.measured > 0) | (by_bin > 0), counts.age_only.any(1)]) & estimated[:, None]
    parts = []
    for joint in map(counts.as_read, outputs.pieces(draws)):
        expected = joint.sum(-2) * counts.measured.sum(1, keepdims=True)
        lengths = xlogy(counts.measured, expected) - expected - gammaln(counts.measured + 1)
        ages = _multinomial_log_mass(counts.aged.swapaxes(1, 2), shares(joint, -2).swapaxes(-1, -2))
        age_only = _multinomial_log_mass(counts.age_only, joint.sum(-1))
        parts.append(np.concatenate([lengths + ages, age_only[..., None]], -1)[:, :, used])
    year, bin_ = np.nonzero(used)
    points = label_draws({"fish": np.concatenate(parts, 1)}, {"fish": ("point",)}, {"point": np.arange(len(year))})
    lower_edges = np.append(samples.edges[:-1], np.nan)
    return points.assign_coords(point_year=("point", samples.years[year]), point_length=("point", lower_edges[bin_]))


def _multinomial_log_mass(counts: Floats, chances: Floats) -> Floats:
    return xlogy(counts, chances).sum(-1) + gammaln(counts.sum(-1) + 1) - gammaln(counts + 1).sum(-1)
