"""Where the frames of DICOM files lie."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.formats.dicom.slices import ROUNDING, Slices, distinct, slices_through
from recon_core.scans.limits import MAX_SLICES, check_count
from recon_core.scans.scan import LPS_TO_RAS

EXPORT = "Export the segmentation as NRRD or NIfTI, from 3D Slicer for example."
PARALLEL = 0.9995
"""The cosine above which two planes count as parallel: they then differ by under 2°."""


class DicomFrame(NamedTuple):
    """One picture of a DICOM file, which may hold many."""

    file: Any
    number: int

    def items(self, group: str) -> Iterator[Any]:
        """Of this functional group: the frame's own, then those that all frames share."""
        own = self.file.get("PerFrameFunctionalGroupsSequence")
        shared = self.file.get("SharedFunctionalGroupsSequence")
        for groups in (own[self.number] if own else None, *(shared or ())):
            if groups:
                yield from groups.get(group) or ()

    def tag(self, group: str, name: str) -> Any:
        """The frame's own attribute, else the one that all frames share, else the file's."""
        for item in self.items(group):
            if item.get(name) is not None:
                return item.get(name)
        return self.file.get(name)

    @property
    def position(self) -> tuple[float, ...] | None:
        shared = frame_count(self.file) > 1 and "PerFrameFunctionalGroupsSequence" not in self.file
        place = self.tag("PlanePositionSequence", "ImagePositionPatient")
        return tuple(map(float, place)) if place and not shared else None

    @property
    def cosines(self) -> tuple[float, ...]:
        return tuple(
            map(float, self.tag("PlaneOrientationSequence", "ImageOrientationPatient") or ())
        )

    @property
    def pixel(self) -> tuple[float, float] | None:
        """Its width and its height."""
        sizes = self.tag("PixelMeasuresSequence", "PixelSpacing")
        return (float(sizes[1]), float(sizes[0])) if sizes else None

    def length(self, name: str) -> float:
        """SliceThickness or SpacingBetweenSlices, or 0 if the file does not say."""
        return abs(float(self.tag("PixelMeasuresSequence", name) or 0))

    @property
    def segment(self) -> int:
        return int(self.tag("SegmentIdentificationSequence", "ReferencedSegmentNumber") or 1)


def frame_count(file: Any) -> int:
    count = int(file.get("NumberOfFrames") or 1)
    check_count(count, 10 * MAX_SLICES, "frames")
    return count


def frames_of(file: Any) -> list[DicomFrame]:
    return [DicomFrame(file, number) for number in range(frame_count(file))]


def files_of(frames: Sequence[DicomFrame]) -> list[Any]:
    """The files that hold these frames, each once."""
    return list({id(frame.file): frame.file for frame in frames}.values())


@dataclass(frozen=True, eq=False)
class Lattice:
    """A grid of voxels in the patient, whose slices may be uneven. Vectors are in LPS."""

    axes: np.ndarray
    """Unit vectors along a row and down a column, and their normal."""
    pixel: tuple[float, float]
    size: tuple[int, int]
    """Its rows and columns."""
    corner: np.ndarray
    """The first pixel's centre at the height 0."""
    rise: np.ndarray
    """How that moves with the height. It is the normal, unless the gantry was tilted."""
    slices: Slices

    @property
    def affine(self) -> np.ndarray:
        """From (i, j, k, 1) on the even slices."""
        first, step, _ = self.slices.even
        columns = *(self.axes[:2].T * self.pixel).T, self.rise * (step or 1)
        affine = np.eye(4)
        affine[:3] = np.column_stack([*columns, self.corner + first * self.rise])
        return affine

    @property
    def fields(self) -> dict[str, Any]:
        """Those of a `Volume` on it."""
        depth = self.slices.even.step * float(np.linalg.norm(self.rise))
        return {"affine": LPS_TO_RAS @ self.affine, "spacing": (*self.pixel, depth or None)}

    def slices_along(self, normal: np.ndarray) -> Slices | None:
        """Its slices by their height along another normal. None if they are not parallel."""
        if abs(normal @ self.axes[2]) < PARALLEL:
            return None
        positions = self.corner + np.outer(self.slices.heights, self.rise)
        return Slices(np.sort(positions @ normal), self.slices.thickness)


