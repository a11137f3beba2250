"""The image that a lesion was outlined on. Maps lie over it, and no method looks at it."""

from dataclasses import dataclass

import numpy as np

from recon_core.errors import InputError, check_number


@dataclass(frozen=True, eq=False)
class Mri:
    """A slice of the patient's image on the patch, and the range of its values that is shown."""

    picture: np.ndarray
    """The file's own values, and NaN where the image does not reach."""
    window: float
    """The width of the range from black to white."""
    level: float
    """The middle of that range."""

    def __post_init__(self) -> None:
        if self.picture.ndim < 2 or self.picture.dtype.kind != "f":
            raise InputError("An MRI's picture is an array of floating-point numbers.")
        if not np.isfinite(self.picture).any():
            raise InputError("The MRI does not reach the patch. Choose the lesion's own scan.")
        check_number("The window", self.window, 1e-30, 1e31)
        check_number("The level", self.level, -1e31, 1e31)

    @property
    def limits(self) -> tuple[float, float]:
        """The values of black and of white."""
        return self.level - self.window / 2, self.level + self.window / 2
