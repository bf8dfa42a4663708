"""The cohort model's likelihood: Dirichlet-multinomials about a reshaped normal mixture, with the gradient."""

import numpy as np

from bayes_alk.arrays import Floats, Integers
from bayes_alk.backend.vector_math import exp, kernel, log_gamma_and_digamma, normal_density_and_tail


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
    """Normal P(j|i) by (bin, cell), and the normal density by (inner edge, cell)."""
    bins, size = edges.size + 1, centre.size
    key, density = np.empty((bins, size)), np.empty((bins - 1, size))
    below, above, z = np.zeros(size), np.empty(size), np.empty(size)
    for j in range(bins):
        if j < bins - 1:
            edge, pdf = edges[j], density[j]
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
    expected, total, fish = np.empty((bins, years)), np.zeros(years), np.zeros(years)
    for j in range(bins):
        for k in range(years):
            expected[j, k] = lengths[j, k] * selection[j * years + k]
            total[k] += expected[j, k]
            fish[k] += measured[j, k]
    for j in range(bins):
        for k in range(years):
            expected[j, k] *= weight / total[k]
    value, gradients = log_rising(expected.ravel(), measured.ravel())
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
    first_row: Integers,
    edges: Floats,
    outliers: Floats,
    measured: Floats,
    aged_start: Integers,
    aged_age: Integers,
    aged_year: Integers,
    aged_count: Floats,
    aged_in_bin: Floats,
    error: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, Floats, Floats, Floats, Floats]:
    """The log likelihood of an `Expected`, whose fields are the first nine inputs, and a gradient for each.

    The `shape` has rows for each block of years in turn, and the blocks begin at `first_row`, which ends with the
    number of years. `edges` are the inner ones, `outliers` are by (bin, age and year), and the other data come from
    `as_kernel_data`.
    """
    years, ages = abundance.shape
    bins, size, entries = edges.size + 1, years * ages, aged_count.size
    # Years run fastest, so that the sums over ages are vector operations.
    p, u, centre, precision = abundance.T.ravel(), keyed.T.ravel(), mean.T.ravel(), 1 / sd.T.ravel()
    kappa, contamination, kept = key_weight.item(), outlier_share.item(), 1 - outlier_share.item()
    reshaping, blocks = _exp(shape.T.ravel()), first_row.size - 1
    q, density = _binned(centre, precision, edges)
    lengths, in_key = np.zeros((bins, years)), np.zeros((bins, years))
    for j in range(bins):
        row, far = q[j], outliers[j]
        for block in range(blocks):
            first = first_row[block]
            for i in range(ages):
                factor = reshaping[(j * blocks + block) * ages + i]
                for step in range(first_row[block + 1] - first):
                    # An unsigned index spares Numba a check that would stop the loop from vectorising.
                    year_at, at = np.uint64(first + step), np.uint64(i * years + first + step)
                    row[at] = contamination * far[at] + kept * factor * row[at]
                    lengths[j, year_at] += p[at] * row[at]
                    in_key[j, year_at] += u[at] * row[at]
    value, by_selection, by_phi = _of_lengths(lengths, _exp(selection.T.ravel()), length_weight.item(), measured)

    weights = np.empty(entries)
    for j in range(bins):
        for entry in range(aged_start[j], aged_start[j + 1]):
            read, year, chance = aged_age[entry], aged_year[entry], 0.0
            for i in range(read, read + 1) if error.size == 0 else range(ages):
                at = np.uint64(i * years + year)
                chance += u[at] * q[j, at] * (1.0 if error.size == 0 else error[read, i])
            weights[entry] = max(kappa * chance / in_key[j, year], 1e-200)
    of_ages, gradients = log_rising(weights, aged_count)
    constant, by_total = log_rising(np.full(aged_in_bin.size, kappa), aged_in_bin)

    by_p, by_u, by_mean, by_sd, by_outliers = (
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
    )
    by_shape, by_kappa = np.empty((bins, blocks * ages)), -by_total.sum()
    # A bin's gradients in each cell's P(j|i): that through the key, for a unit of `u`, and the whole.
    of_key, weight, last_weight = np.empty(size), np.empty(size), np.zeros(size)
    on_lengths, on_key, term = np.empty(years), np.empty(years), np.empty(size)
    for j in range(bins):
        row, far = q[j], outliers[j]
        of_key.fill(0.0)
        for k in range(years):
            on_lengths[k], on_key[k] = by_selection[j, k] / lengths[j, k], 0.0
        for entry in range(aged_start[j], aged_start[j + 1]):
            read, year = aged_age[entry], aged_year[entry]
            by_kappa += gradients[entry] * weights[entry] / kappa
            on_key[year] -= gradients[entry] * weights[entry] / in_key[j, year]
            pull = gradients[entry] * kappa / in_key[j, year]
            for i in range(read, read + 1) if error.size == 0 else range(ages):
                of_key[np.uint64(i * years + year)] += pull * (1.0 if error.size == 0 else error[read, i])
        for i in range(ages):
            for k in range(years):
                at = np.uint64(i * years + k)
                of_key[at] += on_key[k]
                weight[at] = on_lengths[k]
        for cell in range(size):
            by_p[cell] += weight[cell] * row[cell]
            by_u[cell] += of_key[cell] * row[cell]
        for cell in range(size):
            weight[cell] = weight[cell] * p[cell] + of_key[cell] * u[cell]
        for cell in range(size):
            term[cell] = weight[cell] * (row[cell] - contamination * far[cell])
            by_outliers[cell] += weight[cell] * (far[cell] - row[cell])
        for block in range(blocks):
            for i in range(ages):
                total, factor, first = 0.0, reshaping[(j * blocks + block) * ages + i], i * years + first_row[block]
                for step in range(first_row[block + 1] - first_row[block]):
                    total += term[np.uint64(first + step)]
                    weight[np.uint64(first + step)] *= factor
                by_shape[j, block * ages + i] = total
        if j > 0:
            edge, pdf = edges[j - 1], density[j - 1]
            # Fish that cross the lower edge leave one bin for the next.
            for cell in range(size):
                term[cell] = (weight[cell] - last_weight[cell]) * pdf[cell] * precision[cell] * kept
            for cell in range(size):
                by_mean[cell] += term[cell]
                by_sd[cell] += term[cell] * (edge - centre[cell]) * precision[cell]
        weight, last_weight = last_weight, weight

    cells = (ages, years)
    return (
        np.full((), value + of_ages - constant),
        by_p.reshape(cells).T,
        by_u.reshape(cells).T,
        by_mean.reshape(cells).T,
        by_sd.reshape(cells).T,
        by_shape.T,
        by_selection.T,
        np.full((), by_outliers.sum() / kept),
        np.full((), by_kappa),
        np.full((), by_phi),
    )


def as_kernel_data(aged: Floats, measured: Floats, error: Floats | None) -> tuple[Floats | Integers, ...]:
    """Fish by (year, age, length) and by (year, length), and P(read | true), as the likelihood takes them."""
    bins, ages, years = np.nonzero(aged.T)
    starts, in_bin = np.searchsorted(bins, np.arange(aged.shape[2] + 1)), aged.sum(1)
    misread = np.zeros((0, 0)) if error is None else error.T
    return measured.T, starts, ages, years, aged[years, ages, bins], in_bin[in_bin > 0], misread
