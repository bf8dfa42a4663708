"""The forward key: in each year with ages, a Dirichlet on P(j)_k and one on each bin's P(i|j)_k."""

from dataclasses import dataclass, replace

import numpy as np
import pymc as pm

from bayes_alk.arrays import Floats, shares
from bayes_alk.blocks.guide import Guide
from bayes_alk.blocks.inputs import Inputs
from bayes_alk.blocks.model import FLOOR, Blocks
from bayes_alk.classical.em import KeyProblem, Mode
from bayes_alk.classical.forward import between_bin_variance, composition_of, forward_key, forward_standard_errors
from bayes_alk.classical.information import key_standard_errors
from bayes_alk.data.samples.counts import Counts
from bayes_alk.models.optima import Estimate, Optimum, Search
from bayes_alk.text import fish

BIN_WEIGHT = 0.5
YEAR = "aged_year"
DIMS = {
    "length_composition": (YEAR, "length"),
    "age_at_length": (YEAR, "length", "age"),
    "age_composition": (YEAR, "age"),
}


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


def build(inputs: Inputs, blocks: Blocks) -> None:
    table = prepare(inputs)
    pm.modelcontext(None).add_coord(YEAR, inputs.samples.years[inputs.has_ages])
    guide = Guide.conjugate(table.length_posterior)
    lengths = blocks.dirichlet("length_composition", table.length_weights, DIMS["length_composition"], guide)
    guide = Guide.conjugate(table.key_posterior)
    if (error := table.counts.error) is not None:
        problem, mode = _unmix(table.counts, error, table.key_weights, table.key_weights, most_steps=300)
        guide = Guide.for_composition(problem.counts, np.asarray(problem.extra_composition), mode.composition, error)
    key = blocks.dirichlet("age_at_length", table.key_weights, DIMS["age_at_length"], guide)
    pm.Deterministic("age_composition", (lengths.value[..., None] * key.value).sum(1), dims=DIMS["age_composition"])
    blocks.observe_forward(lengths, key, table.counts, YEAR)


def prepare(inputs: Inputs) -> Table:
    smooth_key = inputs.smooth_key
    counts = inputs.counts.select(inputs.has_ages)
    counts = Counts(counts.aged, counts.measured, np.zeros_like(counts.age_only), counts.error)
    _remark(inputs, counts)
    centre = shares(inputs.first_composition(counts, smooth_key)[:, None, :] * smooth_key.T)
    worth = inputs.fish_worth[inputs.has_ages, None]
    # A bin with no aged fish has only its prior, which keeps its weight.
    by_bin = np.where(counts.aged.any(1), worth, 1)[..., None] * (inputs.options.key_weight or BIN_WEIGHT)
    return Table(
        counts,
        inputs.weights("length_composition", worth * shares(np.ones(counts.measured.shape))),
        inputs.weights("age_at_length", by_bin * centre),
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
    optimum = Optimum(_variables(lengths, key), counts.log_likelihood((lengths[..., None] * key).swapaxes(1, 2)), True)
    return Estimate([optimum], forward_standard_errors(counts, key))


def _unmix(counts: Counts, error: Floats, extra: Floats, start: Floats, **limits: int) -> tuple[KeyProblem, Mode]:
    """Each bin's true ages from those read. It is the inverse key's problem, with the `error` as a fixed key."""
    read, extra, start = (cells.reshape(-1, len(error)) for cells in (counts.aged.swapaxes(1, 2), extra, start))
    problem = KeyProblem(Counts(np.zeros((*read.shape, len(error))), read, 0 * read), extra, fixed=True)
    return problem, problem.climb(shares(shares(start) + shares(read) + 1e-3), error, **limits)


def _maximise_misread(table: Table, error: Floats, *, flat: bool) -> Estimate:
    counts, weights = table.counts, table.key_weights
    is_empty = ~counts.aged.any(1)[..., None]
    problem, mode = _unmix(counts, error, weights * (is_empty | (not flat)), weights)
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


def _remark(inputs: Inputs, counts: Counts) -> None:
    inputs.ignore_age_only("forward")
    inputs.warn_of_unseen(counts.pooled, bins=False)
    if not inputs.has_ages.all():
        inputs.warn(
            f"The forward key has no estimate for {inputs.name_years(~inputs.has_ages)}, where no fish was aged. "
            "The fial, blend, inverse and mixture models can fill such years."
        )
    stranded = inputs.samples.measured[inputs.has_ages] * (counts.aged.sum(1) == 0)
    if stranded.any():
        inputs.note(
            f"{fish(stranded.sum())} measured fish lie in bins with no aged fish that year. They are kept, and shared "
            "among ages by a smooth length-at-age shape."
        )
    thin = stranded.sum(1) > 0.1 * inputs.samples.measured[inputs.has_ages].sum(1)
    if thin.any():
        inputs.warn(
            f"In {inputs.samples.name_years(inputs.samples.years[inputs.has_ages][thin])}, over 10% of the measured "
            "fish lie in bins with no aged fish, so the forward key leans on its prior. Try wider bins, or fial."
        )
