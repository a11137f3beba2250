"""Where the frames of DICOM files lie."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.limits import MAX_SLICES, check_count
from recon_core.scans.scan import LPS_TO_RAS

EXPORT = "Export the segmentation as NRRD or NIfTI, from 3D Slicer for example."


class Frame(NamedTuple):
    file: Any
    number: int

    def tag(self, group: str, name: str) -> Any:
        """Its own attribute, the one that all frames share, or that of a plain image."""
        own, shared = (
            self.file.get(f"{k}FunctionalGroupsSequence") for k in ("PerFrame", "Shared")
        )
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
    check_count(count := int(file.get("NumberOfFrames") or 1), 10 * MAX_SLICES, "frames")
    return count


def frames_of(file: Any) -> list[Frame]:
    return [Frame(file, number) for number in range(frame_count(file))]


def geometry_of(frames: Sequence[Frame]) -> tuple[list[int], dict[str, Any]]:
    """Each frame's slice, and the grid. Frames come in any order, and some may be left out."""
    pixel, between, thickness = (
        frames[0].tag("PixelMeasuresSequence", name)
        for name in ("PixelSpacing", "SpacingBetweenSlices", "SliceThickness")
    )
    depth = abs(float(between or thickness or 0))
    cosines, places = frames[0].cosines, [frame.position for frame in frames]
    spacing = (float(pixel[1]), float(pixel[0]), depth or None) if pixel else None
    if not (spacing and cosines and all(places)):
        if frames[0].file.get("TotalPixelMatrixRows", 0) and len(frames) > 1:
            raise InputError("This is a tiled whole-slide image. Export one region as TIFF.")
        seen: Counter[int] = Counter()
        order = []
        for frame in frames:
            order.append(seen[frame.segment])
            seen[frame.segment] += 1
        return order, {"spacing": spacing}
    across, down = np.array(cosines, float).reshape(2, 3)
    normal, positions = np.cross(across, down), np.array(places, float)
    heights = positions @ normal
    origin = positions[heights.argmin()]
    slices, depth = slice_numbers(heights - heights.min(), depth, bool(between))
    step = normal * (depth or 1)
    if max(slices):
        step = (positions[heights.argmax()] - origin) / max(slices)
    if np.abs(origin + np.outer(slices, step) - positions).max() > 0.1 * max(depth, *spacing[:2]):
        raise InputError(f"The frames do not lie on one evenly spaced grid. {EXPORT}")
    affine = np.eye(4)
    affine[:3] = np.column_stack([across * spacing[0], down * spacing[1], step, origin])
    sizes = (*spacing[:2], float(np.linalg.norm(step)) if depth else None)
    return slices, {"affine": LPS_TO_RAS @ affine, "spacing": sizes}


def slice_numbers(heights: np.ndarray, depth: float, is_spacing: bool) -> tuple[list[int], float]:
    gaps = np.diff(np.unique(heights))
    gaps = gaps[gaps > 0.01 * (depth or 1)]
    if gaps.size:
        # A thickness is no spacing: slices may lie apart, so the closest pair decides.
        steps = gaps / (depth or np.inf)
        if not (is_spacing and steps.min() > 0.9 and np.allclose(steps, np.rint(steps), atol=0.1)):
            depth = float(gaps.min())
    check_count(int(heights.max() / (depth or 1)), MAX_SLICES, "slices")
    return np.rint(heights / (depth or 1)).astype(int).tolist(), depth
