"""A wall's arrays on the whole mesh, which the plans of all windows read in place."""

from collections.abc import Sequence

import numpy as np

from recon_core.model.reactions import Reactions
from recon_core.simd.lanes import LANES
from recon_core.solver.axis import along_axes
from recon_core.solver.quadrature import quadrature_rule
from recon_core.solver.space import Space
from recon_core.solver.tuned.bands import uniform_psi
from recon_core.solver.tuned.plans import WallView
from recon_core.solver.wall import TINY

_DAMPING = 0.35
"""The power of ψ on both sides of the preconditioner. From 0.25 to 0.5 all do about as well."""


class WallArrays:
    """All the arrays in one flat `values`, which is empty without a wall.

    `points` is the number of quadrature points, or None if the kernel interpolates ψ itself.
    """

    def __init__(
        self, spaces: Sequence[Space], reactions: Reactions, points: int | None, dtype: type
    ) -> None:
        self._arrays: list[np.ndarray] = [np.zeros(0, dtype)]
        walls = [space.wall for space in spaces if space.wall]
        fine = tuple(spaces[0].axes)
        pairs = zip(walls, reactions.transports, strict=False)
        self.potentials = [self._add(-t.diffusivity * wall.potential) for wall, t in pairs]
        # Where ψ is small, a control variable has little effect on the equations.
        self.dampings = [self._add(wall.weights**_DAMPING) for wall in walls]
        self.masks = [self._add(wall.weights > 0) for wall in walls]
        self.psi: list[WallView] = []
        """ψ at the quadrature points, for each field that has a remainder."""
        if walls and points is not None:
            rules = [quadrature_rule(axis.elements, axis.length, points) for axis in fine]
            for wall in walls[: len(reactions.remainders)]:
                psi = along_axes((rule.values.dot for rule in rules), uniform_psi(wall, fine))
                self.psi.append(self._add(psi, TINY))
        self.values = np.concatenate(self._arrays, axis=None)
        del self._arrays

    def _add(self, array: np.ndarray, offset: float = 0.0) -> WallView:
        """Append an array, widened because a window's padding reads up to a lane beyond it."""
        wide = np.pad(array, [(0, 0)] * (array.ndim - 2) + [(0, LANES)] * 2) + offset
        start = sum(each.size for each in self._arrays)
        self._arrays.append(wide.astype(self._arrays[0].dtype))
        rows, columns = wide.shape[-2:]
        return WallView(start, row_step=columns, slice_step=rows * columns, size=wide.size)
