"""A flat tumour of any shape, holes included: closed curves that move along their normals.

Each has points at equal distances, with the tumour on its left. Its coefficients are those of a
Fourier series in the length along it, in µm. `resampled` starts afresh from where they have led.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage
from scipy.spatial import KDTree

from recon_core.inverse.tuning import OUTLINE
from recon_core.model import Domain, profile

POINTS = 128
"""On each curve. Run files depend on it."""
_DENSE_POINTS = 1024
"""On a curve that is interpolated, to be drawn or resampled."""


class _Drawing(NamedTuple):
    picture: np.ndarray
    loop: np.ndarray
    """The one that decides each pixel."""
    point: np.ndarray
    """The nearest of that loop's dense points."""


@dataclass(frozen=True, eq=False)
class Curves:
    loops: np.ndarray
    """Complex points, as [loop, point]."""
    width: float
    """Of the interface, which sets the shortest wave."""
    extras: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Those of the problem's dynamics, which are fitted along."""
    moves: np.ndarray | None = None
    """The coefficients by which it has moved from `loops`."""

    dimensions = 2
    highest_order = 1

    @classmethod
    def of_picture(
        cls, picture: np.ndarray, domain: Domain, width: float, detail: float
    ) -> "Curves | None":
        """The longest of the lines φ = ½, `resampled` to this detail. None if all are specks."""
        lines = [line[:, 0] + 1j * line[:, 1] for line in domain.outlines(picture)]
        lines = [line for line in lines if _length(line) > OUTLINE.min_loop_length * width]
        if not lines:
            return None
        longest = sorted(lines, key=_length)[-OUTLINE.max_loops :]
        curves = cls(np.array([_evenly_spaced(line) for line in longest]), width).resampled(detail)
        return None if curves.holes.all() else curves

    @classmethod
    def traced(cls, picture: np.ndarray, domain: Domain, width: float) -> "Curves | None":
        """In full detail. Where the tumour lies against a wall, the curves pass beyond that."""
        near = ndimage.binary_dilation(picture > 0.5, iterations=OUTLINE.wall_overhang)
        return cls.of_picture(domain.continued(picture) * near, domain, width, OUTLINE.curve_detail)

    @property
    def bases(self) -> list[np.ndarray]:
        """For each loop, how far each coefficient moves each point."""
        return [_fourier_basis(self._order(loop)) for loop in self.loops]

    def _order(self, loop: np.ndarray) -> int:
        waves = round(_length(loop) / (OUTLINE.min_wavelength * self.width))
        least, most = OUTLINE.curve_orders
        return min(max(waves, least), most)

    @property
    def vector(self) -> np.ndarray:
        moves = np.zeros(sum(map(len, self.bases))) if self.moves is None else self.moves
        return np.concatenate([moves, self.extras])

    @property
    def orders(self) -> np.ndarray:
        """All coefficients are always in use."""
        return np.ones(len(self.vector), int)

    @property
    def scales(self) -> np.ndarray:
        """The coefficients are in µm already."""
        return np.ones(len(self.vector))

    @cached_property
    def points(self) -> np.ndarray:
        bases = self.bases
        *parts, _extras = np.split(self.vector, np.cumsum([len(basis) for basis in bases]))
        moves = np.array([part @ basis for part, basis in zip(parts, bases, strict=True)])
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
        text = "one free outline" if foci == 1 else f"{foci} foci with free outlines"
        if holes == 1:
            text += " and 1 hole"
        elif holes:
            text += f" and {holes} holes"
        return text

    def same_as(self, other: object) -> bool:
        return (
            isinstance(other, Curves)
            and np.array_equal(self.points, other.points)
            and np.array_equal(self.extras, other.extras)
        )

    def roughness(self) -> np.ndarray:
        """How the curvature strays from its mean. Values of about 1 in all are usual."""
        first = _derivative(self.points)
        curvature = (first.conj() * _derivative(first)).imag / abs(first) ** 3
        lengths = abs(first) * 2 * np.pi / POINTS
        mean = np.average(curvature, axis=1, weights=lengths, keepdims=True)
        weights = np.sqrt(OUTLINE.typical_radius * self.width / np.pi * lengths)
        return ((curvature - mean) * weights).ravel()

    def longer_than(self, wavelength: float, orders: int) -> np.ndarray:
        """Which coefficients are of such waves, or of the first `orders`. The extras are."""
        found = []
        for loop in self.loops:
            kept = np.arange(1, self._order(loop) + 1) <= max(_length(loop) / wavelength, orders)
            # The constant, the cosines and the sines.
            found += [True, *kept, *kept]
        return np.concatenate([found, np.ones(len(self.extras), bool)])

    def displacements(self) -> tuple[np.ndarray, np.ndarray]:
        """Points on it, and how far 1 µm of each coefficient moves each of them outwards."""
        return self.points.reshape(-1, 1).view(float), linalg.block_diag(*self.bases)

    def moved(self, change: np.ndarray) -> "Curves":
        moves, extras = np.split(self.vector + change, [len(change) - len(self.extras)])
        return replace(self, moves=moves, extras=extras)

    def scaled(self, share: float) -> "Curves":
        """About the middle of the foci."""
        middle = self.points[~self.holes].mean()
        return Curves(middle + share * (self.points - middle), self.width)

    def resampled(self, detail: float = OUTLINE.curve_detail) -> "Curves":
        """With even points again, and no waves beyond `detail` times its series' highest order."""
        orders = np.abs(np.fft.fftfreq(POINTS, 1 / POINTS))
        loops = []
        for points in self.points:
            loop = _evenly_spaced(_dense(points))
            low_pass = np.exp(-((orders / (detail * self._order(loop))) ** 8))
            smooth = np.fft.ifft(np.fft.fft(loop) * low_pass)
            loops.append(_evenly_spaced(_dense(smooth)))
        return Curves(np.array(loops), self.width, self.extras)

    def picture(self, domain: Domain, shape: tuple[int, ...], width: float) -> np.ndarray:
        return self._draw(domain, shape, width).picture

    def picture_derivative(
        self, domain: Domain, shape: tuple[int, ...], width: float
    ) -> Callable[[int], np.ndarray]:
        """For a coefficient, the picture's change for each µm of it."""
        drawing = self._draw(domain, shape, width)
        slope = 2 * drawing.picture * (1 - drawing.picture) / width
        waves = [(loop, wave) for loop, basis in enumerate(self.bases) for wave in basis]

        def derivative(index: int) -> np.ndarray:
            loop, wave = waves[index]
            return np.where(drawing.loop == loop, slope * _dense(wave).real[drawing.point], 0.0)

        return derivative

    def _draw(self, domain: Domain, shape: tuple[int, ...], width: float) -> _Drawing:
        x, y = domain.centres(shape)
        tail = OUTLINE.tail * width
        drawing = _Drawing(np.zeros(shape), np.full(shape, -1), np.zeros(shape, int))
        # Holes come last, to be cut out of the foci.
        for index in np.argsort(self.holes, kind="stable"):
            dense = _dense(self.points[index])
            columns = (dense.real.min() - tail < x[0]) & (x[0] < dense.real.max() + tail)
            rows = (dense.imag.min() - tail < y[:, 0]) & (y[:, 0] < dense.imag.max() + tail)
            box = np.ix_(rows, columns)
            pixels = x[:, columns] + 1j * y[rows]
            nearest = _nearest(dense, pixels)
            distance = ((pixels - dense[nearest]) * _normals(dense)[nearest].conj()).real
            phi, before = profile(distance, width), drawing.picture[box]
            decides = phi < before if self.holes[index] else phi > before
            drawing.picture[box] = np.where(decides, phi, before)
            drawing.loop[box] = np.where(decides, index, drawing.loop[box])
            drawing.point[box] = np.where(decides, nearest, drawing.point[box])
        return drawing


