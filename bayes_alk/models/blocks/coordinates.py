"""The coordinates and starting values in which NUTS moves. They change no posterior."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.transforms import Transform

from bayes_alk.arrays import FLOOR, Floats, Tensor, ratio, shares
from bayes_alk.backend.kernels import coordinates
from bayes_alk.data.counts import Counts

# A cell's coordinate turns from logarithmic to linear at this many conditional standard deviations.
KNEE = 2.0
# Whitening stops this far short of complete, since the curvature at one point only roughly holds at others.
RIDGE = 0.15
# The curvature that a cell has below its knee even with no fish.
FLOOR_CURVATURE = 0.3

# PyMC moves each start by up to one unit, and a mean length that is off by a factor of e finds other modes.
LOG_UNIT = 0.1
# Below this, softplus is the exponential to within rounding.
DEEP = -36.0


@dataclass(frozen=True)
class Preconditioner:
    """Probabilities near the mode, the fish (with the pseudo-counts) known to be in each cell, and the curvature that
    the unaged fish add."""

    centre: Floats
    known: Floats
    curvature: Floats | float = 0.0
    # Whether the prior's weights are themselves parameters, of which `known` is a first guess.
    follows_prior: bool = False
    # The whole matrix of each row, of which `curvature` is the diagonal.
    coupling: Floats | None = None

    @classmethod
    def conjugate(cls, known: Floats) -> "Preconditioner":
        return cls(known / known.sum(-1, keepdims=True), known)

    @classmethod
    def for_composition(cls, counts: Counts, weights: Floats, composition: Floats, key: Floats) -> "Preconditioner":
        year, weight, _ = counts.uncertain
        reach, coupling = weight[..., None] * key, np.zeros((*composition.shape, len(key)))
        np.add.at(coupling, year, (_curvature(counts, composition, key)[:, None, :] * reach) @ reach.swapaxes(1, 2))
        return cls(composition, weights + counts.certain.by_age, np.diagonal(coupling, 0, 1, 2), coupling=coupling)

    @classmethod
    def for_moving_prior(cls, weights: Floats) -> "Preconditioner":
        """No fish count here. The key's departures leave them saying little of a cell that the prior does not."""
        return cls(shares(weights), weights, follows_prior=True)

    @classmethod
    def for_key(cls, counts: Counts, weights: Floats, composition: Floats, key: Floats) -> "Preconditioner":
        year, weight, _ = counts.uncertain
        rows = composition[year] * weight
        return cls(key, weights + counts.certain.pooled, (rows**2).T @ _curvature(counts, composition, key))


def _curvature(counts: Counts, composition: Floats, key: Floats) -> Floats:
    year, weight, fish = counts.uncertain
    return ratio(np.maximum(fish, 0), np.maximum((composition[year] * weight) @ key, 1e-100) ** 2)


