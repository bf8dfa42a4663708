"""The forward key: in each year with ages, a Dirichlet on P(j)_k and one on each bin's P(i|j)_k."""

import numpy as np
import pymc as pm

from bayes_alk.blocks.guide import Guide
from bayes_alk.blocks.model import Model
from bayes_alk.models.forward.closed_forms import maximise as maximise
from bayes_alk.models.forward.closed_forms import unmix
from bayes_alk.models.forward.table import prepare

YEAR = "aged_year"
DIMS = {
    "length_composition": (YEAR, "length"),
    "age_at_length": (YEAR, "length", "age"),
    "age_composition": (YEAR, "age"),
}


def build(model: Model) -> None:
    inputs = model.inputs
    table = prepare(inputs)
    model.add_coord(YEAR, inputs.samples.years[inputs.has_ages])
    guide = Guide.conjugate(table.length_posterior)
    lengths = model.dirichlet("length_composition", table.length_weights, DIMS["length_composition"], guide)
    guide = Guide.conjugate(table.key_posterior)
    if (error := table.counts.error) is not None:
        problem, mode = unmix(table.counts, error, table.key_weights, table.key_weights, most_steps=300)
        guide = Guide.for_composition(problem.counts, np.asarray(problem.extra_composition), mode.composition, error)
    key = model.dirichlet("age_at_length", table.key_weights, DIMS["age_at_length"], guide)
    pm.Deterministic("age_composition", (lengths.value[..., None] * key.value).sum(1), dims=DIMS["age_composition"])
    model.observe_forward(lengths, key, table.counts, YEAR)