@cache
def _fourier_basis(order: int) -> np.ndarray:
    """The constant, the cosines and the sines, as [wave, point]. Each has a mean square of 1."""
    angles = 2 * np.pi * np.arange(POINTS) / POINTS
    waves = np.exp(1j * np.outer(np.arange(1, order + 1), angles))
    return np.vstack([np.ones(POINTS), 2**0.5 * waves.real, 2**0.5 * waves.imag])


def _nearest(dense: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Each pixel's nearest point. It is sought among every few points first, since a tree is slow
    where many are about equally far."""
    stride = _DENSE_POINTS // POINTS
    tree = KDTree(np.column_stack([dense.real, dense.imag])[::stride])
    _, coarse = tree.query(np.stack([pixels.real, pixels.imag], axis=-1))
    offsets = np.arange(-stride // 2, stride // 2 + 1)
    around = (stride * coarse[..., None] + offsets) % _DENSE_POINTS
    best = np.abs(dense[around] - pixels[..., None]).argmin(axis=-1)
    return (stride * coarse + offsets[best]) % _DENSE_POINTS


def _derivative(loops: np.ndarray) -> np.ndarray:
    count = loops.shape[-1]
    return np.fft.ifft(1j * np.fft.fftfreq(count, 1 / count) * np.fft.fft(loops))


def _normals(loops: np.ndarray) -> np.ndarray:
    """Away from the tumour."""
    tangents = _derivative(loops)
    return -1j * tangents / abs(tangents)


def _dense(loop: np.ndarray) -> np.ndarray:
    """Its Fourier interpolation."""
    waves = np.insert(np.fft.fft(loop), POINTS // 2, np.zeros(_DENSE_POINTS - POINTS))
    return np.fft.ifft(waves) * _DENSE_POINTS / POINTS


def _length(loop: np.ndarray) -> float:
    return float(abs(loop - np.roll(loop, 1)).sum())


def _evenly_spaced(loop: np.ndarray) -> np.ndarray:
    closed = np.append(loop, loop[0])
    along = np.append(0, abs(np.diff(closed)).cumsum())
    return np.interp(np.linspace(0, along[-1], POINTS, endpoint=False), along, closed)
