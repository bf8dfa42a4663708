"""Cohort slicing, the hybrid key, and the inverse key by least squares."""

import numpy as np

from bayes_alk.arrays import Flags, Floats, Integers, shares
from bayes_alk.data.io.values import UNKNOWN
from bayes_alk.errors import InputError
from bayes_alk.messages import named
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.inverse.model import reference_years
from bayes_alk.models.inverse.shared_key import SharedKey
from bayes_alk.stats.keys import composition_of, hybrid_key, least_squares, slicing_key


def estimate(inputs: Inputs, years: Flags) -> dict[str, Floats]:
    """The composition and the key of these `years`, under the names that the forward or the inverse model has."""
    if inputs.options.model == "least_squares":
        return _by_least_squares(inputs, years)
    lengths, key = shares(inputs.counts.measured)[years], _sliced(inputs)[years]
    return {"length_composition": lengths, "age_at_length": key, "age_composition": composition_of(lengths, key)}


def _by_least_squares(inputs: Inputs, measured: np.ndarray) -> dict[str, Floats]:
    reference = inputs.counts.select(reference_years(inputs))
    key = SharedKey.held(inputs, reference).known
    inputs.warn_of_unseen(reference.pooled)
    if np.linalg.matrix_rank(key, tol=1e-9) < len(key):
        raise InputError(
            f"The lengths at the {len(key)} ages are too alike for least squares to tell them apart. Use narrower "
            "bins or a younger plus group."
        )
    lengths = shares(inputs.counts.measured[measured])
    return {
        "age_composition": least_squares(key, lengths, non_negative=inputs.options.non_negative),
        "length_at_age": key,
    }


def _sliced(inputs: Inputs) -> Floats:
    """P(i|j) by (year, length, age) from slicing, and for the hybrid key from the aged fish too."""
    samples, options = inputs.samples, inputs.options
    if options.curve is None:
        raise InputError(f"The {options.model} model needs a growth curve: --curve LINF,K,T0, or a GrowthCurve.")
    if samples.months and not options.annual:
        months, by_month = samples.months.month, samples.length_sample_by_month
    else:
        months, by_month = np.array([UNKNOWN]), samples.length_sample[:, None]
    time = np.where(months == UNKNOWN, 0.5, ((months - options.first_month) % 12 + 0.5) / 12)
    birth = ((options.birth_month or options.first_month) - options.first_month) % 12 / 12
    keys = slicing_key(options.curve, samples.ages, samples.edges, time - birth)
    inputs.note(
        f"Lengths are sliced {'month by month' if months.any() else 'as if all were from the middle of the year'}, "
        f"for fish born at the start of month {options.birth_month or options.first_month}."
    )
    _check_curve(inputs, keys.mean(0))
    # A bin with no fish takes the mean of the months.
    sliced = np.einsum("kmj,mji->kji", shares(by_month + 1e-200, 1), keys)
    if options.model == "slicing":
        return sliced
    return hybrid_key(inputs.counts.aged, sliced, options.threshold, _key_bins(inputs))


def _check_curve(inputs: Inputs, key: Floats) -> None:
    samples, curve = inputs.samples, inputs.options.curve
    lengths = shares(samples.length_sample.sum(0))
    beyond = lengths[samples.edges[:-1] >= curve.asymptotic_length].sum()
    if beyond > 0.2 or (lengths @ key)[0] > 0.98:
        inputs.warn(
            f"The lengths, of mean {lengths @ samples.bin_lengths:.3g}, hardly suit a curve that rises to "
            f"{curve.asymptotic_length:.3g}. Check that both are in one unit."
        )
    if (unreached := ~key.any(0)).any():
        inputs.warn(
            f"No bin reaches the lengths of {named('age', samples.ages[unreached])}, so slicing gives them no fish."
        )
    if (crowded := (key.sum(0) < 0.5) & ~unreached & (lengths @ key > 0.01)).any():
        inputs.note(
            f"The slices of {named('age', samples.ages[crowded])} are under half a bin wide. Finer bins are better."
        )


def _key_bins(inputs: Inputs) -> Integers:
    edges, width = inputs.samples.edges, inputs.options.key_width
    if width is None:
        return np.arange(len(edges) - 1)
    lower, upper = (
        np.floor((bounds - edges[0]) / width + slack) for bounds, slack in ((edges[:-1], 1e-9), (edges[1:], -1e-9))
    )
    if (lower != upper).any():
        raise InputError(f"The key's width, {width:g}, must be a whole number of length bins.")
    return lower.astype(np.int64)
