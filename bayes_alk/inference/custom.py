"""A user's own model, and draws that were made elsewhere."""

import json
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayes_alk.backend.flat_model import FlatModel
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.inference.convergence import Convergence
from bayes_alk.inference.nuts import Run
from bayes_alk.inference.postprocessing import PostProcessing, check_assumptions, raise_warnings, tree_of
from bayes_alk.messages import listed
from bayes_alk.models.blocks.fast import FastModel
from bayes_alk.models.blocks.model import ConjugateUpdate, Model
from bayes_alk.models.building import DECLARATION, assemble, requesting, require_priors_used
from bayes_alk.models.catalogue import CUSTOM, OF_THE_STOCK, SPECIAL, options_of
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.settings import Settings, settle
from bayes_alk.results.result import DRAWS
from bayes_alk.validators import require_choice

AS_COUNTED = (
    "The model states no effective sample sizes, so the checks take every fish as independent. Fish of one haul are "
    "alike, and a likelihood that ignores this gives intervals that are too narrow. `new_model` allows for it."
)

FEWEST_DRAWS = 10
OPTIONS = ("length_sample_size", "ageing_error", "extras", "seed")


@dataclass(frozen=True)
class Declared:
    """How a model takes the samples, the conjugate update of its draws and the variables that this `needs`, and those
    that are not to be kept."""

    inputs: Inputs
    conjugate_update: ConjugateUpdate | None = None
    unreported: frozenset[str] = frozenset()
    needs: frozenset[str] = frozenset()

    @classmethod
    def of(cls, model: Model) -> "Declared":
        needs = set(model.conjugate_update.needs if model.conjugate_update else ()) & set(model.named_vars)
        return cls(model.inputs, model.conjugate_update, frozenset(model.left_out), frozenset(needs))

    @classmethod
    def read(cls, samples: Samples, declaration: Any, settings: Settings) -> "Declared":
        """From the data that `models.building.declare` added, or with none, from the `settings`."""
        if declaration is None:
            if settings.length_sample_size is not None:
                return cls(Inputs(samples, settings))
            return cls(Inputs(samples, settings.changed(length_sample_size="counts"), notes=[AS_COUNTED]))
        given = json.loads(np.asarray(declaration, np.uint8).tobytes())
        inputs = Inputs(samples, Settings.from_mapping(given))
        return cls(inputs) if inputs.options.model == CUSTOM else cls.of(assemble(inputs))


def build_own(samples: Samples, settings: Settings, form: type[Model] = FastModel) -> tuple[FlatModel, Declared]:
    if not callable(settings.function):
        raise InputError(f"A saved fit does not hold its model. Give it again: fit(samples, {settings.name}).")
    with requesting(settings, form):
        model = settings.function(samples)
    if not isinstance(model, pm.Model):
        raise InputError(f"{settings.name} must return a pm.Model, not {type(model).__name__}.")
    declaration = model[DECLARATION].get_value() if DECLARATION in model.named_vars else None
    if isinstance(model, Model):
        declared = Declared.of(model)
    elif declaration is not None and form is FastModel:
        # Steps such as pm.do make a new model, and are right only on the plain form.
        return build_own(samples, settings, Model)
    else:
        declared = Declared.read(samples, declaration, settings.changed(length_sample_size=None, ageing_error=None))
    if declared.inputs.samples != samples:
        raise InputError(f"{settings.name} must build its model from the samples that it is given.")
    _require_options_used(settings, declared.inputs)
    priors = {*model.prior_terms, *model.coordinate_terms} if isinstance(model, FastModel) else set()
    if not model.free_RVs or not (model.observed_RVs or set(model.potentials) - priors):
        raise InputError(f"The model of {settings.name} needs parameters, and a likelihood of the fish.")
    if discrete := [one.name for one in model.free_RVs if not one.dtype.startswith("float")]:
        raise InputError(f"NUTS cannot sample {listed(discrete)}. Use pm.sample, and then Fit.from_draws.")
    if "age_composition" not in model.named_vars:
        raise InputError(f"The model of {settings.name} has no age_composition, by year and age.")
    return FlatModel(model, {}, declared.unreported, own=False, needed=declared.needs), declared


def _require_options_used(settings: Settings, inputs: Inputs) -> None:
    require_priors_used(inputs)
    for name in sorted({"priors", *options_of(settings)} - set(OF_THE_STOCK)):
        asked = getattr(settings, name)
        is_idle = asked != getattr(inputs.options, name) or (name in SPECIAL and inputs.options.model == CUSTOM)
        if is_idle and asked != getattr(Settings(), name):
            raise InputError(f"The model of {settings.name} does not use {name}. Options reach it through new_model.")


