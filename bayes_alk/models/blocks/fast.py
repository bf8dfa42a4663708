"""The same pieces as `model.Model`, with the same posterior, built for speed.

Dirichlets move in the coordinates of `coordinates.py`, and the likelihood is a fused Op.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_alk.arrays import FLOOR, Floats, Integers, Tensor
from bayes_alk.backend import ops
from bayes_alk.backend.centring import Centring
from bayes_alk.backend.kernels import sparse_aged
from bayes_alk.data.counts import Counts
from bayes_alk.models.blocks.coordinates import Coordinates, Preconditioner, start_at
from bayes_alk.models.blocks.model import Model, Probabilities, within_precision
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.outputs import NOISE_DIM


class FastModel(Model):
    """Also records which terms are the likelihood, the priors, and those of the sampler's coordinates alone."""

    def __init__(self, inputs: Inputs) -> None:
        super().__init__(inputs)
        self.likelihood: list[Tensor] = []
        self.prior_terms: list[Tensor] = []
        self.coordinate_terms: list[Tensor] = []

    def _positive(self, knee: Floats | None) -> dict[str, Any]:
        return {} if knee is None else super()._positive(knee)

    def dirichlet(
        self, name: str, weights: Tensor, dims: tuple[str, ...], preconditioner: Preconditioner
    ) -> Probabilities:
        shape, free_name, own = self.sizes(dims), f"{name}_coordinates", Coordinates.of(preconditioner)
        free = pm.Flat(free_name, shape=own.start.shape)
        if isinstance(weights, np.ndarray):
            weights, normaliser = np.broadcast_to(weights, shape).reshape(own.start.shape), 0
        else:
            weights = weights if len(dims) == 2 else weights.reshape(own.start.shape)
            normaliser = pt.gammaln(weights.sum(-1)).sum() - pt.gammaln(weights).sum()
            normaliser += within_precision(weights.sum())
        placed, log_jacobian = own.placed(free, weights, ops.MixRows())
        value, log, density, *_ = ops.Simplex()(placed, own.scale, own.stretch, own.total)
        self.unreported.add(free_name)
        self.starts[free_name] = own.start
        start_at(free, own.start)
        self.coordinate_terms.append(pm.Potential(f"{free_name}_density", density + log_jacobian))
        self.prior_terms.append(pm.Potential(f"{name}_prior", (weights * log).sum() + normaliser))
        if len(dims) != 2:
            value, log = (part.reshape(shape) for part in (value, log))
        pm.Deterministic(name, value, dims=dims)
        return Probabilities(value, log)

    def _noise(self, name: str, width: Tensor, source: Integers) -> Tensor:
        noise, counts = self._coordinates_of_noise(name, len(source)), np.bincount(source)
        self.prior_terms.append(pm.Potential(f"{name}_prior", -0.5 * (noise**2 * (width**-2)[source]).sum()))
        self.coordinate_terms.append(pm.Potential(f"{name}_density", -(counts * pt.log(width[: len(counts)])).sum()))
        self._report_noise(name, noise)
        return noise

    def _centred(self, centring: Centring) -> Tensor:
        free = self._coordinates_of_noise(centring.name, *centring.precision.type.shape)
        self.centrings.append(replace(centring, name=free.name))
        effect, prior, rest = centring.fused(free)
        self.prior_terms.append(pm.Potential(f"{centring.name}_prior", prior))
        self.coordinate_terms.append(pm.Potential(f"{centring.name}_density", rest))
        self._report_noise(centring.name, centring.first_noise(effect))
        return effect

    def _coordinates_of_noise(self, name: str, size: int) -> Tensor:
        free = pm.Flat(f"{name}_coordinates", shape=size)
        self.starts[free.name] = np.zeros(size)
        self.unreported.add(free.name)
        return free

    def _report_noise(self, name: str, noise: Tensor) -> None:
        """As the plain model has it. PyMC evaluates that model only on a trace with all of its variables."""
        pm.Deterministic(name, noise, dims=f"{name}_{NOISE_DIM}")

    def observe_key(
        self, composition: Probabilities, key: Probabilities, counts: Counts, prefix: str = "", age: str = "age"
    ) -> None:
        year, weight, fish = counts.uncertain
        rows = composition.value if counts.error is None else composition.value[year] * weight
        known = self._of_ages(composition, counts) + (counts.certain.pooled * key.log).sum()
        self.add_likelihood(f"{prefix}likelihood", ops.KeyLikelihood()(rows, key.value, fish)[0] + known)

    def observe_normal(
        self,
        composition: Probabilities,
        mean: Tensor,
        sd: Tensor,
        counts: Counts,
        outlier_share: Tensor = FLOOR,
        age: str = "age",
        prefix: str = "",
    ) -> None:
        if mean.ndim == 1:
            super().observe_normal(composition, mean, sd, counts, outlier_share, age, prefix)
            return
        error = np.zeros((0, 0)) if counts.error is None else counts.error.T
        data = self.inputs.samples.edges[1:-1], counts.unaged, *sparse_aged(counts.aged), error
        lengths = ops.NormalMixtureLikelihood()(
            composition.value, mean, sd, pt.as_tensor(outlier_share, dtype="float64"), *data
        )
        self.add_likelihood("likelihood", lengths[0] + self._of_ages(composition, counts))

    def _of_ages(self, composition: Probabilities, counts: Counts) -> Tensor:
        """The terms in P(i)_k alone. With ageing error, the fish that have a length are left to the kernels."""
        if counts.error is None:
            return (counts.by_age * composition.log).sum()
        return (counts.age_only * pt.log(self.as_read(composition.value, counts))).sum()

    def add_likelihood(self, name: str, value: Tensor) -> None:
        """Add a term of the log likelihood, which a fused kernel has worked out."""
        self.likelihood.append(pm.Potential(name, value))
