"""How many independent fish a year's hauls are worth, aged and measured. docs/sample-size.md gives the reasoning."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from bayes_alk.arrays import Floats, ratio, shares
from bayes_alk.classical.bootstrap import pick_hauls
from bayes_alk.classical.forward import composition_of
from bayes_alk.classical.survey import Survey

FEWEST_HAULS = 5
BOOTSTRAPS = 1000


@dataclass(frozen=True)
class Worth:
    """Independent fish that would make the age composition vary as much as it does between resamples of the hauls.

    `aged` is the weighted key by (age, length) as counts, of which clustering leaves the share `kept`. `measured` is
    infinite if the lengths add nothing to the variance.
    """

    aged: Floats
    kept: float
    measured: float


def resample(survey: Survey) -> Floats:
    # The sizes belong to the data, so they do not take the fit's seed.
    picks = pick_hauls(survey.hauls.stratum, BOOTSTRAPS, np.random.default_rng(0))
    return picks[survey.hauls.raising(picks).any(1)]


def worth_by_bins(survey: Survey) -> float:
    """Morton and Bravington's 4.1.3: the N at which p (1 - p) / N, summed over the bins, equals the variance between
    resamples of the hauls."""
    variance = shares(survey.hauls.raising(resample(survey)) @ survey.measured).var(0).sum()
    return _multinomial_size(shares(survey.hauls.raising() @ survey.measured), variance)


def _multinomial_size(whole: Floats, variance: float) -> float:
    return float((whole * (1 - whole)).sum() / variance) if variance > 1e-12 else np.inf


def worth_of_ages(by_haul: Floats) -> float:
    """The same for fish by (haul, age) that have no length, and never more than there are."""
    picks = pick_hauls(np.zeros(len(by_haul), dtype=np.int64), BOOTSTRAPS, np.random.default_rng(0))
    variance = shares(picks @ by_haul).var(0).sum() * small_sample_factor(by_haul.sum(1))
    return min(_multinomial_size(shares(by_haul.sum(0)), variance), float(by_haul.sum()))


def worth(survey: Survey, spare_key: Floats) -> Worth:
    """The variance is split between the lengths and the key by the covariance of each one's part with the whole.

    A year with no ages is judged under the `spare_key` (length, age).
    """
    estimator, weights = survey.estimator(), survey.fish_weights()
    (lengths, key), (new_lengths, new_keys) = estimator.estimate(), estimator.estimate(resample(survey))
    if not survey.has_ages.any():
        key = new_keys = spare_key
    table = np.einsum("hj,hji->ji", weights, survey.aged)
    # Unequal weights make a bin's fish worth fewer (Kish).
    by_bin = ratio(table.sum(1) ** 2, (weights**2 * survey.aged_by_bin).sum(0))
    whole, of_lengths = (part - part.mean(0) for part in (composition_of(new_lengths, new_keys), new_lengths @ key))
    # Parts that happen to cancel must not make either sample seem exact.
    from_lengths, from_key = (
        max((part * whole).sum(1).mean(), 0.5 * (part**2).sum(1).mean()) for part in (of_lengths, whole - of_lengths)
    )
    one_measured = lengths @ key**2 - (lengths @ key) ** 2
    if_independent = ratio(lengths**2, by_bin) @ (key * (1 - key))
    spread = from_lengths * shares(one_measured) + from_key * shares(if_independent)
    # One size cannot suit every age. It leans towards those that vary most, lest their intervals be too narrow.
    lean = max(float(shares(whole.var(0) ** 2) @ ratio(whole.var(0), spread)), 1)
    from_lengths *= lean * small_sample_factor(survey.hauls.raising() * survey.measured.sum(1))
    from_key *= lean * small_sample_factor((weights * survey.aged_by_bin).sum(1))
    kept = min(1.0, if_independent.sum() / from_key) if min(from_key, if_independent.sum()) > 1e-12 else 1.0
    measured = one_measured.sum() / from_lengths if from_lengths > 1e-12 else np.inf
    return Worth(shares(table).T * by_bin, kept, measured)


def small_sample_factor(by_haul: Floats) -> float:
    """A variance from a few hauls, or from a few that outweigh the rest, is itself unsure: (t / z)^2 at 95%."""
    freedom = max(1 / (shares(by_haul) ** 2).sum() - 1, 2) if by_haul.any() else 2
    return float((stdtrit(freedom, 0.975) / ndtri(0.975)) ** 2)
