"""Labels whose values or edges have been altered. Pictures here end in an axis of colours."""

import math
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
    pixels = texture.subsampled(pixels, 768)
    window = (3, 3, 1)
    if len(texture.value_counts(pixels[..., 0])[0]) <= _MOST_LEVELS and not lossy:
        return None
    denoised = ndimage.median_filter(pixels, window) if lossy else pixels
    highest = ndimage.maximum_filter(denoised, window)
    lowest = ndimage.minimum_filter(denoised, window)
    flat = _distance(highest, lowest) <= error
    if flat.mean() < 0.5:
        return None
    found, unexplained = _most_common_levels(denoised[flat], error)
    if not 3 <= len(found) <= _MOST_LEVELS:
        return None
    cores = [flat & (_distance(denoised, level) <= 2 * error) for level in found]
    reach = _JPEG_BLOCK if lossy else _EDGE
    nearby = sum(ndimage.maximum_filter(core, 2 * reach + 1).astype(np.uint8) for core in cores)
    blended = np.min([_distance(denoised, level) for level in found], axis=0) > 3 * error
    # Blends lie between two plateaus. Values elsewhere are small labels with no flat part.
    if blended.any():
        are_blends_on_edges = np.mean(np.asarray(nearby)[blended] >= 2) > 0.85
    else:
        are_blends_on_edges = lossy
    sizes = [int(core.sum()) for core in cores]
    foreground = sum(sizes) - max(sizes)
    if not are_blends_on_edges or unexplained >= 0.15 * foreground:
        return None
    if lossy:
        found += _spots(denoised, found, error)
    return np.array(found)


def _most_common_levels(pixels: np.ndarray, error: float) -> tuple[list[np.ndarray], int]:
    """The distinct levels that a list of pixels clusters at, and how many pixels are at none."""
    found: list[np.ndarray] = []
    unexplained = 0
    for _ in range(3 * _MOST_LEVELS):
        if len(pixels) < _FEWEST_PIXELS:
            break
        sample = pixels[:: math.ceil(len(pixels) / 5000)]
        distinct, counts = np.unique(sample, axis=0, return_counts=True)
        level = distinct[counts.argmax()]
        distance = _distance(pixels, level)
        near = distance <= 2 * error
        is_new = all(_distance(level, other) > 4 * error for other in found)
        # A ramp has as many values a little off its commonest as on it.
        is_sharp = np.sum(distance <= 0.7 * error) > 0.6 * near.sum()
        if is_new and is_sharp and near.sum() >= _FEWEST_PIXELS:
            found.append(level)
        else:
            unexplained += int(near.sum())
        pixels = pixels[~near]
    return found, unexplained + len(pixels)


def _spots(pixels: np.ndarray, levels: list[np.ndarray], error: float) -> list[np.ndarray]:
    """The values of labels so small that compression leaves them no flat part."""
    far = np.min([_distance(pixels, level) for level in levels], axis=0) > 5 * error
    spots, _ = ndimage.label(ndimage.minimum_filter(far, _EDGE))
    found: list[np.ndarray] = []
    for number, box in enumerate(ndimage.find_objects(spots)[:_MOST_LEVELS], 1):
        level = np.median(pixels[box][spots[box] == number], axis=0).astype(pixels.dtype)
        if all(_distance(level, each) > 5 * error for each in levels + found):
            found.append(level)
    return found


def snapped(pixels: np.ndarray, levels: np.ndarray, error: float) -> np.ndarray:
    """For each pixel, the index of the closest level among those that have a plateau nearby.

    So the edge between the first and the third is not taken for the second.
    """
    best = np.full(pixels.shape[:-1], np.inf)
    indices = np.zeros(pixels.shape[:-1], np.uint8)
    penalty = float(np.ptp(levels.astype(float)))
    for index, level in enumerate(levels):
        distance = _distance(pixels, level)
        core = ndimage.minimum_filter(distance <= 3 * error, 3)
        has_plateau_nearby = ndimage.maximum_filter(core, 2 * _EDGE + 1)
        distance += np.where(has_plateau_nearby, 0.0, penalty)
        indices[distance < best] = index
        best = np.minimum(best, distance)
    return indices


def numbers(levels: Sequence[float]) -> dict[float, int]:
    """The labels that rising values stand for: rounded, as multiples of the least, or counted."""
    marked = np.array([level for level in levels if level])
    for unit in (1, 1 / 255, 1 / 65535, np.abs(marked).min()):
        multiples = marked / unit
        whole = np.rint(multiples)
        slack = np.maximum(0.02 * np.abs(whole), 0.05) if unit == 1 else 0.002
        apart = whole.all() and len(set(whole)) == len(whole)
        small = unit == 1 or np.abs(whole).max() <= 255
        if apart and small and (abs(multiples - whole) < slack).all():
            break
    else:
        whole = np.arange(len(marked)) + 1
    return dict(zip(marked.tolist(), map(int, whole), strict=True))
