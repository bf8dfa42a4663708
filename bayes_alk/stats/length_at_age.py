"""Mean length at age: of an estimate's fish without outliers, and of the aged fish with its sampling error."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri

from bayes_alk.arrays import Floats, Integers, ratio, shares
from bayes_alk.data.counts import Counts

# With fewer bins no shape can be seen. Every fish is then kept, and spread evenly over its bin.
FEWEST_BINS = 5
NODES, ROUNDS = 8, 40
# Real lengths at age have longer tails than a normal: this share of the fish has this many times the SD.
SHOULDER, WIDENING = 0.03, 1.6
# The shares of fish that have any length, and that were given any age: to start from, and at most.
OUTLIERS, MOST_OUTLIERS = np.array([0.002, 0.002]), 0.05
USUAL_CV = 0.1

FEWEST_FISH = 8
FEWEST_DEGREES = 5


@dataclass(frozen=True)
class LengthAtAge:
    """`kept` (year, age, bin) is the chance that a fish is truly of its age, `lengths` (bin, node) are points in each
    bin, and `spread` (year, age, bin, node) shares an age's fish among them."""

    kept: Floats
    lengths: Floats
    spread: Floats

    @classmethod
    def of(cls, joint: Floats, edges: Floats, bin_lengths: Floats) -> "LengthAtAge":
        """Fit each year's length at age in an estimate's P(i,j) as a normal plus a small share of outliers, by EM.

        Weight goes with the cube of length, so a few large fish that are wrongly given a young age, or a young age
        spread evenly over a wide bin, would make that age far too heavy.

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
        outliers = np.array(np.broadcast_arrays(fish / len(widths), joint.sum(1, keepdims=True) / joint.shape[1]))
        mean = bin_lengths[(joint.cumsum(-1) >= fish / 2).argmax(-1)]
        cv, outlier_share = np.full(joint.shape[1], USUAL_CV), OUTLIERS
        for _ in range(ROUNDS):
            # A normal curve much narrower than its bin would fall between the points.
            sd = np.maximum(cv * mean, widths.min() / NODES)
            density = _normal_curve((lengths - mean[..., None, None]) / sd[..., None, None]) * weights * widths[:, None]
            own, contamination = fish * shares(density.sum(-1)), outlier_share[:, None, None, None] * outliers
            expected = own + contamination.sum(0)
            kept, spread = ratio(own, expected), np.where(gathers[:, None], weights / 2, shares(density))
            # Nothing younger than the first age is an outlier, and nothing older than the last.
            kept[:, 0][bin_lengths < mean[:, :1]] = kept[:, -1][bin_lengths > mean[:, -1:]] = 1
            blame = ratio(contamination, contamination.sum(0)) * joint * (1 - kept)
            outlier_share = np.clip(blame.sum((1, 2, 3)) / joint.sum(), OUTLIERS / 10, MOST_OUTLIERS)
            mean, cv = _moments((joint * kept)[..., None] * spread, lengths, mean, float(np.median(widths)))
        return cls(kept, lengths, spread)

    def mean_of(self, size: Callable[[Floats], Floats]) -> Floats:
        """By (year, age, bin), the mean of a function of length, such as weight."""
        return np.asarray((self.spread * size(self.lengths)).sum(-1))


def _normal_curve(z: Floats) -> Floats:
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


@dataclass(frozen=True)
class MeanLengths:
    """One entry for each year and age that has enough aged fish. All is on the scale of log length.

    `variance` is the sampling variance of the mean, and `per_fish` what it would be from a random sample of one fish
    of all ages: a sample of N gives `per_fish` / N.
    """

    year: Integers
    age: Integers
    log_mean: Floats
    variance: Floats
    per_fish: Floats

    @classmethod
    def of(cls, counts: Counts, years: Integers, ages: Integers, edges: Floats) -> "MeanLengths":
        """Each year's forward key raises its aged fish to its lengths, and the delta method gives the variance."""
        midpoints, by_bin = (edges[:-1] + edges[1:]) / 2, counts.aged.sum(1, keepdims=True)
        key, lengths = shares(counts.aged, 1), shares(counts.measured[:, None] * (by_bin > 0))
        joint = key * lengths
        share = joint.sum(2)
        mean = ratio(joint @ midpoints, share)
        square = (midpoints - mean[..., None]) ** 2
        within = (lengths**2 * square * ratio(key * (1 - key), np.maximum(by_bin - 1, 1))).sum(2)
        between = ratio((lengths * key**2 * square).sum(2), counts.measured.sum(1, keepdims=True))
        # Rounding to a bin is a variance too, and keeps that of an age within a single bin above zero.
        spread = ratio((joint * (square + np.diff(edges) ** 2 / 12)).sum(2), share)
        fish = counts.aged.sum(2)
        variance = ratio(within + between, share**2) + ratio(0.05 * spread, fish)
        covered = ratio((counts.measured * (by_bin[:, 0] > 0)).sum(1), counts.measured.sum(1))
        k, i = np.nonzero((fish >= FEWEST_FISH) & (share > 0) & (mean > 0) & (covered[:, None] >= 0.8))
        scale = mean[k, i] ** 2
        return cls(years[k], ages[i], np.log(mean[k, i]), variance[k, i] / scale, spread[k, i] / share[k, i] / scale)

    def excess(self, groups: list[Integers], shape: Floats, chance: float) -> float | None:
        """The least multiple of `shape` that, added to the variances, explains the scatter about the `groups`' effects.

        A scatter that sampling alone exceeds with the given `chance` needs none. None means too few cells to tell.
        """
        if len(self.age) <= FEWEST_DEGREES:
            return None
        design = np.hstack([labels[:, None] == np.unique(labels) for labels in groups]).astype(float)
        degrees = len(design) - np.linalg.matrix_rank(design)
        if degrees < FEWEST_DEGREES:
            return None

        def scatter(multiple: float) -> float:
            weight = 1 / (self.variance + multiple * shape)
            weighted = design.T * weight
            effects = np.linalg.lstsq(weighted @ design, weighted @ self.log_mean, rcond=1e-11)[0]
            return float(weight @ (self.log_mean - design @ effects) ** 2)

        if scatter(0) <= chdtri(degrees, chance):
            return 0.0
        most = 100 * self.log_mean.var() * len(design) / shape.min()
        return float(brentq(lambda multiple: scatter(multiple) - degrees, 0, most, xtol=1e-12, rtol=1e-6))
