"""The classical forward key (Ailloud and Hoenig 2019, eqs. 1-2) and its standard errors."""

import numpy as np

from bayes_alk.arrays import Flags, Floats, ratio, shares
from bayes_alk.data.samples.counts import Counts

FISH_PER_BIN = 3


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
