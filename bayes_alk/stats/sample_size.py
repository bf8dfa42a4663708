"""The effective sample sizes of the lengths and ages. docs/sample-size.md gives the reasoning."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, stdtrit

from bayes_alk.arrays import Flags, Floats, Integers, ratio, shares
from bayes_alk.data.counts import Counts
from bayes_alk.data.samples import MOST_MEASURED, Samples
from bayes_alk.stats.em import KeyProblem
from bayes_alk.stats.growth import smooth_growth
from bayes_alk.stats.keys import composition_of, filled_key
from bayes_alk.stats.length_at_age import MeanLengths
from bayes_alk.stats.survey import Survey, pick_hauls

FISH_PER_HAUL = 10.0
# Without hauls no effective sample size is above this.
CEILING = 1000.0
LEAST_LIMIT = 50.0

FEWEST_HAULS = 5
BOOTSTRAPS = 1000

# With fewer years, the key can bend to fit any lengths.
FEWEST_YEARS = 4
# Even lengths that fit perfectly count as no more than this. More gained little on simulated tuna, and slowed NUTS.
ONE_KEY_CEILING = 5000.0
ROUNDS = 4
# A bin or an age with less of the catch than this adds no degree of freedom.
RARE_BIN, RARE_AGE = 0.002, 0.01
KEY_WEIGHT = 5.0


@dataclass(frozen=True)
class EffectiveSizes:
    """The size of each year's length sample, the aged and age-only fish as they count, and a sentence on the sizes.

    `weighting` is that of `Survey`, with which the aged fish were counted.
    """

    sizes: Floats
    aged: Floats
    age_only: Floats
    method: str
    weighting: float = 1.0


def effective_sizes(
    samples: Samples,
    *,
    shared_growth: bool = True,
    weighting: float = 1.0,
    ceiling: float = CEILING,
    key_error: bool = False,
) -> EffectiveSizes:
    """Bootstrap the hauls in years that have enough of them, and cap the others at the `ceiling`.

    A model with `shared_growth` reads ages from lengths, and its sizes are limited by `_scatter_limit` as well.
    `weighting` is that of `Survey`. A model that has the hauls' `key_error` as a term needs fewer aged fish
    only to weigh a year against the others, so not in a single year.
    """
    samples = samples.with_length_samples
    fish, number, (found, aged) = (
        fish_behind(samples),
        haul_numbers(samples),
        _by_hauls(samples, weighting, key_error=key_error),
    )
    many, few = number >= FEWEST_HAULS, (number > 0) & (number < FEWEST_HAULS)
    sizes, methods = np.minimum(fish, ceiling), []
    if many.any():
        found = np.where(np.isfinite(found), found, CEILING)
        sizes[many] = np.clip(found, 1, np.where(_counted(samples.unraised), fish, np.inf))[many]
        methods.append("from a bootstrap of hauls")
    if few.any():
        each = np.median(sizes[many] / number[many]) if many.any() else FISH_PER_HAUL
        sizes[few] = np.minimum(sizes, np.maximum(each * number, 1))[few]
        methods.append(f"{each:.2g} fish a haul where there are fewer than {FEWEST_HAULS} hauls")
    if not number.any():
        methods.append(f"the fish measured, up to {ceiling:,.0f}, as there is no haul column")
    limit = (
        _scatter_limit(samples, np.where(number > 0, sizes, np.minimum(fish, MOST_MEASURED)))
        if shared_growth
        else np.inf
    )
    if np.isfinite(limit):
        sizes = sizes * limit / (sizes + limit)
        methods.append(f"then limited to {limit:,.0f}, because mean length at age varies between years")
    return EffectiveSizes(sizes, aged, _age_only(samples), "; ".join(methods), weighting)


def haul_numbers(samples: Samples) -> Integers:
    return np.array([len(samples.hauls_in(year)) for year in samples.years])


def _age_only(samples: Samples) -> Floats:
    """The fish with no length, each year's scaled to its effective size by haul. Those of no known haul count fully."""
    known, kept = samples.hauls, np.ones(len(samples.years))
    if not known or known.age_only is None:
        return samples.age_only
    for at in np.flatnonzero(samples.age_only.any(1)):
        hauls = known.age_only[(known.year_index == at) & known.named & known.age_only.any(1)]
        found = _size_of_ages(hauls) if len(hauls) >= FEWEST_HAULS else np.minimum(hauls.sum(1), FISH_PER_HAUL).sum()
        kept[at] = 1 - (hauls.sum() - found) / samples.age_only[at].sum()
    return samples.age_only * kept[:, None]


