"""An outline as its depth: the signed distance to it in µm, positive inside.

Adding a number to a depth moves the edge along its normal, and the mean of two depths is an outline
between the two. In an organ the distance is to the free edge, so a side on the wall stays there.
"""

import numpy as np
from scipy import ndimage, special

from recon_core.inverse.edges import signed_distance
from recon_core.model import Domain, frozen, profile

_EXACT_WITHIN = 4
"""Pixels from the edge within which its place inside a pixel matters."""
_LOGISTIC_SLOPE = special.logit(0.95) / special.ndtri(0.95)
"""A logistic curve of this slope has the normal 90% range, and the longer tails of real errors."""


def depth_of(domain: Domain, picture: np.ndarray) -> np.ndarray:
    """`picture` must hold a tumour."""
    mirrored = domain.continued(picture)
    inside = mirrored > 0.5
    if not inside.any():  # All of it lies in the rim along the wall that mirroring replaces.
        mirrored, inside = picture, picture > 0.5
    in_whole_pixels = np.where(
        inside,
        ndimage.distance_transform_edt(inside) - 0.5,
        0.5 - ndimage.distance_transform_edt(~inside),
    )
    exact = -signed_distance(mirrored, _EXACT_WITHIN)
    # The exact distance also counts the picture's border as an edge, which it is not.
    is_near = np.isfinite(exact) & (np.abs(in_whole_pixels) < _EXACT_WITHIN)
    return domain.pixel(picture) * np.where(is_near, exact, in_whole_pixels)


def at_size(domain: Domain, depth: np.ndarray, size: float) -> np.ndarray:
    """The same outline, moved along its normals until it holds `size`, in µm² or µm³."""
    in_organ = depth[domain.inside(depth)]
    pixels = np.clip(size / domain.size * depth.size, 2, in_organ.size)
    return depth - np.quantile(in_organ, 1 - pixels / in_organ.size)


def picture_of(domain: Domain, depth: np.ndarray, width: float) -> np.ndarray:
    """φ with an interface of this width."""
    return frozen(domain.inside(depth) * profile(-depth, width))


def probability_of(domain: Domain, depth: np.ndarray, deviation: float) -> np.ndarray:
    """The chance of tumour in each pixel, if the outline's place has this deviation in µm."""
    return frozen(domain.inside(depth) * special.expit(_LOGISTIC_SLOPE * depth / deviation))
