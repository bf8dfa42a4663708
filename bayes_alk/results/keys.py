"""Both keys and the mean lengths, derived draw by draw from whatever variables a model has."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from bayes_alk.arrays import Floats, ratio, shares
from bayes_alk.data.samples.counts import Counts
from bayes_alk.data.samples.samples import Samples
from bayes_alk.growth.curves import binned_normal
from bayes_alk.models.cohort.own_fish import joint_of
from bayes_alk.results.outcome import DRAWS

KEY_DIMS = {"length_at_age": ("year", "age", "length"), "age_at_length": ("year", "length", "age")}
# Per-draw keys are worked through in pieces of about this many cells, to bound memory.
PIECE = 1_000_000
SUMMARY_DRAWS = 400


def joint_probabilities(draws: xr.Dataset, samples: Samples) -> Floats:
    """P(i,j)_k by (..., year, age, length), and NaN in years that the model leaves out."""
    leading = [draws.sizes[dim] for dim in DRAWS]
    joint = np.full((*leading, *samples.aged.shape), np.nan)
    if "class_composition" in draws:
        if "length_frequency" in draws:
            by_class = joint_of(draws, samples.edges)
        else:
            # Format version 1 has a normal mixture alone.
            by_class = draws["class_composition"].to_numpy()[..., None] * _normal_key(draws, samples, "class_")
        starts = np.append(0, np.flatnonzero(draws["age_class"] > samples.ages[0]))
        return np.add.reduceat(by_class, starts, axis=-2)
    if "group_composition" in draws:
        joint[:] = sum(_joint_of_group(draws, samples, name) for name in samples.groups)
    elif "length_at_age" in draws:
        # Least squares may give negative proportions, which have no fish.
        joint[:] = (
            np.maximum(draws["age_composition"].to_numpy(), 0)[..., None]
            * draws["length_at_age"].to_numpy()[:, :, None]
        )
    elif "sd_length" in draws:
        joint[:] = draws["age_composition"].to_numpy()[..., None] * _normal_key(draws, samples)
    if "length_composition" in draws:
        years = np.searchsorted(samples.years, draws["aged_year"].to_numpy())
        key = draws["age_at_length"].to_numpy()
        joint[:, :, years] = (draws["length_composition"].to_numpy()[..., None] * key).swapaxes(-1, -2)
    return joint


def _joint_of_group(draws: xr.Dataset, samples: Samples, name: str) -> Floats:
    own = draws.sel(group=name)
    caught = own["group_proportion"].to_numpy()[..., None] * own["group_composition"].to_numpy()
    return np.asarray(caught[..., None] * _normal_key(own, samples.groups[name], "group_"))


def _normal_key(draws: xr.Dataset, samples: Samples, prefix: str = "") -> Floats:
    """P(j|i) by (chain, draw, year, age, length), over each year's months as they were sampled."""
    mean, sd = (draws[f"{prefix}{name}_length"].to_numpy() for name in ("mean", "sd"))
    mean, sd = (values if values.ndim == 4 else values[:, :, None] for values in (mean, sd))
    if "month_shift" not in draws:
        key = binned_normal(mean, sd, samples.edges)
    else:
        key, shift = (
            np.zeros((*mean.shape[:2], len(samples.years), mean.shape[3], len(samples.midpoints))),
            draws["month_shift"].to_numpy(),
        )
        for month, share in enumerate(samples.month_shares.T):
            years = np.flatnonzero(share > 1e-12)
            rows = years if mean.shape[2] > 1 else [0]
            in_month = binned_normal(mean[:, :, rows] + shift[:, :, month, None], sd[:, :, rows], samples.edges)
            key[:, :, years] += share[years, None, None] * in_month
    stray = draws["stray_share"].to_numpy()[..., None, None, None] if "stray_share" in draws else 0
    return (1 - stray) * key + stray / key.shape[-1]


def pieces(draws: xr.Dataset, samples: Samples, group: str | None = None) -> Iterator[Floats]:
    """`joint_probabilities`, or one `group`'s part of them, for a few draws of every chain at a time."""
    step = max(1, PIECE // (samples.aged.size * draws.sizes["chain"]))
    for start in range(0, draws.sizes["draw"], step):
        piece = draws.isel(draw=slice(start, start + step))
        yield joint_probabilities(piece, samples) if group is None else _joint_of_group(piece, samples, group)


def thin(draws: xr.Dataset, count: int = SUMMARY_DRAWS) -> xr.Dataset:
    """About `count` evenly spaced draws in all."""
    return draws.isel(draw=slice(None, None, max(1, draws.sizes["chain"] * draws.sizes["draw"] // count)))


def mean_joint(draws: xr.Dataset, samples: Samples) -> Floats:
    """The mean of `joint_probabilities` over evenly spaced draws."""
    thinned = thin(draws)
    total = sum(part.sum((0, 1)) for part in pieces(thinned, samples))
    return np.asarray(total) / (thinned.sizes["chain"] * thinned.sizes["draw"])


def _keys(joint: Floats) -> dict[str, Floats]:
    return {"length_at_age": shares(joint), "age_at_length": shares(joint, -2).swapaxes(-1, -2)}


def key_draws(draws: xr.Dataset, samples: Samples) -> xr.Dataset:
    """P(j|i)_k and P(i|j)_k for every draw and year."""
    parts = [_keys(joint) for joint in pieces(draws, samples)]
    arrays = {
        name: ((*DRAWS, *dims), np.concatenate([part[name] for part in parts], 1)) for name, dims in KEY_DIMS.items()
    }
    return xr.Dataset(arrays, {**samples.coords, **{dim: draws[dim] for dim in DRAWS}})


def key_summary(draws: xr.Dataset, samples: Samples, counts: Counts) -> xr.Dataset:
    """The mean and SD of both keys by year, and each year's `own_age_share`, from evenly spaced draws."""
    thinned = thin(draws)
    count, by_bin = thinned.sizes["chain"] * thinned.sizes["draw"], counts.aged.sum(1)[..., None]
    moments: dict[str, Floats] = {}
    for joint in pieces(thinned, samples):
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


def with_mean_length(draws: xr.Dataset, samples: Samples) -> xr.Dataset:
    """Add mean length at age, from the bins' midpoints, to a model that does not have it as a parameter."""
    if "mean_length" in draws:
        return draws
    if "length_at_age" in draws:
        return draws.assign(mean_length=((*DRAWS, "age"), draws["length_at_age"].to_numpy() @ samples.midpoints))
    composition = draws["age_composition"]
    lengths = draws["length_composition"].to_numpy() * samples.midpoints
    mean = ratio(np.einsum("...j,...ji->...i", lengths, draws["age_at_length"].to_numpy()), composition.to_numpy())
    return draws.assign(mean_length=(composition.dims, np.where(mean > 0, mean, np.nan)))
