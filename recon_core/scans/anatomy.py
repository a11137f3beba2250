"""What surrounds a placed lesion: its organ and its MRI, from files on any grid."""

from functools import partial

import numpy as np

from recon_core.errors import InputError
from recon_core.model import Mri
from recon_core.scans.content import interpret, value_range
from recon_core.scans.locating import located, sampled, sampled_mask
from recon_core.scans.placement import Placement
from recon_core.scans.scan import Scan
from recon_core.scans.selection import Selection, find_segment

_SHOWN = (1, 99.7)
"""The percentiles of an MRI that are black and white at first."""


def place_organ(scan: Scan, placement: Placement, selection: Selection | None = None) -> np.ndarray:
    """The organ's mask on the patch of a placed lesion, for `organ=`.

    All its labels count together, unless one is chosen. A file with a position is resampled
    through the affines; one with none must have the size of the lesion's file.
    """
    selection = selection or Selection()
    volume = scan.volume(scan.choose(selection.array, "organ"), placement.domain.dimensions == 3)
    points, reached = located(volume, placement, selection.slice, "organ")
    low, high = value_range(volume.stack)
    if low == high:
        if not high:
            raise InputError("The organ's mask is empty. Choose a file in which it is marked.")
        return reached
    # An organ may well fill most of its picture, so that says nothing of which part is meant.
    content = interpret(volume, selection.threshold, bool(selection.invert))
    segment = find_segment(content, selection.label)
    planes = partial(content.picture, segment=segment)
    organ = reached & (sampled_mask(planes, volume.slices, points) > 0.5)
    if not organ.any():
        raise InputError(
            "The organ misses the lesion: none of it lies on the lesion's patch in that slice. "
            "Check that both are of one scan."
        )
    return organ


def place_mri(scan: Scan, placement: Placement, selection: Selection | None = None) -> Mri:
    """An image on the patch of a placed lesion, for `Run(mri=…)`. It is placed as an organ is."""
    selection = selection or Selection()
    volume = scan.volume(scan.choose(selection.array, "mri"), placement.domain.dimensions == 3)
    points, reached = located(volume, placement, selection.slice, "MRI")
    values = sampled(lambda index: np.nan_to_num(volume.stack[0, index]), points)
    low, high = value_range(seen := values[reached])
    if low == high:
        raise InputError(f"The MRI is {low:g} all over the patch. Choose the lesion's own scan.")
    if np.ptp(usual := np.percentile(seen, _SHOWN)):
        low, high = usual
    window, level = float(f"{high - low:.4g}"), float(f"{(low + high) / 2:.6g}")
    return Mri(np.where(reached, values, np.nan).astype(np.float32), window, level)
