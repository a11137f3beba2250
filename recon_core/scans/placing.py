"""Putting a section on the model's patch or box, without ever changing its scale silently."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from recon_core.errors import InputError, check_number
from recon_core.model import MAX_SIDE, SIDE, Domain, Grid, box_for
from recon_core.model.domain import MAX_SHARP_SIDE
from recon_core.model.drawing import maps_png
from recon_core.scans.framing import (
    COARSE,
    MOST_PIXELS,
    choose_crop,
    least_pixels,
    true_scale_crop,
    tumour_of,
)
from recon_core.scans.locating import clipped_to_stack, sampled_mask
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
    """It covers the patch or the box, with row 0 at the top and values at pixel centres."""
    placement: Placement

    def _repr_png_(self) -> bytes:
        notes = " ".join(self.placement.notes)
        return maps_png({"phi": self.picture}, self.placement.domain, notes)


def place(
    section: Section,
    side: float = SIDE,
    fit: bool = False,
    allow_boundary: bool = False,
    *,
    magnify: bool = False,
) -> Placed:
    """Centre a section of known size on its tumour; let one of unknown size cover the patch.

    `fit` scales down a lesion too large for the patch, and `magnify` scales up one too small for
    the model. A volume's box may be smaller than `side`: give `Numerics` the placement's own.
    """
    return place_with_room(section, side, fit, allow_boundary, magnify, room=None)


def place_with_room(
    section: Section,
    side: float | None,
    fit: bool,
    allow_boundary: bool,
    magnify: bool,
    room: np.ndarray | None,
    is_density: bool = False,
) -> Placed:
    """`room` widens the domain, by µm of the model before and after it along each axis.

    A density is placed at true scale, and may touch the boundary. Only for one of known size may
    `side` be None: the domain then follows the lesion.
    """
    if side is not None:
        check_number("side", side, 100, MAX_SIDE if is_density else MAX_SHARP_SIDE, "µm")
    is_volume = section.picture.ndim == 3
    slices = None
    if section.spacing is None or section.affine is None:
        assert side is not None
        picture, side = _cover(section), float(side)
        scale = 1.0
        grid = None
        notes = [_no_size_note(side, is_volume)]
    else:
        if is_density:
            scale, spans, side = true_scale_crop(section, section.spacing, side, room)
        else:
            asked = float(side or SIDE)
            scale, spans, side = choose_crop(section, section.spacing, asked, fit, magnify, room)
        picture = _cut(section, spans, SIDE if is_density else side)
        grid = _grid(section, section.affine, spans)
        notes = [_scale_note(scale, box_for(picture, side))]
        if is_volume and spans[0].step < _THICK:
            slices = round(spans[0].length)
            notes.append(
                f"The slices are {section.spacing[0]:.3g} mm thick, so the model is compared with "
                "the scan through their thickness. The shape between them is interpolated."
            )
    if section.kind != "map":
        notes += _check_tumour(section, picture, allow_boundary, is_pinned=not is_density)
    placement = Placement(
        domain=replace(box_for(picture, side), scale=scale, grid=grid),
        notes=(*section.notes, *notes),
        stack=(section.shape[section.view.slices], *section.picture.shape[-2:]),
        slice=section.slice,
        pixels=max(picture.shape) if is_volume else None,
        slices=slices,
        canvas=section.canvas,
    )
    return Placed(picture, placement)


def _grid(section: Section, affine: np.ndarray, spans: list[Span]) -> Grid:
    """Where the spans lie among the file's voxels."""
    first = np.array([span.start - 0.5 for span in spans])
    corner = section.voxel_at(first)
    ends = first + np.diag([span.length for span in spans])
    edges = [tuple(section.voxel_at(end) - corner) for end in ends]
    return Grid(
        shape=section.shape,
        affine=tuple(map(tuple, affine)),
        corner=tuple(corner),
        across=edges[-1],
        down=edges[-2],
        oriented=section.oriented,
        through=edges[0] if len(edges) == 3 else None,
        **section.conventions,
    )


