"""A model's reactions, split into the terms that are integrated exactly and the rest.

Fields are counted from their levels at rest, so that zero is tissue with no tumour:

    ∂u/∂t = diffusivity Δu − decay u + source × tumour + remainder

Only the remainder needs quadrature points, and if it vanishes with the tumour, only under that.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from recon_core.model.formulas import Factor, Formula
from recon_core.model.growth_model import GrowthModel, diffusivities, drugs_of, reactions_at

FLOOR = -0.01
"""A remainder sees no density below this. Splines dip below 0, above all behind a thin wall, and
from there logistic growth would run away to minus infinity."""
_TUMOUR = Factor("field", 0)


class Transport(NamedTuple):
    """A field's linear terms, and the range of its total reaction rate for preconditioning."""

    diffusivity: float
    decay: float
    source: float
    """Only a field without a remainder has one."""
    slowest: float
    fastest: float


@dataclass(frozen=True)
class Reactions:
    transports: tuple[Transport, ...]
    remainders: tuple[Formula, ...]
    """Of the first fields, and in those alone. The others are linear."""
    floored: tuple[int, ...]
    """The fields that are densities, and so have the `FLOOR`."""

    @property
    def driving_fields(self) -> int:
        """How many of the first fields it takes to grow the tumour. The others only follow it."""
        count = 1
        while (needed := _count_used(self.remainders[:count])) > count:
            count = needed
        return count

    @property
    def vanish_with_tumour(self) -> bool:
        terms = (term for remainder in self.remainders for term in remainder.terms)
        return all(_TUMOUR in product for product, coefficient in terms if coefficient)

    @property
    def shortest_decay_length(self) -> float:
        """Of the fields beside the tumour."""
        squares = (each.diffusivity / each.fastest for each in self.transports[1:] if each.fastest)
        return math.sqrt(min(squares, default=math.inf))

    def of_first(self, count: int) -> "Reactions":
        return Reactions(self.transports[:count], self.remainders[:count], self.floored)


@lru_cache(maxsize=128)
def reactions_of(model: GrowthModel, is_treated: bool = False) -> Reactions:
    """Under treatment the terms with a drug's level are among the remainders."""
    values = [each.at_rest + Formula.field(index) for index, each in enumerate(model.fields)]
    levels = [Formula.level(index) for index in range(len(drugs_of(model)) if is_treated else 0)]
    totals = list(map(Formula.of, reactions_at(model, values, levels)))
    last_nonlinear = max(i for i, total in enumerate(totals) if i == 0 or not _is_linear(total, i))
    count = last_nonlinear + 1
    while (needed := _count_used(totals[:count])) > count:
        count = needed

    of_tumour, *others = diffusivities(model)
    transports = [Transport(of_tumour, 0.0, 0.0, 0.0, model.front.relaxation)]
    remainders = [totals[0]]
    for index, (diffusivity, total) in enumerate(zip(others, totals[1:], strict=True), 1):
        ends = ([level] + [0.0] * len(others) for level in (0.0, 1.0))
        slowest, fastest = sorted(max(-total.derivative(index).at(end), 0.0) for end in ends)
        source = 0.0 if index < count else total.coefficient(0)
        decay = -total.coefficient(index)
        transports.append(Transport(diffusivity, decay, source, slowest, fastest))
        remainders.append(total.without((Factor("field", index),)))
    densities = (index for index, each in enumerate(model.fields) if not each.at_rest)
    floored = () if model.has_sharp_front else tuple(densities)
    return Reactions(tuple(transports), tuple(remainders[:count]), floored)


def _is_linear(total: Formula, index: int) -> bool:
    """In its own field and the tumour."""
    others = total.without((), (_TUMOUR,), (Factor("field", index),))
    return not others.terms and not total.coefficient()


def _count_used(formulas: list[Formula] | tuple[Formula, ...]) -> int:
    """How many of the first fields it takes to evaluate these."""
    return 1 + max((index for formula in formulas for index in formula.fields), default=0)
