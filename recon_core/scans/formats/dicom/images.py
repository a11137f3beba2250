"""The volumes of DICOM images and segmentations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.formats.colours import from_colours
from recon_core.scans.formats.dicom.geometry import (
    EXPORT,
    DicomFrame,
    Lattice,
    Layout,
    files_of,
    frames_of,
    layout_of,
)
from recon_core.scans.formats.dicom.pixels import is_lossy, pixels_of
from recon_core.scans.formats.dicom.slices import Slices, blended_mask
from recon_core.scans.formats.dicom.stacks import Stack
from recon_core.scans.formats.regions import Piece, layered
from recon_core.scans.limits import check_shape
from recon_core.scans.scan import Volume, tidy_name

_SCANNERS = ("CT", "MR", "US", "PT", "NM", "CR", "DX", "MG", "XA")
_MOST_LABELS = 32
"""Whole numbers with more values than this are resampled as grey levels, and not as labels."""


def layout_of_images(frames: Sequence[DicomFrame]) -> Layout:
    """A gap is one wide slice if the images are numbered on across it. Else some may be missing."""
    layout = layout_of(frames, has_all_slices=True)
    if layout.lattice is None or layout.lattice.slices.is_even:
        return layout
    counted = [int(frame.file.get("InstanceNumber") or 0) + frame.number for frame in frames]
    steps = np.diff(np.array(counted)[np.argsort(layout.numbers)])
    return layout if set(steps) in ({1}, {-1}) else layout_of(frames)


def image(stack: Stack, layout: Layout) -> Volume:
    file, frames, numbers = stack.file, stack.frames, layout.numbers
    if stack.is_mixed_up:
        raise InputError(
            "The series has several images at each position, and nothing tells them apart. "
            "Export each of its volumes by itself."
        )
    missing = max(numbers) + 1 - len(set(numbers))
    if missing:
        raise InputError(
            f"The series has a gap: {missing} of its {max(numbers) + 1} slices are missing. "
            "Copy all of its files."
        )
    _check_apart(numbers)
    check_shape((len(numbers), file.Rows, file.Columns))
    decoded = {id(each): pixels_of(each) for each in files_of(frames)}
    planes = []
    for index in np.argsort(numbers):
        frame = frames[index]
        plane = decoded[id(frame.file)][frame.number]
        slope = frame.tag("PixelValueTransformationSequence", "RescaleSlope") or 1
        intercept = frame.tag("PixelValueTransformationSequence", "RescaleIntercept") or 0
        if (slope, intercept) != (1, 0):
            plane = plane * np.float32(slope) + np.float32(intercept)
        planes.append(plane)
    values, lossy = _on_even_slices(np.array(planes), layout.lattice), is_lossy(file)
    volume = from_colours(values, lossy=lossy) if values.ndim == 4 else Volume(values, lossy=lossy)
    fields = layout.fields | {"notes": volume.notes + layout.fields.get("notes", ())}
    return replace(volume, is_from_scanner=file.get("Modality") in _SCANNERS, **fields)


def segmentation(file: Any, images: Sequence[Lattice]) -> Volume:
    """`images` are the grids of the series that it may have been drawn on."""
    pixels = pixels_of(file)
    frames = frames_of(file)
    kind = file.SegmentationType
    numbers, lattice, fields = layout_of(frames, images)
    count = len(lattice.slices.heights) if lattice else max(numbers) + 1
    shape = (count, *pixels.shape[1:])
    check_shape(shape, pixels.itemsize)
    names = {
        int(segment.SegmentNumber): tidy_name(segment.get("SegmentLabel", ""))
        for segment in file.get("SegmentSequence", ())
    }
    full_scale = file.get("MaximumFractionalValue", 1) if kind == "FRACTIONAL" else 0
    if kind == "BINARY" or (full_scale and len(names) > 1):
        masks: dict[int, dict[int, np.ndarray]] = {}
        for frame, number, plane in zip(frames, numbers, pixels, strict=True):
            own = masks.setdefault(frame.segment, {})
            own[number] = own.get(number, False) | (plane > full_scale / 2)
        slices = lattice.slices if lattice else Slices(np.arange(count))
        pieces = {segment: _pieces(own, slices) for segment, own in masks.items()}
        layers = layered(pieces, (slices.even.number, *shape[1:]))
        named = {(layer, n): name for layer in range(len(layers)) for n, name in names.items()}
        notes = ("Each segment was taken where its fraction exceeds ½.",) if full_scale else ()
        return Volume(layers, names=named, **fields | {"notes": fields.get("notes", ()) + notes})
    _check_apart(numbers)
    values = np.zeros(shape, pixels.dtype)
    values[numbers] = pixels
    if full_scale:
        shares = _on_even_slices(values / np.float32(full_scale), lattice)
        return Volume(shares, is_field=True, **fields)
    named = {(0, n): name for n, name in names.items()}
    return Volume(_on_even_slices(values, lattice, are_labels=True), names=named, **fields)


def _check_apart(numbers: Sequence[int]) -> None:
    if len(set(numbers)) < len(numbers):
        raise InputError(f"Several of this image's frames lie at the same position. {EXPORT}")


def _pieces(masks: Mapping[int, np.ndarray], slices: Slices) -> list[Piece]:
    """A segment on the even slices, from its mask in each slice that it meets."""
    pieces = []
    for index, shares in enumerate(slices.shares_in(slices.even)):
        used = [number for number in shares if number in masks]
        if used:
            mask = blended_mask([masks[n] for n in used], [shares[n] for n in used])
            pieces.append(Piece(index, top=0, left=0, mask=mask))
    return pieces


def _on_even_slices(
    values: np.ndarray, lattice: Lattice | None, are_labels: bool = False
) -> np.ndarray:
    """Each label keeps its volume. Grey levels are averaged through each new slice."""
    if lattice is None or lattice.slices.is_even:
        return values
    slices = lattice.slices
    shape = (slices.even.number, *values.shape[1:])
    check_shape(shape, 4)
    levels = np.unique(values)
    if values.ndim == 3 and (are_labels or len(levels) <= _MOST_LABELS):
        rim = values[:, [0, -1]].ravel()
        background = max(levels, key=lambda level: np.count_nonzero(rim == level))
        labels = np.full(shape, background)
        for level in levels[levels != background]:
            for piece in _pieces(dict(enumerate(values == level)), slices):
                piece.view_in(labels)[piece.mask] = level
        return labels
    means = [
        np.average(values[list(shares)], axis=0, weights=list(shares.values())).astype(np.float32)
        for shares in slices.shares_in(slices.even)
    ]
    is_colour = values.ndim == 4
    return np.rint(means).astype(values.dtype) if is_colour else np.array(means)
