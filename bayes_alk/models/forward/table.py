"""The counts and the prior's weights of the forward key."""

from dataclasses import dataclass

import numpy as np

from bayes_alk.arrays import Floats, shares
from bayes_alk.blocks.inputs import Inputs
from bayes_alk.data.samples.counts import Counts
from bayes_alk.text import fish

BIN_WEIGHT = 0.5


@dataclass(frozen=True)
class Table:
    """The counts of the years with ages, and the prior's weights for them."""

    counts: Counts
    length_weights: Floats
    key_weights: Floats

    @property
    def length_posterior(self) -> Floats:
        return self.length_weights + self.counts.measured

    @property
    def key_posterior(self) -> Floats:
        return self.key_weights + self.counts.aged.swapaxes(1, 2)


def prepare(inputs: Inputs) -> Table:
    smooth_key = inputs.smooth_key
    counts = inputs.counts.select(inputs.has_ages)
    counts = Counts(counts.aged, counts.measured, np.zeros_like(counts.age_only), counts.error)
    _remark(inputs, counts)
    centre = shares(inputs.first_composition(counts, smooth_key)[:, None, :] * smooth_key.T)
    worth = inputs.fish_worth[inputs.has_ages, None]
    # A bin with no aged fish has only its prior, which keeps its weight.
    by_bin = np.where(counts.aged.any(1), worth, 1)[..., None] * (inputs.options.key_weight or BIN_WEIGHT)
    return Table(
        counts,
        inputs.weights("length_composition", worth * shares(np.ones(counts.measured.shape))),
        inputs.weights("age_at_length", by_bin * centre),
    )


def _remark(inputs: Inputs, counts: Counts) -> None:
    inputs.ignore_age_only("forward")
    inputs.warn_of_unseen(counts.pooled, bins=False)
    if not inputs.has_ages.all():
        inputs.warn(
            f"The forward key has no estimate for {inputs.name_years(~inputs.has_ages)}, where no fish was aged. "
            "The fial, blend, inverse and mixture models can fill such years."
        )
    stranded = inputs.samples.measured[inputs.has_ages] * (counts.aged.sum(1) == 0)
    if stranded.any():
        inputs.note(
            f"{fish(stranded.sum())} measured fish lie in bins with no aged fish that year. They are kept, and shared "
            "among ages by a smooth length-at-age shape."
        )
    thin = stranded.sum(1) > 0.1 * inputs.samples.measured[inputs.has_ages].sum(1)
    if thin.any():
        inputs.warn(
            f"In {inputs.samples.name_years(inputs.samples.years[inputs.has_ages][thin])}, over 10% of the measured "
            "fish lie in bins with no aged fish, so the forward key leans on its prior. Try wider bins, or fial."
        )
