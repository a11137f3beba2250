"""What a method may see of the data. An observation is one thing, seen on one day."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from recon_core.solver.axis import Axis, gauss_rule
from recon_core.solver.space import Space

PHI, SIGMA, P = range(3)


@dataclass(frozen=True, eq=False)
class Observation:
    """A field or a mask. Its term of the misfit is ½ weight ‖seen(field − values)‖²."""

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
    """∫ p dx. It sees p as the constant field that has the same integral."""

    def seen(self, space: Space, controls: np.ndarray) -> np.ndarray:
        return space.ones * (space.integral(controls) / space.size)

    def blurred(self, space: Space, difference: np.ndarray, length: float) -> np.ndarray:
        return np.array([space.integral(difference) / math.sqrt(space.size)])


class ScaledPsa(SerumPsa):
    """A value in any unit, such as ng/mL. All of a problem's share one factor, which is fitted."""

    def with_psa_scale(self, factor: float) -> Observation:
        return replace(self, values=factor * self.values)
