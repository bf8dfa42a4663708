"""The inverse key: P(j|i) from a reference sample, and each year's P(i)_k from its lengths alone."""

from dataclasses import dataclass

import numpy as np

from bayes_alk.arrays import Flags, Floats, ratio
from bayes_alk.data.counts import Counts
from bayes_alk.errors import InputError
from bayes_alk.models.blocks.coordinates import Preconditioner
from bayes_alk.models.blocks.model import Model
from bayes_alk.models.definition import Estimate, Optimum, Search
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.inverse.shared_key import SharedKey, maximise_from_starts
from bayes_alk.stats.em import KeyProblem, key_standard_errors


@dataclass(frozen=True)
class Design:
    """One row of counts for each year, then one for each reference sample that has a composition of its own."""

    counts: Counts
    years: int
    references: Flags
    key: SharedKey

    def weights(self, inputs: Inputs) -> Floats:
        own = inputs.composition_weights()
        if not self.references.any():
            return own
        return np.vstack([own, inputs.composition_weights("reference_composition", int(self.references.sum()))])


def build(model: Model) -> None:
    inputs = model.inputs
    design = _design(inputs)
    weights = design.weights(inputs)
    near = design.key.near_mode(inputs, design.counts, weights)
    key = design.key.add(model, design.counts, near)

    def add_sample(name: str, prefix: str, rows: slice) -> None:
        counts = design.counts.select(rows)
        preconditioner = Preconditioner.for_composition(counts, weights[rows], near.composition[rows], near.key)
        model.observe_key(
            model.dirichlet(name, weights[rows], (f"{prefix}year", "age"), preconditioner), key, counts, prefix
        )

    add_sample("age_composition", "", slice(design.years))
    if design.references.any():
        model.add_coord("reference_year", inputs.samples.years[design.references])
        add_sample("reference_composition", "reference_", slice(design.years, None))


def maximise(inputs: Inputs, search: Search) -> Estimate:
    design = _design(inputs)
    key = design.key
    problem = search.problem(KeyProblem(design.counts, design.weights(inputs), key.extra_fish, key.fixed))
    modes = maximise_from_starts(problem, inputs.first_composition(design.counts, key.start), key.start, search)
    optima = []
    for mode in modes:
        values = {"age_composition": mode.composition[: design.years], **key.values(mode)}
        if design.references.any():
            values["reference_composition"] = mode.composition[design.years :]
        optima.append(Optimum(values, mode.objective, mode.converged))
    return Estimate(optima, key_standard_errors(problem, modes[0])[: design.years])


def reference_years(inputs: Inputs) -> Flags:
    samples, wanted = inputs.samples, inputs.options.reference_years
    if unusable := set(wanted) - set(samples.years[inputs.has_ages].tolist()):
        raise InputError(f"No fish was aged in reference {samples.name_years(sorted(unusable))}.")
    return np.isin(samples.years, wanted) if wanted else inputs.has_ages


def _design(inputs: Inputs) -> Design:
    samples, counts, options = inputs.samples, inputs.counts, inputs.options
    chosen = reference_years(inputs)
    aged, reference = counts.aged * chosen[:, None, None], counts.select(chosen)
    key = (SharedKey.held if options.fixed_key else SharedKey.estimated)(inputs, reference)
    inputs.ignore_age_only("inverse")
    inputs.warn_of_unseen(reference.pooled)

    # A year in which every measured fish was aged is its own reference sample.
    whole = chosen & (inputs.lacks_lengths | np.isclose(samples.aged.sum(1), samples.unraised).all(1))
    inputs.warn_of_few_bins(~whole)
    if options.fixed_key:
        inputs.warn("The key is held fixed, so the intervals leave out its uncertainty and are too narrow.")
    # Elsewhere the reference sample takes as many lengths as it has ages, which undoes stratification by length.
    split = chosen & ~whole & (not options.fixed_key)
    lent = counts.measured * (np.minimum(ratio(aged.sum((1, 2)), counts.measured.sum(1)), 0.5) * split)[:, None]
    rows = Counts(
        np.concatenate([aged * whole[:, None, None], aged[split]]),
        np.concatenate([counts.measured - lent, lent[split]]),
        np.zeros((len(chosen) + split.sum(), len(samples.ages))),
        counts.error,
    )
    return Design(rows, len(chosen), split, key)
