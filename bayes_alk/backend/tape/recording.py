"""Steps on arrays, run as they are recorded.

An array is `Traced` if it depends on the parameters, and otherwise plain NumPy. Indexing, joining and broadcasting a
traced array only rearrange its offsets, and cost nothing until a step needs its numbers side by side.
"""

import ctypes
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np

from bayes_alk.arrays import Floats, Integers
from bayes_alk.backend.code_cache import c_function
from bayes_alk.backend.tape.machine import HEAD, SIZE, Code

# What nutpie calls: the dimension, the point, the gradient, the value, and the address of the memory.
_SIGNATURE = "int64(uint64, CPointer(float64), CPointer(float64), CPointer(float64), int64)"
_CALL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
_SOURCE = """
from bayes_alk.backend.tape.machine import evaluate

def entry(dim, point, vector, scalar, memory):
    return evaluate(dim, point, vector, scalar, memory)
"""
# The machine looks at so many offsets of every step.
LEAST_OFFSETS = 4
# Numbers to a line of the processor's cache. The first line of the memory is its head.
LINE = 8

Shape = tuple[int, ...]

Array = Any


class Step(NamedTuple):
    """`writes` and `reads` are offsets in the memory. For a run of numbers, the first stands for all."""

    code: Code
    sizes: tuple[int, ...]
    writes: Integers
    reads: Integers


def machine_address() -> int:
    return int(c_function(_SOURCE, _SIGNATURE).address)


def bytecode_of(steps: Iterable[Step]) -> np.ndarray:
    parts: list[Any] = [np.zeros(0)]
    for code, sizes, writes, reads in steps:
        offsets = len(writes) + len(reads)
        head = [code, HEAD + max(offsets, LEAST_OFFSETS), *sizes, 0, 0, 0][:HEAD]
        parts += [head, writes, reads, [0] * (LEAST_OFFSETS - offsets)]
    return np.concatenate(parts).astype(np.uint32)


def execute(memory: Floats, point: Floats, vector: Floats) -> tuple[int, float]:
    """Run the program that the head of the `memory` names, for its status and its scalar."""
    scalar = np.empty(1)
    addresses = (array.ctypes.data for array in (point, vector, scalar, memory))
    return _CALL(machine_address())(len(point), *addresses), float(scalar[0])


def write_head(memory: Floats, bytecode: np.ndarray, offsets: Sequence[int] = (0, 0, 0), size: int = 0) -> None:
    """`offsets` are those of the point, the scalar and the vector."""
    memory[: SIZE + 1].view(np.int64)[:] = bytecode.ctypes.data, len(bytecode), *offsets, size


