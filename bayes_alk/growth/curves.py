"""Growth curves, and normal length-at-age integrated over bins."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from bayes_alk.arrays import Floats, Integers
from bayes_alk.data.rows.side_table import SideTable
from bayes_alk.data.tables.source import Data
from bayes_alk.data.vocabulary.names import plain
from bayes_alk.errors import InputError
from bayes_alk.text import named


def curve_progress(ages: Any, first_age: Any, last_age: Any, rate: Any, exp: Any = np.exp) -> Any:
    """The share of the growth between two ages that is complete at `ages`. `exp` lets PyTensor use it too."""
    return (1 - exp(-rate * (ages - first_age))) / (1 - exp(-rate * (last_age - first_age)))


def binned_normal(mean: Floats, sd: Floats, edges: Floats) -> Floats:
    """P(j|i) for normal lengths, with the tails in the end bins. Adds a last axis for length."""
    inner = (edges[1:-1] - mean[..., None]) / sd[..., None]
    bounds = np.pad(inner, [(0, 0)] * (inner.ndim - 1) + [(1, 1)], constant_values=(-np.inf, np.inf))
    # Differences of tail areas keep their precision far from the mean, where 1 - 1 would be zero.
    above = bounds > 0
    tail = ndtr(-np.abs(bounds))
    return np.diff(np.where(above, -tail, tail)) + np.diff(above.astype(float))


@dataclass(frozen=True)
class GrowthCurve:
    """L(a) = Linf (1 - exp(-K (a - t0)))^(1/p), with + for - when the `shape` p is below 0. At 1 it is von
    Bertalanffy's curve, and otherwise Richards's.

    >>> round(float(GrowthCurve(238.6, 0.185, -1.404).length(3)), 1)
    133.0
    """

    asymptotic_length: float
    rate: float
    age_at_zero: float = 0.0
    shape: float = 1.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not (isinstance(value, Real) and np.isfinite(float(value))):
                raise InputError(f"The {name} of a growth curve is a number, not {value!r}.")
            object.__setattr__(self, name, float(value))
        if self.shape == 0:
            raise InputError("The shape of a Richards curve cannot be 0. Use a small value such as 0.001.")
        if min(self.rate, self.asymptotic_length) <= 0:
            raise InputError("A growth curve's asymptotic length and rate must be above 0.")

    @classmethod
    def schnute(
        cls, *, ages: Sequence[float], lengths: Sequence[float], rate: float, shape: float = 1.0
    ) -> "GrowthCurve":
        """The curve that has the two `lengths` at the two `ages`."""
        if not (len(ages) == len(lengths) == 2 and ages[0] < ages[1] and 0 < lengths[0] < lengths[1] and rate > 0):
            raise InputError("Schnute's curve takes two rising ages, two rising lengths and a rate above 0.")
        first, last = np.array(lengths, dtype=float) ** shape
        gain = (last - first) / -np.expm1(-rate * (ages[1] - ages[0]))
        if shape == 0 or first + gain <= 0:
            raise InputError("With that shape, Schnute's curve has no asymptotic length.")
        return cls((first + gain) ** (1 / shape), rate, ages[0] + np.log(abs(gain) / (first + gain)) / rate, shape)

    @classmethod
    def of(cls, given: Any) -> "GrowthCurve":
        """From a curve, its parameters in order or by name, or those of `schnute` by name."""
        if isinstance(given, cls):
            return given
        try:
            if isinstance(given, Mapping):
                return cls.schnute(**given) if "lengths" in given else cls(**given)
            return cls(*map(float, given.split(",") if isinstance(given, str) else given))
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError(f"Cannot read the curve {given!r}. Give Linf, K, t0 and optionally the shape.") from None

    def length(self, ages: ArrayLike) -> Floats:
        base = 1 - np.sign(self.shape) * np.exp(-self.rate * (np.asarray(ages) - self.age_at_zero))
        return np.asarray(self.asymptotic_length * np.maximum(base, 0) ** (1 / self.shape))


@dataclass(frozen=True)
class Growth:
    """Known mean and standard deviation of length at each age.

    >>> Growth.von_bertalanffy(range(1, 4), asymptotic_length=50, rate=0.3, age_at_zero=-0.5, cv=0.1).ages
    (1, 2, 3)
    """

    ages: Sequence[int]
    mean_length: Sequence[float]
    sd_length: Sequence[float]

    def __post_init__(self) -> None:
        try:
            ages, mean, sd = np.array(np.broadcast_arrays(self.ages, self.mean_length, self.sd_length), dtype=float)
        except (TypeError, ValueError):
            raise InputError("Growth needs one mean length and one standard deviation for each age.") from None
        if ages.ndim != 1 or len(set(ages)) != len(ages) or (ages != np.round(ages)).any():
            raise InputError("The ages of known growth must be whole numbers, each given once.")
        bad = ~(np.isfinite(mean) & np.isfinite(sd) & (mean > 0) & (sd > 0))
        if bad.any():
            raise InputError(f"Known growth needs a mean length and an SD above 0; see {named('age', ages[bad])}.")
        for name, values in (("ages", ages.astype(int)), ("mean_length", mean), ("sd_length", sd)):
            object.__setattr__(self, name, tuple(values.tolist()))

    @classmethod
    def von_bertalanffy(
        cls, ages: ArrayLike, *, asymptotic_length: float, rate: float, age_at_zero: float = 0.0, cv: float
    ) -> "Growth":
        """L(a) = Linf (1 - exp(-K (a - t0))), with SD = `cv` times the mean."""
        return cls.richards(
            ages, asymptotic_length=asymptotic_length, rate=rate, age_at_zero=age_at_zero, shape=1, cv=cv
        )

    @classmethod
    def richards(
        cls,
        ages: ArrayLike,
        *,
        asymptotic_length: float,
        rate: float,
        age_at_zero: float = 0.0,
        shape: float,
        cv: float,
    ) -> "Growth":
        """Means on a `GrowthCurve`, with SD = `cv` times the mean."""
        mean = GrowthCurve(asymptotic_length, rate, age_at_zero, shape).length(ages)
        return cls(np.asarray(ages).tolist(), mean.tolist(), (cv * mean).tolist())

    @classmethod
    def read(cls, source: Data) -> "Growth":
        """From a file or DataFrame with the columns ``age``, ``mean_length`` and ``sd_length``."""
        roles = {"age": "age", "mean_length": "length", "sd_length": "length"}
        table = SideTable.open(source, "the growth table", {name: plain(name) for name in roles})
        table.require(*roles)
        return cls(*(table.numbers(name, role).tolist() for name, role in roles.items()))

    def at(self, ages: Integers) -> tuple[Floats, Floats]:
        """The means and standard deviations at `ages`."""
        absent = set(ages.tolist()) - set(self.ages)
        if absent:
            raise InputError(f"The known growth has no length for {named('age', absent)}.")
        rows = [self.ages.index(age) for age in ages]
        return np.array(self.mean_length)[rows], np.array(self.sd_length)[rows]
