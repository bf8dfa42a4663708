"""The keys that have a closed form: forward, sliced, hybrid, and inverse by least squares."""

import numpy as np
from scipy.optimize import nnls

from bayes_alk.arrays import Flags, Floats, Integers, ratio, shares
from bayes_alk.data.counts import Counts
from bayes_alk.stats.growth import GrowthCurve

FISH_PER_BIN = 3

# The weight of the row that holds the proportions to a sum of one.
SUM_WEIGHT = 1e4


def forward_key(aged: Floats, fallback: Floats) -> Floats:
    """P(i|j) by (..., length, age) from fish by (..., age, length). Bins with no aged fish take `fallback`."""
    table = aged.swapaxes(-1, -2)
    return np.where(table.sum(-1, keepdims=True) > 0, shares(table), fallback)


def filled_key(aged: Floats) -> Floats:
    """P(i|j) by (year, length, age), where a bin with no aged fish borrows from the nearest that has some."""
    bins = np.arange(aged.shape[2])
    distance = np.where(aged.any(1)[:, None, :], np.abs(bins[:, None] - bins), np.inf)
    return shares((distance == distance.min(2, keepdims=True)) @ aged.swapaxes(1, 2))


def composition_of(lengths: Floats, key: Floats) -> Floats:
    return np.einsum("...j,...ji->...i", lengths, key)


def within_bin_variance(counts: Counts, key: Floats) -> Floats:
    """The variance of P(i)_k that comes from ageing only some of each bin's fish."""
    freedom = np.maximum(counts.aged.sum(1) - 1, 1)[..., None]
    return (shares(counts.measured)[..., None] ** 2 * key * (1 - key) / freedom).sum(1)


def between_bin_variance(counts: Counts, key: Floats) -> Floats:
    """The variance of P(i)_k that comes from measuring only some of the fish."""
    lengths = shares(counts.measured)[..., None]
    composition = (lengths * key).sum(1, keepdims=True)
    return (lengths * (key - composition) ** 2).sum(1) / counts.measured.sum(1, keepdims=True)


def forward_standard_errors(counts: Counts, key: Floats) -> Floats:
    """Standard errors of P(i)_k under double sampling."""
    return np.sqrt(within_bin_variance(counts, key) + between_bin_variance(counts, key))


def well_aged(aged: Floats, measured: Floats, fish: float = 100, share: float = 0.9) -> Flags:
    """Years with that many aged `fish`, and that `share` of their measured fish in bins with a few of them."""
    by_bin = aged.sum(1)
    covered = ratio((measured * (by_bin >= FISH_PER_BIN)).sum(1), measured.sum(1))
    return (by_bin.sum(1) >= fish) & (covered >= share)


def misassigned(estimate: Floats, reference: Floats) -> Floats:
    """The share of the catch that two compositions put at different ages."""
    return np.abs(estimate - reference).sum(-1) / 2


def slicing_key(curve: GrowthCurve, ages: Integers, edges: Floats, past_birthday: Floats) -> Floats:
    """P(i|j) by (time, length, age), when the fish of age i are i + `past_birthday` years old.

    Ages part at the length of a fish half a year older than that. A bin that holds such a length is shared in
    proportion to its width on each side.
    """
    cuts = curve.length(ages[:-1] + 0.5 + past_birthday[:, None])
    below = np.clip((cuts[:, None, :] - edges[:-1, None]) / np.diff(edges)[:, None], 0, 1)
    return np.diff(below, prepend=0, append=1)


def hybrid_key(aged: Floats, sliced: Floats, threshold: float, key_bin: Integers) -> Floats:
    """P(i|j) by (year, length, age): the forward key by its share of the `threshold`, and else the `sliced` key.

    `key_bin` says which of the forward key's wider bins each length bin lies in.
    """
    table = (aged @ (key_bin[:, None] == np.arange(key_bin.max() + 1))).swapaxes(1, 2)[:, key_bin]
    weight = np.minimum(table.sum(2, keepdims=True) / threshold, 1)
    return weight * shares(table) + (1 - weight) * sliced


def least_squares(key: Floats, lengths: Floats, *, non_negative: bool) -> Floats:
    """P(i) by year that brings P(i) @ `key` nearest to each year's P(j).

    The plain solution is scaled to a sum of one afterwards. The `non_negative` one is held to that sum throughout.
    """
    if non_negative:
        system = np.vstack([key.T, np.full(len(key), SUM_WEIGHT)])
        solved = np.array([nnls(system, np.append(row, SUM_WEIGHT), maxiter=100 * len(key))[0] for row in lengths])
    else:
        solved = np.linalg.lstsq(key.T, lengths.T, rcond=None)[0].T
    return solved / solved.sum(1, keepdims=True)
