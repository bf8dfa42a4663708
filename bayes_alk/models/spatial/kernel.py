"""A key whose odds differ from haul to haul."""

import numpy as np
from numba import uint64

from bayes_alk.arrays import Floats, Integers
from bayes_alk.backend.vector_math import exp, kernel, log


@kernel
def tilted_key_likelihood(
    key: Floats, tilt: Floats, row: Integers, first_record: Integers, fish: Floats
) -> tuple[Floats, Floats, Floats]:
    """Over the records, the sum of `fish` log sum_i key[row, i] exp(tilt[haul, i]), and its gradients with respect to
    `key` and `tilt`. The records come haul by haul."""
    ages, odds, chance = uint64(key.shape[1]), np.empty(tilt.size), np.empty(fish.size)
    keys, tilts = np.ascontiguousarray(key).ravel(), np.ascontiguousarray(tilt).ravel()
    for at in range(odds.size):
        odds[at] = exp(tilts[at])
    for haul in range(uint64(first_record.size - 1)):
        for record in range(first_record[haul], first_record[haul + uint64(1)]):
            total, start = 1e-280, row[record] * ages
            for i in range(ages):
                total += keys[start + i] * odds[haul * ages + i]
            chance[record] = total
    pull, by_key, by_tilt = np.empty(fish.size), np.zeros(key.size), np.zeros(tilt.size)
    for record in range(fish.size):
        pull[record] = fish[record] / chance[record]
        chance[record] = fish[record] * log(chance[record])
    for haul in range(uint64(first_record.size - 1)):
        for i in range(ages):
            total, factor = 0.0, odds[haul * ages + i]
            for record in range(first_record[haul], first_record[haul + uint64(1)]):
                at = row[record] * ages + i
                by_key[at] += pull[record] * factor
                total += pull[record] * keys[at]
            by_tilt[haul * ages + i] = total * factor
    return np.full((), chance.sum()), by_key.reshape(key.shape), by_tilt.reshape(tilt.shape)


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
