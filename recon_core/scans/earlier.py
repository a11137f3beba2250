"""An earlier scan of a placed lesion, brought onto its patch."""

from functools import partial

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.aligning import OrganMask, rigid_motion
from recon_core.scans.locating import affine_of, located, sampled, sampled_mask
from recon_core.scans.meaning.rules import interpret
from recon_core.scans.placement import Placement
from recon_core.scans.placing import Placed
from recon_core.scans.scan import Scan
from recon_core.scans.selection import Selection, find_segment, require_one_label


def place_earlier(
    scan: Scan,
    placement: Placement,
    selection: Selection | None = None,
    organs: tuple[Scan, Scan] | None = None,
) -> Placed:
    """An earlier scan on the patch of a placed lesion. Its picture is for `Earlier`.

    It is placed as an organ is. `organs` are the masks of the gland at the earlier scan and at the
    last: the scans are then aligned rigidly on them, and a note says how far they moved.
    """
    selection = selection or Selection()
    volume = scan.volume(selection, prefer="phi_T", whole=placement.domain.dimensions == 3)
    content = interpret(volume, selection)
    require_one_label(content, selection.label)
    segment = find_segment(content, selection.label)
    notes = list(content.notes)
    matrix = None
    if organs:
        earlier, last = organs
        motion = rigid_motion(
            fixed=_organ_mask(last, placement), moving=_organ_mask(earlier, placement)
        )
        matrix = motion.matrix
        notes.append(
            f"It was aligned on the gland, which had moved by {motion.shift:.1f} "
            f"{'mm' if placement.grid else 'pixels'} and turned by {motion.degrees:.1f}°. "
            f"The two glands then have a Dice of {motion.dice:.2f}."
        )
    elif placement.grid and placement.grid.oriented:
        notes.append("It lies where its header says. With both glands it would be aligned.")
    points, reached = located(volume, placement, selection.slice, "earlier scan", matrix)
    planes = partial(content.picture, segment=segment)
    if content.segments:
        picture = reached * sampled_mask(planes, volume.slices, points)
    else:
        picture = reached * sampled(planes, points)
    if picture.max() <= 0.5:
        raise InputError(
            "The earlier scan has no tumour on the patch, in the last scan's slice. If the patient "
            "lay otherwise, give the gland of each scan to align them on; or choose its slice."
        )
    return Placed(picture, Placement(placement.domain, tuple(notes)))


def _organ_mask(scan: Scan, placement: Placement) -> OrganMask:
    selection = Selection(invert=False)
    volume = scan.volume(selection, prefer="organ", whole=placement.domain.dimensions == 3)
    content = interpret(volume, selection)
    mask = np.zeros(volume.shape, bool)
    shown = np.array([content.picture(index) > 0.5 for index in range(volume.slices)])
    volume.as_displayed(mask.T[None])[0] = shown  # Writing through the view fills `mask`.
    return OrganMask(mask, affine_of(volume, placement))
