"""DICOM: images and their series, SEG, and RT structure sets.

Only pixels, geometry, the names of segments and the descriptions of series are taken, unless the
identity is asked for. What cannot be read is passed over, as long as something else can.
"""

import io
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from recon_core.errors import InputError
from recon_core.scans.formats.dicom import identity
from recon_core.scans.formats.dicom.geometry import DicomFrame, Lattice
from recon_core.scans.formats.dicom.images import image, layout_of_images, segmentation
from recon_core.scans.formats.dicom.pixels import decoded_size
from recon_core.scans.formats.dicom.stacks import Stack, series_title, stacks
from recon_core.scans.formats.dicom.structures import StructureSet, structure_set
from recon_core.scans.formats.source import Source, check_unpacked_size, decoding
from recon_core.scans.limits import MAX_ARRAYS, check_bytes, check_count
from recon_core.scans.scan import Scan, Volume, listing, tidy_name

_DEFLATED = b"1.2.840.10008.1.2.1.99"
_ONE_OF_A_SERIES = (
    "This is one image of a DICOM series. To read all its slices, open its folder or a ZIP of it."
)


@dataclass
class _Part:
    """A mask or a stack of images."""

    title: str
    content: Volume | StructureSet | None = None
    passed_over: str = ""
    """Why it cannot be read, or is not what a user is likely to want."""
    frames: Sequence[DicomFrame] = ()
    lattice: Lattice | None = None


def matches(source: Source) -> bool:
    # Old files have no preamble, and start with a tag of group 2 or 8.
    bare = source.head[:2] in (b"\x02\0", b"\x08\0") and b"1.2.840.10008." in source.head
    return source.head[128:132] == b"DICM" or bare


def read(source: Source) -> Scan:
    return read_many([source])


def read_many(sources: Sequence[Source]) -> Scan:
    """An array for each segmentation, structure set and stack of images."""
    files, damaged = _datasets(sources)
    with_identity = sources[0].with_identity
    check_bytes(sum(decoded_size(file) for file in files if "PixelData" in file))
    found = list(stacks([file for file in files if "PixelData" in file and not _is_mask(file)]))
    mask_files = [file for file in files if _is_mask(file)]
    check_count(len(found) + len(mask_files), MAX_ARRAYS, "series")
    images = [_images(stack, found, with_identity, is_alone=len(files) == 1) for stack in found]
    masks = [_mask(file, images, with_identity) for file in mask_files]

    parts: dict[str, _Part] = {}
    for word, group in (("segments", masks), ("image", images)):
        for number, part in enumerate(group, 1):
            parts[f"{word} {number}" if len(group) > 1 else word] = part
    if len(parts) == 1:
        parts = {"": parts.popitem()[1]}
    contents = {name: part.content for name, part in parts.items() if part.content}
    if not contents:
        nothing = "This DICOM file holds no pixels or outlines, or is truncated. Export it again."
        raise InputError(next((part.passed_over for part in parts.values()), nothing))
    passed_over = {name: part.passed_over for name, part in parts.items() if part.passed_over}
    titles = {name: part.title for name, part in parts.items()}
    notes = (f"Left out: {damaged} damaged files.",) if damaged else ()
    return Scan("DICOM", contents, titles, passed_over, notes)


def _is_mask(file: Any) -> bool:
    """A dose may come with points or isodose lines of its own."""
    has_structures = "ROIContourSequence" in file and file.get("Modality") != "RTDOSE"
    return has_structures or "SegmentationType" in file


@contextmanager
def _unless_faulty(part: _Part) -> Iterator[None]:
    try:
        with decoding("DICOM"):
            yield
    except InputError as error:
        part.passed_over = str(error)


def _images(stack: Stack, study: Sequence[Stack], with_identity: bool, is_alone: bool) -> _Part:
    part = _Part("", passed_over=_why_incidental(stack, study), frames=stack.frames)
    with _unless_faulty(part):
        part.title = stack.title
        layout = layout_of_images(stack.frames)
        part.lattice = None if part.passed_over else layout.lattice
        volume = image(stack, layout)
        if is_alone and len(stack.frames) == 1 and "ImagePositionPatient" in stack.file:
            volume = replace(volume, notes=(*volume.notes, _ONE_OF_A_SERIES))
        if with_identity:
            volume = replace(volume, identity=identity.identity_of_images(stack.frames))
        part.content = volume
    if stack.is_repeat:
        part.passed_over = _why_incidental(stack, study)
    return part


def _why_incidental(stack: Stack, study: Sequence[Stack]) -> str:
    series = stack.file.get("SeriesInstanceUID")
    volumes = [each for each in study if len(each.frames) > 1 and each.frames[0].position]
    if stack.is_repeat:
        return "Its slices were sent a second time."
    if stack.file.get("Modality") == "RTDOSE":
        return "It is a dose."
    if stack.is_localizer:
        return "It is a localizer."
    if len(stack.frames) == 1 and any(v.file.get("SeriesInstanceUID") == series for v in volumes):
        return "It is a single image that does not fit the rest of its series."
    if volumes and not stack.frames[0].position:
        return "It has no position in the patient."
    return ""


def _mask(file: Any, images: Sequence[_Part], with_identity: bool) -> _Part:
    part = _Part("")
    with _unless_faulty(part):
        drawn_on = _drawn_on(file, images)
        lattices = [each.lattice for each in drawn_on if each.lattice]
        content: Volume | StructureSet
        if "SegmentationType" in file:
            content = segmentation(file, lattices)
            kind, names = "SEG", {label: name for (_, label), name in content.names.items()}
        else:
            content = structure_set(file, lattices)
            kind, names = "structure set", {each.label: each.name for each in content.structures}
            drawn_on = [each for each in drawn_on if each.lattice is content.images]
        words = series_title(file) or tidy_name(file.get("StructureSetLabel", ""))
        part.title = ", ".join(filter(None, (words, f"{kind} of {listing(names.values(), 4)}")))
        if with_identity:
            frames = drawn_on[0].frames if drawn_on else ()
            content = replace(content, identity=identity.identity_of_mask(file, names, frames))
        part.content = content
    return part


def _drawn_on(mask: Any, images: Sequence[_Part]) -> list[_Part]:
    """The stacks of the series that it refers to. If it names none, those in its coordinates."""
    tag, uid = "SeriesInstanceUID", identity.referenced_series(mask)
    if not uid:
        tag, uid = "FrameOfReferenceUID", identity.frame_of_reference(mask)
    return [each for each in images if each.lattice and each.frames[0].file.get(tag) == uid]


def _datasets(sources: Sequence[Source]) -> tuple[list[Any], int]:
    """The parsed files in order, and how many are damaged. One that is there twice counts once."""
    import pydicom

    found = {}
    total = damaged = 0
    for source in sources:
        content = source.content()
        total += len(content)
        if _DEFLATED in source.head:
            meta_size = int.from_bytes(content[140:144], "little")
            total += check_unpacked_size(content[144 + meta_size :], -zlib.MAX_WBITS)
        check_bytes(total)
        try:
            with decoding("DICOM"):
                file = pydicom.dcmread(io.BytesIO(content), force=True)
                found[content] = _order(file), file
        except InputError:
            damaged += 1
            if damaged == len(sources):
                raise
    return [file for _, file in sorted(found.values(), key=lambda each: each[0])], damaged


def _order(file: Any) -> tuple[int, str, int]:
    series, instance = (int(file.get(name) or 0) for name in ("SeriesNumber", "InstanceNumber"))
    return series, str(file.get("SeriesInstanceUID")), instance
