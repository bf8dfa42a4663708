"""Where the fish of each age really lie: without strays, and within their length bins.

Weight goes with the cube of length, so a few large fish that are wrongly given a young age, or a young age spread
evenly over a wide bin, would make that age far too heavy.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_alk.arrays import Floats, ratio, shares

# With fewer bins no shape can be seen. Every fish is then kept, and spread evenly over its bin.
FEWEST_BINS = 5
NODES, ROUNDS = 8, 40
# Real lengths at age have longer tails than a normal: this share of the fish has this many times the SD.
SHOULDER, WIDENING = 0.03, 1.6
# The shares of fish that have any length, and that were given any age: to start from, and at most.
STRAYS, MOST_STRAYS = np.array([0.002, 0.002]), 0.05
USUAL_CV = 0.1


@dataclass(frozen=True)
class LengthAtAge:
    """`kept` (year, age, bin) is the chance that a fish is truly of its age, `lengths` (bin, node) are points in each
    bin, and `spread` (year, age, bin, node) shares an age's fish among them."""

    kept: Floats
    lengths: Floats
    spread: Floats

    @classmethod
    def of(cls, joint: Floats, edges: Floats, bin_lengths: Floats) -> "LengthAtAge":
        """Fit a bell for each year and age to the P(i,j) of an estimate, beside strays, by EM.

        An end bin that gathers fish from beyond is stretched to have its mean in `bin_lengths`.
        """
        joint, (nodes, weights) = np.nan_to_num(joint), np.polynomial.legendre.leggauss(NODES)
        moved = np.abs(bin_lengths - (edges[:-1] + edges[1:]) / 2)
        widths, gathers = np.diff(edges) + 2 * moved, moved > 0.25 * np.diff(edges)
        lengths = np.maximum(bin_lengths[:, None] + widths[:, None] * nodes / 2, 1e-9)
        kept, spread = np.ones(joint.shape), np.broadcast_to(weights / 2, (*joint.shape, NODES))
        if len(widths) < FEWEST_BINS:
            return cls(kept, lengths, spread)
        fish = joint.sum(-1, keepdims=True)
        strays = np.array(np.broadcast_arrays(fish / len(widths), joint.sum(1, keepdims=True) / joint.shape[1]))
        mean = bin_lengths[(joint.cumsum(-1) >= fish / 2).argmax(-1)]
        cv, stray = np.full(joint.shape[1], USUAL_CV), STRAYS
        for _ in range(ROUNDS):
            # A bell much narrower than its bin would fall between the points.
            sd = np.maximum(cv * mean, widths.min() / NODES)
            density = _bell((lengths - mean[..., None, None]) / sd[..., None, None]) * weights * widths[:, None]
            own, astray = fish * shares(density.sum(-1)), stray[:, None, None, None] * strays
            expected = own + astray.sum(0)
            kept, spread = ratio(own, expected), np.where(gathers[:, None], weights / 2, shares(density))
            # Nothing younger than the first age is a stray, and nothing older than the last.
            kept[:, 0][bin_lengths < mean[:, :1]] = kept[:, -1][bin_lengths > mean[:, -1:]] = 1
            blame = ratio(astray, astray.sum(0)) * joint * (1 - kept)
            stray = np.clip(blame.sum((1, 2, 3)) / joint.sum(), STRAYS / 10, MOST_STRAYS)
            mean, cv = _moments((joint * kept)[..., None] * spread, lengths, mean, float(np.median(widths)))
        return cls(kept, lengths, spread)

    def mean_of(self, size: Callable[[Floats], Floats]) -> Floats:
        """By (year, age, bin), the mean of a function of length, such as weight."""
        return np.asarray((self.spread * size(self.lengths)).sum(-1))


def _bell(z: Floats) -> Floats:
    return (1 - SHOULDER) * np.exp(-(z**2) / 2) + SHOULDER / WIDENING * np.exp(-((z / WIDENING) ** 2) / 2) + 1e-300


def _moments(fish: Floats, lengths: Floats, before: Floats, width: float) -> tuple[Floats, Floats]:
    """Each year's mean at age, and each age's CV. An age that fills only a bin or two takes the CV of the others."""
    total = fish.sum((2, 3))
    mean = np.where(total > 0, ratio((fish * lengths).sum((2, 3)), total), before)
    squares = (fish * (lengths / mean[..., None, None] - 1) ** 2).sum((0, 2, 3))
    variance, usual = ratio(squares, total.sum(0)), ratio((mean * total).sum(0), total.sum(0))
    pooled = (variance * usual**2).sum() / (usual**2).sum()
    trust = (pooled * usual**2) ** 2 / ((pooled * usual**2) ** 2 + (width / 3) ** 4)
    return mean, np.sqrt(trust * variance + (1 - trust) * pooled)
