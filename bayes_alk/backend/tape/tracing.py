"""From a PyTensor graph to steps. What depends on the data alone is worked out once.

Rules go by the names of the Ops' classes. An Op with no rule, as after a change in PyTensor, is still right, but slow.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import accumulate
from math import prod
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.traversal import toposort
from pytensor.tensor import subtensor

from bayes_alk.backend.ops import KernelOp
from bayes_alk.backend.tape import elementwise
from bayes_alk.backend.tape.calls import call_kernel, call_pytensor, prepare_kernels
from bayes_alk.backend.tape.machine import Code
from bayes_alk.backend.tape.recording import Array, Tape, Traced, rearranged, shape_of


def trace(tape: Tape, given: Mapping[Any, Array], outputs: Sequence[Any]) -> list[Array]:
    found = dict(given)

    def array_of(variable: Any) -> Array:
        if variable not in found:
            found[variable] = variable.get_value(borrow=True) if hasattr(variable, "get_value") else variable.data
        return found[variable]

    nodes = list(toposort(outputs, blockers=list(given)))
    prepare_kernels([node for node in nodes if isinstance(node.op, KernelOp)])
    for node in nodes:
        for variable, array in zip(node.outputs, _apply(tape, node, list(map(array_of, node.inputs))), strict=True):
            if isinstance(array, Traced) and not array.offsets.size:
                array = np.zeros(array.shape)
            is_tensor = isinstance(variable.type, pt.TensorType) and not isinstance(array, Traced)
            found[variable] = np.asarray(array, variable.dtype) if is_tensor else array
    return list(map(array_of, outputs))


def _apply(tape: Tape, node: Any, arrays: list[Array]) -> list[Array]:
    op, kinds = node.op, [kind.__name__ for kind in type(node.op).__mro__]
    if isinstance(op, KernelOp):
        return call_kernel(tape, node, arrays)
    if isinstance(op, OpFromGraph):
        return trace(tape, dict(zip(op.inner_inputs, arrays, strict=True)), op.inner_outputs)
    if not any(isinstance(array, Traced) for array in arrays) and "CheckParameterValue" not in kinds:
        return _perform(node, arrays)
    rule = next((RULES[kind] for kind in kinds if kind in RULES), None)
    found = rule(tape, node, *arrays) if rule else None
    return call_pytensor(tape, node, arrays) if found is None else found if isinstance(found, list) else [found]


def _perform(node: Any, arrays: Sequence[Any]) -> list[Any]:
    storage = {one: [None] for one in node.outputs} | {
        one: [array] for one, array in zip(node.inputs, arrays, strict=True)
    }
    with np.errstate(all="ignore"):
        node.op.make_thunk(node, storage, {one: [True] for one in storage}, [], impl="py")()
    return [storage[one][0] for one in node.outputs]


def _are_known(arrays: Sequence[Array]) -> bool:
    return not any(isinstance(array, Traced) for array in arrays)


def _rearrange(tape: Tape, node: Any, array: Array, *indices: Array) -> Any:
    """An Op that only picks from its first input does the same to that input's offsets."""
    if not _are_known(indices):
        return None
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, [array.offsets, *indices], storage)
    return [Traced(np.asarray(cell[0])) for cell in storage]


def _join(tape: Tape, node: Any, *arrays: Array) -> Any:
    axis, parts = (node.op.axis, arrays) if hasattr(node.op, "axis") else (int(arrays[0]), arrays[1:])
    return Traced(np.concatenate([tape.offsets(part) for part in parts], axis))


def _increment(tape: Tape, node: Any, array: Array, values: Array, *indices: Array) -> Any:
    op, shape = node.op, shape_of(array)
    if not _are_known(indices) or getattr(op, "ignore_duplicates", False):
        return None
    reader = getattr(subtensor, type(op).__name__.replace("Inc", ""))(*[op.idx_list] if hasattr(op, "idx_list") else [])
    reading = reader.make_node(node.inputs[0], *node.inputs[2:])
    index = _rearrange(tape, reading, Traced(np.arange(prod(shape)).reshape(shape)), *indices)[0].offsets
    offsets = tape.offsets(array).flatten()
    if not op.set_instead_of_inc:
        order = np.argsort(index, None, kind="stable")
        addends = Traced(np.broadcast_to(tape.offsets(values), index.shape).ravel()[order])
        index, bounds = np.unique(index.ravel()[order], return_index=True)
        totals = tape.sums(addends, np.append(bounds, len(order)), index.shape) if len(index) < len(order) else addends
        values = elementwise.add(tape, rearranged(array, np.take, index), totals)
    offsets[index] = tape.offsets(values)
    return Traced(offsets.reshape(shape))


