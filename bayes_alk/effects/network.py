"""The fast form of effects: a linear map built up node by node, which costs time in proportion to its links."""

from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayes_alk.arrays import Floats, Integers
from bayes_alk.effects.terms import Term


class Wiring(NamedTuple):
    """What `kernels.network` runs. Unsigned numbers spare Numba a check for negative indices."""

    inputs: np.ndarray
    outputs: np.ndarray
    first_link: np.ndarray
    parent: np.ndarray
    weight: Floats


class Network:
    """Each node is an input or a weighted sum of earlier nodes. Nodes are handled as arrays of their numbers."""

    def __init__(self) -> None:
        self.size = 0
        self.inputs: dict[Term, Integers] = {}
        self._links: list[list[Any]] = [[np.zeros(0, dtype=np.int64)] * 3]

    def noise(self, term: Term, shape: tuple[int, ...]) -> Integers:
        self.inputs[term] = self._new(shape)
        return self.inputs[term]

    def sum(self, *terms: tuple[Integers, Floats]) -> Integers:
        """Weight * node, summed over the (nodes, weights) `terms`, which broadcast together."""
        nodes = self._new(np.broadcast_shapes(*(np.shape(part) for term in terms for part in term)))
        for parents, weights in terms:
            self._link(nodes, parents, weights)
        return nodes

    def dot(self, values: Integers, weights: Floats) -> Integers:
        """Weight * node, summed over the last axis."""
        nodes = self._new(np.broadcast_shapes(values.shape, weights.shape)[:-1])
        self._link(nodes[..., None], values, weights)
        return nodes

    def autoregression(self, noise: Integers, times: Floats, correlation: float) -> Integers:
        """Series along the first axis with the variance of `noise`, and `correlation` one unit of `times` apart."""
        nodes = self._new(noise.shape)
        kept = np.append(0, correlation ** np.diff(times)).reshape(-1, *[1] * (noise.ndim - 1))
        self._link(nodes, noise, np.sqrt(1 - kept**2))
        self._link(nodes[1:], nodes[:-1], kept[1:])
        return nodes

    def broadcast(self, values: Integers, shape: tuple[int, ...]) -> Integers:
        return np.broadcast_to(values, shape)

    def wiring(self, wanted: list[Integers]) -> Wiring:
        """The map to the `wanted` nodes, without the nodes that only pass a value on or that nothing reads."""
        nodes, parents, weights = (np.concatenate(part) for part in zip(*self._links, strict=True))
        links = sparse.csr_array((weights.astype(float), (nodes, parents)), shape=(self.size, self.size))
        inputs, outputs = (np.concatenate([part.ravel() for part in parts]) for parts in (self.inputs.values(), wanted))
        kept = np.isin(np.arange(self.size), np.append(inputs, outputs))
        while True:
            reads, is_read = np.diff(links.indptr), np.bincount(links.indices, minlength=self.size)
            idle = ~kept & (reads + is_read > 0) & ((reads <= 1) | (is_read <= 1))
            # Only those whose parents stay, so that each round takes out one layer.
            idle &= abs(links) @ idle == 0
            if not idle.any():
                break
            stays, goes = (sparse.diags_array(1.0 * which) for which in (~idle, idle))
            links = (stays @ links @ (stays + goes @ links)).tocsr()
            links.eliminate_zeros()
        kept |= reads > 0
        links, place = links[kept][:, kept].sorted_indices(), np.cumsum(kept) - 1
        numbers = place[inputs], place[outputs], links.indptr, links.indices
        return Wiring(*(part.astype(np.uint32) for part in numbers), links.data)  # type: ignore[call-arg]

    def _new(self, shape: tuple[int, ...]) -> Integers:
        nodes = np.arange(self.size, self.size + prod(shape)).reshape(shape)
        self.size += nodes.size
        return nodes

    def _link(self, nodes: Integers, parents: Integers, weights: Any) -> None:
        parts = np.broadcast_arrays(nodes, parents, np.asarray(weights, dtype=float))
        self._links.append([part[parts[2] != 0] for part in parts])
