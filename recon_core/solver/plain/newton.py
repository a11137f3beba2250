"""A time step by Newton–Raphson and GMRES, as in the paper.

The paper preconditions with the diagonal. Here it is the exact inverse of mass and diffusion, which
needs far fewer iterations, and Newton stops on the size of its correction, as the tuned step does.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from recon_core.solver.axis import along_axes
from recon_core.solver.layout import Fields, Layout
from recon_core.solver.modes import ADJOINT, FORWARD
from recon_core.solver.plain.weak_form import LinearForm, WeakForm
from recon_core.solver.space import Space
from recon_core.solver.stepping import State, Step, Stepper, negligible_size

_GMRES_TOLERANCE = 1e-3
_GMRES_ITERATIONS = 100
_NEWTON_ITERATIONS = 20

VectorMap = Callable[[np.ndarray], np.ndarray]


class NewtonStepper(Stepper):
    def __init__(self, form: WeakForm, tolerance: float) -> None:
        self._form = form
        self._tolerance = tolerance

    def step(self, state: State, step: Step, mode: int, about: np.ndarray | None) -> State | None:
        """Solve Res(U′(n + α_m), U(n + α_f)) = M (shift W − H) + B(W) = 0 for the stage W."""
        layout = state.layout
        self._form = self._form.under(step.levels)
        recurrence = step.recurrence(mode)
        mass = _on_vectors(layout, self._mass)
        history = recurrence[2, 0] * state.value + recurrence[2, 1] * state.rate
        # The transposed step applies the mass after its solve, and not before.
        load = history if mode == ADJOINT else mass(history)
        form = self._vector_form(layout, mode, about)
        stage = np.zeros(layout.size) if mode == ADJOINT else state.value
        for _ in range(_NEWTON_ITERATIONS):
            residual = step.shift * mass(stage) - load + form(stage)
            if not np.isfinite(residual).all():
                return None
            tangent = self._jacobian(layout, stage) if mode == FORWARD else form
            correction = self._solve(layout, step.shift, tangent, -residual)
            stage = stage + correction
            size = np.linalg.norm(stage) + negligible_size(mode)
            if np.linalg.norm(correction) <= self._tolerance * size:
                onward = mass(stage) if mode == ADJOINT else stage
                value, rate = recurrence[:2] @ [state.value, state.rate, onward]
                return state.after(step, value, rate, stage)
        return None

    def force(
        self,
        layout: Layout,
        vector: np.ndarray,
        mode: int,
        about: np.ndarray | None = None,
        levels: tuple[float, ...] = (),
    ) -> np.ndarray:
        self._form = self._form.under(levels)
        return -self._vector_form(layout, mode, about)(vector)

    def solve_mass(self, layout: Layout, load: np.ndarray) -> np.ndarray:
        # A window's mass matrix is the tensor product of its axes' own.
        fields = tuple(map(Space.confined, layout.spaces, layout.unpack(load)))
        for space, window, field in zip(layout.spaces, layout.windows, fields, strict=True):
            box = [indices.as_slice for indices in window]
            blocks = (a.mass[part, part].toarray() for a, part in zip(space.axes, box, strict=True))
            field[*box] = along_axes((np.linalg.inv(block).dot for block in blocks), field[*box])
        return layout.pack(list(map(Space.confined, layout.spaces, fields)))

    def _absolute(self, layout: Layout, vector: np.ndarray) -> Fields:
        """The fields as the model counts them. A state counts them from their levels at rest."""
        terms = zip(layout.unpack(vector), self._form.model.fields, layout.spaces, strict=False)
        return tuple(u + field.at_rest * space.ones for u, field, space in terms)

    def _vector_form(self, layout: Layout, mode: int, about: np.ndarray | None) -> VectorMap:
        if about is None:
            return lambda vector: layout.pack(self._form.forward(self._absolute(layout, vector)))
        linearised, adjoint = self._form.derivatives(self._absolute(layout, about))
        return _on_vectors(layout, adjoint if mode == ADJOINT else linearised)

    def _jacobian(self, layout: Layout, stage: np.ndarray) -> VectorMap:
        """The exact derivative, which Newton's method needs whatever the coupling."""
        exact = replace(self._form, coupling=1.0)
        return _on_vectors(layout, exact.derivatives(self._absolute(layout, stage))[0])

    def _mass(self, fields: Fields) -> Fields:
        return tuple(map(Space.load, self._form.spaces, fields))

    def _solve(
        self, layout: Layout, shift: float, tangent: VectorMap, load: np.ndarray
    ) -> np.ndarray:
        """(shift M + tangent)⁻¹ load"""

        def without_reactions(loads: Fields) -> Fields:
            terms = zip(self._form.spaces, self._form.transports, loads, strict=True)
            return tuple(_solve_diffusion(s, shift, each.diffusivity, f) for s, each, f in terms)

        mass = _on_vectors(layout, self._mass)
        precondition = _on_vectors(layout, without_reactions)
        matrix = LinearOperator(
            (layout.size, layout.size),
            lambda v: precondition(shift * mass(v) + tangent(v)),
            dtype=float,
        )
        solution, _ = gmres(
            matrix, precondition(load), rtol=_GMRES_TOLERANCE, restart=_GMRES_ITERATIONS, maxiter=1
        )
        return solution


def _on_vectors(layout: Layout, form: LinearForm) -> VectorMap:
    return lambda vector: layout.pack(form(layout.unpack(vector)))


def _solve_diffusion(space: Space, shift: float, kappa: float, load: np.ndarray) -> np.ndarray:
    """(shift M + κ K)⁻¹ load. The axes' eigenvectors make both matrices diagonal."""
    values, vectors = zip(*(axis.modes for axis in space.axes), strict=True)
    amplitudes = along_axes((each.T.dot for each in vectors), space.confined(load))
    amplitudes /= shift + kappa * sum(np.ix_(*values))
    return space.confined(along_axes((each.dot for each in vectors), amplitudes))
