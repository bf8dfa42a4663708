"""A model in the form that samplers and optimisers want: a density over one flat vector."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayes_alk.arrays import Floats
from bayes_alk.backend.centring import Centring
from bayes_alk.backend.compiled import FlatFunction, compile_function, split
from bayes_alk.backend.ops import INTERPRETED, untraced
from bayes_alk.errors import InputError


class FlatModel:
    """A PyMC model over one flat vector. The `unreported` variables mean nothing to a reader.

    A model that is not the package's `own` may lack `starts` and dims. What is `needed` after sampling is reported even
    if the user has fixed it.
    """

    def __init__(
        self,
        model: Any,
        starts: Mapping[str, Floats],
        unreported: Collection[str] = (),
        *,
        own: bool = True,
        needed: Collection[str] = (),
    ) -> None:
        self.model, self.unreported, self.own = model, unreported, own
        usual = {} if own else model.initial_point(0)
        moved = {
            value: self._unconstrained(one, starts[one.name]) if own else usual[value.name]
            for one, value in zip(model.free_RVs, model.value_vars, strict=True)
        }
        self.shapes = {value: start.shape for value, start in moved.items()}
        self.start = np.concatenate([start.ravel() for start in moved.values()])
        self.reported = [one for one in (*model.deterministics, *model.free_RVs) if one.name not in unreported]
        fixed = sorted(set(needed) & set(model.named_vars) - {one.name for one in self.reported})
        self.reported += [model[name] for name in fixed]
        self.dims = {one.name: tuple(model.named_vars_to_dims.get(one.name, ())) for one in self.reported}
        self.coords = {dim: np.array(values) for dim, values in model.coords.items() if values is not None}
        if not own:
            self._name_dims()

    def _name_dims(self) -> None:
        """As PyMC names those that a user leaves out."""
        outputs = self.model.replace_rvs_by_values(self.reported)
        evaluate = pytensor.function(list(self.shapes), outputs, mode=INTERPRETED, on_unused_input="ignore")
        for name, value in zip(list(self.dims), evaluate(*self.split(self.start).values()), strict=True):
            given = [*self.dims[name], *[None] * value.ndim]
            self.dims[name] = tuple(given[at] or f"{name}_dim_{at}" for at in range(value.ndim))
            for dim, size in zip(self.dims[name], value.shape, strict=True):
                if size != len(self.coords.setdefault(dim, np.arange(size))):
                    raise InputError(f"{name} has {size} values along {dim}, which has {len(self.coords[dim])} labels.")

    def _unconstrained(self, variable: Any, start: Floats) -> Floats:
        transform = self.model.rvs_to_transforms[variable]
        if transform is None:
            return start
        if transform.name == "log":
            return np.log(start)
        with np.errstate(all="ignore"):
            moved = transform.forward(pt.as_tensor(start), *variable.owner.inputs).eval(mode=INTERPRETED)
        # A start outside a user's bounds moves to the middle of them.
        return np.where(np.isfinite(moved), moved, 0.0)

    def jittered_start(self, rng: np.random.Generator, spread: float = 1.0) -> Floats:
        """A random start. Noise and simplex coordinates have a spread near one; the rest are mostly logarithms."""
        standard = self.unreported
        scales = [np.full(prod(shape), 1 if value.name in standard else 0.1) for value, shape in self.shapes.items()]
        return self.start + spread * np.concatenate(scales) * rng.uniform(-1, 1, len(self.start))

    @property
    def centrings(self) -> list[Centring]:
        """The effects whose coordinates are to be learnt."""
        return list(getattr(self.model, "centrings", []))

    @property
    def has_conjugate_update(self) -> bool:
        """Whether the results are drawn afresh from each draw of NUTS, which then need not move so far."""
        return getattr(self.model, "conjugate_update", None) is not None

    def evaluating(self, outputs: Sequence[Any]) -> FlatFunction:
        """A function of the flat point that gives these `outputs`, flattened and joined."""
        return self._compiled(pt.as_tensor(np.float64(0)), outputs)

    def _compiled(self, scalar: Any, outputs: Sequence[Any] = ()) -> FlatFunction:
        learnt = [
            shared for one in self.centrings if one.precision.get_value().size for shared in (one.precision, one.slope)
        ]
        return compile_function(self.shapes, self.start, scalar, outputs, stabilise=not self.own, learnt=learnt)

    def learn_centring(self, points: Floats) -> Floats:
        """Fit the `centrings` to these draws, and give the draws in the new coordinates."""
        # What the data say of the other effects depends on how far the dependent ones follow them.
        for are_dependent in (True, False):
            if chosen := [one for one in self.centrings if (one.others is not None) == are_dependent]:
                points = self._learn(chosen, points)
        return points

    def _learn(self, centrings: list[Centring], points: Floats) -> Floats:
        pairs = [pt.stack([one.variance, 0 * one.variance if one.others is None else one.others]) for one in centrings]
        function = self.evaluating(self.model.replace_rvs_by_values(pairs))
        gradients, found = (np.array([of(point)[1] for point in points]) for of in (self.density, function))
        values, slopes = self.split(points), self.split(gradients)
        of_each = split(found, {one.name: (2, values[one.name].shape[1]) for one in centrings})
        for one in centrings:
            values[one.name] = one.learn(values[one.name], slopes[one.name], *of_each[one.name].swapaxes(0, 1))
        # The compiled functions hold the old coordinates.
        for name in {"density", "expansion"} & set(vars(self)):
            getattr(self, name).refresh()
        return np.hstack([part.reshape(len(points), -1) for part in values.values()])

    def split(self, point: Floats) -> dict[str, Floats]:
        """A flat point, by the names of the model's value variables."""
        return split(point, {value.name: shape for value, shape in self.shapes.items()})

    @cached_property
    def density(self) -> FlatFunction:
        """The log posterior and its gradient."""
        with untraced():
            return self._checked(self.model.logp())

    def _checked(self, scalar: Any) -> FlatFunction:
        function = self._compiled(scalar)
        if not np.isfinite(function(self.start)[0]):
            raise self._impossible_start()
        return function

    def _impossible_start(self) -> Exception:
        return InputError("The model is impossible at its starting point. Check the parameters of the priors you gave.")

    @cached_property
    def _reported_shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: tuple(len(self.coords[dim]) for dim in dims) for name, dims in self.dims.items()}

    @property
    def size(self) -> int:
        """The numbers in one draw of the reported variables."""
        return sum(prod(shape) for shape in self._reported_shapes.values())

    @cached_property
    def expansion(self) -> FlatFunction:
        """The reported variables, flattened and joined. `unpack` takes them apart."""
        function = self.evaluating(self.model.replace_rvs_by_values(self.reported))
        if function.size != self.size:
            raise RuntimeError("The model's variables do not have the shapes that their dims declare.")
        return function

    def unpack(self, values: Floats) -> dict[str, Floats]:
        return split(values, self._reported_shapes)

    def variables(self, point: Floats) -> dict[str, Floats]:
        """The model's variables at a flat point."""
        return self.unpack(self.expansion(point)[1])