def aligned(size: int) -> Floats:
    memory = np.zeros(size + LINE)
    return memory[-memory.ctypes.data // 8 % LINE :][:size]


def link(
    steps: list[Step], blocks: dict[int, int], memory: Floats, ends: Integers
) -> tuple[list[Step], Floats, Integers]:
    """The steps that the `ends` need, in a new memory, and the new offsets of the `ends`.

    `blocks` are the sizes of the runs of numbers in `memory`, by their starts. A run that will not be read again gives
    its room to a later one, so that the whole stays in the processor's cache.
    """
    starts = np.array(list(blocks))

    def block_of(offsets: Integers) -> Integers:
        return starts[starts.searchsorted(offsets, "right") - 1]

    needed, kept = set(block_of(ends).tolist()), []
    for step in reversed(steps):
        if written := needed.intersection(step.writes.tolist()):
            last_read = set(block_of(step.reads).tolist()) - needed
            needed |= last_read
            kept.append((step, last_read | set(step.writes.tolist()) - written))
    made = {start for step, _ in kept for start in step.writes.tolist()}
    free: dict[int, list[int]] = defaultdict(list)
    moved, end = {}, LINE

    def room(start: int) -> int:
        return -(-blocks[start] // LINE) * LINE

    def settle(start: int) -> None:
        nonlocal end
        if free[room(start)]:
            moved[start] = free[room(start)].pop()
        else:
            moved[start], end = end, end + room(start)

    for start in (fixed := sorted(needed - made)):
        settle(start)
    for step, spent in reversed(kept):
        for start in step.writes.tolist():
            settle(start)
        for start in sorted(spent & made):
            free[room(start)].append(moved[start])

    linked, shift = aligned(end), np.array([moved.get(start, 0) - start for start in blocks])
    for start in fixed:
        linked[moved[start] :][: blocks[start]] = memory[start:][: blocks[start]]

    def relocated(offsets: Integers) -> Integers:
        return offsets + shift[starts.searchsorted(offsets, "right") - 1]

    steps = [step._replace(writes=relocated(step.writes), reads=relocated(step.reads)) for step, _ in reversed(kept)]
    return steps, linked, relocated(ends)


@dataclass(frozen=True)
class Traced:
    offsets: Integers

    @property
    def shape(self) -> Shape:
        return self.offsets.shape


class Tape:
    def __init__(self) -> None:
        self.memory, self.end = np.zeros(2**16), LINE
        self.blocks: dict[int, int] = {}
        self.steps: list[Step] = []
        # The Ops that run in Python, each with the function that its step calls, and what they have raised.
        self.callbacks: list[tuple[str, Any]] = []
        self.faults: list[BaseException] = []
        self._seen: dict[Any, int] = {}

    def new(self, size: int) -> int:
        """The first offset of a new run of numbers. A gap keeps it from seeming to carry on the last."""
        start, self.end = self.end, self.end + size + 1
        if self.end > len(self.memory):
            self.memory = np.append(self.memory, np.zeros(self.end))
        self.blocks[start] = size
        return start

    def parameter(self, values: Floats) -> Traced:
        start = self.new(values.size)
        self.memory[start:][: values.size] = values.ravel()
        return run_at(start, values.shape)

    def constant(self, values: np.ndarray) -> int:
        """The offset of these bytes, whatever their type."""
        if (key := values.tobytes()) not in self._seen:
            self._seen[key] = start = self.new(-(-len(key) // 8))
            self.memory[start:].view(np.uint8)[: len(key)] = np.frombuffer(key, np.uint8)
        return self._seen[key]

    def offsets(self, array: Array) -> Integers:
        if isinstance(array, Traced):
            return array.offsets
        values = np.asarray(array, dtype=float)
        return run_at(self.constant(values), values.shape).offsets

    def values(self, array: Array) -> Any:
        """At the point that is being recorded."""
        return self.memory[array.offsets] if isinstance(array, Traced) else array

    def side_by_side(self, array: Array, shape: Shape | None = None) -> int:
        """The first offset of the numbers laid end to end, after broadcasting to any `shape`."""
        values = array.offsets if isinstance(array, Traced) else np.asarray(array, dtype=float)
        values = values if shape is None or shape == values.shape else np.broadcast_to(values, shape)
        if not isinstance(array, Traced) or not values.size:
            return self.constant(values)
        offsets = values.ravel()
        if len(offsets) == 1 or ((gaps := np.diff(offsets)) == 1).all():
            return int(offsets[0])
        code, reads = (Code.GATHER, offsets) if gaps.any() else (Code.FILL, offsets[:1])
        return self.step(code, (len(offsets),), reads, len(offsets))

    def step(self, code: Code, sizes: Shape, reads: Any, size: int) -> int:
        """The first offset of the `size` numbers that the step gives. One that was taken before is not taken again."""
        reads = np.asarray(reads, dtype=np.int64)
        if (key := (code, sizes, reads.tobytes())) not in self._seen:
            self._seen[key] = self.new(size)
            self.steps.append(Step(code, sizes, np.array([self._seen[key]]), reads))
            self.run(self.steps[-1])
        return self._seen[key]

    def run(self, step: Step) -> None:
        bytecode = bytecode_of([step])
        write_head(self.memory, bytecode)
        execute(self.memory, np.zeros(0), np.zeros(0))
        if self.faults:
            raise self.faults[0]

    def each(self, code: Code, *arrays: Array) -> Array:
        """A step that goes number by number."""
        shape = np.broadcast_shapes(*map(shape_of, arrays))
        reads = [self.side_by_side(array, shape) for array in arrays]
        # The machine's functions of one number also read a second.
        found = run_at(self.step(code, (prod(shape),), reads * (1 + (len(reads) == 1)), prod(shape)), shape)
        return found if any(isinstance(array, Traced) for array in arrays) else self.values(found)

    def reduce(self, code: Code, array: Array, axes: Sequence[int]) -> Traced:
        offsets = np.moveaxis(self.offsets(array), axes, range(-len(axes), 0))
        shape = offsets.shape[: offsets.ndim - len(axes)]
        sizes = prod(shape), prod(offsets.shape[len(shape) :])
        if sizes[1] == 1:
            return Traced(offsets.reshape(shape))
        if code == Code.SUM:
            return self.sums(Traced(offsets), np.arange(sizes[0] + 1) * sizes[1], shape)
        return run_at(self.step(code, sizes, [self.side_by_side(Traced(offsets))], sizes[0]), shape)

    def sums(self, array: Array, bounds: Integers, shape: Shape) -> Traced:
        """Of the runs of numbers between the `bounds`."""
        reads = self.side_by_side(array), self.side_by_side(bounds)
        return run_at(self.step(Code.SUM, (prod(shape),), reads, prod(shape)), shape)

    def product(self, left: Array, right: Array) -> Traced:
        """Of two matrices. The machine's loop runs along a row of the result, so that is made its longer side."""
        (rows, inner), columns = shape_of(left), shape_of(right)[1]
        if rows > columns:
            return Traced(self.product(*(rearranged(one, np.transpose) for one in (right, left))).offsets.T)
        reads = self.side_by_side(left), self.side_by_side(right)
        return run_at(self.step(Code.PRODUCT, (columns, rows, inner), reads, rows * columns), (rows, columns))


def run_at(start: int, shape: Shape) -> Traced:
    return Traced(np.arange(start, start + prod(shape)).reshape(shape))


def shape_of(array: Array) -> Shape:
    return array.shape if isinstance(array, Traced) else np.shape(array)


def rearranged(array: Array, how: Any, *arguments: Any) -> Array:
    return Traced(np.asarray(how(array.offsets, *arguments))) if isinstance(array, Traced) else how(array, *arguments)
