"""A solid tumour of any shape: a surface that moves along its normals, as curves do in 2D.

It is held as its depth on a coarse grid, so it may split, merge and end at a wall. Its coefficients
are those of its own waves, in µm. `resampled` starts afresh from where they have led.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from recon_core.inverse.depth import at_size, depth_of
from recon_core.inverse.outlines.surface_waves import SurfaceWaves
from recon_core.inverse.problem import computed_once
from recon_core.inverse.tuning import SURFACE
from recon_core.model import Domain, profile
from recon_core.model.domain import ball_radius
from recon_core.model.pictures import resized


def grid_of(domain: Domain, width: float) -> tuple[int, ...]:
    """The shape of a surface's depth, for an interface of this width."""
    return domain.shape(round(domain.longest / (SURFACE.grid_spacing * width)))


@dataclass(eq=False)
class SampledSurface:
    """Points on the surface of a depth, and all that follows from them."""

    domain: Domain
    depth: np.ndarray

    @computed_once
    def _is_on_surface(self) -> np.ndarray:
        """The nodes in a layer one node thick, each of which so stands for the same area."""
        distance = np.where(self.domain.inside(self.depth), np.abs(self.depth), np.inf)
        return distance <= max(self.domain.pixel(self.depth) / 2, distance.min())

    @computed_once
    def points(self) -> np.ndarray:
        """As [point, coordinate], in µm."""
        at, centres = self._is_on_surface, self.domain.centres(self.depth.shape)
        nodes = np.column_stack([np.broadcast_to(x, at.shape)[at] for x in centres])
        along_z, along_rows, along_x = (change[at] for change in np.gradient(self.depth))
        inwards = np.column_stack([along_x, -along_rows, along_z])
        inwards /= np.linalg.norm(inwards, axis=1, keepdims=True) + 1e-12
        return nodes - self.depth[at][:, None] * inwards

    @computed_once
    def nearest(self) -> np.ndarray:
        """For each node of the grid, the index of the nearest point."""
        at = self._is_on_surface
        index = np.cumsum(at).reshape(at.shape) - 1
        nodes = ndimage.distance_transform_edt(~at, return_distances=False, return_indices=True)
        return index[tuple(nodes)]

    @computed_once
    def waves(self) -> SurfaceWaves:
        area = len(self.points) * self.domain.pixel(self.depth) ** 2
        return SurfaceWaves.of(self.points, area)

    @computed_once
    def curvature(self) -> np.ndarray:
        """How much of each wave the sum of the principal curvatures has, in 1/µm."""
        laplacian = ndimage.laplace(ndimage.gaussian_filter(self.depth, 0.5))
        at_points = -laplacian[self._is_on_surface] / self.domain.pixel(self.depth) ** 2
        return self.waves.values @ (at_points - at_points.mean()) / len(at_points)

    @computed_once
    def radius(self) -> float:
        """Of the ball that has its volume."""
        return ball_radius(_volume(self.domain, self.depth))

    def spread(self, at_points: np.ndarray) -> np.ndarray:
        """These values, carried along the normals to all of the grid."""
        return ndimage.gaussian_filter(at_points[self.nearest], 0.7)


