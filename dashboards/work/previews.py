"""What an opened file gives with the user's choices, or why it gives nothing yet."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from PIL import Image

from dashboards.work.files import with_surface
from dashboards.work.jobs import Job
from recon_core import Earlier, InputError, Selection, describe, place, select
from recon_core.cases.files import InputFile
from recon_core.cases.inputs import ANATOMY, MAIN_ROLES, Input, Patch
from recon_core.cases.placing import (
    PREFERRED_ARRAYS,
    companion_selection,
    read_companion,
    read_earlier,
    read_tumour,
)
from recon_core.model import Domain, Tumour, tumour_picture, with_organ
from recon_core.model.domain import MAX_SHARP_SIDE
from recon_core.scans.dates import days_before
from recon_core.scans.framing import TooLarge
from recon_core.scans.selection import Section, select_field

_THUMBNAIL = 384


@dataclass(frozen=True)
class Request:
    file: InputFile
    role: str
    choices: dict[str, Any]
    """The fields of a `Selection` that the visitor has set."""
    side: float
    """Of the patch for a main file."""
    patch: Patch
    """The one that any other file is put on. It has the model that any file is read for."""
    lesion: Tumour | None = None
    """The tumour on that patch, which an organ must hold."""
    when: tuple[str, str] = ("", "")
    """Of an earlier scan: its days or its date, and the date of the last scan."""
    glands: tuple[InputFile, Input] | None = None
    """To align it on: its own, and that of the last scan."""

    @property
    def name(self) -> str:
        return self.file.name

    @property
    def preferred_array(self) -> str:
        return PREFERRED_ARRAYS[self.role]

    @property
    def selection(self) -> Selection:
        if self.role in MAIN_ROLES:
            return Selection(**self.choices, density=not self.patch.model.has_sharp_front)
        return companion_selection(self.file, self.role, self.choices, self.patch)


@dataclass
class Preview:
    description: dict[str, Any] | None = None
    thumbnail: np.ndarray | None = None
    """The slice, padded to a square."""
    extent: tuple[float, str] = (1, "pixels")
    ready: Input | None = None
    """The file as it would be used."""
    placed: tuple[Domain, np.ndarray | None] | None = None
    """The patch, and the picture to show on it."""
    notes: tuple[str, ...] = ()
    obstacle: str = ""
    true_scale_side: float | None = None
    """For a lesion that was scaled: the side that would hold it as it is, if that is allowed."""


def preview(job: Job[Preview], request: Request) -> Preview:
    job.progress("Reading the file", 0.9)
    found = Preview()
    try:
        if request.role in MAIN_ROLES:
            _place_main(request, found)
        elif request.role in ANATOMY:
            _place_anatomy(request, found)
        elif request.role == "earlier":
            _place_earlier(request, found)
        else:
            _select(request, found)
            found.ready = read_companion(request.file, request.role, request.choices, request.patch)
            found.placed = request.patch.domain, found.ready.value
    except InputError as error:
        found.obstacle = str(error)
    return found


def _select(request: Request, found: Preview) -> Section:
    scan, selection, prefer = request.file.scan, request.selection, request.preferred_array
    try:
        if request.role.endswith("_measurement"):
            section = select_field(scan, selection, prefer)
        else:
            # The labels are on offer even if the one taken from the last scan is not among them.
            own = replace(selection, label=request.choices.get("label"))
            found.description = describe(scan, own, prefer)
            section = select(scan, selection, prefer)
    except InputError:
        _sketch_values(request, found)
        raise
    _sketch(section, found)
    return section


def _sketch_values(request: Request, found: Preview) -> None:
    """The file's own values help to choose a label or a threshold."""
    scan, selection, prefer = request.file.scan, request.selection, request.preferred_array
    volume = scan.volume(selection, prefer, False)
    if volume.has_channels:
        return
    index = found.description["slice"] if found.description else selection.slice
    index = volume.slices // 2 if index is None else min(index, volume.slices - 1)
    _sketch(select_field(scan, replace(selection, slice=index, volume=None), prefer), found)


def _place_main(request: Request, found: Preview) -> None:
    section = _select(request, found)
    model = request.patch.model
    # At its usual side, a density's patch follows a lesion of known size.
    side = request.side if model.has_sharp_front or request.side != model.default_side else None
    found.ready = main = read_tumour(request.file, request.role, request.choices, side, model)
    assert main.patch is not None and main.patch.placement is not None
    found.placed, found.notes = (main.patch.domain, main.value), main.patch.placement.notes
    if main.patch.domain.scale != 1 and section.spacing is not None:
        try:
            place(section, request.side, fit=False)
        except TooLarge as too_large:
            if too_large.needed_side <= MAX_SHARP_SIDE:
                found.true_scale_side = too_large.needed_side


def _place_anatomy(request: Request, found: Preview) -> None:
    selection, box, lesion = request.selection, request.patch.domain, None
    is_density = not request.patch.model.has_sharp_front
    if request.role == "adc" and not is_density:
        raise InputError("An ADC map gives a density. Choose a model such as Fisher–KPP first.")
    if request.role == "organ":
        with suppress(InputError):
            as_drawn = replace(selection, invert=bool(selection.invert))
            found.description = describe(request.file.scan, as_drawn, "organ")
    _sketch_values(request, found)
    if request.lesion is not None:
        pixels = 512 if box.dimensions == 2 else 96
        lesion = tumour_picture(request.lesion, "tumour", box, pixels, is_density)
    placed = read_companion(request.file, request.role, request.choices, request.patch)
    if request.role == "mri":
        box = replace(box, mri=placed.value)
    elif request.role == "organ":
        held = placed.value.astype(float) if lesion is None else lesion
        box, found.notes = with_organ(box, placed.value, held, as_drawn=is_density)
        placed = with_surface(placed, request.patch)
    found.notes += placed.notes
    found.placed, found.ready = (box, lesion), placed


def _place_earlier(request: Request, found: Preview) -> None:
    _select(request, found)
    if request.patch.placement is None:
        raise InputError("Open the last scan first, as the measurement.")
    scan = read_earlier(request.file, request.choices, request.patch, request.glands)
    found.placed = request.patch.domain, scan.value
    found.notes = tuple(note.removeprefix(f"{request.name}: ") for note in scan.notes)
    if not request.when[0].strip():
        raise InputError("Say when it was taken: the days before the last scan, or its date.")
    found.ready = replace(scan, value=Earlier(scan.value, days_before(*request.when)))


def _sketch(section: Section, found: Preview) -> None:
    picture = section.picture if section.picture.ndim == 2 else section.picture[section.slice]
    height, width = np.multiply(section.picture.shape, section.spacing or 1)[-2:]
    longer = float(max(height, width))
    columns, rows = (max(1, round(_THUMBNAIL * length / longer)) for length in (width, height))
    image = Image.fromarray(picture.astype(np.float32))
    small = np.asarray(image.resize((columns, rows), Image.Resampling.BOX))
    padding = ((_THUMBNAIL - rows, 0), (0, _THUMBNAIL - columns))
    found.thumbnail = np.pad(small, padding, constant_values=np.min(small))
    found.extent = (longer, "mm" if section.spacing else "pixels")
