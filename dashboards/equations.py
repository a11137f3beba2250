"""The model's equations as MathML, which browsers typeset with no script and no download."""

from latex2mathml.converter import convert

_LATEX = {
    "The tumour φ diffuses, separates from healthy tissue, and grows where it is fed.": (
        r"\partial_t \varphi = \lambda \Delta \varphi - F'(\varphi) + m(\sigma) \, h'(\varphi)",
        r"F = M \varphi^2 (1 - \varphi)^2 , \quad h = M \varphi^2 (3 - 2 \varphi)",
        r"m = m_{\text{ref}} \left[ \frac{\rho + A}{2} + \frac{\rho - A}{\pi}"
        r" \arctan \frac{\sigma - \sigma_l}{\sigma_r} \right]",
        r"\rho = K_\rho / \bar{K}_\rho , \quad A = - K_A / \bar{K}_A",
    ),
    "The nutrient σ and the tissue PSA p follow it.": (
        r"\partial_t \sigma = \eta \Delta \sigma + (S_h - \gamma_h \sigma)(1 - \varphi)"
        r" + (S_c - \gamma_c \sigma) \varphi",
        r"\partial_t p = D \Delta p + \alpha_h (1 - \varphi) + \alpha_c \varphi - \gamma_p p",
    ),
    "On the boundary φ = 0, and σ and p have no flux. At the start,": (
        r"\sigma_0 = c_{0 \sigma} + c_{1 \sigma} \varphi_0 , \quad"
        r" p_0 = c_{0 p} + c_{1 p} \varphi_0",
    ),
    "The origin φ₀ is sought by lowering the misfit J. The adjoint q starts from the error at "
    "time T, runs backwards, and at time 0 says how to change φ₀:": (
        r"J = \frac{1}{2} \int_\Omega (\varphi_T - \varphi_{\text{meas}})^2 \, \mathrm{d} x",
        r"q_T = \varphi_T - \varphi_{\text{meas}} , \quad"
        r" \varphi_0^{j + 1} = \varphi_0^j - \mu^j q_0^j",
    ),
}

EQUATIONS = "".join(
    f"<p>{words}</p>" + "".join(convert(line, display="block") for line in lines)
    for words, lines in _LATEX.items()
)
