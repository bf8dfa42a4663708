"""From the sampler's coordinates to a Dirichlet variable. The choice leaves the posterior as it is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_alk.arrays import Floats
from bayes_alk.blocks.guide import Guide
from bayes_alk.blocks.model import Tensor
from bayes_alk.kernels import ops
from bayes_alk.kernels.simplex import coordinates

# A cell's coordinate turns from logarithmic to linear at this many conditional standard deviations.
KNEE = 2.0
# Whitening stops this far short of complete, since the curvature at one point only roughly holds at others.
RIDGE = 0.15
# The curvature that a cell has below its knee even with no fish.
FLOOR_CURVATURE = 0.3

Data = Callable[[Any], Tensor]


@dataclass(frozen=True)
class Mapped:
    """Probabilities and their logarithms by (row, cell), the coordinates' own log density, and where to start."""

    value: Tensor
    log: Tensor
    density: Tensor
    start: Floats


def map_to_simplex(free: Tensor, weights: Tensor, guide: Guide, data: Data) -> Mapped:
    """`free` is (row, cell), and the `guide` may have more leading axes."""
    centre, known, curvature = (
        np.broadcast_to(part, guide.centre.shape).reshape(-1, guide.centre.shape[-1])
        for part in (guide.centre, guide.known, guide.curvature)
    )
    fish = known.sum(1, keepdims=True)
    total = np.maximum(fish + (centre**2 * curvature).sum(1, keepdims=True), 1)
    scale = KNEE * total / np.sqrt(curvature + (known + 1) / (centre + 1 / fish) ** 2)
    scale = scale if guide.observed is None else np.full_like(scale, KNEE)
    stretch = np.maximum(1 - known, 0)
    # A cell with almost no weight is typically far smaller than its mean.
    start = coordinates(np.maximum(centre * total, 1e-8), scale, stretch) + np.log(np.minimum(known, 1)) / 2

    log_slope = 0
    if guide.observed is not None:
        # The coordinates follow the prior's weights, or every parameter behind those would be tied to them.
        posterior = weights + data(guide.observed)
        unit = (data(total[:, 0] / KNEE) / posterior.sum(1))[:, None]
        width = pt.sqrt(unit**2 * posterior + 1 / (posterior + 1))
        free, log_slope = unit * posterior + width * free, pt.log(width).sum()
        start = (start - known / KNEE) / np.sqrt(known / KNEE**2 + 1 / (known + 1))
    elif guide.coupling is not None:
        spread, mixing = _whitening(guide.coupling, centre, known, scale / total)
        free, start = data(start) + data(spread) * ops.MixRows()(free, data(mixing)), np.zeros(start.shape)
    value, log, density, *_ = ops.Simplex()(free, data(scale), data(stretch), data(total[:, 0]))
    return Mapped(value, log, density + log_slope, start)


def _whitening(coupling: Floats, centre: Floats, known: Floats, knee: Floats) -> tuple[Floats, Floats]:
    """Each cell's conditional spread, and the matrix for each row that undoes the correlation between its cells."""
    height = centre / knee
    slope = -np.expm1(-height) * knee
    stiffness = coupling * slope[:, :, None] * slope[:, None, :]
    own = known * (slope / centre) ** 2 + FLOOR_CURVATURE / (1 + height) ** 2
    stiffness += np.eye(centre.shape[1]) * (own + RIDGE * np.diagonal(stiffness, 0, 1, 2))[:, None]
    spread = np.diagonal(stiffness, 0, 1, 2) ** -0.5
    values, vectors = np.linalg.eigh(stiffness * spread[:, :, None] * spread[:, None, :])
    return spread, (vectors / np.sqrt(values)[:, None]) @ vectors.swapaxes(1, 2)
