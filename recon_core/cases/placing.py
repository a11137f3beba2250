"""One file of a case, read and put on the patch. There is a function for each kind of role.

`choices` are the fields of a `Selection`.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from recon_core.cases.files import InputFile
from recon_core.cases.inputs import ANATOMY, Input, Patch
from recon_core.cases.keys import SHARED_BY_SERIES
from recon_core.model import SIDE, GrowthModel, Parameters
from recon_core.model.domain import MAX_SHARP_SIDE
from recon_core.scans.anatomy import organ_notes, place_mri, place_organ
from recon_core.scans.earlier import place_earlier, place_outlined_guess
from recon_core.scans.placement import Placement
from recon_core.scans.placing import place_like, place_with_room
from recon_core.scans.selection import Selection, select, select_field

PREFERRED_ARRAYS = {
    "measurement": "phi_T",
    "truth": "phi_0",
    "guess": "phi_0",
    "sigma_measurement": "sigma_T",
    "p_measurement": "p_T",
    "organ": "organ",
    "mri": "mri",
    "adc": "adc",
    "earlier": "phi_T",
}
"""For each role, the array that is taken from a file of several, such as one of Hindcast's."""

_SHARED_BY_SHAPE = ("pixel_size", "slice_thickness", "slice")
"""A guess or a map that has the main file's shape takes these choices from it."""


def read_tumour(
    file: InputFile,
    role: str,
    choices: Mapping[str, Any],
    side: float | None = None,
    model: type[GrowthModel] = Parameters,
    room: np.ndarray | None = None,
    **placing: bool,
) -> Input:
    """The main file. For a sharp front a lesion is scaled if it has to be, unless `placing` has
    fit=False."""
    is_density = not model.has_sharp_front
    selection = Selection(**choices, density=is_density or None)
    scan, prefer = file.scan, PREFERRED_ARRAYS[role]
    section = select(scan, selection, prefer)
    saved = saved_placement_for(file, is_density) if section.spacing is None else None
    if saved and side not in (None, saved.side):
        saved = None
    used_side = saved.side if saved else side
    if used_side is None and not (is_density and section.spacing):
        used_side = model.default_side
    fit, allow_boundary = placing.get("fit", True), placing.get("allow_boundary", False)
    # A truth that is too small is left to vanish, as it would in the model.
    magnify = fit and role == "measurement"
    placed = place_with_room(section, used_side, fit, allow_boundary, magnify, room, is_density)
    placement = placed.placement
    if saved:
        placement = _on_saved_patch(placement, saved, section.notes, model.default_side)

    source = {"file": file.name, **choices, **placing}
    source.pop("volume", None)
    if used_side and (selection.volume or is_density):
        source["side"] = used_side  # The patch's own may be another, or may have been chosen.
    taken = dict(choices) if selection.volume else {**choices, "slice": section.slice}
    is_scaled_box = bool(selection.volume and placement.grid and placement.scale != 1)
    follows_lesion = used_side is None or is_scaled_box
    patch = Patch(placement.domain, placement, section.shape, taken, model, follows_lesion)
    if room is not None:
        patch = replace(patch, room=room)
    identity = scan.volume(selection, prefer, False).identity if section.oriented else None

    def again(other: Patch) -> Input:
        own_side = side if other.model.has_sharp_front == model.has_sharp_front else None
        return read_tumour(file, role, choices, own_side, other.model, other.room, **placing)

    return Input(placed.picture, source, patch=patch, identity=identity, place_again=again)


def saved_placement_for(file: InputFile, is_density: bool) -> Placement | None:
    """That of a file that Hindcast wrote, at a scale that suits this kind of model."""
    saved = file.saved_placement()
    if saved is None:
        return None
    domain = saved.domain
    if is_density:
        factor = domain.scale
    else:
        factor = 1.0 if domain.longest <= MAX_SHARP_SIDE else SIDE / domain.longest
    lengths = tuple(factor * length for length in domain.lengths)
    return replace(saved, domain=replace(domain, lengths=lengths, scale=domain.scale / factor))


def _on_saved_patch(
    placement: Placement, saved: Placement, notes: tuple[str, ...], usual_side: float
) -> Placement:
    """A file that Hindcast wrote keeps its scale and its place in the original scan."""
    if saved.domain.dimensions == placement.domain.dimensions:
        domain = replace(saved.domain, lengths=placement.domain.lengths)
    else:
        domain = replace(placement.domain, scale=saved.scale)
    if (domain.longest, domain.scale) != (usual_side, 1):
        notes += (
            f"The file's own patch is kept: {domain.longest:g} µm, with k = {domain.scale:g}.",
        )
    return replace(placement, domain=domain, notes=notes)


def read_companion(file: InputFile, role: str, choices: Mapping[str, Any], patch: Patch) -> Input:
    """A guess, a map of another field, an organ, an ADC map or an MRI."""
    placed = _companion(file, role, choices, patch)
    return replace(placed, place_again=partial(_companion, file, role, choices))


def _companion(file: InputFile, role: str, choices: Mapping[str, Any], patch: Patch) -> Input:
    scan, source = file.scan, {"file": file.name, **choices}
    placement = patch.placement or Placement(patch.domain)
    selection, prefer = companion_selection(file, role, choices, patch), PREFERRED_ARRAYS[role]
    if role in ANATOMY:
        notes = scan.notes_beside(scan.chosen(selection, prefer))
        if role != "organ":
            image = place_mri(scan, placement, selection)
            return Input(image if role == "mri" else image.picture, source, notes)
        notes += organ_notes(scan, selection)
        return Input(place_organ(scan, placement, selection), source, notes, file=file)
    section = (select if role == "guess" else select_field)(scan, selection, prefer)
    if section.canvas and placement.stack:
        return Input(place_outlined_guess(scan, placement, selection), source, section.notes)
    return Input(place_like(section, patch.domain, placement.pixels), source, section.notes)


def companion_selection(
    file: InputFile, role: str, choices: Mapping[str, Any], patch: Patch
) -> Selection:
    """Its own choices, over those that it takes from the main file."""
    in_3d = patch.domain.dimensions == 3
    shared: tuple[str, ...] = ()
    if role == "earlier":
        shared = SHARED_BY_SERIES
    elif role not in ANATOMY:
        image = file.scan.volume(Selection(**choices), PREFERRED_ARRAYS[role], in_3d)
        shared = _SHARED_BY_SHAPE if image.shape == patch.file_shape else ()
    taken = {name: value for name, value in patch.choices.items() if name in shared}
    is_density = role in ("earlier", "guess") and not patch.model.has_sharp_front
    return Selection(**{**taken, **choices}, volume=in_3d, density=is_density or None)


def read_earlier(
    file: InputFile,
    choices: Mapping[str, Any],
    patch: Patch,
    glands: tuple[InputFile, Input] | None = None,
) -> Input:
    """An earlier scan's picture. `glands` are its own and the last scan's, to align it on."""
    selection = replace(companion_selection(file, "earlier", choices, patch), volume=None)
    organs, of_organ = None, None
    if glands and glands[1].file:
        organs, of_organ = (glands[0].scan, glands[1].file.scan), Selection(**glands[1].choices)
    placement = patch.placement or Placement(patch.domain)
    placed = place_earlier(file.scan, placement, selection, organs, of_organ)
    made = {name: value for name, value in vars(selection).items() if value is not None}
    source = {"file": file.name, **made, "organ": glands[0].name if glands else None}
    notes = tuple(f"{file.name}: {note}" if file.name else note for note in placed.placement.notes)
    again = partial(read_earlier, file, choices, glands=glands)
    return Input(placed.picture, source, notes, place_again=again)
