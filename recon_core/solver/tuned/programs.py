"""A model's reactions as a program for the kernels, which so serve any model without compiling.

A program is a list of steps on *registers*, each of which holds a block of quadrature points. The
first registers are its inputs: the fields and then, with a wall, their ψ. Its constants follow.
The drugs' levels are among those, and each time step fills them in. `pointwise.py` runs it.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from recon_core.model.formulas import Factor, Formula
from recon_core.model.reactions import FLOOR, Reactions
from recon_core.solver.tuned.pointwise import (
    ARCTAN,
    DIVIDE,
    EXP,
    IS_POSITIVE,
    LOG,
    MAX_FIELDS,
    MULTIPLY_ADD,
)

_OPERATIONS = {"arctan": ARCTAN, "exp": EXP, "log": LOG}


class Program(NamedTuple):
    code: np.ndarray
    """As `pointwise.py` reads it."""
    registers: int
    levels: dict[int, int]
    """The places in `code` that hold a drug's level, each with the index of its drug."""


class Programs(NamedTuple):
    fields: int
    reaction: Program
    """Gives each field's remainder."""
    derivatives: Program
    """Gives that of remainder i in field j, as its result number `fields` × i + j."""


@lru_cache(maxsize=128)
def programs_for(reactions: Reactions, coupling: float, walled: bool) -> Programs:
    """`coupling` multiplies the tumour's derivatives in the other fields, which are exact at 1."""
    remainders, count = reactions.remainders, len(reactions.remainders)
    assert count <= MAX_FIELDS, "the kernels check no index"
    reaction = _Writer(count, walled, reactions.floored)
    values = [reaction.weighted(reaction.formula(remainder)) for remainder in remainders]
    derivatives = _Writer(count, walled, reactions.floored)
    slopes = []
    for index, remainder in enumerate(remainders):
        for field in range(count):
            factor = coupling if index == 0 and field > 0 else 1.0
            slope = derivatives.formula(factor * remainder.derivative(field))
            slopes.append(derivatives.per_stored_value(slope, field))
    return Programs(count, reaction.finish(values), derivatives.finish(slopes))


class _Input(NamedTuple):
    number: int


@dataclass(frozen=True)
class _Level:
    drug: int


class _Step(NamedTuple):
    operation: int
    operands: tuple["_Value", ...]


_Value = _Input | float | _Level | _Step


class _Writer:
    """Equal values are equal tuples, so each is computed once."""

    def __init__(self, fields: int, walled: bool, floored: Collection[int]) -> None:
        self._floored = floored
        self._fields = fields
        self._walled = walled

    def formula(self, formula: Formula) -> _Value:
        """By Horner's rule, taking out the most frequent factor first."""
        terms = [term for term in formula.terms if term[1]]
        uses = Counter(factor for product, _ in terms for factor in dict.fromkeys(product))
        if not uses:
            return formula.coefficient()
        ((factor, _),) = uses.most_common(1)
        inner, outer = [], []
        for product, coefficient in terms:
            if factor in product:
                place = product.index(factor)
                inner.append((product[:place] + product[place + 1 :], coefficient))
            else:
                outer.append((product, coefficient))
        times, plus = self.formula(Formula.summed(inner)), self.formula(Formula.summed(outer))
        if (times, plus) == (1.0, 0.0):
            return self._factor(factor)
        return _Step(MULTIPLY_ADD, (self._factor(factor), times, plus))

    def _factor(self, factor: Factor) -> _Value:
        function, argument = factor
        if function in _OPERATIONS:
            return _Step(_OPERATIONS[function], (self.formula(argument),))
        if function == "reciprocal":
            return _Step(DIVIDE, (1.0, self.formula(argument)))
        if function == "level":
            return _Level(argument)
        if argument not in self._floored:
            return self._field(argument)
        is_above = self._is_above_floor(argument)
        floor_or_zero = _Step(MULTIPLY_ADD, (is_above, -FLOOR, FLOOR))
        return _Step(MULTIPLY_ADD, (is_above, self._field(argument), floor_or_zero))

    def _field(self, field: int) -> _Value:
        """In an organ it is its spline over ψ: see wall.py."""
        return _Step(DIVIDE, (_Input(field), self._psi(field))) if self._walled else _Input(field)

    def _is_above_floor(self, field: int) -> _Value:
        return _Step(IS_POSITIVE, (_Step(MULTIPLY_ADD, (self._field(field), 1.0, -FLOOR)),))

    def _psi(self, field: int) -> _Input:
        return _Input(self._fields + field)

    def weighted(self, value: _Value) -> _Value:
        """As it is integrated: in an organ, times the tumour's ψ."""
        return _Step(MULTIPLY_ADD, (value, self._psi(0), 0.0)) if self._walled else value

    def per_stored_value(self, slope: _Value, field: int) -> _Value:
        """The derivative of a `weighted` value in a field's spline."""
        if field in self._floored:
            slope = _Step(MULTIPLY_ADD, (slope, self._is_above_floor(field), 0.0))
        if not self._walled or field == 0:
            return slope
        return _Step(MULTIPLY_ADD, (slope, _Step(DIVIDE, (self._psi(0), self._psi(field))), 0.0))

    def finish(self, results: Sequence[_Value]) -> Program:
        used: dict[_Value, None] = {}

        def visit(value: _Value) -> None:
            if isinstance(value, _Step) and value not in used:
                for operand in value.operands:
                    visit(operand)
            used[value] = None

        for result in results:
            visit(result)
        inputs = [_Input(number) for number in range(self._fields * (2 if self._walled else 1))]
        constants = [value for value in used if isinstance(value, float | _Level)]
        steps = [value for value in used if isinstance(value, _Step)]
        register = {value: n for n, value in enumerate([*inputs, *constants, *steps])}
        code: list[float] = [len(inputs), len(constants), len(steps)]
        levels = {}
        for constant in constants:
            if isinstance(constant, _Level):
                levels[len(code)] = constant.drug
            code.append(0.0 if isinstance(constant, _Level) else constant)
        for step in steps:
            operands = [register[operand] for operand in step.operands]
            code += [step.operation, *operands, *[0] * (3 - len(operands))]
        code += [register[result] for result in results]
        return Program(np.array(code), len(register), levels)
