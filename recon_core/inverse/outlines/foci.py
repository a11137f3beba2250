"""A tumour as a few numbers: smooth foci with the model's own interface.

A focus is the image of the curve or the surface r = exp(Σ cⱼ Yⱼ), over the harmonics Y from order 3
on, under the map that takes the unit circle to an ellipse or the sphere to an ellipsoid. Its row of
coefficients is

    the centre, log radius, the stretch (order 2: two numbers, or five), c₁, c₂, …
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from scipy import linalg, ndimage, optimize

from recon_core.inverse.outlines.harmonics import harmonics
from recon_core.model import Domain, profile
from recon_core.model.domain import BALL

_TAIL = 7
"""Interface widths beyond which φ is taken to be 0 or 1."""
_ROUNDNESS = 0.3
"""In tracing, this keeps the part of an outline that nothing fixes round."""
_NUDGE = 1e-3
_TRACED_POINTS = 6000
_MOST_FOCI = 32
_SPECK = 0.01
"""A region with less than this share of the largest one's size is not a focus."""


@cache
def _orders(dimensions: int) -> np.ndarray:
    family = harmonics(dimensions)
    return np.r_[[1] * dimensions, 0, [2] * len(family.stretches), family.orders]


@dataclass(frozen=True, eq=False)
class Foci:
    foci: np.ndarray
    extras: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Those of the problem's dynamics, which are fitted along. Fewer than a focus has numbers."""

    @classmethod
    def from_vector(cls, vector: np.ndarray, dimensions: int) -> "Foci":
        size = len(_orders(dimensions))
        foci, extras = np.split(vector, [len(vector) - len(vector) % size])
        return cls(foci.reshape(-1, size), extras)

    @classmethod
    def of_balls(cls, centres: np.ndarray, radii: np.ndarray) -> "Foci":
        dimensions = centres.shape[1]
        detail = np.zeros((len(radii), len(_orders(dimensions)) - dimensions - 1))
        return cls(np.column_stack([centres, np.log(radii), detail]))

    @classmethod
    def of_picture(
        cls, picture: np.ndarray, domain: Domain, order: int, joined: bool = False
    ) -> "Foci":
        """A focus for each region of φ > 0.5, or one for all, with its moments up to `order`."""
        labels, _ = ndimage.label(ndimage.binary_fill_holes(picture > 0.5))
        labels = np.minimum(labels, 1) if joined else labels
        sizes = np.bincount(labels.ravel())[1:]
        largest = np.argsort(-sizes, kind="stable")[:_MOST_FOCI]
        regions = largest[sizes[largest] >= _SPECK * sizes.max()] + 1
        pixel = (domain.size / picture.size) ** (1 / picture.ndim)
        return cls(np.array([_focus(_points(domain, labels == r), pixel, order) for r in regions]))

    @property
    def dimensions(self) -> int:
        return 2 if self.foci.shape[1] == len(_orders(2)) else 3

    @property
    def vector(self) -> np.ndarray:
        return np.r_[self.foci.ravel(), self.extras]

    @property
    def orders(self) -> np.ndarray:
        """The harmonic that each coefficient moves the outline by."""
        return np.pad(np.tile(_orders(self.dimensions), len(self.foci)), (0, len(self.extras)))

    @property
    def highest_order(self) -> int:
        return int(_orders(self.dimensions)[-1])

    @property
    def centres(self) -> np.ndarray:
        return self.foci[:, : self.dimensions]

    @property
    def radii(self) -> np.ndarray:
        return np.exp(self.foci[:, self.dimensions])

    @property
    def stretches(self) -> np.ndarray:
        return self.foci[:, _orders(self.dimensions) == 2]

    @property
    def size(self) -> float:
        """The area or the volume, if the foci lie apart."""
        return BALL[self.dimensions] * float(np.sum(self.radii**self.dimensions))

    @property
    def reach(self) -> np.ndarray:
        """How far a unit of each coefficient moves its outline: root mean square, in µm."""
        orders = _orders(self.dimensions)
        shares = np.select([orders == 0, orders == 1], [1, 1 / self.dimensions], 0.5) ** 0.5
        lengths = np.where(orders == 1, 1.0, self.radii[:, None])
        return np.r_[(lengths * shares).ravel(), np.ones_like(self.extras)]

    @property
    def description(self) -> str:
        return "one focus" if len(self.foci) == 1 else f"{len(self.foci)} foci"

    def to_array(self) -> np.ndarray:
        return self.vector

    def roughness(self) -> np.ndarray:
        """k² cₖ over the harmonics k ≥ 2, each of which is expected to be about 1."""
        return (self.orders**2 * self.vector)[self.orders >= 2]

    def displacements(self) -> tuple[np.ndarray, np.ndarray]:
        """Points on it, and how far 1 µm of each coefficient moves each of them outwards."""
        points, moves = [], []
        for focus, reach in zip(
            self.foci, self.reach[: self.foci.size].reshape(self.foci.shape), strict=True
        ):
            points.append(own := _rim(focus, self.dimensions) + focus[: self.dimensions, None])
            nudged = focus + np.diag(_NUDGE / reach)
            moves.append([(_distance(focus, own) - _distance(f, own)) / _NUDGE for f in nudged])
        everywhere = np.hstack(points)
        exposed = np.min([_distance(focus, everywhere) for focus in self.foci], axis=0) > -1
        return everywhere.T[exposed], linalg.block_diag(*moves)[:, exposed]

    def settled(self) -> "Foci":
        return self

    def moved(self, change: np.ndarray) -> "Foci":
        return Foci.from_vector(self.vector + change, self.dimensions)

    def with_coefficients(self, low: int, high: int, values: np.ndarray | float) -> "Foci":
        """With those of the orders from `low` to `high` replaced."""
        foci, orders = self.foci.copy(), _orders(self.dimensions)
        foci[:, (low <= orders) & (orders <= high)] = values
        return replace(self, foci=foci)

    def longest_axis(self) -> tuple[int, float, np.ndarray]:
        """The most stretched focus, the logarithm of that stretch, and its direction."""
        matrices = np.einsum("fj,jab->fab", self.stretches, harmonics(self.dimensions).stretches)
        values, vectors = np.linalg.eigh(matrices)
        focus = int(values[:, -1].argmax())
        return focus, float(values[focus, -1]), vectors[focus, :, -1]

    def traced(
        self, picture: np.ndarray, where: np.ndarray, domain: Domain, width: float, order: int = 4
    ) -> "Foci":
        """The nearby outline, with harmonics up to `order`, that draws `picture` on `where`."""
        every = 3 if picture.ndim == 2 else int(where.sum()) // _TRACED_POINTS | 1
        points, wanted = _points(domain, where)[:, ::every], picture[where][::every]
        free = self.orders <= order
        roughness = _ROUNDNESS * (self.orders**2 * (self.orders >= 2))[free]

        def moved(move: np.ndarray) -> Foci:
            change = np.zeros(len(free))
            change[free] = move
            return self.moved(change / self.reach)

        def errors(move: np.ndarray) -> np.ndarray:
            outline = moved(move)
            distance = np.min([_distance(focus, points) for focus in outline.foci], axis=0)
            return np.r_[profile(distance, 2 * width) - wanted, roughness * outline.vector[free]]

        return moved(
            optimize.least_squares(errors, np.zeros(free.sum()), x_scale=width, max_nfev=15).x
        )

    def changes(
        self, domain: Domain, shape: tuple[int, ...], width: float
    ) -> Callable[[int], np.ndarray]:
        """For a coefficient, the picture's change for each µm of it."""

        def change(index: int) -> np.ndarray:
            nudge = _NUDGE * np.eye(len(self.vector))[index] / self.reach
            ahead, behind = (self.moved(s * nudge).picture(domain, shape, width) for s in (1, -1))
            return (ahead - behind) / (2 * _NUDGE)

        return change

    def picture(self, domain: Domain, shape: tuple[int, ...], width: float) -> np.ndarray:
        picture, lines = np.zeros(shape), domain.centres(shape)
        for focus, centre in zip(self.foci, self.centres, strict=True):
            inner, outer = np.sort(_lengths(_rim(focus, self.dimensions)))[[0, -1]]
            squared = np.asarray(sum((x - at) ** 2 for x, at in zip(lines, centre, strict=True)))
            deep = squared < max(inner - _TAIL * width, 0) ** 2
            shell = (squared < (outer + _TAIL * width) ** 2) & ~deep
            edge = profile(_distance(focus, _points(domain, shell)), width)
            picture[shell], picture[deep] = np.maximum(picture[shell], edge), 1
        return picture


