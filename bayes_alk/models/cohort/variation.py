"""How abundance, mean length and the SD of length depart from their usual values, by year, age and cohort."""

from dataclasses import dataclass

import numpy as np

from bayes_alk.arrays import Floats, Integers, shares
from bayes_alk.effects.network import Sources

# Each source of variation, and the mean of the gamma prior on its SD. All act on logarithms.
SOURCES = {
    "strength": 0.5,
    "strength_run": 0.5,
    "strength_when_young": 0.4,
    "selection_year": 0.25,
    "selection_drift": 0.35,
    "selection_youngest": 0.55,
    "growth_year": 0.025,
    "growth_trend": 0.035,
    "growth_year_by_age": 0.015,
    "growth_youngest": 0.03,
    "growth_cohort": 0.02,
    "growth_when_young": 0.035,
    "spread_year": 0.08,
    "spread_trend": 0.08,
}
PRIOR_SHAPE = 1.5
# Between neighbouring years, or cohorts. Most sources also have an uncorrelated twin, and estimating the two SDs stands
# in for estimating this.
PERSISTENCE = 0.8
# The part of a cohort's early departure that is left a year later.
FADING = 0.6
SELECTION_PATTERNS = 8
PLUS_COHORTS = 10


@dataclass(frozen=True)
class Variation:
    """A network from standard normal noise to `departures` (abundance, mean, SD) by (year, age), each of mean zero over
    the years, and to the `strength` of each of the `cohorts`."""

    network: Sources
    departures: Integers
    cohorts: Integers
    strength: Integers
    # The plus group's abundance leaves out its cohorts' strengths, which add up before the logarithm is taken. These
    # are their nodes by (year, cohort), the share of each in a steady stock, and the weights of the mean over years.
    plus_strength: Integers
    plus_shares: Floats
    year_weights: Floats


def variation(years: Integers, ages: Integers, plus_survival: float, year_weights: Floats) -> Variation:
    """`years` are calendar years, so a missing one shifts no cohort. The last of `ages` is a plus group."""
    net = Sources(SOURCES)
    born = years[:, None] - np.arange(ages[0], ages[-1] + PLUS_COHORTS)
    cohorts = np.unique(born)
    cohort_of, steps = np.searchsorted(cohorts, born), np.arange(len(ages))

    plus_shares = shares(plus_survival ** np.arange(float(PLUS_COHORTS)))

    def lasting(source: str, times: Integers, *shape: int) -> Integers:
        return net.autoregression(net.noise(source, len(times), *shape), times, PERSISTENCE)

    def along_cohorts(effect: Integers) -> Integers:
        plus = net.dot(effect[cohort_of[:, -PLUS_COHORTS:]], plus_shares)
        return np.column_stack([effect[cohort_of[:, :-PLUS_COHORTS]], plus])

    def when_young(source: str) -> tuple[Integers, Floats]:
        seen, position = np.unique(born[:, np.minimum(steps, 4)], return_inverse=True)
        return net.noise(source, len(seen))[position.reshape(len(years), -1)], np.where(steps <= 4, FADING**steps, 0)

    def youngest(source: str) -> tuple[Integers, Floats]:
        return net.noise(source, len(years), 2)[:, np.minimum(steps, 1)], np.maximum(1 - steps / 2, 0)

    def passing_and_lasting(passing: str, persistent: str, times: Integers, *shape: int) -> Integers:
        return net.sum((net.noise(passing, len(times), *shape), 1), (lasting(persistent, times, *shape), 1))

    strength = passing_and_lasting("strength", "strength_run", cohorts)
    patterns = age_patterns(len(ages), SELECTION_PATTERNS)
    selection = passing_and_lasting("selection_year", "selection_drift", years, patterns.shape[1])
    abundance = net.sum(
        (strength[cohort_of[:, : len(ages)]], steps < steps[-1]),
        when_young("strength_when_young"),
        (net.dot(selection[:, None], patterns), 1),
        youngest("selection_youngest"),
    )

    by_age = net.autoregression(
        net.noise("growth_year_by_age", len(ages), len(years)), steps, _age_correlation(len(ages))
    )
    growth = net.sum(
        (passing_and_lasting("growth_year", "growth_trend", years)[:, None], 1),
        (by_age.T, 1),
        youngest("growth_youngest"),
        (along_cohorts(lasting("growth_cohort", cohorts)), 1),
        when_young("growth_when_young"),
    )
    spread = passing_and_lasting("spread_year", "spread_trend", years)[:, None]

    abundance, growth, spread = (net.centred(nodes, year_weights) for nodes in (abundance, growth, spread))
    departures = np.stack([abundance, growth, net.sum((growth, 1), (spread, 1))])
    plus = strength[cohort_of[:, -PLUS_COHORTS:]], plus_shares, shares(year_weights)
    return Variation(net, departures, cohorts, strength, *plus)


def age_patterns(ages: int, most: int) -> Floats:
    """Smooth shapes over age, a tilt first and fainter waves after it, with a mean square of one in all."""
    waves = np.arange(1, min(ages, most + 1))
    patterns = np.cos(np.pi * np.outer((np.arange(ages) + 0.5) / ages, waves)) / np.sqrt(1 + waves**2)
    return patterns / np.sqrt((patterns**2).sum() / ages)


def _age_correlation(ages: int) -> float:
    """0.7 between neighbouring ages, and more in long-lived fish, whose ages are closer in length."""
    return float(0.7 ** (10 / max(ages, 10)))
