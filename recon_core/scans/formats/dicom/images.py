"""The pixels of DICOM images and segmentations."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.formats.colours import from_colours
from recon_core.scans.formats.dicom.geometry import (
    EXPORT,
    DicomFrame,
    files_of,
    frame_count,
    frames_of,
    geometry_of,
)
from recon_core.scans.formats.regions import Piece, layered
from recon_core.scans.limits import check_shape
from recon_core.scans.scan import Volume, tidy_name

_SCANNERS = ("CT", "MR", "US", "PT", "NM", "CR", "DX", "MG", "XA")
_JPEG = "1.2.840.10008.1.2.4."
_CODECS = {"57": "jpegsof3", "70": "jpegsof3", "80": "jpegls", "81": "jpegls"}
"""The codecs that pydicom has no decoder for, by the end of their transfer syntax."""
_LOSSY = ("50", "51", "81")


def stacks(files: Sequence[Any]) -> Iterator[list[DicomFrame]]:
    """The frames of each series that share a grid. Echoes at one position go to separate ones."""
    found: dict[Any, list[DicomFrame]] = {}
    repeats: Counter[Any] = Counter()
    for file in files:
        for frame in frames_of(file):
            orientation = tuple(np.round(frame.cosines, 2) + 0)  # Adding 0 turns −0 into 0.
            grid = file.get("SeriesInstanceUID"), file.Rows, file.Columns, orientation
            echo = 0
            if frame.position:
                place = (grid, *np.round(frame.position, 2))
                repeats[place] += 1
                echo = repeats[place]
            found.setdefault((grid, echo), []).append(frame)
    return iter(found.values())


def image(frames: Sequence[DicomFrame]) -> Volume:
    file = frames[0].file
    slices, geometry = geometry_of(frames)
    missing = max(slices) + 1 - len(set(slices))
    if missing:
        raise InputError(
            f"The series has a gap: {missing} of its {max(slices) + 1} slices are missing. "
            "Copy all of its files."
        )
    _check_apart(slices)
    check_shape((len(slices), file.Rows, file.Columns))
    decoded = {id(each): _pixels(each) for each in files_of(frames)}
    planes = []
    for index in np.argsort(slices):
        frame = frames[index]
        plane = decoded[id(frame.file)][frame.number]
        slope = frame.tag("PixelValueTransformationSequence", "RescaleSlope") or 1
        intercept = frame.tag("PixelValueTransformationSequence", "RescaleIntercept") or 0
        if (slope, intercept) != (1, 0):
            plane = plane * np.float32(slope) + np.float32(intercept)
        planes.append(plane)
    lossy = _syntax(file).removeprefix(_JPEG) in _LOSSY
    values = np.array(planes)
    volume = from_colours(values, lossy=lossy) if values.ndim == 4 else Volume(values, lossy=lossy)
    return replace(volume, is_from_scanner=file.get("Modality") in _SCANNERS, **geometry)


def segmentation(file: Any) -> Volume:
    pixels = _pixels(file)
    frames = frames_of(file)
    kind = file.SegmentationType
    slices, geometry = geometry_of(frames)
    shape = (max(slices) + 1, *pixels.shape[1:])
    check_shape(shape, pixels.itemsize)
    names = {
        int(segment.SegmentNumber): tidy_name(segment.get("SegmentLabel", ""))
        for segment in file.get("SegmentSequence", ())
    }
    full_scale = file.get("MaximumFractionalValue", 1) if kind == "FRACTIONAL" else 0
    if kind == "BINARY" or (full_scale and len(names) > 1):
        pieces: dict[int, list[Piece]] = {}
        for frame, index, plane in zip(frames, slices, pixels, strict=True):
            piece = Piece(slice=index, top=0, left=0, mask=plane > full_scale / 2)
            pieces.setdefault(frame.segment, []).append(piece)
        layers = layered(pieces, shape)
        named = {(layer, n): name for layer in range(len(layers)) for n, name in names.items()}
        notes = ("Each segment was taken where its fraction exceeds ½.",) if full_scale else ()
        return Volume(layers, names=named, notes=notes, **geometry)
    _check_apart(slices)
    values = np.zeros(shape, pixels.dtype)
    values[slices] = pixels
    if full_scale:
        return Volume(values / np.float32(full_scale), is_field=True, **geometry)
    return Volume(values, names={(0, n): name for n, name in names.items()}, **geometry)


def _check_apart(slices: Sequence[int]) -> None:
    if len(set(slices)) < len(slices):
        raise InputError(f"Several of this image's frames lie at the same position. {EXPORT}")


def _syntax(file: Any) -> str:
    from pydicom.uid import ImplicitVRLittleEndian

    if "TransferSyntaxUID" not in file.file_meta:
        file.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian
    return str(file.file_meta.TransferSyntaxUID)


def _pixels(file: Any) -> np.ndarray:
    """A file's pixels as [frame, row, column], with a last axis of colours if it has any."""
    if "PixelData" not in file:
        raise InputError(f"This DICOM file holds no pixels, or is truncated. {EXPORT}")
    shape: tuple[int, ...] = (frame_count(file), file.Rows, file.Columns)
    if file.get("SamplesPerPixel") == 3:
        shape += (3,)
    check_shape(shape, math.ceil(file.BitsAllocated / 8))
    try:
        codec = _CODECS.get(_syntax(file).removeprefix(_JPEG))
        if codec:
            return _decompressed(file, codec, shape)
        return file.pixel_array.reshape(shape)
    except (RuntimeError, NotImplementedError) as error:
        raise InputError(
            f"This DICOM file's compression cannot be decoded, or is damaged. {EXPORT}"
        ) from error


def _decompressed(file: Any, codec: str, shape: tuple[int, ...]) -> np.ndarray:
    import imagecodecs
    from pydicom.encaps import generate_frames
    from pydicom.pixels.utils import _get_jpg_parameters

    planes = []
    for packed in generate_frames(file.PixelData, number_of_frames=shape[0]):
        # A frame states its own size, which the limits have not seen.
        stated = _get_jpg_parameters(packed)
        if (stated.get("height"), stated.get("width")) != shape[1:3]:
            raise RuntimeError("a frame has another size than its file")
        planes.append(getattr(imagecodecs, f"{codec}_decode")(packed))
    values = np.array(planes).reshape(shape)
    if not file.get("PixelRepresentation"):
        return values
    # The values are signed: extend the sign from the highest stored bit.
    sign_bit = 1 << (file.BitsStored - 1)
    stored = values.astype(np.int32) & (2 * sign_bit - 1)
    return (stored ^ sign_bit) - sign_bit
