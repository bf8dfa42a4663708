"""The parts of the likelihood that mix ages, each with its gradient in the same pass."""

import numpy as np

from bayes_alk.arrays import Floats, Integers
from bayes_alk.kernels.vector_math import kernel, log, normal_density_and_tail


@kernel
def key_likelihood(composition: Floats, key: Floats, unaged: Floats) -> tuple[Floats, Floats, Floats]:
    """sum y_jk log(sum_i P(j|i) P(i)_k), and its gradients with respect to `composition` and `key`."""
    p, q = np.ascontiguousarray(composition), np.ascontiguousarray(key)
    pressure = p @ q
    lengths, fish = pressure.ravel(), unaged.ravel()
    logs = np.empty(lengths.size)
    for cell in range(lengths.size):
        chance = max(lengths[cell], 1e-280)
        logs[cell] = log(chance)
        lengths[cell] = fish[cell] / chance
    return np.full((), fish @ logs), pressure @ q.T, p.T @ pressure


@kernel
def normal_mixture_likelihood(
    composition: Floats,
    mean: Floats,
    sd: Floats,
    stray: Floats,
    edges: Floats,
    unaged: Floats,
    aged_start: Integers,
    aged_cell: Integers,
    aged_count: Floats,
    error: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """sum n log P(j|i)_k + sum y log P(j)_k for binned normal lengths, and gradients for the first four inputs.

    `composition`, `mean` and `sd` are (year, age), and a share `stray` of the fish falls in any bin alike. `edges` are
    the inner ones. The aged fish are a sparse matrix with a row a bin and a column a (year, age) cell. Unless `error`
    (read age, true age) is empty, their term is instead sum n log sum_i P(read|i) P(j|i)_k P(i)_k.
    """
    years, ages = composition.shape
    bins, size = edges.size + 1, years * ages
    # Years run fastest, so that the sums over ages are vector operations.
    p, centre, precision = composition.T.ravel(), mean.T.ravel(), 1 / sd.T.ravel()
    kept, floor = 1 - stray.item(), stray.item() / bins
    by_p, by_mean, by_sd = np.zeros(size), np.zeros(size), np.zeros(size)
    z, density, tail = np.full(size, -1.0), np.zeros(size), np.zeros(size)
    next_z, next_density, next_tail = np.empty(size), np.empty(size), np.empty(size)
    q, weight, last_weight = np.empty(size), np.empty(size), np.zeros(size)
    lengths, pressure, seen = np.zeros((bins, years)), np.empty(years), np.empty(aged_count.size)
    fish, by_stray = unaged.T.copy(), np.zeros(size)

    for j in range(bins):
        if j < bins - 1:
            edge = edges[j]
            for cell in range(size):
                next_z[cell] = (edge - centre[cell]) * precision[cell]
            for cell in range(size):
                height, area = normal_density_and_tail(next_z[cell])
                next_density[cell] = height
                next_tail[cell] = -area if next_z[cell] > 0 else area
        else:
            for cell in range(size):
                next_z[cell], next_density[cell], next_tail[cell] = 1.0, 0.0, 0.0
        for cell in range(size):
            inside = next_tail[cell] - tail[cell]
            q[cell] = floor + kept * (inside + 1 if (next_z[cell] > 0) & (z[cell] <= 0) else inside)

        for i in range(ages):
            for k in range(years):
                # An unsigned index spares Numba a check that would stop the loop from vectorising.
                at = np.uint64(i * years + k)
                lengths[j, k] += p[at] * q[at]
        for k in range(years):
            pressure[k] = fish[j, k] / lengths[j, k]
        for i in range(ages):
            for k in range(years):
                weight[np.uint64(i * years + k)] = pressure[k]
        for cell in range(size):
            by_p[cell] += weight[cell] * q[cell]
            weight[cell] *= p[cell]
        for entry in range(np.uint64(aged_start[j]), np.uint64(aged_start[j + 1])):
            at = np.uint64(aged_cell[entry])
            if error.size == 0:
                seen[entry] = q[at]
                weight[at] += aged_count[entry] / q[at]
                continue
            read, year = aged_cell[entry] // years, aged_cell[entry] % years
            chance = 1e-280
            for i in range(ages):
                at = np.uint64(i * years + year)
                chance += error[read, i] * p[at] * q[at]
            seen[entry], pull = chance, aged_count[entry] / chance
            for i in range(ages):
                at = np.uint64(i * years + year)
                by_p[at] += pull * error[read, i] * q[at]
                weight[at] += pull * error[read, i] * p[at]

        for cell in range(size):
            # Fish that cross the lower edge leave one bin for the next.
            flow = (weight[cell] - last_weight[cell]) * density[cell]
            by_mean[cell] += flow
            by_sd[cell] += flow * z[cell]
            by_stray[cell] += weight[cell] * (1 / bins - q[cell])
        z, next_z, density, next_density, tail, next_tail = next_z, z, next_density, density, next_tail, tail
        weight, last_weight = last_weight, weight

    for entry in range(seen.size):
        seen[entry] = aged_count[entry] * log(seen[entry])
    for j in range(bins):
        for k in range(years):
            lengths[j, k] = fish[j, k] * log(lengths[j, k])
    for cell in range(size):
        by_mean[cell] *= kept * precision[cell]
        by_sd[cell] *= kept * precision[cell]
    shape = (ages, years)
    return (
        np.full((), seen.sum() + lengths.sum()),
        by_p.reshape(shape).T,
        by_mean.reshape(shape).T,
        by_sd.reshape(shape).T,
        np.full((), by_stray.sum() / kept),
    )


def sparse_aged(aged: Floats) -> tuple[Integers, Integers, Floats]:
    """Aged fish by (year, age, length) in the form that `normal_mixture_likelihood` takes."""
    by_bin = aged.T.reshape(aged.shape[2], -1)
    bins, cells = np.nonzero(by_bin)
    return np.searchsorted(bins, np.arange(len(by_bin) + 1)), cells, by_bin[bins, cells]
