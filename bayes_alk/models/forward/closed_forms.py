"""The forward key's exact draws and its optimum."""

from dataclasses import replace

import numpy as np

from bayes_alk.arrays import Floats, shares
from bayes_alk.blocks.inputs import Inputs
from bayes_alk.blocks.tensors import FLOOR
from bayes_alk.classical.em import KeyProblem, Mode
from bayes_alk.classical.forward import between_bin_variance, composition_of, forward_key, forward_standard_errors
from bayes_alk.classical.information import key_standard_errors
from bayes_alk.data.samples.counts import Counts
from bayes_alk.models.forward.table import Table, prepare
from bayes_alk.models.optima import Estimate, Optimum, Search


def draw_exactly(table: Table, size: tuple[int, ...], rng: np.random.Generator) -> dict[str, Floats]:
    """Independent draws from the conjugate posterior."""
    return _variables(*(_dirichlet(weights, size, rng) for weights in (table.length_posterior, table.key_posterior)))


def maximise(inputs: Inputs, search: Search) -> Estimate:
    """The optimum has a closed form. By maximum likelihood, a bin with no aged fish takes the prior's centre."""
    table = prepare(inputs)
    counts = table.counts
    if counts.error is not None:
        return _maximise_misread(table, counts.error, flat=search.flat)
    if not search.flat:
        counts = Counts(table.key_posterior.swapaxes(1, 2), table.length_posterior, counts.age_only)
    lengths, key = shares(counts.measured), forward_key(counts.aged, shares(table.key_weights))
    optimum = Optimum(_variables(lengths, key), counts.log_likelihood((lengths[..., None] * key).swapaxes(1, 2)), True)
    return Estimate([optimum], forward_standard_errors(counts, key))


def unmix(counts: Counts, error: Floats, extra: Floats, start: Floats, **limits: int) -> tuple[KeyProblem, Mode]:
    """Each bin's true ages from those read. It is the inverse key's problem, with the `error` as a fixed key."""
    read, extra, start = (cells.reshape(-1, len(error)) for cells in (counts.aged.swapaxes(1, 2), extra, start))
    problem = KeyProblem(Counts(np.zeros((*read.shape, len(error))), read, 0 * read), extra, fixed=True)
    return problem, problem.climb(shares(shares(start) + shares(read) + 1e-3), error, **limits)


def _maximise_misread(table: Table, error: Floats, *, flat: bool) -> Estimate:
    counts, weights = table.counts, table.key_weights
    is_empty = ~counts.aged.any(1)[..., None]
    problem, mode = unmix(counts, error, weights * (is_empty | (not flat)), weights)
    lengths = shares(counts.measured if flat else table.length_posterior)
    key, rows = mode.composition.reshape(weights.shape), len(weights[0])
    within = []
    for start in range(0, len(mode.composition), rows):
        year = slice(start, start + rows)
        own = replace(
            problem, counts=problem.counts.select(year), extra_composition=np.asarray(problem.extra_composition)[year]
        )
        within.append(key_standard_errors(own, replace(mode, composition=mode.composition[year])))
    variance = (lengths[..., None] ** 2 * np.nan_to_num(within) ** 2 * ~is_empty).sum(1)
    height = counts.log_likelihood((lengths[..., None] * key).swapaxes(1, 2))
    optimum = Optimum(_variables(lengths, key), height, mode.converged)
    return Estimate([optimum], np.sqrt(variance + between_bin_variance(counts, key)))


def _variables(lengths: Floats, key: Floats) -> dict[str, Floats]:
    return {"length_composition": lengths, "age_at_length": key, "age_composition": composition_of(lengths, key)}


def _dirichlet(weights: Floats, size: tuple[int, ...], rng: np.random.Generator) -> Floats:
    rows = [rng.dirichlet(row, size) for row in weights.reshape(-1, weights.shape[-1])]
    # A light weight's draws underflow, and a bin with no fish at all would have no key.
    return np.stack(rows, axis=-2).reshape(*size, *weights.shape) + FLOOR
