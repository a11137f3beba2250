"""Telling label maps, phase fields and grey-level scans apart by how their values lie."""

import math

import numpy as np
from scipy import ndimage

BACKGROUND_SHARE = 0.6
"""A value that fills this share of a picture's border is its background."""


def border(picture: np.ndarray) -> np.ndarray:
    """The pixels along a picture's four edges."""
    return np.concatenate([picture[0], picture[-1], picture[1:-1, 0], picture[1:-1, -1]])


def faces(picture: np.ndarray) -> np.ndarray:
    """The pixels on the border of a picture of any dimension that has no colours."""
    ends = (picture.take([0, -1], axis) for axis in range(picture.ndim))
    return np.concatenate(list(ends), axis=None)


def count_pieces(mask: np.ndarray) -> int:
    """The number of connected components of a 2D mask. Diagonal neighbours are connected."""
    return ndimage.label(mask, np.ones((3, 3)))[1]


def most_common(values: np.ndarray) -> tuple[float, float]:
    """The commonest value and its share."""
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[counts.argmax()].item(), counts.max() / values.size


def value_counts(picture: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values and their counts. Counting runs spares sorting a large label map."""
    flat = picture.ravel()
    starts = np.concatenate([[0], np.flatnonzero(flat[1:] != flat[:-1]) + 1])
    distinct, index = np.unique(flat[starts], return_inverse=True)
    return distinct, np.bincount(index, np.diff(starts, append=flat.size)).astype(int)


def subsampled(picture: np.ndarray, most: int = 1024) -> np.ndarray:
    """Every n-th pixel, so that a statistic of a huge picture stays cheap."""
    rows, columns = (math.ceil(size / most) for size in picture.shape[:2])
    return picture[::rows, ::columns]


def has_flat_regions(picture: np.ndarray) -> bool:
    """Whether the values between the extremes fill regions, as labels do, or only line edges."""
    distinct = value_counts(picture)[0]
    if len(distinct) <= 2:
        return True
    corner = picture[:-1, :-1]
    flat = (corner == picture[1:, :-1]) & (corner == picture[:-1, 1:])
    few = len(distinct) <= 4 or (len(distinct) <= 16 and np.abs(distinct).max() < 64)
    if few and (flat.mean() > 0.5 or picture.size <= 256):
        return True
    between = (corner != distinct[0]) & (corner != distinct[-1])
    if np.count_nonzero(flat & between) <= 0.4 * np.count_nonzero(between):
        return False
    # A finely sampled ramp has flat terraces too, but climbs them a level or two at a time.
    changes = picture[:, 1:] != picture[:, :-1]
    steps = np.abs(picture[:, 1:][changes].astype(float) - picture[:, :-1][changes])
    return len(distinct) <= 16 or (steps.size > 0 and float(np.percentile(steps, 60)) > 4)


def fills_regions(picture: np.ndarray) -> bool:
    """Whether the values between the extremes have an inside. Blends and terraces are thin."""
    picture = subsampled(picture)
    between = (picture != picture.min()) & (picture != picture.max())
    flat = ndimage.maximum_filter(picture, 3) == ndimage.minimum_filter(picture, 3)
    if not between.any() or is_mosaic(picture):
        return True
    return len(value_counts(picture)[0]) <= 8 and bool(flat[between].mean() > 0.2)


def is_mosaic(picture: np.ndarray) -> bool:
    """Whether each value is one compact piece, however small, as the labels of cells are."""
    from skimage import measure

    picture = picture[:2048, :2048]
    distinct, indices = np.unique(picture, return_inverse=True)
    indices = indices.reshape(picture.shape) + 1
    sizes = np.bincount(indices.ravel())[1:]
    if np.median(sizes) < 3 or measure.label(indices).max() > 1.3 * len(distinct) + 2:
        return False
    widths = [max(s.stop - s.start for s in box) for box in ndimage.find_objects(indices)]
    return len(distinct) > 4 and bool(np.median(sizes / np.square(widths)) > 0.3)


def has_two_phases(picture: np.ndarray) -> bool:
    """Whether this is a plateau near 1 on a background near 0, with a thin edge. Noise may lie
    over both."""
    return _two_phases(picture) or _two_phases(ndimage.median_filter(picture, 3))


def _two_phases(picture: np.ndarray) -> bool:
    background = picture[picture < 0.5]
    plateau = picture[picture > 0.7]
    if not background.size or not plateau.size:
        return False
    between = np.count_nonzero((picture > 0.2) & (picture <= 0.7))
    # White noise averages out of the plateau, where the texture of tissue does not.
    core = ndimage.binary_erosion(picture >= 0.5, iterations=2)
    inside = ndimage.uniform_filter(picture, 3)[core] if core.any() else picture[picture >= 0.5]
    level = np.median(inside)
    return bool(
        between <= min(plateau.size, background.size)
        and abs(np.median(background)) <= 0.04
        and abs(level - 1) <= 0.2
        and np.median(np.abs(inside - level)) <= 0.08
    )


def is_smooth_bump(picture: np.ndarray) -> bool:
    """Whether this rises from a background of 0 without any texture, as a diffuse tumour does."""
    slope = sum(np.abs(np.diff(picture, axis=axis)).sum() for axis in (0, 1))
    bend = sum(np.abs(np.diff(picture, 2, axis=axis)).sum() for axis in (0, 1))
    return bool(np.mean(np.abs(border(picture)) < 0.02) > 0.6 and bend < 0.8 * slope)
