"""DICOM SEG, and single DICOM images. Only pixels, geometry and segment labels are taken."""

import io
import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.formats.colours import from_colours
from recon_core.scans.formats.source import Source, check_unpacked_size
from recon_core.scans.limits import MAX_SLICES, check_count, check_shape
from recon_core.scans.scan import LPS_TO_RAS, Volume, tidy_name

_DEFLATED = b"1.2.840.10008.1.2.1.99"
_EXPORT = "Export the segmentation as NRRD or NIfTI, from 3D Slicer for example."


def matches(source: Source) -> bool:
    # Old files have no preamble, and start with a tag of group 2 or 8.
    bare = source.head[:2] in (b"\x02\0", b"\x08\0") and b"1.2.840.10008." in source.head
    return source.head[128:132] == b"DICM" or bare


def read(source: Source) -> dict[str, Volume]:
    import pydicom

    content = source.content()
    if _DEFLATED in source.head:
        meta_size = int.from_bytes(content[140:144], "little")
        check_unpacked_size(content[144 + meta_size :], -zlib.MAX_WBITS)
    file = pydicom.dcmread(io.BytesIO(content), force=True)
    if file.get("Modality") == "RTSTRUCT":
        raise InputError(f"This is an RT structure set: contours with no grid. {_EXPORT}")
    frames = _frames(file)
    slices, geometry = _geometry(file, len(frames))
    shape = (max(slices) + 1, *frames.shape[1:])
    check_shape(shape, frames.itemsize)
    names = {
        int(segment.SegmentNumber): tidy_name(segment.get("SegmentLabel", ""))
        for segment in file.get("SegmentSequence", ())
    }
    kind = file.get("SegmentationType")
    if kind == "BINARY" or (kind == "FRACTIONAL" and len(names) > 1):
        half = file.get("MaximumFractionalValue", 1) / 2 if kind == "FRACTIONAL" else 0
        layers = _layers(file, frames > half, slices, shape)
        named = {(layer, n): name for layer in range(len(layers)) for n, name in names.items()}
        return {"": Volume(layers, names=named, **geometry)}
    if len(set(slices)) < len(slices):
        raise InputError(f"Several of this image's frames lie at the same position. {_EXPORT}")
    values = np.zeros(shape, frames.dtype)
    values[slices] = frames
    if values.ndim == 4:
        return {"": replace(from_colours(values), **geometry)}
    if kind == "FRACTIONAL":
        shares = values / np.float32(file.MaximumFractionalValue)
        return {"": Volume(shares, is_field=True, **geometry)}
    slope, intercept = file.get("RescaleSlope") or 1, file.get("RescaleIntercept") or 0
    if (slope, intercept) != (1, 0):
        values = values * np.float32(slope) + np.float32(intercept)
    return {"": Volume(values, names={(0, n): name for n, name in names.items()}, **geometry)}


