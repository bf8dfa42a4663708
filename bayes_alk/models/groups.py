"""The fish of each group and month as they count, and what the groups' shares of the catch rest on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_alk.arrays import Floats, Integers, ratio, shares
from bayes_alk.data.counts import Counts
from bayes_alk.data.length_weight import USUAL_EXPONENT
from bayes_alk.data.parts import GroupCatch
from bayes_alk.data.samples import Samples
from bayes_alk.messages import fish, listed
from bayes_alk.models.inputs import Inputs

# Lighter priors would push the ages of a thinly aged group to zero.
LEAST_FISH_WEIGHT = 0.2
# With fewer aged fish than this, a group's length-at-age is mostly borrowed.
THIN = 20


def group_counts(inputs: Inputs) -> tuple[Counts, Floats]:
    """A row for each group and year, and what a fish counts for in each, and so a pseudo-count too."""
    own = {name: Inputs(samples, inputs.options) for name, samples in inputs.samples.groups.items()}
    aged, measured, age_only = (
        np.array([getattr(one.counts, kind) for one in own.values()]) for kind in ("aged", "measured", "age_only")
    )
    if inputs.options.length_sample_size != "counts":
        least = _share_of_hauls(inputs)
        aged = aged * np.clip(ratio(inputs.counts.aged.sum((1, 2)), aged.sum((0, 2, 3))), least, 1)[:, None, None]
        measured = measured * np.clip(ratio(inputs.counts.measured.sum(1), measured.sum((0, 2))), least, 1)[:, None]
    sizes = [f"{name} {fish(m.sum())} and {fish(a.sum())}" for name, m, a in zip(own, measured, aged, strict=True)]
    inputs.note(f"Over all years, the groups' lengths and ages count as: {listed(sizes, 20)}.", shown=False)
    for name, one in own.items():
        for warning in one.warnings:
            inputs.warn(f"Group {name}: {warning}")
    if thin := [name for name, one in own.items() if one.samples.aged.sum() < THIN]:
        inputs.note(f"With under {THIN} aged fish, these groups borrow their length-at-age: {listed(thin, 20)}.")
    real = np.array([one.samples.length_sample.sum(1) for one in own.values()])
    fish_weight = np.where(real > 0, np.clip(ratio(measured.sum(2), real), LEAST_FISH_WEIGHT, 1), 1).ravel()
    rows = (part.reshape(-1, *part.shape[2:]) for part in (aged, measured, age_only))
    return replace(Counts(*rows), error=inputs.counts.error), fish_weight


def _share_of_hauls(inputs: Inputs) -> Floats:
    """By year, the hauls over the sum of each group's hauls.

    Groups from the same hauls, such as sexes, vary together, so between them they count for no more than the whole.
    """
    samples = inputs.samples
    whole, *parts = (
        np.array([len(one.with_length_samples.hauls_in(year)) for year in samples.years], dtype=float)
        for one in (samples, *samples.groups.values())
    )
    return np.where(whole > 0, ratio(whole, np.sum(parts, 0)), 1)


def unmeasured_shares(samples: Samples) -> Floats:
    """By (group, year): in a year with no lengths or catch to go by, the groups' shares of the aged fish."""
    aged = np.array([group.aged.sum((1, 2)) for group in samples.groups.values()])
    return shares(aged + ~aged.any(0), 0) * ~GroupCatch.read(samples.counts).share.any(0)


def weight_exponent(samples: Samples) -> float:
    return samples.length_weight.b if samples.length_weight else USUAL_EXPONENT


def split_by_month(
    counts: Counts, sources: Sequence[Samples], groups: Sequence[Samples]
) -> tuple[Integers, Integers, Counts]:
    """The row, the month and the counts of each stratum. A cell's effective fish are shared as its real ones are.

    The rows are the years of each length sample in `sources`, and the columns are the classes of each of its `groups`.
    """
    in_sample, ages = len(groups) // len(sources), len(sources[0].ages)
    classes = counts.aged.shape[1] // in_sample
    # A class of younger fish that the model sets apart came from the first age.
    age_of = np.maximum(np.arange(classes) - (classes - ages), 0)
    by_month = [one.months.aged[:, :, age_of] for one in groups if one.months]
    aged = np.concatenate([np.concatenate(by_month[at : at + in_sample], 2) for at in range(0, len(groups), in_sample)])
    measured = np.concatenate([samples.length_sample_by_month for samples in sources])
    aged = aged * ratio(counts.aged, aged.sum(1))[:, None]
    measured = measured * ratio(counts.measured, measured.sum(1))[:, None]
    used = measured.any(2) | aged.any((2, 3))
    used[~used.any(1), 0] = True
    row, month = np.nonzero(used)
    is_first = np.diff(row, prepend=-1) > 0
    return row, month, Counts(aged[used], measured[used], counts.age_only[row] * is_first[:, None], counts.error)
