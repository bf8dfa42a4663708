"""An estimate for a year without ages, set against the pooled key and against what the aged years show."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats, ratio, shares
from bayes_alk.data.samples import Samples
from bayes_alk.stats.keys import filled_key, forward_key, misassigned

# Years with fewer aged fish are no evidence, unless no year has more.
FEWEST_FISH = 50
# A smaller departure needs no support.
SLIGHT = 0.02
# Evidence supports a departure if the cosine between the two, as vectors over the ages, is at least this.
AGREEMENT = 0.5
# Added to shares before their ratio is taken.
LEAST_SHARE = 0.005


@dataclass(frozen=True)
class PooledKey:
    """The forward key of all years' aged fish together, which is the usual practice for a year that has none."""

    samples: Samples
    fewest_fish: float = FEWEST_FISH

    @cached_property
    def key(self) -> Floats:
        return filled_key(self.samples.aged.sum(0)[None])[0]

    @cached_property
    def lengths(self) -> Floats:
        return shares(self.samples.length_sample)

    @cached_property
    def composition(self) -> Floats:
        return self.lengths @ self.key

    @cached_property
    def aged_years(self) -> Flags:
        fish = self.samples.aged.sum((1, 2))
        return (fish > 0) & (fish >= min(self.fewest_fish, fish.max()))

    @cached_property
    def distance(self) -> Floats:
        """From each year to each aged year, and infinite to the others."""
        years = self.samples.years
        return np.where(self.aged_years, np.abs(years[:, None] - years), np.inf)

    @property
    def nearest_aged(self) -> Floats:
        """For each year, the fish of the nearest aged year: of both, if two are as near."""
        return np.tensordot(self.distance == self.distance.min(1, keepdims=True), self.samples.aged, 1)

    def _by_keys_of(self, aged: Floats) -> Floats:
        """Each year's lengths through the key of its row of `aged`, with empty bins from the pooled key."""
        return (self.lengths[..., None] * forward_key(aged, self.key)).sum(1)

    def misses(self) -> Floats:
        """In each aged year, the share of the catch on which its own key and that of the other years differ."""
        aged = self.samples.aged
        others = (self.lengths[..., None] * filled_key(aged.sum(0) - aged)).sum(1)
        return misassigned(self._by_keys_of(aged), others)[self.aged_years & (self.aged_years.sum() > 1)]

    def _by_cohorts(self) -> Floats:
        """The pooled composition, with each cohort as much stronger or weaker as it was in the aged years."""
        samples, own = self.samples, self._by_keys_of(self.samples.aged)
        born = samples.years[:, None] - samples.ages
        cohort = np.unique(born, return_inverse=True)[1].reshape(born.shape)
        is_cohort = samples.ages < samples.ages[-1]
        weight = (own + self.composition) * self.aged_years[:, None] * is_cohort
        excess = np.log((own + LEAST_SHARE) / (self.composition + LEAST_SHARE))
        strength = ratio(*(np.bincount(cohort.ravel(), values.ravel()) for values in (weight * excess, weight)))
        return shares(self.composition * np.exp(strength[cohort] * is_cohort))

    def compare(self, estimate: Floats) -> pd.DataFrame:
        """By year, for those without ages: ``years_from_ages``, ``off_pooled_key`` and its ``support``."""
        samples = self.samples
        departure, off = estimate - self.composition, misassigned(estimate, self.composition)
        cohorts, nearby = (
            _cosine(departure, evidence - self.composition) >= AGREEMENT
            for evidence in (self._by_cohorts(), self._by_keys_of(self.nearest_aged))
        )
        support = np.select(
            [off < SLIGHT, cohorts & nearby, cohorts, nearby],
            ["not needed", "cohorts and nearest ages", "cohorts", "nearest ages"],
            "lengths alone",
        )
        table = pd.DataFrame(
            {"years_from_ages": self.distance.min(1), "off_pooled_key": off, "support": support}, samples.years
        )
        return table[np.isin(samples.years, samples.gap_years) & self.lengths.any(1) & np.isfinite(off)]

    def beyond_aged_years(self, estimate: Floats) -> str:
        """A warning of any years without ages whose `estimate` departs by more than any aged year did."""
        misses, off = self.misses(), self.compare(estimate)["off_pooled_key"]
        if not len(misses) or (far := off[off > max(misses.max(), SLIGHT)]).empty:
            return ""
        return (
            f"In {self.samples.name_years(far.index)}, where no fish was aged, the estimate gives up to "
            f"{far.max():.0%} of the catch a different age than a key pooled over all years would. None of the "
            f"{len(misses)} aged years differs from that key by more than {misses.max():.0%}, so treat this estimate "
            "with care. Look for a change of gear, season or growth."
        )

    def describe(self) -> str:
        """How large a departure is usual on this stock."""
        if not len(misses := self.misses()):
            return "Too few years have ages to show how far a pooled key is usually off for this stock."
        return (
            f"For comparison, in this stock's {len(misses)} aged years a key pooled over the other years gives a "
            f"different age to {misses.mean():.0%} of the catch on average, and to {misses.max():.0%} at most. That "
            "includes sampling error."
        )


def _cosine(first: Floats, second: Floats) -> Floats:
    return ratio((first * second).sum(1), np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1))
