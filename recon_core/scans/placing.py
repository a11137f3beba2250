"""Putting a section on the model's patch or box, without ever changing its scale silently."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from recon_core.errors import InputError, check_number
from recon_core.model import MAX_SIDE, SIDE, Domain, Grid, box_for
from recon_core.model.drawing import maps_png
from recon_core.scans.framing import COARSE, MOST_PIXELS, frame, least_pixels, tumour_of
from recon_core.scans.locating import sampled_mask, within
from recon_core.scans.meaning.texture import faces
from recon_core.scans.placement import Placement
from recon_core.scans.resampling import Span, resample, smooth_mask
from recon_core.scans.selection import Section

_THICK = 0.51
"""Slices count as thick if a pixel of the box takes less of one than this."""


@dataclass(frozen=True, eq=False)
class Placed:
    """A section on the patch."""

    picture: np.ndarray
    """Covering the patch or the box: row 0 at the top, values at pixel centres."""
    placement: Placement

    def _repr_png_(self) -> bytes:
        notes = " ".join(self.placement.notes)
        return maps_png({"phi": self.picture}, self.placement.domain, notes)


def place(
    section: Section, side: float = SIDE, fit: bool = False, allow_boundary: bool = False
) -> Placed:
    """Centre a section of known size on its tumour; let one of unknown size cover the patch.

    A volume's box may be smaller than `side`: give `Numerics` the placement's own.
    """
    check_number("side", side, 100, MAX_SIDE, "µm")
    side, axes, slices = float(side), section.picture.ndim, None
    if section.spacing is None or section.affine is None:
        picture, scale, grid = _cover(section), 1.0, None
        spanned = (
            "picture spans the {:g} mm patch" if axes == 2 else "box is {:g} mm at its longest"
        )
        notes = [f"The file gives no pixel size, so the {spanned.format(side / 1000)}."]
    else:
        scale, spans, side = frame(section, section.spacing, side, fit)
        picture, first = _cut(section, spans, side), np.array([s.start - 0.5 for s in spans])
        corner = section.voxel_at(first)
        ends = first + np.diag([span.length for span in spans])
        *through, down, across = (tuple(section.voxel_at(end) - corner) for end in ends)
        affine = tuple(map(tuple, section.affine))
        placed = section.shape, affine, tuple(corner), across, down, section.oriented
        grid = Grid(*placed, next(iter(through), None), **section.conventions)
        notes = [_scale_note(scale, box_for(picture, side))]
        if through and spans[0].step < _THICK:
            slices = round(spans[0].length)
            notes.append(
                f"The slices are {section.spacing[0]:.3g} mm thick, so the model is compared with "
                "the scan through their thickness. The shape between them is interpolated."
            )
    if section.kind != "map":
        notes += _check_tumour(section, picture, allow_boundary)
    domain = replace(box_for(picture, side), scale=scale, grid=grid)
    stack = section.shape[section.view.slices], *section.picture.shape[-2:]
    volume = (max(picture.shape), slices) if axes == 3 else ()
    return Placed(
        picture, Placement(domain, (*section.notes, *notes), stack, section.slice, *volume)
    )


def place_like(section: Section, domain: Domain, pixels: int | None = None) -> np.ndarray:
    """A companion of a placed file, such as a guess or a PSA map, in the same frame.

    It must have no physical size, or lie in a plane parallel to the file's and along its axes.
    """
    if section.spacing is None or section.affine is None:
        return _cover(section)
    grid, axes = domain.grid, section.picture.ndim
    if grid is None:
        return place(section, domain.longest, allow_boundary=True).picture
    to_own, first = np.linalg.solve(section.affine, np.array(grid.affine)), np.full(axes, -0.5)
    corner = (to_own @ [*grid.corner, 1])[:3] - section.voxel_at(first)
    counts = domain.shape(pixels or least_pixels(domain.longest))
    spans = []
    for edge, unit, count in zip(grid.edges, np.eye(axes), counts, strict=True):
        direction = section.voxel_at(first + unit) - section.voxel_at(first)
        own_edge = to_own[:3, :3] @ edge
        if own_edge @ direction < 0.9999 * np.linalg.norm(own_edge):
            raise InputError(
                "This file is oriented differently from the measurement. "
                "Resample it onto the measurement's grid."
            )
        spans.append(Span(corner @ direction, own_edge @ direction, count))
    picture = resample(section.picture, *spans, extend=section.kind == "map")
    if section.kind != "map" and picture.max() <= 0.5:
        raise InputError(
            "This file's tumour lies outside the patch, which is centred on the measurement. "
            "Draw it on the measurement's image."
        )
    return picture


def _cover(section: Section) -> np.ndarray:
    shape = section.picture.shape
    longest = max(shape)
    count = min(longest, MOST_PIXELS[len(shape)])
    if count == longest and (len(shape) == 3 or min(shape) == longest):
        return section.picture.astype(float)
    if len(shape) == 3:
        spans = [Span(0, size, max(round(size * count / longest), 1)) for size in shape]
    else:
        # A shift by whole pixels leaves the values as they are.
        spans = [Span(-((longest - size) // 2), longest, count) for size in shape]
    return resample(section.picture, *spans, extend=section.kind == "map")


def _cut(section: Section, spans: list[Span], side: float) -> np.ndarray:
    picture, mask = section.picture, section.kind == "mask"
    if picture.ndim == 2:
        if mask and min(span.length for span in spans) < COARSE * least_pixels(side):
            return smooth_mask(picture, *spans)
    elif mask and min(span.step for span in spans) < COARSE:
        points = np.array(np.meshgrid(*(span.centres - 0.5 for span in spans), indexing="ij"))
        points, reached = within(points, picture.shape)
        return reached * sampled_mask(picture.__getitem__, len(picture), points)
    elif spans[0].step < _THICK:
        # Each slice is a mean, and interpolating blurs by (1, 6, 1) / 8 once more. Undo that.
        blur = ndimage.convolve1d(np.eye(len(picture)), np.array([1, 6, 1]) / 8, mode="nearest")
        picture = np.tensordot(np.linalg.inv(blur).astype(picture.dtype), picture, 1)
    return resample(picture, *spans, extend=section.kind == "map")


def _scale_note(scale: float, box: Domain) -> str:
    sizes = np.array(box.lengths[::-1] if box.dimensions == 3 else [box.longest]) / 1000
    own, real = (
        " × ".join(f"{n:.{6 if len(sizes) == 1 else 3}g}" for n in each)
        for each in (sizes, scale * sizes)
    )
    name = "patch" if box.dimensions == 2 else "box"
    if scale == 1:
        return f"The tumour is centred on the {own} mm {name} at true scale."
    return (
        f"Lengths are scaled by k = {scale:g}: the model's {own} mm {name} stands for "
        f"{real} mm of the file. This is the same as multiplying the three "
        f"diffusivities (λ, η and D) by k² = {scale**2:g}."
    )


def _check_tumour(section: Section, picture: np.ndarray, allow_boundary: bool) -> list[str]:
    if picture.max() <= 0.5:
        raise InputError(
            "The tumour is smaller than one pixel of the patch. Check the pixel size, crop the "
            "picture or lower the side."
        )
    cut_off = bool(faces(tumour_of(section)).any())
    edge = faces(picture) > 0.5
    if edge.any() and (cut_off or section.kind == "mask"):
        cause = "The tumour touches the boundary of the patch, where the model holds φ at 0"
        if not allow_boundary:
            raise InputError(
                f"{cause}. Add an empty margin around the picture, or give its pixel size so that "
                "the tumour is centred; if tumour and background are swapped, invert it."
            )
        return [f"{cause}, so it cannot be matched there."]
    return ["The tumour reaches the edge of the image, and may be cut off."] if cut_off else []
