"""The paper's weak forms of the forward, the linearised and the adjoint problem.

Each returns, for every basis function χ of each field, the paper's B(χ, ·) without its term
∫ χ ∂ₜu, which the stepper adds. Fields are given by their control variables. p may be left out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from recon_core.model import Parameters
from recon_core.solver.axis import Axis, along_axes, gauss_rule, gradient_products
from recon_core.solver.layout import Fields
from recon_core.solver.space import Space
from recon_core.solver.wall import TINY

LinearForm = Callable[[Fields], Fields]


@dataclass
class WeakForm:
    spaces: Sequence[Space]
    parameters: Parameters
    coupling: float
    """Multiplies m′(σ) h′(φ) in the linearised and the adjoint form. The paper prints 1."""

    def __post_init__(self) -> None:
        self.diffusivities = (self.parameters.lambda_, self.parameters.eta, self.parameters.D)
        # Every integral uses three Gauss points along each axis of each of φ's elements.
        points, weights = zip(*map(gauss_rule, self.spaces[0].elements), strict=True)
        self._weights = self.spaces[0].domain.size * reduce(np.multiply.outer, weights)
        self._bases = [list(map(Axis.values, space.axes, points)) for space in self.spaces]
        # In an organ a field is its spline over ψ: see wall.py. Without one, ψ and the share are 1.
        self._psi = [
            along_axes((each.dot for each in map(Axis.values, wall.axes, points)), wall.psi + TINY)
            if (wall := space.wall)
            else np.ones(())
            for space in self.spaces
        ]
        self._share = self._psi[0] / self._psi[1]

    def forward(self, fields: Fields) -> Fields:
        """B₁ = ∫ χ [F′(φ) − m(σ) h′(φ)] + ∫ λ ∇χ·∇φ, and so on."""
        c = self.parameters
        gamma_ch, S_ch, alpha_ch = c.gamma_c - c.gamma_h, c.S_c - c.S_h, c.alpha_c - c.alpha_h
        phi, sigma, p = self._at_gauss_points(fields)
        return self._integrate(
            fields,
            dF(phi, c) - m(sigma, c) * dh(phi, c),
            c.gamma_h * sigma + self._share * (gamma_ch * sigma * phi - S_ch * phi) - c.S_h,
            c.gamma_p * p - c.alpha_h - self._share * alpha_ch * phi,
        )

    def derivatives(self, about: Fields) -> tuple[LinearForm, LinearForm]:
        """The linearised form in (Y, Z, P) and the adjoint form in (q, z, r), about a state."""
        c = self.parameters
        gamma_ch, S_ch, alpha_ch = c.gamma_c - c.gamma_h, c.S_c - c.S_h, c.alpha_c - c.alpha_h
        phi, sigma, _ = self._at_gauss_points(about)
        curvature = ddF(phi, c) - m(sigma, c) * ddh(phi, c)
        feeding, share = self.coupling * dm(sigma, c) * dh(phi, c), self._share

        def linearised(fields: Fields) -> Fields:
            Y, Z, P = self._at_gauss_points(fields)
            return self._integrate(
                fields,
                curvature * Y - feeding * Z,
                c.gamma_h * Z + share * (gamma_ch * (sigma * Y + phi * Z) - S_ch * Y),
                c.gamma_p * P - share * alpha_ch * Y,
            )

        def adjoint(fields: Fields) -> Fields:
            q, z, r = self._at_gauss_points(fields)
            return self._integrate(
                fields,
                curvature * q + (gamma_ch * sigma * z - S_ch * z - alpha_ch * r) / share,
                c.gamma_h * z + share * (gamma_ch * phi * z - share * feeding * q),
                c.gamma_p * r,
            )

        return linearised, adjoint

    def _at_gauss_points(self, fields: Fields) -> list[np.ndarray]:
        terms = zip(self._bases, fields, self._psi, strict=True)
        values = [along_axes((matrix.dot for matrix in basis), u) / psi for basis, u, psi in terms]
        return [*values, np.zeros(())][:3]

    def _integrate(self, fields: Fields, *reactions: np.ndarray) -> Fields:
        """∫ χ reaction + ∫ diffusivity ∇χ·∇u, for each field u."""
        loads = []
        for i, (space, u) in enumerate(zip(self.spaces, fields, strict=True)):
            weighted = self._weights * self._psi[i] * reactions[i]
            wall = space.wall
            diffusion = gradient_products(space.axes, u, wall.mixed if wall else 0)
            diffusion += wall.potential * u if wall else 0
            load = along_axes((matrix.T.dot for matrix in self._bases[i]), weighted)
            loads.append(space.confined(load + self.diffusivities[i] * diffusion))
        return tuple(loads)


def dF(phi: np.ndarray, c: Parameters) -> np.ndarray:
    """Of the double well F = M φ² (1 − φ)²."""
    return 2 * c.M * phi * (1 - phi) * (1 - 2 * phi)


def ddF(phi: np.ndarray, c: Parameters) -> np.ndarray:
    return 2 * c.M * (1 - 6 * phi * (1 - phi))


def dh(phi: np.ndarray, c: Parameters) -> np.ndarray:
    """Of the interpolation h = M φ² (3 − 2 φ)."""
    return 6 * c.M * phi * (1 - phi)


def ddh(phi: np.ndarray, c: Parameters) -> np.ndarray:
    return 6 * c.M * (1 - 2 * phi)


def m(sigma: np.ndarray, c: Parameters) -> np.ndarray:
    """The net proliferation, from m_ref A where cells starve to m_ref ρ where they are fed."""
    rho, A = c.K_rho / c.K_rho_bar, -c.K_A / c.K_A_bar
    return c.m_ref * (
        (rho + A) / 2 + (rho - A) / np.pi * np.arctan((sigma - c.sigma_l) / c.sigma_r)
    )


def dm(sigma: np.ndarray, c: Parameters) -> np.ndarray:
    rho, A = c.K_rho / c.K_rho_bar, -c.K_A / c.K_A_bar
    return c.m_ref * (rho - A) / np.pi * c.sigma_r / (c.sigma_r**2 + (sigma - c.sigma_l) ** 2)
