"""The forward key: in each year with ages, a Dirichlet on P(j)_k and one on each bin's P(i|j)_k."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_alk.data.counts import Counts
from bayes_alk.models.blocks.coordinates import Preconditioner
from bayes_alk.models.blocks.fast import FastModel
from bayes_alk.models.blocks.model import Model, Probabilities
from bayes_alk.models.blocks.observed import multinomial
from bayes_alk.models.forward.closed_forms import maximise as maximise
from bayes_alk.models.forward.closed_forms import prepare, unmix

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
    preconditioner = Preconditioner.conjugate(table.length_posterior)
    lengths = model.dirichlet("length_composition", table.length_weights, DIMS["length_composition"], preconditioner)
    preconditioner = Preconditioner.conjugate(table.key_posterior)
    if (error := table.counts.error) is not None:
        problem, mode = unmix(table.counts, error, table.key_weights, table.key_weights, most_steps=300)
        preconditioner = Preconditioner.for_composition(
            problem.counts, np.asarray(problem.extra_composition), mode.composition, error
        )
    key = model.dirichlet("age_at_length", table.key_weights, DIMS["age_at_length"], preconditioner)
    pm.Deterministic("age_composition", (lengths.value[..., None] * key.value).sum(1), dims=DIMS["age_composition"])
    _observe(model, lengths, key, table.counts)


def _observe(model: Model, lengths: Probabilities, key: Probabilities, counts: Counts) -> None:
    """sum n log P(i|j)_k + sum N log P(j)_k."""
    aged, read = counts.aged.swapaxes(1, 2), model.as_read(key.value, counts)
    if isinstance(model, FastModel):
        log_read = key.log if counts.error is None else pt.log(read)
        model.add_likelihood("likelihood", (aged * log_read).sum() + (counts.measured * lengths.log).sum())
    else:
        multinomial("aged", read, aged, DIMS["age_at_length"])
        multinomial("measured", lengths.value, counts.measured, DIMS["length_composition"])
