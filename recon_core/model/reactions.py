"""The model's reaction terms and their derivatives, arranged for the kernels.

σ and p are counted from their healthy levels, so that zero is tissue at rest:

    ∂φ/∂t = λ Δφ + f(φ, σ)            f = −F′(φ) + m(σ) h′(φ) = 2 M φ (1 − φ) (2 φ − 1 + 3 m)
    ∂σ/∂t = η Δσ − γ_h σ + g(φ, σ)    g = φ (S_ch − γ_ch (S_h / γ_h + σ))
    ∂p/∂t = D Δp − γ_p p + α_ch φ
"""

import math
from typing import Any, NamedTuple

from recon_core.model.parameters import Parameters, healthy_levels, tilt_range
from recon_core.simd.compiling import inlined
from recon_core.simd.lanes import arctan


class Rates(NamedTuple):
    """The constants of f and g. 3 m − 1 = bias + swing arctan(slope σ + offset)."""

    well: float
    bias: float
    swing: float
    slope: float
    offset: float
    supply: float
    uptake: float
    coupling: float
    """Multiplies ∂f/∂σ = m′(σ) h′(φ) in the derivatives alone. They are exact at 1."""


class Transport(NamedTuple):
    """A field's linear terms, and the range of its total reaction rate for preconditioning."""

    diffusivity: float
    decay: float
    source_from_phi: float
    slowest: float
    fastest: float


def rates(p: Parameters, coupling: float = 1.0) -> Rates:
    starved, fed = tilt_range(p)
    healthy_sigma = healthy_levels(p)[1]
    return Rates(
        well=2 * p.M,
        bias=3 * (fed + starved) / 2 - 1,
        swing=3 * (fed - starved) / math.pi,
        slope=1 / p.sigma_r,
        offset=(healthy_sigma - p.sigma_l) / p.sigma_r,
        supply=p.S_c - p.S_h - (p.gamma_c - p.gamma_h) * healthy_sigma,
        uptake=p.gamma_c - p.gamma_h,
        coupling=coupling,
    )


def transports(p: Parameters) -> tuple[Transport, Transport, Transport]:
    return (
        Transport(p.lambda_, 0.0, 0.0, 0.0, 2 * p.M),
        Transport(p.eta, p.gamma_h, 0.0, min(p.gamma_h, p.gamma_c), max(p.gamma_h, p.gamma_c)),
        Transport(p.D, p.gamma_p, p.alpha_c - p.alpha_h, p.gamma_p, p.gamma_p),
    )


@inlined
def reaction(phi: Any, sigma: Any, r: Rates) -> Any:
    """The reaction terms f and g."""
    drive = 2 * phi + r.bias + r.swing * arctan(r.slope * sigma + r.offset)
    return r.well * phi * (1 - phi) * drive, phi * (r.supply - r.uptake * sigma)


@inlined
def reaction_derivatives(phi: Any, sigma: Any, r: Rates) -> Any:
    """∂f/∂φ, ∂f/∂σ, ∂g/∂φ and ∂g/∂σ."""
    fed = r.slope * sigma + r.offset
    drive = 2 * phi + r.bias + r.swing * arctan(fed)
    edge = phi * (1 - phi)
    return (
        r.well * ((1 - 2 * phi) * drive + 2 * edge),
        r.coupling * r.well * edge * r.swing * r.slope / (1 + fed * fed),
        r.supply - r.uptake * sigma,
        0 - r.uptake * phi,
    )
