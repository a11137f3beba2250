"""The weak forms of the forward, the linearised and the adjoint problem.

Each returns, for every basis function χ of each field, the paper's B(χ, ·) without its term
∫ χ ∂ₜu, which the stepper adds. Fields are given by their control variables. Those that only follow
the tumour may be left out.

The reactions are the model's own, called with arrays, and their derivatives come from a complex
step. So neither owes anything to the programs that the kernels run.
"""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from recon_core.model import GrowthModel
from recon_core.model.growth_model import COMPLEX_STEP, reactions_at
from recon_core.model.reactions import FLOOR, reactions_of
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
    model: GrowthModel
    coupling: float
    """Multiplies the tumour's derivatives in the other fields, which in the paper's model is
    m′(σ) h′(φ). The paper prints 1."""
    points: int = GAUSS
    is_treated: bool = False
    levels: tuple[float, ...] = ()
    """Of the model's drugs."""

    def __post_init__(self) -> None:
        reactions = reactions_of(self.model, self.is_treated).of_first(len(self.spaces))
        self.transports, self._floored = reactions.transports, reactions.floored
        nonlinear = self.spaces[: len(reactions.remainders)]
        # The reactions use the same points in each of the tumour's elements.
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

        self._values = [on(space.axes, (rule.values for rule in rules)) for space in nonlinear]
        self._weights = [on(space.axes, (rule.weights for rule in rules)) for space in nonlinear]
        # In an organ a field is its spline over ψ: see wall.py. Without one, ψ is 1.
        self._psi = [psi_at_points(space) for space in nonlinear]

    def under(self, levels: tuple[float, ...]) -> "WeakForm":
        other = copy.copy(self)
        other.levels = levels
        return other

    def forward(self, fields: Fields) -> Fields:
        """B = ∫ diffusivity ∇χ·∇u − ∫ χ reaction, for each field u."""
        remainders = self._remainders(self._fields_at_points(fields))
        loads = _integrated(self._weights, [-self._psi[0] * each for each in remainders])
        terms = zip(fields, self.model.fields, self.spaces, strict=False)
        deviations = tuple(u - field.at_rest * space.ones for u, field, space in terms)
        return self._with_linear_terms(deviations, loads, transposed=False)

    def derivatives(self, about: Fields) -> tuple[LinearForm, LinearForm]:
        """About a state: the linearised form, the paper's in (Y, Z, P), and the adjoint form, in
        (q, z, r)."""
        slopes = self._slopes(about)

        def linearised(fields: Fields) -> Fields:
            changes = np.einsum("ij...,j...->i...", slopes, _at_points(self._values, fields))
            loads = _integrated(self._weights, -changes)
            return self._with_linear_terms(fields, loads, transposed=False)

        def adjoint(fields: Fields) -> Fields:
            # The transpose of a quadrature swaps its values and its weights.
            changes = np.einsum("ij...,i...->j...", slopes, _at_points(self._weights, fields))
            loads = _integrated(self._values, -changes)
            return self._with_linear_terms(fields, loads, transposed=True)

        return linearised, adjoint

    def _fields_at_points(self, fields: Fields) -> list[np.ndarray]:
        splines = _at_points(self._values, fields)
        return [spline / psi for spline, psi in zip(splines, self._psi, strict=True)]

    def _remainders(self, values: list[np.ndarray]) -> list[np.ndarray]:
        """The reactions without their decay, which is integrated exactly."""
        fields = self.model.fields
        values = [
            np.where(u.real > FLOOR, u, FLOOR) if index in self._floored else u
            for index, u in enumerate(values)
        ]
        followers = [each.at_rest for each in fields[len(values) :]]
        totals = reactions_at(self.model, values + followers, self.levels)
        terms = zip(values, totals, self.transports, fields, strict=False)
        return [total + linear.decay * (u - field.at_rest) for u, total, linear, field in terms]

    def _slopes(self, about: Fields) -> np.ndarray:
        """The derivative of what is integrated for field i in the spline of field j, as [i, j]."""
        values = self._fields_at_points(about)
        columns = []
        for index, psi in enumerate(self._psi):
            nudged = list(values)
            nudged[index] = values[index] + 1j * COMPLEX_STEP
            columns.append(np.imag(self._remainders(nudged)) / COMPLEX_STEP * self._psi[0] / psi)
        slopes = np.stack(columns, axis=1)
        slopes[0, 1:] *= self.coupling
        return slopes

    def _with_linear_terms(
        self, fields: Fields, loads: list[np.ndarray], transposed: bool
    ) -> Fields:
        """Adds ∫ diffusivity ∇χ·∇u + ∫ χ (decay u − source × tumour), which are exact."""
        sums = []
        for u, space, linear in zip(fields, self.spaces, self.transports, strict=True):
            wall = space.wall
            if wall:
                diffusion = gradient_products(space.axes, u, wall.mixed, wall.triple)
                diffusion += wall.potential * u
            else:
                diffusion = gradient_products(space.axes, u)
            sums.append(linear.decay * space.load(u) + linear.diffusivity * diffusion)
        for index, load in enumerate(loads):
            sums[index] += load
        for follower in range(len(loads), len(fields)):
            giver, taker = (follower, 0) if transposed else (0, follower)
            made = self.spaces[taker].load(fields[giver], self.spaces[giver])
            sums[taker] -= self.transports[follower].source * made
        return tuple(map(Space.confined, self.spaces, sums))


def _at_points(bases: Sequence[Matrices], fields: Fields) -> list[np.ndarray]:
    """The splines of the fields that have a basis here."""
    pairs = zip(bases, fields, strict=False)
    return [along_axes((matrix.dot for matrix in basis), u) for basis, u in pairs]


def _integrated(bases: Sequence[Matrices], values: Iterable[np.ndarray]) -> list[np.ndarray]:
    """∫ χ f, for each f at the points."""
    pairs = zip(bases, values, strict=True)
    return [along_axes((matrix.T.dot for matrix in basis), f) for basis, f in pairs]
