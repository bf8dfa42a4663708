"""The three kinds of sample as plain arrays, and the likelihood that every model shares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from bayes_alk.arrays import Flags, Floats, Integers, ratio, shares


@dataclass(frozen=True)
class Counts:
    """n_ijk as `aged` (year, age, length), N_jk as `measured` (year, length) and x_ik as `age_only` (year, age)."""

    aged: Floats
    measured: Floats
    age_only: Floats

    @cached_property
    def unaged(self) -> Floats:
        """The papers' y_jk. It is negative where the length sample was scaled to less than the aged fish."""
        return self.measured - self.aged.sum(1)

    @cached_property
    def by_age(self) -> Floats:
        """Fish of known age (year, age)."""
        return self.aged.sum(2) + self.age_only

    @cached_property
    def pooled(self) -> Floats:
        """Aged fish of all years (age, length)."""
        return self.aged.sum(0)

    def select(self, years: Flags | Integers | slice) -> "Counts":
        return Counts(self.aged[years], self.measured[years], self.age_only[years])

    def raised(self) -> Floats:
        """Aged fish reweighted to each year's length frequency, which undoes stratification. Totals are kept."""
        weighted = self.aged * ratio(self.measured, self.aged.sum(1))[:, None]
        return weighted * ratio(self.aged.sum((1, 2)), weighted.sum((1, 2)))[:, None, None]

    def log_likelihood(self, joint: Floats) -> float:
        """sum n log P(i|j) + sum N log P(j) + sum x log P(i), from the `joint` P(i,j) by (year, age, length)."""
        terms = (self.aged, shares(joint, 1)), (self.measured, joint.sum(1)), (self.age_only, joint.sum(2))
        return float(np.sum([xlogy(counts, chance).sum() for counts, chance in terms]))
