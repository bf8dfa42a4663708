"""Assemble a catalogued model as a `pm.Model`."""

from importlib import import_module
from types import ModuleType

import pymc as pm

from bayes_alk.blocks.model import Blocks
from bayes_alk.settings.catalogue import MODELS
from bayes_alk.text import require_choice


def module_of(name: str) -> ModuleType:
    return import_module(f"bayes_alk.models.{MODELS[name].module}")


def assemble(name: str, blocks: Blocks) -> pm.Model:
    """Build the model `name` from the given kind of blocks, and check that every prior given was used."""
    inputs = blocks.inputs
    # `model=None` keeps this model apart from any that the caller has open.
    with pm.Model(coords=inputs.samples.coords, model=None) as model:
        module_of(name).build(inputs, blocks)
    for prior in inputs.options.priors:
        require_choice(f"prior for the {name} model", prior, sorted(inputs.prior_names))
    return model