def place_like(section: Section, domain: Domain, pixels: int | None = None) -> np.ndarray:
    """A companion of a placed file, such as a guess or a PSA map, on the same domain.

    It must have no physical size, or lie in a plane parallel to the file's and along its axes.
    """
    if section.spacing is None or section.affine is None:
        return _cover(section)
    grid = domain.grid
    if grid is None:
        is_density = domain.longest > MAX_SHARP_SIDE
        return place_with_room(
            section, domain.longest, False, True, False, None, is_density
        ).picture
    axes = section.picture.ndim
    to_own = np.linalg.solve(section.affine, np.array(grid.affine))
    first = np.full(axes, -0.5)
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
    if section.kind != "map" and picture.max() <= section.level:
        raise InputError(
            "This file's tumour lies outside the patch, which is centred on the measurement. "
            "Draw it on the measurement's image."
        )
    return picture


def _cover(section: Section) -> np.ndarray:
    """The whole section as a picture that covers the domain."""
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
    """The part of the section that the spans cover, on their pixels."""
    picture = section.picture
    is_mask = section.kind == "mask"
    if picture.ndim == 2:
        if is_mask and min(span.length for span in spans) < COARSE * least_pixels(side):
            return smooth_mask(picture, *spans)
    elif is_mask and min(span.step for span in spans) < COARSE:
        points = np.array(np.meshgrid(*(span.centres - 0.5 for span in spans), indexing="ij"))
        points, reached = clipped_to_stack(points, picture.shape)
        return reached * sampled_mask(lambda index: picture[index], len(picture), points)
    elif spans[0].step < _THICK:
        # Each slice is a mean, and interpolating blurs by (1, 6, 1) / 8 once more. Undo that.
        blur = ndimage.convolve1d(np.eye(len(picture)), np.array([1, 6, 1]) / 8, mode="nearest")
        picture = np.tensordot(np.linalg.inv(blur).astype(picture.dtype), picture, 1)
    return resample(picture, *spans, extend=section.kind == "map")


def _no_size_note(side: float, is_volume: bool) -> str:
    if is_volume:
        return f"The file gives no pixel size, so the box is {side / 1000:g} mm at its longest."
    return f"The file gives no pixel size, so the picture spans the {side / 1000:g} mm patch."


def _scale_note(scale: float, box: Domain) -> str:
    if box.dimensions == 2:
        name = "patch"
        length = box.longest / 1000
        own = f"{length:.6g}"
        real = f"{scale * length:.6g}"
    else:
        name = "box"
        lengths = [length / 1000 for length in reversed(box.lengths)]
        own = " × ".join(f"{length:.3g}" for length in lengths)
        real = " × ".join(f"{scale * length:.3g}" for length in lengths)
    if scale == 1:
        return f"The tumour is centred on the {own} mm {name} at true scale."
    return (
        f"Lengths are scaled by k = {scale:g}: the model's {own} mm {name} stands for "
        f"{real} mm of the file. This is the same as multiplying the three "
        f"diffusivities (λ, η and D) by k² = {scale**2:g}."
    )


def _check_tumour(
    section: Section, picture: np.ndarray, allow_boundary: bool, is_pinned: bool
) -> list[str]:
    if picture.max() <= section.level:
        raise InputError(
            "The tumour is smaller than one pixel of the patch. Check the pixel size, crop the "
            "picture or lower the side."
        )
    cut_off = bool(faces(tumour_of(section)).any())
    edge = faces(picture) > 0.5
    if is_pinned and edge.any() and (cut_off or section.kind == "mask"):
        cause = "The tumour touches the boundary of the patch, where the model holds φ at 0"
        if not allow_boundary:
            raise InputError(
                f"{cause}. Add an empty margin around the picture, or give its pixel size so that "
                "the tumour is centred; if tumour and background are swapped, invert it."
            )
        return [f"{cause}, so it cannot be matched there."]
    return ["The tumour reaches the edge of the image, and may be cut off."] if cut_off else []
