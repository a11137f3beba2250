"""Where the frames of DICOM files lie."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.limits import MAX_SLICES, check_count
from recon_core.scans.scan import LPS_TO_RAS

EXPORT = "Export the segmentation as NRRD or NIfTI, from 3D Slicer for example."


class DicomFrame(NamedTuple):
    """One picture of a DICOM file, which may hold many."""

    file: Any
    number: int

    def tag(self, group: str, name: str) -> Any:
        """The frame's own attribute, else the one that all frames share, else the file's."""
        own = self.file.get("PerFrameFunctionalGroupsSequence")
        shared = self.file.get("SharedFunctionalGroupsSequence")
        for groups in (own[self.number] if own else None, *(shared or ())):
            if groups and groups.get(group) and groups.get(group)[0].get(name) is not None:
                return groups.get(group)[0].get(name)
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


def geometry_of(frames: Sequence[DicomFrame]) -> tuple[list[int], dict[str, Any]]:
    """Each frame's slice, and the grid. Frames come in any order, and some may be left out."""
    pixel, between, thickness = (
        frames[0].tag("PixelMeasuresSequence", name)
        for name in ("PixelSpacing", "SpacingBetweenSlices", "SliceThickness")
    )
    depth = abs(float(between or thickness or 0))
    cosines = frames[0].cosines
    places = [frame.position for frame in frames]
    spacing = (float(pixel[1]), float(pixel[0]), depth or None) if pixel else None
    if not (spacing and cosines and all(places)):
        if frames[0].file.get("TotalPixelMatrixRows", 0) and len(frames) > 1:
            raise InputError("This is a tiled whole-slide image. Export one region as TIFF.")
        return _slices_as_stored(frames), {"spacing": spacing}
    across, down = np.array(cosines, float).reshape(2, 3)
    normal = np.cross(across, down)
    positions = np.array(places, float)
    heights = positions @ normal
    origin = positions[heights.argmin()]
    slices, depth = slice_numbers(heights - heights.min(), depth, is_spacing=bool(between))
    step = normal * (depth or 1)
    if max(slices) > 0:
        step = (positions[heights.argmax()] - origin) / max(slices)
    if np.abs(origin + np.outer(slices, step) - positions).max() > 0.1 * max(depth, *spacing[:2]):
        raise InputError(f"The frames do not lie on one evenly spaced grid. {EXPORT}")
    affine = np.eye(4)
    affine[:3] = np.column_stack([across * spacing[0], down * spacing[1], step, origin])
    sizes = (*spacing[:2], float(np.linalg.norm(step)) if depth else None)
    return slices, {"affine": LPS_TO_RAS @ affine, "spacing": sizes}


def _slices_as_stored(frames: Sequence[DicomFrame]) -> list[int]:
    """For frames without positions: each segment's frames are counted in their stored order."""
    seen: Counter[int] = Counter()
    slices = []
    for frame in frames:
        slices.append(seen[frame.segment])
        seen[frame.segment] += 1
    return slices


def slice_numbers(heights: np.ndarray, depth: float, is_spacing: bool) -> tuple[list[int], float]:
    """Each height's slice, and the distance between slices. The stated `depth` may be 0."""
    gaps = np.diff(np.unique(heights))
    gaps = gaps[gaps > 0.01 * (depth or 1)]
    if gaps.size:
        # A thickness is not a spacing: slices may lie apart, so the closest pair decides.
        steps = gaps / (depth or np.inf)
        if not (is_spacing and steps.min() > 0.9 and np.allclose(steps, np.rint(steps), atol=0.1)):
            depth = float(gaps.min())
    check_count(int(heights.max() / (depth or 1)), MAX_SLICES, "slices")
    return np.rint(heights / (depth or 1)).astype(int).tolist(), depth
