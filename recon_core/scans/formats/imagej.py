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


def matches(source: Source) -> bool:
    return source.head.startswith(b"Iout")


def read(source: Source) -> dict[str, Volume]:
    return read_many([source])


def read_many(sources: Sequence[Source]) -> dict[str, Volume]:
    from roifile import ImagejRoi

    rois = [ImagejRoi.frombytes(source.stored) for source in sources]
    regions = [
        Region(roi.name or "ROI", rings, max((roi.z_position or roi.position) - 1, 0))
        for roi in rois
        if (rings := _rings(roi))
    ]
    check_count(max((region.slice for region in regions), default=0), MAX_SLICES, "slices")
    notes, slices = left_out(len(rois) - len(regions)), [region.slice for region in regions]
    unnamed = [_AUTOMATIC_NAME.fullmatch(region.name) or region.name == "ROI" for region in regions]
    if all(unnamed) and len(set(slices)) == len(slices):
        regions = [region._replace(name="ROI") for region in regions]
        notes += ("The outlines lie in different slices, and were read as one tumour.",) * (
            len(slices) > 1
        )
    else:
        pairs = enumerate(zip(regions, unnamed, strict=True), 1)
        regions = [r._replace(name=f"ROI {n}") if bare else r for n, (r, bare) in pairs]
    if any(roi.options & 1 for roi in rois):
        notes += ("A spline was read as the polygon through its points.",)
    return {"": drawn_alone(regions, notes)}


def _rings(roi: Any) -> list[np.ndarray]:
    """Empty for a line, a point or a text."""
    kind = roi.roitype.name
    if roi.multi_coordinates is not None:
        return [ring(points) for points in roi.coordinates(multi=True)]
    if kind in ("RECT", "OVAL") and roi.subtype.name not in ("TEXT", "IMAGE"):
        exact = [[roi.xd, roi.yd], [roi.xd + roi.widthd, roi.yd + roi.heightd]]
        whole = [[roi.left, roi.top], [roi.right, roi.bottom]]
        return [box_ring(exact if roi.widthd else whole, kind == "OVAL")]
    return [ring(roi.coordinates())] if kind in ("POLYGON", "FREEHAND", "TRACED") else []