class Layout(NamedTuple):
    """Where some frames lie."""

    numbers: list[int]
    """Each one's slice."""
    lattice: Lattice | None
    """None if they have no positions."""
    fields: dict[str, Any]
    """Those of a `Volume`, with any notes."""


def layout_of(
    frames: Sequence[DicomFrame], images: Sequence[Lattice] = (), has_all_slices: bool = False
) -> Layout:
    """Frames come in any order. Those of a mask are left out where they would be empty, so the
    `images` that it was drawn on say best which slices there are."""
    first, places = frames[0], [frame.position for frame in frames]
    spacing, thickness = first.length("SpacingBetweenSlices"), first.length("SliceThickness")
    if not (first.pixel and first.cosines and all(places)):
        if first.file.get("TotalPixelMatrixRows", 0) and len(frames) > 1:
            raise InputError("This is a tiled whole-slide image. Export one region as TIFF.")
        sizes = (*first.pixel, spacing or thickness or None) if first.pixel else None
        return Layout(_slices_as_stored(frames), None, {"spacing": sizes})
    across, down = np.reshape(first.cosines, (2, 3))
    normal = np.cross(across, down)
    normal /= np.linalg.norm(normal)
    positions = np.array(places, float)
    heights = positions @ normal
    planes = distinct(heights, 0.02 * (spacing or thickness or 1))
    segments = np.array([frame.segment for frame in frames])
    runs = [heights[segments == number] for number in np.unique(segments)]

    notes: tuple[str, ...] = ()
    slices = _of_images(planes, images, normal, spacing)
    if has_all_slices:
        slices = Slices(planes, spacing or thickness)
    elif slices is None:
        slices = slices_through(planes, spacing, thickness, runs)
        if not spacing and len(slices.heights) > len(planes):
            notes = (
                "The file does not say how far apart its slices are. They were taken to be "
                f"{slices.even.step:.4g} mm apart, and empty where it has none.",
            )
    corner, rise = _first_pixels(positions, heights, normal, slices, first.pixel)
    size = first.file.Rows, first.file.Columns
    lattice = Lattice(np.array([across, down, normal]), first.pixel, size, corner, rise, slices)
    fields = {**lattice.fields, "notes": notes + slices.notes}
    return Layout(slices.numbers_of(heights).tolist(), lattice, fields)


def _of_images(
    planes: np.ndarray, images: Sequence[Lattice], normal: np.ndarray, spacing: float
) -> Slices | None:
    """The slices of the first images that have all these planes."""
    # A mask that was resampled to thicker slices has only some of theirs, and says so.
    if spacing and len(planes) > 1 and np.allclose(np.diff(planes), spacing, rtol=ROUNDING):
        return None
    for lattice in images:
        slices = lattice.slices_along(normal)
        if slices and slices.hold(planes):
            return slices.spanning(planes)
    return None


def _first_pixels(
    positions: np.ndarray,
    heights: np.ndarray,
    normal: np.ndarray,
    slices: Slices,
    pixel: tuple[float, float],
) -> tuple[np.ndarray, np.ndarray]:
    """The `corner` and the `rise` of a lattice through these positions."""
    allowed = ROUNDING * max(slices.even.step, *pixel)
    rises = [normal]
    if np.ptp(slices.numbers_of(heights)):
        fitted = np.polyfit(heights, positions, 1)[0]
        drift = np.linalg.norm(fitted - normal) * np.ptp(heights)
        rises.insert(0 if drift > min(pixel) / 2 else 1, fitted)  # Less is due to rounding.
    for rise in rises:
        corners = positions - np.outer(heights, rise)
        if np.abs(corners - corners.mean(axis=0)).max() <= allowed:
            return corners.mean(axis=0), rise
    raise InputError(f"The frames are shifted against each other, and lie on no one grid. {EXPORT}")


def _slices_as_stored(frames: Sequence[DicomFrame]) -> list[int]:
    """For frames without positions: each segment's frames are counted in their stored order."""
    seen: Counter[int] = Counter()
    slices = []
    for frame in frames:
        slices.append(seen[frame.segment])
        seen[frame.segment] += 1
    return slices
