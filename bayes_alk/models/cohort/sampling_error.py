"""The samples as the cohort model takes them: the lengths whole, with their sampling error stated apart."""

from dataclasses import replace

import numpy as np

from bayes_alk.arrays import Floats, shares
from bayes_alk.blocks.inputs import Inputs
from bayes_alk.data.samples.counts import Counts
from bayes_alk.data.samples.samples import Samples
from bayes_alk.models.cohort.age_classes import AgeClasses
from bayes_alk.models.cohort.misfit import KEY_PERSISTENCE, key_patterns
from bayes_alk.models.cohort.own_fish import OwnFish, Parts
from bayes_alk.models.cohort.unseen_drift import remoteness
from bayes_alk.models.seasons import split_by_month
from bayes_alk.weighting.haul_error import HaulError
from bayes_alk.weighting.sample_size import CEILING, fish_behind, haul_numbers
from bayes_alk.weighting.steady_key import misfit_worth

# So many fish already outweigh the model's length frequency many times over.
ENOUGH_FISH = 20_000
CONCENTRATIONS, USUAL_CONCENTRATION = (60, 1000), 250.0


def own_fish(inputs: Inputs, classes: AgeClasses) -> tuple[OwnFish, Counts]:
    """The step that completes the model's draws, and the counts by part for its likelihood."""
    samples, counts = inputs.samples.with_length_samples, classes.counts
    hauls, most_fish = HaulError.none(samples), np.full(len(samples.years), np.inf)
    if inputs.options.length_sample_size == "auto":
        # Hauls say how the lengths err. Without them, the ceiling widens the answer and does not move it.
        hauls, unknown = HaulError.of(samples), haul_numbers(samples) == 0
        most_fish[unknown] = CEILING
        whole = _whole_lengths(samples)
        counts = replace(counts, measured=np.where((unknown | (hauls.doubt > 0))[:, None], whole, counts.measured))
    year, month = np.arange(len(samples.years)), np.zeros(len(samples.years), dtype=np.int64)
    if "month" in samples.counts.coords:
        year, month, counts = split_by_month(counts, [inputs.samples])
    fish = counts.measured + 1e-9 * (counts.measured.sum(1, keepdims=True) + 1e-9)
    share, years = fish / ((year[:, None] == year) @ fish), samples.years
    drift = remoteness(years, samples.aged.sum((1, 2)))[year, None, None] * key_patterns(classes.smooth)
    mixing = np.linalg.cholesky(KEY_PERSISTENCE ** np.abs(years[:, None] - years))[year]
    parts = Parts(year, month, counts.aged, counts.age_only, share, drift, mixing, counts.error)
    return OwnFish(parts, counts.measured, most_fish, hauls, samples.edges, classes.merge), counts


def most_length_concentration(inputs: Inputs, classes: AgeClasses) -> float:
    """The most fish that the model's length frequency may be worth: twice what one key for all years is.

    The model can bend to fit almost any lengths closely. Made to fit erratic ones, it has several modes.
    """
    samples, counts = inputs.samples.with_length_samples, classes.counts
    worth = misfit_worth(replace(counts, measured=_whole_lengths(samples)), samples.edges)
    return USUAL_CONCENTRATION if worth is None else float(np.clip(2 * worth, *CONCENTRATIONS))


def _whole_lengths(samples: Samples) -> Floats:
    return shares(samples.measured) * np.minimum(fish_behind(samples), ENOUGH_FISH)[:, None]
