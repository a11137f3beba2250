"""A flat tumour of any shape, holes included: closed curves that move along their normals.

Each has points at equal distances, with the tumour on its left. Its coefficients are those of a
Fourier series in the length along it, in µm. `settled` starts afresh from where they have led.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import linalg, ndimage
from scipy.spatial import KDTree

from recon_core.model import Domain, profile

POINTS = 128
_DENSE = 1024
_TAIL = 7
_WAVELENGTH = 6.5
"""The shortest on a curve, in interface widths. Growth soon smooths shorter ones away."""
_ORDERS = (4, 24)
_SHORTEST = 8
"""In interface widths. A shorter loop is a speck."""
_MOST_LOOPS = 8
_DETAIL = 2.5
_OVERHANG = 6
"""Pixels by which an outline is taken on through a wall."""
_TYPICAL_RADIUS = 8
"""In interface widths. A circle of it is as rough here as it is as an `Foci`."""


@dataclass(frozen=True, eq=False)
class Curves:
    loops: np.ndarray
    """Complex points, as [loop, point]."""
    width: float
    extras: np.ndarray = field(default_factory=lambda: np.zeros(0))
    moves: np.ndarray | None = None

    dimensions = 2
    highest_order = 1

    @classmethod
    def of_picture(
        cls, picture: np.ndarray, domain: Domain, width: float, detail: float = 1
    ) -> "Curves | None":
        """The longest of the lines φ = ½, `settled` to this detail. None if all are specks."""
        lines = [line[:, 0] + 1j * line[:, 1] for line in domain.outlines(picture)]
        lines = [line for line in lines if _length(line) > _SHORTEST * width]
        loops = [_even(line) for line in sorted(lines, key=_length)[-_MOST_LOOPS:]]
        found = cls(np.array(loops), width).settled(detail) if loops else None
        return found if found and not found.holes.all() else None

    @classmethod
    def from_array(cls, array: np.ndarray) -> "Curves":
        points, extras = np.split(array[1:], [(len(array) - 1) // (2 * POINTS) * 2 * POINTS])
        return cls(points.copy().view(complex).reshape(-1, POINTS), float(array[0]), extras)

    def to_array(self) -> np.ndarray:
        return np.r_[self.width, self.points.ravel().view(float), self.extras]

    @cached_property
    def bases(self) -> list[np.ndarray]:
        """For each loop, how far each coefficient moves each point. Their mean square is 1."""
        angles, found = 2 * np.pi * np.arange(POINTS) / POINTS, []
        for loop in self.loops:
            waves = np.exp(1j * np.outer(np.arange(1, self._order(loop) + 1), angles))
            found.append(np.vstack([np.ones(POINTS), 2**0.5 * waves.real, 2**0.5 * waves.imag]))
        return found

    def _order(self, loop: np.ndarray) -> int:
        return int(np.clip(round(_length(loop) / (_WAVELENGTH * self.width)), *_ORDERS))

    @property
    def vector(self) -> np.ndarray:
        moves = np.zeros(sum(map(len, self.bases))) if self.moves is None else self.moves
        return np.r_[moves, self.extras]

    @property
    def orders(self) -> np.ndarray:
        """All coefficients are always in use."""
        return np.ones(len(self.vector), int)

    @property
    def reach(self) -> np.ndarray:
        return np.ones(len(self.vector))

    @cached_property
    def points(self) -> np.ndarray:
        parts = np.split(self.vector, np.cumsum([len(basis) for basis in self.bases]))
        moves = np.array([part @ basis for part, basis in zip(parts, self.bases, strict=False)])
        return self.loops + moves * _normals(self.loops)

    @property
    def holes(self) -> np.ndarray:
        return self._areas < 0

    @cached_property
    def _areas(self) -> np.ndarray:
        return np.pi * np.mean((self.points.conj() * _derivative(self.points)).imag, axis=1)

    @property
    def radii(self) -> np.ndarray:
        """Of the disc that has each focus's area, with its holes filled."""
        return np.sqrt(self._areas[~self.holes] / np.pi)

    @property
    def size(self) -> float:
        return float(self._areas.sum())

    @property
    def description(self) -> str:
        foci, holes = int(np.sum(~self.holes)), int(np.sum(self.holes))
        named = "one free outline" if foci == 1 else f"{foci} foci with free outlines"
        return named + f" and {holes} hole{'s' * (holes > 1)}" * bool(holes)

    def roughness(self) -> np.ndarray:
        """How the curvature strays from its mean. Values of about 1 in all are usual."""
        first = _derivative(self.points)
        curvature = (first.conj() * _derivative(first)).imag / abs(first) ** 3
        lengths = abs(first) * 2 * np.pi / POINTS
        mean = np.average(curvature, axis=1, weights=lengths, keepdims=True)
        return (
            (curvature - mean) * np.sqrt(_TYPICAL_RADIUS * self.width / np.pi * lengths)
        ).ravel()

    def longer_than(self, wavelength: float, orders: int) -> np.ndarray:
        """Which coefficients are of such waves, or of the first `orders`. The extras are."""
        found = []
        for loop, basis in zip(self.loops, self.bases, strict=True):
            kept = np.arange(1, len(basis) // 2 + 1) <= max(_length(loop) / wavelength, orders)
            found += [True, *kept, *kept]
        return np.array(found + [True] * len(self.extras))

    def displacements(self) -> tuple[np.ndarray, np.ndarray]:
        """Points on it, and how far 1 µm of each coefficient moves each of them outwards."""
        return self.points.reshape(-1, 1).view(float), linalg.block_diag(*self.bases)

    def moved(self, change: np.ndarray) -> "Curves":
        moves, extras = np.split(self.vector + change, [len(change) - len(self.extras)])
        other = replace(self, moves=moves, extras=extras)
        vars(other)["bases"] = self.bases
        return other

    def scaled(self, share: float) -> "Curves":
        """About the middle of the foci."""
        middle = self.points[~self.holes].mean()
        return Curves(middle + share * (self.points - middle), self.width).settled(0.6)

    def settled(self, detail: float = _DETAIL) -> "Curves":
        """With no waves of more than `detail` times the highest order that its series has."""
        loops, orders = [], np.abs(np.fft.fftfreq(POINTS, 1 / POINTS))
        for loop in self.points:
            loop = _even(_dense(loop))
            kept = np.exp(-((orders / (detail * self._order(loop))) ** 8))
            loops.append(_even(_dense(np.fft.ifft(np.fft.fft(loop) * kept))))
        return Curves(np.array(loops), self.width, self.extras)

    def picture(self, domain: Domain, shape: tuple[int, ...], width: float) -> np.ndarray:
        return self._drawn(domain, shape, width)[0]

    def changes(
        self, domain: Domain, shape: tuple[int, ...], width: float
    ) -> Callable[[int], np.ndarray]:
        """For a coefficient, the picture's change for each µm of it."""
        picture, owners, nearest = self._drawn(domain, shape, width)
        slope = 2 * picture * (1 - picture) / width
        waves = [(loop, wave) for loop, basis in enumerate(self.bases) for wave in basis]
        return lambda i: (owners == waves[i][0]) * slope * _dense(waves[i][1]).real[nearest]

    def _drawn(
        self, domain: Domain, shape: tuple[int, ...], width: float
    ) -> tuple[np.ndarray, ...]:
        """The picture, and for each pixel the loop that decides it and its nearest point."""
        (x, y), tail = domain.centres(shape), _TAIL * width
        picture, owners, nearest = np.zeros(shape), np.full(shape, -1), np.zeros(shape, int)
        for index in np.argsort(self.holes, kind="stable"):
            dense, hole = _dense(self.points[index]), self.holes[index]
            columns = (dense.real.min() - tail < x[0]) & (x[0] < dense.real.max() + tail)
            rows = (dense.imag.min() - tail < y[:, 0]) & (y[:, 0] < dense.imag.max() + tail)
            pixels, box = x[:, columns] + 1j * y[rows], np.ix_(rows, columns)
            foot = _nearest(dense, pixels)
            phi = profile(((pixels - dense[foot]) * _normals(dense)[foot].conj()).real, width)
            decides = phi < picture[box] if hole else phi > picture[box]
            for array, value in ((picture, phi), (owners, index), (nearest, foot)):
                array[box] = np.where(decides, value, array[box])
        return picture, owners, nearest


def traced(picture: np.ndarray, domain: Domain, width: float) -> Curves | None:
    """In full detail. Where the tumour lies against a wall, the curves pass beyond that."""
    near = ndimage.binary_dilation(picture > 0.5, iterations=_OVERHANG)
    return Curves.of_picture(domain.continued(picture) * near, domain, width, _DETAIL)


def _nearest(dense: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """First among every few points: a tree is slow where many are about equally far."""
    every = _DENSE // POINTS
    tree = KDTree(np.column_stack([dense.real, dense.imag])[::every])
    rough = every * tree.query(np.stack([pixels.real, pixels.imag], axis=-1))[1]
    around = (rough[..., None] + np.arange(-every // 2, every // 2 + 1)) % _DENSE
    best = np.abs(dense[around] - pixels[..., None]).argmin(axis=-1)
    return (rough + best - every // 2) % _DENSE


def _derivative(loops: np.ndarray) -> np.ndarray:
    count = loops.shape[-1]
    return np.fft.ifft(1j * np.fft.fftfreq(count, 1 / count) * np.fft.fft(loops))


def _normals(loops: np.ndarray) -> np.ndarray:
    """Away from the tumour."""
    tangents = _derivative(loops)
    return -1j * tangents / abs(tangents)


def _dense(loop: np.ndarray) -> np.ndarray:
    waves = np.insert(np.fft.fft(loop), POINTS // 2, np.zeros(_DENSE - POINTS))
    return np.fft.ifft(waves) * _DENSE / POINTS


def _length(loop: np.ndarray) -> float:
    return float(abs(loop - np.roll(loop, 1)).sum())


def _even(loop: np.ndarray) -> np.ndarray:
    closed = np.r_[loop, loop[0]]
    along = np.r_[0, abs(np.diff(closed)).cumsum()]
    return np.interp(np.linspace(0, along[-1], POINTS, endpoint=False), along, closed)
