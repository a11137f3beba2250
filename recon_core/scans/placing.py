"""Putting a section on the model's square patch, without ever changing its scale silently."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from recon_core.errors import InputError, check_number
from recon_core.model import MAX_SIDE, SIDE, Domain, Grid
from recon_core.model.drawing import maps_png
from recon_core.scans.placement import Placement
from recon_core.scans.resampling import Span, resample, smooth_mask
from recon_core.scans.selection import Section
from recon_core.scans.texture import rim

_ELEMENT = SIDE / 256
_MOST_PIXELS = 1024
_FULLEST = 0.9
"""The share of the side that a lesion may span: the rest keeps it clear of the boundary."""
_FITTED = 0.4
_COARSE = 0.95
"""With fewer of the file's pixels than this to one of the patch, a mask's staircase shows."""
_ROUND_SCALES = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)


@dataclass(eq=False)
class TooLarge(InputError):
    """The lesion does not fit the patch at true scale."""

    extent: float
    """The lesion's longer side, in mm."""
    side: float
    needed_side: float
    """The side that would hold it, in µm. It may exceed `MAX_SIDE`."""
    scale: float
    """The k that fitting would use."""

    def __str__(self) -> str:
        larger = f"raise the side to {self.needed_side:g} µm"
        if self.needed_side > MAX_SIDE:
            larger = (
                f"choose a smaller lesion: this one needs a side of {self.needed_side:g} µm, "
                f"and the side can be raised only to {MAX_SIDE:g} µm"
            )
        return (
            f"The lesion is {self.extent:.3g} mm across, too large for the {self.side / 1000:g} mm "
            f"patch. Use fit (--fit) to scale lengths by k = {self.scale:g}, or {larger}."
        )


@dataclass(frozen=True, eq=False)
class Placed:
    """A section on the patch."""

    picture: np.ndarray
    """Square and covering the patch: row 0 at the top, values at pixel centres."""
    placement: Placement

    def _repr_png_(self) -> bytes:
        notes = " ".join(self.placement.notes)
        return maps_png({"phi": self.picture}, self.placement.domain, notes)


def place(
    section: Section, side: float = SIDE, fit: bool = False, allow_boundary: bool = False
) -> Placed:
    """Centre a section of known size on its tumour; let one of unknown size cover the patch."""
    check_number("side", side, 100, MAX_SIDE, "µm")
    side = float(side)
    if section.spacing is None or section.affine is None:
        picture, scale, grid = _cover(section), 1.0, None
        notes = [
            f"The file gives no pixel size, so the picture spans the {side / 1000:g} mm patch."
        ]
    else:
        scale, rows, columns = _frame(section, section.spacing, side, fit)
        picture = _cut(section, rows, columns, side)
        corner = section.voxel(rows.start - 0.5, columns.start - 0.5)
        across = section.voxel(rows.start - 0.5, columns.start - 0.5 + columns.length) - corner
        down = section.voxel(rows.start - 0.5 + rows.length, columns.start - 0.5) - corner
        affine = tuple(map(tuple, section.affine))
        grid = Grid(
            section.shape, affine, tuple(corner), tuple(across), tuple(down), section.oriented
        )
        notes = [_scale_note(scale, side)]
    if section.kind != "map":
        notes += _check_tumour(section, picture, allow_boundary)
    domain, stack = Domain.square(side, scale, grid), section.shape[section.view.slices]
    frame = (stack, *section.picture.shape), section.slice
    return Placed(picture, Placement(domain, (*section.notes, *notes), *frame))


def place_like(section: Section, domain: Domain) -> np.ndarray:
    """A companion of a placed file, such as a guess or a PSA map, in the same frame.

    It must have no physical size, or lie in a plane parallel to the file's and along its axes.
    """
    if section.spacing is None or section.affine is None:
        return _cover(section)
    grid = domain.grid
    if grid is None:
        return place(section, domain.longest, allow_boundary=True).picture
    to_own = np.linalg.solve(section.affine, np.array(grid.affine))
    corner = (to_own @ [*grid.corner, 1])[:3] - section.voxel(-0.5, -0.5)
    spans = []
    for edge, unit in ((grid.down, (1, 0)), (grid.across, (0, 1))):
        direction = section.voxel(*unit) - section.voxel(0, 0)
        own_edge = to_own[:3, :3] @ edge
        if own_edge @ direction < 0.9999 * np.linalg.norm(own_edge):
            raise InputError(
                "This file is oriented differently from the measurement. "
                "Resample it onto the measurement's grid."
            )
        spans.append(Span(corner @ direction, own_edge @ direction, _pixels(domain.longest)))
    picture = resample(section.picture, spans[0], spans[1], extend=section.kind == "map")
    if section.kind != "map" and picture.max() <= 0.5:
        raise InputError(
            "This file's tumour lies outside the patch, which is centred on the measurement. "
            "Draw it on the measurement's image."
        )
    return picture


