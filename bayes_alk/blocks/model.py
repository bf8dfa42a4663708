"""The pieces from which model files are written, as ordinary PyMC variables.

`fused.FusedBlocks` builds the same pieces for speed. A model file is written once and serves both.
"""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous

from bayes_alk.arrays import Floats, Integers
from bayes_alk.blocks.guide import Guide
from bayes_alk.blocks.inputs import Inputs
from bayes_alk.blocks.observed import Tensor, dirichlet_multinomial, multinomial
from bayes_alk.data.samples.counts import Counts
from bayes_alk.effects.network import Network, Sources
from bayes_alk.errors import InputError
from bayes_alk.models.cohort.completion import add_completion
from bayes_alk.models.cohort.own_fish import OwnFish
from bayes_alk.settings.priors import Prior
from bayes_alk.text import require_choice

# A probability that underflows is held here, so that its logarithm and gradient stay finite.
FLOOR = 1e-100


@dataclass(frozen=True)
class Probabilities:
    """Probabilities with their logarithms, which stay exact where the probabilities underflow."""

    value: Tensor
    log: Tensor

    @classmethod
    def of(cls, value: Tensor) -> "Probabilities":
        return cls(value, pt.log(value + FLOOR))


class Expected(NamedTuple):
    """What the cohort model expects of each year, and how many fish that is worth.

    The lengths are a mixture of normals by `abundance`, each bent by exp(`shape`), and the whole by exp(`selection`).
    The key mixes the same shapes by `keyed`.
    """

    abundance: Tensor
    keyed: Tensor
    mean: Tensor
    sd: Tensor
    shape: Tensor
    selection: Tensor
    stray: Tensor
    key_weight: Tensor
    length_weight: Tensor


