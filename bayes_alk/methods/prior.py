"""Draws from a model's prior."""

import numpy as np
import pymc as pm
import xarray as xr

from bayes_alk.blocks.inputs import Inputs
from bayes_alk.blocks.model import Blocks
from bayes_alk.engine.target import INTERPRETED
from bayes_alk.models.building import assemble
from bayes_alk.results.keys import with_mean_length
from bayes_alk.results.outcome import label_draws

PRIOR_DRAWS = 500


def draw_prior(name: str, inputs: Inputs, rng: np.random.Generator, draws: int = PRIOR_DRAWS) -> xr.Dataset:
    blocks = Blocks(inputs)
    model = assemble(name, blocks)
    variables = [*model.deterministics, *(free for free in model.free_RVs if free.name not in blocks.unreported)]
    if blocks.completion:
        # In the model these are conditional on the fish.
        variables = [variable for variable in variables if variable.name not in blocks.completion.dims]
    values = pm.draw(variables, draws, random_seed=rng, mode=INTERPRETED)
    arrays = {variable.name: array[None] for variable, array in zip(variables, values, strict=True)}
    dims = {name: tuple(model.named_vars_to_dims.get(name, ())) for name in arrays}
    labelled, own = label_draws(arrays, dims, model.coords), blocks.completion
    return own.without_fish().completed(labelled) if own else with_mean_length(labelled, inputs.samples)
