"""Tumours given by their outlines. x runs right and y up from the patch's corner, in µm."""

from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from recon_core.errors import InputError, check_number
from recon_core.model.domain import MAX_SIDE, SIDE, Domain
from recon_core.model.drawing import maps_png
from recon_core.model.growth_model import interface_width
from recon_core.model.phase_field import Parameters

_MAX_FOCI = 64
_MAX_VERTICES = 5000
_POLYGON_WIDTH = interface_width(Parameters())
_POLYGON_TAIL = 8 * _POLYGON_WIDTH
_ELLIPSE_WIDTH = 0.1
"""The width of the paper's initial interface, as a share of the radius."""


def profile(distance: np.ndarray, width: float) -> np.ndarray:
    """φ at a signed distance from the outline, positive outside."""
    return 0.5 - 0.5 * np.tanh(distance / width)


@dataclass(frozen=True)
class Ellipse:
    """The paper's tumour φ = ½ − ½ tanh(10 (r − 1)), where r = 1 on the outline.

    `angle` turns the axis `a` anticlockwise from x, in degrees. A lobe (k, size, phase)
    multiplies the radius by 1 + size cos(k θ − phase).
    """

    x: float
    y: float
    a: float
    b: float
    angle: float = 0.0
    lobes: tuple[tuple[int, float, float], ...] = ()

    def __post_init__(self) -> None:
        for name in ("x", "y", "angle"):
            check_number(f"An ellipse's {name}", getattr(self, name), -MAX_SIDE, 2 * MAX_SIDE)
        for name in ("a", "b"):
            check_number(f"An ellipse's {name}", getattr(self, name), 1, MAX_SIDE, "µm")
        object.__setattr__(self, "lobes", tuple(tuple(lobe) for lobe in self.lobes))
        if len(self.lobes) > 16 or not np.isfinite(self.lobes).all():
            raise InputError("An ellipse takes at most 16 lobes, each of three finite numbers.")
        check_number("The lobes' total size", sum(abs(size) for _, size, _ in self.lobes), 0, 0.9)

    def _radius(self, theta: np.ndarray) -> np.ndarray:
        return 1 + sum((s * np.cos(k * theta - phase) for k, s, phase in self.lobes), 0 * theta)

    def outline(self) -> np.ndarray:
        """Points (x, y) along the outline."""
        theta = np.linspace(0, 2 * np.pi, 128, endpoint=False)
        local = self._radius(theta) * (self.a * np.cos(theta) + 1j * self.b * np.sin(theta))
        points = complex(self.x, self.y) + local * np.exp(1j * np.radians(self.angle))
        return np.column_stack([points.real, points.imag])

    def _tail(self) -> float:
        """How far beyond the outline φ is not yet zero, in double precision."""
        return 2 * max(self.a, self.b) * (1 + sum(abs(size) for _, size, _ in self.lobes))

    def field(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        local = (x - self.x + 1j * (y - self.y)) * np.exp(-1j * np.radians(self.angle))
        u, v = local.real / self.a, local.imag / self.b
        return profile(np.hypot(u, v) / self._radius(np.arctan2(v, u)) - 1, _ELLIPSE_WIDTH)


@dataclass(frozen=True)
class Ellipsoid:
    """The paper's tumour in 3D, with the half-axis `c` along z. `angle` turns it about z."""

    x: float
    y: float
    z: float
    a: float
    b: float
    c: float
    angle: float = 0.0

    def __post_init__(self) -> None:
        for name in ("x", "y", "z", "angle"):
            check_number(f"An ellipsoid's {name}", getattr(self, name), -MAX_SIDE, 2 * MAX_SIDE)
        for name in ("a", "b", "c"):
            check_number(f"An ellipsoid's {name}", getattr(self, name), 1, MAX_SIDE, "µm")

    def outline(self) -> np.ndarray:
        """Two corners (x, y, z) of a box around it."""
        reach = [max(self.a, self.b)] * 2 + [self.c]
        return np.outer([-1, 1], reach) + np.array([self.x, self.y, self.z])

    def _tail(self) -> float:
        return max(self.a, self.b, self.c)

    def field(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        local = (x - self.x + 1j * (y - self.y)) * np.exp(-1j * np.radians(self.angle))
        flat = (local.real / self.a) ** 2 + (local.imag / self.b) ** 2
        return profile(np.sqrt(flat + ((z - self.z) / self.c) ** 2) - 1, _ELLIPSE_WIDTH)


@dataclass(frozen=True)
class Polygon:
    """A freehand outline, closed from its last point (x, y) to its first."""

    points: tuple[tuple[float, float], ...]

    def __post_init__(self) -> None:
        if not 3 <= len(self.points) <= _MAX_VERTICES:
            raise InputError(f"An outline needs 3 to {_MAX_VERTICES} points.")
        object.__setattr__(self, "points", tuple((float(x), float(y)) for x, y in self.points))
        check_number("An outline's coordinates", float(np.abs(self.points).max()), 0, 2 * MAX_SIDE)

    def outline(self) -> np.ndarray:
        return np.array(self.points)

    def _tail(self) -> float:
        return _POLYGON_TAIL

    def field(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        from scipy.spatial import KDTree  # Slow to import, and the page's first screen has no need.

        ring = np.array([*self.points, self.points[0]])
        length = np.concatenate([[0], np.hypot(*np.diff(ring, axis=0).T).cumsum()])
        along = np.linspace(0, length[-1], int(np.clip(length[-1], 16, 20000)))
        edge = np.column_stack([np.interp(along, length, column) for column in ring.T])
        pixels = np.stack(np.broadcast_arrays(x, y), axis=-1)
        distance, _ = KDTree(edge).query(pixels, distance_upper_bound=_POLYGON_TAIL)
        # Winding number, so that a stroke which overshoots its start leaves no hole.
        winding = np.zeros(distance.shape, int)
        for (x0, y0), (x1, y1) in pairwise(ring):
            rows = np.flatnonzero((y0 <= y) != (y1 <= y))
            if rows.size:
                crossing = x0 + (y[rows] - y0) * (x1 - x0) / (y1 - y0)
                winding[rows] += (x < crossing) * (1 if y1 > y0 else -1)
        return profile(np.where(winding != 0, -distance, distance), _POLYGON_WIDTH)


def _focus_from_json(values: dict[str, Any]) -> Ellipse | Polygon | Ellipsoid:
    if "points" in values:
        return Polygon(**values)
    if "z" in values:
        return Ellipsoid(**values)
    return Ellipse(**values)


@dataclass(frozen=True)
class Shape:
    """A tumour with any number of foci."""

    foci: tuple[Ellipse | Polygon | Ellipsoid, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "foci", tuple(self.foci))
        if len(self.foci) > _MAX_FOCI:
            raise InputError(f"A shape has at most {_MAX_FOCI} foci, not {len(self.foci)}.")
        if len({isinstance(focus, Ellipsoid) for focus in self.foci}) > 1:
            raise InputError("A shape is flat or solid: ellipsoids do not mix with other foci.")

    @property
    def dimensions(self) -> int:
        return 3 if self.foci and isinstance(self.foci[0], Ellipsoid) else 2

    def picture(self, pixels: int = 256, side: float = SIDE) -> np.ndarray:
        """φ at the pixel centres of the patch, or of the cube, row 0 at the top."""
        return draw(self, box_for(self, side), pixels)

    def _repr_png_(self) -> bytes:
        reach = max((focus.outline().max() for focus in self.foci), default=0)
        domain = box_for(self, max(SIDE, 1.2 * reach))
        return maps_png({"phi": draw(self, domain, 512 if self.dimensions == 2 else 160)}, domain)

    def to_json(self) -> list[dict[str, Any]]:
        return [asdict(focus) for focus in self.foci]

    @classmethod
    def from_json(cls, foci: list[dict[str, Any]]) -> "Shape":
        try:
            return cls(tuple(_focus_from_json(focus) for focus in foci))
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(f"This does not describe a shape: {error}.") from error


Tumour = Shape | np.ndarray
"""A shape, or a picture that covers the patch."""


def box_for(tumour: Tumour | None, side: float) -> Domain:
    """The domain for a tumour: a square in 2D, a cube for ellipsoids, and for a 3D array a box of
    its proportions."""
    if isinstance(tumour, Shape):
        return Domain((side,) * tumour.dimensions)
    shape = np.shape(tumour)  # type: ignore[arg-type]
    if len(shape) != 3 or min(shape) == 0:
        return Domain.square(side)
    return Domain(tuple(side * (n / max(shape)) for n in shape))


def draw(shape: Shape, domain: Domain, pixels: int) -> np.ndarray:
    if shape.foci and shape.dimensions != domain.dimensions:
        raise InputError(
            "A flat shape does not go with a volume. Give ellipsoids: x, y, z, a, b and c."
            if shape.dimensions == 2
            else "An ellipsoid does not go with a flat picture. Give an ellipse, or work in 3D."
        )
    picture = np.zeros(domain.shape(pixels))
    lines = [x.ravel() for x in domain.centres(picture.shape)]
    for focus in shape.foci:
        points = focus.outline()
        tail = focus._tail()
        ends = zip(lines, points.min(axis=0) - tail, points.max(axis=0) + tail, strict=True)
        box = np.ix_(*[(low <= x) & (x <= high) for x, low, high in ends][::-1])
        where = (x[part] for x, part in zip(lines, box[::-1], strict=True))
        picture[box] = np.maximum(picture[box], focus.field(*where))
    return picture


def recentred(shape: Shape, old: Domain, new: Domain) -> Shape:
    """The shape as far from the middle of a new patch as it was from that of the old one."""
    shift = (new.longest - old.longest) / 2
    foci: list[Ellipse | Polygon | Ellipsoid] = []
    for focus in shape.foci:
        if isinstance(focus, Polygon):
            foci.append(Polygon(tuple((x + shift, y + shift) for x, y in focus.points)))
        else:
            foci.append(replace(focus, x=focus.x + shift, y=focus.y + shift))
    return Shape(tuple(foci))


def magnified(shape: Shape, factor: float) -> Shape:
    """The same shape on a patch that is this many times as large."""
    foci: list[Ellipse | Polygon | Ellipsoid] = []
    for focus in shape.foci:
        if isinstance(focus, Polygon):
            foci.append(Polygon(tuple((factor * x, factor * y) for x, y in focus.points)))
        else:
            lengths: dict[str, Any] = {
                name: factor * value for name, value in vars(focus).items() if name in "xyzabc"
            }
            foci.append(replace(focus, **lengths))
    return Shape(tuple(foci))
