"""DICOM: images and their series, SEG, and RT structure sets.

Only pixels, geometry and the names of segments are taken, unless the identity is asked for.
"""

import io
import math
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from recon_core.errors import InputError
from recon_core.scans.formats.dicom.geometry import DicomFrame
from recon_core.scans.formats.dicom.identity import identity, referenced_series
from recon_core.scans.formats.dicom.images import image, segmentation, stacks
from recon_core.scans.formats.dicom.structures import structures
from recon_core.scans.formats.source import Source, check_unpacked_size
from recon_core.scans.limits import MAX_ARRAYS, check_bytes, check_count
from recon_core.scans.scan import Volume

_DEFLATED = b"1.2.840.10008.1.2.1.99"
_ONE_OF_A_SERIES = (
    "This is one image of a DICOM series. To read all its slices, open its folder or a ZIP of it."
)


def matches(source: Source) -> bool:
    # Old files have no preamble, and start with a tag of group 2 or 8.
    bare = source.head[:2] in (b"\x02\0", b"\x08\0") and b"1.2.840.10008." in source.head
    return source.head[128:132] == b"DICM" or bare


def read(source: Source) -> dict[str, Volume]:
    return read_many([source])


def read_many(sources: Sequence[Source]) -> dict[str, Volume]:
    """An array for each segmentation, structure set and series of images."""
    files = _datasets(sources)
    images: list[tuple[list[DicomFrame], Volume]] = []
    masks: list[tuple[Any, Volume]] = []
    plain = [file for file in files if "PixelData" in file and "SegmentationType" not in file]
    check_bytes(sum(_decoded_size(file) for file in files if "PixelData" in file))
    for frames in stacks(plain):
        volume = image(frames)
        if len(frames) == 1 and "ImagePositionPatient" in frames[0].file and len(files) == 1:
            volume = replace(volume, notes=(*volume.notes, _ONE_OF_A_SERIES))
        images.append((frames, volume))
    for file in files:
        if "SegmentationType" in file:
            masks.append((file, segmentation(file)))
        elif "ROIContourSequence" in file:
            drawn_on = [
                (frames, volume)
                for frames, volume in images
                if _is_drawn_on(file, frames[0].file) and volume.affine is not None
            ]
            origin, grid = drawn_on[0] if drawn_on else (file, None)
            masks.append((origin, structures(file, grid)))
    if not images and not masks:
        raise InputError(
            "This DICOM file holds no pixels or outlines, or is truncated. Export it again."
        )
    check_count(len(images) + len(masks), MAX_ARRAYS, "series")
    found = {}
    for word, group in (("segments", masks), ("image", images)):
        for number, (origin, volume) in enumerate(group, 1):
            known = identity(origin, plain) if sources[0].with_identity else None
            found[f"{word} {number}" if len(group) > 1 else word] = replace(volume, identity=known)
    return found if len(found) > 1 else {"": next(iter(found.values()))}


def _is_drawn_on(structure_set: Any, file: Any) -> bool:
    series = referenced_series(structure_set)
    if series:
        return series == file.get("SeriesInstanceUID")
    regions = structure_set.get("StructureSetROISequence", ())
    references = {each.get("ReferencedFrameOfReferenceUID") for each in regions}
    return file.get("FrameOfReferenceUID", "") in references


def _decoded_size(file: Any) -> int:
    frames = int(file.get("NumberOfFrames") or 1)
    samples = file.get("SamplesPerPixel") or 1
    return frames * samples * file.Rows * file.Columns * math.ceil(file.BitsAllocated / 8)


def _datasets(sources: Sequence[Source]) -> list[Any]:
    """The parsed files, in order. A file that is there twice counts once."""
    import pydicom

    found = {}
    total = 0
    for source in sources:
        content = source.content()
        total += len(content)
        if _DEFLATED in source.head:
            meta_size = int.from_bytes(content[140:144], "little")
            total += check_unpacked_size(content[144 + meta_size :], -zlib.MAX_WBITS)
        check_bytes(total)
        found[content] = pydicom.dcmread(io.BytesIO(content), force=True)
    return sorted(found.values(), key=_order)


def _order(file: Any) -> tuple[int, str, int]:
    series, instance = (int(file.get(name) or 0) for name in ("SeriesNumber", "InstanceNumber"))
    return series, str(file.get("SeriesInstanceUID")), instance
