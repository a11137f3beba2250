"""What a method may see of the data. An observation is one thing, seen on one day."""

import math
from dataclasses import dataclass

import numpy as np

from recon_core.solver.space import Space

PHI, SIGMA, P = range(3)


@dataclass(frozen=True, eq=False)
class Observation:
    """A field or a mask. Its term of the misfit is ½ weight ‖seen − values‖²."""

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

    def blurred(self, space: Space, difference: np.ndarray, length: float) -> np.ndarray:
        return space.blurred(difference, length)


class SerumPsa(Observation):
    """∫ p dx. It sees p as the constant field that has the same integral."""

    def seen(self, space: Space, controls: np.ndarray) -> np.ndarray:
        return space.ones * (space.integral(controls) / space.size)

    def blurred(self, space: Space, difference: np.ndarray, length: float) -> np.ndarray:
        return np.array([space.integral(difference) / math.sqrt(space.size)])


class ScaledPsa(SerumPsa):
    """A value in any unit, such as ng/mL. All of a problem's share one factor, which is fitted."""
