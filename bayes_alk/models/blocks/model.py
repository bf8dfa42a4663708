"""The ``pm.Model`` that model files and users' own models are written in, and counts of fish as its observed variables.

`fast.FastModel` has the same methods and gives the same posterior, so a model is written once and serves both. Counts
may be fractional, and their densities leave out their constants, as the papers do.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, ClassVar, Protocol

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.distribution import support_point
from pytensor.graph.replace import graph_replace

from bayes_alk.arrays import FLOOR, MOST_WEIGHT, Floats, Integers, Tensor, shares
from bayes_alk.backend.centring import Centring
from bayes_alk.backend.ops import INTERPRETED
from bayes_alk.data.counts import Counts
from bayes_alk.effects import Over, Term
from bayes_alk.errors import InputError
from bayes_alk.messages import listed
from bayes_alk.models.blocks.coordinates import Amounts, Coordinates, Preconditioner, ScaledLog, Softplus, start_at
from bayes_alk.models.blocks.effects import Layout, Spreads, twins
from bayes_alk.models.catalogue import Prior, dirichlet_weights
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.outputs import NOISE_DIM
from bayes_alk.validators import require_choice


@dataclass(frozen=True)
class Probabilities:
    """Probabilities with their logarithms, which stay exact where the probabilities underflow."""

    value: Tensor
    log: Tensor

    @classmethod
    def of(cls, value: Tensor) -> "Probabilities":
        return cls(value, pt.log(value + FLOOR))


class ConjugateUpdate(Protocol):
    """Draws the variables of `dims`, whose posterior is conjugate given those that it `needs`."""

    needs: ClassVar[tuple[str, ...]]

    @property
    def dims(self) -> dict[str, tuple[str, ...]]: ...
    def __call__(self, draws: Mapping[str, Any]) -> dict[str, Any]: ...
    def draw(self, draws: Mapping[str, Any]) -> dict[str, Any]: ...
    def updated(self, draws: xr.Dataset, *, mean: bool = False, earlier: xr.Dataset | None = None) -> xr.Dataset: ...
    def conditional_sd(self, values: Mapping[str, Floats]) -> Floats: ...
    def without_fish(self) -> "ConjugateUpdate": ...


class Model(pm.Model):
    """A ``pm.Model`` of some samples, with the dims ``year``, ``age`` and ``length``. `new_model` makes one."""

    def __init__(self, inputs: Inputs) -> None:
        # `model=None` keeps this model apart from any that the caller has open.
        super().__init__(coords=inputs.samples.coords, model=None)
        self.inputs = inputs
        self.starts: dict[str, Floats] = {}
        # Variables that mean nothing to a reader, and are left out of the result.
        self.unreported: set[str] = set()
        self.centrings: list[Centring] = []
        self.conjugate_update: ConjugateUpdate | None = None

    @property
    def left_out(self) -> set[str]:
        """The variables that a sampler need not keep."""
        return {*self.unreported, *(self.conjugate_update.dims if self.conjugate_update else ())}

    def composition(self, weights: Any = None) -> Tensor:
        """Add ``age_composition`` by year and age, with a Dirichlet prior.

        Parameters
        ----------
        weights
            The prior's pseudo-counts: one number, or an array by age, or by year and age. By default those of FIAL.

        Returns
        -------
        pytensor.tensor.TensorVariable
        """
        inputs, dims = self.inputs, ("year", "age")
        if isinstance(weights, pt.TensorVariable):
            raise InputError("The weights must be numbers. With weights that are estimated, use pm.Dirichlet.")
        if weights is None:
            weights = inputs.composition_weights()
        else:
            weights = inputs.weights("age_composition", dirichlet_weights("age_composition", weights, self.sizes(dims)))
        key = inputs.smooth_key
        preconditioner = Preconditioner.for_composition(
            inputs.counts, weights, inputs.first_composition(inputs.counts, key), key
        )
        self.dirichlet("age_composition", weights, dims, preconditioner)
        return self["age_composition"]

    def observe(
        self, composition: Tensor, *, length_at_age: Tensor = None, mean_length: Tensor = None, sd_length: Tensor = None
    ) -> None:
        """Add the likelihood of the fish, at their effective sample sizes and with any ageing error.

        Each tensor becomes a result of the fit, under its name here.

        Parameters
        ----------
        composition
            The proportions by year and age.
        length_at_age
            One inverse key for all years, by age and length.
        mean_length, sd_length
            In place of that key, a normal distribution of length by year and age, or by age.
        """
        if (mean_length is None) != (sd_length is None) or (length_at_age is None) == (mean_length is None):
            raise InputError("Give either length_at_age, or mean_length and sd_length.")
        cells, counts = ("year", "age"), self.inputs.counts
        if self.inputs.samples.groups or self.inputs.samples.months:
            self.inputs.note("This model's likelihood pools any groups and months.")
        chances = Probabilities.of(self._output("age_composition", composition, cells))
        if length_at_age is not None:
            key = self._output("length_at_age", length_at_age, ("age", "length"))
            self.observe_key(chances, Probabilities.of(key), counts)
        else:
            mean, sd = self._output("mean_length", mean_length, cells), self._output("sd_length", sd_length, cells)
            self.observe_normal(chances, mean, sd, counts)

    def spread(self, name: str, value: Tensor, dims: Sequence[str]) -> Tensor:
        """A user's tensor, broadcast over `dims`."""
        value = pt.as_tensor(value)
        ones = [at for at, size in enumerate(self.shape_within(name, value, dims)) if size == 1]
        return pt.specify_broadcastable(value, *ones) * np.ones(self.sizes(dims))

    def shape_within(self, name: str, value: Tensor, dims: Sequence[str]) -> tuple[int, ...]:
        """The shape of a user's tensor, which must broadcast over `dims`. The kernels check no shape."""
        shape = self.sizes(dims)
        usual = {variable: support_point(variable) for variable in self.free_RVs}
        found = np.shape(pytensor.function([], value, givens=usual, mode=INTERPRETED, on_unused_input="ignore")())
        if len(found) > len(shape) or any(
            size not in (1, whole) for size, whole in zip(found[::-1], shape[::-1], strict=False)
        ):
            raise InputError(f"{name} has shape {found}, but its dims {tuple(dims)} make {shape}.")
        return found

    def add_groups(self, of_cells: Iterable[str]) -> None:
        """Add the dim ``group``, unless it is there: the groups of the cells, with the sampled ones in their order."""
        names = dict.fromkeys(of_cells)
        if "group" not in self.coords:
            self.add_coord("group", list({name: None for name in self.inputs.samples.groups if name in names} | names))

    def _output(self, name: str, value: Tensor, dims: tuple[str, ...]) -> Tensor:
        whole = self.spread(name, value, dims)
        if name not in self.named_vars:
            return pm.Deterministic(name, whole, dims=dims)
        if self[name] is not value:
            raise InputError(f"The model has another variable named {name!r}, which the results would take for this.")
        return whole

    def sizes(self, dims: Sequence[str]) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in dims)

    def parameter(
        self, name: str, default: Prior, start: Any, dims: tuple[str, ...] = (), knee: Floats | None = None
    ) -> Tensor:
        """A parameter with the user's prior for `name`, or else the `default`.

        An SD that may be near zero gives a `knee`, below which it hardly matters. On the log scale the data would
        bound it by a cliff, where NUTS diverges.
        """
        self.inputs.prior_names.add(name)
        return self._variable(name, self.inputs.options.priors.get(name, default), default, start, dims, knee)

    def _variable(
        self, name: str, prior: Prior, default: Prior, start: Any, dims: tuple[str, ...], knee: Floats | None
    ) -> Tensor:
        family, shape = family_of(name, prior, default), self.sizes(dims)
        moves = self._positive(knee) if issubclass(family, PositiveContinuous) else {}
        try:
            arguments = {key: np.broadcast_to(value, shape) for key, value in prior.parameters.items()}
            variable = family(name, **arguments, dims=dims or None, **moves)
        except (TypeError, ValueError) as error:
            raise InputError(f"The prior {prior} does not suit {name!r}, whose shape is {shape}: {error}") from None
        self.starts[name] = np.broadcast_to(np.asarray(start, dtype=float), shape)
        # The start may lie outside a user's prior.
        if prior is default or np.isfinite(pm.logp(variable, self.starts[name]).eval(mode=INTERPRETED)).all():
            start_at(variable, self.starts[name])
        return variable

    def _positive(self, knee: Floats | None) -> dict[str, Any]:
        return {"default_transform": ScaledLog() if knee is None else Softplus(knee)}

    def log_normal(self, name: str, median: Any, sigma: float | Floats, dims: tuple[str, ...] = ()) -> Tensor:
        """A positive parameter whose default prior is log-normal."""
        return self.parameter(name, Prior("LogNormal", mu=np.log(median), sigma=sigma), median, dims)

    def dirichlet(
        self, name: str, weights: Tensor, dims: tuple[str, ...], preconditioner: Preconditioner
    ) -> Probabilities:
        """A Dirichlet over the last of `dims`."""
        shape = self.sizes(dims)
        variable = pm.Dirichlet(
            name, weights, dims=dims, default_transform=Amounts(Coordinates.of(preconditioner), shape)
        )
        if isinstance(weights, pt.TensorVariable):
            pm.Potential(f"{name}_precision", within_precision(weights.sum()))
        self.starts[name] = shares(preconditioner.centre + 1e-12).reshape(shape)
        start_at(variable, self.starts[name])
        return Probabilities.of(variable)

    def effects(
        self,
        name: str,
        *wanted: Over,
        dim: str | None = None,
        coords: Mapping[str, Any] | None = None,
        prior: Callable[[Floats], Prior] | None = None,
        resolution: float = 0.25,
        released: Sequence[str] = (),
        learn_centring: bool = False,
        beside: Mapping[Term, Tensor] | None = None,
    ) -> Any:
        """A tensor for each ``effect.over(*dims)``, or the one tensor if there is one.

        Parameters
        ----------
        name
            The terms' SDs become the variable ``{name}_sd``, along `dim`, which is by default ``{name}_term``.
            A prior that is given under a term's name is for that term's SD alone.
        *wanted
            The effects, each with the dims that its tensor is to have.
        dim
            The name of the dim of the SDs.
        coords
            Labels of dims that the model lacks, or that are to differ from the model's.
        prior
            From the terms' `sd`, a prior in place of the gamma.
        resolution
            The share of a term's `sd` from which its `centring` sets in: about the smallest effect that the data show.
        released
            The terms that an earlier release had. A prior with a value for each of those is matched by name.
        learn_centring
            Take the terms' `centring` only as a first guess, and learn each effect's own in a pilot run of NUTS. That
            pays where there are many effects, of which the data say much about some and little about others.
        beside
            With `learn_centring`: for some terms, the other effects to which each of theirs is added.

        Returns
        -------
        pytensor.tensor.TensorVariable, or a list of them
        """
        if not (wanted and all(isinstance(one, Over) for one in wanted)):
            raise InputError(
                'Give the effects a name, and each its dims: model.effects("growth", effect.over("year")).'
            )
        labels = {key: values for key, values in self.coords.items() if values is not None} | dict(coords or {})
        layout, noise_name = Layout(labels, twins(wanted)), f"{name}_noise"
        found, inputs = list(map(layout, wanted)), layout.inputs
        spreads = Spreads.of([term for effect in wanted for term in effect.terms()], layout)
        sds = self._term_sds(f"{name}_sd", dim or f"{name}_term", spreads, prior, released)
        sizes = [prod(one.type.shape) for one in inputs.values()]
        self.add_coord(f"{noise_name}_{NOISE_DIM}", range(sum(sizes)))
        if learn_centring:
            others = [pt.flatten((beside or {}).get(term, np.zeros(one.type.shape))) for term, one in inputs.items()]
            variance = spreads.variance(sds)[spreads.source]
            follows = pt.concatenate(others) if set(beside or ()) & set(inputs) else None
            scaled = self._centred(Centring.of(noise_name, variance, spreads.first_precision, follows))
        else:
            sd, width = spreads.by_source(sds, resolution)
            scaled = self._noise(noise_name, width, spreads.source) * (sd / width)[spreads.source]
        parts = pt.split(scaled, sizes, n_splits=len(sizes)) if len(sizes) > 1 else [scaled]
        normals = {one: part.reshape(one.type.shape) for one, part in zip(inputs.values(), parts, strict=True)}
        found = graph_replace(found, normals, strict=False)
        return found if len(found) > 1 else found[0]

    def _term_sds(
        self, name: str, dim: str, spreads: Spreads, prior: Callable[[Floats], Prior] | None, released: Sequence[str]
    ) -> Tensor:
        mean, shape = spreads.means, np.array([term.shape for term in spreads.estimated.values()], dtype=float)
        if not len(mean):
            return mean
        terms, priors = list(spreads.estimated), self.inputs.options.priors
        self.add_coord(dim, terms)
        self.inputs.prior_names.update([name, *terms])
        default = prior(mean) if prior else Prior("Gamma", alpha=shape, beta=shape / mean)
        shared = priors.get(name, default)
        family_of(name, shared, default)
        if len(released) != len(terms) and released and shared.has_size(len(released)):
            if gone := listed([term for term in released if term not in terms]):
                self.inputs.warn(f"The prior of {name} has values for terms that the model no longer has: {gone}.")
            if set(terms) <= set(released):
                shared = shared.at([released.index(term) for term in terms])
            else:
                priors = {term: shared.at(at) for at, term in enumerate(released) if term in terms} | dict(priors)
                shared = default
        if not set(terms) & set(priors):
            return self._variable(name, shared, default, 0.6 * mean, (dim,), mean / 4)
        if not shared.has_size(len(terms)) and any(map(np.ndim, shared.parameters.values())):
            raise InputError(f"The prior {shared} does not suit {name!r}, which has {len(terms)} terms.")
        for term in set(terms) & set(priors):
            family_of(term, priors[term], default.at(0))
        each = [
            self._variable(
                f"{name}_{term}", priors.get(term, shared.at(at)), default.at(at), 0.6 * usual, (), usual / 4
            )
            for at, (term, usual) in enumerate(zip(terms, mean, strict=True))
        ]
        return pm.Deterministic(name, pt.stack(each), dims=dim)

    def _noise(self, name: str, width: Tensor, source: Integers) -> Tensor:
        self.starts[name] = np.zeros(len(source))
        self.unreported.add(name)
        return pm.Normal(name, 0, width[source], dims=f"{name}_{NOISE_DIM}")

    def _centred(self, centring: Centring) -> Tensor:
        self.starts[centring.name] = np.zeros(centring.precision.type.shape)
        self.unreported.add(centring.name)
        self.centrings.append(centring)
        width, scale, shift = centring.tensors()
        return (pm.Normal(centring.name, -shift, width, dims=f"{centring.name}_{NOISE_DIM}") + shift) * scale

    def binned_normal(self, mean: Tensor, sd: Tensor, outlier_share: Tensor = FLOOR) -> Tensor:
        """P(j|i) for normal lengths, tails in the end bins, with an `outlier_share` spread evenly over the bins."""
        edges = self.inputs.samples.edges
        z = (edges[1:-1] - mean[..., None]) / sd[..., None]
        # Differences of tail areas keep their precision far from the mean.
        above = pt.gt(z, 0)
        tail = 0.5 * pt.erfc(pt.switch(above, z, -z) / np.sqrt(2))
        zero = pt.zeros_like(mean[..., None])
        signed = pt.concatenate([zero, pt.switch(above, -tail, tail), zero], axis=-1)
        side = pt.concatenate([zero, above, zero + 1], axis=-1)
        inside = (signed[..., 1:] - signed[..., :-1]) + (side[..., 1:] - side[..., :-1])
        return (1 - outlier_share) * inside + outlier_share * (1 / (len(edges) - 1))

    def as_read(self, chances: Tensor, counts: Counts) -> Tensor:
        """Chances of the true ages, along the last axis, as chances of the ages read."""
        return chances if counts.error is None else pt.dot(chances, counts.error)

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
        outlier_share: Tensor = FLOOR,
        age: str = "age",
        prefix: str = "",
    ) -> None:
        """The shared likelihood under normal length-at-age, with or without a year axis."""
        self.observe_key(
            composition, Probabilities.of(self.binned_normal(mean, sd, outlier_share)), counts, prefix, age
        )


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


