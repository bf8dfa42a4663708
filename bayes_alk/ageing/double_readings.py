"""Ageing error from fish that were read twice, by maximum likelihood."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from bayes_alk.arrays import Floats, Integers, shares
from bayes_alk.errors import FitWarning, InputError
from bayes_alk.growth.curves import binned_normal

FEWEST_PAIRS = 30
# A difference between the two readers' means of this many standard errors is reported.
BIASED = 3.0


def rounded_normal(mean: Floats, sd: Floats, ages: Integers) -> Floats:
    """The chance of each of the `ages` for normal readings that are rounded, with the tails in the end ages."""
    return binned_normal(mean, np.maximum(sd, 1e-6), np.append(ages, ages[-1] + 1) - 0.5)


def fit_double_readings(first: ArrayLike, second: ArrayLike, count: ArrayLike, most_cv: float) -> tuple[float, float]:
    """The slope and the intercept of the SD on true age. The true ages may have any distribution."""
    try:
        readings = np.array(np.broadcast_arrays(first, second, count), dtype=float).reshape(3, -1)
    except (TypeError, ValueError):
        raise InputError("Double readings are two lists of ages, of equal length.") from None
    readings = readings[:, np.isfinite(readings).all(0)]
    (one, two), fish = np.floor(readings[:2]).astype(int), readings[2]
    if fish.sum() < FEWEST_PAIRS or (readings < 0).any():
        raise InputError(f"Ageing error takes at least {FEWEST_PAIRS} fish with two readings, none of them negative.")
    _warn_of_bias(one - two, fish)
    # The ages of the fish bound the true ones, and the readings may stray past them.
    true, ages = np.arange(min(*one, *two), max(*one, *two) + 1.0), np.arange(max(*one, *two) + 2)
    (one, two), place = np.unique([one, two], axis=1, return_inverse=True)
    fish = np.bincount(place.ravel(), fish)

    def downhill(point: Floats) -> float:
        chance = rounded_normal(true, point[1] + point[0] * true, ages) + 1e-9
        pairs, composition = chance[:, one] * chance[:, two], shares(np.ones(len(true)))
        for _ in range(200):
            composition = shares(composition * (pairs @ (fish / (composition @ pairs))))
        return -float(fish @ np.log(composition @ pairs))

    if (one == two).all():
        return 0.0, 0.0
    cv, sd_at_zero = minimize(downhill, [0.08, 0.15], method="Nelder-Mead", bounds=[(0, most_cv), (0, 10)]).x
    return float(cv), float(sd_at_zero)


def _warn_of_bias(differences: Integers, fish: Floats) -> None:
    mean = np.average(differences, weights=fish)
    error = np.sqrt(np.average((differences - mean) ** 2, weights=fish) / fish.sum())
    if abs(mean) > max(BIASED * error, 0.05):
        warnings.warn(
            f"The first readings are {abs(mean):.2f} years {'older' if mean > 0 else 'younger'} than the second on "
            "average, so one set is biased. The estimate assumes that neither is: give means and SDs instead.",
            FitWarning,
            stacklevel=4,
        )
