"""What the kernels are made of: raw addresses, and elementary functions written as plain arithmetic.

LLVM can vectorise the loops that call these. Numba otherwise calls the C library one element at a time, which is most
of the cost of a gradient.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from scipy.special import erfcx

from bayes_alk.arrays import Floats

# Two such factors still multiply to a normal number; subnormal ones are slow.
LOWEST_EXPONENT = -300.0
# "reassoc" would let rounding differ between one compilation and the next. Without it a loop that sums does not
# vectorise, so the kernels work out their terms first and add them up afterwards.
_OPTIONS = {"fastmath": {"contract", "arcp", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}

kernel = numba.njit(**_OPTIONS)
inline = numba.njit(**_OPTIONS, forceinline=True, no_cpython_wrapper=True)

_LN2 = math.log(2)
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ONE_BITS = 1023 << 52
# Adding this leaves a small whole number in the low bits of a float.
_SHIFTER = 2.0**52


def cached(function: Any, **options: Any) -> Any:
    """Compile a function that Python calls, in any thread, and keep its machine code."""
    try:
        return numba.njit(function, nogil=True, cache=True, **options)
    except RuntimeError:
        # There is no folder in which to keep it.
        return numba.njit(function, nogil=True, **options)


def _bit_cast(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda typing_context, value: (target(source), generate))


_bits = _bit_cast(numba.float64, numba.int64)
_from_bits = _bit_cast(numba.int64, numba.float64)


def _polynomial(function: Callable[..., Any], low: float, high: float, degree: int) -> Callable[[float], float]:
    """A compiled polynomial that interpolates `function` at the Chebyshev points of an interval."""
    series = np.polynomial.Chebyshev.interpolate(function, degree, domain=[low, high])
    coefficients = np.polynomial.chebyshev.cheb2poly(series.coef)
    offset, slope = (float(value) for value in series.mapparms())

    def evaluate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = arguments[0].type

        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])

        # Estrin's scheme: pairs of terms are independent, so the processor overlaps them.
        power = multiply_add(arguments[0], number(slope), number(offset))
        terms = [number(float(value)) for value in coefficients]
        while len(terms) > 1:
            odd_one = terms[len(terms) // 2 * 2 :]
            terms = [multiply_add(b, power, a) for a, b in zip(terms[::2], terms[1::2], strict=False)] + odd_one
            power = builder.fmul(power, power)
        return terms[0]

    return intrinsic(lambda typing_context, value: (numba.float64(numba.float64), evaluate))


def _atanh_ratio(square: Any) -> Any:
    return np.arctanh(np.sqrt(square)) / np.sqrt(square)


def _scaled_tail(reciprocal: Any) -> Any:
    return math.sqrt(math.pi / 2) * erfcx(4 * (1 / reciprocal - 1) / math.sqrt(2)) / reciprocal


_power_of_two = _polynomial(np.exp2, -0.5, 0.5, 11)
_atanh_near = _polynomial(_atanh_ratio, 0, (3 - math.sqrt(8)) ** 2, 7)
_atanh_far = _polynomial(_atanh_ratio, 0, 1 / 9, 9)
_mills = _polynomial(_scaled_tail, 0.13, 1, 15)


@inline
def exp(x: float) -> float:
    """e^x, with x held within 300 of zero."""
    binary = min(max(x, LOWEST_EXPONENT), -LOWEST_EXPONENT) * (1 / _LN2)
    whole = np.floor(binary + 0.5)
    return _power_of_two(binary - whole) * _from_bits(_bits(whole + (_SHIFTER + 1023)) << 52)


@inline
def log(x: float) -> float:
    """The natural logarithm of a positive, normal number."""
    shifted = _bits(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    mantissa = _from_bits((shifted & ((1 << 52) - 1)) + _ROOT_HALF_BITS)
    exponent = np.float64(np.int32(shifted >> 52) - np.int32(1023))
    s = (mantissa - 1) / (mantissa + 1)
    return exponent * _LN2 + 2 * s * _atanh_near(s * s)


@inline
def log1p_ratio(x: float) -> float:
    """log(1 + x) / x for x between 0 and 1."""
    reciprocal = 1 / (2 + x)
    return 2 * reciprocal * _atanh_far((x * reciprocal) ** 2)


@inline
def normal_density_and_tail(z: float) -> tuple[float, float]:
    """The standard normal density at z, and the area beyond |z|."""
    density = exp(-0.5 * z * z) * (1 / math.sqrt(2 * math.pi))
    reciprocal = 4 / (4 + abs(z))
    return density, density * reciprocal * _mills(reciprocal)


def _normal_areas(mean: Floats, sd: Floats, edges: Floats) -> Floats:
    """By (cell, bin), the normal's area between the inner `edges`, with its tails in the end bins."""
    areas, below = np.empty((mean.size, edges.size + 1)), np.empty(mean.size * edges.size)
    for cell in range(mean.size):
        for at in range(edges.size):
            below[cell * edges.size + at] = (edges[at] - mean[cell]) / sd[cell]
    for at in range(below.size):
        tail = normal_density_and_tail(below[at])[1]
        below[at] = 1 - tail if below[at] > 0 else tail
    for cell in range(mean.size):
        last = 0.0
        for at in range(edges.size):
            areas[cell, at], last = max(below[cell * edges.size + at] - last, 0.0), below[cell * edges.size + at]
        areas[cell, edges.size] = 1 - last
    return areas


normal_areas = cached(_normal_areas, fastmath=_OPTIONS["fastmath"], error_model="numpy")


@inline
def log_gamma_and_digamma(x: float) -> tuple[float, float]:
    """Stirling's series at x + 6, stepped back down. The first value lacks its constant."""
    y, pair = x + 6, x * (x + 5)
    steps, r, log_y = pair * (pair + 4) * (pair + 6), 1 / y, log(y)
    s = r * r
    series = r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s * (1 / 1188)))))
    slope = log_y - 0.5 * r - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s * (1 / 132)))))
    return (y - 0.5) * log_y - y + series - log(steps), slope - (2 * x + 5) * (pair * (3 * pair + 20) + 24) / steps


@intrinsic
def pointer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(address), generate


@intrinsic
def call_at(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address`, which returns a status, with a tuple of `arguments`."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = [builder.extract_value(given[1], at) for at in range(len(arguments))]
        kind = ir.FunctionType(ir.IntType(64), [value.type for value in values])
        return builder.call(builder.inttoptr(given[0], kind.as_pointer()), values)

    return numba.int64(address, arguments), generate


@inline
def add_four_rows(out: Floats, to: int, rows: Floats, at: int, n: int, p: float, q: float, r: float, s: float) -> None:
    """Add p, q, r and s times four `rows` of `n` numbers. Four at a time spare the loads and stores of the sum."""
    for i in range(n):
        pair = p * rows[at + i] + q * rows[at + n + i]
        out[to + i] += pair + (r * rows[at + n + n + i] + s * rows[at + n + n + n + i])
