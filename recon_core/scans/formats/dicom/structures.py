"""RT structure sets: outlines in the patient's millimetres, with no grid of their own."""

from typing import Any, NamedTuple

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.formats.dicom.geometry import EXPORT, slice_numbers
from recon_core.scans.formats.regions import Region, drawn, left_out
from recon_core.scans.scan import LPS_TO_RAS, Volume

_PIXELS = (0.5, 0.25, 0.1, 0.05)
"""In mm: the coarsest is taken that gives the smallest structure enough of them."""
_FEWEST_ACROSS, _MOST_ACROSS = 40, 768
_IN_PLANE = 0.1
"""Of a slice."""


class _Contour(NamedTuple):
    name: str
    points: np.ndarray


def structures(file: Any, image: Volume | None) -> Volume:
    """On the grid of the images that they were drawn on or, without those, on one made for them."""
    names = {
        roi.ROINumber: roi.get("ROIName", "") for roi in file.get("StructureSetROISequence", ())
    }
    contours, others = [], 0
    for roi in file.ROIContourSequence:
        number = roi.get("ReferencedROINumber")
        name = str(names.get(number) or f"structure {number}")
        name += f" #{number}" * (list(names.values()).count(name) > 1)
        for each in roi.get("ContourSequence", ()):
            points = np.array(each.get("ContourData") or (), float).reshape(-1, 3)
            closed = str(each.get("ContourGeometricType", "CLOSED")).startswith("CLOSED")
            if closed and len(points) > 2:
                contours.append(_Contour(name, points))
            else:
                others += 1
    if not contours or not all(np.abs(each.points).max() < 1e6 for each in contours):
        raise InputError("This structure set holds no closed outline in a possible place.")
    if image is None or image.affine is None:
        shape, affine, spacing, note = _own_grid(contours)
    else:
        shape, affine, spacing = image.values.shape[1:], LPS_TO_RAS @ image.affine, image.spacing
        note = "The outlines were drawn on the grid of their images."
    rings: dict[tuple[str, int], dict[bytes, np.ndarray]] = {}
    for name, points in contours:
        voxels = np.linalg.solve(affine[:3, :3], (points - affine[:3, 3]).T).T
        if np.abs(voxels[:, 2] - (index := round(voxels[:, 2].mean()))).max() > 2 * _IN_PLANE:
            raise InputError(f"The outlines do not lie in evenly spaced parallel slices. {EXPORT}")
        if not 0 <= index < shape[0]:
            raise InputError("An outline lies beyond the images. Add all of them, or none.")
        # An outline that is stored twice would be its own hole.
        rings.setdefault((name, index), {})[points.tobytes()] = voxels[:, :2] + 0.5
    regions = [Region(name, list(own.values()), index) for (name, index), own in rings.items()]
    notes = note, *left_out(others)
    return drawn(regions, shape, affine=LPS_TO_RAS @ affine, spacing=spacing, notes=notes)


def _own_grid(contours: list[_Contour]) -> tuple[tuple[int, ...], np.ndarray, Any, str]:
    """Its shape, its affine to LPS, its spacing and a note."""
    areas = [
        np.cross(each.points, np.roll(each.points, 1, axis=0)).sum(axis=0) for each in contours
    ]
    normal = max(areas, key=np.linalg.norm)
    normal = normal / np.linalg.norm(normal) * np.sign(normal[axis := np.abs(normal).argmax()])
    across = np.eye(3)[int(axis == 0)]
    across = across - normal * (across @ normal)
    across /= np.linalg.norm(across)
    axes = np.array([across, np.cross(normal, across), normal])
    placed = [each.points @ axes.T for each in contours]
    heights = np.round([points[:, 2].mean() for points in placed], 2)
    slices, depth = (
        slice_numbers(heights - heights.min(), 0, False) if np.ptp(heights) > 0.05 else ([0], 0.0)
    )
    depth = float(np.ptp(heights)) / max(slices) if depth else 0.0
    spans: dict[str, float] = {}
    for (name, _), points in zip(contours, placed, strict=True):
        spans[name] = max(spans.get(name, 0), np.ptp(points[:, :2], axis=0).max())
    everything = np.concatenate(placed)[:, :2]
    extent = np.ptp(everything, axis=0)
    pixel = next((p for p in _PIXELS if min(spans.values()) >= _FEWEST_ACROSS * p), _PIXELS[-1])
    pixel = max(pixel, float(np.ceil(20 * extent.max() / _MOST_ACROSS)) / 20)
    columns, rows = (np.ceil(extent / pixel) + 2 * (margin := 8)).astype(int).tolist()
    affine = np.eye(4)
    affine[:3, :3] = axes.T * [pixel, pixel, depth or 1]
    corner = everything.min(axis=0) - (margin - 0.5) * pixel
    affine[:3, 3] = axes.T @ [*corner, heights.min()]
    note = (
        f"The structure set came without its images, so it was drawn on pixels of {pixel:g} mm"
        + f", in slices {depth:.4g} mm apart" * bool(depth)
    )
    return (max(slices) + 1, rows, columns), affine, (pixel, pixel, depth or None), f"{note}."
