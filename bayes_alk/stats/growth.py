"""Growth curves, normal length at age over bins, and the smooth shape on which priors are centred."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression
from scipy.special import ndtr

from bayes_alk.arrays import Floats, Integers, ratio, shares
from bayes_alk.data.io.side_table import SideTable
from bayes_alk.data.io.source import Data
from bayes_alk.data.io.vocabulary import plain
from bayes_alk.errors import InputError
from bayes_alk.messages import named

# The curve counts as this many fish of each age, so that ages with few fish lean on it.
CURVE_WEIGHT = 5.0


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
    """The growth curve L(a) = Linf (1 - exp(-K (a - t0)))^(1/p).

    Parameters
    ----------
    asymptotic_length, rate, age_at_zero
        Linf, K and t0.
    shape
        p. At 1 the curve is von Bertalanffy's, and otherwise Richards's. Below 0, the first minus becomes a plus.

    Examples
    --------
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
        """Make the curve from Schnute's parameters.

        Parameters
        ----------
        ages, lengths
            Two ages, and the lengths at them.
        rate, shape
            K and p.

        Returns
        -------
        GrowthCurve
        """
        if not (len(ages) == len(lengths) == 2 and ages[0] < ages[1] and 0 < lengths[0] < lengths[1] and rate > 0):
            raise InputError("Schnute's curve takes two rising ages, two rising lengths and a rate above 0.")
        first, last = np.array(lengths, dtype=float) ** shape
        gain = (last - first) / -np.expm1(-rate * (ages[1] - ages[0]))
        if shape == 0 or first + gain <= 0:
            raise InputError("With that shape, Schnute's curve has no asymptotic length.")
        return cls((first + gain) ** (1 / shape), rate, ages[0] + np.log(abs(gain) / (first + gain)) / rate, shape)

    @classmethod
    def of(cls, given: Any) -> "GrowthCurve":
        """Make the curve from any usual form of it.

        Parameters
        ----------
        given
            A curve, its parameters in order or by name, or those of `schnute` by name.

        Returns
        -------
        GrowthCurve
        """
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
        """Evaluate the curve.

        Parameters
        ----------
        ages
            In years since hatching.

        Returns
        -------
        numpy.ndarray
            The mean lengths.
        """
        base = 1 - np.sign(self.shape) * np.exp(-self.rate * (np.asarray(ages) - self.age_at_zero))
        return np.asarray(self.asymptotic_length * np.maximum(base, 0) ** (1 / self.shape))


