"""The Galerkin operators of the model on one window, as plans for the kernels.

Memory starts with three vectors of the layout: the input, the residual and the correction.
"""

from collections.abc import Sequence

import numpy as np

from recon_core.model import Parameters
from recon_core.model.reactions import rates, transports
from recon_core.solver.layout import Layout, Window, padded
from recon_core.solver.space import Space
from recon_core.solver.stepping import ADJOINT, FORWARD, LINEARISED
from recon_core.solver.tuned import bands
from recon_core.solver.tuned.kernels import DERIVATIVES_PER_ELEMENT, KEEP_DERIVATIVES
from recon_core.solver.tuned.plans import Grid, Planner
from recon_core.solver.tuned.preconditioner import mode_count, plan_preconditioner
from recon_core.solver.wall import TINY

_DAMPING = 0.35
"""The power of ψ on both sides of the preconditioner. From 0.25 to 0.5 all do about as well."""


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
        parameters: Parameters,
        coupling: float,
        dtype: type,
        window: Window,
        shift: float,
    ) -> None:
        self.layout = layout = Layout(spaces, window)
        self._shift, self._rates = shift, rates(parameters, coupling)
        self._transports = transports(parameters)[: len(spaces)]
        self._axes = [space.axes for space in spaces]
        self._inputs = [Grid(layout.starts[i], *shape) for i, shape in enumerate(layout.shapes)]
        self._residuals = [grid.moved(layout.size) for grid in self._inputs]
        rows, columns = map(bands.elements_under, self._axes[0], window)
        self._elements = rows.length, columns.length
        uniform = Grid(3 * layout.size, padded(rows.length + 2), padded(columns.length + 2))
        self._uniform = [uniform.moved(index * uniform.size) for index in range(4)]
        modes = (padded(mode_count(axis)) for axis in self._axes[1])
        self._amplitudes = Grid(self._uniform[-1].end, *modes)
        self._planner = planner = Planner(scratch=self._amplitudes.end)

        self._psi: np.ndarray | None = None
        self._potential: np.ndarray | None = None
        self._damping: np.ndarray | None = None
        if spaces[0].wall:
            self._read_wall(uniform)
        self._vector = Grid(0, 1, layout.size)

        self._plan_mass()
        self.mass = planner.finish()
        self._plan_quadrature(KEEP_DERIVATIVES)
        self.linearise = planner.finish()
        self._transport_factors = self._factor_transport()
        self.operators = {}
        for mode in (FORWARD, LINEARISED, ADJOINT):
            self._plan_operator(mode)
            self.operators[mode] = planner.finish()
        self._plan_damping(1)
        self._plan_inverse()
        self._plan_damping(2)
        self.preconditioner = planner.finish()
        self.weights = planner.weights(dtype)
        self.memory_size = planner.memory_size
        self.kept_size = DERIVATIVES_PER_ELEMENT * rows.length * uniform.columns
        del self._planner, self._transport_factors, self._psi, self._potential, self._damping

    def _read_wall(self, uniform: Grid) -> None:
        layout, walls = self.layout, [space.wall for space in self.layout.spaces if space.wall]
        self._psi = np.full((2, uniform.rows, uniform.columns), TINY)
        under = [
            slice(e.start, e.stop + 2)
            for e in map(bands.elements_under, self._axes[0], layout.window)
        ]
        for grid, wall in zip(self._psi, walls, strict=False):
            part = bands.uniform_psi(wall, tuple(self._axes[0]))[*under]
            grid[: len(part), : part.shape[1]] += part
        pairs = zip(self._transports, walls, strict=True)
        self._potential = layout.pack([-t.diffusivity * wall.potential for t, wall in pairs])
        # Where ψ is small, so is a control variable's hold on the equations.
        psi = layout.pack([wall.weights for wall in walls])
        self._damping = (psi > 0) * psi ** (_DAMPING if self._shift else 0)

    def _matrices(self, field: int) -> Sequence[tuple[bands.Band, bands.Band]]:
        return list(map(bands.mass_and_stiffness, self._axes[field], self.layout.windows[field]))

    def _plan_mass(self) -> None:
        for field, grid in enumerate(self._inputs):
            (down, _), (across, _) = self._matrices(field)
            self._planner.tensor(down, across, grid, self._residuals[field], add=False)

    def _factor_transport(self) -> list[tuple[int, bands.Band, bands.Band, bool]]:
        factors = []
        for field, transport in enumerate(self._transports):
            (mass_y, stiffness_y), (mass_x, stiffness_x) = self._matrices(field)
            rate, diffusivity = self._shift + transport.decay, transport.diffusivity
            factors.append((field, -rate * mass_y + -diffusivity * stiffness_y, mass_x, False))
            if wall := self.layout.spaces[field].wall:
                mass_y = mass_y + wall.mixed * stiffness_y
            factors.append((field, mass_y, -diffusivity * stiffness_x, True))
        return factors

    def _plan_quadrature(self, mode: int) -> None:
        down, across = map(bands.to_uniform, self._axes[0], self._axes[1], self.layout.window)
        values, loads = self._uniform[:2], self._uniform[2:]
        tensor = self._planner.tensor
        for field, grid in enumerate(values):
            tensor(down[field].band, across[field].band, self._inputs[field], grid, add=False)
        area = self.layout.spaces[0].element_size
        psi = self._psi if mode in (FORWARD, KEEP_DERIVATIVES) else None
        self._planner.quadrature(values[0], loads[0], self._elements, area, self._rates, mode, psi)
        if mode != KEEP_DERIVATIVES:
            for field, grid in enumerate(loads):
                residual = self._residuals[field]
                tensor(down[field].transposed, across[field].transposed, grid, residual, add=True)

    def _plan_operator(self, mode: int) -> None:
        inputs, residuals, tensor = self._inputs, self._residuals, self._planner.tensor
        for field, down, across, add in self._transport_factors:
            tensor(down, across, inputs[field], residuals[field], add)
        if self._potential is not None:
            self._planner.scale(self._vector, self._potential, self._vector.moved(self.layout.size))
        self._plan_quadrature(mode)
        if len(inputs) == 3:
            source = self._transports[2].source_from_phi
            y, x = map(bands.mixed_mass, self._axes[0], self._axes[2], self.layout.window)
            if mode == ADJOINT:
                tensor(y.transposed, source * x.transposed, inputs[2], residuals[0], add=True)
            else:
                tensor(y.band, source * x.band, inputs[0], residuals[2], add=True)

    def _plan_damping(self, vector: int) -> None:
        """Around the inverse, this keeps the residual and the correction inside the wall."""
        if self._damping is not None:
            self._planner.scale(self._vector.moved(vector * self.layout.size), self._damping)

    def _plan_inverse(self) -> None:
        for field, residual in enumerate(self._residuals):
            space, window = self.layout.spaces[field], self.layout.windows[field]
            correction = residual.moved(self.layout.size)
            if self._shift:
                grids = residual, correction, self._amplitudes
                transport = self._transports[field]
                plan_preconditioner(self._planner, space, window, transport, self._shift, grids)
            else:
                pairs = zip(space.axes, window, strict=True)
                down, across = (bands.line_inverse(*pair, 0.0, 1e-16) for pair in pairs)
                self._planner.tensor(down, across, residual, correction, add=False)
