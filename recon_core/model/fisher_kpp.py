"""The Fisher–KPP model: cells that move at random, and multiply until the tissue is full."""

from typing import Any

from recon_core.model.growth_model import Field, GrowthModel, parameter


class FisherKPP(GrowthModel):
    """N is the density of tumour cells over the tissue's capacity. Its front is √(D/ρ) wide, and
    tends to the speed 2 √(Dρ)."""

    model_name = "fisher-kpp"
    model_title = "Fisher–KPP"
    provenance = "The default values only illustrate. Set your own, or calibrate them on a series."

    D: float = parameter(0.01, "D", "mm²/day", 1e-7, 10, "Diffusivity of tumour cells.")
    rho: float = parameter(0.008, "ρ", "/day", 1e-4, 5, "Their rate of proliferation.")

    @property
    def fields(self) -> tuple[Field, ...]:
        """The density N, which does not flow through any boundary."""
        return (Field("N", self.D, title="Density"),)

    def reaction(self, N: Any) -> Any:
        """Logistic growth."""
        return self.rho * N * (1 - N)
