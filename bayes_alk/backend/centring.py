"""Coordinates for normal effects that follow their SDs as far as the data say, learnt from a short pilot run.

If the data on an effect of prior variance v are like a normal of precision I whose slope at zero is h, its posterior
has the variance s^2 = v / (1 + v I) and the mean h s^2. NUTS moves the effect less that mean, over s. That is
non-centred where the data say little and centred where they pin the effect down, so an SD can move without all of its
effects. Where the data see only the effect's sum with `others`, the slope is h less I times those, so that they can
move while the sum stays. No choice of I and h changes the posterior.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayes_alk.arrays import Floats, Tensor
from bayes_alk.backend.ops import KernelOp
from bayes_alk.backend.vector_math import kernel, log


@dataclass(frozen=True)
class Centring:
    """For the noise called `name`, whose effects have this `variance`. `precision` and `slope` are shared variables."""

    name: str
    variance: Tensor
    others: Tensor | None
    precision: Any
    slope: Any

    @classmethod
    def of(cls, name: str, variance: Tensor, precision: Floats, others: Tensor | None) -> Self:
        """With a first guess at the `precision`."""
        shared = (pytensor.shared(values, shape=precision.shape) for values in (precision, 0 * precision))
        return cls(name, variance, others, *shared)

    def tensors(self) -> tuple[Tensor, Tensor, Tensor]:
        """The prior SD of the noise, the s that scales it, and what is added to it first."""
        width = pt.sqrt(1 + self.variance * self.precision)
        scale = pt.sqrt(self.variance) / width
        return width, scale, (self.slope if self.others is None else self.slope - self.precision * self.others) * scale

    def first_noise(self, effect: Tensor) -> Tensor:
        """The noise that gives this `effect` before anything is learnt. Call it before `learn`."""
        _, scale, shift = replace(self, precision=self.precision.get_value(), slope=0.0).tensors()
        return effect / scale - shift

    def fused(self, noise: Tensor) -> list[Tensor]:
        """The results of `centred` for this `noise`."""
        others = 0 * self.precision.get_value() if self.others is None else self.others
        effect, *densities = Centred()(noise, self.variance, others, self.precision, self.slope)
        return [pt.specify_shape(effect, self.precision.type.shape), *densities]

    def _scale_and_shift(self, variance: Floats, others: Floats) -> tuple[Floats, Floats]:
        scale = np.sqrt(variance / (1 + variance * self.precision.get_value()))
        return scale, (self.slope.get_value() - self.precision.get_value() * others) * scale

    def learn(self, noise: Floats, gradient: Floats, variance: Floats, others: Floats) -> Floats:
        """Set I and h from draws of the `noise`, the log density's `gradient` in it, and the two tensors' values.

        Returns the same effects in the new coordinates.
        """
        scale, shift = self._scale_and_shift(variance, others)
        effect = scale * (noise + shift)
        score = gradient / scale + effect / variance
        # By Stein's identity this is the mean curvature of the log likelihood, with little noise where that is small.
        precision = np.maximum(((score - score.mean(0)) * gradient / scale).mean(0), 0)
        self.precision.set_value(precision)
        self.slope.set_value((score + precision * (effect + others)).mean(0))
        scale, shift = self._scale_and_shift(variance, others)
        return np.asarray(effect / scale - shift)


@kernel
def centred(
    noise: Floats, variance: Floats, others: Floats, precision: Floats, slope: Floats
) -> tuple[Floats, Floats, Floats]:
    """The effects, their log prior less its normalising term, and the rest of the noise's log density."""
    effect, square, swell = np.empty(noise.size), np.empty(noise.size), np.empty(noise.size)
    for at in range(noise.size):
        swell[at] = 1 + variance[at] * precision[at]
    for at in range(noise.size):
        scale = math.sqrt(variance[at] / swell[at])
        effect[at] = scale * (noise[at] + (slope[at] - precision[at] * others[at]) * scale)
    for at in range(noise.size):
        square[at], swell[at] = effect[at] ** 2 / variance[at], log(swell[at])
    return effect, np.full((), -0.5 * square.sum()), np.full((), -0.5 * swell.sum())


@kernel
def centred_gradient(
    effect: Floats,
    variance: Floats,
    others: Floats,
    precision: Floats,
    slope: Floats,
    by_effect: Floats,
    by_prior: Floats,
    by_rest: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Carry gradients with respect to the results of `centred` back to its first three inputs."""
    by_noise, by_variance, by_others = np.empty(effect.size), np.empty(effect.size), np.empty(effect.size)
    of_prior, of_rest = by_prior.item(), by_rest.item()
    for at in range(effect.size):
        inverse, shrunk = 1 / variance[at], 1 / (1 + variance[at] * precision[at])
        pull = by_effect[at] - of_prior * effect[at] * inverse
        moves = (effect[at] * inverse + (slope[at] - precision[at] * others[at]) * shrunk) * shrunk
        by_variance[at] = 0.5 * (
            pull * moves + of_prior * (effect[at] * inverse) ** 2 - of_rest * precision[at] * shrunk
        )
    for at in range(effect.size):
        square = variance[at] / (1 + variance[at] * precision[at])
        pull = by_effect[at] - of_prior * effect[at] / variance[at]
        by_noise[at], by_others[at] = pull * math.sqrt(square), -pull * precision[at] * square
    return by_noise, by_variance, by_others


class CentredGradient(KernelOp):
    """`centred_gradient` as an Op."""

    kernel = centred_gradient
    output_ranks = (1, 1, 1)


class Centred(KernelOp):
    """`centred` as an Op."""

    kernel = centred
    output_ranks = (1, 0, 0)
    differentiable = 3

    def gradients(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], upstream: Sequence[Tensor]
    ) -> list[Tensor]:
        return list(CentredGradient()(outputs[0], *inputs[1:], *upstream))
