"""A decoded file: its numbers and where they lie in space."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.choices import Selection
from recon_core.scans.limits import MAX_SLICES, check_count

LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
"""DICOM and ITK count towards left and posterior, NIfTI the other way. Its own inverse."""

Spacing = tuple[float, float, float | None]


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items for a message, cut short if they are many."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def tidy_name(text: object) -> str:
    """A name found in a file, as one short printable line."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())[:80]


def upright_affine(spacing: Spacing) -> np.ndarray:
    """Where 3D Slicer puts an image that has a spacing but no orientation."""
    return LPS_TO_RAS @ np.diag([spacing[0], spacing[1], spacing[2] or 1.0, 1.0])


@dataclass(frozen=True)
class View:
    """The voxel axes (0, 1, 2 for i, j, k) along which slices, rows and columns are counted."""

    slices: int = 2
    rows: int = 1
    columns: int = 0
    flip_rows: bool = False
    flip_columns: bool = False


class SourceImage(NamedTuple):
    """A DICOM image that a SEG refers to."""

    sop_class: str
    instance: str
    frame: int | None = None
    """From 1, in a file of several frames."""
    plane: tuple[float, ...] | None = None
    """If it is known: its position, orientation, pixel width and height, rows and columns."""


class SourceSegment(NamedTuple):
    label: int
    name: str
    algorithm: tuple[str, str] | None
    """If a program made it: how automatic that was, and the program's name."""


@dataclass(frozen=True, repr=False)
class Identity:
    """What ties a DICOM SEG to a patient's series."""

    tags: Mapping[str, Any]
    """Of the patient and the study, in DICOM's JSON."""
    series: str
    images: tuple[SourceImage, ...]
    segments: tuple[SourceSegment, ...] = ()


class Canvas(NamedTuple):
    """Where outlines that came without their image were drawn, in that image's pixels."""

    left: float = 0.0
    top: float = 0.0
    reduction: float = 1
    """How many of the image's pixels one of the canvas is wide."""

    @property
    def to_image(self) -> np.ndarray:
        """The matrix from its (i, j, k, 1) to the image's."""
        matrix = np.diag([self.reduction, self.reduction, 1.0, 1.0])
        matrix[:2, 3] = np.add([self.left, self.top], (self.reduction - 1) / 2)
        return matrix


