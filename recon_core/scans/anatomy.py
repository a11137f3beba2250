"""What surrounds a placed lesion: its organ and its MRI, from files on any grid."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from recon_core.errors import InputError
from recon_core.model import Mri
from recon_core.model.organ import Organ
from recon_core.scans.content import interpret, value_range
from recon_core.scans.placement import Placement
from recon_core.scans.scan import Scan, Volume, upright_affine
from recon_core.scans.selection import Selection, check_slice, find_segment

_PIXELS = 512
_MOST_PIXELS = 1024
_SHOWN = (1, 99.7)
"""The percentiles of an MRI that are black and white at first."""
_MARGIN = 32
"""Of a slice's pixels around the patch: as far as smoothing a wall reaches."""


def place_organ(scan: Scan, placement: Placement, selection: Selection | None = None) -> np.ndarray:
    """The organ's mask on the patch of a placed lesion, for `organ=`.

    All its labels count together, unless one is chosen. A file with a position is resampled
    through the affines; one with none must have the size of the lesion's file.
    """
    selection = selection or Selection()
    volume = scan.volumes[scan.choose(selection.array, "organ")]
    points, reached = _located(volume, placement, selection.slice, "organ")
    low, high = value_range(volume.stack)
    if low == high:
        if not high:
            raise InputError("The organ's mask is empty. Choose a file in which it is marked.")
        return reached
    # An organ may well fill most of its picture, so that says nothing of which part is meant.
    content = interpret(volume, selection.threshold, bool(selection.invert))
    segment = find_segment(content, selection.label)
    if _is_picture_of_patch(points, volume):
        return content.picture(round(points[0].flat[0]), segment) > 0.5

    def depth(index: int, box: tuple[slice, ...]) -> np.ndarray:
        """Unlike a mask, it can be interpolated between slices and has no stairs."""
        mask = content.picture(index, segment)[box] > 0.5
        if mask.all() or not mask.any():
            return np.where(mask, _MARGIN, -_MARGIN)
        return Organ(mask).depth.clip(-_MARGIN, _MARGIN)

    if not (organ := reached & (_sampled(depth, points) > 0)).any():
        raise InputError(
            "The organ misses the lesion: none of it lies on the lesion's patch in that slice. "
            "Check that both are of one scan."
        )
    return organ


def place_mri(scan: Scan, placement: Placement, selection: Selection | None = None) -> Mri:
    """An image's slice through a placed lesion, for `Run(mri=…)`. It is placed as an organ is."""
    selection = selection or Selection()
    volume = scan.volumes[scan.choose(selection.array, "mri")]
    points, reached = _located(volume, placement, selection.slice, "MRI")
    values = _sampled(lambda index, box: np.nan_to_num(volume.stack[0, index][box]), points)
    low, high = value_range(seen := values[reached])
    if low == high:
        raise InputError(f"The MRI is {low:g} all over the patch. Choose the lesion's own scan.")
    if np.ptp(usual := np.percentile(seen, _SHOWN)):
        low, high = usual
    window, level = float(f"{high - low:.4g}"), float(f"{(low + high) / 2:.6g}")
    return Mri(np.where(reached, values, np.nan).astype(np.float32), window, level)


def _located(
    volume: Volume, placement: Placement, index: int | None, what: str
) -> tuple[np.ndarray, np.ndarray]:
    """The (slice, row, column) of the volume at each pixel of the patch, and which lie in it."""
    sizes = np.array(volume.stack.shape[1:])
    points = _through_grid(volume, placement)
    if points is None:
        points = _covering(volume, placement, index, what)
    if index is not None:
        check_slice(volume, index)
        points[0] = index
    reached = (np.abs(points.T - (sizes - 1) / 2) <= sizes / 2 + 1e-3).all(axis=-1).T
    if not reached.any():
        raise InputError(
            f"The {what} misses the lesion: by their headers the two files lie apart. "
            "Check that both are of one scan."
        )
    return np.clip(points.T, 0, sizes - 1).T, reached


def _through_grid(volume: Volume, placement: Placement) -> np.ndarray | None:
    if (grid := placement.grid) is None:
        return None
    if volume.affine is None and volume.shape == grid.shape:
        to_own = np.eye(4)
    elif volume.spacing is not None:
        own = upright_affine(volume.spacing) if volume.affine is None else volume.affine
        to_own = np.linalg.solve(own, np.array(grid.affine))
    else:
        return None
    down, across = (np.indices(placement.domain.shape(_PIXELS))[..., None] + 0.5) / _PIXELS
    voxels = grid.corner + down * grid.down + across * grid.across
    return volume.displayed(np.moveaxis(voxels @ to_own[:3, :3].T + to_own[:3, 3], -1, 0))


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


def _is_picture_of_patch(points: np.ndarray, volume: Volume) -> bool:
    shape = volume.stack.shape[2:]
    return points.shape[1:] == shape and np.allclose(points[1:], np.indices(shape))


def _sampled(
    plane: Callable[[int, tuple[slice, ...]], np.ndarray], points: np.ndarray
) -> np.ndarray:
    """Interpolate between the planes that the points touch, each cut to the box around them."""
    points = np.where(np.abs(points - np.rint(points)) < 1e-3, np.rint(points), points)
    low = np.floor(points.min(axis=(1, 2))).astype(int) - [0, _MARGIN, _MARGIN]
    high = np.add(np.ceil(points.max(axis=(1, 2))).astype(int), [1, _MARGIN, _MARGIN])
    slices, *box = map(slice, low := low.clip(0), high)
    planes = [plane(index, tuple(box)) for index in range(slices.start, slices.stop)]
    where = points - low[:, None, None]
    return ndimage.map_coordinates(np.array(planes, float), where, order=1, mode="nearest")
