"""What an opened file gives with the user's choices, or why it gives nothing yet."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from PIL import Image

from dashboards.work.jobs import Job
from dashboards.work.uploads import Opened
from dashboards.work.workspace import ANATOMY, MAIN_ROLES, ROLES, Loaded
from recon_core import (
    Earlier,
    InputError,
    Selection,
    describe,
    place,
    place_earlier,
    place_mri,
    place_organ,
    select,
)
from recon_core.model import Domain, Tumour, tumour_picture, with_organ
from recon_core.scans.anatomy import organ_surface
from recon_core.scans.dates import days_before
from recon_core.scans.framing import TooLarge
from recon_core.scans.placement import Placement
from recon_core.scans.placing import place_like
from recon_core.scans.scan import Scan
from recon_core.scans.selection import Section, select_field

_ARRAYS = dict(
    zip(ROLES, ("phi_T", "phi_0", "phi_0", "sigma_T", "p_T", "organ", "mri", "phi_T"), strict=True)
)
_THUMBNAIL = 384


@dataclass(frozen=True)
class Request:
    name: str
    scan: Scan
    role: str
    choices: dict[str, Any]
    """The fields of a `Selection`."""
    fit: bool
    domain: Domain
    frame: Placement | None
    """Where the file lies that this one accompanies."""
    lesion: Tumour | None = None
    """The tumour on that patch, which an organ must hold."""
    when: tuple[str, str] = ("", "")
    """Of an earlier scan: its days or its date, and the date of the last scan."""
    glands: tuple[Opened, Scan] | None = None
    """To align it on: its own, and that of the last scan."""

    @property
    def selection(self) -> Selection:
        """A file that accompanies another is read in as many dimensions."""
        if self.role in MAIN_ROLES:
            return Selection(**self.choices)
        return replace(Selection(**self.choices), volume=self.domain.dimensions == 3)


@dataclass
class Preview:
    description: dict[str, Any] | None = None
    thumbnail: np.ndarray | None = None
    """The slice, padded to a square."""
    extent: tuple[float, str] = (1, "pixels")
    loaded: Loaded | None = None
    around: tuple[Domain, np.ndarray | None] | None = None
    """For an organ, an MRI or an earlier scan: the whole patch, and the lesion's picture."""
    notes: tuple[str, ...] = ()
    obstacle: str = ""
    too_large: TooLarge | None = None


def preview(job: Job[Preview], request: Request) -> Preview:
    job.progress("Reading the file", 0.9)
    found = Preview()
    try:
        if request.role in ANATOMY:
            _place_anatomy(request, found)
        elif request.role == "earlier":
            _place_earlier(request, found)
        else:
            found.loaded = _place(request, _select(request, found))
    except TooLarge as error:
        # Without its traceback, which would keep the whole scan alive.
        found.too_large = error.with_traceback(None)
    except InputError as error:
        found.obstacle = str(error)
    return found


def _select(request: Request, found: Preview) -> Section:
    scan, selection, prefer = request.scan, request.selection, _ARRAYS[request.role]
    try:
        if request.role.endswith("_measurement"):
            section = select_field(scan, selection, prefer)
        else:
            found.description = describe(scan, selection, prefer)
            section = select(scan, selection, prefer)
    except InputError:
        _sketch_values(request, found)
        raise
    _sketch(section, found)
    return section


def _sketch_values(request: Request, found: Preview) -> None:
    """The file's own values help to choose a label or a threshold."""
    scan, selection, prefer = request.scan, request.selection, _ARRAYS[request.role]
    if (volume := scan.volume(selection, prefer, False)).has_channels:
        return
    slices = volume.slices
    index = found.description["slice"] if found.description else selection.slice
    index = slices // 2 if index is None else min(index, slices - 1)
    _sketch(select_field(scan, replace(selection, slice=index, volume=None), prefer), found)


def _place_anatomy(request: Request, found: Preview) -> None:
    scan, selection = request.scan, request.selection
    placement = request.frame or Placement(Domain(request.domain.lengths))
    box, lesion = placement.domain, None
    if request.role == "organ":
        with suppress(InputError):
            found.description = describe(
                scan, replace(selection, invert=bool(selection.invert)), "organ"
            )
    _sketch_values(request, found)
    if request.lesion is not None:
        lesion = tumour_picture(request.lesion, "tumour", box, 512 if box.dimensions == 2 else 96)
    picture: Any
    if request.role == "mri":
        box = replace(box, mri=(picture := place_mri(scan, placement, selection)))
    else:
        picture = place_organ(scan, placement, selection)
        box, found.notes = with_organ(
            box, picture, picture.astype(float) if lesion is None else lesion
        )
    found.around = box, lesion
    found.loaded = Loaded(
        picture,
        placement,
        {"file": request.name, **request.choices},
        scan if request.role == "organ" else None,
        organ_surface(scan, placement, selection)
        if request.role == "organ" and selection.volume
        else None,
    )


def _place_earlier(request: Request, found: Preview) -> None:
    _select(request, found)
    if request.frame is None:
        raise InputError("Open the last scan first, as the measurement.")
    source, organs = {"file": request.name, **request.choices}, None
    if request.glands:
        own, last = request.glands
        if not isinstance(own.content, Scan):
            raise InputError(f"{own.name} is a run, and no mask of a gland.")
        source["organ"], organs = own.name, (own.content, last)
    placed = place_earlier(request.scan, request.frame, request.selection, organs)
    found.around, found.notes = (request.domain, placed.picture), placed.placement.notes
    if not request.when[0].strip():
        raise InputError("Say when it was taken: the days before the last scan, or its date.")
    scan = Earlier(placed.picture, days_before(*request.when))
    found.loaded = Loaded(scan, placed.placement, source)


def _place(request: Request, section: Section) -> Loaded:
    source = {"file": request.name, **request.choices, "fit": request.fit}
    if request.role not in MAIN_ROLES and request.frame is not None:
        picture = place_like(section, request.frame.domain, request.frame.pixels)
        return Loaded(picture, request.frame, source)
    if section.picture.ndim == 3:
        source["side"] = request.domain.longest
    placed = place(section, request.domain.longest, request.fit)
    volume = request.scan.volume(request.selection, _ARRAYS[request.role], False)
    identity = volume.identity if section.oriented else None
    return Loaded(placed.picture, placed.placement, source, identity=identity)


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