class Blocks:
    """Adds variables to the current `pm.Model`, and remembers a starting value for each."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self.starts: dict[str, Floats] = {}
        # Variables that mean nothing to a reader, and are left out of the result.
        self.unreported: set[str] = set()
        self.completion: OwnFish | None = None

    def data(self, values: Any) -> Tensor:
        return pt.as_tensor(np.asarray(values))

    def shape(self, dims: Sequence[str]) -> tuple[int, ...]:
        return tuple(len(pm.modelcontext(None).coords[dim]) for dim in dims)

    def parameter(
        self, name: str, default: Prior, start: Any, dims: tuple[str, ...] = (), knee: Floats | None = None
    ) -> Tensor:
        """A parameter with the user's prior for `name`, or else the `default`.

        An SD that may be near zero gives a `knee`, below which it hardly matters. On the log scale the data would
        bound it by a cliff, where NUTS diverges.
        """
        self.inputs.prior_names.add(name)
        prior, shape = self.inputs.options.priors.get(name, default), self.shape(dims)
        family = family_of(name, prior, default)
        try:
            arguments = {key: np.broadcast_to(value, shape) for key, value in prior.parameters.items()}
            moves = self.transform(knee) if knee is not None and issubclass(family, PositiveContinuous) else {}
            variable = family(
                name, **{key: self.data(value) for key, value in arguments.items()}, dims=dims or None, **moves
            )
        except (TypeError, ValueError) as error:
            raise InputError(f"The prior {prior} does not suit {name!r}, whose shape is {shape}: {error}") from None
        self.starts[name] = np.broadcast_to(np.asarray(start, dtype=float), shape)
        return variable

    def transform(self, knee: Floats) -> dict[str, Any]:
        """Keywords that give a positive variable other coordinates than PyMC's."""
        return {}

    def log_normal(self, name: str, median: Any, sigma: float | Floats, dims: tuple[str, ...] = ()) -> Tensor:
        """A positive parameter whose default prior is log-normal."""
        return self.parameter(name, Prior("LogNormal", mu=np.log(median), sigma=sigma), median, dims)

    def spreads(self, name: str, dim: str, mean: Floats, shape: Floats | float) -> Tensor:
        """The SDs of some sources of variation, whose default prior is gamma."""
        return self.parameter(name, Prior("Gamma", alpha=shape, beta=shape / mean), 0.6 * mean, (dim,), knee=mean / 4)

    def linear_noise(self, name: str, network: Sources, sd: Tensor, outputs: list[Integers]) -> list[Tensor]:
        """Arrays of a network's nodes, when each input is normal with the SD of its source."""
        source = network.source
        self.starts[name] = np.zeros(len(source))
        self.unreported.add(name)
        noise = pm.Normal(name, shape=[self.data(len(source))])
        values = self._run_network(network, noise, sd, source, np.concatenate([nodes.ravel() for nodes in outputs]))
        parts = pt.split(values, self.data([nodes.size for nodes in outputs]), n_splits=len(outputs))
        return [
            part.reshape(self.data(nodes.shape), ndim=nodes.ndim) for part, nodes in zip(parts, outputs, strict=True)
        ]

    def _run_network(self, network: Network, noise: Tensor, sd: Tensor, source: Integers, outputs: Integers) -> Tensor:
        return self.data(network.matrix(outputs)) @ (noise * sd[source])

    def dirichlet(self, name: str, weights: Tensor, dims: tuple[str, ...], guide: Guide) -> Probabilities:
        """A Dirichlet over the last of `dims`."""
        self.starts[name] = guide.centre
        return Probabilities.of(pm.Dirichlet(name, weights, dims=dims))

    def binned_normal(self, mean: Tensor, sd: Tensor, stray: Tensor = FLOOR) -> Tensor:
        """P(j|i) for normal lengths, tails in the end bins, with a share `stray` spread evenly over the bins."""
        edges = self.inputs.samples.edges
        z = (self.data(edges[1:-1]) - mean[..., None]) / sd[..., None]
        # Differences of tail areas keep their precision far from the mean.
        above = pt.gt(z, 0)
        tail = 0.5 * pt.erfc(pt.switch(above, z, -z) / np.sqrt(2))
        zero = pt.zeros_like(mean[..., None])
        signed = pt.concatenate([zero, pt.switch(above, -tail, tail), zero], axis=-1)
        side = pt.concatenate([zero, above, zero + 1], axis=-1)
        inside = (signed[..., 1:] - signed[..., :-1]) + (side[..., 1:] - side[..., :-1])
        return (1 - stray) * inside + stray * self.data(1 / (len(edges) - 1))

    def as_read(self, chances: Tensor, counts: Counts) -> Tensor:
        """Chances of the true ages, along the last axis, as chances of the ages read."""
        return chances if counts.error is None else pt.dot(chances, self.data(counts.error))

    def observe_forward(self, lengths: Probabilities, key: Probabilities, counts: Counts, year: str) -> None:
        """sum n log P(i|j)_k + sum N log P(j)_k."""
        multinomial("aged", self.as_read(key.value, counts), counts.aged.swapaxes(1, 2), (year, "length", "age"))
        multinomial("measured", lengths.value, counts.measured, (year, "length"))

    def observe_key(
        self, composition: Probabilities, key: Probabilities, counts: Counts, prefix: str = "", age: str = "age"
    ) -> None:
        """The shared likelihood under an inverse key. `prefix` marks a second sample, with a year dim of its own."""
        year = f"{prefix}year"
        joint = composition.value[..., None] * key.value
        lengths = joint.sum(1)
        if counts.aged.any():
            age_at_length = joint.swapaxes(1, 2) / (lengths[..., None] + FLOOR**2)
            multinomial(
                f"{prefix}aged", self.as_read(age_at_length, counts), counts.aged.swapaxes(1, 2), (year, "length", age)
            )
        multinomial(f"{prefix}measured", lengths, counts.measured, (year, "length"))
        if counts.age_only.any():
            multinomial(f"{prefix}age_only", self.as_read(composition.value, counts), counts.age_only, (year, age))

    def observe_normal(
        self,
        composition: Probabilities,
        mean: Tensor,
        sd: Tensor,
        counts: Counts,
        stray: Tensor = FLOOR,
        age: str = "age",
        prefix: str = "",
    ) -> None:
        """The shared likelihood under normal length-at-age, with or without a year axis."""
        self.observe_key(composition, Probabilities.of(self.binned_normal(mean, sd, stray)), counts, prefix, age)

    def observe_about(self, expected: Expected, counts: Counts, prefix: str = "") -> None:
        """The shared likelihood, with a Dirichlet about each expected key and length frequency integrated out."""
        year, (key, lengths) = f"{prefix}year", self._key_and_lengths(expected)
        if counts.aged.any():
            weights = expected.key_weight * self.as_read(key, counts)
            dirichlet_multinomial(f"{prefix}aged", weights, counts.aged.swapaxes(1, 2), (year, "length", "age_class"))
        dirichlet_multinomial(f"{prefix}measured", expected.length_weight * lengths, counts.measured, (year, "length"))
        if counts.age_only.any():
            weights = self._age_only_weights(expected, counts)
            dirichlet_multinomial(f"{prefix}age_only", weights, counts.age_only, (year, "age_class"))

    def _key_and_lengths(self, expected: Expected) -> tuple[Tensor, Tensor]:
        """P(i|j) by (year, length, age), and P(j)."""
        bent = self.binned_normal(expected.mean, expected.sd) * pt.exp(expected.shape)
        # Stray fish are not bent. That would be a second way to make a tail, and give the posterior two modes.
        bent = (1 - expected.stray) * bent + expected.stray * self.data(1 / len(self.inputs.samples.midpoints))
        key = (expected.keyed[..., None] * bent).swapaxes(1, 2)
        lengths = (expected.abundance[..., None] * bent).sum(1) * pt.exp(expected.selection)
        return key / key.sum(-1, keepdims=True), lengths / lengths.sum(-1, keepdims=True)

    def _age_only_weights(self, expected: Expected, counts: Counts) -> Tensor:
        key, lengths = self._key_and_lengths(expected)
        return expected.length_weight * self.as_read((key * lengths[..., None]).sum(1), counts)

    def complete_by(self, own: OwnFish) -> None:
        """Add the variables that have a conjugate posterior given the others."""
        self.completion = own
        add_completion(own)


def family_of(name: str, prior: Any, example: Prior) -> Any:
    """The PyMC distribution that a user's prior for `name` refers to."""
    family = getattr(pm, getattr(prior, "distribution", ""), None)
    if not (isinstance(family, type) and issubclass(family, pm.Continuous)):
        raise InputError(f"The prior of {name!r} must be a continuous PyMC distribution, such as {example}.")
    for key in prior.parameters:
        require_choice(f"parameter of {prior.distribution}", key, _parameter_names(family))
    return family


def _parameter_names(family: Any) -> list[str]:
    parameters = inspect.signature(family.dist).parameters.values()
    return [
        parameter.name
        for parameter in parameters
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    ]
