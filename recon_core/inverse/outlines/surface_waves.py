"""The smoothest functions on a surface of any shape: eigenfunctions of its Laplacian.

On a sphere they are the spherical harmonics. They are found as those of a Gaussian blur between a
few hundred points of the surface, which is diffusion along it for a short time (a diffusion map).
Where the surface ends at a wall they have no slope, as suits a front that meets it squarely.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from recon_core.inverse.tuning import SURFACE

_BLUR = 0.8
"""The blur's deviation, in distances between neighbouring points."""
_LEAST_KEPT = 0.05
"""A wave of which the blur keeps less is too short for the points."""


@dataclass(frozen=True, eq=False)
class SurfaceWaves:
    values: np.ndarray
    """As [wave, point], the longest first. Each has a mean square of 1."""
    squared_numbers: np.ndarray
    """Each wave's q², in 1/µm². Its Laplacian is −q² times itself."""

    @classmethod
    def of(cls, points: np.ndarray, area: float) -> "SurfaceWaves":
        """`points`, as [point, coordinate], cover a surface of this area about evenly."""
        spacing = np.sqrt(area / min(SURFACE.wave_points, len(points)))
        centres, counts = _clustered(points, spacing)
        deviation = _BLUR * spacing

        def blur_to(targets: np.ndarray) -> np.ndarray:
            return np.exp(-cdist(targets, centres, "sqeuclidean") / (2 * deviation**2))

        # Dividing by the points' density leaves an operator of the surface alone.
        kernel = blur_to(centres)
        weights = counts / (kernel @ counts)
        totals = kernel @ weights
        roots = np.sqrt(weights / totals)
        wanted = min((SURFACE.highest_order + 1) ** 2, len(centres))
        kept, vectors = linalg.eigh(
            roots[:, None] * kernel * roots,
            subset_by_index=(len(centres) - wanted, len(centres) - 1),
        )
        longest_first = np.flatnonzero(kept > _LEAST_KEPT)[::-1]
        kept, vectors = kept[longest_first], vectors[:, longest_first]

        # One more blur carries the waves from the clusters to all the points.
        to_points = blur_to(points) * weights
        at_centres = vectors / np.sqrt(weights * totals)[:, None]
        values = (to_points @ at_centres).T / to_points.sum(axis=1)
        values /= np.sqrt(np.mean(values**2, axis=1, keepdims=True))
        return cls(values, -2 * np.log(kept.clip(max=1)) / deviation**2)


def _clustered(points: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the number of the points in each cube of a grid that has any."""
    cubes = np.floor(points / spacing).astype(int)
    _, cube_of, counts = np.unique(cubes, axis=0, return_inverse=True, return_counts=True)
    sums = [np.bincount(cube_of.ravel(), coordinate) for coordinate in points.T]
    return np.column_stack(sums) / counts[:, None], counts