@dataclass(frozen=True, eq=False)
class Volume:
    """One image of a file. A picture is a volume of one slice, with i across and j down."""

    values: np.ndarray
    """Indexed [layer, k, j, i]; missing leading axes are added. Layers let segments overlap."""
    spacing: Spacing | None = None
    """The voxel size along i, j and k in mm. It follows from `affine` where that is given."""
    affine: np.ndarray | None = None
    """The matrix from (i, j, k, 1) to RAS millimetres, if the file has an orientation."""
    names: Mapping[tuple[int, int], str] = field(default_factory=dict)
    """The name of each segment, by (layer, value)."""
    lossy: bool = False
    """Compression has altered the values, so that they cannot be labels."""
    is_field: bool = False
    """The file itself says that its continuous values are a share of tumour."""
    notes: tuple[str, ...] = ()
    as_saved: "Volume | None" = None
    """A bare array with its axes in their own order, if its slices were taken along another."""
    has_channels: bool = False
    """The layers are the channels of one image."""
    is_from_scanner: bool = False
    """The file says that it comes from a scanner, so continuous values are not a phase field."""
    rearranged: "Callable[[str], Volume] | None" = None
    """For a bare array, a function that gives the volume for a choice of axes."""
    question: str = ""
    """Why the axes must be chosen before it is used."""
    canvas: Canvas | None = None
    """Only outlines that came without the size of their image have one."""
    conventions: Mapping[str, Any] = field(default_factory=dict)
    """The fields of `Grid` that an overlay must share with the file to lie on it in any viewer."""
    identity: Identity | None = field(default=None, repr=False)
    """Kept only on request. Nothing else in a scan is about the patient."""

    def __post_init__(self) -> None:
        values = self.values
        if values.dtype.kind not in "buif":
            raise InputError("The file does not hold real numbers. Save the mask as integers.")
        if values.dtype.kind == "b":
            values = values.astype(np.uint8)
        elif values.dtype.kind == "f" and values.itemsize not in (4, 8):
            values = values.astype(np.float32)
        values = values.astype(values.dtype.newbyteorder("="), copy=False)
        object.__setattr__(self, "values", values[(None,) * (4 - values.ndim)])
        if self.affine is not None and self.spacing is None:
            lengths = np.linalg.norm(self.affine[:3, :3], axis=0)
            object.__setattr__(self, "spacing", tuple(lengths.tolist()))
        self._check_geometry()
        if min(self.stack.shape[2:]) < 2:
            raise InputError("The file holds one line of numbers. Save the mask as a 2D grid.")
        check_count(self.slices, MAX_SLICES, "slices")

    def _check_geometry(self) -> None:
        is_valid = all(size is None or 1e-9 < size < 1e6 for size in self.spacing or ())
        if is_valid and self.affine is not None:
            axes = self.affine[:3, :3] / np.linalg.norm(self.affine[:3, :3], axis=0)
            is_valid = bool(np.isfinite(self.affine).all() and abs(np.linalg.det(axes)) > 1e-3)
        if not is_valid:
            raise InputError(
                "The header's voxel spacing or orientation is invalid (zero, infinite or not a "
                "number). Export the file again."
            )

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of voxels along i, j and k."""
        return self.values.shape[:0:-1]

    @property
    def slices(self) -> int:
        return self.shape[self.view.slices]

    @cached_property
    def view(self) -> View:
        """Slices as a radiologist sees them: the patient's left on the right, front or head up."""
        if self.affine is None:
            return View()
        lengths = np.linalg.norm(self.affine[:3, :3], axis=0)
        directions = self.affine[:3, :3] / lengths
        if 1 in self.shape:
            slices = 2 - self.shape[::-1].index(1)
        elif lengths[2] >= 1.5 * lengths[:2].max():
            slices = 2  # Thick slices are only sharp in the plane they were acquired in.
        else:
            slices = 2 - int(np.abs(directions[2, ::-1]).argmax())
        normal = int(np.abs(directions[:, slices]).argmax())
        across, down = (directions[axis] for axis in range(3) if axis != normal)
        columns, rows = (axis for axis in range(3) if axis != slices)
        if abs(across[rows] * down[columns]) > abs(across[columns] * down[rows]):
            columns, rows = rows, columns
        return View(
            slices,
            rows,
            columns,
            flip_rows=bool(down[rows] > 0),
            flip_columns=bool(across[columns] > 0),
        )

    @property
    def stack(self) -> np.ndarray:
        """The values as displayed, indexed [layer, slice, row, column]."""
        return self.as_displayed(self.values)

    def as_displayed(self, values: np.ndarray) -> np.ndarray:
        """A view, indexed as `stack` is, of an array that is indexed as `values` is."""
        view = self.view
        stack = values.transpose(0, 3 - view.slices, 3 - view.rows, 3 - view.columns)
        if view.flip_rows:
            stack = np.flip(stack, axis=2)
        if view.flip_columns:
            stack = np.flip(stack, axis=3)
        return stack

    def displayed(self, voxels: np.ndarray) -> np.ndarray:
        """Convert positions (i, j, k), on the first axis, to (slice, row, column) in `stack`."""
        view = self.view
        axes = (view.slices, False), (view.rows, view.flip_rows), (view.columns, view.flip_columns)
        return np.array([self.shape[a] - 1 - voxels[a] if flip else voxels[a] for a, flip in axes])


class Outlines(Protocol):
    """Structures that have no grid until one of them is chosen."""

    def volume(self, label: int | str | None) -> Volume:
        """One structure, or all of them together."""

    def parts(self) -> Iterable[Volume]:
        """Each structure by itself, with the slices and the voxels that `volume` gives it."""