def _by_hauls(samples: Samples, weighting: float, *, key_error: bool) -> tuple[Floats, Floats]:
    """By year, from the hauls: the effective size of the lengths, and the aged fish as weighted, at theirs."""
    sizes, aged, kept = np.full(len(samples.years), np.inf), samples.aged.copy(), np.ones(len(samples.years))
    aged_hauls, pooled_key = np.zeros(len(sizes)), filled_key(samples.aged.sum(0)[None])[0]
    for at, year in enumerate(samples.years):
        if survey := Survey.of(samples, year):
            found = haul_sizes(replace(survey, weighting=weighting), pooled_key)
            sizes[at], aged[at], kept[at] = min(found.by_bins, found.measured), found.aged, found.kept
            aged_hauls[at] = (survey.has_ages & survey.named).sum()
    many, few = aged_hauls >= FEWEST_HAULS, (aged_hauls > 0) & (aged_hauls < FEWEST_HAULS)
    if many.any():
        kept[few] = np.minimum(kept[few], np.median(kept[many]))
    if key_error and (enough := many & (haul_numbers(samples) >= FEWEST_HAULS)).any():
        kept[enough] **= 1 - 1 / enough.sum()
    return sizes, aged * kept[:, None, None]


def fish_behind(samples: Samples) -> Floats:
    """The fish measured, or for proportions and raised numbers the most that there are likely to have been.

    Fish with unequal raising factors count as fewer, by Kish's formula.
    """
    measured = samples.unraised
    total, rarest = measured.sum(1), np.where(measured > 0, measured, np.inf).min(1)
    # A sample that leaves bins empty has about one fish in the rarest of the others.
    fewest = np.maximum(samples.aged.sum((1, 2)), LEAST_LIMIT)
    implied = np.where((measured == 0).any(1), np.maximum(total / rarest, fewest), np.inf)
    are_shares = (total < 1.5) | np.isclose(total, 100, rtol=0.02)
    if (kish := samples.all_fish.kish_size) is not None:
        return np.where(kish > 0, np.minimum(kish, total), total)
    return np.where(_counted(measured), total, np.minimum(implied, np.where(are_shares, np.inf, total)))


def _counted(measured: Floats) -> Flags:
    return np.isclose(measured, np.round(measured), rtol=0, atol=1e-6).all(1) & (measured.sum(1) <= MOST_MEASURED)


def _scatter_limit(samples: Samples, fish: Floats) -> float:
    """The size of a random sample whose mean lengths at age would scatter as much as these do, over and above their
    sampling error and the effects of age, year and cohort. Infinite where there is no sign of such scatter."""
    counts = Counts(samples.aged, shares(samples.measured) * fish[:, None], samples.age_only)
    means = MeanLengths.of(counts, samples.years, samples.ages, samples.edges)
    for groups in ([means.age, means.year, means.year - means.age], [means.age, means.year]):
        excess = means.excess(groups, means.per_fish, chance=0.01)
        if excess is not None:
            return max(1 / excess, LEAST_LIMIT) if excess else np.inf
    return np.inf


@dataclass(frozen=True)
class HaulSizes:
    """Independent fish that would make the age composition vary as much as it does between resamples of the hauls.

    `aged` is the weighted key by (age, length) as counts, of which clustering leaves the share `kept`. `measured` is
    infinite if the lengths add nothing to the variance. `by_bins` is Morton and Bravington's 4.1.3: the N at which
    p (1 - p) / N, summed over the bins, equals the variance of the length frequency.
    """

    aged: Floats
    kept: float
    measured: float
    by_bins: float


