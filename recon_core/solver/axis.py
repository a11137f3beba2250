"""C¹ quadratic B-splines on an interval of equal elements, with an open knot vector."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg, sparse

_MANY_COLUMNS = 2000
"""From this many right-hand sides on, substituting whole rows is faster than LAPACK."""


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
    """The splines along one axis. `pinned` drops the two end functions, so that every spline
    vanishes at the ends."""

    def __init__(self, elements: int, length: float, pinned: bool) -> None:
        self.elements = elements
        self.length = length
        self.pinned = pinned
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

    def pixel_shares(self, pixels: int) -> sparse.csr_array:
        """The share of each basis function (rows) that lies over each pixel."""
        cuts = np.union1d(np.linspace(0, 1, pixels + 1), np.linspace(0, 1, 4 * self.elements + 1))
        middles = (cuts[1:] + cuts[:-1]) / 2
        widths = np.diff(cuts)
        pixel = np.minimum(middles * pixels, pixels - 1).astype(int)
        shares = self.values(middles).T @ banded_rows(pixel, widths[:, None], pixels)
        return shares.multiply(1 / shares.sum(axis=1)[:, None]).tocsr()

    def solve_mass(self, loads: np.ndarray) -> np.ndarray:
        if loads.size < _MANY_COLUMNS * len(loads):
            return solve_pentadiagonal(self.mass, loads)
        # Forward and back substitution by whole rows. LAPACK takes one column at a time.
        root = self.mass_root.toarray()
        x = np.array(loads, float, order="C")
        for i in range(self.size):
            for j in range(max(i - 2, 0), i):
                x[i] -= root[j, i] * x[j]
            x[i] /= root[i, i]
        for i in reversed(range(self.size)):
            for j in range(i + 1, min(i + 3, self.size)):
                x[i] -= root[i, j] * x[j]
            x[i] /= root[i, i]
        return x


def _upper_bands(matrix: np.ndarray | sparse.csr_array) -> np.ndarray:
    return np.array([np.pad(matrix.diagonal(offset), (offset, 0)) for offset in (2, 1, 0)])


def solve_pentadiagonal(matrix: np.ndarray | sparse.csr_array, loads: np.ndarray) -> np.ndarray:
    """Solve with a symmetric positive definite matrix of five diagonals."""
    return linalg.solveh_banded(_upper_bands(matrix), loads, check_finite=False)


shared_axis = lru_cache(maxsize=32)(Axis)


@lru_cache(maxsize=32)
def refinement(fine: Axis, coarse: Axis) -> sparse.csr_array:
    """Knot insertion: from `coarse` control variables to the uniform B-splines of `fine`."""
    free = Axis(fine.elements, fine.length, pinned=False)
    matrix = free.to_uniform @ free.solve_mass(free.products(coarse).toarray())
    return sparse.csr_array(matrix * (abs(matrix) > 1e-9))


def along_axes(maps: Iterable[Callable[[np.ndarray], np.ndarray]], array: np.ndarray) -> np.ndarray:
    """The tensor product of one linear map for each axis. A map acts on a matrix's columns."""
    for apply in maps:
        array = apply(array.reshape(len(array), -1)).T.reshape(*array.shape[1:], -1)
    return np.ascontiguousarray(array)


def gradient_products(
    axes: Sequence[Axis], u: np.ndarray, mixed: float = 0.0, triple: float = 0.0
) -> np.ndarray:
    """∫ ∇χ·∇u + mixed × ∂ₓᵧχ ∂ₓᵧu: for each axis, its stiffness and the others' mass.

    `triple` multiplies the product of all the stiffnesses.
    """
    loads = np.zeros(u.shape)
    if triple:
        loads += triple * along_axes((axis.stiffness.dot for axis in axes), u)
    for k, axis in enumerate(axes):
        before = (other.mass + mixed * other.stiffness for other in axes[:k])
        factors = (*before, axis.stiffness, *(other.mass for other in axes[k + 1 :]))
        loads += along_axes((factor.dot for factor in factors), u)
    return loads
