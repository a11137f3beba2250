"""ImageJ's outlines: one .roi, or the ROI Manager's set of them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from recon_core.scans.formats.regions import Region, box_ring, drawn_alone, left_out, ring
from recon_core.scans.formats.source import Source
from recon_core.scans.limits import MAX_SLICES, check_count
from recon_core.scans.scan import Volume

_AUTOMATIC_NAME = re.compile(r"(\d{4,}-)?\d{4,}-\d{4,}(-\d+)?")
_SPLINE_FIT = 1
"""A bit of a ROI's options."""


def matches(source: Source) -> bool:
    return source.head.startswith(b"Iout")


def read(source: Source) -> dict[str, Volume]:
    return read_many([source])


def read_many(sources: Sequence[Source]) -> dict[str, Volume]:
    from roifile import ImagejRoi

    rois = [ImagejRoi.frombytes(source.stored) for source in sources]
    regions = []
    for roi in rois:
        rings = _rings(roi)
        if rings:
            position = roi.z_position or roi.position  # From 1, and 0 if there is none.
            regions.append(Region(roi.name or "ROI", rings, slice=max(position - 1, 0)))
    slices = [region.slice for region in regions]
    check_count(max(slices, default=0), MAX_SLICES, "slices")
    notes = left_out(len(rois) - len(regions))
    if all(map(_is_unnamed, regions)) and len(set(slices)) == len(slices):
        regions = [region._replace(name="ROI") for region in regions]
        if len(regions) > 1:
            notes += ("The outlines lie in different slices, and were read as one tumour.",)
    else:
        regions = [
            region._replace(name=f"ROI {number}") if _is_unnamed(region) else region
            for number, region in enumerate(regions, 1)
        ]
    if any(roi.options & _SPLINE_FIT for roi in rois):
        notes += ("A spline was read as the polygon through its points.",)
    return {"": drawn_alone(regions, notes)}


def _is_unnamed(region: Region) -> bool:
    return region.name == "ROI" or _AUTOMATIC_NAME.fullmatch(region.name) is not None


def _rings(roi: Any) -> list[np.ndarray]:
    """A ROI's closed outlines. A line, a point or a text has none."""
    kind = roi.roitype.name
    if roi.multi_coordinates is not None:
        return [ring(points) for points in roi.coordinates(multi=True)]
    if kind in ("RECT", "OVAL") and roi.subtype.name not in ("TEXT", "IMAGE"):
        exact = [[roi.xd, roi.yd], [roi.xd + roi.widthd, roi.yd + roi.heightd]]
        whole = [[roi.left, roi.top], [roi.right, roi.bottom]]
        return [box_ring(exact if roi.widthd else whole, is_round=kind == "OVAL")]
    return [ring(roi.coordinates())] if kind in ("POLYGON", "FREEHAND", "TRACED") else []
