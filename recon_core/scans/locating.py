"""Where the pixels of a placed lesion's patch lie in another file, and that file's values there."""

import math
from collections.abc import Callable

import numpy as np
from scipy import interpolate, ndimage

from recon_core.errors import InputError
from recon_core.model import coverage
from recon_core.model.organ import Organ
from recon_core.scans.meaning.texture import faces
from recon_core.scans.placement import Placement
from recon_core.scans.scan import Volume, upright_affine
from recon_core.scans.selection import check_slice

_PIXELS = 512
_MOST_PIXELS, _MOST_VOXELS = 1024, 192
_MARGIN = 32
"""Of a slice's pixels around the patch: as far as smoothing a wall reaches."""
_MOST_LOST = 0.2
_PER_SLICE = 6
"""Planes that a mask's shape is interpolated to, from one slice to the next."""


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
    motion, grid = np.eye(4) if motion is None else motion, placement.grid
    if grid and (volume.spacing or volume.shape == grid.shape):
        shape = placement.domain.shape(placement.pixels or _PIXELS)
        shares = np.ix_(*((np.arange(n) + 0.5) / n for n in shape))
        to_own = np.linalg.solve(world_of(volume, placement), motion @ np.array(grid.affine))
        steps = zip(shares, grid.edges, strict=True)
        voxels = sum((share[..., None] * edge for share, edge in steps), np.array(grid.corner))
        points = volume.displayed(_moved(voxels, to_own))
    else:
        covering = _covering(volume, placement, index, what)
        points = _moved(np.moveaxis(covering[::-1], 0, -1), motion)[::-1]
    if index is not None:
        if placement.domain.dimensions == 3:
            raise InputError(f"In 3D all slices of the {what} are used. Choose none.")
        check_slice(volume, index)
        points[0] = index
    points, reached = within(points, volume.stack.shape[1:])
    if not reached.any():
        raise InputError(
            f"The {what} misses the lesion: by their headers the two files lie apart. "
            "Check that they belong together."
        )
    return points, reached


