"""From the terms of `bayes_alk.effects` to tensors, and from their SDs to those of the normals behind them."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr

from bayes_alk.arrays import Floats, Integers, Tensor
from bayes_alk.effects import ONE, PATTERN, Autoregressive, Dot, Effect, Lookup, Over, Smooth, Step, Sum, Term
from bayes_alk.errors import InputError
from bayes_alk.messages import listed
from bayes_alk.validators import require_choice


class Laid(NamedTuple):
    dims: tuple[Hashable, ...]
    values: Any

    def along(self, dims: Sequence[Hashable]) -> Any:
        """The values with an axis for each of `dims`, which is of length one where they lack it."""
        turned = self.values.transpose([self.dims.index(dim) for dim in dims if dim in self.dims])
        return turned[tuple(slice(None) if dim in self.dims else None for dim in dims)]


class Layout:
    """Lays each effect out once, so that it is the same wherever it is used.

    `inputs` stand in for each term's independent normal values. A term with a twin has those of both, and `spectra`
    has its own variance in each.
    """

    def __init__(self, coords: Mapping[str, Any], twins: Mapping[Term, Term]) -> None:
        self.coords = {dim: np.asarray(labels) for dim, labels in coords.items()}
        self.born = xr.DataArray(self.coords["year"][:, None] - self.coords["age"], dims=("year", "age"))
        self.coords.setdefault("cohort", np.unique(self.born))
        self.inputs: dict[Term, Tensor] = {}
        self.twins = twins
        self.spectra: dict[Term, Floats] = {}
        self._noise: dict[Term, Laid] = {}
        self._laid: dict[Effect, Laid] = {}

    def __call__(self, wanted: Over) -> Any:
        laid = self._by_cell(self._of(wanted.effect), wanted.dims)
        if extra := [str(dim) for dim in laid.dims if dim not in wanted.dims]:
            raise InputError(f"An effect over {listed(wanted.dims)} also varies by {listed(extra)}.")
        return broadcast(laid.along(wanted.dims), tuple(len(self._labels(dim)) for dim in wanted.dims))

    def _labels(self, dim: str) -> np.ndarray:
        require_choice("dim", dim, self.coords)
        return self.coords[dim]

    def _of(self, effect: Effect) -> Laid:
        if effect not in self._laid:
            match effect:
                case Term():
                    laid = self._spread(self._noise_of(effect), effect)
                case Sum():
                    laid = self._sum(effect)
                case Dot():
                    laid = self._dot(self._of(effect.effect), self._known(effect.weights), effect.dims)
                case Lookup():
                    laid = self._lookup(self._of(effect.effect), effect.dim, effect.labels)
                case _:
                    raise InputError("Call over() last, on the whole effect.")
            self._laid[effect] = laid
        return self._laid[effect]

    def _known(self, array: xr.DataArray) -> Laid:
        """An array by the model's labels, or in their order if it has none."""
        for dim in map(str, array.dims):
            if dim in self.coords and dim in array.coords:
                if lacking := set(self.coords[dim].tolist()) - set(array[dim].to_numpy().tolist()):
                    raise InputError(f"An effect's weights have no {dim} {listed(map(str, sorted(lacking)))}.")
                array = array.sel({dim: self.coords[dim]})
            elif dim in self.coords and array.sizes[dim] != len(self.coords[dim]):
                raise InputError(f"An effect's weights have {array.sizes[dim]} of {dim}, not {len(self.coords[dim])}.")
        if not np.isfinite(array).all():
            raise InputError("An effect's weights hold a value that is missing or not finite.")
        return Laid(array.dims, array.to_numpy())

    def _bases(self, term: Term) -> list[Laid]:
        """Each with a dim of its own for its patterns."""
        bases = [
            Laid((one.dim, PATTERN), one.patterns(len(self._labels(one.dim))))
            if isinstance(one, Smooth)
            else self._known(one)
            for one in term.bases
        ]
        return [
            Laid(tuple(at if dim == PATTERN else dim for dim in dims), values)
            for at, (dims, values) in enumerate(bases)
        ]

    def _noise_of(self, term: Term) -> Laid:
        if term not in self._noise:
            sizes: dict[Hashable, int] = {dim: len(self._labels(dim)) for dim in term.dims}
            sizes |= {at: basis.values.shape[basis.dims.index(at)] for at, basis in enumerate(self._bases(term))}
            self.inputs[term] = pt.tensor(term.name, dtype="float64", shape=tuple(sizes.values()))
            laid = Laid(tuple(sizes), self.inputs[term])
            for one in term.along:
                if isinstance(one, Autoregressive):
                    # The data inform the eigenvectors almost one by one, so NUTS moves faster along them.
                    spectrum, root = np.linalg.eigh(one.correlations(self._labels(one.dim)))
                    if term in self.twins:
                        self.spectra[term] = Laid((one.dim,), spectrum).along(tuple(sizes))
                    else:
                        root = root * np.sqrt(spectrum.clip(0))
                    dims = (one.dim, *(dim for dim in laid.dims if dim != one.dim))
                    laid = Laid(dims, mixed(laid.along(dims), root))
            self._noise[term] = laid
        return self._noise[term]

    def _spread(self, noise: Laid, term: Term) -> Laid:
        for at, basis in enumerate(self._bases(term)):
            noise = self._dot(noise, basis, (at,))
        return noise

    def _sum(self, effect: Sum) -> Laid:
        """Terms of one form are added up while they are small, before they are spread over more dims."""
        alike: dict[Hashable, list[Term]] = {}
        parts = []
        for part, weights in effect.parts:
            if not (isinstance(part, Term) and weights is ONE):
                parts.append((self._of(part), self._known(weights)))
            elif part not in self.twins.values():
                self._noise_of(part)
                alike.setdefault(part.form, []).append(part)
        unit = self._known(ONE)
        for terms in alike.values():
            parts.append((self._spread(self._added([(self._noise[term], unit) for term in terms]), terms[0]), unit))
        return self._added(parts)

    def _added(self, parts: list[tuple[Laid, Laid]]) -> Laid:
        if len(parts) == 1 and not parts[0][1].dims and parts[0][1].values == 1:
            return parts[0][0]
        others = {dim for part in parts for laid in part for dim in laid.dims}
        if others & {"year", "age"}:
            parts = [(self._by_cell(laid, ()), self._by_cell(weights, ())) for laid, weights in parts]
        dims = tuple(dict.fromkeys(dim for part in parts for laid in part for dim in laid.dims))
        return Laid(dims, pt.add(*(laid.along(dims) * weights.along(dims) for laid, weights in parts)))

    def _dot(self, laid: Laid, weights: Laid, summed: tuple[Hashable, ...]) -> Laid:
        if {"year", "age"} & set(weights.dims):
            laid = self._by_cell(laid, weights.dims)
        kept = tuple(dict.fromkeys(dim for dim in (*laid.dims, *weights.dims) if dim not in summed))
        factors, values = weights.along((*kept, *summed)), laid.along((*kept, *summed))
        inner, size = factors.shape[len(kept) :], prod(factors.shape[len(kept) :])
        outer = values.type.shape[: len(kept)]
        values = broadcast(values, (*outer, *inner)).reshape((*outer, size))
        return Laid(kept, dot(values, factors.reshape((*factors.shape[: len(kept)], size))))

    def _by_cell(self, laid: Laid, kept: Sequence[Hashable]) -> Laid:
        """Cohorts as years and ages, unless they are to be `kept`."""
        return self._lookup(laid, "cohort", self.born) if "cohort" in laid.dims and "cohort" not in kept else laid

    def _lookup(self, laid: Laid, dim: str, labels: xr.DataArray) -> Laid:
        require_choice("dim of this effect", dim, [str(one) for one in laid.dims])
        places = pd.Index(self._labels(dim)).get_indexer(labels.to_numpy().ravel()).reshape(labels.shape)
        if (places < 0).any():
            raise InputError(f"The model has no {dim} {listed(map(str, np.unique(labels.to_numpy()[places < 0])))}.")
        found = self._known(labels.copy(data=places))
        index = [
            found if one == dim else Laid((one,), np.arange(size))
            for one, size in zip(laid.dims, laid.values.type.shape, strict=True)
        ]
        dims = tuple(dict.fromkeys(one for part in index for one in part.dims))
        return Laid(dims, laid.values[tuple(part.along(dims) for part in index)])


