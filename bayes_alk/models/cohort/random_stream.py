"""Random numbers that are part of the file format: a saved fit's keys are made again from them.

NumPy may change its streams in any release. These depend only on the seed and the place of a number, by SplitMix64
(Steele, Lea and Flood 2014), with the gamma of Marsaglia and Tsang (2000). A change here takes a new format version.
"""

import math
from typing import Any

import numpy as np

from bayes_alk.arrays import Floats, Integers
from bayes_alk.backend.vector_math import cached

STEP = np.uint64(0x9E3779B97F4A7C15)


@cached
def _mixed(state: Any) -> Any:
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@cached
def _uniform(state: Any) -> tuple[float, Any]:
    state += STEP
    return (np.float64(_mixed(state) >> np.uint64(11)) + 0.5) * 2.0**-53, state


@cached
def _normal(state: Any) -> tuple[float, Any]:
    """By Marsaglia's polar method."""
    while True:
        x, state = _uniform(state)
        y, state = _uniform(state)
        square = (2 * x - 1) ** 2 + (2 * y - 1) ** 2
        if 0 < square < 1:
            return (2 * x - 1) * math.sqrt(-2 * math.log(square) / square), state


@cached
def _gamma(shape: float, state: Any) -> float:
    boost = 1.0
    if not shape >= 1:
        chance, state = _uniform(state)
        # Most cells of a key have a shape so small that the draw is all but zero.
        if not 1 - chance < 30 * shape:
            return 0.0
        boost, shape = math.exp(math.log(chance) / shape), shape + 1
    level = shape - 1 / 3
    slope = 1 / math.sqrt(9 * level)
    while True:
        z, state = _normal(state)
        chance, state = _uniform(state)
        cube = (1 + slope * z) ** 3
        if cube > 0 and (
            chance < 1 - 0.0331 * z**4 or math.log(chance) < z**2 / 2 + level * (1 - cube + math.log(cube))
        ):
            return boost * level * cube


@cached
def _drawn(seed: int, purpose: int, first: int, shapes: Floats, is_normal: bool) -> Floats:
    """Each number has a state of its own, so that rounding in one cannot move the others."""
    start, found = _mixed(_mixed(np.uint64(seed) + STEP) + np.uint64(purpose)), np.empty(shapes.size)
    for at in range(shapes.size):
        state = _mixed(start + np.uint64(first + at) * STEP)
        found[at] = _normal(state)[0] if is_normal else _gamma(shapes[at], state)
    return found


@cached
def drawn_by_purpose(seeds: Integers, purposes: Integers, shapes: Floats, is_normal: bool) -> Floats:
    """The first numbers of the stream of each of the `seeds` and `purposes`. `shapes` are by those, then any."""
    found = np.empty(shapes.shape)
    for draw in range(seeds.size):
        for at in range(purposes.size):
            found[draw, at] = _drawn(seeds[draw], purposes[at], 0, shapes[draw, at], is_normal)
    return found


class RandomStream:
    """The numbers of one draw's `seed` for one `purpose`, under the names that ``numpy.random.Generator`` has."""

    def __init__(self, seed: int, purpose: int) -> None:
        self.seed, self.purpose, self.used = int(seed), purpose, 0

    def normal(self, size: tuple[int, ...]) -> Floats:
        """Standard normals, in an array of this `size`."""
        return self._next(np.zeros(size), is_normal=True)

    def standard_gamma(self, shape: Floats, size: tuple[int, ...] | None = None) -> Floats:
        """Gammas of scale one and of this `shape`, which is spread to any `size`."""
        return self._next(shape if size is None else np.broadcast_to(shape, size), is_normal=False)

    def _next(self, shapes: Floats, *, is_normal: bool) -> Floats:
        found = _drawn(self.seed, self.purpose, self.used, np.array(shapes, dtype=float).ravel(), is_normal)
        self.used += found.size
        return found.reshape(shapes.shape)
