"""Choosing one tumour in a file, in one slice or whole, and measuring it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.choices import Selection
from recon_core.scans.labels import find_label, require_one_label
from recon_core.scans.meaning.content import Content, Segment, from_labels, value_range
from recon_core.scans.meaning.rules import interpret
from recon_core.scans.scan import Canvas, Scan, Spacing, View, Volume, listing, upright_affine


@dataclass(frozen=True, eq=False)
class Section:
    """One slice, or all as [slice, row, column], as displayed; and its place in the file."""

    picture: np.ndarray
    """Row 0 at the top: 0 and 1 for a mask, the values themselves for a field."""
    kind: str
    """One of "mask", "field" (a phase field) and "map" (any other quantity)."""
    spacing: tuple[float, ...] | None
    """A pixel's height and width in mm, and before them a volume's slice thickness."""
    slice: int
    """The slice that was taken. For a volume, the one in which the tumour is largest."""
    view: View
    shape: tuple[int, ...]
    """The file's voxels along i, j and k."""
    affine: np.ndarray | None
    """The matrix from (i, j, k, 1) to RAS millimetres. None if there is no physical size."""
    notes: tuple[str, ...]
    oriented: bool = False
    """Whether the file says which way the patient lies."""
    conventions: Mapping[str, Any] = field(default_factory=dict)
    canvas: Canvas | None = None
    """Where it lies in its image, if it was drawn from outlines that came without that."""
    level: float = 0.5
    """The picture's value on the tumour's outline."""

    def voxel(self, row: float, column: float) -> np.ndarray:
        """The file's (i, j, k) at a position in the picture. Pixel centres are whole numbers."""
        return self.voxel_at(np.array([row, column]))

    def voxel_at(self, position: np.ndarray) -> np.ndarray:
        """The file's (i, j, k) at a position ([slice,] row, column) in the picture."""
        view = self.view
        height, width = self.picture.shape[-2:]
        row, column = position[-2:]
        voxel = np.empty(3)
        voxel[view.slices] = position[0] if len(position) == 3 else self.slice
        voxel[view.rows] = height - 1 - row if view.flip_rows else row
        voxel[view.columns] = width - 1 - column if view.flip_columns else column
        return voxel


def select(scan: Scan, selection: Selection | None = None, prefer: str | None = None) -> Section:
    """The chosen tumour. `prefer` names the array to use if the user chose none."""
    choice = _Choice(scan, selection or Selection(), prefer)
    segments = choice.content.segments
    require_one_label(segments, choice.selection.label)
    if choice.selection.volume:
        picture = np.zeros(choice.volume.stack.shape[1:], np.float32)
        indices = choice.pixels if segments else range(len(picture))
        for index in indices:
            picture[index] = choice.content.picture(index, choice.segment)
    else:
        picture = choice.content.picture(choice.slice, choice.segment)
        if segments:
            picture = picture.astype(np.float32)
    kind = "mask" if segments else "field"
    section = _section(choice.volume, choice.selection, choice.slice, picture, kind, choice.notes)
    return replace(section, level=choice.content.level)


def select_field(
    scan: Scan, selection: Selection | None = None, prefer: str | None = None
) -> Section:
    """Plain numbers, such as a nutrient or PSA map. Label, threshold and inversion do not apply."""
    selection = selection or Selection()
    volume = scan.volume(selection, prefer, whole=bool(selection.volume))
    if volume.has_channels:
        raise InputError(f"The map has {len(volume.stack)} channels. Save one by itself.")
    if selection.slice is None and volume.slices > 1 and not selection.volume:
        raise InputError(f"The map has {volume.slices} slices. Choose one, counting from 0.")
    index = selection.slice or 0
    check_slice(volume, index)
    picture = (volume.stack[0] if selection.volume else volume.stack[0, index]).astype(float)
    value_range(picture)  # Refuses NaN and infinite values.
    return _section(volume, selection, index, picture, "map", list(volume.notes))


