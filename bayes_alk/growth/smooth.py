"""A smooth length-at-age shape, on which priors are centred and from which searches start."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from bayes_alk.arrays import Floats, ratio, shares
from bayes_alk.growth.curves import binned_normal, curve_progress

# The curve counts as this many fish of each age, so that ages with few fish lean on it.
CURVE_WEIGHT = 5.0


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


def smooth_growth(table: Floats, fish_by_age: Floats, edges: Floats) -> SmoothGrowth:
    """Shrink each age's mean and SD of length towards a growth curve.

    `table` holds fish by (age, length), raised to the length sample, and `fish_by_age` the numbers really aged.
    """
    midpoints, width = (edges[:-1] + edges[1:]) / 2, float(np.median(np.diff(edges)))
    fish = fish_by_age * (table.sum(1) > 0)
    mean = ratio(table @ midpoints, table.sum(1))
    variance = ratio((table * (midpoints - mean[:, None]) ** 2).sum(1), table.sum(1))
    curve, rate = _fit_curve(mean, fish, edges)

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
