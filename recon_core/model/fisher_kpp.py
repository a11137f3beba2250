"""The Fisher–KPP model: cells that move at random, and multiply until the tissue is full."""

from typing import Any

from recon_core.model.growth_model import Field, GrowthModel, parameter
from recon_core.model.therapies import Drug, Radiation


class FisherKPP(GrowthModel):
    """N is the density of tumour cells over the tissue's capacity. Its front is √(D/ρ) wide, and
    tends to the speed 2 √(Dρ)."""

    model_name = "fisher-kpp"
    model_title = "Fisher–KPP"
    provenance = "The default values only illustrate. Set your own, or calibrate them on a series."
    therapies = (
        Drug("cytotoxic", level="u", unit="mg/m²", strength="beta_c", lifetime="tau_c"),
        Radiation(strength="alpha", ratio="alpha_beta"),
    )

    D: float = parameter(0.01, "D", "mm²/day", 1e-7, 10, "Diffusivity of tumour cells.")
    rho: float = parameter(0.008, "ρ", "/day", 1e-4, 5, "Their rate of proliferation.")
    beta_c: float = parameter(0.002, "β_c", "/day per mg/m²", 0, 1, "Strength of the drug.")
    tau_c: float = parameter(5.0, "τ_c", "days", 0.05, 1000, "Mean lifetime of the drug's effect.")
    alpha: float = parameter(0.02, "α", "/Gy", 0, 2, "Sensitivity to radiation.")
    alpha_beta: float = parameter(3.0, "α/β", "Gy", 0.1, 100, "Dose at which d² kills as d does.")

    @property
    def fields(self) -> tuple[Field, ...]:
        """The density N, which does not flow through any boundary."""
        return (Field("N", self.D, title="Density"),)

    def reaction(self, N: Any, u: Any = 0) -> Any:
        """Logistic growth, less what the drug kills."""
        return self.rho * N * (1 - N) - u * N
