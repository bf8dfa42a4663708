"""Optima by gradient ascent, for models that have no closed form or EM."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import diags_array

from bayes_alk.arrays import Floats
from bayes_alk.classical.information import BOUNDARY, delta_method
from bayes_alk.engine.target import Target
from bayes_alk.models.optima import Estimate, Optimum, Search

STEP = 1e-5
# An optimum is accepted if a further climb gains less than this in log density.
SETTLED = 1e-4
# A log density and its gradient.
Objective = Callable[[Floats], tuple[float, Floats]]


def search_by_gradient(target: Target, search: Search) -> Estimate:
    objective = target.objective(flat=search.flat)
    starts = [target.start, *(target.jittered_start(search.rng, spread=2) for _ in range(search.starts - 1))]
    first = _scale(objective, target.start)
    ends = sorted((climb(objective, start, _scale, 2000, 6, first) for start in starts), key=lambda end: -end[1])
    optima = [
        Optimum(target.variables(point) | {"age_composition": target.composition(point)}, height, settled)
        for point, height, settled in ends
    ]

    best, composition = ends[0][0], optima[0].values["age_composition"]
    information = -slopes(lambda point: objective(point)[1], best)
    moves = slopes(lambda point: target.composition(point).ravel(), best)
    errors = delta_method((information + information.T) / 2, moves, flat=1e-6).reshape(composition.shape)
    if complete := target.completion:
        errors = np.hypot(errors, complete.conditional_sd(optima[0].values))
    return Estimate(optima, np.where(composition > 10 * BOUNDARY, errors, np.nan))


def climb(
    objective: Objective,
    point: Floats,
    rescale: Callable[[Objective, Floats], Any],
    steps: int,
    rounds: int,
    first: Any = None,
) -> tuple[Floats, float, bool]:
    """The end point, its height, and whether it settled. Each round moves along the columns that `rescale` gives, or
    to begin with along the `first`."""

    def downhill(move: Floats, origin: Floats, axes: Any) -> tuple[float, Floats]:
        height, slope = objective(origin + axes @ move)
        return (-height, -(axes.T @ slope)) if np.isfinite(height) else (1e30, np.zeros_like(move))

    height, options = objective(point)[0], {"maxiter": steps, "maxcor": 20, "ftol": 1e-15, "gtol": 1e-7}
    for at in range(rounds):
        axes = first if at == 0 and first is not None else rescale(objective, point)
        result = minimize(downhill, np.zeros(len(point)), (point, axes), jac=True, method="L-BFGS-B", options=options)
        point, gain, height = point + axes @ result.x, -result.fun - height, -result.fun
        if gain < SETTLED:
            return point, height, True
    return point, height, False


def _scale(objective: Objective, point: Floats) -> Any:
    """Each coordinate's conditional spread, at most one, which evens out the problem for L-BFGS."""
    curvature = np.diag(slopes(lambda point: objective(point)[1], point))
    return diags_array(1 / np.sqrt(1 + np.abs(np.nan_to_num(curvature))))


def slopes(function: Callable[[Floats], Floats], point: Floats, step: float = STEP) -> Floats:
    """The Jacobian (output, coordinate) by central differences."""
    moves = step * np.eye(len(point))
    return np.column_stack([function(point + move) - function(point - move) for move in moves]) / (2 * step)
