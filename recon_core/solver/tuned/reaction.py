"""The part of a plan that evaluates the reaction under φ's window, and integrates it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from recon_core.model.reactions import Rates
from recon_core.solver.layout import Layout, padded_array, padded_shape
from recon_core.solver.quadrature import GAUSS
from recon_core.solver.stepping import ADJOINT, FORWARD
from recon_core.solver.tuned import bands
from recon_core.solver.tuned.kernels import DERIVATIVES_PER_POINT, KEEP_DERIVATIVES
from recon_core.solver.tuned.plans import Buffer, Planner, WallView
from recon_core.solver.wall import TINY

_NONLINEAR = (FORWARD, KEEP_DERIVATIVES)
"""The modes that need ψ. In the others, the stored derivatives already account for the wall."""


class Reaction(ABC):
    end: int
    """The end of the memory that it uses."""
    kept_size: int

    @abstractmethod
    def evaluate(self, planner: Planner, inputs: Sequence[Buffer], mode: int) -> None: ...

    @abstractmethod
    def add_load(self, planner: Planner, field: int, residual: Buffer, mode: int) -> None:
        """Add the load of f (field 0) or of g (field 1), once they are evaluated."""


class _AtPoints(Reaction):
    """Interpolates to the quadrature points and integrates back by tensor products."""

    def __init__(
        self, layout: Layout, points: int, rates: Rates, start: int, psi: Sequence[WallView]
    ) -> None:
        fine, coarse = layout.spaces[:2]
        self._axes = [
            bands.at_points(fine.axes[axis], coarse.axes[axis], indices, points)
            for axis, indices in enumerate(layout.window)
        ]
        self._rates = rates
        under = [axis.points for axis in self._axes]
        self._f = Buffer(start, padded_shape(part.stop - part.start for part in under))
        self.end = start + 2 * self._f.size
        self.kept_size = DERIVATIVES_PER_POINT * self._f.size
        self._psi = psi[0].from_corner(part.start for part in under) if psi else None

    def evaluate(self, planner: Planner, inputs: Sequence[Buffer], mode: int) -> None:
        planner.new_pass(self._f.slices)
        values = [planner.held_slice(self._f.shape) for _ in range(2)]
        pairs = [axis.weights if mode == ADJOINT else axis.values for axis in self._axes]
        for field, buffer in enumerate(values):
            planner.tensor([each[field].band for each in pairs], inputs[field], buffer, add=False)
        psi = self._psi if mode in _NONLINEAR else None
        planner.react(values[0], self._f, self._rates, mode, psi)

    def add_load(self, planner: Planner, field: int, residual: Buffer, mode: int) -> None:
        pairs = [axis.values if mode == ADJOINT else axis.weights for axis in self._axes]
        source = self._f.moved(field * self._f.size)
        planner.tensor([each[field].transposed for each in pairs], source, residual, add=True)


class _Fused(Reaction):
    """The kernel for Gauss points in 2D, which works on uniform B-splines."""

    def __init__(self, layout: Layout, rates: Rates, start: int) -> None:
        fine, coarse = layout.spaces[:2]
        self._axes = list(map(bands.to_uniform, fine.axes, coarse.axes, layout.window))
        elements = list(map(bands.elements_under, fine.axes, layout.window))
        self._elements = [indices.length for indices in elements]
        first = Buffer(start, padded_shape(n + 2 for n in self._elements))
        buffers = [first.moved(index * first.size) for index in range(4)]
        self._values = buffers[:2]
        self._loads = buffers[2:]
        self._area = fine.element_size
        self._rates = rates
        self.end = buffers[-1].end
        self.kept_size = DERIVATIVES_PER_POINT * GAUSS**2 * self._elements[0] * first.shape[1]
        self._psi = None
        if fine.wall:
            under = [slice(indices.start, indices.stop + 2) for indices in elements]
            both = (bands.uniform_psi(s.wall, tuple(fine.axes)) for s in (fine, coarse))
            self._psi = np.stack([padded_array(psi[*under]) for psi in both]) + TINY

    def evaluate(self, planner: Planner, inputs: Sequence[Buffer], mode: int) -> None:
        for field, buffer in enumerate(self._values):
            to_uniform = [axis[field].band for axis in self._axes]
            planner.tensor(to_uniform, inputs[field], buffer, add=False)
        psi = self._psi if mode in _NONLINEAR else None
        planner.quadrature(
            self._values[0], self._loads[0], self._elements, self._area, self._rates, mode, psi
        )

    def add_load(self, planner: Planner, field: int, residual: Buffer, mode: int) -> None:
        back = [axis[field].transposed for axis in self._axes]
        planner.tensor(back, self._loads[field], residual, add=True)


def is_fused(points: int, dimensions: int) -> bool:
    return points == GAUSS and dimensions == 2


def reaction_on(
    layout: Layout, points: int, rates: Rates, start: int, psi: Sequence[WallView]
) -> Reaction:
    """The reaction on a layout's window. It may use the memory from `start` on."""
    if is_fused(points, len(layout.window)):
        return _Fused(layout, rates, start)
    return _AtPoints(layout, points, rates, start, psi)
