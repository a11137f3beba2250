"""A spline space on the square patch. Control variables are laid out like a picture."""

from functools import lru_cache

import numpy as np
from scipy import ndimage, sparse

from recon_core.solver.axis import Axis, banded_rows, gauss_rule, shared_axis

# A pixel's effect on the coefficients of the cubic interpolant falls by 0.27 with each pixel.
_CUBIC_REACH = 30


def _both_ways(matrix: sparse.csr_array, array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray((matrix @ (matrix @ array).T).T)


@lru_cache(maxsize=32)
def _at_pixels(axis: Axis, pixels: int) -> sparse.csr_array:
    return axis.values((np.arange(pixels) + 0.5) / pixels)


@lru_cache(maxsize=32)
def _products(axis: Axis, other: Axis) -> sparse.csr_array:
    return axis.products(other)


@lru_cache(maxsize=32)
def _pixel_products(axis: Axis, pixels: int) -> sparse.csr_array:
    """∫ Nᵢ Bⱼ for the cubic B-splines Bⱼ centred on the pixels, mirrored at the ends."""
    positions, weights = gauss_rule(axis.elements * -(-pixels // axis.elements))
    left, t = np.divmod(positions * pixels - 0.5, 1)
    s = 1 - t
    cubic = np.stack([s**3, 4 - 6 * t**2 + 3 * t**3, 4 - 6 * s**2 + 3 * s**3, t**3], axis=-1) / 6
    mirrored = np.pad(np.arange(pixels), 2, mode="symmetric")
    fold = banded_rows(mirrored, np.ones((pixels + 4, 1)), pixels)
    interpolant = banded_rows(left.astype(int) + 1, cubic, pixels + 4) @ fold
    return (axis.values(positions).T.multiply(weights * axis.length) @ interpolant).tocsr()


def _around(used: np.ndarray) -> slice:
    """The pixels whose cubic coefficients can differ from zero by more than a rounding."""
    first, end = int(used.argmax()), len(used) - int(used[::-1].argmax())
    return slice(max(first - _CUBIC_REACH, 0), end + _CUBIC_REACH)


class Space:
    """A load is the array of a function's integrals against the basis."""

    def __init__(self, elements: int, side: float, pinned: bool) -> None:
        self.axis = shared_axis(elements, side, pinned)
        self.shape = (self.axis.size, self.axis.size)

    def picture(self, controls: np.ndarray, pixels: int) -> np.ndarray:
        """The values at pixel centres."""
        return _both_ways(_at_pixels(self.axis, pixels), controls)

    def load(self, controls: np.ndarray, source: "Space | None" = None) -> np.ndarray:
        """The load of a spline of this space, or of the nested space `source`."""
        return _both_ways(_products(self.axis, (source or self).axis), controls)

    def represent(self, load: np.ndarray) -> np.ndarray:
        """The spline that has this load."""
        return np.ascontiguousarray(self.axis.solve_mass(self.axis.solve_mass(load).T).T)

    def project(self, picture: np.ndarray) -> np.ndarray:
        """The L² projection of a square picture, read as its cubic interpolant."""
        rows, columns = (_around(np.count_nonzero(picture, axis=other) > 0) for other in (1, 0))
        cubic = ndimage.spline_filter(picture[rows, columns], mode="reflect", output=np.float64)
        products = _pixel_products(self.axis, len(picture))
        return self.represent((products[:, columns] @ (products[:, rows] @ cubic).T).T)

    def transfer(self, controls: np.ndarray, source: "Space") -> np.ndarray:
        """The L² projection of a spline of the nested space `source`."""
        return self.represent(self.load(controls, source))

    def inner(self, first: np.ndarray, second: np.ndarray) -> float:
        """∫ first × second"""
        return float(np.sum(first * self.load(second)))

    def blurred(self, controls: np.ndarray, length: float) -> np.ndarray:
        """A vector whose Euclidean norm is the L² norm of the spline after a Gaussian blur."""
        smooth = ndimage.gaussian_filter(controls, length / self.axis.spacing, truncate=3)
        # What is blurred over several elements needs only every few values.
        stride = max(round(length / self.axis.spacing), 1)
        return _both_ways(stride**0.5 * self.axis.mass_root[stride // 2 :: stride], smooth).ravel()

    def integral(self, controls: np.ndarray) -> float:
        positions, weights = gauss_rule(self.axis.elements)
        integrals = self.axis.length * weights @ self.axis.values(positions)
        return float(integrals @ controls @ integrals)

    def expected_square(self, deviation: np.ndarray) -> float:
        """The mean ∫ noise² when the control variables have independent noise of this size."""
        squares = self.axis.mass.diagonal()
        return float(squares @ deviation**2 @ squares)
