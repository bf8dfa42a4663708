"""How many independent fish each year's samples are worth. docs/sample-size.md gives the reasoning."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_alk.arrays import Flags, Floats, Integers, shares
from bayes_alk.classical.forward import filled_key
from bayes_alk.classical.survey import Survey
from bayes_alk.data.samples.counts import Counts
from bayes_alk.data.samples.samples import Samples
from bayes_alk.growth.mean_lengths import MeanLengths
from bayes_alk.weighting.clustering import FEWEST_HAULS, worth, worth_by_bins, worth_of_ages

FISH_PER_HAUL = 10.0
# Without hauls no year is worth more than this.
CEILING = 1000.0
LEAST_LIMIT = 50.0
# Totals above this are taken to be raised numbers.
MOST_MEASURED = 100_000


@dataclass(frozen=True)
class EffectiveSizes:
    """The size of each year's length sample, the aged and age-only fish as they count, and a sentence on the sizes."""

    sizes: Floats
    aged: Floats
    age_only: Floats
    method: str


def effective_sizes(
    samples: Samples,
    *,
    shared_growth: bool = True,
    weighting: float = 1.0,
    ceiling: float = CEILING,
    key_error: bool = False,
) -> EffectiveSizes:
    """Bootstrap the hauls in years that have enough of them, and cap the others at the `ceiling`.

    A model with `shared_growth` reads ages from lengths, and its sizes are limited by `scatter_limit` as well.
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
        scatter_limit(samples, np.where(number > 0, sizes, np.minimum(fish, MOST_MEASURED)))
        if shared_growth
        else np.inf
    )
    if np.isfinite(limit):
        sizes = sizes * limit / (sizes + limit)
        methods.append(f"then held below {limit:,.0f}, because mean length at age scatters between years")
    return EffectiveSizes(sizes, aged, _age_only(samples), "; ".join(methods))


def haul_numbers(samples: Samples) -> Integers:
    return np.array([len(samples.hauls_in(year)) for year in samples.years])


def _age_only(samples: Samples) -> Floats:
    """The fish with no length, each year's scaled to what their hauls are worth. Those of no known haul count fully."""
    counts, kept = samples.counts, np.ones(len(samples.years))
    for at in np.flatnonzero(samples.age_only.any(1) & ("age_only_by_haul" in counts)):
        mine = (counts["haul_year"].to_numpy() == samples.years[at]) & (counts["haul_name"].to_numpy() != "")
        hauls = counts["age_only_by_haul"].to_numpy()[mine]
        hauls = hauls[hauls.any(1)]
        found = worth_of_ages(hauls) if len(hauls) >= FEWEST_HAULS else np.minimum(hauls.sum(1), FISH_PER_HAUL).sum()
        kept[at] = 1 - (hauls.sum() - found) / samples.age_only[at].sum()
    return samples.age_only * kept[:, None]


def _by_hauls(samples: Samples, weighting: float, *, key_error: bool) -> tuple[Floats, Floats]:
    """What the hauls make each year's lengths worth, and its aged fish as weighted and as many as they are worth."""
    sizes, aged, kept = np.full(len(samples.years), np.inf), samples.aged.copy(), np.ones(len(samples.years))
    aged_hauls, pooled_key = np.zeros(len(sizes)), filled_key(samples.aged.sum(0)[None])[0]
    for at, year in enumerate(samples.years):
        if survey := Survey.of(samples, year):
            found = worth(replace(survey, weighting=weighting), pooled_key)
            sizes[at], aged[at], kept[at] = min(worth_by_bins(survey), found.measured), found.aged, found.kept
            aged_hauls[at] = (survey.has_ages & survey.named).sum()
    many, few = aged_hauls >= FEWEST_HAULS, (aged_hauls > 0) & (aged_hauls < FEWEST_HAULS)
    if many.any():
        kept[few] = np.minimum(kept[few], np.median(kept[many]))
    if key_error and (enough := many & (haul_numbers(samples) >= FEWEST_HAULS)).any():
        kept[enough] **= 1 - 1 / enough.sum()
    return sizes, aged * kept[:, None, None]


def fish_behind(samples: Samples) -> Floats:
    """The fish measured, or for proportions and raised numbers the most that there are likely to have been."""
    measured = samples.unraised
    total, rarest = measured.sum(1), np.where(measured > 0, measured, np.inf).min(1)
    # A sample that leaves bins empty has about one fish in the rarest of the others.
    fewest = np.maximum(samples.aged.sum((1, 2)), LEAST_LIMIT)
    implied = np.where((measured == 0).any(1), np.maximum(total / rarest, fewest), np.inf)
    are_shares = (total < 1.5) | np.isclose(total, 100, rtol=0.02)
    return np.where(_counted(measured), total, np.minimum(implied, np.where(are_shares, np.inf, total)))


def _counted(measured: Floats) -> Flags:
    return np.isclose(measured, np.round(measured), rtol=0, atol=1e-6).all(1) & (measured.sum(1) <= MOST_MEASURED)


def scatter_limit(samples: Samples, fish: Floats) -> float:
    """The size of a random sample whose mean lengths at age would scatter as much as these do, over and above their
    sampling error and the effects of age, year and cohort. Infinite where there is no sign of such scatter."""
    counts = Counts(samples.aged, shares(samples.measured) * fish[:, None], samples.age_only)
    means = MeanLengths.of(counts, samples.years, samples.ages, samples.edges)
    for groups in ([means.age, means.year, means.year - means.age], [means.age, means.year]):
        excess = means.excess(groups, means.per_fish, chance=0.01)
        if excess is not None:
            return max(1 / excess, LEAST_LIMIT) if excess else np.inf
    return np.inf
