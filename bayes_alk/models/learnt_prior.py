"""A prior on each year's composition, learnt from all the years."""

import numpy as np

from bayes_alk.arrays import Floats

# With fewer years, compositions have no spread to measure.
FEWEST_YEARS = 4
MOST_CONCENTRATION = 200.0
# The part of the even prior that is left when there are many years to learn from.
EVEN_PART = 0.3


def composition_prior(compositions: Floats, even: Floats) -> Floats:
    """Dirichlet weights by (year, age) with the mean and the spread of the years' `compositions` (empirical Bayes).

    The fewer the years, the more is kept of the `even` weights.
    """
    years, mean = len(compositions), compositions.mean(0)
    if years < FEWEST_YEARS:
        return even
    concentration = (mean * (1 - mean)).sum() / (compositions.var(0, ddof=1).sum() + 1e-12) - 1
    learnt = 1 - (FEWEST_YEARS - 1) / years
    return (1 - learnt * (1 - EVEN_PART)) * even + learnt * np.clip(concentration, 0, MOST_CONCENTRATION) * mean
