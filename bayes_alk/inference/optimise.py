"""MAP and maximum likelihood, by a model's own search or by gradient, checked against its log density."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from scipy.optimize import minimize
from scipy.sparse import diags_array

from bayes_alk.arrays import Floats
from bayes_alk.backend.ops import INTERPRETED
from bayes_alk.inference.postprocessing import PostProcessing
from bayes_alk.messages import named
from bayes_alk.models.building import Target, assemble
from bayes_alk.models.definition import Estimate, Optimum, Search
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.settings import Settings
from bayes_alk.results.result import Outcome, label_draws
from bayes_alk.stats.em import BOUNDARY, delta_method

# Starts disagree if they put this much more or less of the catch at some age.
DISAGREEMENT = 0.005
# An optimum this close to the best, in log density, is one that the data hardly tell from it.
RIVAL = 2.0

STEP = 1e-5
# An optimum is accepted if a further round gains less than this in log density.
SETTLED = 1e-4
# A log density and its gradient.
Objective = Callable[[Floats], tuple[float, Floats]]


def optimise(inputs: Inputs, settings: Settings, rng: np.random.Generator) -> Outcome:
    model, module = assemble(inputs), inputs.options.entry.definition.module
    search = Search(settings.method == "mle", settings.starts, rng)
    has_own_search = hasattr(module, "maximise")
    estimate: Estimate = (
        module.maximise(inputs, search) if has_own_search else _search_by_gradient(Target(inputs), search)
    )
    best = estimate.optima[0]

    value = log_likelihood(model, best.values)
    if search.flat and not np.isclose(value, best.objective, rtol=1e-8, atol=1e-5):
        raise RuntimeError(f"The search reached a log likelihood of {best.objective}, but the model gives {value}.")
    dims = {variable: tuple(model.named_vars_to_dims.get(variable, ())) for variable in best.values}
    posterior = label_draws(
        {variable: array[None, None] for variable, array in best.values.items()}, dims, model.coords
    )
    posterior = PostProcessing(inputs, model.conjugate_update)(posterior, mean=True)
    errors = posterior["age_composition"].isel(chain=0, draw=0, drop=True).copy(data=estimate.standard_errors)
    compositions = np.array([optimum.values["age_composition"] for optimum in estimate.optima])
    gaps = np.abs(compositions - compositions[0])
    log_densities = np.array([optimum.objective for optimum in estimate.optima])
    _warn_of_disagreement(inputs, errors, gaps, log_densities[0] - log_densities)
    if errors.isnull().any():
        inputs.note(
            f"{int(errors.isnull().sum())} of {errors.size} proportions have no standard error: they lie at zero, "
            "or the likelihood is flat along them, or the problem is too large. NUTS gives intervals for all."
        )

    verdict = f"Log likelihood {value:.3f}" + (
        f", the best of {len(log_densities)} starts." if len(log_densities) > 1 else "."
    )
    if not best.converged:
        verdict = f"Not converged: the search was still improving when it stopped. {verdict} Try NUTS."
    starts = {"objective": ("start", log_densities), "age_composition": (("start", *errors.dims), compositions)}
    groups = {"optimum": xr.Dataset({"standard_error": errors, "log_likelihood": value, **starts})}
    return Outcome(posterior, best.converged, verdict, groups)


def log_likelihood(model: pm.Model, values: dict[str, Floats]) -> float:
    """The plain model's log likelihood at the given values of its variables."""
    given: dict[Any, Any] = {model[name]: pt.as_tensor(value) for name, value in values.items()}
    terms = [pm.logp(data, model.rvs_to_values[data], warn_rvs=False).sum() for data in model.observed_RVs]
    return float(pytensor.function([], pt.sum(terms), givens=given, mode=INTERPRETED, on_unused_input="ignore")())


def _warn_of_disagreement(inputs: Inputs, cells: xr.DataArray, gaps: Floats, shortfall: Floats) -> None:
    differs = gaps.max((1, 2)) > DISAGREEMENT
    if not differs.any():
        return
    message = f"The starts disagree: {differs.sum()} of {len(gaps)} ended at another composition."
    rivals = differs & (shortfall < RIVAL)
    if rivals.any():
        gap = gaps[rivals].max(0)
        years, ages = np.nonzero(gap > DISAGREEMENT)
        message += (
            f" {rivals.sum()} of those fit within {max(shortfall[rivals].max(), 0.01):.2f} log units of the best and "
            f"differ by up to {gap.max():.3f}, at {named('age', inputs.samples.ages[ages])} in "
            f"{inputs.samples.name_years(cells[cells.dims[0]].to_numpy()[years])}. The data do not settle these "
            "proportions; NUTS shows their range."
        )
    else:
        message += (
            f" They fit worse, by {shortfall[differs].min():.1f} log units or more, but a better optimum may exist."
        )
    inputs.warn(message)


def _search_by_gradient(target: Target, search: Search) -> Estimate:
    objective = target.objective(flat=search.flat)
    starts = [target.start, *(target.jittered_start(search.rng, spread=2) for _ in range(search.starts - 1))]
    first = _scale(objective, target.start)
    ends = sorted((maximise(objective, start, _scale, 2000, 6, first) for start in starts), key=lambda end: -end[1])
    optima = [
        Optimum(target.variables(point) | {"age_composition": target.composition(point)}, log_density, settled)
        for point, log_density, settled in ends
    ]

    best, composition = ends[0][0], optima[0].values["age_composition"]
    information = -jacobian(lambda point: objective(point)[1], best)
    moves = jacobian(lambda point: target.composition(point).ravel(), best)
    errors = delta_method((information + information.T) / 2, moves, flat=1e-6).reshape(composition.shape)
    if update := target.conjugate_update:
        errors = np.hypot(errors, update.conditional_sd(optima[0].values))
    return Estimate(optima, np.where(composition > 10 * BOUNDARY, errors, np.nan))


def maximise(
    objective: Objective,
    point: Floats,
    rescale: Callable[[Objective, Floats], Any],
    steps: int,
    rounds: int,
    first: Any = None,
) -> tuple[Floats, float, bool]:
    """The end point, its log density, and whether it settled. Each round moves along the columns that `rescale` gives,
    or to begin with along the `first`."""

    def negated(move: Floats, origin: Floats, axes: Any) -> tuple[float, Floats]:
        log_density, gradient = objective(origin + axes @ move)
        return (-log_density, -(axes.T @ gradient)) if np.isfinite(log_density) else (1e30, np.zeros_like(move))

    log_density, options = objective(point)[0], {"maxiter": steps, "maxcor": 20, "ftol": 1e-15, "gtol": 1e-7}
    for at in range(rounds):
        axes = first if at == 0 and first is not None else rescale(objective, point)
        result = minimize(negated, np.zeros(len(point)), (point, axes), jac=True, method="L-BFGS-B", options=options)
        point, gain, log_density = point + axes @ result.x, -result.fun - log_density, -result.fun
        if gain < SETTLED:
            return point, log_density, True
    return point, log_density, False


def _scale(objective: Objective, point: Floats) -> Any:
    """Each coordinate's conditional spread, at most one, which evens out the problem for L-BFGS."""
    curvature = np.diag(jacobian(lambda point: objective(point)[1], point))
    return diags_array(1 / np.sqrt(1 + np.abs(np.nan_to_num(curvature))))


def jacobian(function: Callable[[Floats], Floats], point: Floats, step: float = STEP) -> Floats:
    """The Jacobian (output, coordinate) by central differences."""
    moves = step * np.eye(len(point))
    return np.column_stack([function(point + move) - function(point - move) for move in moves]) / (2 * step)
