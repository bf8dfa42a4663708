"""MAP and maximum likelihood, checked against the PyMC model's own log density."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr

from bayes_alk.arrays import Floats
from bayes_alk.blocks.inputs import Inputs
from bayes_alk.blocks.tensors import INTERPRETED
from bayes_alk.engine.gradient_search import search_by_gradient
from bayes_alk.engine.target import Target
from bayes_alk.methods.finish import Finish
from bayes_alk.models.building import assemble, module_of
from bayes_alk.models.optima import Estimate, Search
from bayes_alk.results.outcome import Outcome, label_draws
from bayes_alk.settings.settings import Settings
from bayes_alk.text import named

# Starts disagree if they put this much more or less of the catch at some age.
DISAGREEMENT = 0.005
# An optimum this close to the best, in log density, is one that the data hardly tell from it.
RIVAL = 2.0


def optimise(inputs: Inputs, settings: Settings, rng: np.random.Generator) -> Outcome:
    model, module = assemble(inputs), module_of(inputs.options.model)
    search = Search(settings.method == "mle", settings.starts, rng)
    has_own_search = hasattr(module, "maximise")
    estimate: Estimate = (
        module.maximise(inputs, search) if has_own_search else search_by_gradient(Target(inputs), search)
    )
    best = estimate.optima[0]

    value = log_likelihood(model, best.values)
    if search.flat and not np.isclose(value, best.objective, rtol=1e-8, atol=1e-5):
        raise RuntimeError(f"The search reached a log likelihood of {best.objective}, but the model gives {value}.")
    dims = {variable: tuple(model.named_vars_to_dims.get(variable, ())) for variable in best.values}
    posterior = label_draws(
        {variable: array[None, None] for variable, array in best.values.items()}, dims, model.coords
    )
    posterior = Finish(inputs, model.completion)(posterior, mean=True)
    errors = posterior["age_composition"].isel(chain=0, draw=0, drop=True).copy(data=estimate.standard_errors)
    compositions = np.array([optimum.values["age_composition"] for optimum in estimate.optima])
    gaps = np.abs(compositions - compositions[0])
    heights = np.array([optimum.objective for optimum in estimate.optima])
    _warn_of_disagreement(inputs, errors, gaps, heights[0] - heights)
    if errors.isnull().any():
        inputs.note(
            f"{int(errors.isnull().sum())} of {errors.size} proportions have no standard error: they lie at zero, "
            "or the likelihood is flat along them, or the problem is too large. NUTS gives intervals for all."
        )

    verdict = f"Log likelihood {value:.3f}" + (f", the best of {len(heights)} starts." if len(heights) > 1 else ".")
    if not best.converged:
        verdict = f"Not converged: the search was still climbing when it stopped. {verdict} Try NUTS."
    starts = {"objective": ("start", heights), "age_composition": (("start", *errors.dims), compositions)}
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
