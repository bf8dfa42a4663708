"""PyTensor graphs as C functions of one flat vector.

Data and sizes reach the function through a table of addresses, so the same machine code serves any data set.
"""

import ctypes
from collections.abc import Sequence
from math import prod
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from llvmlite import ir
from numba.extending import intrinsic
from pytensor.graph.replace import graph_replace

from bayes_alk.arrays import Floats
from bayes_alk.engine.code_cache import c_function
from bayes_alk.engine.graph_key import fingerprint
from bayes_alk.kernels.ops import kernel_version

Shape = tuple[int, ...]
# What nutpie calls: the dimension, the point, the gradient, the value, and the caller's table.
SIGNATURE = "int64(uint64, CPointer(float64), CPointer(float64), CPointer(float64), voidptr)"
_CALL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
# nutpie treats a positive status as a divergence, and a negative one as fatal.
_TEMPLATE = """
import numpy as np
from numba import carray
from bayes_alk.engine.compiled import pointer, write

def entry(dim, point, vector, scalar, address):
    table = carray(address, {entries}, np.int64)
    x, out = carray(point, dim), carray(vector, table[0])
    arguments = ()
{arguments}
    try:
        results = inner(*arguments)
    except Exception:
        return 1
    scalar[0], end = results[0].item(), 0
{writes}
    if end != table[0]:
        return -1
    check = scalar[0]
    for value in out:
        check += value
    return 0 if np.isfinite(check) else 2
"""


@intrinsic
def pointer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(address), generate


@intrinsic
def call_at(typing_context: Any, address: Any, dim: Any, point: Any, vector: Any, scalar: Any, table: Any) -> Any:
    """Call the `FlatFunction` code at `address` from other compiled code."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [argument.type for argument in arguments[1:]])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return numba.int64(address, dim, point, vector, scalar, table), generate


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def write(out: Floats, start: int, values: Floats) -> int:
    if start + values.size <= out.size:
        target = out[start:]
        for at in range(values.size):
            target[at] = values[at]
    return start + values.size


class FlatFunction:
    """A scalar and a vector of `size` values, as functions of `parameters` laid end to end.

    The vector is the given `outputs`, flattened and joined, or else the scalar's gradient. The code is kept on disk if
    `keep`.
    """

    def __init__(
        self,
        parameters: dict[Any, Shape],
        scalar: Any,
        outputs: Sequence[Any] = (),
        size: int = 0,
        *,
        keep: bool = True,
    ) -> None:
        self.dim = sum(prod(shape) for shape in parameters.values())
        self.size = size or self.dim
        key, shared = fingerprint(list(parameters), [scalar, *outputs])
        # The table points into these arrays, so they must live as long as it does.
        self._data = [np.array(variable.get_value(borrow=True), order="C") for variable in shared]
        table, arguments = [self.size], []

        def slot(value: int) -> str:
            table.append(value)
            return f"table[{len(table) - 1}]"

        def slots(shape: Shape) -> str:
            return "(" + "".join(f"{slot(length)}, " for length in shape) + ")"

        start = 0
        for shape in parameters.values():
            arguments.append(f"carray(pointer(x[{slot(start)}:].ctypes.data), {slots(shape)}, np.float64)")
            start += prod(shape)
        for array in self._data:
            arguments.append(f"carray(pointer({slot(array.ctypes.data)}), {slots(array.shape)}, np.{array.dtype})")
        self.table = np.array(table, dtype=np.int64)

        count = len(outputs or parameters)
        writes = "\n".join(f"    end = write(out, end, results[{at}].ravel())" for at in range(1, count + 1))
        # Python builds a long tuple through a list, which Numba cannot follow, so add a few at a time.
        groups = [", ".join(arguments[at : at + 20]) for at in range(0, len(arguments), 20)]
        tuples = "\n".join(f"    arguments = arguments + ({group},)" for group in groups)
        source = _TEMPLATE.format(entries=len(table), arguments=tuples, writes=writes)
        # With fast math, newly compiled and cached code round differently, and a seed no longer repeats a fit.
        with pytensor.config.change_flags(numba__fastmath=False):
            self.code = c_function(
                source,
                SIGNATURE,
                f"{key} {kernel_version()}" if keep else None,
                lambda: _numba_function(list(parameters), shared, scalar, outputs),
            )
        self._call = _CALL(self.code.address)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The scalar and the vector. The scalar is minus infinity where either is not finite."""
        point, vector, scalar = np.ascontiguousarray(point, dtype=float), np.full(self.size, np.nan), np.empty(1)
        if point.shape != (self.dim,):
            raise ValueError(f"Expected a point of shape ({self.dim},), not {point.shape}.")
        status = self._call(self.dim, point.ctypes.data, vector.ctypes.data, scalar.ctypes.data, self.table.ctypes.data)
        if status < 0:
            raise RuntimeError("The model's variables do not have the shapes that their dims declare.")
        return float(scalar[0]) if status == 0 else -np.inf, vector


def _numba_function(parameters: list[Any], shared: list[Any], scalar: Any, outputs: Sequence[Any]) -> Any:
    results = [scalar, *(outputs or pt.grad(scalar, parameters, disconnected_inputs="ignore"))]
    stand_ins = [variable.type() for variable in shared]
    results = graph_replace(results, dict(zip(shared, stand_ins, strict=True)), strict=False)
    mode = pytensor.compile.get_mode("NUMBA").including("local_check_parameter_to_ninf_switch")
    return pytensor.function([*parameters, *stand_ins], results, mode=mode, on_unused_input="ignore").vm.jit_fn
