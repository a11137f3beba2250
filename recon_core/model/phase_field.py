"""The paper's model: a tumour φ, its nutrient σ and the tissue PSA p.

∂φ/∂t = λ Δφ − F′(φ) + m(σ) h′(φ)                              φ = 0 on the boundary
∂σ/∂t = η Δσ + S_h (1 − φ) + S_c φ − (γ_h (1 − φ) + γ_c φ) σ   no flux
∂p/∂t = D Δp + α_h (1 − φ) + α_c φ − γ_p p                     no flux

Under treatment m(σ) becomes m(σ) − m_ref u, and S_c becomes S_c − s. The paper leaves these two
terms out. Their form and values are recalled from the model that it cites, and are unchecked.
"""

import math
from typing import Any, ClassVar

import numpy as np

from recon_core.model.domain import SIDE
from recon_core.model.growth_model import (
    Field,
    Front,
    GrowthModel,
    parameter,
)
from recon_core.model.therapies import Drug
from recon_core.model.typesetting import named


class Parameters(GrowthModel):
    """The model's constants, named as in the paper. The defaults are the aggressive tumour."""

    model_name = "phase-field"
    model_title = "Phase field (the paper's)"
    length_unit = "µm"
    default_side = SIDE
    default_days = 15.0
    has_sharp_front = True
    presets: ClassVar = {
        "aggressive": {},
        "mild": {"K_rho": 0.8e-2, "K_A": 0.7e-2},
        "gland": {"sigma_l": 0.25},
    }
    therapies = (
        Drug("cytotoxic", level="u", unit="mg/m²", strength="beta_c", lifetime="tau_c"),
        Drug("antiangiogenic", level="s", unit="mg/kg", strength="beta_a", lifetime="tau_a"),
    )
    default_calibrated = ("K_rho",)
    default_varied = ("K_rho", "K_A")
    not_calibrated = ("D", "alpha_h", "alpha_c", "gamma_p", "c0_sigma", "c1_sigma", "c0_p", "c1_p")
    provenance = (
        "The paper prints no parameter values. These are attributed to the works that it cites, "
        "and could not be checked against them. Those of φ and σ reproduce its figures, which say "
        "nothing about those of PSA. Their µm and days are the model's: a large lesion scales the "
        "lengths, and a doubling time the days. The drugs' terms and values are recalled from "
        "Colli et al., and could not be checked either."
    )

    lambda_: float = parameter(640.0, "λ", "µm²/day", 10, 1e6, "Diffusivity of tumour cells.")
    M: float = parameter(2.5, "M", "/day", 0.05, 25, "Mobility. The interface scales as √(λ/M).")
    m_ref: float = parameter(7.55e-2, "m_ref", "", 0, 1, "Scale of net proliferation.")
    K_rho: float = parameter(1.5e-2, "K_ρ", "/day", 0, 0.1, "Proliferation rate of fed cells.")
    K_rho_bar: float = parameter(1.5e-2, "K̄_ρ", "/day", 1e-3, 0.1, "Reference proliferation rate.")
    K_A: float = parameter(1.37e-2, "K_A", "/day", 0, 0.1, "Death rate of starved cells.")
    K_A_bar: float = parameter(2.1e-2, "K̄_A", "/day", 1e-3, 0.1, "Reference death rate.")
    sigma_l: float = parameter(
        0.4, "σ_l", "g/L", 0, 2, "Nutrient level where death turns to growth."
    )
    sigma_r: float = parameter(1 / 15, "σ_r", "g/L", 0.01, 1, "Width of that turn.")
    eta: float = parameter(6.4e4, "η", "µm²/day", 100, 1e8, "Diffusivity of the nutrient.")
    S_h: float = parameter(2.0, "S_h", "g/L/day", 0, 20, "Nutrient supply to healthy tissue.")
    S_c: float = parameter(2.75, "S_c", "g/L/day", 0, 20, "Nutrient supply to the tumour.")
    gamma_h: float = parameter(2.0, "γ_h", "/day", 0.1, 50, "Nutrient uptake of healthy tissue.")
    gamma_c: float = parameter(17.0, "γ_c", "/day", 0.1, 100, "Nutrient uptake of the tumour.")
    D: float = parameter(640.0, "D", "µm²/day", 10, 1e6, "Diffusivity of tissue PSA.")
    alpha_h: float = parameter(1.712e-2, "α_h", "ng/mL/cc/day", 0, 1, "PSA made by healthy tissue.")
    alpha_c: float = parameter(0.2568, "α_c", "ng/mL/cc/day", 0, 10, "PSA made by the tumour.")
    gamma_p: float = parameter(0.274, "γ_p", "/day", 0.01, 10, "Decay rate of PSA.")
    c0_sigma: float = parameter(1.0, "c₀σ", "g/L", 0, 10, "Initial nutrient in healthy tissue.")
    c1_sigma: float = parameter(
        -0.8, "c₁σ", "g/L", -10, 10, "What the tumour adds to that nutrient."
    )
    c0_p: float = parameter(0.0625, "c₀p", "ng/mL/cc", 0, 10, "Initial PSA in healthy tissue.")
    c1_p: float = parameter(0.7975, "c₁p", "ng/mL/cc", -10, 10, "What the tumour adds to that PSA.")
    beta_c: float = parameter(0.0159, "β_c", "per mg/m²", 0, 1, "Strength of the cytotoxic drug.")
    tau_c: float = parameter(5.0, "τ_c", "days", 0.05, 1000, "Mean lifetime of its effect.")
    beta_a: float = parameter(
        0.04, "β_a", "g/L/day per mg/kg", 0, 2, "Strength of the antiangiogenic drug."
    )
    tau_a: float = parameter(30.0, "τ_a", "days", 0.05, 1000, "Mean lifetime of its effect.")

    @property
    def fields(self) -> tuple[Field, ...]:
        """φ, σ and p, with their diffusivities, boundary conditions and levels."""
        return (
            Field("phi", self.lambda_, is_pinned=True, symbol="φ", title="Tumour"),
            Field(
                "sigma",
                self.eta,
                at_rest=self.S_h / self.gamma_h,
                initial=(self.c0_sigma, self.c1_sigma),
                symbol="σ",
                title="Nutrient",
                unit="g/L",
            ),
            Field(
                "p",
                self.D,
                at_rest=self.alpha_h / self.gamma_p,
                initial=(self.c0_p, self.c1_p),
                title="Tissue PSA",
                unit="ng/mL/cc",
                in_serum=True,
            ),
        )

    def reaction(self, phi: Any, sigma: Any, p: Any, u: Any = 0, s: Any = 0) -> Any:
        """The terms without Δ in the equations of φ, σ and p, under the drugs' levels u and s."""
        # The derivatives of the double well F = M φ² (1 − φ)², and of h = M φ² (3 − 2 φ).
        dF = named("F′(φ)", 2 * self.M * phi * (1 - phi) * (1 - 2 * phi))
        dh = named("h′(φ)", 6 * self.M * phi * (1 - phi))
        rho, A = _proliferation_and_death(self)
        turn = np.arctan((sigma - self.sigma_l) / self.sigma_r)
        m = named("m(σ)", self.m_ref * ((rho + A) / 2 + (rho - A) / np.pi * turn))
        supply = self.S_h * (1 - phi) + (self.S_c - s) * phi
        uptake = self.gamma_h * (1 - phi) + self.gamma_c * phi
        made = self.alpha_h * (1 - phi) + self.alpha_c * phi
        return -dF + (m - self.m_ref * u) * dh, supply - uptake * sigma, made - self.gamma_p * p

    @property
    def front(self) -> Front:
        """At rest it is φ = ½ − ½ tanh(distance / w), and a flat one moves at 3 M m w."""
        width = math.sqrt(2 * self.lambda_ / self.M)
        starved, fed = tilt_range(self)
        return Front(
            width=width,
            advance=3 * self.M * fed * width,
            retreat=-3 * self.M * starved * width,
            relaxation=2 * self.M,
            tail_decay=2 * self.M * (1 - 3 * fed),
        )


