"""Point estimates, and the search for them from several starts."""

from dataclasses import dataclass

import numpy as np

from bayes_alk.arrays import Floats, shares
from bayes_alk.classical.em import KeyProblem, Mode


@dataclass(frozen=True)
class Optimum:
    """Where one start ended: the model's variables by name, and the height of the objective."""

    values: dict[str, Floats]
    objective: float
    converged: bool


@dataclass(frozen=True)
class Estimate:
    """Every start's optimum, best first, and the standard errors of the best one's age composition."""

    optima: list[Optimum]
    standard_errors: Floats


@dataclass(frozen=True)
class Search:
    """`flat` asks for the MAP under flat priors, which is the MLE."""

    flat: bool
    starts: int
    rng: np.random.Generator

    def problem(self, with_priors: KeyProblem) -> KeyProblem:
        return KeyProblem(with_priors.counts, fixed=with_priors.fixed) if self.flat else with_priors


def climb_from_starts(problem: KeyProblem, composition: Floats, key: Floats, search: Search) -> list[Mode]:
    """EM from the given point and from random ones around it, best first."""
    others = search.starts - 1
    shaken = shares(key * search.rng.lognormal(0, 0.7, (others, *key.shape)))
    keys = np.concatenate([key[None], np.where(np.reshape(problem.fixed, (-1, 1)), key, shaken)])
    compositions = np.concatenate(
        [composition[None], shares(search.rng.exponential(size=(others, *composition.shape)))]
    )
    return problem.climb_all(compositions, keys)
