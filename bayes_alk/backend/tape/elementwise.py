"""PyTensor's scalar Ops in the machine's steps. Truth is 1 or 0."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from bayes_alk.backend.tape.machine import Code
from bayes_alk.backend.tape.recording import Array, Tape, Traced, rearranged, shape_of

Rule = Callable[..., Array]


def _is(array: Array, value: float) -> bool:
    return not isinstance(array, Traced) and bool(np.all(array == value))


def _spread(array: Array, *others: Array) -> Array:
    return rearranged(array, np.broadcast_to, np.broadcast_shapes(*map(shape_of, (array, *others))))


def _step(code: Code) -> Rule:
    return lambda tape, *arrays: tape.each(code, *arrays)


def _chain(code: Code, neutral: float | None = None) -> Rule:
    """Any number of operands, the known and the small ones first."""

    def pair(tape: Tape, a: Array, b: Array) -> Array:
        return _spread(b, a) if neutral is not None and _is(a, neutral) else tape.each(code, a, b)

    def rule(tape: Tape, *arrays: Array) -> Array:
        ordered = sorted(arrays, key=lambda one: (isinstance(one, Traced), np.prod(shape_of(one))))
        return reduce(lambda a, b: pair(tape, a, b), ordered)

    return rule


add, largest, exp, log, log1p = _chain(Code.ADD, 0), _chain(Code.MAX), *map(_step, (Code.EXP, Code.LOG, Code.LOG1P))
less, at_most, equal = map(_step, (Code.LESS, Code.AT_MOST, Code.EQUAL))


def multiply(tape: Tape, *arrays: Array) -> Array:
    if any(_is(array, 0) for array in arrays):
        return _spread(0.0, *arrays)
    return _chain(Code.MUL, 1)(tape, *arrays)


def subtract(tape: Tape, a: Array, b: Array) -> Array:
    return _spread(a, b) if _is(b, 0) else tape.each(Code.SUB, a, b)


def divide(tape: Tape, a: Array, b: Array) -> Array:
    return _spread(a, b) if _is(b, 1) or _is(a, 0) else tape.each(Code.DIV, a, b)


def negative(tape: Tape, a: Array) -> Array:
    return subtract(tape, 0.0, a)


def absolute(tape: Tape, a: Array) -> Array:
    return largest(tape, a, negative(tape, a))


def smallest(tape: Tape, *arrays: Array) -> Array:
    return negative(tape, largest(tape, *(negative(tape, array) for array in arrays)))


def switch(tape: Tape, condition: Array, a: Array, b: Array) -> Array:
    if isinstance(condition, Traced):
        return tape.each(Code.SWITCH, condition, a, b)
    if np.all(condition) or not np.any(condition):
        return _spread(a if np.all(condition) else b, condition, a, b)
    return Traced(np.where(condition, tape.offsets(a), tape.offsets(b)))


def power(tape: Tape, a: Array, b: Array) -> Array:
    for whole in (1, 2, 3):
        if _is(b, whole):
            return _spread(multiply(tape, *[a] * whole), b)
        if _is(b, -whole):
            return _spread(divide(tape, 1.0, multiply(tape, *[a] * whole)), b)
    return tape.each(Code.POWER, a, b)


def softplus(tape: Tape, a: Array) -> Array:
    return add(tape, largest(tape, a, 0.0), log1p(tape, exp(tape, negative(tape, absolute(tape, a)))))


def log1mexp(tape: Tape, a: Array) -> Array:
    far, near = log1p(tape, negative(tape, exp(tape, a))), log(tape, negative(tape, tape.each(Code.EXPM1, a)))
    return switch(tape, less(tape, a, -np.log(2)), far, near)


# By the name of the Op's class.
RULES: dict[str, Any] = {
    "Add": add,
    "Sub": subtract,
    "Mul": multiply,
    "TrueDiv": divide,
    "Neg": negative,
    "Abs": absolute,
    "Pow": power,
    "Sqr": lambda tape, a: multiply(tape, a, a),
    "Reciprocal": lambda tape, a: divide(tape, 1.0, a),
    "Sign": lambda tape, a: subtract(tape, less(tape, 0.0, a), less(tape, a, 0.0)),
    "Maximum": largest,
    "Minimum": smallest,
    "Clip": lambda tape, a, low, high: smallest(tape, largest(tape, a, low), high),
    "Switch": switch,
    "Second": lambda tape, a, b: _spread(b, a),
    "Identity": lambda tape, a: a,
    "LT": less,
    "LE": at_most,
    "GT": lambda tape, a, b: less(tape, b, a),
    "GE": lambda tape, a, b: at_most(tape, b, a),
    "EQ": equal,
    "NEQ": lambda tape, a, b: subtract(tape, 1.0, equal(tape, a, b)),
    "IsNan": lambda tape, a: subtract(tape, 1.0, equal(tape, a, a)),
    "IsInf": lambda tape, a: equal(tape, absolute(tape, a), np.inf),
    "Sqrt": _step(Code.SQRT),
    "Exp": exp,
    "Log": log,
    "Log1p": log1p,
    "Expm1": _step(Code.EXPM1),
    "Softplus": softplus,
    "Log1mexp": log1mexp,
    "Sigmoid": lambda tape, a: divide(tape, 1.0, add(tape, 1.0, exp(tape, negative(tape, a)))),
    "GammaLn": _step(Code.LOG_GAMMA),
    "Psi": _step(Code.DIGAMMA),
    "Erfc": _step(Code.ERFC),
    "Erf": lambda tape, a: subtract(tape, 1.0, tape.each(Code.ERFC, a)),
    "Tanh": _step(Code.TANH),
    "Sin": _step(Code.SIN),
    "Cos": lambda tape, a: tape.each(Code.SIN, add(tape, a, np.pi / 2)),
}
# These hold for truth values alone. On other whole numbers the Ops go bit by bit.
LOGIC: dict[str, Any] = {"AND": multiply, "OR": largest, "Invert": lambda tape, a: subtract(tape, 1.0, a)}
