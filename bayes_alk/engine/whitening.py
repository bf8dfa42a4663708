"""A model in coordinates in which its posterior is nearly round, for parameters that are tightly correlated."""

from collections.abc import Collection
from math import prod
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from bayes_alk.arrays import Flags
from bayes_alk.engine.peaks import Peak, whitening_root
from bayes_alk.engine.target import FlatModel

# Where a straightened amount turns logarithmic, as a share of its value at the peak.
KNEE = 0.5


class Whitened(FlatModel):
    """`plain` at ``centre + root @ position``, which at first is `plain` itself.

    If `flat`, only the potentials named in `likelihood` count. That choice, the centre and the root are data, so one
    compiled function serves every method.
    """

    def __init__(self, plain: FlatModel, watched: str, likelihood: Collection[str], *, flat: bool = False) -> None:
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
            bent = pt.log(pt.softplus(point * self._straight))
            stretch = (self._straight * (-pt.softplus(-point) - bent)).sum()
            point = pt.switch(self._straight, self._knee + bent, point)
            sizes = pytensor.shared(np.array([prod(shape) for shape in plain.shapes.values()]))
            parts = pt.split(point, sizes, n_splits=len(plain.shapes))
            density, *reported = graph_replace(outputs, dict(zip(plain.shapes, parts, strict=True)), strict=False)
            pm.Potential("density", density + stretch)
            for variable, value in zip(plain.reported, reported, strict=True):
                pm.Deterministic(variable.name, value, dims=plain.dims[variable.name])
        super().__init__(model, {"position": plain.start}, {"position"})
        self.watched = watched

    def coordinates_of(self, variables: Collection[str]) -> Flags:
        return np.isin(self._names, list(variables))

    def centre_on(self, peak: Peak, spreads: Flags, straight: Collection[str] = ()) -> None:
        """From here on, the origin is the `peak` and a unit is about one SD.

        The free variables named `straight` are logarithms of amounts whose sums the data know well. They move on the
        amounts' own scale instead, down to a knee, because on the log scale a fixed sum is a bent ridge.
        """
        is_straight = self.coordinates_of(straight)
        self.start = np.where(is_straight, np.log(np.expm1(1 / KNEE)), peak.point)
        self._change({self._straight: 1.0 * is_straight, self._knee: peak.point + np.log(KNEE)})
        centre = self.start
        root = whitening_root(self.density, centre, spreads)
        self.start = np.zeros(len(centre))
        self._change({self._centre: centre, self._root: root})

    def _change(self, data: dict[Any, Any]) -> None:
        for variable, values in data.items():
            variable.set_value(np.ascontiguousarray(values))
        # These hold copies of the data.
        for function in ("density", "expansion"):
            vars(self).pop(function, None)