def _proliferation_and_death(p: Parameters) -> tuple[Any, Any]:
    return named("ρ", p.K_rho / p.K_rho_bar), named("A", -(p.K_A / p.K_A_bar))


def tilt_range(parameters: Parameters) -> tuple[float, float]:
    """The limits m_ref A and m_ref ρ of m(σ), for starved and for fed cells."""
    rho, A = _proliferation_and_death(parameters)
    return parameters.m_ref * A, parameters.m_ref * rho


def against_wall(model: GrowthModel) -> GrowthModel:
    """With the nutrient threshold of the preset "gland", if it has the paper's.

    With that a real-sized lesion starves against a wall. Any other model stays as it is.
    """
    if isinstance(model, Parameters) and model.sigma_l == Parameters().sigma_l:
        return model.updated(Parameters.presets["gland"])
    return model


def chosen_by_lesion(model: GrowthModel) -> dict[str, float]:
    """The values of the parameters that `against_wall` may change."""
    names = Parameters.presets["gland"] if isinstance(model, Parameters) else ()
    return {name: getattr(model, name) for name in names}


def threshold_change(model: GrowthModel) -> str:
    """Words for what `against_wall` did to this model. Empty if it did nothing."""
    lowered = Parameters.preset("gland").sigma_l
    if not isinstance(model, Parameters) or model.sigma_l != lowered:
        return ""
    return f"The nutrient threshold σ_l is {lowered:g}, not the paper's {Parameters().sigma_l:g}"


def with_wider_front(model: GrowthModel, factor: float) -> GrowthModel | None:
    """A front this much wider, with the same speed and the same effect of its curvature.

    None for any other model.
    """
    if not isinstance(model, Parameters):
        return None
    return model.updated({"M": model.M / factor**2, "m_ref": factor * model.m_ref})
