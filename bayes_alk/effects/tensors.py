"""The plain form of effects: ordinary PyTensor expressions."""

from math import prod
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_alk.arrays import Floats
from bayes_alk.effects.terms import Term

Tensor = Any


class Tensors:
    """Hands out the `scaled` noise in the order in which a `Network` takes its inputs. Every shape is static."""

    def __init__(self, scaled: Tensor) -> None:
        self.scaled, self.used = scaled, 0

    def noise(self, term: Term, shape: tuple[int, ...]) -> Tensor:
        start, self.used = self.used, self.used + prod(shape)
        return self.scaled[start : self.used].reshape(shape)

    def sum(self, *terms: tuple[Tensor, Floats]) -> Tensor:
        return sum(values * weights for values, weights in terms)

    def dot(self, values: Tensor, weights: Floats) -> Tensor:
        return (values * weights).sum(-1)

    def autoregression(self, noise: Tensor, times: Floats, correlation: float) -> Tensor:
        root = np.linalg.cholesky(correlation ** np.abs(times[:, None] - times))
        return (root @ noise.reshape((len(times), -1))).reshape(noise.type.shape)

    def broadcast(self, values: Tensor, shape: tuple[int, ...]) -> Tensor:
        return values if values.type.shape == shape else pt.broadcast_to(values, shape)