@dataclass(frozen=True, eq=False)
class Scan:
    """The images of one file, by name. Most files hold one, whose name is empty."""

    format: str
    contents: Mapping[str, Volume | Outlines]
    titles: Mapping[str, str] = field(default_factory=dict)
    """What each is, if its name does not say. They come from the file, so no run keeps them."""
    passed_over: Mapping[str, str] = field(default_factory=dict)
    """Why an image is taken only on request or, if it is not in `contents`, cannot be read."""
    notes: tuple[str, ...] = ()

    @cached_property
    def volumes(self) -> Mapping[str, Volume]:
        """With the structures of a plan all drawn together."""
        return {name: self._drawn(name, label=None) for name in self.contents}

    @property
    def arrays(self) -> tuple[str, ...]:
        """The names to choose from, if the file holds several images."""
        return tuple(self.contents) if len(self.contents) > 1 else ()

    def titled(self, name: str) -> str:
        """An array's name, with what it is."""
        return f"{name} ({self.titles[name]})" if self.titles.get(name) else name

    def _drawn(self, name: str, label: int | str | None) -> Volume:
        content = self.contents[name]
        return content if isinstance(content, Volume) else content.volume(label)

    def notes_beside(self, name: str) -> tuple[str, ...]:
        """On what was left out when this array was chosen."""
        others = (f'Passed over "{n}": {why}' for n, why in self.passed_over.items() if n != name)
        return *self.notes, *others

    def volume(self, selection: Selection, prefer: str | None, whole: bool) -> Volume:
        """The chosen image. `whole` asks for all its slices, to work in 3D: a bare array then
        keeps the order of its axes, and so do the results."""
        name = self.chosen(selection, prefer)
        volume = self._drawn(name, selection.label)
        if self.notes_beside(name):
            volume = replace(volume, notes=volume.notes + self.notes_beside(name))
        if selection.axes:
            if volume.rearranged is None:
                raise InputError("This file says itself what its axes are. Choose none.")
            volume = volume.rearranged(selection.axes)
        if volume.question:
            raise InputError(volume.question)
        if whole and volume.slices == 1:
            raise InputError("The file holds one slice, and 3D needs a volume. Work in 2D.")
        return volume.as_saved if whole and volume.as_saved else volume

    def chosen(self, selection: Selection, prefer: str | None) -> str:
        """The name of the image to use. Choosing axes rejoins images cut from one array."""
        sources = {id(getattr(each, "rearranged", None)) for each in self.contents.values()}
        if selection.axes and selection.array is None and len(sources) == 1:
            return next(iter(self.contents))
        return self.choose(selection.array, prefer)

    def choose(self, array: str | None = None, prefer: str | None = None) -> str:
        """The name of the image to use: the one asked for, the preferred one or the only one."""
        if array is not None:
            if array in self.contents:
                return array
            if array in self.passed_over:
                raise InputError(f"{self.titled(array)}: {self.passed_over[array]}")
            arrays = listing(map(self.titled, self.arrays))
            remedy = f"Choose one of: {arrays}." if arrays else "Choose none."
            raise InputError(f'The file has no array "{tidy_name(array)}". {remedy}')
        if prefer in self.contents:
            return str(prefer)
        named = _IMAGE_NAMES if prefer == "mri" else _MASK_NAMES
        names = [*self.contents, *(n for n in self.passed_over if n not in self.contents)]
        fitting = [name for name in names if named.match(name)] or names
        usable = [name for name in fitting if name in self.contents]
        likely = [name for name in usable if name not in self.passed_over]
        # A localizer does not stand in for a series that cannot be read.
        if not likely and usable != fitting:
            return self.choose(next(name for name in fitting if name not in usable))
        if len(likely or usable) == 1:
            return (likely or usable)[0]
        arrays = listing(map(self.titled, self.arrays))
        raise InputError(f"The file holds several arrays: {arrays}. Choose one.")


# MATLAB's Image Segmenter exports its mask as BW, beside a maskedImage.
_MASK_NAMES = re.compile(r"mask(?!ed)|seg|label|tumo|lesion|phi|bw\d*$", re.IGNORECASE)
_IMAGE_NAMES = re.compile(r"image|img|mri", re.IGNORECASE)