@dataclass(frozen=True)
class Spreads:
    """Each normal has a `source`, whose variance is `fixed` plus `loadings` times the `estimated` terms'."""

    estimated: dict[str, Term]
    source: Integers
    loadings: Floats
    fixed: Floats
    centring: Floats

    @classmethod
    def of(cls, terms: list[Term], layout: Layout) -> "Spreads":
        estimated = {term.name: term for term in terms if term.sd is not None}
        if clash := [term.name for term in terms if estimated.get(term.name, term).spec != term.spec]:
            raise InputError(
                f"The terms named {clash[0]!r} share one SD, so they need the same sd, shape and centring."
            )
        names, source, loadings = np.array(list(estimated), dtype=object), [], []
        centring: list[float] = []
        for term, normals in layout.inputs.items():
            variance = layout.spectra.get(term, np.ones(1))
            places = len(centring) + np.arange(variance.size).reshape(variance.shape)
            source.append(np.broadcast_to(places, normals.type.shape or 1).ravel())
            of_twin = names == layout.twins[term].name if term in layout.twins else 0
            loadings.append(np.outer(variance, names == term.name) + of_twin)
            centring += [0.0 if term.sd is None else term.centring] * variance.size
        loading = np.vstack(loadings)
        return cls(estimated, np.concatenate(source), loading, np.where(loading.any(1), 0.0, 1.0), np.array(centring))

    @property
    def means(self) -> Floats:
        return np.array([term.sd for term in self.estimated.values()], dtype=float)

    def variance(self, sd: Any) -> Any:
        """That of each source."""
        return self.loadings @ pt.as_tensor(sd**2) + self.fixed

    @property
    def first_precision(self) -> Floats:
        """For each normal, the precision of data that would call for its `centring` at the usual SD."""
        centring = np.minimum(self.centring, 0.95)
        return np.asarray((centring / (1 - centring) / (self.loadings @ self.means**2 + self.fixed))[self.source])

    def by_source(self, sd: Any, resolution: float) -> tuple[Any, Any]:
        """The SD of each source, and the width of the noise that NUTS moves in its place."""
        variance, usual = self.variance(sd), self.variance(self.means)
        return pt.sqrt(variance), pt.exp(self.centring / 2 * pt.log1p(variance / (usual * resolution**2)))


