"""Coordinates in which NUTS moves easily over a Dirichlet's simplex.

Each row of probabilities is x / sum(x), with x = scale * softplus(u - stretch * exp(-u)) for free coordinates u.

- Where a cell is well above its `scale`, x is linear in u. Ages that trade fish with each other then do so along a
  straight ridge, where logarithms would bend it.
- A cell of Dirichlet weight a < 1 has a tail of length 1 / a in log x. The `stretch` folds that into a few units.
- sum(x) is not part of the model. It gets a Gamma(`total`) density of its own, which changes no posterior and keeps
  the cells nearly independent when `total` is about the number of fish behind the row.
"""

import numpy as np
from scipy.special import wrightomega

from bayes_alk.arrays import Floats
from bayes_alk.kernels.vector_math import exp, kernel, log, log1p_ratio


@kernel
def simplex(
    free: Floats, scale: Floats, stretch: Floats, total: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Probabilities, their logarithms, the coordinates' own log density, and two slopes for the gradient.

    That density plus sum(a * log p) is the Dirichlet(a) prior, up to its constant. The slopes, with respect to
    `free`, are those of log x and of the coordinates' density.
    """
    rows, columns = free.shape
    u, scales, stretches = free.ravel(), scale.ravel(), stretch.ravel()
    size = rows * columns
    value, log_value, slope, density_slope = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    pull, inner, decay, softplus = slope, log_value, value, density_slope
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
        slope[cell] = growth
        density_slope[cell] = growth * (rest * (small if above else 1.0) - 1) - pulled * (1 + small) * rest * shared
    log_slope = np.empty(size)
    for cell in range(size):
        log_slope[cell] = log(slope[cell])
    density = log_slope.sum()

    shape = (rows, columns)
    p, log_p = value.reshape(shape), log_value.reshape(shape)
    slopes, density_slopes = slope.reshape(shape), density_slope.reshape(shape)
    for row in range(rows):
        amount = 0.0
        for column in range(columns):
            amount += p[row, column]
        log_amount, surplus, reciprocal = log(amount), total[row] - amount, 1 / amount
        density += total[row] * log(amount / total[row]) + surplus
        for column in range(columns):
            p[row, column] *= reciprocal
            log_p[row, column] -= log_amount
            density_slopes[row, column] += surplus * p[row, column] * slopes[row, column]
    return p, log_p, np.full((), density), slopes, density_slopes


@kernel
def simplex_gradient(
    value: Floats, slope: Floats, density_slope: Floats, by_value: Floats, by_log: Floats, by_density: Floats
) -> Floats:
    """Carry gradients with respect to the first three results of `simplex` back to its coordinates."""
    rows, columns = value.shape
    gradient, weight = np.empty((rows, columns)), by_density.item()
    for row in range(rows):
        pressure = 0.0
        for column in range(columns):
            gradient[row, column] = by_log[row, column] + by_value[row, column] * value[row, column]
            pressure += gradient[row, column]
        for column in range(columns):
            net = gradient[row, column] - pressure * value[row, column]
            gradient[row, column] = net * slope[row, column] + weight * density_slope[row, column]
    return gradient


@kernel
def mix_rows(values: Floats, matrices: Floats) -> Floats:
    """Each row times a symmetric matrix of its own."""
    rows, columns = values.shape
    mixed, width = np.zeros((rows, columns)), np.uint64(columns)
    out, weights = mixed.ravel(), matrices.ravel()
    # Four terms at a time spare the loads and stores of the sum.
    for column in range(0, columns - 3, 4):
        for row in range(rows):
            a, b, c, d = values[row, column], values[row, column + 1], values[row, column + 2], values[row, column + 3]
            to, first = np.uint64(row * columns), np.uint64((row * columns + column) * columns)
            second, third, fourth = first + width, first + width + width, first + width + width + width
            for at in range(width):
                pair = a * weights[first + at] + b * weights[second + at]
                out[to + at] += pair + (c * weights[third + at] + d * weights[fourth + at])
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
