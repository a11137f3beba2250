"""Where the pixels of a placed lesion's patch lie in another file, and that file's values there."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from recon_core.errors import InputError
from recon_core.model.organ import Organ
from recon_core.scans.placement import Placement
from recon_core.scans.scan import Volume, upright_affine
from recon_core.scans.selection import check_slice

_PIXELS = 512
_MOST_PIXELS = 1024
_MARGIN = 32
"""Of a slice's pixels around the patch: as far as smoothing a wall reaches."""


def located(
    volume: Volume,
    placement: Placement,
    index: int | None,
    what: str,
    motion: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The (slice, row, column) of the volume at each pixel of the patch, and which lie in it.

    `motion` takes a point of the lesion's world to the same tissue in the volume's.
    """
    sizes = np.array(volume.stack.shape[1:])
    motion, grid = np.eye(4) if motion is None else motion, placement.grid
    if grid and (volume.spacing or volume.shape == grid.shape):
        down, across = (np.indices(placement.domain.shape(_PIXELS))[..., None] + 0.5) / _PIXELS
        to_own = np.linalg.solve(world_of(volume, placement), motion @ np.array(grid.affine))
        points = volume.displayed(
            _moved(grid.corner + down * grid.down + across * grid.across, to_own)
        )
    else:
        points = _moved(_covering(volume, placement, index, what)[::-1].transpose(1, 2, 0), motion)[
            ::-1
        ]
    if index is not None:
        check_slice(volume, index)
        points[0] = index
    reached = (np.abs(points.T - (sizes - 1) / 2) <= sizes / 2 + 1e-3).all(axis=-1).T
    if not reached.any():
        raise InputError(
            f"The {what} misses the lesion: by their headers the two files lie apart. "
            "Check that they belong together."
        )
    return np.clip(points.T, 0, sizes - 1).T, reached


def world_of(volume: Volume, placement: Placement) -> np.ndarray:
    """The volume's affine. Beside a lesion that has no position, its world is its voxels."""
    if (grid := placement.grid) is None:
        return np.eye(4)
    if volume.affine is not None:
        return volume.affine
    if volume.spacing is None or volume.shape == grid.shape:
        return np.array(grid.affine)
    return upright_affine(volume.spacing)


def _moved(points: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """From points along the last axis to points along the first."""
    return np.moveaxis(points @ affine[:3, :3].T + affine[:3, 3], -1, 0)


def _covering(volume: Volume, placement: Placement, index: int | None, what: str) -> np.ndarray:
    """For a picture that spans the patch, as that of the lesion does."""
    slices, *plane = volume.stack.shape[1:]
    count, *expected = placement.stack or (1, 1, 1)
    if placement.grid:
        alike = (slices, *plane) == placement.stack
    else:
        alike = abs(plane[0] * expected[1] / (plane[1] * expected[0]) - 1) < 0.01
    if not alike or (index is None and slices not in (1, count)):
        own, other = (" × ".join(map(str, s[::-1])) for s in ((slices, *plane), placement.stack))
        raise InputError(
            f"The {what} cannot be laid over the lesion: it has {own} pixels, the lesion "
            f"{other or 'a square patch'}, and one of them has no position. Save both on one grid."
        )
    longer = max(plane)
    centres = (np.arange(pixels := min(longer, _MOST_PIXELS)) + 0.5) * longer / pixels - 0.5
    rows, columns = np.meshgrid(*(centres - (longer - n) // 2 for n in plane), indexing="ij")
    return np.array([np.full(rows.shape, placement.slice if slices > 1 else 0), rows, columns])


Planes = Callable[[int], np.ndarray]


def sampled(
    planes: Planes, points: np.ndarray, prepare: Callable[[np.ndarray], np.ndarray] = np.asarray
) -> np.ndarray:
    """Interpolate between the planes that the points touch, each cut to the box around them."""
    points = np.where(np.abs(points - np.rint(points)) < 1e-3, np.rint(points), points)
    low = np.floor(points.min(axis=(1, 2))).astype(int) - [0, _MARGIN, _MARGIN]
    high = np.add(np.ceil(points.max(axis=(1, 2))).astype(int), [1, _MARGIN, _MARGIN])
    slices, *box = map(slice, low := low.clip(0), high)
    cut = prepare(np.array([planes(k)[*box] for k in range(slices.start, slices.stop)], float))
    where = points - low[:, None, None]
    return ndimage.map_coordinates(cut, where, order=1, mode="nearest")


def _depth(planes: np.ndarray) -> np.ndarray:
    """Unlike a mask, it can be interpolated between slices and has no stairs."""
    depth = np.where(planes > 0.5, _MARGIN, -_MARGIN).astype(float)
    for index, mask in enumerate(planes > 0.5):
        if mask.any() and not mask.all():
            depth[index] = Organ(mask).depth.clip(-_MARGIN, _MARGIN)
    # Next to an empty slice, the middle of a shape reaches half-way.
    deepest = ndimage.maximum_filter1d(depth.max(axis=(1, 2)), 3).clip(1)
    empty = ~(planes > 0.5).any(axis=(1, 2))
    depth[empty] = -deepest[empty, None, None]
    return depth


def sampled_mask(planes: Planes, points: np.ndarray) -> np.ndarray:
    """The share of each pixel that a mask covers. One on the same pixels is taken as it is."""
    if np.allclose(points, np.rint(points), rtol=0, atol=1e-3):
        return sampled(planes, points)
    pixel = np.median(np.linalg.norm(np.diff(points, axis=2), axis=0))
    return np.clip(0.5 + sampled(planes, points, _depth) / max(pixel, 1e-3), 0, 1)
