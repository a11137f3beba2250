"""Functions of `Lanes`, each good to a few rounding errors. LLVM would call libm for one lane at a
time."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import lower_builtin, type_callable

from recon_core.simd.lanes import LANES, Lanes

_LARGEST_EXPONENT = 80.0
"""exp is held within single precision, so that a product with a factor of 0 is 0."""


class _Vectors:
    """Writes instructions on lanes of one precision."""

    def __init__(self, builder: Any, signature: Any, value: Any) -> None:
        self.builder = builder
        self.floats = value.type
        bits = signature.return_type.dtype.bitwidth
        self.is_single = bits == 32
        self.integers = ir.VectorType(ir.IntType(bits), LANES)
        self.mantissa_bits, self.exponent_bias = (23, 127) if self.is_single else (52, 1023)

    def number(self, value: float) -> Any:
        return ir.Constant(self.floats, [float(value)] * LANES)

    def integer(self, value: int) -> Any:
        return ir.Constant(self.integers, [value] * LANES)

    def where(self, value: Any, relation: str, limit: float, then: Any, otherwise: Any) -> Any:
        holds = self.builder.fcmp_ordered(relation, value, self.number(limit))
        return self.builder.select(holds, then, otherwise)

    def multiply_add(self, first: Any, second: Any, added: Any) -> Any:
        product = self.builder.fmul(first, second, flags=("contract",))
        return self.builder.fadd(product, added, flags=("contract",))

    def polynomial(self, coefficients: Iterable[Any], value: Any) -> Any:
        """By Horner's rule. The constant term comes first."""
        *lower, highest = coefficients
        total = self.number(highest)
        for coefficient in reversed(lower):
            total = self.multiply_add(total, value, self.number(coefficient))
        return total


def _on_lanes(write: Callable[[_Vectors, Any], Any]) -> Callable[[Any], Any]:
    """A function for kernels, from one that writes its instructions."""

    def function(value: Any) -> Any:
        raise NotImplementedError("Only kernels call it.")

    @type_callable(function)
    def result_type(typing: Any) -> Any:
        return lambda value: value if isinstance(value, Lanes) else None

    @lower_builtin(function, Lanes)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return write(_Vectors(builder, signature, *arguments), *arguments)

    return function


@_on_lanes
def arctan(on: _Vectors, x: Any) -> Any:
    """arctan t = t P(t²) on [0, 1], and π/2 − arctan(1/t) beyond."""
    builder, degree = on.builder, 7 if on.is_single else 19
    fit = np.polynomial.Chebyshev.interpolate(lambda u: np.arctan(u**0.5) / u**0.5, degree, [0, 1])
    size = on.where(x, "<", 0, builder.fneg(x), x)
    t = on.where(size, ">", 1, builder.fdiv(on.number(1), size), size)
    series = on.polynomial(fit.convert(kind=np.polynomial.Polynomial).coef, builder.fmul(t, t))
    angle = builder.fmul(series, t)
    angle = on.where(size, ">", 1, builder.fsub(on.number(np.pi / 2), angle), angle)
    return on.where(x, "<", 0, builder.fneg(angle), angle)


@_on_lanes
def exp(on: _Vectors, x: Any) -> Any:
    """2ⁿ exp(r) for x = n log 2 + r, with Taylor's series for the small r."""
    builder, largest = on.builder, _LARGEST_EXPONENT
    x = on.where(x, ">", largest, on.number(largest), x)
    x = on.where(x, "<", -largest, on.number(-largest), x)
    # With the bias added it is positive, so that cutting off its fraction rounds it.
    biased = on.multiply_add(x, on.number(1 / math.log(2)), on.number(on.exponent_bias + 0.5))
    exponent = builder.fptosi(biased, on.integers)
    n = builder.fsub(builder.sitofp(exponent, on.floats), on.number(on.exponent_bias))
    r = on.multiply_add(n, on.number(-math.log(2)), x)
    series = on.polynomial([1 / math.factorial(k) for k in range(8 if on.is_single else 14)], r)
    power = builder.bitcast(builder.shl(exponent, on.integer(on.mantissa_bits)), on.floats)
    return builder.fmul(series, power)


@_on_lanes
def log(on: _Vectors, x: Any) -> Any:
    """n log 2 + 2 artanh t for x = 2ⁿ m and t = (m − 1) / (m + 1), with m within a factor √2 of 1.

    It is NaN unless x is positive.
    """
    builder, shift = on.builder, on.integer(on.mantissa_bits)
    exponent = builder.ashr(builder.bitcast(builder.fmul(x, on.number(2**0.5)), on.integers), shift)
    n = builder.sub(exponent, on.integer(on.exponent_bias))
    m = builder.sub(builder.bitcast(x, on.integers), builder.shl(n, shift))
    m = builder.bitcast(m, on.floats)
    t = builder.fdiv(builder.fsub(m, on.number(1)), builder.fadd(m, on.number(1)))
    terms = [2 / (2 * k + 1) for k in range(5 if on.is_single else 11)]
    of_mantissa = builder.fmul(on.polynomial(terms, builder.fmul(t, t)), t)
    value = on.multiply_add(builder.sitofp(n, on.floats), on.number(math.log(2)), of_mantissa)
    return on.where(x, ">", 0, value, on.number(math.nan))


@_on_lanes
def is_positive(on: _Vectors, x: Any) -> Any:
    """1 or 0."""
    return on.where(x, ">", 0, on.number(1), on.number(0))
