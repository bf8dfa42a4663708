"""The cohort model's likelihood: Dirichlet-multinomials about a reshaped normal mixture, with the gradient."""

from itertools import pairwise
from typing import Any

import numpy as np

from bayes_alk.arrays import MOST_WEIGHT, Floats, Integers
from bayes_alk.backend.vector_math import exp, inline, kernel, log_gamma_and_digamma, normal_density_and_tail
from bayes_alk.errors import InputError

# A block has at most so many rows, and room for so many cells. Its arrays by cell lie in one, at these fixed offsets,
# which lets the compiler see that they do not overlap and vectorise a loop over them all.
BLOCK, ROOM, ARRAYS = 64, 1032, 14
P, U, CENTRE, PRECISION, OF_LENGTHS, OF_KEY, FACTOR, FAR, LAST, BY_P, BY_U, BY_MEAN, BY_SD, BY_OUTLIERS = (
    np.uint64(at * ROOM) for at in range(ARRAYS)
)


@kernel
def log_rising(weight: Floats, fish: Floats) -> tuple[float, Floats]:
    """sum log [Gamma(weight + fish) / Gamma(weight)], and its gradient in each weight."""
    value, gradient = np.empty(weight.size), np.empty(weight.size)
    for at in range(weight.size):
        value[at], gradient[at] = log_gamma_and_digamma(weight[at] + fish[at])
    for at in range(weight.size):
        log_gamma, digamma = log_gamma_and_digamma(weight[at])
        value[at] -= log_gamma
        gradient[at] -= digamma
    return value.sum(), gradient


