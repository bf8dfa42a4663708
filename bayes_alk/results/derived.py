"""What follows from a model's joint probabilities of age and length: keys, sizes at age and replicated data."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaln, xlogy

from bayes_alk.arrays import COARSE, Floats, in_threads, ratio, rounded, shares
from bayes_alk.data.counts import Counts
from bayes_alk.data.length_weight import LengthWeight
from bayes_alk.data.samples import Samples
from bayes_alk.models.outputs import Outputs, thin
from bayes_alk.results.result import DRAWS, label_draws
from bayes_alk.stats.length_at_age import LengthAtAge

KEY_DIMS = {"length_at_age": ("year", "age", "length"), "age_at_length": ("year", "length", "age")}

CELLS = (*DRAWS, "year", "age")
GROUP_CELLS = (*DRAWS, "group", "year", "age")


def _keys(joint: Floats) -> dict[str, Floats]:
    return {"length_at_age": shares(joint), "age_at_length": shares(joint, -2).swapaxes(-1, -2)}


def key_draws(draws: xr.Dataset, outputs: Outputs) -> xr.Dataset:
    """P(j|i)_k and P(i|j)_k for every draw and year."""
    parts = [_keys(joint) for joint in outputs.pieces(draws)]
    arrays = {
        name: ((*DRAWS, *dims), np.concatenate([part[name] for part in parts], 1)) for name, dims in KEY_DIMS.items()
    }
    return xr.Dataset(arrays, {**outputs.samples.coords, **{dim: draws[dim] for dim in DRAWS}})


def key_summary(draws: xr.Dataset, outputs: Outputs, counts: Counts) -> xr.Dataset:
    """The mean and SD of both keys by year, and each year's `own_age_share`, from evenly spaced draws."""
    thinned, samples = thin(draws), outputs.samples
    count, by_bin = thinned.sizes["chain"] * thinned.sizes["draw"], counts.aged.sum(1)[..., None]
    moments: dict[str, Floats] = {}
    for joint in outputs.pieces(thinned):
        parts = _keys(joint)
        parts["read"] = (
            _keys(counts.as_read(joint))["age_at_length"] if counts.error is not None else parts["age_at_length"]
        )
        parts["expected_ages"] = (by_bin * parts["read"]).sum(-2)
        for name, values in parts.items():
            moments[name] = moments.get(name, 0) + np.array([values.sum((0, 1)), (values**2).sum((0, 1))]) / count
    variance = {name: np.maximum(square - mean**2, 0) for name, (mean, square) in moments.items()}
    arrays: dict[str, Any] = {name: (dims, moments[name][0]) for name, dims in KEY_DIMS.items()}
    if count > 1:
        arrays |= {f"{name}_sd": (dims, np.sqrt(variance[name])) for name, dims in KEY_DIMS.items()}
        information = (by_bin * -np.diff(moments["read"], axis=0)[0]).sum(1)
        arrays["own_age_share"] = ("year", _own_age_share(variance["expected_ages"], information, samples))
    return xr.Dataset(arrays, samples.coords)


def _own_age_share(variance: Floats, information: Floats, samples: Samples) -> Floats:
    """The weight of a year's own aged fish in its key, against that of the priors and the other years.

    In a precision-weighted mean, a sample's weight is the posterior variance over the sample's own variance. Here both
    are those of the numbers expected at each age among the aged fish. Bins with no aged fish count for the model.
    """
    by_bin = samples.aged.sum(1)
    weight = np.where(information.sum(1) > 1e-9, ratio(variance.sum(1), information.sum(1)), 1)
    return np.minimum(weight, 1) * (shares(samples.length_sample) * (by_bin > 0)).sum(1)


def with_mean_length(posterior: xr.Dataset, outputs: Outputs) -> xr.Dataset:
    """With the mean lengths that the catch tables give, in place of the rough ones that the keys' midpoints gave."""
    sizes, found = sizes_at_age(posterior, outputs), {}
    for name in {"mean_length", "group_mean_length"} & set(sizes):
        rough = posterior[name]
        # One key for all years has one mean length at age.
        exact = (
            sizes[name] if "year" in rough.dims else sizes[name].weighted(sizes["proportion"].fillna(0)).mean("year")
        )
        values = np.where(np.isnan(exact), rough, exact)
        found[name] = rough.copy(data=rounded(values, COARSE) if "key_seed" in posterior else values)
    return posterior.assign(found)


def sizes_at_age(
    posterior: xr.Dataset, outputs: Outputs, relation: LengthWeight | None = None, seed: int | None = None
) -> xr.Dataset:
    """With the ``proportion``. A grouped fit also has ``group_share`` of the year's fish, and each group's sizes.

    Weights need a `relation`, and with a `seed` they have its error.
    """
    draws = xr.Dataset({"proportion": posterior["age_composition"].transpose(*CELLS)})
    if not outputs.has_key:
        return draws.assign(posterior[[name for name in ["mean_length"] if name in posterior]])
    names = [str(name) for name in posterior["group"].to_numpy()] if outputs.has_groups else [None]
    usual = outputs.mean_joint(posterior, by_group=True)
    measures = [_measure(outputs.samples, name, own, relation, seed) for name, own in zip(names, usual, strict=True)]

    def measured(few: xr.Dataset) -> list[dict[str, Floats]]:
        joint = outputs.by_group(few)
        return [measure(joint[:, :, at]) for at, measure in enumerate(measures)]

    # The relation's errors come from one stream, which must be read in order.
    pieces = list((in_threads if relation is None else map)(measured, outputs.few_at_a_time(posterior)))
    sizes = {
        name: np.concatenate([np.stack([one[name] for one in piece], 2) for piece in pieces], 1)
        for name in pieces[0][0]
    }
    if not outputs.has_groups:
        return draws.assign({name: (CELLS, size[:, :, 0]) for name, size in sizes.items()})
    share = (
        (posterior["group_proportion"] * posterior["group_composition"]).transpose(*GROUP_CELLS).reset_coords(drop=True)
    )
    for name, size in sizes.items():
        own = share.copy(data=size)
        draws = draws.assign({name: own.weighted(share).mean("group"), f"group_{name}": own})
    return draws.assign(group_share=share)


def _measure(
    samples: Samples, group: str | None, usual: Floats, relation: LengthWeight | None, seed: int | None
) -> Callable[[Floats], dict[str, Floats]]:
    """From some draws of one group's joint probabilities, whose mean is `usual`, to its sizes at age."""
    bin_lengths = (samples if group is None else samples.groups[group]).bin_lengths
    shape = LengthAtAge.of(usual, samples.edges, bin_lengths)
    in_bin: dict[str, Floats] = {"mean_length": shape.mean_of(lambda lengths: lengths)}
    errors: Callable[[tuple[int, ...]], Floats] | None = None
    if relation is not None:
        in_bin["mean_weight"] = shape.mean_of(lambda lengths: relation.by_year(lengths, samples.years, group)[:, None])
        errors = None if seed is None else relation.error_stream(bin_lengths, samples.years, group, seed)

    def means(joint: Floats) -> dict[str, Floats]:
        kept = joint * shape.kept
        fish = kept.sum(-1)
        fish[~(fish > 0)] = np.nan
        factors = {"mean_weight": errors(joint.shape[:2])[..., None, :]} if errors else {}
        return {name: (kept * size * factors.get(name, 1)).sum(-1) / fish for name, size in in_bin.items()}

    return means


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
