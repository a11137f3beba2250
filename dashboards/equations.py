"""The equations of a model and of the inverse problem, as MathML."""

from html import escape

from latex2mathml.converter import convert

from recon_core.model import GrowthModel
from recon_core.model.typesetting import equations

_INVERSE = (
    r"J = \frac{1}{2} \int_\Omega (\varphi_T - \varphi_{\text{meas}})^2 \, \mathrm{d} x",
    r"q_T = \varphi_T - \varphi_{\text{meas}} , \quad"
    r" \varphi_0^{j + 1} = \varphi_0^j - \mu^j q_0^j",
)


def model_html(model: GrowthModel) -> str:
    symbols = [escape(each.symbol or each.name) for each in model.fields]
    pinned = [symbol for symbol, each in zip(symbols, model.fields, strict=True) if each.is_pinned]
    boundary = "Nothing flows through the boundary."
    if pinned:
        others = ", and nothing else flows through it" if len(pinned) < len(symbols) else ""
        boundary = f"On the boundary {' = '.join(pinned)} = 0{others}."
    named = "" if symbols[0] == "φ" else f" The maps call {symbols[0]} the tumour φ."
    inverse = "".join(convert(line, display="block") for line in _INVERSE)
    return (
        f"<p>{escape(', '.join(each.label for each in model.fields))}.{named}</p>"
        f"{''.join(equations(model))}<p>{boundary}</p>"
        "<p>The origin φ₀ is sought by lowering the misfit J. The adjoint q starts from the error "
        f"at time T, runs backwards, and at time 0 says how to change φ₀:</p>{inverse}"
        f'<p class="muted">{escape(model.provenance)}</p>'
    )