def _elementwise(tape: Tape, node: Any, *arrays: Array) -> Any:
    name, dtypes = type(getattr(node.op, "scalar_op", node.op)).__name__, [one.dtype for one in node.inputs]
    shape = np.broadcast_shapes(*map(shape_of, arrays))
    for variable, array in zip(node.inputs, arrays, strict=True):
        # The gradient would lack a sum, so PyTensor refuses this too.
        if any(
            declared != 1 and size != whole
            for declared, size, whole in zip(getattr(variable.type, "shape", ()), shape_of(array), shape, strict=True)
        ):
            raise ValueError(f"{node.op} cannot broadcast {shape_of(array)} to {shape}, as its type does not say so.")
    if name == "Cast":
        return arrays[0] if dtypes == ["bool"] or node.outputs[0].dtype.startswith("float") else None
    rule = elementwise.RULES.get(name) or (elementwise.LOGIC.get(name) if set(dtypes) == {"bool"} else None)
    return rule(tape, *arrays) if rule else None


def _reduction(tape: Tape, node: Any, array: Array) -> Any:
    name, axis = type(node.op.scalar_op).__name__, node.op.axis
    axes = list(range(len(array.shape)) if axis is None else axis)
    if name in ("Add", "Maximum"):
        return tape.reduce(Code.SUM if name == "Add" else Code.LARGEST, array, axes)
    if name == "Minimum":
        return elementwise.negative(tape, tape.reduce(Code.LARGEST, elementwise.negative(tape, array), axes))
    if node.inputs[0].dtype != "bool" or name not in ("AND", "OR"):
        return None
    true = tape.reduce(Code.SUM, array, axes)
    return elementwise.at_most(tape, float(prod(array.shape[at] for at in axes) if name == "AND" else 1), true)


def _dot(tape: Tape, node: Any, *arrays: Array) -> Any:
    """The last two axes are multiplied, and any before them are stacked."""
    if type(getattr(node.op, "core_op", node.op)).__name__ != "Dot" or any(len(shape_of(one)) < 2 for one in arrays):
        return None
    left, right = arrays
    stack = np.broadcast_shapes(shape_of(left)[:-2], shape_of(right)[:-2])
    left, right = (rearranged(one, np.broadcast_to, stack + shape_of(one)[-2:]) for one in (left, right))
    parts = [
        tape.product(*(rearranged(one, np.ndarray.__getitem__, at) for one in (left, right))).offsets
        for at in np.ndindex(stack)
    ]
    return Traced(np.reshape(parts, (*stack, shape_of(left)[-2], shape_of(right)[-1])).astype(np.int64))


def _cumulative(tape: Tape, node: Any, array: Traced) -> Any:
    if node.op.mode != "add" or (axis := node.op.axis) is None:
        return None
    # A product with a triangle of ones would be one step, but would turn an infinite term into NaN.
    sums = accumulate(map(Traced, np.moveaxis(array.offsets, axis, 0)), partial(elementwise.add, tape))
    return Traced(np.stack([one.offsets for one in sums], axis))


def _check(tape: Tape, node: Any, array: Array, *conditions: Array) -> Any:
    """As in PyMC's own samplers, a parameter out of its range makes the density zero."""
    holds = elementwise.multiply(tape, *conditions)
    return elementwise.switch(
        tape, holds, array, -np.inf if type(node.op).__name__ == "CheckParameterValue" else np.nan
    )


def _written_as(formula: Callable[..., Any]) -> Callable[..., Any]:
    def rule(tape: Tape, node: Any, *arrays: Array) -> Any:
        stand_ins = [one.type() for one in node.inputs]
        return trace(tape, dict(zip(stand_ins, arrays, strict=True)), [formula(node.op.axis, *stand_ins)])

    return rule


def _log_softmax(axis: Any, values: Any) -> Any:
    values = values - values.max(axis, keepdims=True)
    return values - pt.log(pt.exp(values).sum(axis, keepdims=True))


# From the tape, a node and its inputs' arrays to its outputs' arrays, or to None where the rule does not reach.
RULES: dict[str, Any] = {
    **dict.fromkeys(["ViewOp", "ScalarFromTensor", "TensorFromScalar"], lambda tape, node, array: array),
    **dict.fromkeys(["Shape", "Shape_i"], lambda tape, node, array: _perform(node, [array.offsets])),
    **dict.fromkeys(["DimShuffle", "Reshape", "SpecifyShape", "Split"], _rearrange),
    **dict.fromkeys(["Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"], _rearrange),
    **dict.fromkeys(["IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"], _increment),
    **dict.fromkeys(["Elemwise", "ScalarOp"], _elementwise),
    **dict.fromkeys(["Dot", "Blockwise"], _dot),
    "Alloc": lambda tape, node, array, *shape: rearranged(array, np.broadcast_to, shape) if _are_known(shape) else None,
    "MakeVector": lambda tape, node, *arrays: Traced(np.array([tape.offsets(array) for array in arrays])),
    "Join": _join,
    "CAReduce": _reduction,
    "CumOp": _cumulative,
    "CheckAndRaise": _check,
    "LogSoftmax": _written_as(_log_softmax),
    "Softmax": _written_as(lambda axis, values: pt.exp(_log_softmax(axis, values))),
    "SoftmaxGrad": _written_as(lambda axis, by, shares: shares * (by - (by * shares).sum(axis, keepdims=True))),
}
