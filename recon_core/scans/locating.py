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
from recon_core.scans.scan import Canvas, Volume, upright_affine
from recon_core.scans.selection import check_slice

_DEFAULT_PIXELS = 512
_MOST_PIXELS_2D = 1024
_MOST_PIXELS_3D = 192
_MARGIN = 32
"""The pixels of a slice that are kept around the patch: as far as smoothing a wall reaches."""
_MOST_LOST = 0.2
"""If an interpolated mask's volume is off by more than this share, part of it is beyond the box."""
_PLANES_PER_SLICE = 6
"""A mask's shape is interpolated to this many planes from one slice to the next."""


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
    if motion is None:
        motion = np.eye(4)
    grid, is_shared = placement.grid, shares_pixels(volume, placement)
    if is_shared or (grid and (volume.spacing or volume.shape == grid.shape)):
        world = np.array(grid.affine) if grid else np.eye(4)
        to_own = np.linalg.solve(affine_of(volume, placement), motion @ world)
        points = volume.displayed(_transformed(_lesion_voxels(placement), to_own))
        if is_shared and index is None:
            _match_slices(points, volume, placement, what)
    else:
        _check_same_proportions(volume, placement, index, what)
        unmoved = _covering(volume.stack.shape[1:], placement)
        points = _transformed(np.moveaxis(unmoved[::-1], 0, -1), motion)[::-1]
    if index is not None:
        if placement.domain.dimensions == 3:
            raise InputError(f"In 3D all slices of the {what} are used. Choose none.")
        check_slice(volume, index)
        points[0] = index
    points, reached = clipped_to_stack(points, volume.stack.shape[1:])
    if not reached.any():
        raise InputError(
            f"The {what} misses the lesion: by their headers the two files lie apart. "
            "Check that they belong together."
        )
    return points, reached


def shares_pixels(volume: Volume, placement: Placement) -> bool:
    """Outlines have no position but in their image's pixels, which other files must share."""
    return bool(placement.stack and (volume.canvas or placement.canvas))


def _lesion_voxels(placement: Placement) -> np.ndarray:
    """The (i, j, k) of the lesion's file at each pixel of the patch, on the last axis."""
    grid = placement.grid
    if grid is None:
        return np.moveaxis(_covering(placement.stack, placement)[::-1], 0, -1)
    shape = placement.domain.shape(placement.pixels or _DEFAULT_PIXELS)
    shares = np.ix_(*((np.arange(n) + 0.5) / n for n in shape))
    steps = zip(shares, grid.edges, strict=True)
    return sum((share[..., None] * edge for share, edge in steps), np.array(grid.corner))


def _match_slices(points: np.ndarray, volume: Volume, placement: Placement, what: str) -> None:
    """A single picture serves for any slice, but a single outline says nothing of its own."""
    if volume.slices == 1:
        points[0] = 0
    elif placement.stack[0] == 1 and volume.canvas is None:
        raise InputError(
            f"The {what} has {volume.slices} slices, and the lesion's outline does not say in "
            "which it lies. Choose that slice."
        )


