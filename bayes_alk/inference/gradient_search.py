"""Optima by gradient ascent, for models that have no closed form or EM."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from bayes_alk.arrays import Floats
from bayes_alk.classical.information import BOUNDARY, delta_method
from bayes_alk.inference.compiled import FlatFunction
from bayes_alk.inference.target import Target
from bayes_alk.models.estimates import Estimate, Optimum, Search

STEP = 1e-5
# An optimum is accepted if a further climb gains less than this in log density.
SETTLED = 1e-4


def search_by_gradient(target: Target, search: Search) -> Estimate:
    objective = target.objective(flat=search.flat)
    starts = [target.start, *(target.jittered_start(search.rng, spread=2) for _ in range(search.starts - 1))]
    scale = _scale(objective, target.start)
    ends = sorted((_climb(objective, start, scale) for start in starts), key=lambda end: -end[1])
    optima = [Optimum(target.variables(point), height, settled) for point, height, settled in ends]

    best, composition = ends[0][0], optima[0].values["age_composition"]
    information = -_slopes(lambda point: objective(point)[1], best)
    slopes = _slopes(lambda point: target.variables(point)["age_composition"].ravel(), best)
    errors = delta_method((information + information.T) / 2, slopes, flat=1e-6).reshape(composition.shape)
    return Estimate(optima, np.where(composition > 10 * BOUNDARY, errors, np.nan))


def _climb(objective: FlatFunction, point: Floats, scale: Floats) -> tuple[Floats, float, bool]:
    def downhill(scaled: Floats) -> tuple[float, Floats]:
        height, slope = objective(scaled * scale)
        return (-height, -slope * scale) if np.isfinite(height) else (1e30, np.zeros_like(scaled))

    height = objective(point)[0]
    for _ in range(6):
        options = {"maxiter": 2000, "maxcor": 20, "ftol": 1e-15, "gtol": 1e-7}
        result = minimize(downhill, point / scale, jac=True, method="L-BFGS-B", options=options)
        point, gain, height = result.x * scale, -result.fun - height, -result.fun
        if gain < SETTLED:
            return point, height, True
        scale = _scale(objective, point)
    return point, height, False


def _scale(objective: FlatFunction, point: Floats) -> Floats:
    """Each coordinate's conditional spread, at most one, which evens out the problem for L-BFGS."""
    curvature = np.diag(_slopes(lambda point: objective(point)[1], point))
    return 1 / np.sqrt(1 + np.abs(np.nan_to_num(curvature)))


def _slopes(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    """The Jacobian (output, coordinate) by central differences."""
    return np.column_stack([function(point + step) - function(point - step) for step in STEP * np.eye(len(point))]) / (
        2 * STEP
    )