@kernel
def _binned(centre: Floats, precision: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Normal P(j|i) by (bin, cell), and the normal density at each bin's lower edge."""
    bins, size = edges.size + 1, centre.size
    key, density = np.empty((bins, size)), np.empty((bins, size))
    density[0].fill(0.0)
    below, above, z = np.zeros(size), np.empty(size), np.empty(size)
    for j in range(bins):
        if j < bins - 1:
            edge, pdf = edges[j], density[j + 1]
            for cell in range(size):
                z[cell] = (edge - centre[cell]) * precision[cell]
            for cell in range(size):
                pdf[cell], area = normal_density_and_tail(z[cell])
                above[cell] = 1 - area if z[cell] > 0 else area
        else:
            above.fill(1.0)
        row = key[j]
        for cell in range(size):
            row[cell] = max(above[cell] - below[cell], 0.0)
        below, above = above, below
    return key, density


@kernel
def _exp(values: Floats) -> Floats:
    result = np.empty(values.size)
    for at in range(values.size):
        result[at] = exp(values[at])
    return result


@kernel
def _of_lengths(lengths: Floats, selection: Floats, weight: float, measured: Floats) -> tuple[float, Floats, float]:
    """The measured fish's term, and its gradients in the logarithms of `lengths` (bin, year) and in the `weight`."""
    bins, years = lengths.shape
    expected, seen, total, fish = np.empty((bins, years)), np.empty((bins, years)), np.zeros(years), np.zeros(years)
    for j in range(bins):
        for k in range(years):
            expected[j, k] = lengths[j, k] * selection[k, j]
            total[k] += expected[j, k]
            seen[j, k] = measured[k, j]
            fish[k] += measured[k, j]
    for j in range(bins):
        for k in range(years):
            expected[j, k] *= weight / total[k]
    value, gradients = log_rising(expected.ravel(), seen.ravel())
    constant, by_total = log_rising(np.full(years, weight), fish)
    by_log, pull = gradients.reshape((bins, years)), np.zeros(years)
    for j in range(bins):
        for k in range(years):
            by_log[j, k] *= expected[j, k]
            pull[k] += by_log[j, k]
    for j in range(bins):
        for k in range(years):
            by_log[j, k] -= pull[k] * expected[j, k] / weight
    return value - constant, by_log, pull.sum() / weight - by_total.sum()


@kernel
def _of_block(
    abundance: Floats,
    keyed: Floats,
    mean: Floats,
    sd: Floats,
    reshaping: Floats,
    selection: Floats,
    contamination: float,
    kappa: float,
    phi: float,
    edges: Floats,
    outliers: Floats,
    measured: Floats,
    aged_start: Integers,
    aged_age: Integers,
    aged_year: Integers,
    aged_count: Floats,
    error: Floats,
) -> tuple[float, Floats, Floats, Floats, float, float, float]:
    """Some rows of one kind, here called years. The gradients by cell are left in the work array that it gives."""
    years, ages = abundance.shape
    bins, size, offset = edges.size + 1, years * ages, aged_start[0]
    # Years run fastest, so that the sums over ages are vector operations.
    work = np.zeros(ARRAYS * ROOM)
    for k in range(years):
        for i in range(ages):
            at = np.uint64(i * years + k)
            work[P + at], work[U + at] = abundance[k, i], keyed[k, i]
            work[CENTRE + at], work[PRECISION + at] = mean[k, i], 1 / sd[k, i]
    p, u, centre, precision = work[P:], work[U:], work[CENTRE:][:size], work[PRECISION:][:size]
    kept = 1 - contamination
    q, density = _binned(centre, precision, edges)
    lengths, in_key = np.zeros((bins, years)), np.zeros((bins, years))
    for j in range(bins):
        row, all_ages, of_key = q[j], lengths[j], in_key[j]
        for i in range(ages):
            factor, far = kept * reshaping[i, j], contamination * outliers[i, j]
            for k in range(years):
                # An unsigned index spares Numba a check that would stop the loop from vectorising.
                at = np.uint64(i * years + k)
                row[at] = far + factor * row[at]
                all_ages[k] += p[at] * row[at]
                of_key[k] += u[at] * row[at]
    value, by_selection, by_phi = _of_lengths(lengths, selection, phi, measured)

    weights = np.empty(aged_start[bins] - offset)
    for j in range(bins):
        for entry in range(aged_start[j], aged_start[j + 1]):
            read, year, chance = aged_age[entry], aged_year[entry], 0.0
            for i in range(read, read + 1) if error.size == 0 else range(ages):
                at = np.uint64(i * years + year)
                chance += u[at] * q[j, at] * (1.0 if error.size == 0 else error[read, i])
            weights[entry - offset] = max(kappa * chance / in_key[j, year], 1e-200)
    of_ages, gradients = log_rising(weights, aged_count[offset : aged_start[bins]])

    by_shape, by_kappa = np.empty((ages, bins)), 0.0
    on_lengths, on_key = np.empty(years), np.empty(years)
    for j in range(bins):
        row, pdf, edge = q[j], density[j], edges[max(j - 1, 0)]
        for k in range(years):
            on_lengths[k], on_key[k] = by_selection[j, k] / lengths[j, k], 0.0
        for entry in range(aged_start[j], aged_start[j + 1]):
            by_kappa += gradients[entry - offset] * weights[entry - offset]
            on_key[aged_year[entry]] -= (
                gradients[entry - offset] * weights[entry - offset] / in_key[j, aged_year[entry]]
            )
        for i in range(ages):
            factor, far = kept * reshaping[i, j], outliers[i, j]
            for k in range(years):
                at = np.uint64(i * years + k)
                work[OF_LENGTHS + at], work[OF_KEY + at] = on_lengths[k], on_key[k]
                work[FACTOR + at], work[FAR + at] = factor, far
        for entry in range(aged_start[j], aged_start[j + 1]):
            read, year = aged_age[entry], aged_year[entry]
            pull = gradients[entry - offset] * kappa / in_key[j, year]
            for age in range(read, read + 1) if error.size == 0 else range(ages):
                work[OF_KEY + np.uint64(age * years + year)] += pull * (1.0 if error.size == 0 else error[read, age])
        for at in range(np.uint64(0), np.uint64(size)):  # type: ignore[assignment]
            # The gradient in this bin's P(j|i).
            weight = work[OF_LENGTHS + at] * work[P + at] + work[OF_KEY + at] * work[U + at]
            work[BY_P + at] += work[OF_LENGTHS + at] * row[at]
            work[BY_U + at] += work[OF_KEY + at] * row[at]
            work[BY_OUTLIERS + at] += weight * (work[FAR + at] - row[at])
            work[FAR + at] = weight * (row[at] - contamination * work[FAR + at])
            # Fish that cross the lower edge leave one bin for the next.
            weight *= work[FACTOR + at]
            crossing = (weight - work[LAST + at]) * pdf[at] * work[PRECISION + at]
            work[BY_MEAN + at] += crossing
            work[BY_SD + at] += crossing * (edge - work[CENTRE + at]) * work[PRECISION + at]
            work[LAST + at] = weight
        for i in range(ages):
            by_shape[i, j] = _total(work, FAR + np.uint64(i * years), years)
    by_outliers = _total(work, BY_OUTLIERS, size) / kept
    return value + of_ages, work, by_shape, by_selection, by_outliers, by_kappa / kappa, by_phi


@inline
def _total(values: Floats, start: Any, count: int) -> float:
    """Four running totals need not wait for each other."""
    a, b, c, d, first, whole = 0.0, 0.0, 0.0, 0.0, np.int64(start), count // 4 * 4
    for at in range(first, first + whole, 4):
        a, b = a + values[np.uint64(at)], b + values[np.uint64(at + 1)]
        c, d = c + values[np.uint64(at + 2)], d + values[np.uint64(at + 3)]
    for at in range(first + whole, first + count):
        a += values[np.uint64(at)]
    return (a + b) + (c + d)


@kernel
def departing_mixture_likelihood(
    abundance: Floats,
    keyed: Floats,
    mean: Floats,
    sd: Floats,
    shape: Floats,
    selection: Floats,
    outlier_share: Floats,
    key_weight: Floats,
    length_weight: Floats,
    edges: Floats,
    outliers: Floats,
    first_row: Integers,
    kind: Integers,
    measured: Floats,
    aged_start: Integers,
    aged_age: Integers,
    aged_row: Integers,
    aged_count: Floats,
    aged_in_bin: Floats,
    bins_with_so_many: Floats,
    error: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, Floats, Floats, Floats, Floats]:
    """The log likelihood of an `Expected`, whose fields are the first nine inputs, and a gradient for each.

    The `shape` and the `outliers` have the ages of each kind in turn, `edges` are the inner ones, and the other data
    come from `as_kernel_data`.
    """
    rows, ages = abundance.shape
    bins, kappa = edges.size + 1, key_weight.item()
    by_p, by_u, by_mean, by_sd = (
        np.empty((rows, ages)),
        np.empty((rows, ages)),
        np.empty((rows, ages)),
        np.empty((rows, ages)),
    )
    by_shape, by_selection = np.zeros(shape.shape), np.empty((rows, bins))
    reshaping, selected = _exp(shape.ravel()).reshape(shape.shape), _exp(selection.ravel()).reshape(selection.shape)
    value, by_outliers, by_kappa, by_phi = 0.0, 0.0, 0.0, 0.0
    for each in range(aged_in_bin.size):
        whole, prior = log_gamma_and_digamma(kappa + aged_in_bin[each]), log_gamma_and_digamma(kappa)
        value -= bins_with_so_many[each] * (whole[0] - prior[0])
        by_kappa -= bins_with_so_many[each] * (whole[1] - prior[1])
    for block in range(kind.size):
        a, b, first = first_row[block], first_row[block + 1], kind[block] * ages
        found = _of_block(
            abundance[a:b], keyed[a:b], mean[a:b], sd[a:b], reshaping[first : first + ages], selected[a:b],
            outlier_share.item(), kappa, length_weight.item(), edges, outliers[first : first + ages], measured[a:b],
            aged_start[block * bins : (block + 1) * bins + 1], aged_age, aged_row, aged_count, error,
        )  # fmt: skip
        work = found[1]
        for k in range(b - a):
            for i in range(ages):
                at = np.uint64(i * (b - a) + k)
                by_p[a + k, i], by_u[a + k, i] = work[BY_P + at], work[BY_U + at]
                by_mean[a + k, i], by_sd[a + k, i] = work[BY_MEAN + at], work[BY_SD + at]
            for j in range(bins):
                by_selection[a + k, j] = found[3][j, k]
        for i in range(ages):
            for j in range(bins):
                by_shape[first + i, j] += found[2][i, j]
        value, by_outliers = value + found[0], by_outliers + found[4]
        by_kappa, by_phi = by_kappa + found[5], by_phi + found[6]
    if max(kappa, length_weight.item()) > MOST_WEIGHT:
        value = -np.inf
    numbers = np.full((), by_outliers), np.full((), by_kappa), np.full((), by_phi)
    return np.full((), value), by_p, by_u, by_mean, by_sd, by_shape, by_selection, *numbers


def as_kernel_data(kind: Integers, aged: Floats, measured: Floats, error: Floats | None) -> tuple[np.ndarray, ...]:
    """Each row's `kind`, the fish by (row, age, length) and by (row, length), and P(read | true), as the likelihood
    takes them: in blocks of rows of one kind, whose arrays stay in the processor's cache."""
    ends = np.flatnonzero(np.diff(kind, prepend=-1, append=-1))
    if aged.shape[1] > ROOM:
        raise InputError(f"A key can have at most {ROOM:,} ages, over all the groups that share it. Fit fewer.")
    starts = [np.arange(a, b, min(BLOCK, ROOM // aged.shape[1])) for a, b in pairwise(ends)]
    first_row, bins = np.concatenate([*starts, ends[-1:]]), aged.shape[2]
    row, age, length = np.nonzero(aged)
    block = first_row.searchsorted(row, "right") - 1
    order = np.argsort(block * bins + length, kind="stable")
    aged_start = (block * bins + length)[order].searchsorted(np.arange((len(first_row) - 1) * bins + 1))
    entries = age[order], (row - first_row[block])[order], aged[row, age, length][order]
    in_bin, count = np.unique(aged.sum(1)[aged.any(1)], return_counts=True)
    misread = np.zeros((0, 0)) if error is None else error.T
    return first_row, kind[first_row[:-1]], measured, aged_start, *entries, in_bin, 1.0 * count, misread
