"""Linear coordinates in which a posterior is nearly round, learnt from the draws of a pilot run.

NUTS scales each parameter alone. Its step is then set by a few stiff combinations, which the data pin down, and its
slowest estimates by a few ridges, such as a usual length against every year's departure from it. Those are the two ends
of the spectrum of the posterior's mean curvature, which Lanczos' method finds from gradients. They are rescaled, and
the rest is left. No choice of them changes the posterior.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_alk.arrays import Floats

# The curvature is averaged over so many draws, and probed in so many directions, by steps of this many SDs.
POINTS, PROBES, NUDGE = 12, 250, 1e-4
# A direction is rescaled if its curvature is beyond these. Each one costs a little at every gradient.
STIFF, MOST_STIFF = 3.0, 64
RIDGE, MOST_RIDGES = 0.35, 32


@dataclass(frozen=True)
class Whitening:
    """A point is ``centre + scale * z``, once z is stretched by the `factors` along the orthonormal `directions`.

    `least_curvature` is that along the longest ridge, where a round posterior has one.
    """

    centre: Floats
    scale: Floats
    directions: Floats
    factors: Floats
    least_curvature: float = 1.0

    @classmethod
    def learn(cls, density: Callable[[Floats], tuple[float, Floats]], points: Floats, rng: np.random.Generator) -> Self:
        """From draws by (draw, parameter) of a log `density`, which also gives its gradient."""
        gradients = np.array([density(point)[1] for point in points])
        centre, scale = points.mean(0), _balanced(points, gradients)
        chosen = np.linspace(0, len(points) - 1, POINTS).astype(int)

        def curvature(direction: Floats) -> Floats:
            step = NUDGE * scale * direction
            changes = np.array([gradients[at] - density(points[at] + step)[1] for at in chosen])
            return np.asarray(np.where(np.isfinite(changes), changes, 0).mean(0) * scale / NUDGE)

        values, vectors = lanczos(curvature, PROBES, len(scale), rng)
        place = np.arange(len(values))
        is_ridge, is_stiff = (values < RIDGE) & (place < MOST_RIDGES), (values > STIFF) & (place[::-1] < MOST_STIFF)
        directions = vectors[is_ridge | is_stiff]
        factors = _balanced(points / scale @ directions.T, gradients * scale @ directions.T)
        return cls(centre, scale, directions, factors, float(values[0]))

    def without_ridges(self) -> Self:
        """Only the stiff directions. A long step along a ridge that bends can diverge."""
        kept = self.factors < 1
        return replace(self, directions=self.directions[kept], factors=self.factors[kept])

    def points(self, z: Floats) -> Floats:
        """The points at these coordinates."""
        return self.centre + self.scale * self._stretched(z, self.factors)

    def _stretched(self, z: Floats, factors: Floats) -> Floats:
        return np.asarray(z + (z @ self.directions.T * (factors - 1)) @ self.directions)

    def inverse(self, points: Floats) -> Floats:
        """The z of these `points`."""
        return self._stretched((points - self.centre) / self.scale, 1 / self.factors)


def _balanced(draws: Floats, gradients: Floats) -> Floats:
    """The scales at which draws and gradients vary alike, as in nutpie. Where either never varied, the scale is one."""
    spread, slope = draws.std(0), gradients.std(0)
    varies = (spread > 1e-10) & (slope > 1e-10)
    slope = np.where(varies, slope, 1)
    # A short run has not crossed a ridge, but by the Cramér-Rao bound no SD is less than 1 / slope.
    return np.where(varies, np.sqrt(np.maximum(spread, 1 / slope) / slope), 1)


def lanczos(
    times: Callable[[Floats], Floats], steps: int, size: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Rising eigenvalues of the symmetric matrix of this `size` that `times` multiplies by, and their vectors as rows.

    Those at both ends are found first. With fewer `steps` than rows, the ones between them mean little. SciPy's
    ``eigsh`` would go on until each has converged, which a rescaling does not need.
    """
    basis = np.zeros((min(steps, size), size))
    products, vector = np.zeros(basis.shape), np.zeros(size)
    for at in range(len(basis)):
        # The noise starts the basis, and carries it on where the matrix has no new direction to give.
        vector = vector + 1e-8 * (np.abs(vector).max() or 1) * rng.normal(size=size)
        for _ in range(2):
            vector -= (basis[:at] @ vector) @ basis[:at]
        basis[at] = vector / np.linalg.norm(vector)
        vector = products[at] = times(basis[at])
    projected = basis @ products.T
    values, vectors = np.linalg.eigh((projected + projected.T) / 2)
    return values, vectors.T @ basis