def describe(
    scan: Scan, selection: Selection | None = None, prefer: str | None = "phi_T"
) -> dict[str, Any]:
    """What was read, ready for JSON. With no label chosen, all are measured together."""
    choice = _Choice(scan, selection or Selection(), prefer)
    volume = choice.volume
    content = choice.content
    spacing = _spacing(volume, choice.selection)
    pixel = _pixel_size(volume, spacing)
    segments = list(_all_segments(scan, choice))
    notes = [*choice.notes, *_size_notes(volume, choice.selection)]
    if choice.selection.label is None and len(segments) > 1:
        notes = [*notes, f"All {len(segments)} labels were measured together."]
    tumour = content.picture(choice.slice, choice.segment) > content.level
    box = [int(np.ptp(np.flatnonzero(tumour.any(axis=axis)))) + 1 for axis in (0, 1)]
    labels = [segment.label for segment, _ in segments]
    labels_repeat = len(set(labels)) < len(labels)
    return {
        "format": scan.format,
        "rule": content.rule,
        "reading": content.reading,
        "kind": "mask" if content.segments else "field",
        "arrays": list(scan.arrays),
        "array": choice.array if scan.arrays else None,
        "array_titles": {name: scan.titles[name] for name in scan.arrays if name in scan.titles},
        "shape": list(volume.shape),
        "slices": volume.slices,
        "spacing_mm": _rounded_spacing(spacing) if spacing else None,
        "labels": sorted(set(labels)) or [1],
        "inverted": content.inverted,
        **_measures(volume, choice.selection, choice.pixels, choice.slice),
        "extent_pixels": box,
        "extent_mm": [_rounded(box[0] * pixel[1]), _rounded(box[1] * pixel[0])] if pixel else None,
        "segments": [
            {
                "label": segment.label,
                "name": segment.name,
                "choice": segment.name if labels_repeat and segment.name else segment.label,
                **measures,
            }
            for segment, measures in segments
        ],
        "notes": notes,
    }


class _Choice:
    """A selection with every choice made."""

    def __init__(self, scan: Scan, selection: Selection, prefer: str | None) -> None:
        self.selection = selection
        self.array = scan.chosen(selection, prefer)
        self.volume = volume = scan.volume(selection, prefer, whole=bool(selection.volume))
        self.content = interpret(volume, selection)
        self.segment = find_label(self.content.segments, selection.label)
        self.pixels = (self.segment or self.content).pixels
        self.slice = (
            _largest_slice(self.pixels) if selection.slice is None else int(selection.slice)
        )
        check_slice(volume, self.slice)
        if self.slice not in self.pixels:
            raise InputError(
                f"Slice {self.slice} is empty: the tumour lies in slices {listing(self.pixels)}. "
                f"Choose one of those; it is largest in slice {_largest_slice(self.pixels)}."
            )
        self.notes = [*volume.notes, *self.content.notes]
        if scan.arrays and selection.array is None and not selection.axes:
            self.notes.append(f'Of the file\'s arrays, "{self.array}" was read.')
        if volume.slices > 1 and selection.slice is None and not selection.volume:
            self.notes.append(
                f"Slice {self.slice} (of 0 to {volume.slices - 1}) was taken: "
                "the tumour is largest there."
            )
        if volume.slices > 1 and volume.view.slices != 2:
            axis = ("first", "second")[volume.view.slices]
            self.notes.append(f"Slices are axial, counted along the file's {axis} axis.")


def _all_segments(scan: Scan, choice: _Choice) -> Iterator[tuple[Segment, dict[str, Any]]]:
    """Each with its measures. The structures of a plan are each measured on their own grid."""
    content = scan.contents[choice.array]
    parts: Iterable[tuple[Volume, Content]] = [(choice.volume, choice.content)]
    if not isinstance(content, Volume):
        drawn = (part for part in content.parts() if part.values.any())
        parts = ((part, from_labels(part.stack, 0, part.names)) for part in drawn)
    for volume, found in parts:
        for segment in found.segments:
            largest = _largest_slice(segment.pixels)
            yield segment, _measures(volume, choice.selection, segment.pixels, largest)


