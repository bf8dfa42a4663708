"""A user's own model: building it, and reading what it declares of itself."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from bayes_alk.blocks.fast import FastModel
from bayes_alk.blocks.inputs import Inputs
from bayes_alk.blocks.model import Completion, Model
from bayes_alk.data.samples.samples import Samples
from bayes_alk.engine.target import FlatModel
from bayes_alk.errors import InputError
from bayes_alk.models.building import DECLARATION, assemble, requesting, require_priors_used
from bayes_alk.settings.catalogue import CUSTOM, OF_THE_STOCK, SPECIAL
from bayes_alk.settings.option import options_of
from bayes_alk.settings.settings import Settings
from bayes_alk.text import listed

AS_COUNTED = (
    "The model does not say how it weighs the fish, so the checks take them as counted. Fish of one haul are alike, "
    "and a likelihood that ignores this gives intervals that are too narrow. `new_model` allows for it."
)


@dataclass(frozen=True)
class Declared:
    """How a model takes the samples, what completes its draws and the variables that this `needs`, and those
    that are not to be kept."""

    inputs: Inputs
    completion: Completion | None = None
    unreported: frozenset[str] = frozenset()
    needs: frozenset[str] = frozenset()

    @classmethod
    def of(cls, model: Model) -> "Declared":
        needs = set(model.completion.needs if model.completion else ()) & set(model.named_vars)
        return cls(model.inputs, model.completion, frozenset(model.left_out), frozenset(needs))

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
    return FlatModel(model, {}, declared.unreported, own=False), declared


def _require_options_used(settings: Settings, inputs: Inputs) -> None:
    require_priors_used(inputs)
    for name in sorted({"priors", *options_of(settings)} - set(OF_THE_STOCK)):
        asked = getattr(settings, name)
        is_idle = asked != getattr(inputs.options, name) or (name in SPECIAL and inputs.options.model == CUSTOM)
        if is_idle and asked != getattr(Settings(), name):
            raise InputError(f"The model of {settings.name} does not use {name}. Options reach it through new_model.")
