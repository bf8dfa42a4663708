"""The mode of a density with many correlated parameters, and its shape there.

Some coordinates may be `spreads`: the log SDs of random effects. The joint density is highest where such an SD is near
zero and its effects are all alike, though hardly any probability lies there. So the search holds them, and they are set
with the other parameters integrated out, by Laplace's approximation.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from bayes_alk.arrays import Flags, Floats
from bayes_alk.backend.flat_model import FlatModel
from bayes_alk.inference.optimise import STEP, Objective, jacobian, maximise

# No direction is taken to have a wider SD than this, however flat it is at one point.
WIDEST = 2.0
# Curvature over this many SDs is what a sampler meets, and is not thrown by a kink.
REACH = 0.3
# The spreads have settled when a round changes none by more than this share.
SETTLED_SPREAD, MOST_ROUNDS = 0.003, 60

# Where a straightened amount turns logarithmic, as a share of its value at the mode.
KNEE = 0.5


@dataclass(frozen=True)
class Mode:
    point: Floats
    log_density: float
    settled: bool


def find_mode(density: Objective, start: Floats, spreads: Flags) -> Mode:
    """With the `spreads` held as they are at the `start`."""
    point = start.copy()
    point[~spreads], log_density, settled = maximise(_holding(density, start, spreads), start[~spreads], _axes, 150, 30)
    return Mode(point, log_density, settled)


def settle_spreads(density: Objective, mode: Mode, spreads: Flags) -> Mode:
    """Alternate a step of each spread up the integrated density with maximising the rest."""

    def log_volume(point: Floats) -> float:
        return float(np.linalg.slogdet(_axes(_holding(density, point, spreads), point[~spreads]))[1])

    for _ in range(MOST_ROUNDS if spreads.any() else 0):
        point, nudge = mode.point.copy(), 0.01 * np.eye(len(spreads))[spreads]
        volume, gradient = log_volume(point), density(point)[1][spreads]
        marginal_gradient = gradient + np.array([log_volume(point + move) - volume for move in nudge]) / 0.01
        curvature = (
            np.array([(gradient - density(point + move)[1][spreads])[at] for at, move in enumerate(nudge)]) / 0.01
        )
        step = np.clip(marginal_gradient / (np.abs(curvature) + np.abs(marginal_gradient - gradient) + 1), -0.3, 0.3)
        point[spreads] += step
        mode = find_mode(density, point, spreads)
        if np.abs(step).max() < SETTLED_SPREAD:
            return mode
    return replace(mode, settled=mode.settled and not spreads.any())


def information(density: Objective, point: Floats, spreads: Flags) -> Floats:
    """Minus the Hessian, with the `spreads` taken as independent of all else."""
    curvature = -jacobian(lambda at: density(at)[1], point)
    return np.where(np.outer(~spreads, ~spreads) | np.eye(len(point), dtype=bool), curvature + curvature.T, 0) / 2


def _whitening_root(density: Objective, point: Floats, spreads: Flags) -> Floats:
    """A matrix that takes standard normal noise to about the density's shape around `point`."""
    held, root = _holding(density, point, spreads), _root(information(density, point, spreads))
    rest = np.ix_(~spreads, ~spreads)
    root[rest] = _axes(held, point[~spreads], root[rest], REACH)
    return root


def _holding(density: Objective, point: Floats, held: Flags) -> Objective:
    def of_the_rest(rest: Floats) -> tuple[float, Floats]:
        whole = point.copy()
        whole[~held] = rest
        log_density, gradient = density(whole)
        return log_density, gradient[~held]

    return of_the_rest


def _axes(density: Objective, point: Floats, rough: Floats | None = None, step: float = STEP) -> Floats:
    """Columns one SD long, from the curvature over `step` along those of `rough`."""
    along = np.eye(len(point)) if rough is None else rough
    curvature = -jacobian(lambda move: density(point + along @ move)[1], np.zeros(len(point)), step) @ np.linalg.inv(
        along
    )
    return _root((curvature + curvature.T) / 2)


def _root(precision: Floats) -> Floats:
    """The symmetric root keeps each coordinate close to one parameter, which a sampler can then rescale."""
    curvatures, axes = np.linalg.eigh(np.nan_to_num(precision, posinf=0, neginf=0))
    return np.asarray((axes / np.sqrt(np.maximum(np.abs(curvatures), WIDEST**-2))) @ axes.T)


class Whitened(FlatModel):
    """`plain` at ``centre + root @ position``, which at first is `plain` itself.

    If `flat`, only the potentials named in `likelihood` count. That choice, the centre and the root are data, so one
    compiled function serves every method.
    """

    def __init__(self, plain: FlatModel, likelihood: Collection[str], *, flat: bool = False) -> None:
        size, inner = len(plain.start), plain.model
        self._centre, self._root = pytensor.shared(np.zeros(size)), pytensor.shared(np.eye(size))
        self._straight, self._knee = pytensor.shared(np.zeros(size)), pytensor.shared(np.zeros(size))
        self._names = np.repeat([one.name for one in inner.free_RVs], [prod(shape) for shape in plain.shapes.values()])
        factors, prior_weight = [*inner.free_RVs, *inner.potentials], pytensor.shared(np.array(float(not flat)))
        terms = dict(zip((one.name for one in factors), inner.logp(factors, sum=False), strict=True))
        priors = pt.add(*(term.sum() for name, term in terms.items() if name not in likelihood))
        outputs = [pt.add(*(terms[name] for name in likelihood)) + prior_weight * priors]
        outputs += inner.replace_rvs_by_values(plain.reported)
        with pm.Model(coords=inner.coords, model=None) as model:
            point = self._centre + self._root @ pm.Flat("position", shape=[pytensor.shared(np.array(size))])
            logarithm = pt.log(pt.softplus(point * self._straight))
            stretch = (self._straight * (-pt.softplus(-point) - logarithm)).sum()
            point = pt.switch(self._straight, self._knee + logarithm, point)
            sizes = pytensor.shared(np.array([prod(shape) for shape in plain.shapes.values()]))
            parts = pt.split(point, sizes, n_splits=len(plain.shapes))
            density, *reported = graph_replace(outputs, dict(zip(plain.shapes, parts, strict=True)), strict=False)
            pm.Potential("density", density + stretch)
            for variable, value in zip(plain.reported, reported, strict=True):
                pm.Deterministic(variable.name, value, dims=plain.dims[variable.name])
        super().__init__(model, {"position": plain.start}, {"position"})

    def coordinates_of(self, variables: Collection[str]) -> Flags:
        return np.isin(self._names, list(variables))

    def centre_on(self, mode: Mode, spreads: Flags, straight: Collection[str] = ()) -> None:
        """From here on, the origin is the `mode` and a unit is about one SD.

        The free variables named `straight` are logarithms of amounts whose sums the data know well. They move on the
        amounts' own scale instead, down to a knee, because on the log scale a fixed sum is a bent ridge.
        """
        is_straight = self.coordinates_of(straight)
        self.start = np.where(is_straight, np.log(np.expm1(1 / KNEE)), mode.point)
        self.change({self._straight: 1.0 * is_straight, self._knee: mode.point + np.log(KNEE)})
        centre = self.start
        root = _whitening_root(self.density, centre, spreads)
        self.start = np.zeros(len(centre))
        self.change({self._centre: centre, self._root: root})

    def change(self, data: dict[Any, Any]) -> None:
        """Give some of the model's shared variables other values."""
        for variable, values in data.items():
            variable.set_value(np.array(values, order="C"))
        # These hold copies of the data.
        for function in ("density", "expansion"):
            vars(self).pop(function, None)
