"""Array types and helpers that every layer uses."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import MISSING, dataclass, field, fields
from hashlib import sha256
from itertools import islice
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    import xarray as xr

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
# A PyTensor variable. PyTensor is slow to import, and has no usable types.
Tensor = Any
Given = TypeVar("Given")
Found = TypeVar("Found")

# Significant bits. The first is good to one part in 1,000, for sizes by cell; the second to one in 4,000, and
# compresses to a fifth; the third is single precision.
ROUGH, COARSE, FINE = 10, 12, 24
# Work on many draws goes in pieces of about so many numbers, to bound memory.
PIECE = 500_000
# Beyond so many, threads mostly wait for Python's lock and for memory.
MOST_THREADS = 8
# A probability that underflows is held here, so that its logarithm and gradient stay finite.
FLOOR = 1e-100
# A Dirichlet of more weight than this is ruled out. Rounding swamps its density, and makes false modes.
MOST_WEIGHT = 1e13


def ratio(top: Floats, bottom: Floats) -> Floats:
    """Divide, giving zero where the divisor is zero."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast_shapes(np.shape(top), np.shape(bottom))), where=bottom != 0)


def shares(counts: Floats, axis: int = -1) -> Floats:
    """Scale to a sum of one along `axis`. A row of zeros stays zero."""
    return ratio(counts, counts.sum(axis, keepdims=True))


def sum_by(values: Floats, index: Integers, axis: int, count: int = 0) -> Floats:
    """Add up the places along an `axis` that have the same `index`, into at least `count` sums.

    >>> sum_by(np.array([1.0, 2, 4]), np.array([2, 0, 2]), 0).tolist()
    [2.0, 0.0, 5.0]
    """
    order, values = np.argsort(index, kind="stable"), np.moveaxis(values, axis, 0)
    present, starts = np.unique(index[order], return_index=True)
    sums = np.zeros((max(count, present[-1] + 1), *values.shape[1:]))
    sums[present] = np.add.reduceat(values[order], starts, dtype=float)
    return np.moveaxis(sums, 0, axis)


def cosines(size: int, waves: Integers) -> Floats:
    """By (place, wave): so many half-waves over `size` evenly spaced places."""
    return np.cos(np.pi * np.outer((np.arange(size) + 0.5) / size, waves))


def rounded(values: Floats, bits: int) -> Floats:
    """To so many significant `bits`, with a tie going to the even neighbour.

    >>> rounded(np.array([-2.6, 5, 7, np.inf]), 2).tolist()
    [-3.0, 4.0, 8.0, inf]
    """
    found, dropped = np.array(values, dtype=float), np.uint64(53 - bits)
    whole = found.view(np.uint64)
    whole += ((whole >> dropped) & np.uint64(1)) + np.uint64(2 ** (52 - bits) - 1)
    whole &= ~np.uint64(2 ** (53 - bits) - 1)
    return found


def cores() -> int:
    """Those that this process may use. No result depends on their number."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(work: Callable[[Given], Found], pieces: Iterable[Given]) -> list[Found]:
    """For work on large arrays, during which NumPy lets other threads run."""
    with ThreadPoolExecutor(min(cores(), MOST_THREADS)) as threads:
        return list(threads.map(work, pieces))


def summed(work: Callable[[Given], dict[str, Floats]], pieces: Iterable[Given]) -> dict[str, Floats]:
    """The sums by name of what `work` gives for each of the `pieces`, of which only a few are held at once."""
    totals: dict[str, Floats] = {}
    rest = iter(pieces)
    while some := list(islice(rest, 2 * min(cores(), MOST_THREADS))):
        for found in in_threads(work, some):
            totals = {name: totals.get(name, 0) + values for name, values in found.items()}
    return totals


def stream(seed: int | None, *data: ArrayLike) -> np.random.Generator:
    """Two stocks that shared a stream would share their errors, and the sum of their draws would be too wide.

    >>> stream(1, [3, 4]).random() == stream(1, [3.0, 4.0]).random() != stream(1, [3, 5]).random()
    True
    """
    digest = sha256()
    for values in data:
        # Single precision leaves out the last digits, in which machines differ.
        digest.update(np.nan_to_num(np.asarray(values, dtype="<f4"), nan=-1).tobytes())
    return np.random.default_rng(None if seed is None else [seed, *digest.digest()[:16]])


def stored(name: str, *dims: str, default: Any = MISSING) -> Any:
    """A field of `Stored` that a dataset holds as the variable `name`, along these `dims`."""
    return field(default=default, metadata={"variable": (name, dims)})


@dataclass(frozen=True)
class Stored:
    """Typed arrays that are kept as variables of an ``xarray.Dataset``."""

    @classmethod
    def read(cls, dataset: "xr.Dataset", **others: Any) -> Self:
        """From a `dataset` that has all the fields that are not optional, or else with them as `others`."""
        names = {one.name: one.metadata["variable"][0] for one in fields(cls) if one.metadata}
        return cls(**{own: dataset[name].to_numpy() for own, name in names.items() if name in dataset} | others)

    def variables(self) -> dict[str, Any]:
        """The fields that are present, as ``Dataset.assign`` takes them."""
        present = [(*one.metadata["variable"], getattr(self, one.name)) for one in fields(self) if one.metadata]
        return {name: (dims, values) for name, dims, values in present if values is not None}


def interval_ends(interval: float) -> list[float]:
    """The quantiles that bound a central `interval`, such as 0.95."""
    return [(1 - interval) / 2, (1 + interval) / 2]
