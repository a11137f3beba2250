"""C¹ quadratic B-splines on an interval of equal elements, with an open knot vector."""

from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg, sparse


def element_basis(t: np.ndarray) -> np.ndarray:
    """The three uniform B-splines that live on an element, at local positions t in [0, 1]."""
    return np.stack([(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2], axis=-1)


def gauss_rule(cells: int, points: int = 3) -> tuple[np.ndarray, np.ndarray]:
    """Positions and weights on [0, 1] cut into equal cells."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    positions = (np.arange(cells)[:, None] + (nodes + 1) / 2).ravel() / cells
    return positions, np.tile(weights / 2 / cells, cells)


def banded_rows(first: np.ndarray, values: np.ndarray, columns: int) -> sparse.csr_array:
    """The matrix whose row i holds values[i] from column first[i] on."""
    rows, width = values.shape
    indices = (first[:, None] + np.arange(width)).ravel()
    return sparse.csr_array((values.ravel(), indices, np.arange(rows + 1) * width), (rows, columns))


class Axis:
    """`pinned` drops the two end functions, so that every spline vanishes at the ends."""

    def __init__(self, elements: int, length: float, pinned: bool) -> None:
        self.elements, self.length, self.pinned = elements, length, pinned
        self.spacing = length / elements
        # Kernels work on uniform B-splines, which span the same space and need no special
        # case at the ends. This matrix takes control variables to their coefficients.
        uniform = sparse.eye_array(elements + 2, format="lil")
        uniform[0, :2] = 2, -1
        uniform[-1, -2:] = -1, 2
        self.to_uniform = uniform.tocsr()[:, 1:-1] if pinned else uniform.tocsr()
        self.size: int = self.to_uniform.shape[1]

    def values(self, positions: np.ndarray, derivative: bool = False) -> sparse.csr_array:
        """Each basis function (columns) at each position (rows), given as a share of the length."""
        element = np.minimum((positions * self.elements).astype(int), self.elements - 1)
        t = positions * self.elements - element
        if derivative:
            local = np.stack([t - 1, 1 - 2 * t, t], axis=-1) / self.spacing
        else:
            local = element_basis(t)
        return banded_rows(element, local, self.elements + 2) @ self.to_uniform

    def products(self, other: "Axis", derivative: bool = False) -> sparse.csr_array:
        """∫ Nᵢ Mⱼ with the basis M of a nested axis, or the same of their derivatives."""
        positions, weights = gauss_rule(max(self.elements, other.elements))
        weighted = self.values(positions, derivative).T.multiply(weights * self.length)
        return (weighted @ other.values(positions, derivative)).tocsr()

    @cached_property
    def integrals(self) -> np.ndarray:
        positions, weights = gauss_rule(self.elements)
        return self.length * weights @ self.values(positions)

    @cached_property
    def mass(self) -> sparse.csr_array:
        return self.products(self)

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        return self.products(self, derivative=True)

    @cached_property
    def modes(self) -> tuple[np.ndarray, np.ndarray]:
        """Rising eigenvalues of stiffness against mass, and their mass-orthonormal vectors."""
        return linalg.eigh(self.stiffness.toarray(), self.mass.toarray())

    @cached_property
    def mass_root(self) -> sparse.csr_array:
        """The triangular R with Rᵀ R = mass."""
        bands = linalg.cholesky_banded(_upper_bands(self.mass))
        return sparse.dia_array((bands, [2, 1, 0]), shape=self.mass.shape).tocsr()

    def solve_mass(self, loads: np.ndarray) -> np.ndarray:
        return solve_pentadiagonal(self.mass, loads)


def _upper_bands(matrix: np.ndarray | sparse.csr_array) -> np.ndarray:
    return np.array([np.pad(matrix.diagonal(offset), (offset, 0)) for offset in (2, 1, 0)])


def solve_pentadiagonal(matrix: np.ndarray | sparse.csr_array, loads: np.ndarray) -> np.ndarray:
    """Solve with a symmetric positive definite matrix of five diagonals."""
    return linalg.solveh_banded(_upper_bands(matrix), loads, check_finite=False)


shared_axis = lru_cache(maxsize=32)(Axis)