def _measures(
    volume: Volume, selection: Selection, pixels: dict[int, int], index: int
) -> dict[str, Any]:
    """`pixels` is an area in each slice, and `index` the slice to report."""
    spacing = _spacing(volume, selection)
    pixel, voxel = _pixel_size(volume, spacing), _voxel_volume(volume, spacing)
    return {
        "slice": index,
        "area_pixels": pixels[index],
        "area_mm2": _rounded(pixels[index] * math.prod(pixel)) if pixel else None,
        "voxels": sum(pixels.values()),
        "volume_mm3": _rounded(sum(pixels.values()) * voxel) if voxel else None,
    }


def _rounded(measure: float) -> float:
    """Headers hold single precision, so further digits are noise."""
    return float(f"{measure:.7g}")


def _rounded_spacing(spacing: Spacing) -> list[float | None]:
    return [None if size is None else _rounded(size) for size in spacing]


def _largest_slice(pixels: dict[int, int]) -> int:
    return max(pixels, key=lambda index: pixels[index])


def check_slice(volume: Volume, index: int) -> None:
    if index >= volume.slices:
        remedy = f"one from 0 to {volume.slices - 1}" if volume.slices > 1 else "slice 0, or none"
        raise InputError(f"The file has no slice {index}. Choose {remedy}.")


def _spacing(volume: Volume, selection: Selection) -> Spacing | None:
    if selection.pixel_size is None and volume.spacing is None:
        if selection.slice_thickness is not None:
            raise InputError(
                "The file gives no pixel size to go with a slice thickness. Give both."
            )
        return None
    sizes: list[Any] = list(volume.spacing or (None, None, None))
    if selection.pixel_size is not None:
        size = float(selection.pixel_size) * (volume.canvas.reduction if volume.canvas else 1)
        sizes[volume.view.rows] = sizes[volume.view.columns] = size
    if selection.slice_thickness is not None:
        sizes[volume.view.slices] = float(selection.slice_thickness)
    return sizes[0], sizes[1], sizes[2]


def _pixel_size(volume: Volume, spacing: Spacing | None) -> tuple[float, float] | None:
    if spacing is None:
        return None
    return spacing[volume.view.rows] or 1.0, spacing[volume.view.columns] or 1.0


def _size_notes(volume: Volume, selection: Selection) -> list[str]:
    own = _pixel_size(volume, volume.spacing)
    if own is None or selection.pixel_size is None:
        return []
    replaced = f"{own[1]:.4g} × {own[0]:.4g} mm"
    return [f"Pixels of {selection.pixel_size:g} mm replace the file's {replaced}."]


def _voxel_volume(volume: Volume, spacing: Spacing | None) -> float | None:
    if spacing is None or spacing[2] is None:
        return None
    box = spacing[0] * spacing[1] * spacing[2]
    if volume.affine is None:
        return box
    # A tilted gantry shears the voxels.
    axes = volume.affine[:3, :3]
    return box * float(abs(np.linalg.det(axes / np.linalg.norm(axes, axis=0))))


def _section(
    volume: Volume,
    selection: Selection,
    index: int,
    picture: np.ndarray,
    kind: str,
    notes: list[str],
) -> Section:
    spacing = _spacing(volume, selection)
    notes = [*notes, *_size_notes(volume, selection)]
    pixel: tuple[float, ...] | None = _pixel_size(volume, spacing)
    if selection.volume and spacing and pixel:
        thickness = spacing[volume.view.slices]
        if thickness is None:
            thickness = pixel[1]
            spacing = spacing[0], spacing[1], thickness
            notes.append(
                f"The file gives no slice thickness, so it is taken as a pixel's {thickness:g} mm."
            )
        pixel = thickness, *pixel
    return Section(
        picture=picture,
        kind=kind,
        spacing=pixel,
        slice=index,
        view=volume.view,
        shape=volume.shape,
        affine=_affine(volume, spacing),
        notes=tuple(notes),
        oriented=volume.affine is not None,
        conventions=volume.conventions,
        canvas=volume.canvas,
    )


def _affine(volume: Volume, chosen: Spacing | None) -> np.ndarray | None:
    """The file's own geometry comes before the user's, so that a result overlays on the file."""
    if volume.affine is not None:
        return volume.affine
    if chosen is None:
        return None
    if volume.spacing is None:
        return upright_affine(chosen)
    width, height, depth = volume.spacing
    return upright_affine((width, height, depth or chosen[2]))
