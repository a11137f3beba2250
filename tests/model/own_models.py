"""Models as users would write them."""

import numpy as np

import recon_core as hindcast
from recon_core import Field, GrowthModel, parameter


class Gompertz(GrowthModel):
    D = parameter(0.01, "D", "mm²/day", 1e-4, 1)
    a = parameter(0.002, "a", "/day", 1e-4, 1)

    @property
    def fields(self):
        return (Field("N", self.D),)

    def reaction(self, N):
        return -self.a * N * hindcast.log(N)


class Necrosis(GrowthModel):
    """Its second field does not move, and its third is a nutrient."""

    D = parameter(0.01, "D", "mm²/day", 1e-4, 1)
    rho = parameter(0.012, "ρ", "/day", 1e-4, 1)
    death = parameter(0.002, "<i>δ</i>", "<b>", 0, 1, "<script>")

    @property
    def fields(self):
        return Field("P", self.D), Field("dead", 0), Field("oxygen", 0.1, at_rest=1)

    def reaction(self, P, dead, oxygen):
        dying = self.death * P * np.exp(-oxygen)
        growth = self.rho * np.tanh(2 * oxygen) * P * (1 - P - dead)
        return growth - dying, dying, 0.05 * (1 - oxygen) - 0.03 * P * oxygen


class GoOrGrow(GrowthModel):
    """The tumour does not diffuse, and its reaction does not vanish with it."""

    D = parameter(0.02, "D", "mm²/day", 1e-4, 1)
    rho = parameter(0.016, "ρ", "/day", 1e-4, 1)
    switch = parameter(0.02, "k", "/day", 0, 1)

    @property
    def fields(self):
        return Field("P", 0), Field("M", self.D)

    def reaction(self, P, M):
        leaving = self.switch * (P * (P + M) - M * (1 - P - M))
        return self.rho * P * (1 - P - M) - leaving, leaving


OWN = {"gompertz": Gompertz, "necrosis": Necrosis, "go-or-grow": GoOrGrow}