@dataclass(frozen=True)
class Growth:
    """Known length at age, for the keyword ``growth`` of `fit`.

    Parameters
    ----------
    ages
        Whole numbers.
    mean_length, sd_length
        The mean and standard deviation of length at each age.

    Examples
    --------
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
        """Put the mean lengths on the curve L(a) = Linf (1 - exp(-K (a - t0))).

        Parameters
        ----------
        ages
            Whole numbers.
        asymptotic_length, rate, age_at_zero
            Linf, K and t0.
        cv
            The SD of length, as a share of the mean.

        Returns
        -------
        Growth
        """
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
        """Put the mean lengths on Richards's curve.

        Parameters
        ----------
        ages
            Whole numbers.
        asymptotic_length, rate, age_at_zero, shape
            As in `GrowthCurve`.
        cv
            The SD of length, as a share of the mean.

        Returns
        -------
        Growth
        """
        mean = GrowthCurve(asymptotic_length, rate, age_at_zero, shape).length(ages)
        return cls(np.asarray(ages).tolist(), mean.tolist(), (cv * mean).tolist())

    @classmethod
    def read(cls, source: Data) -> "Growth":
        """Read it from a table.

        Parameters
        ----------
        source
            It has the columns ``age``, ``mean_length`` and ``sd_length``.

        Returns
        -------
        Growth
        """
        roles = {"age": "age", "mean_length": "length", "sd_length": "length"}
        table = SideTable.open(source, "the growth table", {name: plain(name) for name in roles})
        table.require(*roles)
        return cls(*(table.numbers(name, role).tolist() for name, role in roles.items()))

    def at(self, ages: Integers) -> tuple[Floats, Floats]:
        """Look up some ages.

        Parameters
        ----------
        ages
            An array of whole numbers.

        Returns
        -------
        tuple of numpy.ndarray
            The means and the standard deviations.
        """
        absent = set(ages.tolist()) - set(self.ages)
        if absent:
            raise InputError(f"The known growth has no length for {named('age', absent)}.")
        rows = [self.ages.index(age) for age in ages]
        return np.array(self.mean_length)[rows], np.array(self.sd_length)[rows]


@dataclass(frozen=True)
class SmoothGrowth:
    """Rising mean lengths, their standard deviations, and the von Bertalanffy rate that fits them best."""

    mean: Floats
    sd: Floats
    rate: float

    def key(self, edges: Floats) -> Floats:
        """P(j|i) with wide shoulders. No length is ruled out, and one far from every age goes to the nearest."""
        core, shoulders = (binned_normal(self.mean, self.sd * widening, edges) for widening in (1, 2))
        distance = (((edges[:-1] + edges[1:]) / 2 - self.mean[:, None]) / self.sd.mean()) ** 2
        nearness = np.exp((distance.min(0) - distance) / 2) + 1e-4
        return shares(0.9 * core + 0.1 * shoulders + 0.02 * nearness / (len(edges) - 1))


def smooth_growth(table: Floats, fish_by_age: Floats, edges: Floats, known: Floats | None = None) -> SmoothGrowth:
    """Shrink each age's mean and SD of length towards a growth curve, which is fitted unless its means are `known`.

    `table` holds fish by (age, length), raised to the length sample, and `fish_by_age` the numbers really aged.
    """
    midpoints, width = (edges[:-1] + edges[1:]) / 2, float(np.median(np.diff(edges)))
    fish = fish_by_age * (table.sum(1) > 0)
    mean = ratio(table @ midpoints, table.sum(1))
    variance = ratio((table * (midpoints - mean[:, None]) ** 2).sum(1), table.sum(1))
    curve, rate = _fit_curve(mean, fish, edges) if known is None else (known, _fit_curve(known, 1 + 0 * fish, edges)[1])

    own = fish / (fish + CURVE_WEIGHT)
    rising = isotonic_regression(own * mean + (1 - own) * curve, weights=fish + CURVE_WEIGHT).x
    rising = np.maximum(rising, 0.1 * midpoints[0]) + 1e-3 * (edges[-1] - edges[0]) * np.linspace(0, 1, len(mean))

    freedom = np.maximum(fish - 1, 0)
    # Between a constant SD and a constant CV; with almost no fish, a CV of 10%.
    typical = ((fish * variance / rising).sum() + 2 * 0.1**2 * rising.mean()) / (freedom.sum() + 2) * rising
    sd = np.sqrt((fish * variance + 2 * CURVE_WEIGHT * typical) / (freedom + 2 * CURVE_WEIGHT))
    return SmoothGrowth(rising, np.maximum(sd, 0.35 * width), rate)


def _fit_curve(mean: Floats, fish: Floats, edges: Floats) -> tuple[Floats, float]:
    """Weighted least squares for a von Bertalanffy curve, which is linear once its rate is given."""
    steps = np.arange(len(mean), dtype=float)
    span = steps[-1]
    rates = np.geomspace(0.2, 8, 40) / span if (fish > 0).sum() > 2 else np.array([2 / span])
    # Two faint points at the ends of the bins settle the curve when fewer than two ages were seen.
    target = np.concatenate([mean, edges[[0, -1]]])
    weight = np.sqrt(np.concatenate([np.minimum(fish, 50), [1e-4, 1e-4]]))
    fits = []
    for rate in rates:
        progress = np.concatenate([curve_progress(steps, 0, span, rate), [0, 1]])
        design = np.column_stack([np.ones_like(progress), progress])
        fitted = design @ np.linalg.lstsq(design * weight[:, None], target * weight)[0]
        fits.append((float((((fitted - target) * weight) ** 2).sum()), float(rate), fitted[:-2]))
    _, rate, curve = min(fits, key=lambda fit: fit[0])
    return curve, rate
