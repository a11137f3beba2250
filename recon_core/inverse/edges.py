"""Telling a picture's noise from its tumour, and a mask's hard edge from the model's own."""

import numpy as np
from scipy import ndimage

from recon_core.model.contours import contour_points, signed_distance
from recon_core.model.shapes import profile

_MAD_TO_DEVIATION = 1.4826
_LEAST_NOISE = 3e-3
"""Less than this is what the estimate finds in a clean picture."""


def roughness(picture: np.ndarray) -> np.ndarray:
    """|noise| at the inner pixels: second differences along both axes remove the signal."""
    return np.abs(np.diff(np.diff(picture, 2, axis=0), 2, axis=1)) / 6


def noise_variance(picture: np.ndarray) -> float:
    """The mean variance of independent pixel noise, which may differ inside the tumour."""
    rough = roughness(picture)
    smooth = ndimage.uniform_filter(picture, 3)[1:-1, 1:-1]
    high = smooth > (smooth.min() + smooth.max()) / 2
    variance = sum(
        float(part.mean() * (_MAD_TO_DEVIATION * np.median(rough[part])) ** 2)
        for part in (high, ~high)
        if part.any()
    )
    return variance if variance > _LEAST_NOISE**2 * np.mean(picture**2) else 0.0


def is_mask(picture: np.ndarray, width: float) -> bool:
    """Whether the edge is much sharper than the model's, whose `width` is in pixels."""
    # The band 0.1 < φ < 0.4 lies outside the tumour, where relative noise is small.
    band = np.count_nonzero((picture > 0.1) & (picture < 0.4))
    expected = (np.arctanh(0.8) - np.arctanh(0.2)) * width
    return bool(band < 0.6 * expected * len(contour_points(ndimage.gaussian_filter(picture, 1))))


def with_model_edge(mask: np.ndarray, width: float) -> np.ndarray:
    """The phase field that has the mask's outline and the model's own interface."""
    zoom = max(1, round(1.5 / width))
    fine = np.kron(mask.clip(0, 1), np.ones((zoom, zoom)))
    once = ndimage.gaussian_filter(fine, 1.2 * zoom)
    # A blur removes the pixels' stairs but shrinks convex parts; adding back its loss undoes that.
    smooth = 2 * once - ndimage.gaussian_filter(once, 1.2 * zoom)
    return profile(signed_distance(smooth, 8 * width * zoom), width * zoom)
