"""Both keys, draw by draw and summed up, from a model's joint probabilities of age and length."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_alk.arrays import Floats, ratio, shares
from bayes_alk.data.samples.counts import Counts
from bayes_alk.data.samples.samples import Samples
from bayes_alk.results.outcome import DRAWS
from bayes_alk.results.outputs import Outputs, thin

KEY_DIMS = {"length_at_age": ("year", "age", "length"), "age_at_length": ("year", "length", "age")}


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