@dataclass(frozen=True, eq=False)
class FreeSurface:
    start: SampledSurface
    extras: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Those of the problem's dynamics, which are fitted along."""
    moves: np.ndarray | None = None
    """The coefficients by which it has moved from `start`."""
    pace: float = 1.0
    """A factor on the days for which it grows: see pace.py."""

    dimensions = 3
    highest_order = SURFACE.highest_order
    description = "a free surface"

    @classmethod
    def of_depth(cls, domain: Domain, depth: np.ndarray) -> "FreeSurface":
        return cls(SampledSurface(domain, depth.astype(np.float32)))

    @classmethod
    def of_picture(cls, picture: np.ndarray, domain: Domain, width: float) -> "FreeSurface | None":
        """None if the tumour is too small for the grid."""
        coarse = resized(domain.continued(picture), grid_of(domain, width))
        if not (domain.inside(coarse) & (coarse > 0.5)).any():
            return None
        return cls.of_depth(domain, depth_of(domain, coarse))

    @computed_once
    def depth(self) -> np.ndarray:
        if self.moves is None:
            return self.start.depth
        outwards = self.start.spread(np.einsum("w,wp", self.moves, self.start.waves.values))
        return (self.start.depth + outwards).astype(np.float32)

    @property
    def _wave_moves(self) -> np.ndarray:
        return np.zeros(len(self.start.waves.values)) if self.moves is None else self.moves

    @property
    def vector(self) -> np.ndarray:
        return np.concatenate([self._wave_moves, self.extras])

    @property
    def distance_moved(self) -> float:
        """From `start`: root mean square, in µm."""
        return float(np.linalg.norm(self._wave_moves))

    @property
    def orders(self) -> np.ndarray:
        """Those that the waves would have on a sphere, where order k has 2 k + 1 of them."""
        orders = np.sqrt(np.arange(len(self._wave_moves))).astype(int)
        return np.pad(orders, (0, len(self.extras)))

    @property
    def scales(self) -> np.ndarray:
        """The coefficients are in µm already."""
        return np.ones(len(self.vector))

    @property
    def size(self) -> float:
        return _volume(self.start.domain, self.depth)

    @property
    def radii(self) -> np.ndarray:
        """Of the one ball that has its volume."""
        return np.array([ball_radius(self.size)])

    def same_as(self, other: object) -> bool:
        return (
            isinstance(other, FreeSurface)
            and np.array_equal(self.depth, other.depth)
            and np.array_equal(self.extras, other.extras)
            and self.pace == other.pace
        )

    def roughness(self) -> np.ndarray:
        """The waves of its curvature from order 2 on, scaled as a round focus's roughness is."""
        start = self.start
        curvature = start.curvature + start.waves.squared_numbers * self._wave_moves
        return (math.sqrt(2) * start.radius * curvature)[self.orders[: len(curvature)] >= 2]

    def displacements(self) -> tuple[np.ndarray, np.ndarray]:
        """Points on it, and how far 1 µm of each coefficient moves each of them outwards."""
        return self.start.points, self.start.waves.values

    def moved(self, change: np.ndarray) -> "FreeSurface":
        moves, extras = np.split(self.vector + change, [len(change) - len(self.extras)])
        return replace(self, extras=extras, moves=moves)

    def resampled(self) -> "FreeSurface":
        """With points and waves of the surface as it is now, and a depth that is a distance."""
        domain = self.start.domain
        picture = profile(-self.depth, 2 * domain.pixel(self.depth))
        if not (domain.inside(picture) & (picture > 0.5)).any():
            return self
        return self._starting_from(depth_of(domain, picture))

    def at_size(self, size: float) -> "FreeSurface":
        """Moved evenly along its normals until it has this volume."""
        return self._starting_from(at_size(self.start.domain, self.depth, size))

    def _starting_from(self, depth: np.ndarray) -> "FreeSurface":
        start = SampledSurface(self.start.domain, depth.astype(np.float32))
        return replace(self, start=start, moves=None)

    def picture(self, domain: Domain, shape: tuple[int, ...], width: float) -> np.ndarray:
        return profile(-resized(self.depth.astype(float), shape), width)

    def picture_derivative(
        self, domain: Domain, shape: tuple[int, ...], width: float
    ) -> Callable[[int], np.ndarray]:
        """For a coefficient, the picture's change for each µm of it."""
        picture = self.picture(domain, shape, width)
        slope = 2 * picture * (1 - picture) / width

        def derivative(index: int) -> np.ndarray:
            return slope * resized(self.start.spread(self.start.waves.values[index]), shape)

        return derivative


def _volume(domain: Domain, depth: np.ndarray) -> float:
    shares = np.clip(0.5 + depth / domain.pixel(depth), 0, 1) * domain.inside(depth)
    return domain.size * max(float(shares.mean()), 1 / depth.size)
