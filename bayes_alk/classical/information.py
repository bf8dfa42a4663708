"""Standard errors from the observed information at an optimum."""

import numpy as np
from scipy.linalg import block_diag

from bayes_alk.arrays import Floats, ratio
from bayes_alk.classical.em import KeyProblem, Mode

# A probability below this is taken to lie on the boundary, where the usual standard error does not exist.
BOUNDARY = 1e-7
# The information matrix is dense, so its size is capped.
MOST_PARAMETERS = 6000


def delta_method(information: Floats, slopes: Floats, flat: float = 1e-10) -> Floats:
    """Standard errors of quantities with the given `slopes` (quantity, parameter).

    A quantity that changes along a direction in which the likelihood is `flat` has none, and gets NaN.
    """
    scale = np.sqrt(np.abs(np.diag(information))) + 1e-12
    curvature, directions = np.linalg.eigh(information / np.outer(scale, scale))
    loading = (slopes / scale) @ directions
    known = curvature > flat * max(curvature.max(initial=0), 1)
    variance = (loading[:, known] ** 2 / curvature[known]).sum(1)
    unknown = (loading[:, ~known] ** 2).sum(1) > 1e-5 * (loading**2).sum(1)
    return np.where(unknown | (variance == 0), np.nan, np.sqrt(variance))


def key_standard_errors(problem: KeyProblem, mode: Mode) -> Floats:
    """Standard errors of P(i)_k, with the cells on the boundary held there."""
    p, q, counts = mode.composition, mode.key, problem.counts
    free_p = p > BOUNDARY
    free_q = (q > BOUNDARY) & ~np.reshape(problem.fixed, (-1, 1))
    if free_p.sum() + free_q.sum() > MOST_PARAMETERS:
        return np.full(p.shape, np.nan)
    (year, p_age), (q_age, length) = np.nonzero(free_p), np.nonzero(free_q)
    (row_year, weight, fish), certain = counts.uncertain, counts.certain
    rows, in_year = p[row_year] * weight, 1.0 * (np.arange(len(p))[:, None] == row_year)
    slope, bend = ratio(fish, rows @ q), ratio(fish, (rows @ q) ** 2)
    # How each row's chance of each length moves with P(i).
    reach = weight[..., None] * q

    pp = np.tensordot(in_year, (bend[:, None] * reach) @ reach.swapaxes(1, 2), 1)
    if counts.error is not None:
        pp += (ratio(counts.age_only, (p @ counts.error) ** 2)[:, None] * counts.error) @ counts.error.T
    pp = pp[year[:, None], p_age[:, None], p_age] * (year[:, None] == year)
    pp += np.diag(((certain.by_age + problem.extra_composition) / p**2)[free_p])
    qq = np.einsum("rj,ra,rb->jab", bend, rows, rows)[length[:, None], q_age[:, None], q_age]
    qq = qq * (length[:, None] == length) + np.diag(ratio(certain.pooled + problem.extra_key, q**2)[free_q])
    pq = np.einsum("kr,raj,rb->kabj", in_year, bend[:, None] * reach, rows, optimize=True)
    pq = pq[year[:, None], p_age[:, None], q_age, length]
    pq -= np.einsum("kr,ra,rj->kaj", in_year, weight, slope)[year[:, None], p_age[:, None], length] * (
        p_age[:, None] == q_age
    )

    moves = block_diag(*(_moves(row[free]) for row, free in zip([*p, *q], [*free_p, *free_q], strict=True)))
    errors = np.full(p.shape, np.nan)
    errors[free_p] = delta_method(moves.T @ np.block([[pp, pq], [pq.T, qq]]) @ moves, moves[: free_p.sum()])
    return errors


def _moves(values: Floats) -> Floats:
    """Directions that keep a row's sum: each cell trades with the largest."""
    if not len(values):
        return np.zeros((0, 0))
    moves = np.eye(len(values))
    moves[values.argmax()] = -1
    return np.delete(moves, values.argmax(), axis=1)
