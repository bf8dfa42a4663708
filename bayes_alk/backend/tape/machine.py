"""A machine that runs a list of vector steps on one block of memory. It is compiled once, and serves every model.

A step is a run of words: its code, its own length, three sizes, the offsets that it writes, and those that it reads.
"""

import math
from enum import IntEnum
from typing import Any

import numpy as np
from numba import carray, uint64

from bayes_alk.arrays import Floats, Integers
from bayes_alk.backend.vector_math import (
    LOWEST_EXPONENT,
    add_four_rows,
    call_at,
    exp,
    inline,
    kernel,
    log,
    log_gamma_and_digamma,
    pointer,
)

Code = IntEnum(
    "Code",
    "GATHER ADD SUB MUL DIV MAX LESS AT_MOST EQUAL SWITCH SQRT EXP LOG LOG_GAMMA DIGAMMA "
    "LOG1P EXPM1 ERFC TANH SIN POWER FILL SUM LARGEST PRODUCT CALL",
)
# The words of a step before its offsets.
HEAD = 5
# The memory starts with these whole numbers. The program lies elsewhere, and the next ones are offsets in the memory.
# Any whitening lies elsewhere too, as its number of directions and the addresses of its four arrays.
PROGRAM, LENGTH, POINT, SCALAR, VECTOR, SIZE, WHITENING, IS_GRADIENT = range(8)
HALF_LOG_TAU = 0.5 * math.log(2 * math.pi)


@inline
def store(memory: Any, offset: int, values: Floats) -> None:
    target = carray(pointer(memory + 8 * np.int64(offset)), values.size, np.float64)
    for at in range(values.size):
        target[at] = values[at]


@inline
def _arithmetic(code: int, w: Floats, n: int, out: int, a: int, b: int, c: int) -> None:
    if code == Code.ADD:
        for i in range(n):
            w[out + i] = w[a + i] + w[b + i]
    elif code == Code.SUB:
        for i in range(n):
            w[out + i] = w[a + i] - w[b + i]
    elif code == Code.MUL:
        for i in range(n):
            w[out + i] = w[a + i] * w[b + i]
    elif code == Code.DIV:
        for i in range(n):
            w[out + i] = w[a + i] / w[b + i]
    elif code == Code.MAX:
        for i in range(n):
            x, y = w[a + i], w[b + i]
            w[out + i] = x if (x > y) | (x != x) else y
    elif code == Code.LESS:
        for i in range(n):
            w[out + i] = w[a + i] < w[b + i]
    elif code == Code.AT_MOST:
        for i in range(n):
            w[out + i] = w[a + i] <= w[b + i]
    elif code == Code.EQUAL:
        for i in range(n):
            w[out + i] = w[a + i] == w[b + i]
    elif code == Code.SWITCH:
        for i in range(n):
            x, y = w[b + i], w[c + i]
            w[out + i] = x if w[a + i] != 0 else y
    else:
        for i in range(n):
            w[out + i] = math.sqrt(w[a + i])


@inline
def _quick_function(code: int, w: Floats, n: int, out: int, a: int) -> bool:
    """The vectorised functions, and whether all the values were within their range."""
    low, high, outside = 1e-100, 1e40, 0
    if code == Code.EXP:
        low, high = LOWEST_EXPONENT, -LOWEST_EXPONENT
        for i in range(n):
            w[out + i] = exp(w[a + i])
    elif code == Code.LOG:
        for i in range(n):
            w[out + i] = log(w[a + i])
    elif code == Code.LOG_GAMMA:
        for i in range(n):
            w[out + i] = log_gamma_and_digamma(w[a + i])[0] + HALF_LOG_TAU
    else:
        for i in range(n):
            w[out + i] = log_gamma_and_digamma(w[a + i])[1]
    for i in range(n):
        outside += 1 - ((w[a + i] > low) & (w[a + i] < high))
    return outside == 0


@inline
def _digamma(x: float) -> float:
    return math.log(x) if x > 1e30 else -1 / x if x < 1e-30 else log_gamma_and_digamma(x)[1]


@inline
def _library_function(code: int, x: float, y: float) -> float:
    if code == Code.EXP:
        return math.exp(x)
    if code == Code.LOG:
        return math.log(x)
    if code == Code.LOG_GAMMA:
        return math.lgamma(x)
    if code == Code.DIGAMMA:
        return _digamma(x) if x >= 0 else _digamma(1 - x) - math.pi / math.tan(math.pi * (x % 1))
    if code == Code.LOG1P:
        return math.log1p(x)
    if code == Code.EXPM1:
        return math.expm1(x)
    if code == Code.ERFC:
        return math.erfc(x)
    if code == Code.TANH:
        return math.tanh(x)
    return math.sin(x) if code == Code.SIN else math.pow(x, y)


@inline
def _product(w: Floats, n: int, rows: int, inner: int, out: int, a: int, b: int) -> None:
    """(rows, inner) times (inner, n). The second, which may not fit the processor's cache, is read only once."""
    one, four, k = uint64(1), uint64(4), uint64(0)
    for i in range(rows * n):
        w[out + i] = 0.0
    while k + four <= inner:
        for row in range(rows):
            to, left, at = out + row * n, a + row * inner + k, b + k * n
            p, q, r, s = w[left], w[left + one], w[left + one + one], w[left + four - one]
            add_four_rows(w, to, w, at, n, p, q, r, s)
        k += four
    while k < inner:
        for row in range(rows):
            to, p, at = out + row * n, w[a + row * inner + k], b + k * n
            for i in range(n):
                w[to + i] += p * w[at + i]
        k += one


