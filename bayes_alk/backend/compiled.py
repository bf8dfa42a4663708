"""PyTensor graphs as compiled functions of one flat vector: by the tape, or failing that by PyTensor itself."""

import threading
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from copy import copy
from math import prod
from typing import Any, Self

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.utils import rewrite_graph

from bayes_alk.arrays import Floats
from bayes_alk.backend.tape.machine import IS_GRADIENT, WHITENING
from bayes_alk.backend.tape.recording import (
    Shape,
    Tape,
    Traced,
    aligned,
    bytecode_of,
    execute,
    link,
    machine_address,
    write_head,
)
from bayes_alk.backend.tape.tracing import trace
from bayes_alk.backend.whitening import Whitening
from bayes_alk.errors import FitWarning
from bayes_alk.messages import listed


class FlatFunction(ABC):
    """A scalar and a vector of `size` numbers, as functions of a point of `dim` numbers."""

    dim: int
    size: int

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The scalar and the vector. The scalar is minus infinity where either is not finite."""
        point = np.ascontiguousarray(point, dtype=float)
        if point.shape != (self.dim,):
            raise ValueError(f"Expected a point of shape ({self.dim},), not {point.shape}.")
        return self._evaluate(point)

    @abstractmethod
    def _evaluate(self, point: Floats) -> tuple[float, Floats]: ...

    def for_another_thread(self) -> Self:
        """The same function, safe to call while this one runs."""
        return self

    def refresh(self) -> None:  # noqa: B027 (PyTensor reads them at every call)
        """Take the values that the `learnt` variables have now."""

    def raise_any_fault(self) -> None:  # noqa: B027 (most have none)
        """Raise any error that could not pass through compiled code."""


def compile_function(
    parameters: dict[Any, Shape],
    start: Floats,
    scalar: Any,
    outputs: Sequence[Any] = (),
    *,
    stabilise: bool = False,
    learnt: Sequence[Any] = (),
) -> FlatFunction:
    """Compile a graph, and warn if it will be slow.

    Parameters
    ----------
    parameters
        The inputs with their shapes, in the order in which they are laid end to end.
    start
        A point at which the graph can be evaluated.
    scalar, outputs
        The vector is the `outputs`, flattened and joined, or else the gradient of the `scalar`.
    stabilise
        Let PyTensor rewrite forms such as log(1 + x), as it would in compiling. The package's models do not need that.
    learnt
        Shared variables whose values may change. `FlatFunction.refresh` takes the new ones.

    Returns
    -------
    FlatFunction
    """
    rewritten = _stabilised if stabilise else list
    scalar, *outputs = rewritten([scalar, *outputs])
    outputs = outputs or rewritten(pt.grad(scalar, list(parameters), disconnected_inputs="ignore"))
    try:
        function = TapeFunction(parameters, start, scalar, outputs, learnt)
    except Exception as error:
        try:
            fallback = PyTensorFunction(parameters, start, scalar, outputs)
        except Exception as also:
            # The graph itself is at fault.
            raise error from also
        _warn(f"This model is compiled by PyTensor, which is slower than the usual way. That failed with: {error!r}.")
        return fallback
    if function.callbacks:
        names = listed(name for name, _ in function.callbacks)
        _warn(f"These PyTensor Ops of the model run in Python, so fitting is slow and its chains take turns: {names}.")
    return function


class TapeFunction(FlatFunction):
    """Recorded as bytecode at the point `start`. C code can call it at `address`, with that of its `memory`."""

    def __init__(
        self,
        parameters: dict[Any, Shape],
        start: Floats,
        scalar: Any,
        outputs: Sequence[Any],
        learnt: Sequence[Any] = (),
    ) -> None:
        tape = Tape()
        point = tape.parameter(np.append(start, 0))
        parts = np.split(point.offsets, np.cumsum([prod(shape) for shape in parameters.values()]))
        given = {
            one: Traced(part.reshape(shape)) for (one, shape), part in zip(parameters.items(), parts, strict=False)
        }
        given |= {one: tape.parameter(one.get_value()) for one in learnt}
        value, *vectors = map(tape.offsets, trace(tape, given, [scalar, *outputs]))
        vector = Traced(np.concatenate([part.ravel() for part in vectors]))
        self.dim, self.size = len(start), vector.offsets.size
        ends = np.array(
            [point.offsets[0], value.item(), tape.side_by_side(vector), *(given[one].offsets.flat[0] for one in learnt)]
        )
        self.steps, self.memory, ends = link(tape.steps, tape.blocks, tape.memory, ends)
        self._learnt = dict(zip(learnt, ends[3:].tolist(), strict=True))
        # The memory holds the addresses of these, so they must live as long as it does.
        self._bytecode, self.callbacks, self._faults = bytecode_of(self.steps), tape.callbacks, tape.faults
        self._whitening: list[Any] = []
        write_head(self.memory, self._bytecode, ends[:3].tolist(), self.size)
        self.address = machine_address()

    def for_another_thread(self) -> Self:
        """With a memory of its own."""
        other = copy(self)
        other.memory = aligned(len(self.memory))
        other.memory[:] = self.memory
        return other

    def whitened(self, whitening: Whitening, *, is_gradient: bool) -> Self:
        """As a function of the coordinates of this `whitening`. If the vector `is_gradient`, it is by those too."""
        other = self.for_another_thread()
        arrays = [np.ascontiguousarray(one, np.float64) for one in (whitening.centre, whitening.scale)]
        arrays += [np.ascontiguousarray(one, np.float32) for one in (whitening.directions, whitening.factors - 1)]
        table = np.array([len(whitening.factors), *(one.ctypes.data for one in arrays)], np.int64)
        other._whitening = [table, *arrays]
        other.memory.view(np.int64)[[WHITENING, IS_GRADIENT]] = table.ctypes.data, is_gradient
        return other

    def refresh(self) -> None:
        """Other shared variables are constants on the tape."""
        for variable, start in self._learnt.items():
            values = variable.get_value()
            self.memory[start:][: values.size] = values.ravel()

    def raise_any_fault(self) -> None:
        """An error in a Python Op cannot pass through compiled code, and waits here."""
        if self._faults:
            raise self._faults.pop()

    def _evaluate(self, point: Floats) -> tuple[float, Floats]:
        vector = np.empty(self.size)
        status, scalar = execute(self.memory, point, vector)
        self.raise_any_fault()
        return scalar if status == 0 else -np.inf, vector


class PyTensorFunction(FlatFunction):
    """Compiled by PyTensor in a `mode`, by default its usual one. It is the tape's fallback and its oracle."""

    def __init__(
        self, parameters: dict[Any, Shape], start: Floats, scalar: Any, outputs: Sequence[Any], mode: Any = None
    ) -> None:
        self._function = pytensor.function(list(parameters), [scalar, *outputs], mode, on_unused_input="ignore")
        self._shapes, self._turn = parameters, threading.Lock()
        self.dim, self.size = len(start), self._values(start)[1].size

    def _values(self, point: Floats) -> tuple[float, Floats]:
        with self._turn, np.errstate(all="ignore"):
            scalar, *outputs = self._function(*split(point, self._shapes).values())
            return float(scalar), np.concatenate([np.ravel(output) for output in outputs], dtype=float)

    def _evaluate(self, point: Floats) -> tuple[float, Floats]:
        try:
            scalar, vector = self._values(point)
        except (ValueError, ArithmeticError):
            # Such as a matrix that is not positive definite, at a point that NUTS should reject.
            return -np.inf, np.full(self.size, np.nan)
        return scalar if np.isfinite(scalar) and np.isfinite(vector).all() else -np.inf, vector


def split(values: Floats, shapes: Mapping[Any, Shape]) -> dict[Any, Floats]:
    """Arrays of these `shapes`, from `values` that have them end to end along the last axis."""
    parts = np.split(values, np.cumsum([prod(shape) for shape in shapes.values()])[:-1], axis=-1)
    return {
        name: part.reshape((*values.shape[:-1], *shape))
        for (name, shape), part in zip(shapes.items(), parts, strict=True)
    }


def _warn(message: str) -> None:
    warnings.warn(message, FitWarning, stacklevel=2)


def _stabilised(graphs: Sequence[Any]) -> list[Any]:
    # Left to itself, PyTensor 2 would copy the inputs too.
    copied = FunctionGraph(outputs=list(graphs), copy_inputs=False, copy_orphans=False)
    rewrite_graph(copied, include=("canonicalize", "stabilize"), exclude=("local_view_op",))
    return list(copied.outputs)
