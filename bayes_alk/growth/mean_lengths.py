"""Mean length at age in each year, and how much more it scatters than sampling explains."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri

from bayes_alk.arrays import Floats, Integers, ratio, shares
from bayes_alk.data.samples.counts import Counts

FEWEST_FISH = 8
FEWEST_DEGREES = 5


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
