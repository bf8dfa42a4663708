"""The Numba kernels that several models share, each with its gradient in the same pass.

`simplex` gives coordinates in which NUTS moves easily over a Dirichlet's simplex.
Each row of probabilities is x / sum(x), with x = scale * softplus(u - stretch * exp(-u)) for free coordinates u.

- Where a cell is well above its `scale`, x is linear in u. Ages that trade fish with each other then do so along a
  straight ridge, where logarithms would bend it.
- A cell of Dirichlet weight a < 1 has a tail of length 1 / a in log x. The `stretch` folds that into a few units.
- sum(x) is not part of the model. It gets a Gamma(`total`) density of its own, which changes no posterior and keeps
  the cells nearly independent when `total` is about the number of fish behind the row.
"""

import numpy as np
from scipy.special import wrightomega

from bayes_alk.arrays import Floats, Integers
from bayes_alk.backend.vector_math import add_four_rows, exp, kernel, log, log1p_ratio, normal_density_and_tail


@kernel
def simplex(
    free: Floats, scale: Floats, stretch: Floats, total: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Probabilities, their logarithms, the coordinates' own log density, and two gradients for `simplex_gradient`.

    That density plus sum(a * log p) is the Dirichlet(a) prior, up to its constant. The gradients, with respect to
    `free`, are those of log x and of the coordinates' density.
    """
    rows, columns = free.shape
    u, scales, stretches = free.ravel(), scale.ravel(), stretch.ravel()
    size = rows * columns
    value, log_value, gradient, density_gradient = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    pull, inner, decay, softplus = gradient, log_value, value, density_gradient
    # Short loops over few arrays vectorise; one long loop runs out of registers.
    for cell in range(size):
        pull[cell] = stretches[cell] * exp(-u[cell])
    for cell in range(size):
        inner[cell] = u[cell] - pull[cell]
    for cell in range(size):
        decay[cell] = exp(-abs(inner[cell]))
    for cell in range(size):
        # Below zero this leaves out the factor exp(inner), which may underflow.
        ratio = log1p_ratio(decay[cell])
        softplus[cell] = inner[cell] + decay[cell] * ratio if inner[cell] > 0 else ratio
    for cell in range(size):
        pulled, rest, small, above = pull[cell], softplus[cell], decay[cell], inner[cell] > 0
        shared = 1 / ((1 + small) * rest * (1 + pulled))
        growth = (1 + pulled) ** 2 * shared
        log_value[cell] = log(scales[cell] * rest) + min(inner[cell], 0.0)
        value[cell] = scales[cell] * rest * (1.0 if above else small)
        gradient[cell] = growth
        density_gradient[cell] = growth * (rest * (small if above else 1.0) - 1) - pulled * (1 + small) * rest * shared
    log_jacobian = np.empty(size)
    for cell in range(size):
        log_jacobian[cell] = log(gradient[cell])
    density = log_jacobian.sum()

    shape = (rows, columns)
    p, log_p = value.reshape(shape), log_value.reshape(shape)
    gradients, density_gradients = gradient.reshape(shape), density_gradient.reshape(shape)
    for row in range(rows):
        amount = 0.0
        for column in range(columns):
            amount += p[row, column]
        log_amount, surplus, reciprocal = log(amount), total[row] - amount, 1 / amount
        density += total[row] * log(amount / total[row]) + surplus
        for column in range(columns):
            p[row, column] *= reciprocal
            log_p[row, column] -= log_amount
            density_gradients[row, column] += surplus * p[row, column] * gradients[row, column]
    return p, log_p, np.full((), density), gradients, density_gradients


@kernel
def simplex_gradient(
    value: Floats, gradient: Floats, density_gradient: Floats, by_value: Floats, by_log: Floats, by_density: Floats
) -> Floats:
    """Carry gradients with respect to the first three results of `simplex` back to its coordinates."""
    rows, columns = value.shape
    by_free, weight = np.empty((rows, columns)), by_density.item()
    for row in range(rows):
        pressure = 0.0
        for column in range(columns):
            by_free[row, column] = by_log[row, column] + by_value[row, column] * value[row, column]
            pressure += by_free[row, column]
        for column in range(columns):
            net = by_free[row, column] - pressure * value[row, column]
            by_free[row, column] = net * gradient[row, column] + weight * density_gradient[row, column]
    return by_free


@kernel
def mix_rows(values: Floats, matrices: Floats) -> Floats:
    """Each row times a symmetric matrix of its own."""
    rows, columns = values.shape
    mixed, width = np.zeros((rows, columns)), np.uint64(columns)
    out, weights = mixed.ravel(), matrices.ravel()
    for column in range(0, columns - 3, 4):
        for row in range(rows):
            a, b, c, d = values[row, column], values[row, column + 1], values[row, column + 2], values[row, column + 3]
            to, first = np.uint64(row * columns), np.uint64((row * columns + column) * columns)
            add_four_rows(out, to, weights, first, width, a, b, c, d)
    for column in range(columns // 4 * 4, columns):
        for row in range(rows):
            for target in range(columns):
                mixed[row, target] += values[row, column] * matrices[row, column, target]
    return mixed


def coordinates(amount: Floats, scale: Floats, stretch: Floats) -> Floats:
    """The coordinates u at which x equals `amount`."""
    scaled = amount / scale
    inner = scaled + np.log(-np.expm1(-scaled))
    with np.errstate(divide="ignore"):
        return inner + wrightomega(np.log(stretch) - inner)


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
    outlier_share: Floats,
    edges: Floats,
    unaged: Floats,
    aged_start: Integers,
    aged_cell: Integers,
    aged_count: Floats,
    error: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """sum n log P(j|i)_k + sum y log P(j)_k for binned normal lengths, and gradients for the first four inputs.

    `composition`, `mean` and `sd` are (year, age), and a share `outlier_share` of the fish falls in any bin alike.
    `edges` are the inner ones. The aged fish are a sparse matrix with a row a bin and a column a (year, age) cell.
    Unless `error` (read age, true age) is empty, their term is instead sum n log sum_i P(read|i) P(j|i)_k P(i)_k.
    """
    years, ages = composition.shape
    bins, size = edges.size + 1, years * ages
    # Years run fastest, so that the sums over ages are vector operations.
    p, centre, precision = composition.T.ravel(), mean.T.ravel(), 1 / sd.T.ravel()
    kept, floor = 1 - outlier_share.item(), outlier_share.item() / bins
    by_p, by_mean, by_sd = np.zeros(size), np.zeros(size), np.zeros(size)
    z, density, tail = np.full(size, -1.0), np.zeros(size), np.zeros(size)
    next_z, next_density, next_tail = np.empty(size), np.empty(size), np.empty(size)
    q, weight, last_weight = np.empty(size), np.empty(size), np.zeros(size)
    lengths, pressure, seen = np.zeros((bins, years)), np.empty(years), np.empty(aged_count.size)
    fish, by_outliers = unaged.T.copy(), np.zeros(size)

    for j in range(bins):
        if j < bins - 1:
            edge = edges[j]
            for cell in range(size):
                next_z[cell] = (edge - centre[cell]) * precision[cell]
            for cell in range(size):
                pdf, area = normal_density_and_tail(next_z[cell])
                next_density[cell] = pdf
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
            by_outliers[cell] += weight[cell] * (1 / bins - q[cell])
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
        np.full((), by_outliers.sum() / kept),
    )


def sparse_aged(aged: Floats) -> tuple[Integers, Integers, Floats]:
    """Aged fish by (year, age, length) in the form that `normal_mixture_likelihood` takes."""
    by_bin = aged.T.reshape(aged.shape[2], -1)
    bins, cells = np.nonzero(by_bin)
    return np.searchsorted(bins, np.arange(len(by_bin) + 1)), cells, by_bin[bins, cells]
