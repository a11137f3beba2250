"""Where a domain lies among the voxels of the user's image."""

from dataclasses import dataclass

import numpy as np

NIFTI_FORMS = {
    "pixdim": 4,
    **{f"quatern_{letter}": 1 for letter in "bcd"},
    **{f"qoffset_{letter}": 1 for letter in "xyz"},
    **{f"srow_{letter}": 4 for letter in "xyz"},
    **dict.fromkeys(("qform_code", "sform_code", "xyzt_units"), 1),
}
"""The fields in `Grid.forms`, and how many numbers are kept of each."""
_NO_FORMS = (0,) * sum(NIFTI_FORMS.values())


@dataclass(frozen=True)
class Grid:
    """The source image's voxels, and where the patch lies among them."""

    shape: tuple[int, ...]
    affine: tuple[tuple[float, ...], ...]
    """The matrix from (i, j, k, 1) to RAS millimetres."""
    corner: tuple[float, ...]
    """The (i, j, k) of the patch's top left corner."""
    across: tuple[float, ...]
    """The vector from `corner` to the top right corner, in voxels. It follows one voxel axis."""
    down: tuple[float, ...]
    """The vector from `corner` to the bottom left corner."""
    oriented: bool = False
    """Whether the affine is the scanner's, and not one made up from a pixel size."""
    through: tuple[float, ...] | None = None
    """In 3D, the vector from `corner`, which lies before the first slice, to behind the last."""
    unit: float = 1.0
    """The file's unit of length in mm, for formats whose readers disagree on applying it."""
    forms: tuple[float, ...] | None = None
    """The numbers of a NIfTI header's geometry, where readers disagree on what they mean."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", tuple(int(size) for size in self.shape))
        object.__setattr__(self, "affine", tuple(tuple(map(float, row)) for row in self.affine))
        for name in ("corner", "across", "down"):
            object.__setattr__(self, name, tuple(map(float, getattr(self, name))))
        vectors = np.array([self.shape, self.corner, self.across, self.down])
        if vectors.shape != (4, 3) or np.shape(self.affine) != (4, 4):
            raise ValueError("a grid has three axes")
        if not (np.isfinite(vectors).all() and np.isfinite(self.affine).all()):
            raise ValueError("a grid's numbers are finite")
        if np.count_nonzero(vectors[2:], axis=1).tolist() != [1, 1] or vectors[2] @ vectors[3]:
            raise ValueError("the patch follows two of the grid's axes")
        if self.forms is not None:
            object.__setattr__(self, "forms", tuple(map(float, self.forms)))
        if not 0 < self.unit < 1e6 or len(self.forms or _NO_FORMS) != len(_NO_FORMS):
            raise ValueError("the file's conventions are not known ones")
        if self.through is not None:
            through = tuple(map(float, self.through))
            object.__setattr__(self, "through", through)
            if np.flatnonzero(through).tolist() != [self.axes[0]] or not np.isfinite(through).all():
                raise ValueError("the box follows the grid's three axes")
        elif not 0 <= self.corner[self.axes[0]] <= self.shape[self.axes[0]] - 1:
            raise ValueError("the patch lies in one of the grid's slices")

    @property
    def axes(self) -> tuple[int, int, int]:
        """The voxel axes of slices, rows and columns."""
        rows, columns = int(np.flatnonzero(self.down)[0]), int(np.flatnonzero(self.across)[0])
        return 3 - rows - columns, rows, columns

    @property
    def edges(self) -> np.ndarray:
        """For each axis of a picture, the vector in voxels from one end of it to the other."""
        return np.array([edge for edge in (self.through, self.down, self.across) if edge])

    @property
    def letters(self) -> dict[str, str]:
        """The patient's direction at each edge of a picture, if it is known."""
        if not self.oriented:
            return {}
        found: dict[str, str] = {}
        for edge, ends in ((self.across, ("left", "right")), (self.down, ("top", "bottom"))):
            direction = np.array(self.affine)[:3, :3] @ edge
            axis = int(np.abs(direction).argmax())
            pair = ("LR", "PA", "IS")[axis]
            letters = pair if direction[axis] > 0 else pair[::-1]
            found |= dict(zip(ends, letters, strict=True))
        return found
