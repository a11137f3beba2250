"""The part of a plan that evaluates the reaction under φ's window, and integrates it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from recon_core.model.reactions import Rates
from recon_core.solver.layout import Layout, in_lanes, padded_shape
from recon_core.solver.quadrature import GAUSS
from recon_core.solver.stepping import ADJOINT, FORWARD
from recon_core.solver.tuned import bands
from recon_core.solver.tuned.kernels import DERIVATIVES_PER_POINT, KEEP_DERIVATIVES
from recon_core.solver.tuned.plans import Grid, Part, Planner
from recon_core.solver.wall import TINY

_NONLINEAR = (FORWARD, KEEP_DERIVATIVES)
"""The other modes find the wall in the derivatives that were kept."""


class Reaction(ABC):
    end: int
    """Of the memory that it uses."""
    kept_size: int

    @abstractmethod
    def evaluate(self, planner: Planner, inputs: Sequence[Grid], mode: int) -> None: ...

    @abstractmethod
    def add_load(self, planner: Planner, field: int, residual: Grid, mode: int) -> None:
        """That of f or of g, once they are evaluated."""


class _AtPoints(Reaction):
    """Tensor products lead to the points and back."""

    def __init__(
        self, layout: Layout, points: int, rates: Rates, start: int, psi: Sequence[Part]
    ) -> None:
        fine, coarse = layout.spaces[:2]
        spans = zip(fine.axes, coarse.axes, layout.window, strict=True)
        self._axes, self._rates = [bands.at_points(*each, points) for each in spans], rates
        under = [axis.points for axis in self._axes]
        self._f = Grid(start, padded_shape(part.stop - part.start for part in under))
        self.end, self.kept_size = start + 2 * self._f.size, DERIVATIVES_PER_POINT * self._f.size
        self._psi = psi[0].from_corner(part.start for part in under) if psi else None

    def evaluate(self, planner: Planner, inputs: Sequence[Grid], mode: int) -> None:
        planner.new_pass(self._f.slices)
        values = [planner.held_slice(self._f.shape) for _ in range(2)]
        pairs = [axis.weights if mode == ADJOINT else axis.values for axis in self._axes]
        for field, grid in enumerate(values):
            planner.tensor([each[field].band for each in pairs], inputs[field], grid, add=False)
        psi = self._psi if mode in _NONLINEAR else None
        planner.react(values[0], self._f, self._rates, mode, psi)

    def add_load(self, planner: Planner, field: int, residual: Grid, mode: int) -> None:
        pairs = [axis.values if mode == ADJOINT else axis.weights for axis in self._axes]
        source = self._f.moved(field * self._f.size)
        planner.tensor([each[field].transposed for each in pairs], source, residual, add=True)


class _Fused(Reaction):
    """The kernel for Gauss points in 2D, which works on uniform B-splines."""

    def __init__(self, layout: Layout, rates: Rates, start: int) -> None:
        fine, coarse = layout.spaces[:2]
        self._axes = list(map(bands.to_uniform, fine.axes, coarse.axes, layout.window))
        elements = list(map(bands.elements_under, fine.axes, layout.window))
        self._elements = [span.length for span in elements]
        first = Grid(start, padded_shape(n + 2 for n in self._elements))
        self._grids = [first.moved(index * first.size) for index in range(4)]
        self._area, self._rates, self.end = fine.element_size, rates, self._grids[-1].end
        self.kept_size = DERIVATIVES_PER_POINT * GAUSS**2 * self._elements[0] * first.shape[1]
        self._psi = None
        if fine.wall:
            under = [slice(span.start, span.stop + 2) for span in elements]
            both = (bands.uniform_psi(s.wall, tuple(fine.axes)) for s in (fine, coarse))
            self._psi = np.stack([in_lanes(psi[*under]) for psi in both]) + TINY

    def evaluate(self, planner: Planner, inputs: Sequence[Grid], mode: int) -> None:
        for field, grid in enumerate(self._grids[:2]):
            planner.tensor([axis[field].band for axis in self._axes], inputs[field], grid, False)
        (values, _, loads, _), psi = self._grids, self._psi if mode in _NONLINEAR else None
        planner.quadrature(values, loads, self._elements, self._area, self._rates, mode, psi)

    def add_load(self, planner: Planner, field: int, residual: Grid, mode: int) -> None:
        back = [axis[field].transposed for axis in self._axes]
        planner.tensor(back, self._grids[2 + field], residual, add=True)


def is_fused(points: int, dimensions: int) -> bool:
    return points == GAUSS and dimensions == 2


def reaction_on(
    layout: Layout, points: int, rates: Rates, start: int, psi: Sequence[Part]
) -> Reaction:
    """It may use the memory from `start` on."""
    if is_fused(points, len(layout.window)):
        return _Fused(layout, rates, start)
    return _AtPoints(layout, points, rates, start, psi)
