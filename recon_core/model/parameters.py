"""The model's parameters, with units and bounds. Lengths are in µm and times in days.

∂φ/∂t = λ Δφ − F′(φ) + m(σ) h′(φ)                              φ = 0 on the boundary
∂σ/∂t = η Δσ + S_h (1 − φ) + S_c φ − (γ_h (1 − φ) + γ_c φ) σ   no flux
∂p/∂t = D Δp + α_h (1 − φ) + α_c φ − γ_p p                     no flux
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from recon_core.errors import InputError, check_choice, check_number


class ParameterInfo(NamedTuple):
    symbol: str
    unit: str
    low: float
    high: float
    help: str


def _declare(default: float, symbol: str, unit: str, low: float, high: float, help: str) -> Any:
    return field(default=default, metadata={"info": ParameterInfo(symbol, unit, low, high, help)})


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The model's constants, named as in the paper. The defaults are the aggressive tumour."""

    lambda_: float = _declare(640.0, "λ", "µm²/day", 10, 1e6, "Diffusivity of tumour cells.")
    M: float = _declare(2.5, "M", "/day", 0.05, 25, "Mobility. The interface scales as √(λ/M).")
    m_ref: float = _declare(7.55e-2, "m_ref", "", 0, 1, "Scale of net proliferation.")
    K_rho: float = _declare(1.5e-2, "K_ρ", "/day", 0, 0.1, "Proliferation rate of fed cells.")
    K_rho_bar: float = _declare(1.5e-2, "K̄_ρ", "/day", 1e-3, 0.1, "Reference proliferation rate.")
    K_A: float = _declare(1.37e-2, "K_A", "/day", 0, 0.1, "Death rate of starved cells.")
    K_A_bar: float = _declare(2.1e-2, "K̄_A", "/day", 1e-3, 0.1, "Reference death rate.")
    sigma_l: float = _declare(
        0.4, "σ_l", "g/L", 0, 2, "Nutrient level where death turns to growth."
    )
    sigma_r: float = _declare(1 / 15, "σ_r", "g/L", 0.01, 1, "Width of that turn.")
    eta: float = _declare(6.4e4, "η", "µm²/day", 100, 1e8, "Diffusivity of the nutrient.")
    S_h: float = _declare(2.0, "S_h", "g/L/day", 0, 20, "Nutrient supply to healthy tissue.")
    S_c: float = _declare(2.75, "S_c", "g/L/day", 0, 20, "Nutrient supply to the tumour.")
    gamma_h: float = _declare(2.0, "γ_h", "/day", 0.1, 50, "Nutrient uptake of healthy tissue.")
    gamma_c: float = _declare(17.0, "γ_c", "/day", 0.1, 100, "Nutrient uptake of the tumour.")
    D: float = _declare(640.0, "D", "µm²/day", 10, 1e6, "Diffusivity of tissue PSA.")
    alpha_h: float = _declare(1.712e-2, "α_h", "ng/mL/cc/day", 0, 1, "PSA made by healthy tissue.")
    alpha_c: float = _declare(0.2568, "α_c", "ng/mL/cc/day", 0, 10, "PSA made by the tumour.")
    gamma_p: float = _declare(0.274, "γ_p", "/day", 0.01, 10, "Decay rate of PSA.")
    c0_sigma: float = _declare(1.0, "c₀σ", "g/L", 0, 10, "Initial nutrient in healthy tissue.")
    c1_sigma: float = _declare(
        -0.8, "c₁σ", "g/L", -10, 10, "What the tumour adds to that nutrient."
    )
    c0_p: float = _declare(0.0625, "c₀p", "ng/mL/cc", 0, 10, "Initial PSA in healthy tissue.")
    c1_p: float = _declare(0.7975, "c₁p", "ng/mL/cc", -10, 10, "What the tumour adds to that PSA.")

    def __post_init__(self) -> None:
        for name, info in PARAMETER_INFO.items():
            check_number(name.rstrip("_"), getattr(self, name), info.low, info.high, info.unit)

    @classmethod
    def preset(cls, name: str) -> "Parameters":
        """The "aggressive" or the "mild" tumour, or "gland" for a large lesion against a wall."""
        check_choice("preset", name, PRESETS)
        return cls(**PRESETS[name])

    def updated(self, changes: Mapping[str, float]) -> "Parameters":
        """A copy with `changes`, keyed by name ("K_rho", "lambda") or by symbol ("K_ρ")."""
        return replace(self, **{parameter_name(key): value for key, value in changes.items()})


PARAMETER_INFO: dict[str, ParameterInfo] = {f.name: f.metadata["info"] for f in fields(Parameters)}
PRESETS: dict[str, dict[str, float]] = {
    "aggressive": {},
    "mild": {"K_rho": 0.8e-2, "K_A": 0.7e-2},
    "gland": {"sigma_l": 0.25},
}


def parameter_name(key: str) -> str:
    """The field of `Parameters` that a user means by `key`."""
    for name, info in PARAMETER_INFO.items():
        if key.strip().lower() in (name.lower(), name.rstrip("_").lower(), info.symbol.lower()):
            return name
    known = ", ".join(name.rstrip("_") for name in PARAMETER_INFO)
    raise InputError(f"There is no parameter {key!r}. The parameters are {known}.")


def interface_width(parameters: Parameters) -> float:
    """The w in the resting interface φ = ½ − ½ tanh(distance / w)."""
    return math.sqrt(2 * parameters.lambda_ / parameters.M)


def tilt_range(parameters: Parameters) -> tuple[float, float]:
    """The limits m_ref A and m_ref ρ of m(σ), for starved and for fed cells."""
    p = parameters
    return -p.m_ref * p.K_A / p.K_A_bar, p.m_ref * p.K_rho / p.K_rho_bar


def fastest_front(parameters: Parameters) -> float:
    """The speed of a flat front whose cells are fully fed, in µm/day. No tumour is faster."""
    _, fed = tilt_range(parameters)
    return 3 * parameters.M * fed * interface_width(parameters)


def healthy_levels(parameters: Parameters) -> tuple[float, float, float]:
    """φ, σ and p in tissue at rest with no tumour."""
    return 0.0, parameters.S_h / parameters.gamma_h, parameters.alpha_h / parameters.gamma_p
