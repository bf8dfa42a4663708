"""The combined forward-inverse (FIAL) key: a composition P(i)_k for each year, and one P(j|i) for all of them."""

from bayes_alk.classical.em import KeyProblem
from bayes_alk.classical.information import key_standard_errors
from bayes_alk.models.blocks import Blocks
from bayes_alk.models.estimates import Estimate, Optimum, Search, climb_from_starts
from bayes_alk.models.guide import Guide
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.shared_key import SharedKey


def build(inputs: Inputs, blocks: Blocks) -> None:
    counts, weights, key = inputs.counts, inputs.composition_weights(), _key(inputs)
    near = key.near_mode(inputs, counts, weights)
    guide = Guide.for_composition(counts, weights, near.composition, near.key)

    composition = blocks.dirichlet("age_composition", weights, ("year", "age"), guide)
    blocks.observe_key(composition, key.add(blocks, counts, near), counts)


def maximise(inputs: Inputs, search: Search) -> Estimate:
    counts, key = inputs.counts, _key(inputs)
    problem = search.problem(KeyProblem(counts, inputs.composition_weights(), key.extra_fish, key.fixed))
    modes = climb_from_starts(problem, inputs.first_composition(counts, key.start), key.start, search)
    optima = [
        Optimum({"age_composition": mode.composition, **key.values(mode)}, mode.objective, mode.converged)
        for mode in modes
    ]
    return Estimate(optima, key_standard_errors(problem, modes[0]))


def _key(inputs: Inputs) -> SharedKey:
    key = SharedKey.estimated(inputs, inputs.counts)
    inputs.warn_of_unseen(inputs.counts.pooled)
    inputs.warn_of_few_bins(~inputs.has_ages)
    return key
