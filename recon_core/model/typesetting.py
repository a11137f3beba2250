"""A model's equations as MathML, from its reaction. Browsers typeset that with no download.

The reaction is called with symbols in place of its fields and its parameters.
"""

from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from recon_core.model.growth_model import GrowthModel, drugs_of, parameter_info, reactions_at
from recon_core.model.therapies import Drug, Therapy

_SUM, _PRODUCT, _ATOM = range(3)
"""How tightly a term holds together, which decides where brackets go."""
_MINUS = "<mo>−</mo>"
_OPERATORS: dict[str, Callable[..., Any]] = {
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "power": lambda a, b: a**b,
    "square": lambda a: a**2,
    "negative": lambda a: -a,
}


def symbol(text: str) -> str:
    """Such as "K_ρ", with its subscript."""
    base, _, subscript = escape(text).partition("_")
    return f"<msub><mi>{base}</mi><mi>{subscript}</mi></msub>" if subscript else f"<mi>{base}</mi>"


@dataclass(frozen=True, eq=False)
class Term:
    markup: str
    binding: int = _ATOM
    definitions: tuple[str, ...] = ()
    """The equations that define the named terms in it."""

    @classmethod
    def of(cls, value: Any) -> "Term":
        if isinstance(value, Term):
            return value
        if value == np.pi:
            return cls(symbol("π"))
        return -cls.of(-value) if value < 0 else cls(f"<mn>{value:.6g}</mn>")

    def _within(self, binding: int) -> str:
        if self.binding >= binding:
            return self.markup
        return f'<mrow><mo stretchy="false">(</mo>{self.markup}<mo stretchy="false">)</mo></mrow>'

    def _joined(self, other: "Term", markup: str, binding: int) -> "Term":
        return Term(markup, binding, tuple(dict.fromkeys(self.definitions + other.definitions)))

    def __add__(self, value: Any) -> "Term":
        other = Term.of(value)
        plus = "" if other.markup.startswith(_MINUS) else "<mo>+</mo>"
        return self._joined(other, self.markup + plus + other.markup, _SUM)

    def __neg__(self) -> "Term":
        return Term(_MINUS + self._within(_PRODUCT), _SUM, self.definitions)

    def __sub__(self, other: Any) -> "Term":
        return self + -Term.of(other)

    def __mul__(self, value: Any) -> "Term":
        other = Term.of(value)
        if self.markup.startswith(_MINUS) and self.markup.count("<mo>") == 1:
            return -(Term(self.markup.removeprefix(_MINUS), _PRODUCT, self.definitions) * other)
        second = other._within(_PRODUCT)
        times = "<mo>·</mo>" if second.startswith("<mn>") else '<mspace width="0.15em"/>'
        return self._joined(other, self._within(_PRODUCT) + times + second, _PRODUCT)

    def __truediv__(self, value: Any) -> "Term":
        other = Term.of(value)
        fraction = f"<mfrac><mrow>{self.markup}</mrow><mrow>{other.markup}</mrow></mfrac>"
        return self._joined(other, fraction, _PRODUCT)

    def __pow__(self, value: Any) -> "Term":
        other = Term.of(value)
        power = f"<msup><mrow>{self._within(_ATOM)}</mrow><mrow>{other.markup}</mrow></msup>"
        return self._joined(other, power, _PRODUCT)

    def __radd__(self, other: Any) -> "Term":
        return Term.of(other) + self

    def __rsub__(self, other: Any) -> "Term":
        return Term.of(other) - self

    def __rmul__(self, other: Any) -> "Term":
        return Term.of(other) * self

    def __rtruediv__(self, other: Any) -> "Term":
        return Term.of(other) / self

    def applied(self, function: str) -> "Term":
        markup = f"<mi>{function}</mi><mrow><mo>(</mo>{self.markup}<mo>)</mo></mrow>"
        return Term(f"<mrow>{markup}</mrow>", _PRODUCT, self.definitions)

    def __array_ufunc__(self, function: np.ufunc, _method: str, *values: Any) -> "Term":
        if function.__name__ in _OPERATORS:
            return _OPERATORS[function.__name__](*map(Term.of, values))
        return self.applied(function.__name__)


def named(name: str, value: Any) -> Any:
    """The value itself. In the equations it stands under this name, with a line of its own."""
    if not isinstance(value, Term):
        return value
    return Term(
        symbol(name), _ATOM, (f"{symbol(name)}<mo>=</mo>{value.markup}", *value.definitions)
    )


def equations(model: GrowthModel) -> list[str]:
    """As <math> elements: each field's equation with its named terms, the starts, and what a dose
    d on day tᵢ does."""
    levels = [Term(symbol(drug.level)) for drug in drugs_of(model)]
    values = [Term(symbol(each.symbol or each.name)) for each in model.fields]
    symbolic = object.__new__(type(model))
    for name, info in parameter_info(type(model)).items():
        object.__setattr__(symbolic, name, Term(symbol(info.symbol)))
    try:
        fields, reactions = symbolic.fields, reactions_at(symbolic, values, levels)
    except (TypeError, AttributeError):
        # It does more with a parameter than a symbol allows, so its numbers are shown.
        fields, reactions = model.fields, reactions_at(model, values, levels)
    lines: list[str] = []
    starts = []
    for value, field, reaction in zip(values, fields, reactions, strict=True):
        total = Term.of(reaction)
        if field.diffusivity:
            laplacian = Term(f'<mi mathvariant="normal">Δ</mi>{value.markup}', _PRODUCT)
            total = Term.of(field.diffusivity) * laplacian + total
        rate = f"<msub><mi>∂</mi><mi>t</mi></msub>{value.markup}"
        lines += [f"{rate}<mo>=</mo>{total.markup}", *total.definitions]
        if field.initial and value is not values[0]:
            start = Term.of(field.initial[0]) + Term.of(field.initial[1]) * _at_start(values[0])
            starts.append(f"{_at_start(value).markup}<mo>=</mo>{start.markup}")
    lines += [*starts, *(_of_dose(model, each, values[0]) for each in model.therapies)]
    return [f'<math display="block">{line}</math>' for line in dict.fromkeys(lines)]


def _of_dose(model: GrowthModel, therapy: Therapy, tumour: Term) -> str:
    declared, dose = parameter_info(type(model)), Term(symbol("d_i"))
    strength, second = (Term(symbol(declared[name].symbol)) for name in therapy.parameters)
    if isinstance(therapy, Drug):
        left = ((Term(symbol("t_i")) - Term(symbol("t"))) / second).applied("exp")
        effect = f"{symbol(therapy.level)}<mo>=</mo><mo>∑</mo>{(strength * dose * left).markup}"
    else:
        surviving = (-(strength * dose * (1 + dose / second))).applied("exp")
        effect = f"{tumour.markup}<mo>←</mo>{(tumour * surviving).markup}"
    return f'{effect}<mspace width="1em"/><mtext>({escape(therapy.kind)})</mtext>'


def _at_start(field: Term) -> Term:
    return Term(f"<msub>{field.markup}<mn>0</mn></msub>")
