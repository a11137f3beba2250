"""Where a tumour grows, and where that is in the patient.

A picture covers the domain, with its values at pixel centres. Its axes are ([slice,] row, column),
with row 0 at the top. Points are (x, y[, z]) in µm from the bottom left corner.
"""

import math
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from contourpy import contour_generator

from recon_core.model.grid import Grid
from recon_core.model.mri import Mri
from recon_core.model.organ import FILLED_PIXELS, Organ, depth, filled_beyond, mirror_pixels

Size = TypeVar("Size")

SIDE = 3000.0
"""The side of the paper's square patch, in µm."""
MAX_SHARP_SIDE = 12000.0
"""The largest patch on which a sharp front can be resolved."""
MAX_SIDE = 500_000.0
YEAR = 365.25
BALL = {2: math.pi, 3: 4 * math.pi / 3}
"""The size of the disc, and of the ball, of radius 1."""
_FAINT = 0.6
"""A tumour whose peak is below this hardly has a region above ½."""
_POWERS = {2: "²", 3: "³"}
_WALL_MARGIN = 12.0
"""Within this many µm of a wall a picture is not trusted: the tumour may have been cut off there,
or outlined separately from the organ."""


@dataclass(frozen=True)
class Domain:
    """A box of two or three dimensions. Lengths and sizes are the model's, not the patient's."""

    lengths: tuple[float, ...]
    """The box's length along each axis of a picture, in µm."""
    scale: float = 1.0
    """k: a length in the patient is k times the model's."""
    grid: Grid | None = None
    """Where the box lies in the user's image, if that has a physical size."""
    organ: Organ | None = None
    """The part of the box in which anything happens. By default, all of it."""
    time_scale: float = 1.0
    """The patient's days for one of the model's."""
    doubling_days: float | None = None
    """The doubling time of the lesion's volume at that speed, if it is known and it grows."""
    fitted_speed: bool = False
    """Whether a series of scans gave that speed. An infinite `time_scale` means no growth."""
    mri: Mri | None = field(default=None, compare=False)
    plane: tuple[int, float] | None = field(default=None, compare=False)
    """The plane in which a volume is drawn: the axis of its pictures that is normal to the plane,
    and the position along that axis as a share. By default, the middle slice."""
    axis_names: str = field(default="xy", compare=False)
    """The names of a 2D domain's horizontal and vertical axes."""

    @classmethod
    def square(cls, side: float = SIDE, scale: float = 1.0, grid: Grid | None = None) -> "Domain":
        return cls((side, side), scale, grid)

    @property
    def dimensions(self) -> int:
        return len(self.lengths)

    @property
    def longest(self) -> float:
        return max(self.lengths)

    @property
    def size(self) -> float:
        """The area in µm², or the volume in µm³."""
        return math.prod(self.lengths)

    @property
    def size_mm(self) -> float:
        return math.prod(length / 1000 for length in self.lengths)

    @property
    def size_factor(self) -> float:
        """The factor that turns an area or a volume of the model into the patient's."""
        return self.scale ** len(self.lengths)

    @property
    def size_name(self) -> str:
        return "area" if self.dimensions == 2 else "volume"

    @property
    def size_unit(self) -> str:
        return f"mm{_POWERS[self.dimensions]}"

    @property
    def unit(self) -> tuple[float, str]:
        """What 1 µm measures on the axes of a map, and in which unit."""
        if self.scale == 1 and self.longest <= MAX_SHARP_SIDE:
            return 1.0, "µm"
        return self.scale / 1000, "mm"

    @property
    def square_unit(self) -> tuple[float, str]:
        """What 1 µm², or in 3D 1 µm³, measures on a map. The misfit is given in this unit."""
        factor, name = self.unit
        return factor**self.dimensions, name + _POWERS[self.dimensions]

    @property
    def assumption(self) -> str:
        """The speed that a result on a scaled lesion rests on, as a sentence. Otherwise empty."""
        doubling = None
        if self.doubling_days:
            doubling = f"a doubling time of {duration(self.doubling_days)}"
        if self.fitted_speed:
            return f"The scans give {doubling} for the volume." if doubling else ""
        if self.time_scale != 1:
            return f"This assumes {doubling} for the volume."
        if self.scale == 1:
            return ""
        if doubling:
            return f"This is at the model's own speed, which implies {doubling} for the volume."
        return "This is at the model's own speed."

    def shape(self, pixels: int) -> tuple[int, ...]:
        """The shape of a picture with `pixels` along the longest side."""
        return tuple(max(round(pixels * length / self.longest), 1) for length in self.lengths)

    def pixel(self, picture: np.ndarray) -> float:
        """The size of a picture's pixels, in µm."""
        return self.longest / max(picture.shape)

    def centres(self, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
        """x, y[, z] of the pixels of a picture, as arrays that broadcast to its shape."""
        lines = [(np.arange(n) + 0.5) * self.lengths[axis] / n for axis, n in enumerate(shape)]
        lines[-2] = lines[-2][::-1]
        return np.ix_(*lines)[::-1]

    def indices(self, points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Where points (x, y[, z]) lie in a picture of this shape, as [point, axis]."""
        shares = points[:, ::-1] / self.lengths
        shares[:, -2] = 1 - shares[:, -2]
        return shares * shape - 0.5

    def in_patient(self, point: tuple[float, ...]) -> list[float]:
        """A point (x, y[, z]) in mm: RAS if the box has a place in a file, or else on the patch."""
        if self.grid is None:
            return [x * self.scale / 1000 for x in point]
        shares = self.indices(np.array([point]), (1,) * self.dimensions)[0] + 0.5
        voxel = self.grid.corner + shares @ np.array(self.grid.edges)
        return (np.array(self.grid.affine) @ [*voxel, 1])[:3].tolist()

    def centroid(self, mass: np.ndarray) -> tuple[float, ...]:
        return tuple(float(np.sum(mass * x) / mass.sum()) for x in self.centres(mass.shape))

    def bounds(self, picture: np.ndarray) -> np.ndarray | None:
        """The lowest and the highest corner of the box around φ > ½, if there is any."""
        inside = picture > 0.5
        if not inside.any():
            return None
        lines = zip(self.centres(inside.shape), extents(inside)[::-1], strict=True)
        points = [x.ravel()[used] for x, used in lines]
        half = self.pixel(picture) / 2
        return np.array([[x.min() - half for x in points], [x.max() + half for x in points]])

    def outlines(self, picture: np.ndarray, level: float = 0.5) -> list[np.ndarray]:
        """The closed curves on which a 2D picture equals `level`, as points (x, y)."""
        pairs = zip(picture.shape, self.lengths, strict=True)
        y, x = ((np.arange(-1, n + 1) + 0.5) * length / n for n, length in pairs)
        return list(map(np.asarray, contour_generator(x, y, np.pad(picture[::-1], 1)).lines(level)))

    def wall(self) -> list[np.ndarray]:
        """The organ's edge in 2D, as lines of points (x, y). They end at the box."""
        if self.organ is None:
            return []
        shape = self.organ.mask.shape
        x, y = self.centres(shape)
        lines = contour_generator(x[0], y[:, 0], depth(self.organ, shape)).lines(0)
        return list(map(np.asarray, lines))

    def inside(self, picture: np.ndarray) -> np.ndarray:
        """Which of a picture's pixels lie in the organ."""
        return depth(self.organ, picture.shape) > 0 if self.organ else np.ones(picture.shape, bool)

    def continued(self, picture: np.ndarray) -> np.ndarray:
        """The picture extended beyond the wall by mirroring, as suits a field with no flux."""
        if self.organ is None:
            return picture
        if self.organ.as_drawn:
            # Mirroring would carry a tumour across a narrow fold.
            around = box_around(picture != 0, FILLED_PIXELS)
            return filled_beyond(picture, self.inside(picture), around)
        margin = max(_WALL_MARGIN / self.pixel(picture), 0.5)
        return np.take(picture, mirror_pixels(self.organ, picture.shape, margin))

    def measure(self, picture: np.ndarray) -> float:
        """The area of φ > ½ in mm², or its volume in mm³."""
        return float(coverage(picture).mean()) * self.size_mm


def ball_radius(size: float, dimensions: int = 3) -> float:
    return (size / BALL[dimensions]) ** (1 / dimensions)


def as_volume(size: Size, dimensions: int) -> Size:
    """For a property that gives a size by its name in 3D."""
    if dimensions != 3:
        raise AttributeError("A tumour in 2D has no volume. Use `area`.")
    return size


def duration(days: float) -> str:
    """Days as text, such as "900 days (2.5 years)"."""
    text = f"{days:.0f} days" if days >= 100 else f"{days:.3g} days"
    if days >= 365:
        text += f" ({days / YEAR:.1f} years)"
    return text


def extents(used: np.ndarray) -> list[np.ndarray]:
    """For each axis, the indices at which `used` holds anywhere."""
    axes = range(used.ndim)
    return [np.flatnonzero(used.any(tuple(b for b in axes if b != a))) for a in axes]


def box_around(used: np.ndarray, margin: int) -> tuple[slice, ...]:
    """The slices that hold all that is `used`, with a margin. Only the margin if nothing is."""
    return tuple(
        slice(max(at[0] - margin, 0), at[-1] + 1 + margin) if at.size else slice(margin)
        for at in extents(used)
    )


def outline_level(picture: np.ndarray) -> float:
    """The value on a tumour's outline: ½, or half the peak of a faint one."""
    peak = float(picture.max())
    return peak / 2 if 0 < peak < _FAINT else 0.5


def outlined(picture: np.ndarray) -> np.ndarray:
    """The picture itself, or a faint one scaled so that its outline is at ½."""
    level = outline_level(picture)
    return picture if level == 0.5 else picture * (0.5 / level)


def coverage(picture: np.ndarray) -> np.ndarray:
    """The share of each pixel where φ > ½, from the value and the slope there."""
    shares = np.zeros(picture.shape)
    # Only pixels near a value that is clearly not 0 can be covered at all.
    marked = np.abs(picture) > 0.1
    if not marked.any():
        return shares
    box = box_around(marked, 2)
    part = np.asarray(picture[box], float)
    slope = np.sqrt(sum(change**2 for change in np.gradient(part)))
    shares[box] = np.clip(0.5 + (part - 0.5) / (slope + 1e-12), 0, 1)
    return shares
