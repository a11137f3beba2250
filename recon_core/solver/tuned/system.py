"""The Galerkin operators of the model on one window, as plans for the kernels.

Memory starts with three vectors of the layout: the input, the residual and the correction.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np

from recon_core.model.reactions import Reactions
from recon_core.solver.layout import Layout, Window, padded_shape
from recon_core.solver.modes import ADJOINT, FORWARD, LINEARISED
from recon_core.solver.space import Space
from recon_core.solver.tuned import bands
from recon_core.solver.tuned.kernels import KEEP_DERIVATIVES
from recon_core.solver.tuned.plans import Band, Buffer, Planner, WallView
from recon_core.solver.tuned.preconditioner import mode_count, plan_preconditioner
from recon_core.solver.tuned.programs import programs_for
from recon_core.solver.tuned.reaction import is_fused, reaction_on
from recon_core.solver.tuned.wall_arrays import WallArrays

_CACHED_SYSTEMS = 256
"""Enough for the windows and step sizes of a year, there and back, for several tumours at once."""


class System:
    """The plans for the equation load + reaction(U) − (shift M + transport) U = 0.

    mass            input → residual
    linearise       keeps the reaction's derivatives at the input
    operators[mode] input → residual: the equation without its load, its derivative or the
                    transpose of that
    preconditioner  residual → correction; at shift 0, the inverse of the mass instead
    """

    def __init__(
        self,
        spaces: Sequence[Space],
        reactions: Reactions,
        coupling: float,
        points: int,
        wall: WallArrays,
        window: Window,
        shift: float,
    ) -> None:
        self.layout = layout = Layout(spaces, window)
        self._shift = shift
        self._transports = reactions.transports
        self._nonlinear_fields = len(reactions.remainders)
        self._inputs = [
            Buffer(start, shape) for start, shape in zip(layout.starts, layout.shapes, strict=False)
        ]
        self._residuals = [buffer.moved(layout.size) for buffer in self._inputs]
        # The fields take turns with one stretch of memory for the amplitudes of their modes. The
        # tumour goes without: it is solved on windows, and modes would spread rounding errors
        # into its tail.
        amplitudes = [
            Buffer(3 * layout.size, padded_shape(map(mode_count, space.axes)))
            for space in spaces[1:]
        ]
        self._amplitudes = [None, *amplitudes]
        end = max((each.end for each in amplitudes), default=3 * layout.size)
        programs = programs_for(reactions, coupling, walled=spaces[0].wall is not None)
        self._reaction = reaction = reaction_on(layout, points, programs, end, wall.psi)
        self._planner = planner = Planner(scratch=reaction.end)
        self._potentials = self._in_windows(wall.potentials)
        self._dampings = self._in_windows(wall.dampings if shift else wall.masks)
        self.wall_values = wall.values

        self._plan_mass()
        self.mass = planner.finish()
        reaction.evaluate(planner, self._inputs, KEEP_DERIVATIVES)
        self.linearise = planner.finish()
        self._transport_terms = list(map(self._factor_transport, range(len(spaces))))
        self.operators = {}
        for mode in (FORWARD, LINEARISED, ADJOINT):
            self._plan_operator(mode)
            self.operators[mode] = planner.finish()
        self._plan_inverse()
        self.preconditioner = planner.finish()

        self.weights = planner.weights(wall.values.dtype.type)
        self._levels = planner.levels
        self.kept_size = reaction.kept_size
        self.shared_size = reaction.end
        self.scratch_size = planner.scratch_size
        del self._planner, self._transport_terms, self._reaction

    def weights_under(self, levels: tuple[float, ...]) -> np.ndarray:
        """With these levels of the drugs. Threads share a system, so its own stay at 0."""
        if not any(levels):
            return self.weights
        weights = self.weights.copy()
        for place, drug in self._levels.items():
            weights[place] = levels[drug]
        return weights

    def _in_windows(self, views: Sequence[WallView]) -> list[WallView]:
        pairs = zip(views, self.layout.windows, strict=False)
        return [view.from_corner(indices.start for indices in window) for view, window in pairs]

    def _matrices(self, field: int) -> Sequence[tuple[Band, Band]]:
        axes = self.layout.spaces[field].axes
        return list(map(bands.mass_and_stiffness, axes, self.layout.windows[field]))

    def _plan_mass(self) -> None:
        for field, source in enumerate(self._inputs):
            self._planner.new_pass(source.slices)
            masses = [mass for mass, _ in self._matrices(field)]
            self._planner.tensor(masses, source, self._residuals[field], add=False)

    def _factor_transport(self, field: int) -> list[list[Band]]:
        """The tensor products that `gradient_products` sums. The first holds the mass term too."""
        transport = self._transports[field]
        wall = self.layout.spaces[field].wall
        masses = [mass for mass, _ in self._matrices(field)]
        before: list[Band] = []
        terms = []
        for axis, (mass, stiffness) in enumerate(self._matrices(field)):
            own = -transport.diffusivity * stiffness
            if axis == 0:
                own = -(self._shift + transport.decay) * mass + own
            terms.append([*before, own, *masses[axis + 1 :]])
            before.append(mass + wall.mixed * stiffness if wall else mass)
        if wall and wall.triple:
            first, *others = (stiffness for _, stiffness in self._matrices(field))
            terms.append([-transport.diffusivity * wall.triple * first, *others])
        return terms

    def _plan_operator(self, mode: int) -> None:
        planner = self._planner
        inputs = self._inputs
        self._reaction.evaluate(planner, inputs, mode)
        for field, residual in enumerate(self._residuals):
            planner.new_pass(residual.slices)
            for index, term in enumerate(self._transport_terms[field]):
                planner.tensor(term, inputs[field], residual, add=index > 0)
            if self._potentials:
                planner.scale(inputs[field], self._potentials[field], residual)
            if field < self._nonlinear_fields:
                self._reaction.add_load(planner, field, residual, mode)
            # The tumour is a source of the linear fields, so in the adjoint they are sources of it.
            for follower in range(self._nonlinear_fields, len(inputs)):
                if field == (0 if mode == ADJOINT else follower):
                    self._plan_source(follower, residual, transposed=mode == ADJOINT)

    def _plan_source(self, follower: int, residual: Buffer, transposed: bool) -> None:
        spaces = self.layout.spaces
        pairs = map(bands.mixed_mass, spaces[0].axes, spaces[follower].axes, self.layout.window)
        *others, last = (pair.transposed if transposed else pair.band for pair in pairs)
        last = self._transports[follower].source * last
        source = self._inputs[follower if transposed else 0]
        self._planner.tensor([*others, last], source, residual, add=True)

    def _plan_inverse(self) -> None:
        """Damping on both sides keeps the residual and the correction inside the wall."""
        planner = self._planner
        for field, residual in enumerate(self._residuals):
            space = self.layout.spaces[field]
            window = self.layout.windows[field]
            correction = residual.moved(self.layout.size)
            if self._dampings:
                planner.new_pass(residual.slices)
                planner.scale(residual, self._dampings[field])
            if self._shift:
                plan_preconditioner(
                    planner,
                    space,
                    window,
                    self._transports[field],
                    self._shift,
                    residual,
                    correction,
                    self._amplitudes[field],
                )
            else:
                pairs = zip(space.axes, window, strict=True)
                inverses = [
                    bands.line_inverse(axis, indices, diffusion=0.0, negligible=1e-16)
                    for axis, indices in pairs
                ]
                planner.new_pass(correction.slices)
                planner.tensor(inverses, residual, correction, add=False)
            if self._dampings:
                planner.scale(correction, self._dampings[field])


@lru_cache(maxsize=4)
def systems_of(
    spaces: tuple[Space, ...], reactions: Reactions, coupling: float, points: int, dtype: type
) -> Callable[[Window, float], System]:
    """A cached function that gives the `System` for a window and a shift.

    Solvers that differ only in their doses share it.
    """
    fused = is_fused(points, len(spaces[0].axes))
    wall = WallArrays(spaces, reactions, None if fused else points, dtype)
    return lru_cache(_CACHED_SYSTEMS)(partial(System, spaces, reactions, coupling, points, wall))