TINY = 1e-300


def multinomial(name: str, chances: Tensor, counts: Floats, dims: tuple[str, ...]) -> None:
    _observe(name, chances, counts, dims, _multinomial_kernel, _multinomial_draw)


def dirichlet_multinomial(name: str, weights: Tensor, counts: Floats, dims: tuple[str, ...]) -> None:
    _observe(name, weights, counts, dims, dirichlet_multinomial_kernel, _dirichlet_multinomial_draw)


def _observe(
    name: str, row: Tensor, counts: Floats, dims: tuple[str, ...], logp: Callable[..., Any], draw: Callable[..., Any]
) -> None:
    pm.CustomDist(
        name, row, counts.sum(-1), logp=logp, random=draw, signature="(n),()->(n)", observed=counts, dims=dims
    )


def _multinomial_kernel(counts: Tensor, chances: Tensor, total: Tensor) -> Tensor:
    return (counts * pt.log(pt.switch(counts > 0, chances, 1.0))).sum(-1)


def _multinomial_draw(chances: Floats, total: Floats, rng: np.random.Generator, size: Any = None) -> Floats:
    even = chances + TINY
    return rng.multinomial(np.round(total).astype(int), even / even.sum(-1, keepdims=True), size).astype(float)


def dirichlet_multinomial_kernel(counts: Tensor, weights: Tensor, total: Tensor) -> Tensor:
    whole, used = weights.sum(-1), pt.switch(counts > 0, weights, 1.0)
    value = (pt.gammaln(used + counts) - pt.gammaln(used)).sum(-1) - pt.gammaln(whole + total) + pt.gammaln(whole)
    return value + within_precision(whole)


def within_precision(weight: Tensor) -> Tensor:
    """A log density that rules out a Dirichlet of so great a `weight` that rounding would make a false mode."""
    return pt.switch(weight > MOST_WEIGHT, -np.inf, 0.0)


def _dirichlet_multinomial_draw(weights: Floats, total: Floats, rng: np.random.Generator, size: Any = None) -> Floats:
    shape = weights.shape if size is None else (*size, weights.shape[-1])
    return _multinomial_draw(rng.standard_gamma(weights, shape), total, rng)