def clipped_to_stack(points: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The points clipped to a stack's outermost voxel centres, and which of them lay in a voxel."""
    sizes = np.array(shape)
    reached = (np.abs(points.T - (sizes - 1) / 2) <= sizes / 2 + 1e-3).all(axis=-1).T
    return np.clip(points.T, 0, sizes - 1).T, reached


def affine_of(volume: Volume, placement: Placement) -> np.ndarray:
    """The volume's affine. If the lesion has no position, the world is counted in voxels."""
    grid = placement.grid
    if shares_pixels(volume, placement):
        own, lesions = volume.canvas or Canvas(), placement.canvas or Canvas()
        to_lesion = np.linalg.solve(lesions.to_image, own.to_image)
        return np.array(grid.affine) @ to_lesion if grid else to_lesion
    if grid is None:
        return np.eye(4)
    if volume.affine is not None:
        return volume.affine
    if volume.spacing is None or volume.shape == grid.shape:
        return np.array(grid.affine)
    return upright_affine(volume.spacing)


def _transformed(points: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """Apply an affine to points whose coordinates are on the last axis, and put those first."""
    return np.moveaxis(points @ affine[:3, :3].T + affine[:3, 3], -1, 0)


def _covering(stack: tuple[int, ...], placement: Placement) -> np.ndarray:
    """The points for a stack of this shape that spans the patch, as one without a size does."""
    slices, *plane = stack
    if placement.domain.dimensions == 3:
        sizes = np.array([slices, *plane])
        shape = placement.domain.shape(min(sizes.max(), _MOST_PIXELS_3D))
        lines = (
            (np.arange(n) + 0.5) * size / n - 0.5 for n, size in zip(shape, sizes, strict=True)
        )
        return np.array(np.meshgrid(*lines, indexing="ij"))
    longer = max(plane)
    pixels = min(longer, _MOST_PIXELS_2D)
    centres = (np.arange(pixels) + 0.5) * longer / pixels - 0.5
    rows, columns = np.meshgrid(*(centres - (longer - n) // 2 for n in plane), indexing="ij")
    return np.array([np.full(rows.shape, placement.slice if slices > 1 else 0), rows, columns])


def _check_same_proportions(
    volume: Volume, placement: Placement, index: int | None, what: str
) -> None:
    shape = volume.stack.shape[1:]
    slices, rows, columns = shape
    lesion_slices, lesion_rows, lesion_columns = placement.stack or (1, 1, 1)
    slices_match = index is not None or slices in (1, lesion_slices)
    if placement.grid:
        alike = slices_match and shape == placement.stack
    elif placement.domain.dimensions == 3:
        alike = np.allclose(shape, placement.domain.shape(max(shape)), rtol=0.01)
    else:
        alike = slices_match and abs(rows * lesion_columns / (columns * lesion_rows) - 1) < 0.01
    if not alike:
        own = " × ".join(map(str, reversed(shape)))
        other = " × ".join(map(str, reversed(placement.stack))) or "a square patch"
        raise InputError(
            f"The {what} cannot be laid over the lesion: it has {own} pixels, the lesion "
            f"{other}, and one of them has no position. Save both on one grid."
        )


Planes = Callable[[int], np.ndarray]
"""Gives a slice's picture from its index."""


def _cropped(planes: Planes, points: np.ndarray, slices: range) -> tuple[np.ndarray, np.ndarray]:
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
    points, slices = _snapped(points)
    values, where = _cropped(planes, points, slices)
    return ndimage.map_coordinates(values, where, order=1, mode="nearest")


def _level_set(masks: np.ndarray) -> np.ndarray:
    """A smooth function that is positive inside. For a ball it is a parabola across the slices.

    With the depth d below a slice's outline and the greatest depth D there, it is d (2 D − d).
    """
    levels = np.zeros(masks.shape)
    marked = masks.any(axis=(1, 2))
    for index in np.flatnonzero(marked):
        mask = masks[index]
        depth = np.full(mask.shape, _MARGIN) if mask.all() else Organ(mask).depth.clip(-_MARGIN)
        levels[index] = depth * (2 * max(depth.max(), 0.5) - depth)
    peaks = np.pad(levels.max(axis=(1, 2)), 2)
    for index in np.flatnonzero(~marked):
        nearest = min(np.flatnonzero(marked), key=lambda other: abs(other - index))
        inwards = int(np.sign(nearest - index))
        peak = peaks[nearest + 2]
        # The shape closes beyond its last slice as fast as it was narrowing, within limits that
        # put the end between a sixth and three quarters of the way to the empty one.
        second, third = peaks[nearest + 2 + inwards], peaks[nearest + 2 + 2 * inwards]
        fall = 3 * second - 2 * peak - third if third else 2 * peak
        levels[index] = levels[nearest] - np.clip(fall, 1.3 * peak, 6 * peak) * abs(nearest - index)
    return levels


def sampled_mask(planes: Planes, count: int, points: np.ndarray) -> np.ndarray:
    """The share of each pixel that a mask of `count` slices covers.

    One on the same pixels, or on much finer ones, is taken as it is. Otherwise its outline is
    smooth, and passes through that of each slice in the middle of the slice, as nearly as keeping
    its volume allows.
    """
    points, slices = _snapped(points)
    is_much_finer = points.ndim == 3 and len(slices) == 1 and _step(points) > 2
    if np.array_equal(points, np.rint(points)) or is_much_finer:
        return sampled(planes, points)
    if len(slices) > 1:
        slices = range(max(slices.start - 2, 0), min(slices.stop + 2, count))
    values, where = _cropped(planes, points, slices)
    masks = values > 0.5
    if not masks.any():
        return np.zeros(points.shape[1:])
    levels = _level_set(masks)
    if len(levels) > 1:
        between = np.arange(_PLANES_PER_SLICE * (len(levels) - 1) + 1) / _PLANES_PER_SLICE
        curve = interpolate.Akima1DInterpolator(np.arange(len(levels)), levels, method="makima")
        levels = curve(between)
        where[0] *= _PLANES_PER_SLICE
    level = ndimage.map_coordinates(levels, where, order=1, mode="nearest")
    shares = coverage(0.5 + level)
    if shares.ndim == 2 or faces(shares).any():
        return shares
    middle = np.array(shares.shape) // 2
    steps = [points[:, *middle] - points[:, *middle - unit] for unit in np.eye(3, dtype=int)]
    voxels_per_pixel = max(abs(np.linalg.det(steps)), 1e-30)
    return _with_size(level, shares, size=masks.sum() / voxels_per_pixel)


def _step(points: np.ndarray) -> float:
    """The voxels from one pixel of a flat patch to the next, in the middle of it."""
    row, column = np.array(points.shape[1:]) // 2
    return float(np.linalg.norm(points[:, row, column] - points[:, row, column - 1]))


def _with_size(level: np.ndarray, shares: np.ndarray, size: float) -> np.ndarray:
    """Shift the surface to enclose `size` pixels: interpolation loses a few percent at the ends."""
    if abs(shares.sum() / size - 1) > _MOST_LOST:
        return shares
    depth = level / (np.sqrt(sum(change**2 for change in np.gradient(level))) + 1e-12)
    near = depth[abs(depth) < 2.5]
    wanted = size - np.count_nonzero(depth >= 2.5)
    shifts = np.linspace(-1.5, 1.5, 31)
    shift = np.interp(wanted, [np.clip(0.5 + near + each, 0, 1).sum() for each in shifts], shifts)
    return np.clip(0.5 + depth + shift, 0, 1)