def within(points: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The nearest points among a stack's voxel centres, and which of them lay in a voxel."""
    sizes = np.array(shape)
    reached = (np.abs(points.T - (sizes - 1) / 2) <= sizes / 2 + 1e-3).all(axis=-1).T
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
    sizes, domain = np.array([slices, *plane]), placement.domain
    if placement.grid:
        alike = (slices, *plane) == placement.stack
    elif domain.dimensions == 3:
        count, alike = slices, np.allclose(sizes, domain.shape(sizes.max()), rtol=0.01)
    else:
        alike = abs(plane[0] * expected[1] / (plane[1] * expected[0]) - 1) < 0.01
    if not alike or (index is None and slices not in (1, count)):
        own, other = (" × ".join(map(str, s[::-1])) for s in ((slices, *plane), placement.stack))
        raise InputError(
            f"The {what} cannot be laid over the lesion: it has {own} pixels, the lesion "
            f"{other or 'a square patch'}, and one of them has no position. Save both on one grid."
        )
    if domain.dimensions == 3:
        shape = domain.shape(min(sizes.max(), _MOST_VOXELS))
        lines = (
            (np.arange(n) + 0.5) * size / n - 0.5 for n, size in zip(shape, sizes, strict=True)
        )
        return np.array(np.meshgrid(*lines, indexing="ij"))
    longer = max(plane)
    centres = (np.arange(pixels := min(longer, _MOST_PIXELS)) + 0.5) * longer / pixels - 0.5
    rows, columns = np.meshgrid(*(centres - (longer - n) // 2 for n in plane), indexing="ij")
    return np.array([np.full(rows.shape, placement.slice if slices > 1 else 0), rows, columns])


Planes = Callable[[int], np.ndarray]


def _touched(planes: Planes, points: np.ndarray, slices: range) -> tuple[np.ndarray, np.ndarray]:
    """These slices cut to the box around the points, and the points in that box."""
    flat = points[1:].reshape(2, -1)
    low = (np.floor(flat.min(axis=1)).astype(int) - _MARGIN).clip(0)
    box = list(map(slice, low, np.ceil(flat.max(axis=1)).astype(int) + _MARGIN))
    cut = np.array([planes(k)[*box] for k in slices], float)
    return cut, (points.T - [slices.start, *low]).T


def _snapped(points: np.ndarray) -> tuple[np.ndarray, range]:
    """The points without their rounding errors, and the slices that they touch."""
    points = np.where(np.abs(points - np.rint(points)) < 1e-3, np.rint(points), points)
    return points, range(math.floor(points[0].min()), math.ceil(points[0].max()) + 1)


def sampled(planes: Planes, points: np.ndarray) -> np.ndarray:
    """Interpolate between the planes that the points touch."""
    return ndimage.map_coordinates(*_touched(planes, *_snapped(points)), order=1, mode="nearest")


def _levels(masks: np.ndarray) -> np.ndarray:
    """Positive inside and without stairs. For a ball it is a parabola through the slices.

    With the depth d below a slice's outline and the greatest depth D there, it is d (2 D − d).
    """
    levels, marked = np.zeros(masks.shape), masks.any(axis=(1, 2))
    for index in np.flatnonzero(marked):
        mask = masks[index]
        depth = np.full(mask.shape, _MARGIN) if mask.all() else Organ(mask).depth.clip(-_MARGIN)
        levels[index] = depth * (2 * max(depth.max(), 0.5) - depth)
    peaks = np.pad(levels.max(axis=(1, 2)), 2)
    for index in np.flatnonzero(~marked):
        nearest = min(np.flatnonzero(marked), key=lambda other: abs(other - index))
        inwards, peak = int(np.sign(nearest - index)), peaks[nearest + 2]
        # The shape closes beyond its last slice as fast as it was narrowing, within limits that
        # put the end between a sixth and three quarters of the way to the empty one.
        second, third = peaks[nearest + 2 + inwards], peaks[nearest + 2 + 2 * inwards]
        fall = 3 * second - 2 * peak - third if third else 2 * peak
        levels[index] = levels[nearest] - np.clip(fall, 1.3 * peak, 6 * peak) * abs(nearest - index)
    return levels


def sampled_mask(planes: Planes, count: int, points: np.ndarray) -> np.ndarray:
    """The share of each pixel that a mask of `count` slices covers.

    One on the same pixels is taken as it is. Otherwise its outline is smooth, and passes through
    that of each slice in the middle of the slice, as nearly as keeping its volume allows.
    """
    points, slices = _snapped(points)
    if np.array_equal(points, np.rint(points)):
        return sampled(planes, points)
    if len(slices) > 1:
        slices = range(max(slices.start - 2, 0), min(slices.stop + 2, count))
    masks, where = _touched(planes, points, slices)
    if not (masks := masks > 0.5).any():
        return np.zeros(points.shape[1:])
    levels = _levels(masks)
    if len(levels) > 1:
        between = np.arange(_PER_SLICE * (len(levels) - 1) + 1) / _PER_SLICE
        curve = interpolate.Akima1DInterpolator(np.arange(len(levels)), levels, method="makima")
        levels, where[0] = curve(between), _PER_SLICE * where[0]
    level = ndimage.map_coordinates(levels, where, order=1, mode="nearest")
    shares = coverage(0.5 + level)
    if shares.ndim == 2 or faces(shares).any():
        return shares
    middle = np.array(shares.shape) // 2
    steps = [points[:, *middle] - points[:, *middle - unit] for unit in np.eye(3, dtype=int)]
    return _with_size(level, shares, masks.sum() / max(abs(np.linalg.det(steps)), 1e-30))


def _with_size(level: np.ndarray, shares: np.ndarray, size: float) -> np.ndarray:
    """Interpolation loses a few percent at the ends, which moving the surface gives back."""
    if abs(shares.sum() / size - 1) > _MOST_LOST:  # Part of the mask lies beyond the box.
        return shares
    depth = level / (np.sqrt(sum(change**2 for change in np.gradient(level))) + 1e-12)
    near = depth[abs(depth) < 2.5]
    wanted = size - np.count_nonzero(depth >= 2.5)
    shifts = np.linspace(-1.5, 1.5, 31)
    shift = np.interp(wanted, [np.clip(0.5 + near + each, 0, 1).sum() for each in shifts], shifts)
    return np.clip(0.5 + depth + shift, 0, 1)
