"""A linear map built up node by node, so that autoregressions and look-ups cost time in proportion to their size."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from bayes_alk.arrays import Floats, Integers, shares


class Network:
    """Each node is an input or a weighted sum of earlier nodes. Nodes are handled as arrays of their numbers."""

    def __init__(self) -> None:
        self.size = 0
        self.inputs: list[Integers] = []
        self._links: list[list[Any]] = []

    def new_inputs(self, *shape: int) -> Integers:
        nodes = self._new(shape)
        self.inputs.append(nodes.ravel())
        return nodes

    def sum(self, *terms: tuple[Integers, Any]) -> Integers:
        """Nodes that are weight * node, summed over the (nodes, weights) `terms`, which broadcast together."""
        nodes = self._new(np.broadcast_shapes(*(np.shape(part) for term in terms for part in term)))
        for parents, weights in terms:
            self._link(nodes, parents, weights)
        return nodes

    def dot(self, parents: Integers, weights: Floats) -> Integers:
        """Nodes that are weight * node, summed over the last axis."""
        nodes = self._new(np.broadcast_shapes(parents.shape, weights.shape)[:-1])
        self._link(nodes[..., None], parents, weights)
        return nodes

    def autoregression(self, noise: Integers, times: Integers, correlation: float) -> Integers:
        """Series along the first axis with the variance of `noise`, and `correlation` one unit of `times` apart."""
        nodes = self._new(noise.shape)
        kept = np.append(0, correlation ** np.diff(times)).reshape(-1, *[1] * (noise.ndim - 1))
        self._link(nodes, noise, np.sqrt(1 - kept**2))
        self._link(nodes[1:], nodes[:-1], kept[1:])
        return nodes

    def links(self) -> sparse.csr_array:
        """The weights by (node, parent), a strictly lower triangle."""
        nodes, parents, weights = (np.concatenate(part) for part in zip(*self._links, strict=True))
        return sparse.csr_array((weights, (nodes, parents)), shape=(self.size, self.size))

    def matrix(self, outputs: Integers) -> Floats:
        """The whole map as one dense matrix (output, input)."""
        inputs = np.concatenate(self.inputs)
        impulses = np.zeros((self.size, len(inputs)))
        impulses[inputs, np.arange(len(inputs))] = 1
        return spsolve_triangular((sparse.eye_array(self.size) - self.links()).tocsr(), impulses)[outputs]

    def _new(self, shape: tuple[int, ...]) -> Integers:
        nodes = self.size + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self.size += nodes.size
        return nodes

    def _link(self, nodes: Integers, parents: Integers, weights: Any) -> None:
        parts = np.broadcast_arrays(nodes, parents, np.asarray(weights, dtype=float))
        self._links.append([part[parts[2] != 0] for part in parts])


class Sources(Network):
    """A network whose inputs each take their SD from one of the named sources."""

    def __init__(self, names: Iterable[str]) -> None:
        super().__init__()
        self.names = list(names)
        self._places: list[Integers] = []

    @property
    def source(self) -> Integers:
        """For each input, the place of its source among the `names`."""
        return np.concatenate(self._places)

    def noise(self, source: str, *shape: int) -> Integers:
        self._places.append(np.full(np.prod(shape), self.names.index(source)))
        return self.new_inputs(*shape)

    def centred(self, nodes: Integers, weights: Floats) -> Integers:
        """`nodes` less their weighted mean over all axes but the last."""
        return self.sum((nodes, 1), (self.dot(nodes.reshape(-1, nodes.shape[-1]).T, shares(weights.ravel())), -1))
