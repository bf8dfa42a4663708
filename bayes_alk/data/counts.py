"""The three kinds of sample as plain arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_alk.arrays import Flags, Floats, Integers, ratio


class Mixed(NamedTuple):
    """Rows of `fish` by length and of unknown true age. A row's chances are (P(i) of its `year` x `weight`) @ key."""

    year: Integers
    weight: Floats
    fish: Floats


@dataclass(frozen=True)
class Counts:
    """n_ijk as `aged` (year, age, length), N_jk as `measured` (year, length) and x_ik as `age_only` (year, age).

    With an `error`, P(read | true) by (true age, read age), the ages are those that were read.
    """

    aged: Floats
    measured: Floats
    age_only: Floats
    error: Floats | None = None

    @cached_property
    def unaged(self) -> Floats:
        """The papers' y_jk. It is negative where the length sample was scaled to less than the aged fish."""
        return self.measured - self.aged.sum(1)

    @cached_property
    def by_age(self) -> Floats:
        """Fish with an age (year, age)."""
        return self.aged.sum(2) + self.age_only

    @cached_property
    def pooled(self) -> Floats:
        """Aged fish of all years (age, length)."""
        return self.aged.sum(0)

    @cached_property
    def certain(self) -> "Counts":
        """The counts whose true ages are known: all of them, or with ageing error none."""
        return self if self.error is None else Counts(0 * self.aged, self.measured, 0 * self.age_only)

    @cached_property
    def readings(self) -> Mixed:
        """With ageing error, a row for each year and age that was read."""
        year, age = np.nonzero(self.aged.any(2) & (self.error is not None))
        weight = np.zeros((0, self.aged.shape[1])) if self.error is None else self.error.T[age]
        return Mixed(year, weight, self.aged[year, age])

    @cached_property
    def uncertain(self) -> Mixed:
        """The unaged fish, a row a year, and then the `readings`."""
        unaged = np.arange(len(self.aged)), np.ones(self.age_only.shape), self.unaged
        return Mixed(*(np.concatenate(parts) for parts in zip(unaged, self.readings, strict=True)))

    def as_read(self, joint: Floats) -> Floats:
        """Chances by (..., true age, length) as chances by the age read."""
        return joint if self.error is None else self.error.T @ joint

    def select(self, years: Flags | Integers | slice) -> "Counts":
        return Counts(self.aged[years], self.measured[years], self.age_only[years], self.error)

    def raised(self) -> Floats:
        """Aged fish reweighted to each year's length frequency, which undoes stratification. Totals are kept."""
        weighted = self.aged * ratio(self.measured, self.aged.sum(1))[:, None]
        return weighted * ratio(self.aged.sum((1, 2)), weighted.sum((1, 2)))[:, None, None]