def tree_from_draws(samples: Samples, trace: Any, options: dict[str, Any]) -> xr.DataTree:
    for name in options:
        require_choice("option of from_draws", name, OPTIONS)
    asked = settle(samples, Settings(CUSTOM, function=CUSTOM, seed=0), None, options)[0]
    if "prior" in asked.extras:
        raise InputError("Draws from the prior take the model itself. Give `fit` a function that builds it.")
    draws, statistics = _posterior(trace), _group(trace, "sample_stats")
    declared = Declared.read(samples, _group(trace, "constant_data").get(DECLARATION), asked)
    inputs, own = declared.inputs, declared.inputs.options
    if differing := [
        name for name in options_of(own) if name in options and getattr(asked, name) != getattr(own, name)
    ]:
        raise InputError(f"These draws come with their own {differing[0]}. Leave it out.")
    settings = own.changed(model=CUSTOM, function=own.name, method="nuts", seed=asked.seed, extras=asked.extras)
    settings = settings.changed(chains=draws.sizes["chain"], draws=draws.sizes["draw"])
    inputs.warnings[:0] = samples.warnings
    check_assumptions(inputs)

    post_process = _post_processing_for(draws, declared)
    posterior = post_process(draws.drop_vars(declared.unreported if post_process.is_declared else (), errors="ignore"))
    if "diverging" not in statistics:
        inputs.note("The draws have no record of divergences, so those are not checked.")
    checks = Convergence.of(posterior, int(statistics.get("diverging", np.zeros(1)).sum()), type(post_process.outputs))
    outcome = Run(posterior, statistics, checks).outcome(
        partial(Convergence.explain, samples=samples, settings=settings)
    )
    tree = tree_of(outcome, post_process.outputs, inputs, settings, np.random.default_rng(settings.seed))
    raise_warnings(inputs, outcome, stacklevel=3)
    return tree


def _post_processing_for(draws: xr.Dataset, declared: Declared) -> PostProcessing:
    """A catalogued model's draws are read as it declares, unless some of its variables were not kept."""
    post_process, samples = PostProcessing(declared.inputs, declared.conjugate_update), declared.inputs.samples
    # The cohort model had this variable in format 2, and its keys were then made in another way.
    if "unseen_drift" in draws or not (
        post_process.is_declared and {"age_composition", *post_process.outputs.needs, *declared.needs} <= set(draws)
    ):
        return PostProcessing(declared.inputs, whole=False)
    same_grid = all(np.array_equal(draws[dim], labels) for dim, labels in samples.coords.items() if dim in draws.dims)
    if not same_grid or (post_process.conjugate_update and not _gives_the_same(post_process.conjugate_update, draws)):
        raise InputError("These draws are of a model of other samples.")
    return post_process


def _gives_the_same(conjugate_update: ConjugateUpdate, draws: xr.Dataset) -> bool:
    """By a few of the draws as they were made. Those that a fit keeps are rounded first, and give others."""
    few = draws.isel(chain=0, draw=slice(FEWEST_DRAWS))
    again = conjugate_update.draw({name: few[name].to_numpy() for name in conjugate_update.needs if name in few})
    return bool(np.allclose(again["age_composition"], few["age_composition"], atol=1e-6))


def _posterior(trace: Any) -> xr.Dataset:
    draws = _plain(trace) if isinstance(trace, xr.Dataset) else _group(trace, "posterior")
    if not set(DRAWS) <= set(draws.dims):
        raise InputError(
            f"The trace needs a posterior by chain and draw, as pm.sample gives. This {type(trace).__name__} has none."
        )
    if draws.sizes["draw"] < FEWEST_DRAWS:
        raise InputError(f"The trace has {draws.sizes['draw']} draws a chain, and its checks take {FEWEST_DRAWS}.")
    return draws


def _group(trace: Any, name: str) -> xr.Dataset:
    found = getattr(trace, name, None)
    return (
        _plain(found.to_dataset() if isinstance(found, xr.DataTree) else found) if found is not None else xr.Dataset()
    )


def _plain(group: xr.Dataset) -> xr.Dataset:
    """Without what a netCDF file cannot hold, or the sampler's own coordinates, and with the draws numbered from 0."""
    kept = [name for name, array in group.items() if array.dtype.kind in "biuf" and not str(name).endswith("__")]
    numbers = {dim: np.arange(group.sizes[dim]) for dim in DRAWS if dim in group.dims}
    return group[kept].drop_attrs().drop_encoding().assign_coords(numbers).transpose(*numbers, ...)