def _frames(file: Any) -> np.ndarray:
    from pydicom.uid import ImplicitVRLittleEndian

    if "PixelData" not in file:
        raise InputError(f"This DICOM file holds no pixels, or is truncated. {_EXPORT}")
    shape: tuple[int, ...] = (int(file.get("NumberOfFrames") or 1), file.Rows, file.Columns)
    shape += (3,) if file.get("SamplesPerPixel") == 3 else ()
    check_shape(shape, -(-file.BitsAllocated // 8))
    check_count(shape[0], 10 * MAX_SLICES, "frames")
    if "TransferSyntaxUID" not in file.file_meta:
        file.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian
    try:
        return file.pixel_array.reshape(shape)
    except (RuntimeError, NotImplementedError) as error:
        raise InputError(
            f"This DICOM file's compression cannot be decoded, or is damaged. {_EXPORT}"
        ) from error


def _tag(file: Any, frame: int, group: str, name: str) -> Any:
    """A frame's attribute: its own, the one all frames share, or that of a plain image."""
    own = file.get("PerFrameFunctionalGroupsSequence")
    for groups in (own[frame] if own else None, *file.get("SharedFunctionalGroupsSequence", ())):
        if groups and groups.get(group) and groups.get(group)[0].get(name) is not None:
            return groups.get(group)[0].get(name)
    return file.get(name)


def _geometry(file: Any, count: int) -> tuple[list[int], dict[str, Any]]:
    """Each frame's slice, and the grid. Frames come in any order, and empty ones are left out."""
    pixel, between, thickness = (
        _tag(file, 0, "PixelMeasuresSequence", name)
        for name in ("PixelSpacing", "SpacingBetweenSlices", "SliceThickness")
    )
    depth = abs(float(between or thickness or 0))
    cosines = _tag(file, 0, "PlaneOrientationSequence", "ImageOrientationPatient")
    places = [_tag(file, n, "PlanePositionSequence", "ImagePositionPatient") for n in range(count)]
    spacing = (float(pixel[1]), float(pixel[0]), depth or None) if pixel else None
    located = all(places) and (count == 1 or "PerFrameFunctionalGroupsSequence" in file)
    if not (spacing and cosines and located):
        if file.get("TotalPixelMatrixRows", 0) and count > 1:
            raise InputError("This is a tiled whole-slide image. Export one region as TIFF.")
        numbers = [_segment_number(file, frame) for frame in range(count)]
        return [numbers[:n].count(number) for n, number in enumerate(numbers)], {"spacing": spacing}
    across, down = np.array(cosines, float).reshape(2, 3)
    normal, positions = np.cross(across, down), np.array(places, float)
    heights = positions @ normal
    origin = positions[heights.argmin()]
    slices, depth = _slices(heights - heights.min(), depth, bool(between))
    step = normal * (depth or 1)
    if max(slices):
        step = (positions[heights.argmax()] - origin) / max(slices)
    if np.abs(origin + np.outer(slices, step) - positions).max() > 0.1 * max(depth, *spacing[:2]):
        raise InputError(f"The frames do not lie on one evenly spaced grid. {_EXPORT}")
    affine = np.eye(4)
    affine[:3] = np.column_stack([across * spacing[0], down * spacing[1], step, origin])
    sizes = (*spacing[:2], float(np.linalg.norm(step)) if depth else None)
    return slices, {"affine": LPS_TO_RAS @ affine, "spacing": sizes}


def _slices(heights: np.ndarray, depth: float, is_spacing: bool) -> tuple[list[int], float]:
    gaps = np.diff(np.unique(heights))
    gaps = gaps[gaps > 0.01 * (depth or 1)]
    if gaps.size:
        # A thickness is no spacing: slices may lie apart, so the closest pair decides.
        steps = gaps / (depth or np.inf)
        if not (is_spacing and steps.min() > 0.9 and np.allclose(steps, np.rint(steps), atol=0.1)):
            depth = float(gaps.min())
    check_count(int(heights.max() / (depth or 1)), MAX_SLICES, "slices")
    return np.rint(heights / (depth or 1)).astype(int).tolist(), depth


def _segment_number(file: Any, frame: int) -> int:
    return int(_tag(file, frame, "SegmentIdentificationSequence", "ReferencedSegmentNumber") or 1)


def _layers(file: Any, masks: np.ndarray, slices: list[int], shape: tuple[int, ...]) -> np.ndarray:
    """Label maps, each segment in the first where it overlaps no other."""
    frames: dict[int, list[int]] = {}
    for frame in range(len(masks)):
        frames.setdefault(_segment_number(file, frame), []).append(frame)
    layers: list[np.ndarray] = []
    for number, own in frames.items():
        free = (each for each in layers if not any(each[slices[n]][masks[n]].any() for n in own))
        layer = next(free, None)
        if layer is None:
            check_shape((len(layers) + 1, *shape))
            layers.append(layer := np.zeros(shape, np.min_scalar_type(max(frames))))
        for frame in own:
            layer[slices[frame]][masks[frame]] = number
    return np.stack(layers)
