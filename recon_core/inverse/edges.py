"""A tumour's edge in a picture: where it lies, whether it is a mask's, and the noise around it."""

import math
from functools import partial

import contourpy
import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from recon_core.model import profile
from recon_core.model.surfaces import Surface
from recon_core.solver.space import Space

_MAD_TO_DEVIATION = 1.4826
_CLOSE = 4.5
"""Pixels from a surface within which φ shows a fraction of a pixel."""
_TO_PIXEL_CENTRE = 0.25
"""From a surface to the nearest centre beyond it, as seen from afar."""
_SHARPEST_DENSITY = 2.5
"""In pixels, the width of a front below which a picture of it counts as a mask."""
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
        points = contour_points(picture)
        sizes = np.ones(len(points))
    else:
        surface = Surface.of(picture)
        points = surface.points[surface.triangles[:, 0]]
        sizes = np.linalg.norm(surface.normals, axis=1)
    if within is not None:
        sizes *= ndimage.map_coordinates(within.view(np.uint8), points.T, order=0, mode="nearest")
    return float(sizes.sum())


def signed_distance(picture: np.ndarray, reach: float) -> np.ndarray:
    """Pixels to the edge, negative inside; infinite beyond `reach`."""
    inside = picture > 0.5
    if picture.ndim == 3:
        distance = _to_surface(picture, inside)
    else:
        distance = _to_line(picture, inside, reach)
    return np.where(inside, -1, 1) * np.where(distance < reach, distance, np.inf)


def _to_line(picture: np.ndarray, inside: np.ndarray, reach: float) -> np.ndarray:
    size = 2 * math.ceil(reach) + 3
    dilated = ndimage.maximum_filter(inside, size)
    eroded = ndimage.minimum_filter(inside, size, mode="constant")
    near = dilated != eroded
    line = KDTree(contour_points(picture, 0.25))
    distance = np.full(picture.shape, np.inf)
    distance[near], _ = line.query(np.argwhere(near), distance_upper_bound=reach)
    return distance


def _to_surface(picture: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """In whole pixels far from it, and close to it along the normal at its nearest point."""
    if not inside.any():
        return np.full(picture.shape, np.inf)
    depth = inner_pixels(ndimage.distance_transform_edt(np.pad(inside, 1)))
    distance = depth + ndimage.distance_transform_edt(~inside) - _TO_PIXEL_CENTRE
    close = distance < _CLOSE
    pixels, points = np.argwhere(close), Surface.of(picture).points
    # For points on a surface, a tree that is not balanced is the quicker to search.
    tree = KDTree(points, leafsize=32, balanced_tree=False, compact_nodes=False)
    to_point, nearest = tree.query(pixels)
    at_points = partial(ndimage.map_coordinates, coordinates=points.T, order=1, mode="nearest")
    slopes = np.array([at_points(component) for component in np.gradient(picture)]).T
    normals = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-12)
    along = np.abs(np.sum((pixels - points[nearest]) * normals[nearest], axis=1))
    distance[close] = np.maximum(along, to_point - 1)
    return distance


def inner_pixels(picture: np.ndarray) -> np.ndarray:
    return picture[(slice(1, -1),) * picture.ndim]


def pixel_noise(picture: np.ndarray) -> np.ndarray:
    """|noise| at the inner pixels: second differences along every axis remove the signal."""
    for axis in range(picture.ndim):
        picture = np.diff(picture, 2, axis=axis)
    return np.abs(picture) / 6 ** (picture.ndim / 2)


def noise_variance(picture: np.ndarray) -> float:
    """The mean variance of independent pixel noise, which may differ inside the tumour."""
    noise = pixel_noise(picture)
    smooth = inner_pixels(ndimage.uniform_filter(picture, 3))
    high = smooth > (smooth.min() + smooth.max()) / 2
    variance = sum(
        float(part.mean() * (_MAD_TO_DEVIATION * np.median(noise[part])) ** 2)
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


def is_mask_of_density(picture: np.ndarray, within: np.ndarray) -> bool:
    """Whether it is 1 inside and falls to 0 within a pixel or two, which no density does."""
    inside = picture[(picture > 0.5) & within]
    # Resampling softens a mask's edge, and a thin one has little else.
    is_full = inside.size > 0 and np.quantile(inside, 0.7) > 0.97
    return bool(is_full) and is_mask(picture, _SHARPEST_DENSITY, within)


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
