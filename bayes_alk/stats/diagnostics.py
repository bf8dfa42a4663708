"""Rank-normalised R-hat and bulk and tail ESS, for all quantities at once.

These are ArviZ's figures, and the tests hold them to that. ArviZ takes one quantity at a time, which costs a
fit more than the sampling does.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import ndtri

from bayes_alk.arrays import Floats, in_threads

# Quantities are taken in batches of about this many numbers, which stay in the processor's cache.
BATCH = 200_000


@dataclass(frozen=True)
class Diagnostics:
    r_hat: Floats
    ess_bulk: Floats
    ess_tail: Floats


def diagnose(draws: Floats) -> Diagnostics:
    """For draws by (chain, draw, ...). A quantity that never moves has no R-hat."""
    figures = np.hstack(in_threads(_figures, _batches(draws)))
    return Diagnostics(*figures.reshape(3, *draws.shape[2:]))


def largest_r_hat(draws: Floats) -> float:
    """The worst split R-hat of the draws as they are, which is enough to show chains in different places."""
    half, flat = draws.shape[1] // 2, draws.reshape(*draws.shape[:2], -1)
    # Less the first draw, a quantity that never moves is exactly zero.
    moved = (np.subtract(part, flat[0, 0], dtype=float) for chain in flat for part in (chain[:half], chain[-half:]))
    sums, squares = np.array([(part.sum(0), np.einsum("dq,dq->q", part, part)) for part in moved]).swapaxes(0, 1)
    variances = np.maximum(squares - sums**2 / half, 0) / (half - 1)
    return float(np.nan_to_num(_r_hat_of_moments((sums / half).T, variances.T, half), nan=1).max())


def _batches(draws: Floats) -> list[Floats]:
    """Views by (chain, draw, quantity)."""
    flat = draws.reshape(*draws.shape[:2], -1)
    step = max(1, BATCH // (flat.shape[0] * flat.shape[1]))
    return [flat[..., start : start + step] for start in range(0, flat.shape[2], step)]


def _halves(batch: Floats) -> Floats:
    """By (quantity, half chain, draw)."""
    half, turned = batch.shape[1] // 2, batch.transpose(2, 0, 1)
    return np.concatenate([turned[..., :half], turned[..., -half:]], axis=1)


def _figures(batch: Floats) -> list[Floats]:
    chains = _halves(batch)
    # The limits are those of all the draws, with the middle one that halving an odd number leaves out.
    return [*_bulk_and_fold(chains), _tail_ess(chains, np.quantile(batch, [0.05, 0.95], axis=(0, 1)))]


def _bulk_and_fold(chains: Floats) -> tuple[Floats, Floats]:
    scores = _normal_scores(chains)
    folded = _normal_scores(np.abs(chains - np.median(chains.reshape(len(chains), -1), axis=1)[:, None, None]))
    return np.maximum(_r_hat(scores), _r_hat(folded)), _ess(scores)


def _tail_ess(chains: Floats, limits: Floats) -> Floats:
    return np.minimum(*(_ess((chains <= limit[:, None, None]).astype(np.float32)) for limit in limits))


def _normal_scores(chains: Floats) -> Floats:
    flat = np.ascontiguousarray(chains).reshape(len(chains), -1)
    count, order = flat.shape[1], flat.argsort(axis=1)
    order += count * np.arange(len(flat))[:, None]
    rising = flat.ravel()[order]
    # Tied draws share their mean rank, so the table of scores goes in half ranks.
    first = np.diff(rising, axis=1, prepend=-np.inf) != 0
    starts = np.flatnonzero(first)
    lengths = np.diff(starts, append=first.size)
    table = ndtri((np.arange(2 * count - 1) / 2 + 5 / 8) / (count + 1 / 4)).astype(np.float32)
    scores = np.empty(flat.size, dtype=np.float32)
    scores[order.ravel()] = np.repeat(table[2 * (starts % count) + lengths - 1], lengths)
    return scores.reshape(chains.shape).astype(float)


def _r_hat(chains: Floats) -> Floats:
    moves = chains.max((1, 2)) > chains.min((1, 2))
    return np.where(moves, _r_hat_of_moments(chains.mean(2), chains.var(2, ddof=1), chains.shape[2]), np.nan)


def _r_hat_of_moments(means: Floats, variances: Floats, length: int) -> Floats:
    """From those of each (quantity, half chain)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt((length - 1) / length + means.var(1, ddof=1) / variances.mean(1))


def _ess(chains: np.ndarray) -> Floats:
    """Geyer's initial monotone sequence, on the autocorrelation of all the chains together."""
    length, total = chains.shape[2], chains[0].size
    means, size = chains.mean(2, keepdims=True, dtype=float), fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft((chains - means).astype(np.float32), size)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(1), size)[:, :length].astype(float) / length
    pooled = covariance[:, :1] + means.var(1, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / pooled
    correlation[:, 0] = 1
    usable = (length - 1) // 2
    pairs = correlation[:, : 2 * usable].reshape(len(chains), usable, 2).sum(2)
    positive = np.logical_and.accumulate(pairs > 0, axis=1)
    positive[:, -1] = False
    each, end = np.arange(len(chains)), positive.sum(1)
    # The first lag of the next pair counts too, if it or that pair is positive.
    following = np.where(pairs[each, end] >= 0, correlation[each, 2 * end], np.maximum(correlation[each, 2 * end], 0))
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * positive).sum(1) - 1 + following
    return np.where(pooled[:, 0] > 0, total / np.maximum(time, 1 / np.log10(total)), total)
