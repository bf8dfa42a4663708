"""The forward key: in each year with ages, a Dirichlet on P(j)_k and one on each bin's P(i|j)_k.

Its exact draws and its optimum follow the model.
"""

from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import xlogy

from bayes_alk.arrays import FLOOR, Floats, shares
from bayes_alk.data.counts import Counts
from bayes_alk.messages import fish
from bayes_alk.models.blocks.coordinates import Preconditioner
from bayes_alk.models.blocks.fast import FastModel
from bayes_alk.models.blocks.model import Model, Probabilities, multinomial
from bayes_alk.models.definition import Estimate, Optimum, Search
from bayes_alk.models.inputs import Inputs
from bayes_alk.stats.em import KeyProblem, Mode, key_standard_errors
from bayes_alk.stats.keys import between_bin_variance, composition_of, forward_key, forward_standard_errors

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


BIN_WEIGHT = 0.5


@dataclass(frozen=True)
class Table:
    """The counts of the years with ages, and the prior's weights for them."""

    counts: Counts
    length_weights: Floats
    key_weights: Floats

    @property
    def length_posterior(self) -> Floats:
        return self.length_weights + self.counts.measured

    @property
    def key_posterior(self) -> Floats:
        return self.key_weights + self.counts.aged.swapaxes(1, 2)


def prepare(inputs: Inputs) -> Table:
    smooth_key = inputs.smooth_key
    counts = inputs.counts.select(inputs.has_ages)
    counts = Counts(counts.aged, counts.measured, np.zeros_like(counts.age_only), counts.error)
    _remark(inputs, counts)
    centre = shares(inputs.first_composition(counts, smooth_key)[:, None, :] * smooth_key.T)
    fish_weight = inputs.weight_per_fish[inputs.has_ages, None]
    # A bin with no aged fish has only its prior, which keeps its weight.
    by_bin = np.where(counts.aged.any(1), fish_weight, 1)[..., None] * (inputs.options.key_weight or BIN_WEIGHT)
    return Table(
        counts,
        inputs.weights("length_composition", fish_weight * shares(np.ones(counts.measured.shape))),
        inputs.weights("age_at_length", by_bin * centre),
    )


def _remark(inputs: Inputs, counts: Counts) -> None:
    inputs.ignore_age_only("forward")
    inputs.warn_of_unseen(counts.pooled, bins=False)
    if not inputs.has_ages.all():
        inputs.warn(
            f"The forward key has no estimate for {inputs.name_years(~inputs.has_ages)}, where no fish was aged. "
            "The default model, cohort, can fill such years."
        )
    stranded = inputs.samples.measured[inputs.has_ages] * (counts.aged.sum(1) == 0)
    if stranded.any():
        inputs.note(
            f"{fish(stranded.sum())} measured fish lie in bins with no aged fish that year. They are kept, and shared "
            "among the ages by a smooth curve of length at age."
        )
    thin = stranded.sum(1) > 0.1 * inputs.samples.measured[inputs.has_ages].sum(1)
    if thin.any():
        inputs.warn(
            f"In {inputs.samples.name_years(inputs.samples.years[inputs.has_ages][thin])}, over 10% of the measured "
            "fish lie in bins with no aged fish, so their ages come from the prior. Try wider bins, or the cohort "
            "model."
        )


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
    optimum = Optimum(_variables(lengths, key), _log_likelihood(counts, lengths, key), True)
    return Estimate([optimum], forward_standard_errors(counts, key))


def unmix(counts: Counts, error: Floats, extra: Floats, start: Floats, **limits: int) -> tuple[KeyProblem, Mode]:
    """Each bin's true ages from those read. It is the inverse key's problem, with the `error` as a fixed key."""
    read, extra, start = (cells.reshape(-1, len(error)) for cells in (counts.aged.swapaxes(1, 2), extra, start))
    problem = KeyProblem(Counts(np.zeros((*read.shape, len(error))), read, 0 * read), extra, fixed=True)
    return problem, problem.maximise(shares(shares(start) + shares(read) + 1e-3), error, **limits)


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
    log_density = _log_likelihood(counts, lengths, key)
    optimum = Optimum(_variables(lengths, key), log_density, mode.converged)
    return Estimate([optimum], np.sqrt(variance + between_bin_variance(counts, key)))


def _log_likelihood(counts: Counts, lengths: Floats, key: Floats) -> float:
    """From the key itself, which the joint chances lose in a bin that has aged fish and no measured ones."""
    return float(xlogy(counts.aged, counts.as_read(key.swapaxes(1, 2))).sum() + xlogy(counts.measured, lengths).sum())


def _variables(lengths: Floats, key: Floats) -> dict[str, Floats]:
    return {"length_composition": lengths, "age_at_length": key, "age_composition": composition_of(lengths, key)}


def _dirichlet(weights: Floats, size: tuple[int, ...], rng: np.random.Generator) -> Floats:
    rows = [rng.dirichlet(row, size) for row in weights.reshape(-1, weights.shape[-1])]
    # A light weight's draws underflow, and a bin with no fish at all would have no key.
    return np.stack(rows, axis=-2).reshape(*size, *weights.shape) + FLOOR