@dataclass(frozen=True)
class Coordinates:
    """Those of `kernels.simplex`, by (row, cell), and the linear step to them from the sampler's own."""

    scale: Floats
    stretch: Floats
    total: Floats
    start: Floats
    follows_prior: bool = False
    # The origin, each cell's spread, and each row's mixing matrix.
    whitening: tuple[Floats, Floats, Floats] | None = None

    @classmethod
    def of(cls, preconditioner: Preconditioner) -> "Coordinates":
        centre, known, curvature = (
            np.broadcast_to(part, preconditioner.centre.shape).reshape(-1, preconditioner.centre.shape[-1])
            for part in (preconditioner.centre, preconditioner.known, preconditioner.curvature)
        )
        fish = known.sum(1, keepdims=True)
        total = np.maximum(fish + (centre**2 * curvature).sum(1, keepdims=True), 1)
        scale = KNEE * total / np.sqrt(curvature + (known + 1) / (centre + 1 / fish) ** 2)
        scale = np.full_like(scale, KNEE) if preconditioner.follows_prior else scale
        stretch = np.maximum(1 - known, 0)
        # A cell with almost no weight is typically far smaller than its mean.
        start = coordinates(np.maximum(centre * total, 1e-8), scale, stretch) + np.log(np.minimum(known, 1)) / 2
        fixed = scale, stretch, total[:, 0]
        if preconditioner.follows_prior:
            return cls(*fixed, (start - known / KNEE) / np.sqrt(known / KNEE**2 + 1 / (known + 1)), follows_prior=True)
        if preconditioner.coupling is not None:
            whitening = start, *_whitening(preconditioner.coupling, centre, known, scale / total)
            return cls(*fixed, np.zeros(start.shape), whitening=whitening)
        return cls(*fixed, start)

    def placed(self, free: Tensor, weights: Tensor, mix_rows: Callable[..., Tensor]) -> tuple[Tensor, Tensor]:
        """The kernel's coordinates, and the log Jacobian of the step, less any constant."""
        if self.follows_prior:
            origin, width, swell = self._following(weights)
            return origin + self._swollen(width * free, origin, swell), pt.log(width).sum() + pt.log(swell).sum()
        if self.whitening is not None:
            origin, spread, mixing = self.whitening
            return origin + spread * mix_rows(free, mixing), 0
        return free, 0

    def unplaced(self, placed: Tensor, weights: Tensor) -> Tensor:
        if self.follows_prior:
            origin, width, swell = self._following(weights)
            return self._swollen(placed - origin, origin, 1 / swell) / width
        if self.whitening is not None:
            origin, spread, mixing = self.whitening
            return mix_rows((placed - origin) / spread, np.linalg.inv(mixing))
        return placed

    def _following(self, weights: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The coordinates follow the prior's weights, or every parameter behind those would be tied to them.

        Heavier weights narrow each cell but not a row's sum, so the step along that swells to make up.
        """
        heavier = weights.sum(1) / self.total
        unit = (1 / KNEE / heavier)[:, None]
        return unit * weights, pt.sqrt(unit**2 * weights + 1 / (weights + 1)), pt.sqrt(heavier)

    def _swollen(self, step: Tensor, origin: Tensor, swell: Tensor) -> Tensor:
        return step + origin * ((swell - 1) * step.sum(1) * (KNEE / self.total))[:, None]


def mix_rows(values: Tensor, matrices: Tensor) -> Tensor:
    return (values[:, :, None] * matrices).sum(1)


def _whitening(coupling: Floats, centre: Floats, known: Floats, knee: Floats) -> tuple[Floats, Floats]:
    """Each cell's conditional spread, and the matrix for each row that undoes the correlation between its cells."""
    above_knee = centre / knee
    jacobian = -np.expm1(-above_knee) * knee
    stiffness = coupling * jacobian[:, :, None] * jacobian[:, None, :]
    own = known * (jacobian / centre) ** 2 + FLOOR_CURVATURE / (1 + above_knee) ** 2
    stiffness += np.eye(centre.shape[1]) * (own + RIDGE * np.diagonal(stiffness, 0, 1, 2))[:, None]
    spread = np.diagonal(stiffness, 0, 1, 2) ** -0.5
    values, vectors = np.linalg.eigh(stiffness * spread[:, :, None] * spread[:, None, :])
    return spread, (vectors / np.sqrt(values)[:, None]) @ vectors.swapaxes(1, 2)


class Softplus(Transform):
    """A positive value as `knee` * softplus(u): logarithmic below the knee, and linear above it."""

    name = "softplus"

    def __init__(self, knee: Floats) -> None:
        self.knee = pt.as_tensor(knee)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value / self.knee + pt.log1mexp(-value / self.knee)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.knee * pt.softplus(value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(self.knee) - pt.softplus(-value)


class ScaledLog(Transform):
    # PyMC finds a variable by cutting at the last underscore, so this name may hold none.
    name = "scaledlog"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(value) / LOG_UNIT

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.exp(LOG_UNIT * value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return LOG_UNIT * value + np.log(LOG_UNIT)


class Amounts(Transform):
    """`kernels.simplex` in PyTensor, for a ``pm.Dirichlet`` of this `shape`, whose last input is its weights."""

    name = "amounts"

    def __init__(self, coordinates: Coordinates, shape: tuple[int, ...]) -> None:
        self.coordinates, self.shape = coordinates, shape

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        own = self.coordinates
        above_knee = self._rows(value + FLOOR) * own.total[:, None] / own.scale
        inner = above_knee + pt.log1mexp(-above_knee)
        # Newton's method for the logarithm of the pull, stretch * exp(-u).
        goal = np.log(own.stretch + 1e-300) - inner
        pull = pt.switch(goal > 1, pt.log(pt.maximum(goal, 1)), goal)
        for _ in range(5):
            pull -= (pull + pt.exp(pull) - goal) / (1 + pt.exp(pull))
        return own.unplaced(inner + pt.exp(pull), self._rows(inputs[-1])).reshape(self.shape)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return _held(self._mapped(value, inputs[-1])[0]).reshape(self.shape)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """A light weight's cell lies far below any float. Its exact logarithm here replaces the one that PyMC takes."""
        (log, density), weights = self._mapped(value, inputs[-1]), self._rows(inputs[-1])
        return (density + (weights * log - (weights - 1) * pt.log(_held(log))).sum(1)).reshape(self.shape[:-1])

    def _rows(self, values: Tensor) -> Tensor:
        return pt.broadcast_to(values, self.shape).reshape(self.coordinates.scale.shape)

    def _mapped(self, free: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The log probabilities, and each row's share of the coordinates' own log density."""
        own = self.coordinates
        placed, log_jacobian = own.placed(self._rows(free), self._rows(weights), mix_rows)
        pull = own.stretch * pt.exp(-placed)
        shallow = pt.maximum(placed - pull, DEEP)
        log_softplus = pt.log(pt.softplus(shallow))
        log_amount = np.log(own.scale) + log_softplus + pt.minimum(placed - pull - DEEP, 0)
        amount = pt.exp(log_amount).sum(1)
        density = (pt.log1p(pull) - pt.softplus(-shallow) - log_softplus).sum(1) + log_jacobian / len(own.total)
        return log_amount - pt.log(amount)[:, None], density + own.total * (pt.log(amount / own.total) + 1) - amount


def _held(log: Tensor) -> Tensor:
    """Rounding must take no probability to zero, or past one."""
    return (1 - 1e-14) * pt.exp(log) + FLOOR


class _Started:
    start: Floats


@_support_point.register(_Started)
def _start_of(op: _Started, variable: Tensor, *inputs: Tensor) -> Tensor:
    return pt.as_tensor(op.start)


@cache
def _started_kind(kind: type) -> Any:
    return type(kind)(kind.__name__, (_Started, kind), {})


def start_at(variable: Tensor, start: Floats) -> None:
    """Make `start` a random variable's support point. An ``initval`` would bar ``pm.do``, ``pm.observe`` and others."""
    usual = variable.owner.op
    variable.owner.op = object.__new__(_started_kind(usual.__class__))
    vars(variable.owner.op).update(vars(usual), start=start)
