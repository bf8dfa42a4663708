"""The combined forward-inverse (FIAL) key: a composition P(i)_k for each year, and one P(j|i) for all of them."""

import numpy as np

from bayes_alk.arrays import Floats
from bayes_alk.models.blocks.coordinates import Preconditioner
from bayes_alk.models.blocks.model import Model
from bayes_alk.models.definition import Estimate, Optimum, Search
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.inverse.shared_key import SharedKey, maximise_from_starts
from bayes_alk.stats.em import KeyProblem, key_standard_errors
from bayes_alk.stats.sample_size import KEY_WEIGHT

# Each round's prior takes some noise out of the next round's estimates.
PRIOR_ROUNDS = 3

# With fewer years, compositions have no spread to measure.
FEWEST_YEARS = 4
MOST_CONCENTRATION = 200.0
# The part of the even prior that is left when there are many years to learn from.
EVEN_PART = 0.3


def build(model: Model) -> None:
    inputs = model.inputs
    counts, key = inputs.counts, _key(inputs)
    weights = _composition_weights(inputs, key)
    near = key.near_mode(inputs, counts, weights)
    preconditioner = Preconditioner.for_composition(counts, weights, near.composition, near.key)

    composition = model.dirichlet("age_composition", weights, ("year", "age"), preconditioner)
    model.observe_key(composition, key.add(model, counts, near), counts)


def maximise(inputs: Inputs, search: Search) -> Estimate:
    counts, key = inputs.counts, _key(inputs)
    weights = 0.0 if search.flat else _composition_weights(inputs, key)
    problem = search.problem(KeyProblem(counts, weights, key.extra_fish, key.fixed))
    modes = maximise_from_starts(problem, inputs.first_composition(counts, key.start), key.start, search)
    optima = [
        Optimum({"age_composition": mode.composition, **key.values(mode)}, mode.objective, mode.converged)
        for mode in modes
    ]
    return Estimate(optima, key_standard_errors(problem, modes[0]))


def _composition_weights(inputs: Inputs, key: SharedKey) -> Floats:
    """The user's, or weights learnt from the years.

    A fixed prior would count in every year, and with many years it bends the key until they look like draws from it.
    """
    even = weights = inputs.composition_weights()
    if "age_composition" not in inputs.options.priors and len(even) >= FEWEST_YEARS:
        for _ in range(PRIOR_ROUNDS):
            weights = composition_prior(key.near_mode(inputs, inputs.counts, weights).composition, even)
    return weights


def _key(inputs: Inputs) -> SharedKey:
    # Each year's lengths favour a key under which two ages look alike, as any split between them then fits.
    key = SharedKey.estimated(inputs, inputs.counts, max(KEY_WEIGHT, float(inputs.counts.measured.any(1).sum())))
    inputs.warn_of_unseen(inputs.counts.pooled)
    inputs.warn_of_few_bins(~inputs.has_ages)
    return key


def composition_prior(compositions: Floats, even: Floats) -> Floats:
    """Dirichlet weights by (year, age) with the mean and the spread of the years' `compositions` (empirical Bayes).

    The fewer the years, the more is kept of the `even` weights.
    """
    years, mean = len(compositions), compositions.mean(0)
    if years < FEWEST_YEARS:
        return even
    concentration = (mean * (1 - mean)).sum() / (compositions.var(0, ddof=1).sum() + 1e-12) - 1
    learnt = 1 - (FEWEST_YEARS - 1) / years
    return (1 - learnt * (1 - EVEN_PART)) * even + learnt * np.clip(concentration, 0, MOST_CONCENTRATION) * mean
