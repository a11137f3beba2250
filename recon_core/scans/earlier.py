"""Another tumour brought onto the patch of a placed lesion: an earlier scan of it, or a guess."""

from dataclasses import replace
from functools import partial

import numpy as np

from recon_core.errors import InputError, about
from recon_core.scans.aligning import Motion, OrganMask, rigid_motion
from recon_core.scans.labels import find_label, require_one_label
from recon_core.scans.locating import affine_of, located, sampled, sampled_mask
from recon_core.scans.meaning.content import Content
from recon_core.scans.meaning.rules import interpret
from recon_core.scans.placement import Placement
from recon_core.scans.placing import Placed
from recon_core.scans.scan import Scan, Volume
from recon_core.scans.selection import Selection


def place_earlier(
    scan: Scan,
    placement: Placement,
    selection: Selection | None = None,
    organs: tuple[Scan, Scan] | None = None,
    organ_selection: Selection | None = None,
) -> Placed:
    """An earlier scan on the patch of a placed lesion. Its picture is for `Earlier`.

    It is placed as an organ is. `organs` are the masks of the gland at the earlier scan and at the
    last: the scans are then aligned rigidly on them, and a note says how far they moved.
    `organ_selection` picks the gland in both, but an earlier file with one label needs no choice.
    """
    selection = selection or Selection()
    volume = scan.volume(selection, prefer="phi_T", whole=placement.domain.dimensions == 3)
    content = interpret(volume, selection)
    notes = [*scan.notes_beside(scan.chosen(selection, "phi_T")), *content.notes]
    matrix = None
    if organs:
        motion = _motion(*organs, organ_selection or Selection(), placement)
        matrix = motion.matrix
        notes.append(
            f"It was aligned on the gland, which had moved by {motion.shift:.1f} "
            f"{'mm' if placement.grid else 'pixels'} and turned by {motion.degrees:.1f}°. "
            f"The two glands then have a Dice of {motion.dice:.2f}."
        )
    elif placement.grid and placement.grid.oriented:
        notes.append("It lies where its header says. With both glands it would be aligned.")
    picture = _on_patch(volume, content, selection, placement, "earlier scan", matrix)
    if picture.max() <= content.level:
        raise InputError(
            "The earlier scan has no tumour on the patch, in the last scan's slice. If the patient "
            "lay otherwise, give the gland of each scan to align them on; or choose its slice."
        )
    return Placed(picture, Placement(placement.domain, tuple(notes)))


def place_outlined_guess(scan: Scan, placement: Placement, selection: Selection) -> np.ndarray:
    """A guess that was outlined on the lesion's image lies where it was drawn."""
    volume = scan.volume(selection, prefer="phi_0", whole=placement.domain.dimensions == 3)
    picture = _on_patch(volume, interpret(volume, selection), selection, placement, "guess")
    if picture.max() <= 0.5:
        raise InputError("The outline lies outside the patch. Draw it on the measurement's image.")
    return picture


def _on_patch(
    volume: Volume,
    content: Content,
    selection: Selection,
    placement: Placement,
    what: str,
    motion: np.ndarray | None = None,
) -> np.ndarray:
    require_one_label(content.segments, selection.label)
    planes = partial(content.picture, segment=find_label(content.segments, selection.label))
    points, reached = located(volume, placement, selection.slice, what, motion)
    if content.segments:
        return reached * sampled_mask(planes, volume.slices, points)
    return reached * sampled(planes, points)


def _motion(earlier: Scan, last: Scan, selection: Selection, placement: Placement) -> Motion:
    selection = replace(selection, invert=bool(selection.invert))
    fixed, _ = _organ_mask(last, selection, placement)
    with about("The earlier gland"):
        try:
            moving, _ = _organ_mask(earlier, selection, placement)
        except InputError:
            # The two may come from different programs. A file of the gland alone needs no choice.
            moving, labels = _organ_mask(earlier, Selection(invert=False), placement)
            if labels > 1:
                raise
    return rigid_motion(fixed, moving)


def _organ_mask(scan: Scan, selection: Selection, placement: Placement) -> tuple[OrganMask, int]:
    """With the number of labels that the file has."""
    volume = scan.volume(selection, prefer="organ", whole=placement.domain.dimensions == 3)
    content = interpret(volume, selection)
    segment = find_label(content.segments, selection.label)
    mask = np.zeros(volume.shape, bool)
    shown = np.array([content.picture(index, segment) > 0.5 for index in range(volume.slices)])
    volume.as_displayed(mask.T[None])[0] = shown  # Writing through the view fills `mask`.
    return OrganMask(mask, affine_of(volume, placement)), len(content.segments)
