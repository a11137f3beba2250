"""A tumour as a few numbers: smooth foci with the model's own interface.

A focus is the image of the curve or the surface r = exp(Σ cⱼ Yⱼ), over the harmonics Y from order 3
on, under the map that takes the unit circle to an ellipse or the sphere to an ellipsoid. Its row of
coefficients is

    the centre, log radius, the stretch (order 2: two numbers, or five), c₁, c₂, …
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
from scipy import linalg, ndimage, optimize

from recon_core.inverse.outlines.harmonics import harmonics
from recon_core.inverse.tuning import OUTLINE
from recon_core.model import Domain, profile
from recon_core.model.domain import BALL

_DIFFERENCE = 1e-3
"""In µm, for derivatives in the coefficients."""
_RADIUS, _CENTRE, _STRETCH = 0, 1, 2
"""The orders of the harmonics by which these move an outline."""


@cache
def _row_orders(dimensions: int) -> np.ndarray:
    """The order of each coefficient of a focus."""
    basis = harmonics(dimensions)
    centre = np.full(dimensions, _CENTRE)
    stretch = np.full(len(basis.stretches), _STRETCH)
    return np.concatenate([centre, [_RADIUS], stretch, basis.orders])


@dataclass(frozen=True, eq=False)
class Foci:
    rows: np.ndarray
    """As [focus, coefficient]."""
    extras: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Those of the problem's dynamics, which are fitted along. Fewer than a focus has numbers."""

    @classmethod
    def from_vector(cls, vector: np.ndarray, dimensions: int) -> "Foci":
        per_focus = len(_row_orders(dimensions))
        first_extra = len(vector) - len(vector) % per_focus
        return cls(vector[:first_extra].reshape(-1, per_focus), vector[first_extra:])

    @classmethod
    def of_balls(cls, centres: np.ndarray, radii: np.ndarray) -> "Foci":
        dimensions = centres.shape[1]
        detail = np.zeros((len(radii), len(_row_orders(dimensions)) - dimensions - 1))
        return cls(np.column_stack([centres, np.log(radii), detail]))

    @classmethod
    def of_picture(
        cls, picture: np.ndarray, domain: Domain, order: int, joined: bool = False
    ) -> "Foci":
        """A focus for each region of φ > 0.5, or one for all, with its moments up to `order`."""
        labels, _ = ndimage.label(ndimage.binary_fill_holes(picture > 0.5))
        if joined:
            labels = np.minimum(labels, 1)
        sizes = np.bincount(labels.ravel())[1:]
        largest = np.argsort(-sizes, kind="stable")[: OUTLINE.max_foci]
        kept = largest[sizes[largest] >= OUTLINE.min_focus_share * sizes.max()] + 1
        pixel = (domain.size / picture.size) ** (1 / picture.ndim)
        regions = (points_of(domain, labels == label) for label in kept)
        return cls(np.array([_focus_of(points, pixel, order) for points in regions]))

    @property
    def count(self) -> int:
        return len(self.rows)

    @property
    def dimensions(self) -> int:
        return 2 if self.rows.shape[1] == len(_row_orders(2)) else 3

    @property
    def vector(self) -> np.ndarray:
        return np.concatenate([self.rows.ravel(), self.extras])

    @property
    def orders(self) -> np.ndarray:
        """The harmonic that each coefficient moves the outline by."""
        return np.pad(np.tile(_row_orders(self.dimensions), self.count), (0, len(self.extras)))

    @property
    def highest_order(self) -> int:
        return int(_row_orders(self.dimensions)[-1])

    @property
    def centres(self) -> np.ndarray:
        return self.rows[:, : self.dimensions]

    @property
    def radii(self) -> np.ndarray:
        return np.exp(self.rows[:, self.dimensions])

    @property
    def stretches(self) -> np.ndarray:
        return self.rows[:, _row_orders(self.dimensions) == _STRETCH]

    @property
    def size(self) -> float:
        """The area or the volume, if the foci lie apart."""
        return BALL[self.dimensions] * float(np.sum(self.radii**self.dimensions))

    @property
    def scales(self) -> np.ndarray:
        """How far a unit of each coefficient moves its outline: root mean square, in µm."""
        orders = _row_orders(self.dimensions)
        mean_squares = np.full(len(orders), 0.5)
        mean_squares[orders == _RADIUS] = 1
        mean_squares[orders == _CENTRE] = 1 / self.dimensions
        lengths = np.where(orders == _CENTRE, 1.0, self.radii[:, None])
        return np.concatenate([(lengths * mean_squares**0.5).ravel(), np.ones_like(self.extras)])

    @property
    def description(self) -> str:
        return "one focus" if self.count == 1 else f"{self.count} foci"

    @property
    def is_round(self) -> bool:
        """Whether harmonics on a radius suit this shape."""
        return float(np.sum(self.roughness() ** 2)) < OUTLINE.max_focus_roughness * self.count

    def same_as(self, other: object) -> bool:
        return isinstance(other, Foci) and np.array_equal(self.vector, other.vector)

    def roughness(self) -> np.ndarray:
        """k² cₖ over the harmonics k ≥ 2, each of which is expected to be about 1."""
        return (self.orders**2 * self.vector)[self.orders >= _STRETCH]

    def displacements(self) -> tuple[np.ndarray, np.ndarray]:
        """Points on it, and how far 1 µm of each coefficient moves each of them outwards."""
        all_scales = self.scales[: self.rows.size].reshape(self.rows.shape)
        points, moves = [], []
        for focus, centre, scales in zip(self.rows, self.centres, all_scales, strict=True):
            rim = _rim(focus, self.dimensions) + centre[:, None]
            before = _distance(focus, rim)
            perturbed = focus + np.diag(_DIFFERENCE / scales)
            points.append(rim)
            moves.append([(before - _distance(each, rim)) / _DIFFERENCE for each in perturbed])
        everywhere = np.hstack(points)
        # Where foci overlap, part of each one's rim lies inside the other.
        exposed = self._distance(everywhere) > -1
        return everywhere.T[exposed], linalg.block_diag(*moves)[:, exposed]

    def resampled(self) -> "Foci":
        """Unlike curves, foci have no points that a move could leave uneven."""
        return self

    def moved(self, change: np.ndarray) -> "Foci":
        return Foci.from_vector(self.vector + change, self.dimensions)

    def with_centres(self, centres: np.ndarray) -> "Foci":
        return self._with(_CENTRE, centres)

    def with_log_radii(self, log_radii: np.ndarray) -> "Foci":
        return self._with(_RADIUS, log_radii[:, None])

    def with_stretches(self, stretches: np.ndarray) -> "Foci":
        return self._with(_STRETCH, stretches)

    def _with(self, order: int, values: np.ndarray) -> "Foci":
        rows = self.rows.copy()
        rows[:, _row_orders(self.dimensions) == order] = values
        return replace(self, rows=rows)

    def rounder(self, share: float) -> "Foci":
        """With this share of their stretch and their harmonics."""
        rows = self.rows.copy()
        rows[:, _row_orders(self.dimensions) >= _STRETCH] *= share
        return replace(self, rows=rows)

    def longest_axis(self) -> tuple[int, float, np.ndarray]:
        """The most stretched focus, the logarithm of that stretch, and its direction."""
        matrices = np.einsum("fj,jab->fab", self.stretches, harmonics(self.dimensions).stretches)
        values, vectors = np.linalg.eigh(matrices)
        focus = int(values[:, -1].argmax())
        return focus, float(values[focus, -1]), vectors[focus, :, -1]

    def traced(
        self, picture: np.ndarray, where: np.ndarray, domain: Domain, width: float, order: int = 4
    ) -> "Foci":
        """The nearby foci, with harmonics up to `order`, that draw `picture` on `where`."""
        stride = 3
        if picture.ndim == 3:
            # An odd stride does not fall in step with the rows.
            stride = 2 * (int(where.sum()) // (2 * OUTLINE.tracing_points)) + 1
        points = points_of(domain, where)[:, ::stride]
        wanted = picture[where][::stride]
        active = self.orders <= order
        squared_orders = np.where(self.orders >= _STRETCH, self.orders**2, 0)
        penalties = OUTLINE.tracing_roundness * squared_orders[active]

        def moved(step: np.ndarray) -> Foci:
            change = np.zeros(len(active))
            change[active] = step
            return self.moved(change / self.scales)

        def errors(step: np.ndarray) -> np.ndarray:
            foci = moved(step)
            drawn = profile(foci._distance(points), 2 * width)
            return np.concatenate([drawn - wanted, penalties * foci.vector[active]])

        found = optimize.least_squares(errors, np.zeros(active.sum()), x_scale=width, max_nfev=15)
        return moved(found.x)

    def picture_derivative(
        self, domain: Domain, shape: tuple[int, ...], width: float
    ) -> Callable[[int], np.ndarray]:
        return derivative_by_differences(self, domain, shape, width)

    def picture(self, domain: Domain, shape: tuple[int, ...], width: float) -> np.ndarray:
        picture, axes, tail = np.zeros(shape), domain.centres(shape), OUTLINE.tail * width
        for focus, centre in zip(self.rows, self.centres, strict=True):
            radii = _lengths(_rim(focus, self.dimensions))
            squared = np.asarray(sum((x - at) ** 2 for x, at in zip(axes, centre, strict=True)))
            # The distance is costly, and matters only in a shell around the outline.
            deep = squared < max(radii.min() - tail, 0) ** 2
            shell = (squared < (radii.max() + tail) ** 2) & ~deep
            edge = profile(_distance(focus, points_of(domain, shell)), width)
            picture[shell] = np.maximum(picture[shell], edge)
            picture[deep] = 1
        return picture

    def _distance(self, points: np.ndarray) -> np.ndarray:
        return np.min([_distance(focus, points) for focus in self.rows], axis=0)


def derivative_by_differences(
    outline: Any, domain: Domain, shape: tuple[int, ...], width: float
) -> Callable[[int], np.ndarray]:
    """For a coefficient of foci or of seeds, their picture's change for each µm of it."""

    def derivative(index: int) -> np.ndarray:
        change = _DIFFERENCE * np.eye(len(outline.vector))[index] / outline.scales
        ahead = outline.moved(change).picture(domain, shape, width)
        behind = outline.moved(-change).picture(domain, shape, width)
        return (ahead - behind) / (2 * _DIFFERENCE)

    return derivative


def points_of(domain: Domain, where: np.ndarray) -> np.ndarray:
    """The centres of these pixels, as [coordinate, pixel]."""
    return np.array([np.broadcast_to(x, where.shape)[where] for x in domain.centres(where.shape)])


def _unstretch(focus: np.ndarray, dimensions: int) -> np.ndarray:
    return unstretching(focus[_row_orders(dimensions) == _STRETCH], dimensions)


def unstretching(coefficients: np.ndarray, dimensions: int) -> np.ndarray:
    """The matrix that undoes the stretch of these coefficients."""
    logarithm = np.einsum("j,jab", coefficients, harmonics(dimensions).stretches)
    values, vectors = np.linalg.eigh(logarithm)
    return vectors * np.exp(-values) @ vectors.T


def _detail(focus: np.ndarray, dimensions: int) -> np.ndarray:
    """The coefficients of its harmonics."""
    return focus[_row_orders(dimensions) > _STRETCH]


def _times(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.einsum("ab,bn->an", matrix, points)


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("an,an->n", vectors, vectors))


def _rim(focus: np.ndarray, dimensions: int) -> np.ndarray:
    """Points of its outline, from its centre, as [coordinate, point]."""
    basis = harmonics(dimensions)
    values, _ = basis.series(_detail(focus, dimensions), basis.directions)
    radii = np.exp(focus[dimensions] + values)
    return radii * np.linalg.solve(_unstretch(focus, dimensions), basis.directions)


def _distance(focus: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Signed distance to the outline, to first order: the level function over its slope."""
    dimensions = len(points)
    unstretch = _unstretch(focus, dimensions)
    offsets = _times(unstretch, points - focus[:dimensions, None]) + 1e-9
    lengths = _lengths(offsets)
    directions = offsets / lengths
    values, gradient = harmonics(dimensions).series(_detail(focus, dimensions), directions)
    slope = _lengths(_times(unstretch, directions - gradient))
    return (lengths - np.exp(focus[dimensions] + values)) / slope


def _focus_of(points: np.ndarray, pixel: float, order: int) -> np.ndarray:
    """The row of the focus that has the moments of these pixels, up to `order`."""
    dimensions, count = points.shape
    basis = harmonics(dimensions)
    centre = points.mean(axis=1)
    offsets = points - centre[:, None]
    moments = np.einsum("an,bn", offsets, offsets) / count + pixel**2 / 12 * np.eye(dimensions)
    values, vectors = np.linalg.eigh(moments)
    logarithm = vectors * np.log(values) / 2 @ vectors.T
    stretch = [np.sum(logarithm * each) / np.sum(each**2) for each in basis.stretches]
    radius = pixel * (count / BALL[dimensions]) ** (1 / dimensions)
    detail = np.zeros(len(basis.orders))
    ellipse = np.concatenate([centre, [np.log(radius)], stretch, detail])

    offsets = _times(_unstretch(ellipse, dimensions), offsets) + 1e-9
    directions = offsets / _lengths(offsets)
    for index in np.flatnonzero(basis.orders <= order):
        # Over a focus r = 1 + ε Y, the mean of Y is ε × dimensions / 2 to first order.
        harmonic, _ = basis.series(np.eye(len(detail))[index], directions)
        detail[index] = 2 / dimensions * harmonic.mean()
    return np.concatenate([centre, [np.log(radius)], stretch, detail])
