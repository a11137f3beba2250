"""A tensor-product spline space on a domain. Control variables are laid out like a picture."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import ndimage, sparse

from recon_core.model import Domain, box_around, extents
from recon_core.solver.axis import Axis, along_axes, banded_rows, gauss_rule, shared_axis
from recon_core.solver.wall import TINY, Wall, wall_on

# A pixel's effect on the coefficients of the cubic interpolant falls by 0.27 with each pixel.
_CUBIC_REACH = 30


@lru_cache(maxsize=32)
def _at_pixels(axis: Axis, pixels: int) -> sparse.csr_array:
    return axis.values((np.arange(pixels) + 0.5) / pixels)


def _values(
    axes: Sequence[Axis],
    controls: np.ndarray,
    shape: tuple[int, ...],
    part: Sequence[slice] | None = None,
) -> np.ndarray:
    """At the pixels of a picture of this shape, or of a `part` of it."""
    matrices = list(map(_at_pixels, axes, shape))
    if part:
        matrices = [matrix[rows] for matrix, rows in zip(matrices, part, strict=True)]
    # From the last axis on, so that what must be transposed is not yet as large as the picture.
    for matrix in reversed(matrices):
        columns = np.moveaxis(controls, -1, 0)
        controls = (matrix @ columns.reshape(len(columns), -1)).reshape(-1, *columns.shape[1:])
    return controls


@lru_cache(maxsize=4)
def _psi(wall: Wall, shape: tuple[int, ...]) -> np.ndarray:
    return _values(wall.axes, wall.psi + TINY, shape)


@lru_cache(maxsize=16)
def _blur(axis: Axis, width: float, stride: int) -> sparse.csr_array:
    gaussian = ndimage.gaussian_filter(np.eye(axis.size), (width, 0), truncate=3)
    return sparse.csr_array(stride**0.5 * axis.mass_root[stride // 2 :: stride] @ gaussian)


_products = lru_cache(maxsize=32)(Axis.products)


@lru_cache(maxsize=32)
def _pixel_products(axis: Axis, pixels: int) -> sparse.csr_array:
    """∫ Nᵢ Bⱼ for the cubic B-splines Bⱼ centred on the pixels, mirrored at the ends."""
    positions, weights = gauss_rule(axis.elements * math.ceil(pixels / axis.elements))
    left, t = np.divmod(positions * pixels - 0.5, 1)
    s = 1 - t
    cubic = np.stack([s**3, 4 - 6 * t**2 + 3 * t**3, 4 - 6 * s**2 + 3 * s**3, t**3], axis=-1) / 6
    mirrored = np.pad(np.arange(pixels), 2, mode="symmetric")
    fold = banded_rows(mirrored, np.ones((pixels + 4, 1)), pixels)
    interpolant = banded_rows(left.astype(int) + 1, cubic, pixels + 4) @ fold
    return (axis.values(positions).T.multiply(weights * axis.length) @ interpolant).tocsr()


class Space:
    """The splines of one field. A load is the array of a function's integrals against the basis.

    `pinned` splines vanish on the boundary, as φ does. In an organ, control variables are those of
    ψ × the field: see wall.py. Norms and integrals are then over the organ.
    """

    def __init__(self, domain: Domain, elements: Sequence[int], pinned: bool) -> None:
        self.domain = domain
        self.elements = tuple(elements)
        self.axes = [
            shared_axis(count, length, pinned=pinned)
            for count, length in zip(elements, domain.lengths, strict=True)
        ]
        self.shape = tuple(axis.size for axis in self.axes)
        self.spacing = min(axis.spacing for axis in self.axes)
        self.element_size = math.prod(axis.spacing for axis in self.axes)
        self.wall = wall_on(tuple(self.axes), domain.organ) if domain.organ else None
        self.ones = self.wall.weights if self.wall else np.broadcast_to(1.0, self.shape)
        """The control variables of the field that is 1."""
        self._integrals = self.load(self.ones) if self.wall else None
        self.size = self.integral(self.ones) if self.wall else domain.size

    def confined(self, array: np.ndarray) -> np.ndarray:
        """Control variables or loads, without those beyond the wall."""
        return array * (self.ones > 0) if self.wall else array

    def values(self, controls: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The values of the spline itself at the pixels of a picture, ignoring any wall."""
        return _values(self.axes, controls, shape)

    def picture(
        self, controls: np.ndarray, pixels: int | tuple[int, ...] | None = None, outside: float = 0
    ) -> np.ndarray:
        """A picture of the field. `pixels` is its shape, or its longest side; by default it has
        one pixel for each element."""
        shape = pixels or self.elements
        shape = shape if isinstance(shape, tuple) else self.domain.shape(shape)
        if controls.ndim == 3 and not outside:
            return self._picture_where_used(controls, shape)
        values = self.values(controls, shape)
        if self.wall is None:
            return values
        values /= _psi(self.wall, shape)
        return np.where(self.domain.inside(values), values, outside)

    def _picture_where_used(self, controls: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """A tumour may fill only a small part of a volume, and the rest is 0."""
        picture, part = np.zeros(shape), []
        for axis, used, count in zip(self.axes, box_around(controls != 0, 3), shape, strict=True):
            per_element = count / axis.elements
            part.append(slice(int(used.start * per_element), math.ceil(used.stop * per_element)))
        values = _values(self.axes, controls, shape, part)
        if self.wall:
            values /= _values(self.wall.axes, self.wall.psi + TINY, shape, part)
            values *= self.domain.inside(picture)[*part]
        picture[*part] = values
        return picture

    def load(self, controls: np.ndarray, source: "Space | None" = None) -> np.ndarray:
        """The load of a spline of this space, or of the nested space `source`."""
        matrices = map(_products, self.axes, (source or self).axes)
        return along_axes((matrix.dot for matrix in matrices), controls)

    def represent(self, load: np.ndarray) -> np.ndarray:
        """The spline that has this load; nearly so, within an element or two of a wall."""
        return self.confined(self._solve_mass(self.confined(load)))

    def _solve_mass(self, load: np.ndarray) -> np.ndarray:
        return along_axes((axis.solve_mass for axis in self.axes), load)

    def project(self, picture: np.ndarray) -> np.ndarray:
        """The L² projection of a picture, read as its cubic interpolant."""
        picture = self.domain.continued(picture)
        # Further from the nonzero pixels, the cubic coefficients are below the rounding error.
        box = [
            slice(max(used[0] - _CUBIC_REACH, 0), used[-1] + 1 + _CUBIC_REACH)
            for used in extents(picture != 0 if picture.any() else picture == 0)
        ]
        cubic = ndimage.spline_filter(picture[*box], mode="reflect", output=np.float64)
        products = zip(map(_pixel_products, self.axes, picture.shape), box, strict=True)
        load = along_axes((each[:, part].dot for each, part in products), cubic)
        return self.ones * self._solve_mass(load)

    def transfer(self, controls: np.ndarray, source: "Space") -> np.ndarray:
        """The L² projection of a spline of the nested space `source`."""
        return self.represent(self.load(controls, source))

    def inner(self, first: np.ndarray, second: np.ndarray) -> float:
        """∫ first × second"""
        return float(np.sum(first * self.load(second)))

    def blurred(self, controls: np.ndarray, length: float) -> np.ndarray:
        """A vector whose Euclidean norm is the L² norm of the spline after a Gaussian blur."""
        width = length / self.spacing
        # What is blurred over several elements needs only every few values.
        stride = max(round(width) if controls.ndim == 2 else math.ceil(width), 1)
        blurs = (_blur(axis, width, stride).dot for axis in self.axes)
        return along_axes(blurs, controls).ravel()

    def integral(self, controls: np.ndarray) -> float:
        if self.wall:
            return float(np.sum(controls * self._integrals))
        return along_axes((axis.integrals[None].dot for axis in self.axes), controls).item()

    def expected_square(self, deviation: np.ndarray) -> float:
        """The mean ∫ noise² when the control variables have independent noise of this size."""
        return along_axes((a.mass.diagonal()[None].dot for a in self.axes), deviation**2).item()
