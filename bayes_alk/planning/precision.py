"""The precision of a planned sample, from the information matrices of Morton and Bravington (2003, Appendix 6.2)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
from scipy.optimize import brentq

from bayes_alk.arrays import Floats, ratio, shares
from bayes_alk.classical.information import delta_method
from bayes_alk.errors import InputError
from bayes_alk.text import require_choice

ALLOCATIONS = ("proportional", "fixed")
Allocation = str | Mapping[float, float]
# Lengths are summed over points this far apart, in SDs, and this far from the means.
STEP, REACH = 0.1, 6.0
MOST_POINTS = 20_000


@dataclass(frozen=True)
class Mixture:
    """Ages in the given `proportion`, each with normal lengths. The key counts them in bins of `bin_width`."""

    proportion: Floats
    mean: Floats
    sd: Floats
    bin_width: float

    @cached_property
    def lengths(self) -> Floats:
        """Evenly spaced points by (bin, point)."""
        first = np.floor((self.mean - REACH * self.sd).min() / self.bin_width)
        last = np.ceil((self.mean + REACH * self.sd).max() / self.bin_width)
        points = np.ceil(self.bin_width / (STEP * self.sd.min()))
        if (last - first) * points > MOST_POINTS:
            raise InputError("An SD of length, or the bin width, is tiny beside the range of lengths. Check the units.")
        return (np.arange(first, last)[:, None] + (np.arange(points) + 0.5) / points) * self.bin_width

    @cached_property
    def _z(self) -> Floats:
        return (self.lengths[..., None] - self.mean) / self.sd

    @cached_property
    def joint(self) -> Floats:
        """The chance of each (bin, point, age)."""
        density = np.exp(-(self._z**2) / 2)
        return self.proportion * density / density.sum((0, 1))

    def most_aged(self, allocation: Allocation) -> float:
        """The largest share of the measured fish that can be aged."""
        return min(float(self.joint.sum(2)[self._wish(allocation) > 0].sum()), 1.0)

    def _wish(self, allocation: Allocation) -> Floats:
        chance = self.joint.sum(2)
        if isinstance(allocation, Mapping):
            return chance * _weights_at(self.lengths, allocation)
        require_choice("allocation", allocation, [*ALLOCATIONS, "weights by length"])
        return shares(chance) if allocation == "fixed" else chance

    def allocate(self, aged: float, measured: float, allocation: Allocation) -> Floats:
        """The fish aged at each (bin, point). No length can give more than were measured there."""
        wish = self._wish(allocation)
        most = measured * self.joint.sum(2) * (wish > 0)
        if aged > most.sum() * (1 + 1e-9):
            raise InputError(f"Only {most.sum():,.0f} of the measured fish have lengths with a weight above 0.")
        if aged == 0 or aged >= most.sum() * (1 - 1e-9):
            return most * (aged > 0)
        log_scale = brentq(lambda x: np.minimum(np.exp(x) * wish, most).sum() - aged, -50, 700, xtol=1e-12)
        return np.minimum(np.exp(log_scale) * wish, most)

    def likelihood_variances(self, aged: Floats, measured: float) -> tuple[Floats, Floats]:
        """Of the proportions, with growth known, and with each age's mean and SD estimated too. NaN if unidentified."""
        p, z, count = self.proportion, self._z.reshape(-1, len(self.mean)), len(self.mean)
        joint = self.joint.reshape(z.shape)
        key, aged = shares(joint), aged.ravel()
        # A fish of age a scores only in that age's own three parameters: log abundance, mean and SD.
        own = np.stack([np.ones(z.shape), z / self.sd, (z**2 - 1) / self.sd], axis=1)
        expected = (own * key[:, None]).reshape(len(z), -1)
        information = expected.T @ ((measured * joint.sum(1) - aged)[:, None] * expected)
        within = np.einsum("s,sa,sua,sva->uva", aged, key, own, own)
        information += np.einsum("uva,ab->uavb", within, np.eye(count)).reshape(information.shape)
        # The abundances enter only as proportions, so one is held.
        information[:count, :count] -= measured * np.outer(p, p)
        slopes, free = np.pad(np.diag(p) - np.outer(p, p), [(0, 0), (0, 2 * count)]), np.arange(3 * count) != p.argmax()
        known, unknown = (
            delta_method(information[np.ix_(used, used)], slopes[:, used], flat=1e-13) ** 2
            for used in (free & (np.arange(3 * count) < count), free)
        )
        return known, unknown

    def key_variance(self, aged: Floats, measured: float) -> Floats:
        """Their eq. A25, for the forward key. NaN if some lengths get no ages."""
        joint, by_bin = self.joint.sum(1), aged.sum(1)
        chance, key = joint.sum(1), shares(joint)
        if chance[by_bin == 0].sum() > 1e-4:
            return np.full(len(self.mean), np.nan)
        within = ratio(chance / measured + chance**2, by_bin) @ (key * (1 - key))
        return within + (chance @ key**2 - self.proportion**2) / measured


def _weights_at(lengths: Floats, weights: Mapping[float, float]) -> Floats:
    """Each weight holds from its length up to the next. Below the first, the weight is 1."""
    if not (weights and all(isinstance(x, Real) and 0 <= float(x) < np.inf for x in (*weights, *weights.values()))):
        raise InputError("A weighted allocation maps lengths to weights of 0 or more, such as {120: 5, 130: 10}.")
    starts = sorted(weights)
    in_force = [weights.get(0, 1.0), *(weights[start] for start in starts)]
    return np.array(in_force)[np.searchsorted(starts, lengths, side="right")]
