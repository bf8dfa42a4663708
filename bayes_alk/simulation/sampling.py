"""How a simulated catch is measured, and which of its fish are aged."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.cluster.vq import kmeans2

from bayes_alk.arrays import Floats, Integers
from bayes_alk.data.bins import Bins, parse_bins
from bayes_alk.errors import InputError

CLUSTERS = 6
# The shares of the catch aged from which two, and then all three, clusters of each half are visited.
BREADTH = (1e-4, 1e-3)
FRACTIONS = ((0, 0, 1), (0, 1 / 3, 2 / 3), (1 / 6, 2 / 6, 3 / 6))
CLUSTERING_FISH = 3000


@dataclass(frozen=True, eq=False)
class Sampling:
    """Counts are one number, or one for each year.

    Attributes
    ----------
    bins
        The length bins of the keys.
    measured
        Fish measured at random. By default the whole catch.
    aged, small_share
        Fish aged in clumps of similar length (Ailloud et al. 2019, eqs. 7-8), and the share from the smaller half.
    aged_per_bin
        In place of that, the most fish aged from each bin.
    measurement_sd, ageing_cv
        Normal errors in length and, before rounding, in age (eq. 9).
    """

    bins: Bins
    measured: Any = None
    aged: Any = None
    small_share: float = 0.5
    aged_per_bin: Any = None
    measurement_sd: float = 0.0
    ageing_cv: float = 0.0

    def __post_init__(self) -> None:
        parse_bins(self.bins)
        if (self.aged is None) == (self.aged_per_bin is None):
            raise InputError("Sampling needs either aged or aged_per_bin.")
        numbers("measurement_sd", self.measurement_sd, 1)
        if max(numbers(name, getattr(self, name), 1)[0] for name in ("small_share", "ageing_cv")) > 1:
            raise InputError("small_share and ageing_cv are fractions, such as 0.1 for 10%.")

    def by_year(self, years: int) -> dict[str, Integers]:
        given = {name: getattr(self, name) for name in ("measured", "aged", "aged_per_bin")}
        return {
            name: np.round(numbers(name, values, years)).astype(np.int64)
            for name, values in given.items()
            if values is not None
        }


def numbers(name: str, given: Any, count: int | None = None) -> Floats:
    """An array of values of 0 or more. With a `count`, there are that many, or one for all."""
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, in rows of equal length.") from None
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{name} holds a negative or missing value.")
    if count is not None and values.shape not in ((), (count,)):
        raise InputError(f"{name} has {values.size} values, and needs {count}.")
    return values if count is None else np.broadcast_to(values, count)


def age_by_bin(caught: Integers, key_bin: Integers, most: int, rng: np.random.Generator) -> Integers:
    """Up to `most` fish from each bin of a year's fish by (..., length class)."""
    aged = np.zeros_like(caught)
    for members in (key_bin == at for at in range(key_bin.max() + 1) if most):
        fish = caught[..., members]
        drawn = rng.multivariate_hypergeometric(fish.ravel(), min(most, int(fish.sum())))
        aged[..., members] = drawn.reshape(fish.shape)
    return aged


def age_in_clumps(
    caught: Integers, edges: Floats, wanted: int, catch: float, small_share: float, rng: np.random.Generator
) -> Integers:
    """The paper's opportunistic sample from a year's fish by (..., length class).

    K-means parts the lengths in six. The more of the `catch` is aged, the more of those clusters are visited, and a
    visit takes fish with chances in inverse proportion to their difference in length from the first.
    """
    if not wanted or not caught.any():
        return np.zeros_like(caught)
    cell = np.repeat(np.arange(caught.size), caught.ravel())
    length_class = cell % caught.shape[-1]
    lengths = rng.uniform(edges[length_class], edges[length_class + 1])
    with warnings.catch_warnings(action="ignore"):
        some = rng.choice(lengths, min(len(lengths), CLUSTERING_FISH), replace=False)
        centres = np.sort(kmeans2(some, min(CLUSTERS, len(some)), iter=30, minit="++", seed=rng)[0])
    cluster, taken = np.searchsorted((centres[1:] + centres[:-1]) / 2, lengths), np.zeros(len(cell), dtype=bool)
    fractions = FRACTIONS[int(np.searchsorted(BREADTH, wanted / catch, side="right"))]
    parts = np.concatenate([share * rng.permutation(fractions) for share in (small_share, 1 - small_share)])
    for at, size in enumerate(np.diff(np.round(wanted * parts.cumsum()), prepend=0).astype(int)):
        members = np.flatnonzero((cluster == at) & ~taken)
        if size and not taken.all():
            first = lengths[rng.choice(members if len(members) else np.flatnonzero(~taken))]
            # A cluster that runs out of fish takes the rest from beyond it.
            members = members if len(members) >= size else np.flatnonzero(~taken)
            # The smallest of these are a draw without replacement, with chances in proportion to 1 / distance.
            race = np.abs(lengths[members] - first) * rng.exponential(size=len(members))
            taken[members[np.argsort(race)[:size]]] = True
    return np.bincount(cell[taken], minlength=caught.size).reshape(caught.shape)