def resample(survey: Survey) -> Floats:
    # The sizes belong to the data, so they do not take the fit's seed.
    picks = pick_hauls(survey.hauls.stratum, BOOTSTRAPS, np.random.default_rng(0))
    return picks[survey.hauls.raising(picks).any(1)]


def _multinomial_size(whole: Floats, variance: float) -> float:
    return float((whole * (1 - whole)).sum() / variance) if variance > 1e-12 else np.inf


def _size_of_ages(by_haul: Floats) -> float:
    """The same for fish by (haul, age) that have no length, and never more than there are."""
    picks = pick_hauls(np.zeros(len(by_haul), dtype=np.int64), BOOTSTRAPS, np.random.default_rng(0))
    variance = shares(picks @ by_haul).var(0).sum() * small_sample_factor(by_haul.sum(1))
    return min(_multinomial_size(shares(by_haul.sum(0)), variance), float(by_haul.sum()))


def haul_sizes(survey: Survey, spare_key: Floats) -> HaulSizes:
    """The variance is split between the lengths and the key by the covariance of each one's part with the whole.

    A year with no ages is judged under the `spare_key` (length, age).
    """
    estimator, weights = survey.estimator(), survey.fish_weights()
    (lengths, key), (new_lengths, new_keys) = estimator.estimate(), estimator.estimate(resample(survey))
    if not survey.has_ages.any():
        key = new_keys = spare_key
    table = np.einsum("hj,hji->ji", weights, survey.aged)
    # Unequal weights make a bin's fish count as fewer (Kish).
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
    return HaulSizes(shares(table).T * by_bin, kept, measured, _multinomial_size(lengths, new_lengths.var(0).sum()))


def small_sample_factor(by_haul: Floats) -> float:
    """A variance from a few hauls, or from a few that outweigh the rest, is itself unsure: (t / z)^2 at 95%."""
    freedom = max(1 / (shares(by_haul) ** 2).sum() - 1, 2) if by_haul.any() else 2
    return float((stdtrit(freedom, 0.975) / ndtri(0.975)) ** 2)


def misfit_size(counts: Counts, edges: Floats) -> float | None:
    """The size of a sample whose Pearson statistic would equal the excess in these lengths under one key. None if they
    cannot tell.

    At a smaller size the ages weigh more and the lengths fit worse, so it takes a few rounds to settle.
    """
    if counts.measured.any(1).sum() < FEWEST_YEARS or not counts.aged.any():
        return None
    fish, observed = counts.measured.sum(1), shares(counts.measured)
    smooth = smooth_growth(counts.raised().sum(0), counts.pooled.sum(1), edges).key(edges)
    composition, key = shares(np.ones(counts.age_only.shape)), shares(counts.raised().sum(0) + KEY_WEIGHT * smooth)
    limit, years = ONE_KEY_CEILING, fish > 0
    for _ in range(ROUNDS):
        scaled = replace(counts, measured=observed * (fish / (1 + fish / max(limit, LEAST_LIMIT)))[:, None])
        mode = KeyProblem(scaled, 0.5, KEY_WEIGHT * smooth).maximise(composition, key, 1e-4, most_steps=300)
        composition, key = mode.composition, mode.key
        expected = composition[years] @ key
        pearson = ((observed[years] - expected) ** 2 / np.maximum(expected, RARE_BIN) * (expected > RARE_BIN)).sum(1)
        freedom = np.maximum((expected > RARE_BIN).sum(1) - (composition[years] > RARE_AGE).sum(1), 1)
        excess = (pearson - freedom / fish[years]).sum() / freedom.sum()
        limit = 1 / excess if excess > 1 / MOST_MEASURED else np.inf
    return limit if freedom.mean() >= 2 else None


def equivalent_sizes(mean: Floats, variance: Floats) -> Floats:
    """From the moments of the proportions by (year, cell): sum p(1 - p) / sum var(p), or NaN."""
    known = np.isfinite(variance)
    sizes = ratio(np.sum(mean * (1 - mean), 1, where=known), np.sum(variance, 1, where=known))
    # Standard errors for a small part of the catch say little of the whole.
    usable = (np.sum(mean, 1, where=known) > 0.5) & (sizes > 0)
    return np.where(usable, sizes, np.nan)
