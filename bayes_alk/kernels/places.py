"""A key whose odds differ from haul to haul."""

import numpy as np

from bayes_alk.arrays import Floats, Integers
from bayes_alk.kernels.vector_math import exp, kernel, log


@kernel
def tilted_key_likelihood(
    key: Floats, tilt: Floats, cell: Integers, haul: Integers, reading: Integers, fish: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """Over the records, the sum of `fish` log sum_i key[cell, i] exp(tilt[haul, i]) weights[reading, i], and its
    gradients with respect to `key` and `tilt`."""
    ages, odds = key.shape[1], np.empty(tilt.size)
    flat = np.ascontiguousarray(tilt).ravel()
    for at in range(odds.size):
        odds[at] = exp(flat[at])
    factor, chance = odds.reshape(tilt.shape), np.empty(fish.size)
    by_key, by_tilt = np.zeros(key.shape), np.zeros(tilt.shape)
    for record in range(fish.size):
        row, place, read, total = cell[record], haul[record], reading[record], 1e-280
        for i in range(ages):
            total += key[row, i] * factor[place, i] * weights[read, i]
        chance[record], pull = total, fish[record] / total
        for i in range(ages):
            part = pull * factor[place, i] * weights[read, i]
            by_key[row, i] += part
            by_tilt[place, i] += part * key[row, i]
    for record in range(fish.size):
        chance[record] = fish[record] * log(chance[record])
    return np.full((), chance.sum()), by_key, by_tilt


@kernel
def dot_by_block(values: Floats, basis: Floats, first_row: Integers) -> Floats:
    """Each block of the rows of `basis` times its own matrix in `values`."""
    found = np.zeros((len(basis), values.shape[2]))
    for block in range(len(values)):
        start, end = first_row[block], first_row[block + 1]
        if start < end:
            found[start:end] = basis[start:end] @ np.ascontiguousarray(values[block])
    return found


@kernel
def dot_by_block_gradient(by_row: Floats, basis: Floats, first_row: Integers) -> Floats:
    found, rows = np.zeros((first_row.size - 1, basis.shape[1], by_row.shape[1])), np.ascontiguousarray(by_row)
    for block in range(len(found)):
        start, end = first_row[block], first_row[block + 1]
        if start < end:
            found[block] = basis[start:end].T @ rows[start:end]
    return found
