"""The peak of a density with many correlated parameters, and its shape there.

Some coordinates may be `spreads`: the log SDs of random effects. The joint density is highest where such an SD is near
zero and its effects are all alike, though hardly any probability lies there. So the climb holds them, and they are set
with the other parameters integrated out, by Laplace's approximation.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayes_alk.arrays import Flags, Floats
from bayes_alk.engine.gradient_search import STEP, Objective, climb, slopes

# No direction is taken to have a wider SD than this, however flat it is at one point.
WIDEST = 2.0
# Curvature over this many SDs is what a sampler meets, and is not thrown by a kink.
REACH = 0.3
# The spreads have settled when a round changes none by more than this share.
SETTLED_SPREAD, MOST_ROUNDS = 0.003, 60


@dataclass(frozen=True)
class Peak:
    point: Floats
    height: float
    settled: bool


def climb_to_peak(density: Objective, start: Floats, spreads: Flags) -> Peak:
    """With the `spreads` held as they are at the `start`."""
    point = start.copy()
    point[~spreads], height, settled = climb(_holding(density, start, spreads), start[~spreads], _axes, 150, 30)
    return Peak(point, height, settled)


def settle_spreads(density: Objective, peak: Peak, spreads: Flags) -> Peak:
    """Alternate a step of each spread up the integrated density with a climb of the rest."""

    def log_volume(point: Floats) -> float:
        return float(np.linalg.slogdet(_axes(_holding(density, point, spreads), point[~spreads]))[1])

    for _ in range(MOST_ROUNDS if spreads.any() else 0):
        point, nudge = peak.point.copy(), 0.01 * np.eye(len(spreads))[spreads]
        volume, slope = log_volume(point), density(point)[1][spreads]
        rise = slope + np.array([log_volume(point + move) - volume for move in nudge]) / 0.01
        bend = np.array([(slope - density(point + move)[1][spreads])[at] for at, move in enumerate(nudge)]) / 0.01
        step = np.clip(rise / (np.abs(bend) + np.abs(rise - slope) + 1), -0.3, 0.3)
        point[spreads] += step
        peak = climb_to_peak(density, point, spreads)
        if np.abs(step).max() < SETTLED_SPREAD:
            return peak
    return replace(peak, settled=peak.settled and not spreads.any())


def information(density: Objective, point: Floats, spreads: Flags) -> Floats:
    """Minus the Hessian, with the `spreads` taken as independent of all else."""
    bend = -slopes(lambda at: density(at)[1], point)
    return np.where(np.outer(~spreads, ~spreads) | np.eye(len(point), dtype=bool), bend + bend.T, 0) / 2


def whitening_root(density: Objective, point: Floats, spreads: Flags) -> Floats:
    """A matrix that takes standard normal noise to about the density's shape around `point`."""
    held, root = _holding(density, point, spreads), _root(information(density, point, spreads))
    rest = np.ix_(~spreads, ~spreads)
    root[rest] = _axes(held, point[~spreads], root[rest], REACH)
    return root


def _holding(density: Objective, point: Floats, held: Flags) -> Objective:
    def of_the_rest(rest: Floats) -> tuple[float, Floats]:
        whole = point.copy()
        whole[~held] = rest
        height, slope = density(whole)
        return height, slope[~held]

    return of_the_rest


def _axes(density: Objective, point: Floats, rough: Floats | None = None, step: float = STEP) -> Floats:
    """Columns one SD long, from the curvature over `step` along those of `rough`."""
    along = np.eye(len(point)) if rough is None else rough
    bend = -slopes(lambda move: density(point + along @ move)[1], np.zeros(len(point)), step) @ np.linalg.inv(along)
    return _root((bend + bend.T) / 2)


def _root(precision: Floats) -> Floats:
    """The symmetric root keeps each coordinate close to one parameter, which a sampler can then rescale."""
    curvatures, axes = np.linalg.eigh(np.nan_to_num(precision, posinf=0, neginf=0))
    return np.asarray((axes / np.sqrt(np.maximum(np.abs(curvatures), WIDEST**-2))) @ axes.T)