def _points(domain: Domain, where: np.ndarray) -> np.ndarray:
    """The centres of these pixels, as [coordinate, pixel]."""
    return np.array([np.broadcast_to(x, where.shape)[where] for x in domain.centres(where.shape)])


def _parts(focus: np.ndarray, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrix that undoes a focus's stretch, and the coefficients of its harmonics."""
    orders = _orders(dimensions)
    stretch = np.einsum("j,jab", focus[orders == 2], harmonics(dimensions).stretches)
    values, vectors = np.linalg.eigh(stretch)
    return vectors * np.exp(-values) @ vectors.T, focus[orders > 2]


def _times(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.einsum("ab,bn->an", matrix, points)


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("an,an->n", vectors, vectors))


def _rim(focus: np.ndarray, dimensions: int) -> np.ndarray:
    """Points of its outline, from its centre, as [coordinate, point]."""
    (unstretch, coefficients), family = _parts(focus, dimensions), harmonics(dimensions)
    radii = np.exp(focus[dimensions] + family.series(coefficients, family.directions)[0])
    return radii * np.linalg.solve(unstretch, family.directions)


def _distance(focus: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Signed distance to the outline, to first order: the level function over its slope."""
    unstretch, coefficients = _parts(focus, dimensions := len(points))
    offsets = _times(unstretch, points - focus[:dimensions, None]) + 1e-9
    directions = offsets / (lengths := _lengths(offsets))
    value, gradient = harmonics(dimensions).series(coefficients, directions)
    slope = _lengths(_times(unstretch, directions - gradient))
    return (lengths - np.exp(focus[dimensions] + value)) / slope


def _focus(points: np.ndarray, pixel: float, order: int) -> np.ndarray:
    (dimensions, count), centre = points.shape, points.mean(axis=1)
    family, offsets = harmonics(dimensions), points - centre[:, None]
    moments = np.einsum("an,bn", offsets, offsets) / count + pixel**2 / 12 * np.eye(dimensions)
    values, vectors = np.linalg.eigh(moments)
    logarithm = vectors * np.log(values) / 2 @ vectors.T
    stretch = [np.sum(logarithm * each) / np.sum(each**2) for each in family.stretches]
    radius = pixel * (count / BALL[dimensions]) ** (1 / dimensions)
    focus = np.r_[centre, np.log(radius), stretch, np.zeros(len(family.orders))]
    offsets = _times(_parts(focus, dimensions)[0], offsets) + 1e-9
    directions, first = offsets / _lengths(offsets), len(focus) - len(family.orders)
    for index in np.flatnonzero(family.orders <= order):
        # Over a focus r = 1 + ε Y, the mean of Y is ε × dimensions / 2 to first order.
        harmonic = family.series(np.eye(len(family.orders))[index], directions)[0]
        focus[first + index] = 2 / dimensions * harmonic.mean()
    return focus
