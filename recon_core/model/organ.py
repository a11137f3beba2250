"""The organ that a tumour grows in. Its edge is a wall, which nothing crosses."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

FILLED_PIXELS = 8
_BLURS = (8, 6, 4, 3, 2)
"""Widths in pixels. The widest smooths the long steps of a slanted wall, and the narrowest follows
its corners."""


def _ndimage() -> Any:
    from scipy import ndimage  # Slow to import, and the page's first screen has no need.

    return ndimage


class Organ:
    """A mask that covers the domain, at any resolution. Equal masks are the same organ.

    A sharp front needs its wall smoothed. A density's front is wider than the mask's stairs, so for
    it the wall stays `as_drawn`, with all its folds.
    """

    def __init__(self, mask: np.ndarray, as_drawn: bool = False) -> None:
        self.mask = np.asarray(mask) > 0.5
        self.as_drawn = as_drawn
        self._key = as_drawn, self.mask.shape, np.packbits(self.mask).tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Organ) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def depth(self) -> np.ndarray:
        """The signed distance in pixels from a smoothed wall, positive inside.

        Every pixel's centre stays on its own side of that wall. The mask's staircase would deflect
        a front that runs along it, by up to 10% of φ. A wall as drawn has only ± ½ here.
        """
        if self.as_drawn:
            return self.mask - np.float32(0.5)
        ndimage = _ndimage()
        mask = self.mask
        distance = ndimage.distance_transform_edt(mask) + ndimage.distance_transform_edt(~mask)
        side = np.where(mask, 1, -1)
        depth = np.where(mask, distance - 0.5, 0.5 - distance)
        # A wide blur would erase a small mask.
        widest = max(round(distance[mask].max(initial=0) / 4), 1)
        for blur in dict.fromkeys(min(blur, widest) for blur in _BLURS):
            once, twice = zip(*(_blurs(count, blur) for count in mask.shape), strict=True)
            # A blur shrinks convex parts; adding back its loss undoes that.
            smooth = 2 * _along_axes(once, depth) - _along_axes(twice, depth)
            depth = side * np.clip(side * smooth, np.maximum(distance - 1.5, 0.01), distance)
        return depth


@lru_cache(maxsize=32)
def _blurs(count: int, deviation: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrices that blur a line of values once, and twice. They are far faster than filters."""
    margin = 3 * deviation
    # Odd reflection continues the depth's slope beyond the picture's edge.
    wide = np.pad(np.eye(count), ((margin, margin), (0, 0)), "reflect", reflect_type="odd")
    once = _ndimage().gaussian_filter1d(wide, deviation, axis=0, truncate=3)
    twice = _ndimage().gaussian_filter1d(once, deviation, axis=0, truncate=3)
    return once[margin:-margin].astype(np.float32), twice[margin:-margin].astype(np.float32)


def _along_axes(matrices: Sequence[np.ndarray], array: np.ndarray) -> np.ndarray:
    array = array.astype(np.float32)
    for matrix in matrices:
        # This moves the axis that it has worked on to the end.
        array = np.tensordot(array, matrix, (0, 1))
    return array


@lru_cache(maxsize=16)
def depth(organ: Organ, shape: tuple[int, ...]) -> np.ndarray:
    """`Organ.depth` resampled to a picture of this shape, and measured in its pixels."""
    if shape == organ.mask.shape:
        return organ.depth
    zoom = np.divide(shape, organ.mask.shape)
    resized = _ndimage().zoom(organ.depth, zoom, order=1, mode="nearest", grid_mode=True)
    return zoom.max() * resized


def filled_beyond(picture: np.ndarray, inside: np.ndarray, box: tuple[slice, ...]) -> np.ndarray:
    """With the nearest value inside for `FILLED_PIXELS` beyond the wall, and 0 further out.

    The picture must be 0 outside the box, and that far into it.
    """
    filled = np.zeros(picture.shape)
    if inside[box].any():
        distance, nearest = _ndimage().distance_transform_edt(~inside[box], return_indices=True)
        filled[box] = picture[box][*nearest] * (distance <= FILLED_PIXELS)
    return filled


@lru_cache(maxsize=16)
def mirror_pixels(organ: Organ, shape: tuple[int, ...], margin: float) -> np.ndarray:
    """For each pixel, the flat index of its mirror image in the wall, or of itself if inside.

    Within `margin` pixels of the wall it is the nearest pixel that lies deeper than that.
    """
    depths = depth(organ, shape)
    trusted = depths > margin
    if not trusted.any():
        trusted = depths >= depths.max()
    distance, nearest = _ndimage().distance_transform_edt(~trusted, return_indices=True)
    beyond = np.maximum(1 - (2 * margin + 1) / np.maximum(distance, 1), 0)
    images = np.rint(nearest + beyond * (nearest - np.indices(shape))).astype(int)
    images = np.ravel_multi_index(tuple(images), shape, mode="clip")
    return np.where(trusted.flat[images], images, np.ravel_multi_index(tuple(nearest), shape))
