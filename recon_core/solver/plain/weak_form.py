"""The paper's weak forms of the forward, the linearised and the adjoint problem.

Each returns, for every basis function χ of each field, the paper's B(χ, ·) without its term
∫ χ ∂ₜu, which the stepper adds. Fields are given by their control variables. p may be left out.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from recon_core.model import Parameters
from recon_core.solver.axis import Axis, along_axes, gradient_products, refinement
from recon_core.solver.layout import Fields
from recon_core.solver.quadrature import GAUSS, quadrature_rule
from recon_core.solver.space import Space
from recon_core.solver.wall import TINY

Matrices = list[sparse.csr_array]
LinearForm = Callable[[Fields], Fields]


@dataclass
class WeakForm:
    spaces: Sequence[Space]
    parameters: Parameters
    coupling: float
    """Multiplies m′(σ) h′(φ) in the linearised and the adjoint form. The paper prints 1."""
    points: int = GAUSS

    def __post_init__(self) -> None:
        self.diffusivities = (self.parameters.lambda_, self.parameters.eta, self.parameters.D)
        # The reactions use the same points in each of φ's elements.
        fine = self.spaces[0].axes
        rules = [quadrature_rule(axis.elements, axis.length, self.points) for axis in fine]

        def on(axes: Sequence[Axis], matrices: Iterable[sparse.csr_array]) -> Matrices:
            terms = zip(matrices, fine, axes, strict=True)
            return [matrix @ refinement(fine_axis, axis) for matrix, fine_axis, axis in terms]

        def psi_at_points(space: Space) -> np.ndarray:
            if space.wall is None:
                return np.ones(())
            values = on(space.wall.axes, (rule.values for rule in rules))
            return along_axes((matrix.dot for matrix in values), space.wall.psi + TINY)

        self._values = [on(space.axes, (rule.values for rule in rules)) for space in self.spaces]
        self._weights = [on(space.axes, (rule.weights for rule in rules)) for space in self.spaces]
        # In an organ a field is its spline over ψ: see wall.py. Without one, ψ and the share are 1.
        self._psi = [psi_at_points(space) for space in self.spaces]
        self._share = self._psi[0] / self._psi[1]

    def forward(self, fields: Fields) -> Fields:
        """B₁ = ∫ χ [F′(φ) − m(σ) h′(φ)] + ∫ λ ∇χ·∇φ, and so on."""
        c = self.parameters
        coarse = self.spaces[1]
        gamma_ch = c.gamma_c - c.gamma_h
        S_ch = c.S_c - c.S_h
        phi, sigma = self._at_points(self._values, fields)
        reactions = self._integrate(
            self._weights,
            dF(phi, c) - m(sigma, c) * dh(phi, c),
            self._share * (gamma_ch * sigma * phi - S_ch * phi),
        )
        one = coarse.load(coarse.ones)
        return self._with_linear_terms(
            fields,
            reactions[0],
            reactions[1] - c.S_h * one,
            -c.alpha_h * one - self._psa_made(fields[0]),
        )

    def derivatives(self, about: Fields) -> tuple[LinearForm, LinearForm]:
        """The linearised form in (Y, Z, P) and the adjoint form in (q, z, r), about a state."""
        c = self.parameters
        share = self._share
        gamma_ch = c.gamma_c - c.gamma_h
        S_ch = c.S_c - c.S_h
        alpha_ch = c.alpha_c - c.alpha_h
        phi, sigma = self._at_points(self._values, about)
        curvature = ddF(phi, c) - m(sigma, c) * ddh(phi, c)
        feeding = self.coupling * dm(sigma, c) * dh(phi, c)

        def linearised(fields: Fields) -> Fields:
            Y, Z = self._at_points(self._values, fields)
            reactions = self._integrate(
                self._weights,
                curvature * Y - feeding * Z,
                share * (gamma_ch * (sigma * Y + phi * Z) - S_ch * Y),
            )
            return self._with_linear_terms(fields, *reactions, -self._psa_made(fields[0]))

        def adjoint(fields: Fields) -> Fields:
            # The transpose of a quadrature swaps its values and its weights.
            q, z = self._at_points(self._weights, fields)
            on_q, on_z = self._integrate(
                self._values,
                curvature * q + (gamma_ch * sigma * z - S_ch * z) / share,
                share * (gamma_ch * phi * z - share * feeding * q),
            )
            for r in fields[2:]:
                on_q -= alpha_ch * self.spaces[0].load(r, self.spaces[2])
            return self._with_linear_terms(fields, on_q, on_z, np.zeros(()))

        return linearised, adjoint

    def _psa_made(self, phi: np.ndarray) -> np.ndarray:
        """∫ χ α_ch φ"""
        alpha_ch = self.parameters.alpha_c - self.parameters.alpha_h
        return alpha_ch * self.spaces[1].load(phi, self.spaces[0])

    def _at_points(self, bases: Sequence[Matrices], fields: Fields) -> list[np.ndarray]:
        """The first two fields at the quadrature points: φ and σ, (Y, Z) or (q, z)."""
        terms = zip(bases[:2], fields, self._psi, strict=False)
        return [along_axes((matrix.dot for matrix in basis), u) / psi for basis, u, psi in terms]

    def _integrate(self, bases: Sequence[Matrices], *reactions: np.ndarray) -> list[np.ndarray]:
        """∫ χ reaction"""
        terms = zip(bases, reactions, self._psi, strict=False)
        return [along_axes((each.T.dot for each in basis), psi * f) for basis, f, psi in terms]

    def _with_linear_terms(self, fields: Fields, *loads: np.ndarray) -> Fields:
        """load + ∫ decay χ u + ∫ diffusivity ∇χ·∇u, for each field u. These are exact."""
        decays = (0, self.parameters.gamma_h, self.parameters.gamma_p)
        sums = []
        for i, (space, u) in enumerate(zip(self.spaces, fields, strict=True)):
            wall = space.wall
            if wall:
                diffusion = gradient_products(space.axes, u, wall.mixed, wall.triple)
                diffusion += wall.potential * u
            else:
                diffusion = gradient_products(space.axes, u)
            total = loads[i] + decays[i] * space.load(u) + self.diffusivities[i] * diffusion
            sums.append(space.confined(total))
        return tuple(sums)


def dF(phi: np.ndarray, c: Parameters) -> np.ndarray:
    """The derivative of the double well F = M φ² (1 − φ)²."""
    return 2 * c.M * phi * (1 - phi) * (1 - 2 * phi)


def ddF(phi: np.ndarray, c: Parameters) -> np.ndarray:
    return 2 * c.M * (1 - 6 * phi * (1 - phi))


def dh(phi: np.ndarray, c: Parameters) -> np.ndarray:
    """The derivative of the interpolation h = M φ² (3 − 2 φ)."""
    return 6 * c.M * phi * (1 - phi)


def ddh(phi: np.ndarray, c: Parameters) -> np.ndarray:
    return 6 * c.M * (1 - 2 * phi)


def m(sigma: np.ndarray, c: Parameters) -> np.ndarray:
    """The net proliferation, from m_ref A where cells starve to m_ref ρ where they are fed."""
    rho = c.K_rho / c.K_rho_bar
    A = -c.K_A / c.K_A_bar
    return c.m_ref * (
        (rho + A) / 2 + (rho - A) / np.pi * np.arctan((sigma - c.sigma_l) / c.sigma_r)
    )


def dm(sigma: np.ndarray, c: Parameters) -> np.ndarray:
    rho = c.K_rho / c.K_rho_bar
    A = -c.K_A / c.K_A_bar
    return c.m_ref * (rho - A) / np.pi * c.sigma_r / (c.sigma_r**2 + (sigma - c.sigma_l) ** 2)
