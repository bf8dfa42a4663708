"""Accelerated EM for a composition by year and one length-at-age key: the inverse and FIAL estimators.

All starts are maximised together, along a leading axis, which costs little more than one alone.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from bayes_alk.arrays import Flags, Floats, ratio, shares
from bayes_alk.data.counts import Counts

# Keeps logarithms finite and arithmetic away from slow subnormal numbers.
TINY = 1e-100
ROUNDS_PER_CHECK = 25
# A start is given up if it trails the best by this many log units, and by this many checks' worth of its own progress.
HOPELESS_GAP = 2.0
HOPELESS_CHECKS = 500

# The compositions (start, year, age) and the keys (start, age, length).
Points = tuple[Floats, Floats]

# A probability below this is taken to lie on the boundary, where the usual standard error does not exist.
BOUNDARY = 1e-7
# The information matrix is dense, so its size is capped.
MOST_PARAMETERS = 6000


@dataclass(frozen=True)
class Mode:
    """Where a search ended."""

    composition: Floats
    key: Floats
    objective: float
    converged: bool
    steps: int


@dataclass(frozen=True)
class KeyProblem:
    """Maximise the shared likelihood, plus the logarithms of the parameters weighted by their extra fish.

    `fixed` marks the ages whose row of the key keeps its starting value. Cells that start at zero stay zero.
    """

    counts: Counts
    extra_composition: Floats | float = 0.0
    extra_key: Floats | float = 0.0
    fixed: Flags | bool = False

    @cached_property
    def _known(self) -> tuple[Floats, Floats]:
        certain = self.counts.certain
        return certain.by_age + self.extra_composition, certain.pooled + self.extra_key

    def _misread(self, composition: Floats, key: Floats, error: Floats) -> tuple[Floats, Floats, Floats]:
        """The log likelihood of the ages read, and those fish shared among the true ages by year and by length."""
        (year, weight, fish), age_only = self.counts.readings, self.counts.age_only
        rows, read = composition[..., year, :] * weight, composition @ error + TINY**2
        chance = rows @ key + TINY**2
        pull, in_year = fish / chance, np.arange(len(age_only))[:, None] == year
        by_year = in_year @ (rows * (pull @ _turned(key))) + composition * ((age_only / read) @ error.T)
        log_density = (fish * np.log(chance)).sum((-2, -1)) + (age_only * np.log(read)).sum((-2, -1))
        return log_density, by_year, key * (_turned(rows) @ pull)

    @cached_property
    def _surplus_and_shortfall(self) -> tuple[Floats, Floats | None]:
        unaged = self.counts.unaged
        return np.maximum(unaged, 0), np.maximum(-unaged, 0) if (unaged < -1e-9).any() else None

    def objective(self, composition: Floats, key: Floats) -> Floats:
        logs = np.log(composition + TINY), np.log(key + (key == 0)), np.log(composition @ key + TINY**2)
        misread = 0 if self.counts.error is None else self._misread(composition, key, self.counts.error)[0]
        return misread + np.sum(
            [(fish * log).sum((-2, -1)) for fish, log in zip((*self._known, self.counts.unaged), logs, strict=True)], 0
        )

    def step(self, composition: Floats, key: Floats) -> Points:
        """One EM step. Bins with more aged than measured fish enter through their tangent, so it still gains."""
        (by_year, by_length), (surplus, shortfall) = self._known, self._surplus_and_shortfall
        if self.counts.error is not None:
            _, more_by_year, more_by_length = self._misread(composition, key, self.counts.error)
            by_year, by_length = by_year + more_by_year, by_length + more_by_length
        lengths = composition @ key + TINY**2
        pull, push = surplus / lengths, None if shortfall is None else shortfall / lengths
        fish_by_year = by_year + composition * (pull @ _turned(key))
        if not np.all(self.fixed):
            fish = (by_length + key * (_turned(composition) @ pull) + TINY * key) * (key > 0)
            moved = _best_shares(fish, None if push is None else _turned(composition) @ push)
            key = np.where(np.reshape(self.fixed, (-1, 1)), key, moved + TINY * (key > 0))
        return _best_shares(fish_by_year + TINY, None if push is None else push @ _turned(key)), key

    def maximise(self, composition: Floats, key: Floats, tolerance: float = 1e-9, most_steps: int = 60_000) -> Mode:
        """`maximise_all` from one start."""
        return self.maximise_all(composition[None], key[None], tolerance, most_steps)[0]

    def maximise_all(
        self, compositions: Floats, keys: Floats, tolerance: float = 1e-9, most_steps: int = 60_000
    ) -> list[Mode]:
        """Run EM, extrapolating from each pair of steps, until a round gains less than `tolerance`. Best first."""
        points, reach, steps = (compositions, keys), np.full(len(keys), 4.0), 0
        log_density, ended = self.objective(*points), list[Mode]()
        while len(log_density):
            before = log_density
            for _ in range(ROUNDS_PER_CHECK):
                points, log_density, reach = self._round(points, log_density, reach)
            steps, gain = steps + 3 * ROUNDS_PER_CHECK, log_density - before
            settled = gain <= ROUNDS_PER_CHECK * np.maximum(tolerance, 1e-15 * np.abs(log_density))
            gap = max([log_density.max(), *(mode.objective for mode in ended)]) - log_density
            done = settled | (steps >= most_steps) | (gap > np.maximum(HOPELESS_GAP, HOPELESS_CHECKS * gain))
            for at in np.flatnonzero(done):
                ended.append(Mode(points[0][at], points[1][at], float(log_density[at]), bool(settled[at]), steps))
            points, log_density, reach = (points[0][~done], points[1][~done]), log_density[~done], reach[~done]
        return sorted(ended, key=lambda mode: -mode.objective)

    def _round(self, points: Points, log_density: Floats, reach: Floats) -> tuple[Points, Floats, Floats]:
        """Two steps, a leap of at most `reach`, and a step. A leap that loses gives way to the two steps."""
        once = self.step(*points)
        twice = self.step(*once)
        leap, stride = _extrapolate(points, once, twice, reach)
        leap = self.step(*leap)
        reached = self.objective(*leap)
        failed = ~(reached >= log_density)
        if failed.any():
            leap[0][failed], leap[1][failed] = twice[0][failed], twice[1][failed]
            reached[failed] = self.objective(twice[0][failed], twice[1][failed])
        return leap, reached, np.where(failed, np.maximum(reach / 4, 2), np.where(stride >= reach, 2 * reach, reach))


def _turned(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def _best_shares(fish: Floats, cost: Floats | None) -> Floats:
    """For each row, the shares s that maximise sum(fish * log s - cost * s): s = fish / (cost + multiplier)."""
    if cost is None:
        return fish / fish.sum(-1, keepdims=True)
    # With the cheapest cell at exactly zero, a tiny multiplier is not lost to rounding.
    cost = cost - np.where(fish > 0, cost, np.inf).min(-1, keepdims=True)
    # Newton's method rises to the multiplier from below, starting where the largest share is one.
    multiplier = np.where(fish > 0, fish - cost, -np.inf).max(-1, keepdims=True)
    for _ in range(50):
        divisor = np.maximum(cost + multiplier, fish)
        share = ratio(fish, divisor)
        total = share.sum(-1, keepdims=True)
        if (total < 1 + 1e-13).all():
            break
        multiplier = multiplier + ratio(total * (total - 1), ratio(share, divisor).sum(-1, keepdims=True))
    return shares(share)


def _extrapolate(start: Points, once: Points, twice: Points, reach: Floats) -> tuple[Points, Floats]:
    """A squared extrapolation (SQUAREM), made in square roots so that no probability turns negative."""
    roots = [[np.sqrt(part) for part in points] for points in (start, once, twice)]
    speed = [b - a for a, b, _ in zip(*roots, strict=True)]
    curvature = [c - 2 * b + a for a, b, c in zip(*roots, strict=True)]
    speed_size, curvature_size = (
        (first**2).sum((1, 2)) + (second**2).sum((1, 2)) for first, second in (speed, curvature)
    )
    stride = np.clip(np.sqrt(speed_size / (curvature_size + TINY)), 1, reach)
    length = stride[:, None, None]
    composition, key = (
        _best_shares((root + 2 * length * r + length**2 * v) ** 2 + TINY * (root > 0), None)
        for root, r, v in zip(roots[0], speed, curvature, strict=True)
    )
    return (composition, key), stride


def delta_method(information: Floats, jacobian: Floats, flat: float = 1e-10) -> Floats:
    """Standard errors of quantities with the given `jacobian` (quantity, parameter).

    A quantity that changes along a direction in which the likelihood is `flat` has none, and gets NaN.
    """
    scale = np.sqrt(np.abs(np.diag(information))) + 1e-12
    curvature, directions = np.linalg.eigh(information / np.outer(scale, scale))
    loading = (jacobian / scale) @ directions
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
    gradient, curvature = ratio(fish, rows @ q), ratio(fish, (rows @ q) ** 2)
    # How each row's chance of each length moves with P(i).
    reach = weight[..., None] * q

    pp = np.tensordot(in_year, (curvature[:, None] * reach) @ reach.swapaxes(1, 2), 1)
    if counts.error is not None:
        pp += (ratio(counts.age_only, (p @ counts.error) ** 2)[:, None] * counts.error) @ counts.error.T
    pp = pp[year[:, None], p_age[:, None], p_age] * (year[:, None] == year)
    pp += np.diag(((certain.by_age + problem.extra_composition) / p**2)[free_p])
    qq = np.einsum("rj,ra,rb->jab", curvature, rows, rows)[length[:, None], q_age[:, None], q_age]
    qq = qq * (length[:, None] == length) + np.diag(ratio(certain.pooled + problem.extra_key, q**2)[free_q])
    pq = np.einsum("kr,raj,rb->kabj", in_year, curvature[:, None] * reach, rows, optimize=True)
    pq = pq[year[:, None], p_age[:, None], q_age, length]
    pq -= np.einsum("kr,ra,rj->kaj", in_year, weight, gradient)[year[:, None], p_age[:, None], length] * (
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
