"""How real keys and length frequencies depart from a normal mixture, in ways that say nothing of growth or cohorts."""

from dataclasses import dataclass

import numpy as np

from bayes_alk.arrays import Floats, Integers, shares
from bayes_alk.effects.network import Sources
from bayes_alk.growth.smooth import SmoothGrowth
from bayes_alk.models.cohort.variation import PERSISTENCE, age_patterns

# Each source of misfit, with the mean and the shape of the gamma prior on its SD. All act on logarithms.
SOURCES = {
    "shape": (0.4, 2),
    "key_year": (0.16, 2),
    "key_drift": (0.8, 4),
    "length_year": (0.24, 2),
    "length_drift": (0.18, 2),
    "length_fine": (0.12, 2),
    "length_bin": (0.08, 2),
}
# Likewise for the drift of `unseen_drift.py`, of which the data can say nothing.
UNSEEN = (0.19, 4)
# The SD of the hauls' error is known, and comes after those of the `SOURCES`.
HAULS = "hauls"
SHAPES, KEY_PATTERNS, BROAD_WAVES, FINE_WAVES = 5, 3, 4, 9
KEY_PERSISTENCE = 0.95
# For a unit of drift, the key's boundaries between ages move by this share of their length.
KEY_SHIFT = 0.055


@dataclass(frozen=True)
class Misfit:
    """A network from standard normal noise to the `shape` of length at age (age, length), the departures of the `key`
    (year, age), and those of the lengths: as multiples (year, wave) of the `waves` (wave, length), by `bin`, and from
    the `hauls` (year, length)."""

    network: Sources
    shape: Integers
    key: Integers
    lengths: Integers
    bin: Integers
    hauls: Integers
    waves: Floats


def misfit(years: Integers, year_weights: Floats, smooth: SmoothGrowth, edges: Floats, haul_patterns: Floats) -> Misfit:
    """The `haul_patterns` are those of `HaulError`."""
    net, bins = Sources([*SOURCES, HAULS]), len(edges) - 1
    shapes = shape_patterns(smooth, edges)
    shape = net.dot(net.noise("shape", len(shapes), 1, shapes.shape[2]), shapes)

    patterns = key_patterns(smooth)
    size = len(years), patterns.shape[1]
    passing_key = net.noise("key_year", *size)
    drift = net.autoregression(net.noise("key_drift", *size), years, KEY_PERSISTENCE)
    key = net.centred(net.sum((passing_key, 1), (drift, 1)), year_weights)

    waves = length_waves(bins)
    lasting = net.autoregression(net.noise("length_drift", len(years), BROAD_WAVES), years, PERSISTENCE)

    def passing(rows: int) -> Integers:
        fine = net.noise("length_fine", rows, len(waves) - BROAD_WAVES)
        return np.hstack([net.noise("length_year", rows, BROAD_WAVES), fine])

    is_broad = np.arange(len(waves)) < BROAD_WAVES
    by_year = net.sum((passing(len(years)), 1), (lasting[:, np.arange(len(waves)) * is_broad], is_broad))
    # The mean over the years has noise of its own, as NUTS moves poorly when it is shared among them all.
    lengths = net.sum((net.centred(by_year, year_weights), 1), (passing(1), len(years) ** -0.5))
    hauls = net.dot(net.noise(HAULS, len(years), 1, haul_patterns.shape[2]), haul_patterns)
    return Misfit(net, shape, net.dot(key[:, None], patterns), lengths, net.noise("length_bin", bins), hauls, waves)


def shape_patterns(smooth: SmoothGrowth, edges: Floats) -> Floats:
    """By (age, length, pattern): skew, heavy tails and fainter bends, none of which moves an age's mean or SD."""
    patterns = []
    for mean, sd, key in zip(smooth.mean, smooth.sd, smooth.key(edges), strict=True):
        z = ((edges[:-1] + edges[1:])[:, None] / 2 - mean) / sd
        powers = np.hstack([np.clip(z, -4, 4) ** np.arange(3), np.tanh(z / 2.5) ** np.arange(3, 3 + SHAPES)])
        weight = np.sqrt(key + 1e-4)[:, None]
        basis, triangle = np.linalg.qr(powers * weight)
        bends = (basis * np.sign(np.diag(triangle)) / weight)[:, 3:]
        patterns.append(np.clip(bends, -5, 5) / (1 + np.arange(bends.shape[1])))
    # The plus group is a mixture of ages, and the least normal.
    return np.array(patterns) * np.append(np.ones(len(patterns) - 1), 2)[:, None, None]


def key_patterns(smooth: SmoothGrowth) -> Floats:
    """By (age, pattern): smooth shapes, and what reading every fish as a little longer would do to the log odds."""
    mean, variance = smooth.mean, smooth.sd**2
    shift = np.append(0, np.cumsum(np.diff(mean**2) / (variance[1:] + variance[:-1])))
    return np.column_stack([age_patterns(len(mean), KEY_PATTERNS), KEY_SHIFT * (shift - shift.mean())])


def length_waves(bins: int) -> Floats:
    """By (wave, length): broad cosines that fade, then fine ones that do not. Each set has a mean square of one."""
    number = np.arange(1, BROAD_WAVES + np.clip(bins // 2 - BROAD_WAVES, 1, FINE_WAVES) + 1)
    broad, fine = 1 / (1 + number[:BROAD_WAVES] ** 2.0), np.ones(len(number) - BROAD_WAVES)
    height = np.sqrt(2 * np.append(shares(broad), shares(fine)))
    return height[:, None] * np.cos(np.pi * np.outer(number, (np.arange(bins) + 0.5) / bins))
