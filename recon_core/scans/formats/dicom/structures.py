"""RT structure sets: outlines in the patient's millimetres, with no grid of their own."""

from typing import Any, NamedTuple

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.formats.dicom.geometry import EXPORT, slice_numbers
from recon_core.scans.formats.regions import Region, drawn, left_out
from recon_core.scans.scan import LPS_TO_RAS, Volume

_PIXEL_SIZES = (0.5, 0.25, 0.1, 0.05)
"""The choices in mm. The coarsest that puts `_FEWEST_ACROSS` across every structure is taken."""
_FEWEST_ACROSS = 40
_MOST_ACROSS = 768
_MARGIN = 8
"""The pixels left around the outlines."""
_MOST_OFF_PLANE = 0.2
"""How far a point of an outline may lie from its slice, as a share of the slices' spacing."""


class _Contour(NamedTuple):
    name: str
    points: np.ndarray


def _contours(file: Any) -> tuple[list[_Contour], int]:
    """The closed contours, and the number of the others."""
    names = {
        roi.ROINumber: roi.get("ROIName", "") for roi in file.get("StructureSetROISequence", ())
    }
    contours = []
    others = 0
    for roi in file.ROIContourSequence:
        number = roi.get("ReferencedROINumber")
        name = str(names.get(number) or f"structure {number}")
        if list(names.values()).count(name) > 1:
            name += f" #{number}"
        for each in roi.get("ContourSequence", ()):
            points = np.array(each.get("ContourData") or (), float).reshape(-1, 3)
            closed = str(each.get("ContourGeometricType", "CLOSED")).startswith("CLOSED")
            if closed and len(points) > 2:
                contours.append(_Contour(name, points))
            else:
                others += 1
    return contours, others


def structures(file: Any, image: Volume | None) -> Volume:
    """The structures on the grid of the image that they were drawn on, or on one made for them."""
    contours, others = _contours(file)
    if not contours or not all(np.abs(each.points).max() < 1e6 for each in contours):
        raise InputError("This structure set holds no closed outline in a possible place.")
    if image is None or image.affine is None:
        shape, affine, spacing, note = _own_grid(contours)
    else:
        shape = image.values.shape[1:]
        affine = LPS_TO_RAS @ image.affine
        spacing = image.spacing
        note = "The outlines were drawn on the grid of their images."
    rings: dict[tuple[str, int], dict[bytes, np.ndarray]] = {}
    for name, points in contours:
        voxels = np.linalg.solve(affine[:3, :3], (points - affine[:3, 3]).T).T
        index = round(voxels[:, 2].mean())
        if np.abs(voxels[:, 2] - index).max() > _MOST_OFF_PLANE:
            raise InputError(f"The outlines do not lie in evenly spaced parallel slices. {EXPORT}")
        if not 0 <= index < shape[0]:
            raise InputError("An outline lies beyond the images. Add all of them, or none.")
        # An outline that is stored twice would be its own hole.
        rings.setdefault((name, index), {})[points.tobytes()] = voxels[:, :2] + 0.5
    regions = [Region(name, list(own.values()), index) for (name, index), own in rings.items()]
    notes = note, *left_out(others)
    return drawn(regions, shape, affine=LPS_TO_RAS @ affine, spacing=spacing, notes=notes)


def _plane_axes(contours: list[_Contour]) -> np.ndarray:
    """Two unit vectors in the plane of the largest contour, and its normal."""
    areas = [
        np.cross(each.points, np.roll(each.points, 1, axis=0)).sum(axis=0) for each in contours
    ]
    normal = max(areas, key=np.linalg.norm)
    axis = np.abs(normal).argmax()
    normal = normal / np.linalg.norm(normal) * np.sign(normal[axis])
    across = np.eye(3)[1 if axis == 0 else 0]
    across = across - normal * (across @ normal)
    across /= np.linalg.norm(across)
    return np.array([across, np.cross(normal, across), normal])


def _own_grid(contours: list[_Contour]) -> tuple[tuple[int, ...], np.ndarray, Any, str]:
    """A grid for contours without images: its shape, its affine to LPS, its spacing and a note."""
    axes = _plane_axes(contours)
    placed = [each.points @ axes.T for each in contours]
    heights = np.round([points[:, 2].mean() for points in placed], 2)
    slices = [0]
    depth = 0.0
    if np.ptp(heights) > 0.05:
        slices, depth = slice_numbers(heights - heights.min(), depth=0, is_spacing=False)
    if depth:
        depth = float(np.ptp(heights)) / max(slices)
    widths: dict[str, float] = {}
    for (name, _), points in zip(contours, placed, strict=True):
        widths[name] = max(widths.get(name, 0), np.ptp(points[:, :2], axis=0).max())
    everything = np.concatenate(placed)[:, :2]
    extent = np.ptp(everything, axis=0)
    fine_enough = (size for size in _PIXEL_SIZES if min(widths.values()) >= _FEWEST_ACROSS * size)
    pixel = next(fine_enough, _PIXEL_SIZES[-1])
    pixel = max(pixel, float(np.ceil(20 * extent.max() / _MOST_ACROSS)) / 20)
    columns, rows = (np.ceil(extent / pixel) + 2 * _MARGIN).astype(int).tolist()
    affine = np.eye(4)
    affine[:3, :3] = axes.T * [pixel, pixel, depth or 1]
    corner = everything.min(axis=0) - (_MARGIN - 0.5) * pixel
    affine[:3, 3] = axes.T @ [*corner, heights.min()]
    note = f"The structure set came without its images, so it was drawn on pixels of {pixel:g} mm"
    if depth:
        note += f", in slices {depth:.4g} mm apart"
    return (max(slices) + 1, rows, columns), affine, (pixel, pixel, depth or None), f"{note}."
