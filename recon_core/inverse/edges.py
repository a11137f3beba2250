"""A tumour's edge in a picture: where it lies, whether it is a mask's, and the noise around it."""

import math

import contourpy
import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from recon_core.model import profile
from recon_core.model.surfaces import Surface
from recon_core.solver.space import Space

_MAD_TO_DEVIATION = 1.4826
_CLOSE = 3.0
_LEAST_NOISE = 3e-3
"""Less than this is what the estimate finds in a clean picture."""


def contour_points(picture: np.ndarray, spacing: float = 1.0) -> np.ndarray:
    """Evenly spaced (row, column) on each loop φ = ½, closed along the picture's edge."""
    lines = contourpy.contour_generator(z=np.pad(picture, 1), line_type="Separate").lines(0.5)
    loops = [np.zeros((0, 2))]
    for line in map(np.asarray, lines):
        length = np.concatenate([[0], np.hypot(*np.diff(line, axis=0).T).cumsum()])
        along = np.linspace(0, length[-1], round(length[-1] / spacing), endpoint=False)
        loops.append(np.column_stack([np.interp(along, length, line[:, i]) - 1 for i in (1, 0)]))
    return np.concatenate(loops)


def edge_size(picture: np.ndarray, within: np.ndarray | None = None) -> float:
    """The length, or in 3D the area, of the edge φ = ½ in pixels, or of its part `within`."""
    if picture.ndim == 2:
        sizes = np.ones(len(points := contour_points(picture)))
    else:
        surface = Surface.of(picture)
        points, sizes = (
            surface.points[surface.triangles[:, 0]],
            np.linalg.norm(surface.normals, axis=1),
        )
    if within is not None:
        sizes *= ndimage.map_coordinates(within.view(np.uint8), points.T, order=0, mode="nearest")
    return float(sizes.sum())


def signed_distance(picture: np.ndarray, reach: float) -> np.ndarray:
    """Pixels to the edge, negative inside; infinite beyond `reach`."""
    inside, size = picture > 0.5, 2 * math.ceil(reach) + 3
    near = ndimage.maximum_filter(inside, size) != ndimage.minimum_filter(
        inside, size, mode="constant"
    )
    distance, pixels = np.full(picture.shape, np.inf), np.argwhere(near)
    points = contour_points(picture, 0.25) if picture.ndim == 2 else Surface.of(picture).points
    found, nearest = KDTree(points).query(pixels, distance_upper_bound=reach)
    if picture.ndim == 3:
        # A surface's points lie a pixel apart, so close to it the way along the normal is truer.
        close = found < _CLOSE
        feet = points[nearest[close]]
        slopes = np.array(
            [
                ndimage.map_coordinates(g, feet.T, order=1, mode="nearest")
                for g in np.gradient(picture)
            ]
        ).T
        along = np.abs(np.sum((pixels[close] - feet) * slopes, axis=1))
        along /= np.linalg.norm(slopes, axis=1) + 1e-12
        found[close] = np.maximum(along, found[close] - 1)
    distance[near] = found
    return np.where(inside, -distance, distance)


def inner_pixels(picture: np.ndarray) -> np.ndarray:
    return picture[*[slice(1, -1)] * picture.ndim]


def roughness(picture: np.ndarray) -> np.ndarray:
    """|noise| at the inner pixels: second differences along every axis remove the signal."""
    for axis in range(picture.ndim):
        picture = np.diff(picture, 2, axis=axis)
    return np.abs(picture) / 6 ** (picture.ndim / 2)


def noise_variance(picture: np.ndarray) -> float:
    """The mean variance of independent pixel noise, which may differ inside the tumour."""
    rough = roughness(picture)
    smooth = inner_pixels(ndimage.uniform_filter(picture, 3))
    high = smooth > (smooth.min() + smooth.max()) / 2
    variance = sum(
        float(part.mean() * (_MAD_TO_DEVIATION * np.median(rough[part])) ** 2)
        for part in (high, ~high)
        if part.any()
    )
    return variance if variance > _LEAST_NOISE**2 * np.mean(picture**2) else 0.0


def is_mask(picture: np.ndarray, width: float, within: np.ndarray) -> bool:
    """Whether the edge is much sharper than the model's, whose `width` is in pixels."""
    # The band 0.1 < φ < 0.4 lies outside the tumour, where relative noise is small.
    band = np.count_nonzero((picture > 0.1) & (picture < 0.4) & within)
    expected = (np.arctanh(0.8) - np.arctanh(0.2)) * width
    return bool(band < 0.6 * expected * edge_size(ndimage.gaussian_filter(picture, 1), within))


def with_model_edge(mask: np.ndarray, width: float) -> np.ndarray:
    """The phase field that has the mask's outline and the model's own interface."""
    zoom = max(1, round(1.5 / width))
    fine = np.kron(mask.clip(0, 1), np.ones((zoom,) * mask.ndim))
    once = ndimage.gaussian_filter(fine, 1.2 * zoom)
    # A blur removes the pixels' stairs but shrinks convex parts; adding back its loss undoes that.
    smooth = 2 * once - ndimage.gaussian_filter(once, 1.2 * zoom)
    return profile(signed_distance(smooth, 8 * width * zoom), width * zoom)


def free_edge(space: Space, phi: np.ndarray, width: float) -> float:
    """The length, or in 3D the area, of the interface. Across it, ∫ φ (1 − φ) = w / 2."""
    return max(2 * space.inner(phi, space.ones - phi) / width, 0.0)