def _pixels(side: float) -> int:
    return min(_MOST_PIXELS, max(256, 2 * math.ceil(side / _ELEMENT / 2 - 1e-9)))


def _cover(section: Section) -> np.ndarray:
    height, width = section.picture.shape
    longer = max(height, width)
    if height == width <= _MOST_PIXELS:
        return section.picture.astype(float)
    count = min(longer, _MOST_PIXELS)
    # A shift by whole pixels leaves the values as they are.
    rows, columns = (Span(-((longer - size) // 2), longer, count) for size in (height, width))
    return resample(section.picture, rows, columns, extend=section.kind == "map")


def _tumour(section: Section) -> np.ndarray:
    """Where the tumour is, leaving out a field's lone pixels of noise."""
    if section.kind == "map":
        return np.ones(section.picture.shape, bool)
    tumour = section.picture > 0.5
    if section.kind == "field":
        solid = tumour & (ndimage.uniform_filter(section.picture, 3) > 0.4)
        return solid if solid.any() else tumour
    return tumour


def _frame(
    section: Section, spacing: tuple[float, float], side: float, fit: bool
) -> tuple[float, Span, Span]:
    """The scale k, and the patch's rows and columns in the section's pixels."""
    box = ndimage.find_objects(_tumour(section).view(np.uint8))[0]
    extent = max((part.stop - part.start) * size for part, size in zip(box, spacing, strict=True))
    needed, scale = 1000 * extent / _FULLEST, 1.0
    if section.kind != "map" and needed > side * (1 + 1e-6):
        scale = _round_scale(1000 * extent / (_FITTED * side))
        if not fit:
            raise TooLarge(extent, side, 500.0 * math.ceil(needed / 500 - 1e-6), scale)
    least = _pixels(side)
    lengths = [side * scale / 1000 / size for size in spacing]
    count = max(least, 2 * round(max(lengths) / 2))
    # A mask's outline needs room to be redrawn, unless its pixels can be copied as they are.
    if section.kind == "mask" and not np.allclose(lengths, count, rtol=0, atol=0.01):
        count *= 2
    count = min(count, _MOST_PIXELS)
    spans = []
    for part, length in zip(box, lengths, strict=True):
        centre = (part.start + part.stop) / 2
        # Fine pixels are kept in step with the patch's, so that they are copied and not blended.
        centre = round(centre) if length >= _COARSE * least else centre
        spans.append(Span(centre - length / 2, length, count))
    return scale, spans[0], spans[1]


def _round_scale(exact: float) -> float:
    decade = 10 ** math.floor(math.log10(exact))
    return float(decade * min(_ROUND_SCALES, key=lambda k: abs(math.log(k * decade / exact))))


def _cut(section: Section, rows: Span, columns: Span, side: float) -> np.ndarray:
    if section.kind == "mask" and min(rows.length, columns.length) < _COARSE * _pixels(side):
        return smooth_mask(section.picture, rows, columns)
    return resample(section.picture, rows, columns, extend=section.kind == "map")


def _scale_note(scale: float, side: float) -> str:
    if scale == 1:
        return f"The tumour is centred on the {side / 1000:g} mm patch at true scale."
    return (
        f"Lengths are scaled by k = {scale:g}: the model's {side / 1000:g} mm patch stands for "
        f"{scale * side / 1000:g} mm of the file. This is the same as multiplying the three "
        f"diffusivities (λ, η and D) by k² = {scale**2:g}."
    )


def _check_tumour(section: Section, picture: np.ndarray, allow_boundary: bool) -> list[str]:
    if picture.max() <= 0.5:
        raise InputError(
            "The tumour is smaller than one pixel of the patch. Check the pixel size, crop the "
            "picture or lower the side."
        )
    cut_off = bool(rim(_tumour(section)).any())
    edge = rim(picture) > 0.5
    if edge.any() and (cut_off or section.kind == "mask"):
        cause = "The tumour touches the boundary of the patch, where the model holds φ at 0"
        if not allow_boundary:
            raise InputError(
                f"{cause}. Add an empty margin around the picture, or give its pixel size so that "
                "the tumour is centred; if tumour and background are swapped, invert it."
            )
        return [f"{cause}, so it cannot be matched there."]
    return ["The tumour reaches the edge of the image, and may be cut off."] if cut_off else []
