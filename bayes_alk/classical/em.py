"""Accelerated EM for a composition by year and one length-at-age key: the inverse and FIAL estimators.

All starts climb together, along a leading axis, which costs little more than one alone.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_alk.arrays import Flags, Floats, ratio, shares
from bayes_alk.data.samples.counts import Counts

# Keeps logarithms finite and arithmetic away from slow subnormal numbers.
TINY = 1e-100
ROUNDS_PER_CHECK = 25
# A start is given up if it trails the best by this many log units, and by this many checks' worth of its own progress.
HOPELESS_GAP = 2.0
HOPELESS_CHECKS = 500

# The compositions (start, year, age) and the keys (start, age, length).
Points = tuple[Floats, Floats]


@dataclass(frozen=True)
class Mode:
    """Where a climb ended."""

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
        height = (fish * np.log(chance)).sum((-2, -1)) + (age_only * np.log(read)).sum((-2, -1))
        return height, by_year, key * (_turned(rows) @ pull)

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
        """One EM step. Bins with more aged than measured fish enter through their tangent, so it still climbs."""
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

    def climb(self, composition: Floats, key: Floats, tolerance: float = 1e-9, most_steps: int = 60_000) -> Mode:
        """`climb_all` from one start."""
        return self.climb_all(composition[None], key[None], tolerance, most_steps)[0]

    def climb_all(
        self, compositions: Floats, keys: Floats, tolerance: float = 1e-9, most_steps: int = 60_000
    ) -> list[Mode]:
        """Run EM, extrapolating from each pair of steps, until a round gains less than `tolerance`. Best first."""
        points, reach, steps = (compositions, keys), np.full(len(keys), 4.0), 0
        height, ended = self.objective(*points), list[Mode]()
        while len(height):
            before = height
            for _ in range(ROUNDS_PER_CHECK):
                points, height, reach = self._round(points, height, reach)
            steps, gain = steps + 3 * ROUNDS_PER_CHECK, height - before
            settled = gain <= ROUNDS_PER_CHECK * np.maximum(tolerance, 1e-15 * np.abs(height))
            gap = max([height.max(), *(mode.objective for mode in ended)]) - height
            done = settled | (steps >= most_steps) | (gap > np.maximum(HOPELESS_GAP, HOPELESS_CHECKS * gain))
            for at in np.flatnonzero(done):
                ended.append(Mode(points[0][at], points[1][at], float(height[at]), bool(settled[at]), steps))
            points, height, reach = (points[0][~done], points[1][~done]), height[~done], reach[~done]
        return sorted(ended, key=lambda mode: -mode.objective)

    def _round(self, points: Points, height: Floats, reach: Floats) -> tuple[Points, Floats, Floats]:
        """Two steps, a leap of at most `reach`, and a step. A leap that loses height gives way to the two steps."""
        once = self.step(*points)
        twice = self.step(*once)
        leap, stride = _extrapolate(points, once, twice, reach)
        leap = self.step(*leap)
        reached = self.objective(*leap)
        failed = ~(reached >= height)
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
    bend = [c - 2 * b + a for a, b, c in zip(*roots, strict=True)]
    speed_size, bend_size = ((first**2).sum((1, 2)) + (second**2).sum((1, 2)) for first, second in (speed, bend))
    stride = np.clip(np.sqrt(speed_size / (bend_size + TINY)), 1, reach)
    length = stride[:, None, None]
    composition, key = (
        _best_shares((root + 2 * length * r + length**2 * v) ** 2 + TINY * (root > 0), None)
        for root, r, v in zip(roots[0], speed, bend, strict=True)
    )
    return (composition, key), stride
