"""What surrounds a placed lesion: its organ and its MRI, from files on any grid."""

from dataclasses import replace
from functools import partial

import numpy as np

from recon_core.errors import InputError
from recon_core.model import Mri, extents
from recon_core.model.surfaces import Surface
from recon_core.scans.labels import find_label
from recon_core.scans.locating import (
    Planes,
    affine_of,
    clipped_to_stack,
    located,
    sampled,
    sampled_mask,
)
from recon_core.scans.meaning.content import value_range
from recon_core.scans.meaning.rules import interpret
from recon_core.scans.placement import Placement
from recon_core.scans.scan import Scan, Volume, listing
from recon_core.scans.selection import Selection

_SURFACE_PIXELS = 44
"""An organ is sampled at this many points along each axis to find its surface."""
_WINDOW_PERCENTILES = (1, 99.7)
"""The percentiles of an MRI that are black and white at first."""


def place_organ(scan: Scan, placement: Placement, selection: Selection | None = None) -> np.ndarray:
    """The organ's mask on the patch of a placed lesion, for `organ=`.

    All its labels count together, unless one is chosen. A file with a position is resampled
    through the affines; one with none must have the size of the lesion's file.
    """
    selection = selection or Selection()
    volume = scan.volume(selection, prefer="organ", whole=placement.domain.dimensions == 3)
    low, high = value_range(volume.stack)
    if low < high and selection.slice is None and _is_the_box(volume, placement):
        planes = _organ_planes(volume, selection)
        return np.array([planes(index) > 0.5 for index in range(volume.slices)])
    points, reached = located(volume, placement, selection.slice, "organ")
    if low == high:
        if high == 0:
            raise InputError("The organ's mask is empty. Choose a file in which it is marked.")
        return reached
    planes = _organ_planes(volume, selection)
    organ = reached & (sampled_mask(planes, volume.slices, points) > 0.5)
    if not organ.any():
        raise InputError(
            "The organ misses the lesion: none of it lies on the lesion's patch in that slice. "
            "Check that both are of one scan."
        )
    return organ


def _is_the_box(volume: Volume, placement: Placement) -> bool:
    """Whether its voxels are the pixels of a placed bare volume, so that none need be resampled."""
    shape, is_bare = volume.stack.shape[1:], placement.grid is None and not volume.canvas
    return is_bare and shape == placement.stack and max(shape) == placement.pixels


def organ_notes(scan: Scan, selection: Selection) -> tuple[str, ...]:
    """A plan's file has a bladder too, which is easily taken in by mistake."""
    if selection.label is not None:
        return ()
    names = dict.fromkeys(scan.volume(selection, "organ", whole=False).names.values())
    if len(names) < 2:
        return ()
    return (f"All of {listing(names)} count as the organ. Choose a label for one of them.",)


def _organ_planes(volume: Volume, selection: Selection) -> Planes:
    # An organ may well fill most of its picture, so it is inverted only on request.
    content = interpret(volume, replace(selection, invert=bool(selection.invert)))
    return partial(content.picture, segment=find_label(content.segments, selection.label))


def organ_surface(scan: Scan, placement: Placement, selection: Selection) -> Surface | None:
    """The whole organ around a placed volume, beyond its box too, in RAS millimetres."""
    volume = scan.volume(selection, prefer="organ", whole=True)
    if placement.grid is None or np.ptp(value_range(volume.stack)) == 0:
        return None
    planes = _organ_planes(volume, selection)
    used = extents(np.array([planes(index) > 0.5 for index in range(volume.slices)]))
    lines = [np.linspace(each[0] - 1.5, each[-1] + 1.5, _SURFACE_PIXELS) for each in used]
    points = np.array(np.meshgrid(*lines, indexing="ij"))
    points, reached = clipped_to_stack(points, volume.stack.shape[1:])
    surface = Surface.of(reached * sampled_mask(planes, volume.slices, points))
    to_stack = np.diag([*(line[1] - line[0] for line in lines), 1])
    to_stack[:3, 3] = [line[0] for line in lines]
    origin = volume.displayed(np.zeros(3))
    from_voxels = np.eye(4)
    from_voxels[:3, 3] = origin
    from_voxels[:3, :3] = volume.displayed(np.eye(3)) - origin[:, None]
    return surface.moved(affine_of(volume, placement) @ np.linalg.solve(from_voxels, to_stack))


def place_mri(scan: Scan, placement: Placement, selection: Selection | None = None) -> Mri:
    """An image on the patch of a placed lesion, for `Run(mri=…)`. It is placed as an organ is."""
    selection = selection or Selection()
    volume = scan.volume(selection, prefer="mri", whole=placement.domain.dimensions == 3)
    points, reached = located(volume, placement, selection.slice, "MRI")
    values = sampled(lambda index: np.nan_to_num(volume.stack[0, index]), points)
    low, high = value_range(values[reached])
    if low == high:
        raise InputError(f"The MRI is {low:g} all over the patch. Choose the lesion's own scan.")
    percentiles = np.percentile(values[reached], _WINDOW_PERCENTILES)
    if np.ptp(percentiles) > 0:
        low, high = percentiles
    window = float(f"{high - low:.4g}")
    level = float(f"{(low + high) / 2:.6g}")
    return Mri(np.where(reached, values, np.nan).astype(np.float32), window, level)
