"""The inverse key by least squares (Clark 1981; Ailloud and Hoenig 2019, eq. 7)."""

import numpy as np
from scipy.optimize import nnls

from bayes_alk.arrays import Floats

# The weight of the row that holds the proportions to a sum of one.
SUM_WEIGHT = 1e4


def least_squares(key: Floats, lengths: Floats, *, non_negative: bool) -> Floats:
    """P(i) by year that brings P(i) @ `key` nearest to each year's P(j).

    The plain solution is scaled to a sum of one afterwards. The `non_negative` one is held to that sum throughout.
    """
    if non_negative:
        system = np.vstack([key.T, np.full(len(key), SUM_WEIGHT)])
        solved = np.array([nnls(system, np.append(row, SUM_WEIGHT), maxiter=100 * len(key))[0] for row in lengths])
    else:
        solved = np.linalg.lstsq(key.T, lengths.T, rcond=None)[0].T
    return solved / solved.sum(1, keepdims=True)
