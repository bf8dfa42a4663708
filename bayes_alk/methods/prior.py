"""Draws from a model's prior."""

import numpy as np
import pymc as pm
import xarray as xr

from bayes_alk.blocks.inputs import Inputs
from bayes_alk.blocks.model import Completion
from bayes_alk.blocks.tensors import INTERPRETED
from bayes_alk.engine.target import FlatModel
from bayes_alk.errors import InputError
from bayes_alk.methods.finish import Finish
from bayes_alk.results.outcome import label_draws

PRIOR_DRAWS = 500


def draw_prior(plain: FlatModel, inputs: Inputs, completion: Completion | None, rng: np.random.Generator) -> xr.Dataset:
    try:
        values = pm.draw(plain.reported, PRIOR_DRAWS, random_seed=rng, mode=INTERPRETED)
    except NotImplementedError as error:
        raise InputError(f"The model's prior cannot be drawn from: {str(error).splitlines()[0]}") from None
    arrays = {variable.name: array[None] for variable, array in zip(plain.reported, values, strict=True)}
    return Finish(inputs, completion and completion.without_fish())(label_draws(arrays, plain.dims, plain.coords))
