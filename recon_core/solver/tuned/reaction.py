"""The part of a plan that evaluates the reaction under φ's window, and integrates it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from recon_core.solver.layout import Layout, padded_array, padded_shape
from recon_core.solver.modes import ADJOINT, FORWARD
from recon_core.solver.quadrature import GAUSS
from recon_core.solver.tuned import bands
from recon_core.solver.tuned.kernels import KEEP_DERIVATIVES
from recon_core.solver.tuned.plans import Buffer, Planner, WallView
from recon_core.solver.tuned.programs import Programs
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
        """Add the load of a field's remainder, once those are evaluated."""


class _AtPoints(Reaction):
    """Interpolates to the quadrature points and integrates back by tensor products."""

    def __init__(
        self, layout: Layout, points: int, programs: Programs, start: int, psi: Sequence[WallView]
    ) -> None:
        fine = layout.spaces[0]
        self._bands = [
            [
                bands.at_points(*axes, is_tumour=field == 0, count=points)
                for axes in zip(fine.axes, space.axes, layout.window, strict=True)
            ]
            for field, space in enumerate(layout.spaces[: programs.fields])
        ]
        self._programs = programs
        under = [axis.points for axis in self._bands[0]]
        self._first = Buffer(start, padded_shape(part.stop - part.start for part in under))
        self.end = start + programs.fields * self._first.size
        self.kept_size = programs.fields**2 * self._first.size
        self._psi = psi[0].from_corner(part.start for part in under) if psi else None

    def evaluate(self, planner: Planner, inputs: Sequence[Buffer], mode: int) -> None:
        planner.new_pass(self._first.slices)
        values = [planner.held_slice(self._first.shape) for _ in self._bands]
        for axes, source, target in zip(self._bands, inputs, values, strict=False):
            pairs = [axis.weights if mode == ADJOINT else axis.values for axis in axes]
            planner.tensor([each.band for each in pairs], source, target, add=False)
        psi = self._psi if mode in _NONLINEAR else None
        planner.react(values[0], self._first, self._programs, mode, psi)

    def add_load(self, planner: Planner, field: int, residual: Buffer, mode: int) -> None:
        pairs = [axis.values if mode == ADJOINT else axis.weights for axis in self._bands[field]]
        source = self._first.moved(field * self._first.size)
        planner.tensor([each.transposed for each in pairs], source, residual, add=True)


class _Fused(Reaction):
    """The kernel for Gauss points in 2D, which works on uniform B-splines."""

    def __init__(self, layout: Layout, programs: Programs, start: int) -> None:
        count = programs.fields
        fine, spaces = layout.spaces[0], layout.spaces[:count]
        self._bands = [
            [
                bands.to_uniform(*axes, is_tumour=field == 0)
                for axes in zip(fine.axes, space.axes, layout.window, strict=True)
            ]
            for field, space in enumerate(spaces)
        ]
        elements = list(map(bands.elements_under, fine.axes, layout.window))
        self._elements = [indices.length for indices in elements]
        first = Buffer(start, padded_shape(n + 2 for n in self._elements))
        buffers = [first.moved(index * first.size) for index in range(2 * count)]
        self._values = buffers[:count]
        self._loads = buffers[count:]
        self._area = fine.element_size
        self._programs = programs
        self.end = buffers[-1].end
        self.kept_size = count**2 * GAUSS**2 * self._elements[0] * first.shape[1]
        self._psi = None
        if fine.wall:
            under = [slice(indices.start, indices.stop + 2) for indices in elements]
            each = (bands.uniform_psi(space.wall, tuple(fine.axes)) for space in spaces)
            self._psi = np.stack([padded_array(psi[*under]) for psi in each]) + TINY

    def evaluate(self, planner: Planner, inputs: Sequence[Buffer], mode: int) -> None:
        for axes, source, target in zip(self._bands, inputs, self._values, strict=False):
            planner.tensor([axis.band for axis in axes], source, target, add=False)
        psi = self._psi if mode in _NONLINEAR else None
        planner.quadrature(
            self._values[0], self._loads[0], self._elements, self._area, self._programs, mode, psi
        )

    def add_load(self, planner: Planner, field: int, residual: Buffer, mode: int) -> None:
        back = [axis.transposed for axis in self._bands[field]]
        planner.tensor(back, self._loads[field], residual, add=True)


def is_fused(points: int, dimensions: int) -> bool:
    return points == GAUSS and dimensions == 2


def reaction_on(
    layout: Layout, points: int, programs: Programs, start: int, psi: Sequence[WallView]
) -> Reaction:
    """The reaction on a layout's window. It may use the memory from `start` on."""
    if is_fused(points, len(layout.window)):
        return _Fused(layout, programs, start)
    return _AtPoints(layout, points, programs, start, psi)
