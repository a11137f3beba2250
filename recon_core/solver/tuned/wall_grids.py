"""A wall's arrays on the whole mesh, which the plans of all windows read in place."""

from collections.abc import Sequence

import numpy as np

from recon_core.model import Parameters
from recon_core.model.reactions import transports
from recon_core.simd.lanes import LANES
from recon_core.solver.axis import along_axes
from recon_core.solver.quadrature import quadrature_rule
from recon_core.solver.space import Space
from recon_core.solver.tuned.bands import uniform_psi
from recon_core.solver.tuned.plans import Part
from recon_core.solver.wall import TINY

_DAMPING = 0.35
"""The power of ψ on both sides of the preconditioner. From 0.25 to 0.5 all do about as well."""


class WallGrids:
    """`values` is empty without a wall. `points` is None if a kernel brings its own ψ."""

    def __init__(
        self, spaces: Sequence[Space], parameters: Parameters, points: int | None, dtype: type
    ) -> None:
        self._grids: list[np.ndarray] = [np.zeros(0, dtype)]
        walls, fine = [space.wall for space in spaces if space.wall], tuple(spaces[0].axes)
        pairs = zip(walls, transports(parameters), strict=False)
        self.potentials = [self._add(-t.diffusivity * wall.potential) for wall, t in pairs]
        # Where ψ is small, so is a control variable's hold on the equations.
        self.dampings = [self._add(wall.weights**_DAMPING) for wall in walls]
        self.masks = [self._add(wall.weights > 0) for wall in walls]
        self.psi: list[Part] = []
        """At the quadrature's points, for φ and for σ."""
        for wall in walls[:2] if points else ():
            rules = (quadrature_rule(axis.elements, axis.length, points or 0) for axis in fine)
            psi = along_axes((rule.values.dot for rule in rules), uniform_psi(wall, fine))
            self.psi.append(self._add(psi, TINY))
        self.values = np.concatenate(self._grids, axis=None)
        del self._grids

    def _add(self, array: np.ndarray, offset: float = 0.0) -> Part:
        """A window's padding reads up to a lane's width beyond it."""
        wide = np.pad(array, [(0, 0)] * (array.ndim - 2) + [(0, LANES)] * 2) + offset
        start = sum(grid.size for grid in self._grids)
        self._grids.append(wide.astype(self._grids[0].dtype))
        return Part(start, wide.shape[-1], wide.shape[-1] * wide.shape[-2], wide.size)
