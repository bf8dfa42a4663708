"""The fish of each stock in each area, from recruits, mortality and movement (Porch's eqs. 1-3)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayes_alk.arrays import Floats, Tensor
from bayes_alk.assessment.kernel import follow, follow_back, solve
from bayes_alk.assessment.parameters import constant
from bayes_alk.assessment.tables import MEAN
from bayes_alk.backend.ops import KernelOp

# How long a cohort is followed in the plus group, to find the steady share of visitors.
PLUS_YEARS = 60


@dataclass(frozen=True)
class Movement:
    """By (stock, age)."""

    emigration: Tensor
    return_rate: Tensor


@dataclass(frozen=True)
class Population:
    """By (area, year, age). `home` and `away` are by stock, at the start of a year once the emigrants have left."""

    home: Tensor
    away: Tensor
    fishing: Tensor
    total_mortality: Tensor
    selectivity: Tensor
    movement: Movement

    @cached_property
    def present(self) -> Tensor:
        return self.home + self.away[::-1]

    @cached_property
    def mean_present(self) -> Tensor:
        """Averaged over the year. Times F, this is the catch of eq. 3."""
        return self.present * _mean_survival(self.total_mortality)


def _mean_survival(mortality: Tensor) -> Tensor:
    return -pt.expm1(-mortality) / mortality


def survival_to(timing: np.ndarray, mortality: Tensor) -> Tensor:
    """The share alive at each `timing`, which goes with the first axis of `mortality`."""
    spare = (slice(None), *[None] * (mortality.ndim - 1))
    is_mean, passed = constant(1.0 * (timing == MEAN))[spare], constant(np.maximum(timing, 0))[spare]
    return is_mean * _mean_survival(mortality) + (1 - is_mean) * pt.exp(-passed * mortality)


def by_node(values: Tensor) -> Tensor:
    return values.reshape((values.shape[0], -1))


def entrants(recruits: Tensor, initial: Tensor, visitor_share: Tensor, like: Tensor) -> tuple[Tensor, Tensor]:
    """The residents and visitors who enter the model, by (stock, year, age). `initial` and its `visitor_share` are the
    first year's, without the recruits."""
    nothing = pt.zeros_like(like)
    residents = pt.set_subtensor(pt.set_subtensor(nothing[:, :, 0], recruits)[:, 0, 1:], initial * (1 - visitor_share))
    return residents, pt.set_subtensor(nothing[:, 0, 1:], initial * visitor_share)


def project(
    entering: tuple[Tensor, Tensor], mortality: Tensor, movement: Movement, shape: tuple[int, int]
) -> tuple[Tensor, Tensor]:
    """The fish at home and away."""
    year, age = (part.ravel() for part in np.indices(shape))
    successor = np.where(year + 1 < shape[0], (year + 1) * shape[1] + np.minimum(age + 1, shape[1] - 1), -1)
    rates = (by_node(pt.zeros_like(mortality) + rate[:, None]) for rate in (movement.emigration, movement.return_rate))
    home, away, _ = Follow()(*map(by_node, (*entering, pt.exp(-mortality))), *rates, constant(successor))
    return home.reshape(mortality.shape), away.reshape(mortality.shape)


def steady_visitor_share(mortality: Tensor, movement: Movement, ages: int) -> Tensor:
    """The share of each stock that starts a year abroad, at each age but the first, if these rates had always held."""
    age = np.minimum(np.arange(ages + PLUS_YEARS), ages - 1)
    successor = np.append(np.arange(1, len(age)), -1)
    rates = [rate[:, constant(age)] for rate in (pt.exp(-mortality), movement.emigration, movement.return_rate)]
    nothing = pt.zeros_like(rates[0])
    home, away, residents = Follow()(pt.set_subtensor(nothing[:, 0], 1), nothing, *rates, constant(successor))
    gather = constant(np.eye(ages)[age, 1:])
    return 1 - (residents @ gather) / ((home + away) @ gather)


def two_rate_returns(emigration: Tensor) -> Tensor:
    """The return rates at which a fish's origin has no bearing on where it is next year.

    A visitor that returns may leave again at once, so to end up at home as often as its hosts cross over, it must
    return a little more often than they emigrate.
    """
    next_age = pt.concatenate([emigration[:, 1:], emigration[:, -1:]], axis=1)
    return next_age[::-1] / (1 - next_age)


class Solve(KernelOp):
    kernel = solve
    output_ranks = (2, 2)


def solved_f(
    inputs: list[Tensor], units: Tensor, given: Tensor, catch: Floats, stock: Callable[[Tensor], Population]
) -> Tensor:
    """F for a total catch that is known exactly (an option of Porch's), solved from the Baranov equation.

    A kernel finds it by Newton's method. One more Newton step, written in PyTensor, leaves that value as it is and
    gives it the derivatives of the implicit function. `inputs` are the first of `solve`'s, without `units`, and
    `stock` gives the population at any F.
    """
    is_exact = constant(catch > 0)
    outputs = Solve()(*inputs[:4], units, *inputs[4:], given, constant(catch))
    rate, response = map(disconnected_grad, outputs)
    near = pt.switch(is_exact, rate, given)
    population = stock(near)
    caught = (population.fishing * population.mean_present * units).sum(-1)
    excess = pt.log(pt.switch(is_exact, caught, 1) / constant(np.where(catch > 0, catch, 1)))
    return near * pt.exp(-(response @ excess.ravel())).reshape(near.shape)


def log_elasticity(population: Population, units: Tensor, is_exact: Tensor) -> Tensor:
    """The sum of log (d log catch / d log F) over the exact years, by which a prior on F becomes one on the catch."""
    mortality = population.total_mortality
    caught = population.fishing * population.mean_present * units
    slowing = population.fishing * (1 / mortality - 1 / pt.expm1(mortality))
    totals = [pt.switch(is_exact, part.sum(-1), 1) for part in (caught * (1 - slowing), caught)]
    return pt.log(totals[0] / totals[1]).sum()


class FollowBack(KernelOp):
    kernel = follow_back
    output_ranks = (2, 2, 2, 2, 2)


class Follow(KernelOp):
    kernel = follow
    output_ranks = (2, 2, 2)
    differentiable = 5

    def gradients(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], upstream: Sequence[Tensor]
    ) -> list[Tensor]:
        return list(FollowBack()(*upstream, *outputs, *inputs[2:]))
