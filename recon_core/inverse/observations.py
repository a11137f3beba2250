"""What a method may see of the data. An observation is one thing, seen on one day."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from recon_core.inverse.edges import edge_size, free_edge
from recon_core.inverse.threshold import Region, Threshold
from recon_core.model import outlined
from recon_core.solver.axis import Axis, gauss_rule
from recon_core.solver.solver import Solver
from recon_core.solver.space import Space

SPLINE_GRAIN = {2: 3.3, 3: 6.0}
"""The elements over which noise on the control variables is alike: 1 / ∫ N², or 20/11 an axis."""
PHI = 0
"""The index of the tumour among a model's fields."""


@dataclass(frozen=True, eq=False)
class Observation:
    """A field or a mask. Its term of the misfit is ½ weight ‖seen(shown(field) − values)‖²."""

    field: int
    day: float
    values: np.ndarray
    """Control variables, in the field's space."""
    weight: float = 1.0
    noise: float = 0.0
    """The expected ‖noise‖²."""
    mask_pixel: float = 0.0
    """The pixel size in µm, if it came as a mask."""
    outline_error: float = 0.0
    """How far its outline may be off, in µm."""
    noise_grain: float = 1.0
    """The elements over which its noise is alike."""
    threshold: Threshold | None = None
    """If it is a mask of a density. `values` are then of that mask, with a soft edge."""
    is_density: bool = False
    """Whether it is a map of a tumour that has no sharp front."""

    def shown(self, space: Space, controls: np.ndarray) -> np.ndarray:
        """The model's field as `values` would show it."""
        return Region(self.threshold, space, controls).values if self.threshold else controls

    def shown_change(self, space: Space, controls: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The derivative of `shown`."""
        return Region(self.threshold, space, controls).change(change) if self.threshold else change

    def load_on_field(self, space: Space, controls: np.ndarray, load: np.ndarray) -> np.ndarray:
        """The transpose of `shown_change`."""
        return Region(self.threshold, space, controls).transposed(load) if self.threshold else load

    def tumour(self, solver: Solver) -> np.ndarray:
        """The model's field that this scan stands for, to grow on."""
        space = solver.spaces[PHI]
        if self.threshold:
            return space.project(self.threshold.density(solver.parameters)).clip(0, space.ones)
        return self.values.clip(0, space.ones) if self.is_density else self.values

    def edge(self, space: Space, width: float) -> float:
        """The length, or in 3D the area, of its outline away from any wall."""
        if not self.is_density:
            return free_edge(space, self.values, width)
        picture = space.domain.continued(space.picture(self.values))
        in_pixels = edge_size(outlined(picture), space.domain.inside(picture))
        return in_pixels * space.spacing ** (picture.ndim - 1)

    def seen(self, space: Space, controls: np.ndarray) -> np.ndarray:
        """What would be observed of the model's field. It must be an L² projection."""
        return controls

    def slice_error(self, space: Space) -> float:
        """What the thickness of its slices adds to the error of its outline, in µm."""
        return 0.0

    def edge_error(self, space: Space) -> float:
        """How far its outline may be off in all, in µm."""
        return math.hypot(self.outline_error, self.slice_error(space))

    def blurred(self, space: Space, difference: np.ndarray, length: float) -> np.ndarray:
        return space.blurred(difference, length)

    def with_psa_scale(self, factor: float) -> "Observation":
        """Only a `ScaledPsa` changes."""
        return self


@dataclass(frozen=True, eq=False)
class Sliced(Observation):
    """A volume of which a scan shows only the mean through each of its slices."""

    slices: int = 1

    def seen(self, space: Space, controls: np.ndarray) -> np.ndarray:
        to_means, from_means = _slice_means(space.axes[0], self.slices)
        return np.einsum("is,sjk->ijk", from_means, np.einsum("si,ijk->sjk", to_means, controls))

    def slice_error(self, space: Space) -> float:
        """A mask says only whether the tumour fills half of a slice. That rounds the surface's
        height to a whole slice, with a variance of thickness² / 12, of which on average a third
        lies along its normal. A field shows the share itself."""
        thickness = space.domain.lengths[0] / self.slices
        return thickness / 6 if self.mask_pixel else 0.0


@lru_cache(maxsize=8)
def _slice_means(axis: Axis, slices: int) -> tuple[np.ndarray, np.ndarray]:
    """From a spline to its mean in each slice, and on to the smallest spline with those means."""
    positions, weights = gauss_rule(slices * axis.elements)
    weighted = axis.values(positions).toarray() * slices * weights[:, None]
    to_means = weighted.reshape(slices, -1, axis.size).sum(axis=1)
    shapes = axis.solve_mass(to_means.T)
    return to_means, shapes @ np.linalg.inv(to_means @ shapes)


class SerumPsa(Observation):
    """The integral of a field, which it sees as the constant field that has the same one."""

    def seen(self, space: Space, controls: np.ndarray) -> np.ndarray:
        return space.ones * (space.integral(controls) / space.size)

    def blurred(self, space: Space, difference: np.ndarray, length: float) -> np.ndarray:
        return np.array([space.integral(difference) / math.sqrt(space.size)])


class ScaledPsa(SerumPsa):
    """A value in any unit, such as ng/mL. All of a problem's share one factor, which is fitted."""

    def with_psa_scale(self, factor: float) -> Observation:
        return replace(self, values=factor * self.values)
