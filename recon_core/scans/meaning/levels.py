"""Labels whose values or edges have been altered. Pictures here end in an axis of colours."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from recon_core.scans.meaning import texture

_MOST_LEVELS = 12
_FEWEST_PIXELS = 9
_JPEG_BLOCK = 16
_EDGE = 4
"""Pixels over which an edge may be blended."""


def _distance(pixels: np.ndarray, level: np.ndarray) -> np.ndarray:
    return np.abs(pixels.astype(np.float32) - level.astype(np.float32)).max(axis=-1)


def plateaus(pixels: np.ndarray, error: float, lossy: bool) -> np.ndarray | None:
    """Three or more values that, within `error`, fill all of the picture but thin edges."""
    pixels, window = texture.thinned(pixels, 768), (3, 3, 1)
    if len(texture.tally(pixels[..., 0])[0]) <= _MOST_LEVELS and not lossy:
        return None
    calm = ndimage.median_filter(pixels, window) if lossy else pixels
    spread = _distance(ndimage.maximum_filter(calm, window), ndimage.minimum_filter(calm, window))
    flat = spread <= error
    if flat.mean() < 0.5:
        return None
    left, found = calm[flat], list[np.ndarray]()
    stray = 0
    for _ in range(3 * _MOST_LEVELS):
        if len(left) < _FEWEST_PIXELS:
            break
        sample = left[:: -(-len(left) // 5000)]
        distinct, counts = np.unique(sample, axis=0, return_counts=True)
        distance = _distance(left, level := distinct[counts.argmax()])
        near, apart = distance <= 2 * error, all(_distance(level, f) > 4 * error for f in found)
        # A ramp has as many values a little off its commonest as on it.
        sharp = np.sum(distance <= 0.7 * error) > 0.6 * near.sum()
        if apart and sharp and near.sum() >= _FEWEST_PIXELS:
            found.append(level)
        else:
            stray += int(near.sum())
        left = left[~near]
    if not 3 <= len(found) <= _MOST_LEVELS:
        return None
    cores = [flat & (_distance(calm, level) <= 2 * error) for level in found]
    reach = _JPEG_BLOCK if lossy else _EDGE
    nearby = sum(ndimage.maximum_filter(core, 2 * reach + 1).astype(np.uint8) for core in cores)
    blended = np.min([_distance(calm, level) for level in found], axis=0) > 3 * error
    # Small labels, which have no flat part, lie away from the edges of large ones.
    on_edges = np.mean(np.asarray(nearby)[blended] >= 2) if blended.any() else lossy
    marked = sum(int(core.sum()) for core in cores) - max(int(core.sum()) for core in cores)
    if on_edges <= 0.85 or stray + len(left) >= 0.15 * marked:
        return None
    return np.array(found + _spots(calm, found, error) if lossy else found)


def _spots(pixels: np.ndarray, levels: list[np.ndarray], error: float) -> list[np.ndarray]:
    """The values of labels so small that compression leaves them no flat part."""
    far = np.min([_distance(pixels, level) for level in levels], axis=0) > 5 * error
    spots, found = ndimage.label(ndimage.minimum_filter(far, _EDGE))[0], list[np.ndarray]()
    for number, box in enumerate(ndimage.find_objects(spots)[:_MOST_LEVELS], 1):
        level = np.median(pixels[box][spots[box] == number], axis=0).astype(pixels.dtype)
        found += [level] * all(_distance(level, each) > 5 * error for each in levels + found)
    return found


def snapped(pixels: np.ndarray, levels: np.ndarray, error: float) -> np.ndarray:
    """For each pixel, the index of the closest level among those that have a plateau nearby.

    So the edge between the first and the third is not taken for the second.
    """
    best, indices = np.full(pixels.shape[:-1], np.inf), np.zeros(pixels.shape[:-1], np.uint8)
    far = float(np.ptp(levels.astype(float)))
    for index, level in enumerate(levels):
        distance = _distance(pixels, level)
        core = ndimage.minimum_filter(distance <= 3 * error, 3)
        distance += far * ~ndimage.maximum_filter(core, 2 * _EDGE + 1)
        indices[distance < best], best = index, np.minimum(best, distance)
    return indices


def numbers(levels: Sequence[float]) -> dict[float, int]:
    """The labels that rising values stand for: rounded, as multiples of the least, or counted."""
    marked = np.array([level for level in levels if level])
    for unit in (1, 1 / 255, 1 / 65535, np.abs(marked).min()):
        whole = np.rint(multiples := marked / unit)
        slack = np.maximum(0.02 * np.abs(whole), 0.05) if unit == 1 else 0.002
        apart = whole.all() and len(set(whole)) == len(whole)
        small = unit == 1 or np.abs(whole).max() <= 255
        if apart and small and (abs(multiples - whole) < slack).all():
            break
    else:
        whole = np.arange(len(marked)) + 1
    return dict(zip(marked.tolist(), map(int, whole), strict=True))