@inline
def _of_arrays(code: int, w: Floats, n: int, m: int, out: int, a: int, b: int) -> None:
    if code == Code.FILL:
        value = w[a]
        for i in range(n):
            w[out + i] = value
    elif code == Code.SUM:
        one, two = uint64(1), uint64(2)
        for i in range(n):
            # Four running totals need not wait for each other.
            at, end, p, q, r, s = a + uint64(w[b + i]), a + uint64(w[b + i + one]), 0.0, 0.0, 0.0, 0.0
            while at + two + one < end:
                p, q, r, s = p + w[at], q + w[at + one], r + w[at + two], s + w[at + two + one]
                at += two + two
            while at < end:
                p, at = p + w[at], at + one
            w[out + i] = (p + q) + (r + s)
    else:
        for i in range(n):
            total = -math.inf
            for k in range(m):
                value = w[a + i * m + k]
                total = value if (value > total) | (value != value) else total
            w[out + i] = total


@kernel
def run(memory: int, bytecode: Integers) -> int:
    """Zero, or the status of a call that failed. Offsets are unsigned, or Numba would check each for a minus sign."""
    w, at = carray(pointer(memory), 2**40, np.float64), 0
    while at < bytecode.size:
        code, n, m = bytecode[at], uint64(bytecode[at + 2]), uint64(bytecode[at + 3])
        out, a = uint64(bytecode[at + HEAD]), uint64(bytecode[at + HEAD + 1])
        b, c = uint64(bytecode[at + HEAD + 2]), uint64(bytecode[at + HEAD + 3])
        if code == Code.GATHER:
            first = uint64(at + HEAD + 1)
            for i in range(n):
                w[out + i] = w[bytecode[first + i]]
        elif code <= Code.SQRT:
            _arithmetic(code, w, n, out, a, b, c)
        elif code <= Code.POWER:
            if code > Code.DIGAMMA or not _quick_function(code, w, n, out, a):
                for i in range(n):
                    w[out + i] = _library_function(code, w[a + i], w[b + i])
        elif code <= Code.LARGEST:
            _of_arrays(code, w, n, m, out, a, b)
        elif code == Code.PRODUCT:
            _product(w, n, m, uint64(bytecode[at + 4]), out, a, b)
        else:
            # After its n results, a call reads a record that starts with the address of its function.
            record = memory + 8 * np.int64(bytecode[at + HEAD + np.int64(n)])
            offsets = np.int64(bytecode.ctypes.data) + 4 * (at + HEAD)
            status = call_at(carray(pointer(record), 1, np.int64)[0], (memory, offsets, record))
            if status != 0:
                return status
        at += bytecode[at + 1]
    return 0


@kernel
def _whiten(values: Floats, address: int, is_gradient: bool) -> None:
    """In place: a point from its whitened coordinates, or a gradient to them."""
    table, size = carray(pointer(address), 5, np.int64), values.size
    centre, scale = carray(pointer(table[1]), size, np.float64), carray(pointer(table[2]), size, np.float64)
    # Single precision keeps the directions in the processor's cache. Only what is added along them is rounded.
    directions = carray(pointer(table[3]), (table[0], size), np.float32)
    extra, rough = carray(pointer(table[4]), table[0], np.float32), np.empty(size, np.float32)
    for at in range(size if is_gradient else 0):
        values[at] *= scale[at]
    if extra.size:
        for at in range(size):
            rough[at] = values[at]
        along = np.empty(extra.size, np.float32)
        np.dot(directions, rough, along)
        for at in range(extra.size):
            along[at] *= extra[at]
        np.dot(along, directions, rough)
        for at in range(size):
            values[at] += rough[at]
    for at in range(0 if is_gradient else size):
        values[at] = centre[at] + scale[at] * values[at]


@inline
def evaluate(dim: int, point: Any, vector: Any, scalar: Any, memory: int) -> int:
    """nutpie takes a positive status for a divergence, and a negative one for a fault."""
    head, w = carray(pointer(memory), IS_GRADIENT + 1, np.int64), carray(pointer(memory), 2**40, np.float64)
    store(memory, head[POINT], carray(point, dim))
    if head[WHITENING]:
        _whiten(carray(pointer(memory + 8 * head[POINT]), dim, np.float64), head[WHITENING], np.bool_(False))
    status = run(memory, carray(pointer(head[PROGRAM]), head[LENGTH], np.uint32))
    scalar[0], first = w[head[SCALAR]], uint64(head[VECTOR])
    out, wrong = carray(vector, head[SIZE]), 1 - (abs(scalar[0]) < math.inf)
    for i in range(uint64(out.size)):
        out[i] = w[first + i]
        wrong += 1 - (abs(out[i]) < math.inf)
    if head[IS_GRADIENT]:
        _whiten(out, head[WHITENING], np.bool_(True))
    return status if status else 2 * (wrong > 0)