def twins(effects: Iterable[Effect]) -> dict[Term, Term]:
    """The independent term by the autoregressive one, for pairs that are only ever added together and otherwise alike.

    The data see only their sum. With noise of its own for each, NUTS could trade one SD for the other only by moving
    all of that noise, so the two share one set, along the eigenvectors of the autoregression.
    """
    uses: dict[Term, list[Hashable]] = defaultdict(list)
    for effect in effects:
        for term, use in _uses(effect):
            uses[term].append(use)
    independent: dict[Hashable, list[Term]] = defaultdict(list)
    lasting = {}
    for term in (term for term in uses if term.sd is not None):
        likeness = term.form, term.centring, tuple(uses[term])
        match sum(isinstance(one, Autoregressive) for one in term.along):
            case 0:
                independent[likeness].append(term)
            case 1:
                lasting[term] = likeness
    return {term: independent[likeness].pop() for term, likeness in lasting.items() if independent[likeness]}


def _uses(effect: Effect) -> Iterator[tuple[Term, Effect]]:
    """Each term with the sum that it is a plain part of, or else with itself."""
    match effect:
        case Term():
            yield effect, effect
        case Step():
            yield from _uses(effect.effect)
        case Sum():
            for part, weights in effect.parts:
                yield from [(part, effect)] if isinstance(part, Term) and weights is ONE else _uses(part)


def dot(values: Tensor, weights: Floats) -> Tensor:
    """Summed over the last axis. It is a product of matrices, unless some other axis is in both."""
    sizes, weights = values.type.shape[:-1], np.asarray(weights, dtype=float)
    ours, theirs = ([at for at, size in enumerate(shape) if size != 1] for shape in (sizes, weights.shape[:-1]))
    if set(ours) & set(theirs):
        return (values * weights).sum(-1)
    shape, inner, order = np.broadcast_shapes(sizes, weights.shape[:-1]), weights.shape[-1], ours + theirs
    product = pt.dot(values.reshape((prod(sizes), inner)), weights.reshape(prod(weights.shape[:-1]), inner).T)
    return product.reshape([shape[at] for at in order]).transpose(np.argsort(order).tolist()).reshape(shape)


def mixed(noise: Tensor, root: Floats) -> Tensor:
    """The matrix `root` times each series along the first axis."""
    shape = noise.type.shape
    return pt.dot(root, noise.reshape((len(root), prod(shape[1:])))).reshape(shape)


def broadcast(values: Tensor, shape: tuple[int, ...]) -> Tensor:
    return values if values.type.shape == shape else pt.broadcast_to(values, shape)
