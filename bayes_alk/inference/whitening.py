"""A model in coordinates in which its posterior is nearly round, for parameters that are tightly correlated."""

from collections.abc import Collection
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from bayes_alk.arrays import Floats
from bayes_alk.inference.compiled import FlatFunction
from bayes_alk.inference.gradient_search import climb, slopes
from bayes_alk.inference.target import FlatModel

# No direction is taken to have a wider spread than this, however flat it is at one point.
WIDEST = 2.0
# Curvature over this many SDs is what the sampler meets, and is not thrown by a kink.
REACH = 0.3
# As a share of the value at the peak.
KNEE = 0.5


class Whitened(FlatModel):
    """`plain` at ``centre + root @ position``, which at first is `plain` itself. Its likelihood is its potentials.

    The centre, the root and the weight of the priors are data, so one compiled function serves search and sampler.
    """

    def __init__(self, plain: FlatModel, watched: str, *, flat: bool = False) -> None:
        size, inner, self.watched = len(plain.start), plain.model, watched
        self._centre, self._root = pytensor.shared(np.zeros(size)), pytensor.shared(np.eye(size))
        self._straight, self._knee = pytensor.shared(np.zeros(size)), pytensor.shared(np.zeros(size))
        self._names = np.repeat([one.name for one in inner.free_RVs], [prod(shape) for shape in plain.shapes.values()])
        terms = [term.sum() for term in inner.logp([*inner.free_RVs, *inner.potentials], sum=False)]
        priors, likelihood = pt.add(*terms[: len(inner.free_RVs)]), pt.add(*terms[len(inner.free_RVs) :])
        outputs = [likelihood + pytensor.shared(np.array(float(not flat))) * priors]
        outputs += inner.replace_rvs_by_values(plain.reported)
        with pm.Model(coords=inner.coords, model=None) as model:
            point = self._centre + self._root @ pm.Flat("position", shape=[pytensor.shared(np.array(size))])
            bent = pt.log(pt.softplus(point * self._straight))
            stretch = (self._straight * (-pt.softplus(-point) - bent)).sum()
            point = pt.switch(self._straight, self._knee + bent, point)
            sizes = pytensor.shared(np.array([prod(shape) for shape in plain.shapes.values()]))
            parts = pt.split(point, sizes, n_splits=len(plain.shapes)) if len(plain.shapes) > 1 else [point]
            density, *reported = graph_replace(outputs, dict(zip(plain.shapes, parts, strict=True)), strict=False)
            pm.Potential("density", density + stretch)
            for variable, value in zip(plain.reported, reported, strict=True):
                pm.Deterministic(variable.name, value, dims=plain.dims[variable.name])
        super().__init__(model, {"position": plain.start}, {"position"})

    def centre_on(self, peak: "Peak", straight: Collection[str] = ()) -> None:
        """From here on, the origin is the `peak` and a unit is about one SD.

        The free variables named `straight` are logarithms of amounts whose sums the data know well. They move on the
        amounts' own scale instead, down to a knee, because on the log scale a fixed sum is a bent ridge.
        """
        is_straight = np.isin(self._names, list(straight))
        self.start = np.where(is_straight, np.log(np.expm1(1 / KNEE)), peak.point)
        self._change({self._straight: 1.0 * is_straight, self._knee: peak.point + np.log(KNEE)})
        centre = self.start
        root = _curvature(self.density, centre, round_root(self.density, centre), REACH)
        self.start = np.zeros(len(centre))
        self._change({self._centre: centre, self._root: root})

    def _change(self, data: dict[Any, Any]) -> None:
        for variable, values in data.items():
            variable.set_value(np.ascontiguousarray(values))
        # These hold copies of the data.
        for function in ("density", "expansion"):
            vars(self).pop(function, None)


@dataclass(frozen=True)
class Peak:
    point: Floats
    height: float
    settled: bool


def find_peaks(target: FlatModel, starts: int, rng: np.random.Generator) -> list[Peak]:
    """Climb from the model's start and from random points around it. The highest comes first."""
    points = [target.start, *(target.jittered_start(rng, spread=0.5) for _ in range(starts - 1))]
    peaks = [Peak(*climb(target.density, point, round_root, steps=150, rounds=30)) for point in points]
    return sorted(peaks, key=lambda peak: -peak.height)


def round_root(density: FlatFunction, point: Floats) -> Floats:
    """A matrix whose columns are the axes of the density at `point`, each one SD long."""
    return _curvature(density, point, np.eye(len(point)), 1e-5)


def _curvature(density: FlatFunction, point: Floats, root: Floats, step: float) -> Floats:
    """Improve a `root` by the curvature over `step` along each of its columns."""
    bend = -slopes(lambda move: root.T @ density(point + root @ move)[1], np.zeros(len(point)), step)
    inverse = np.linalg.inv(root)
    bend = inverse.T @ np.nan_to_num(bend + bend.T, posinf=0, neginf=0) @ inverse / 2
    curvatures, axes = np.linalg.eigh(bend)
    # The symmetric root keeps each coordinate close to one parameter, which the sampler can then rescale.
    return np.asarray((axes / np.sqrt(np.maximum(np.abs(curvatures), WIDEST**-2))) @ axes.T)
