"""Formulas in a model's fields, from which the derivatives and the kernels' programs are made.

A reaction that is called with formulas in place of numbers returns its own formula. Each is kept
multiplied out, as a sum of products of *factors*: fields, and functions of other formulas. So terms
that cancel are gone, and it is plain which terms are linear and which vanish with the tumour.

SymPy would do, but importing it takes longer than most solves.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np

from recon_core.errors import InputError
from recon_core.model.typesetting import Term

_ROUNDING = 1e-13
"""What is left of a difference counts as 0 below this share of its terms."""
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "arctan": math.atan,
    "exp": math.exp,
    "log": math.log,
    "reciprocal": lambda value: 1 / value,
}
_OF_NUMPY: dict[str, Callable[..., "Formula"]] = {
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "negative": lambda a: -a,
    "square": lambda a: a**2,
    "sqrt": lambda a: a**0.5,
    "tanh": lambda a: 1 - 2 / (np.exp(2 * a) + 1),
}
_ALLOWED = "arithmetic, np.exp, np.tanh, np.arctan and recon_core.log"


def log(value: Any, floor: float = 1e-3) -> Any:
    """The natural logarithm for a reaction, which levels off below `floor` and so is finite at 0.

    It is ½ log(value² + floor²).
    """
    if isinstance(value, Term):
        return value.applied("log")
    return np.log(value**2 + floor**2) / 2


class Factor(NamedTuple):
    function: str
    """Either "field", "level" for that of a drug, or one of `_FUNCTIONS`."""
    argument: Any
    """The field's or the drug's index, or a `Formula`."""


Product = tuple[Factor, ...]
"""In sorted order, with a factor repeated as often as its power."""


@dataclass(frozen=True)
class Formula:
    terms: tuple[tuple[Product, float], ...] = ()
    """Each product with its coefficient. A term stays even if that is 0, so that a formula's
    structure does not depend on the values of parameters."""

    @classmethod
    def of(cls, value: "Formula | float") -> "Formula":
        return value if isinstance(value, Formula) else cls((((), float(value)),))

    @classmethod
    def field(cls, index: int) -> "Formula":
        return cls._of_factor("field", index)

    @classmethod
    def level(cls, index: int) -> "Formula":
        return cls._of_factor("level", index)

    @classmethod
    def _of_factor(cls, function: str, argument: Any) -> "Formula":
        return cls((((Factor(function, argument),), 1.0),))

    @classmethod
    def summed(cls, terms: Iterable[tuple[Iterable[Factor], float]]) -> "Formula":
        sums: dict[Product, float] = {}
        for factors, coefficient in terms:
            product = tuple(sorted(factors, key=_rank))
            total = sums.get(product, 0.0) + coefficient
            sums[product] = total if abs(total) > _ROUNDING * abs(coefficient) else 0.0
        return cls(tuple(sorted(sums.items(), key=lambda term: list(map(_rank, term[0])))))

    def __add__(self, other: "Formula | float") -> "Formula":
        return Formula.summed(self.terms + Formula.of(other).terms)

    def __mul__(self, other: "Formula | float") -> "Formula":
        others = Formula.of(other).terms
        return Formula.summed((a + b, x * y) for a, x in self.terms for b, y in others)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Formula":
        return -1 * self

    def __sub__(self, other: "Formula | float") -> "Formula":
        return self + -other

    def __rsub__(self, other: float) -> "Formula":
        return -self + other

    def __truediv__(self, other: "Formula | float") -> "Formula":
        if isinstance(other, Formula):
            return self * Formula._of_factor("reciprocal", other)
        return self * (1 / other)

    def __rtruediv__(self, other: float) -> "Formula":
        return Formula.of(other) / self

    def __pow__(self, power: "Formula | float") -> "Formula":
        if isinstance(power, Formula) or power % 1:
            return np.exp(power * np.log(self))
        if power < 0:
            return 1 / self**-power
        return math.prod([self] * int(power), start=Formula.of(1))

    def __array_ufunc__(self, function: np.ufunc, _method: str, *values: Any) -> Any:
        """What NumPy's functions call."""
        name = function.__name__
        if name in _FUNCTIONS:
            return Formula._of_factor(name, self)
        if name == "power":
            return Formula.of(values[0]) ** values[1]
        if name not in _OF_NUMPY:
            raise InputError(f"A reaction cannot use np.{name} on a field, only {_ALLOWED}.")
        return _OF_NUMPY[name](*map(Formula.of, values))

    def _refuse(self, *_: object) -> NoReturn:
        raise InputError(
            "A field is no single number here, so it cannot be compared, or go into `if`, max or "
            f"the module math. A reaction must be smooth, and made of {_ALLOWED}."
        )

    __bool__ = __float__ = __abs__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse

    def coefficient(self, *fields: int) -> float:
        """Of the product of these fields."""
        return dict(self.terms).get(tuple(Factor("field", index) for index in fields), 0.0)

    def without(self, *products: Product) -> "Formula":
        return Formula(tuple(term for term in self.terms if term[0] not in products))

    @property
    def fields(self) -> set[int]:
        """The indices of those that it depends on."""
        found: set[int] = set()
        for product, _ in self.terms:
            for function, argument in product:
                if function == "field":
                    found.add(argument)
                elif function != "level":
                    found |= argument.fields
        return found

    def derivative(self, field: int) -> "Formula":
        total = Formula()
        for product, coefficient in self.terms:
            for place, factor in enumerate(product):
                others = Formula(((product[:place] + product[place + 1 :], coefficient),))
                total += others * _derivative(factor, field)
        return total

    def at(self, values: Sequence[float]) -> float:
        """Its value for these values of the fields, with no drug."""
        return sum(
            coefficient * math.prod(_value(factor, values) for factor in product)
            for product, coefficient in self.terms
        )


def _derivative(factor: Factor, field: int) -> Formula:
    function, argument = factor
    if function == "field":
        return Formula.of(1) if argument == field else Formula()
    if function == "level":
        return Formula()
    if function == "arctan":
        return argument.derivative(field) / (1 + argument**2)
    if function == "exp":
        return argument.derivative(field) * np.exp(argument)
    if function == "log":
        return argument.derivative(field) / argument
    return -argument.derivative(field) * (1 / argument) ** 2


def _value(factor: Factor, values: Sequence[float]) -> float:
    function, argument = factor
    if function == "field":
        return values[argument]
    if function == "level":
        return 0.0
    return _FUNCTIONS[function](argument.at(values))


def _rank(factor: Factor) -> tuple[str, str]:
    """Any order serves that puts equal factors side by side."""
    return factor.function, repr(factor.argument)
