"""Steps that call out of the machine: to a compiled kernel, or to PyTensor for an Op that has no rule.

A function gets the addresses of the memory, of its step's offsets, and of a record. The record has the function's own
address, whether to store the results, and the shapes of the inputs and then of the outputs.
"""

import ctypes
import threading
from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
import pytensor
from pytensor.graph.op import HasInnerGraph

from bayes_alk.backend.code_cache import c_function, compile_ahead
from bayes_alk.backend.ops import INTERPRETED
from bayes_alk.backend.tape.machine import Code
from bayes_alk.backend.tape.recording import Array, Shape, Step, Tape, Traced, run_at, shape_of

# The tape lays out its memory once, so it cannot hold the results of these.
OF_VARYING_SHAPE = ("Nonzero", "Unique", "ARange", "Repeat")
_CALLBACK = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 4)
_SIGNATURE = "int64(int64, int64, int64)"
_KERNEL = """
import numpy as np
from numba import carray
from bayes_alk.backend.tape.machine import store
from bayes_alk.backend.vector_math import pointer
from {module} import {name} as function

def entry(memory, at_offsets, at_record):
    offsets, record = carray(pointer(at_offsets), 999, np.uint32), carray(pointer(at_record), 999, np.int64)
{inputs}
    try:
        results = function({arguments}){comma}
    except Exception:
        return 1
    if record[1]:
{stores}
    else:
{measures}
    return 0
"""


def prepare_kernels(nodes: Sequence[Any]) -> None:
    """The machine and the first kernel keep this process busy for about as long as the others take."""
    sources = list(dict.fromkeys(map(_kernel_source, nodes)))
    compile_ahead(sources[1:], _SIGNATURE)


def call_kernel(tape: Tape, node: Any, arrays: Sequence[Array]) -> list[Traced]:
    """A first call finds the shapes of the results."""
    ranks, address = [output.ndim for output in node.outputs], c_function(_kernel_source(node), _SIGNATURE).address
    reads = [
        tape.side_by_side(array) if one.dtype == "float64" else tape.constant(np.asarray(array, one.dtype))
        for array, one in zip(arrays, node.inputs, strict=True)
    ]
    lengths = [length for array in arrays for length in shape_of(array)]
    trial = tape.new(2 + len(lengths) + sum(ranks))
    record = tape.memory[trial:].view(np.int64)[: tape.blocks[trial]]
    record[: 2 + len(lengths)] = address, False, *lengths
    tape.run(Step(Code.CALL, (len(ranks),), np.zeros(len(ranks), np.int64), np.array([trial, *reads])))
    shapes = [tuple(part.tolist()) for part in np.split(record[2 + len(lengths) :], np.cumsum(ranks)[:-1])]
    return _call(tape, [address, True, *lengths], reads, shapes)


def _kernel_source(node: Any) -> str:
    kernel, ranks = type(node.op).kernel, [output.ndim for output in node.outputs]
    kinds = [(one.ndim, one.dtype) for one in node.inputs]
    lengths = (f"record[{at}]" for at in range(2, 999))
    # Made within the `try`, these would each be a branch, and Numba on Python 3.11 would never finish compiling.
    inputs = [
        f"    input{at} = carray(pointer(memory + 8 * np.int64(offsets[{len(ranks) + 1 + at}])), "
        f"({''.join(f'{next(lengths)}, ' for _ in range(rank))}), np.{dtype})"
        for at, (rank, dtype) in enumerate(kinds)
    ]
    stores = [f"store(memory, offsets[{at}], results[{at}].ravel())" for at in range(len(ranks))]
    measures = [
        f"{next(lengths)} = results[{at}].shape[{axis}]" for at, rank in enumerate(ranks) for axis in range(rank)
    ]
    return _KERNEL.format(
        module=kernel.py_func.__module__,
        name=kernel.py_func.__name__,
        inputs="\n".join(inputs),
        arguments=", ".join(f"input{at}" for at in range(len(kinds))),
        comma=("," if len(ranks) == 1 else ""),
        stores="\n".join(f"        {line}" for line in stores),
        measures="\n".join(f"        {line}" for line in measures or ["pass"]),
    )


def call_pytensor(tape: Tape, node: Any, arrays: Sequence[Array]) -> list[Traced]:
    """This holds Python's lock, so it is slow, and the chains take turns."""
    is_mask = any(
        isinstance(array, Traced) and one.dtype == "bool" for one, array in zip(node.inputs, arrays, strict=True)
    )
    if type(node.op).__name__ in OF_VARYING_SHAPE or (is_mask and "Subtensor" in type(node.op).__name__):
        raise NotImplementedError(f"The shape of {node.op} depends on the parameters.")
    stand_ins = [one.type() for one in node.inputs]
    mode = None if isinstance(node.op, HasInnerGraph) else INTERPRETED
    function = pytensor.function(
        stand_ins, node.clone_with_new_inputs(stand_ins).outputs, mode, on_unused_input="ignore"
    )
    traced = [at for at, array in enumerate(arrays) if isinstance(array, Traced)]
    turn, faults = threading.Lock(), tape.faults

    def results(values: Sequence[Any]) -> list[Any]:
        given = list(arrays)
        for at, value in zip(traced, values, strict=True):
            given[at] = np.array(value, node.inputs[at].dtype)
        with turn, np.errstate(all="ignore"):
            return [np.array(result, float) for result in function(*given)]

    shapes = [result.shape for result in results([tape.values(arrays[at]) for at in traced])]

    def callback(memory: int, at_offsets: int, at_record: int) -> int:
        offsets = (ctypes.c_uint32 * (len(shapes) + 1 + len(traced))).from_address(at_offsets)
        inputs = zip(offsets[len(shapes) + 1 :], traced, strict=True)
        try:
            found = results([_view(memory, offset, arrays[at].shape) for offset, at in inputs])
            for offset, shape, result in zip(offsets, shapes, found, strict=False):
                if result.shape != shape:
                    raise NotImplementedError(f"The shape of {node.op} depends on the parameters.")
                _view(memory, offset, shape)[...] = result
        except (ValueError, ArithmeticError):
            # Such as a matrix that is not positive definite, at a point that NUTS should reject.
            return 1
        except BaseException as fault:
            faults.append(fault)
            return -1
        return 0

    tape.callbacks.append((str(node.op), _CALLBACK(callback)))
    address = ctypes.cast(tape.callbacks[-1][1], ctypes.c_void_p).value
    return _call(tape, [address], [tape.side_by_side(arrays[at]) for at in traced], shapes)


def _view(memory: int, offset: int, shape: Shape) -> np.ndarray:
    return np.frombuffer((ctypes.c_double * prod(shape)).from_address(memory + 8 * offset)).reshape(shape)


def _call(tape: Tape, record: list[Any], reads: list[int], shapes: list[Shape]) -> list[Traced]:
    reads, writes = [tape.constant(np.array(record, np.int64)), *reads], [tape.new(prod(shape)) for shape in shapes]
    tape.steps.append(Step(Code.CALL, (len(writes),), np.array(writes), np.array(reads)))
    tape.run(tape.steps[-1])
    return list(map(run_at, writes, shapes))
