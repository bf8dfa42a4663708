"""How many fish a composition is worth: in its year alone, and to an assessment that takes years as independent."""

import numpy as np

from bayes_alk.arrays import Floats, Integers, ratio

# Independent years come this far above 1 in a few thousand draws.
BY_CHANCE = 1.05


def equivalent_sizes(mean: Floats, variance: Floats) -> Floats:
    """From the moments of the proportions by (year, cell): sum p(1 - p) / sum var(p), or NaN."""
    known = np.isfinite(variance)
    sizes = ratio(np.sum(mean * (1 - mean), 1, where=known), np.sum(variance, 1, where=known))
    # Standard errors for a small part of the catch say little of the whole.
    usable = (np.sum(mean, 1, where=known) > 0.5) & (sizes > 0)
    return np.where(usable, sizes, np.nan)


def shared_error(draws: Floats, years: Integers, ages: Integers) -> Floats:
    """By year, how many times over its evidence on a cohort is counted, from proportions by (draw, year, age).

    An assessment averages each cohort's years by their sample sizes. This is a year's covariance with that average,
    over what it would be if years were independent. Square roots give every age of a multinomial the same variance.
    """
    if len(draws) < 2:
        return np.ones(len(years))
    sizes = np.nan_to_num(equivalent_sizes(draws.mean(0), draws.var(0)))[:, None]
    roots = np.nan_to_num(np.sqrt(np.maximum(draws, 0)))
    roots -= roots.mean(0)
    cohort = np.unique(years[:, None] - ages, return_inverse=True)[1].reshape(draws.shape[1:])
    sums = np.zeros((len(draws), cohort.max() + 1))
    for year, size in enumerate(sizes):
        sums[:, cohort[year]] += size * roots[:, year]
    factor = ratio((roots * sums[:, cohort]).sum((0, 2)), (sizes * roots**2).sum((0, 2)))
    return np.where(factor > BY_CHANCE, factor, 1)
