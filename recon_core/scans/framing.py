"""The scale of a lesion of known size, and the part of its file that the domain covers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from recon_core.errors import InputError
from recon_core.model import MAX_SIDE, SIDE
from recon_core.model.domain import MAX_SHARP_SIDE
from recon_core.scans.resampling import Span
from recon_core.scans.selection import Section

MOST_PIXELS = {2: 1024, 3: 256}
"""The most pixels along a placed picture, in 2D and in 3D."""
COARSE = 0.95
"""With fewer of the file's pixels than this to one of the patch, a mask's staircase shows."""
_ELEMENT_2D = SIDE / 256
_ELEMENT_3D = SIDE / 192
"""The solver's default elements, in µm."""
_LARGEST_SHARE = 0.9
"""The share of the side that a lesion may span: the rest keeps it clear of the boundary."""
_SCALED_SHARE = 0.4
"""The share of the side that a lesion spans once it is scaled."""
_SCALED_MEAN_SHARE = 0.3
"""The same for the geometric mean of a volume's three extents, which sets its cost."""
_SCALED_MARGIN = 0.1
"""The share of the side that a scaled volume's box leaves around the lesion. By default that is
1.7 times the length over which the nutrient recovers."""
_LEAST_MARGIN = 0.8
"""The share of that margin to which whole slices may round it down."""
_SMALLEST = 140.0
"""In µm: the default model holds no tumour that is less across."""
_MAGNIFIED_SHARE = 0.2
"""The share of the side that a smaller one then spans. It is young, and needs room to grow."""
_TRUE_SCALE_MARGIN = 0.25
"""At true scale, the share of a volume's longest extent that its box leaves on every side."""
_TRUE_SCALE_PIXELS = 160
"""Such a box has the file's own pixels, up to about this many along its side."""
_LEAST_VOLUME_PIXELS = 24
_ROUND_SCALES = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)


@dataclass(eq=False)
class TooLarge(InputError):
    """The lesion does not fit the patch at true scale."""

    extent: float
    """The lesion's longer side, in mm."""
    side: float
    needed_side: float
    """The side that would hold it, in µm. It may exceed `MAX_SHARP_SIDE`."""
    scale: float
    """The k that fitting would use."""

    def __str__(self) -> str:
        larger = f"raise the side to {self.needed_side:g} µm"
        if self.needed_side > MAX_SHARP_SIDE:
            larger = (
                f"choose a smaller lesion: this one needs a side of {self.needed_side:g} µm, "
                f"and the side can be raised only to {MAX_SHARP_SIDE:g} µm"
            )
        return (
            f"The lesion is {self.extent:.3g} mm across, too large for the {self.side / 1000:g} mm "
            "patch. Either allow scaling (--fit, or fit=True), which scales lengths by "
            f"k = {self.scale:g}, or {larger}."
        )


class Crop(NamedTuple):
    """The part of a section that the domain covers, and its scale k."""

    scale: float
    spans: list[Span]
    """The domain along each axis, in the section's pixels."""
    side: float
    """The domain's longest side, in µm."""


def least_pixels(side: float) -> int:
    """The fewest pixels along a placed 2D picture."""
    return min(MOST_PIXELS[2], max(256, 2 * math.ceil(side / _ELEMENT_2D / 2 - 1e-9)))


def tumour_of(section: Section) -> np.ndarray:
    """Where the tumour is, leaving out a field's lone pixels of noise."""
    if section.kind == "map":
        return np.ones(section.picture.shape, bool)
    tumour = section.picture > section.level
    if section.kind == "field":
        solid = tumour & (ndimage.uniform_filter(section.picture, 3) > 0.8 * section.level)
        return solid if solid.any() else tumour
    return tumour


def choose_crop(
    section: Section,
    spacing: Sequence[float],
    side: float,
    fit: bool,
    magnify: bool,
    room: np.ndarray | None = None,
) -> Crop:
    box = ndimage.find_objects(tumour_of(section).view(np.uint8))[0]
    extents = [(part.stop - part.start) * size for part, size in zip(box, spacing, strict=True)]
    extent = max(extents)
    needed = 1000 * extent / _LARGEST_SHARE
    scale = 1.0
    if section.kind != "map" and needed > side * (1 + 1e-6):
        scale = _fitting_scale(extents, side)
        if not fit:
            raise TooLarge(extent, side, 500.0 * math.ceil(needed / 500 - 1e-6), scale)
    elif magnify and 1000 * extent < _SMALLEST:
        scale = _round_scale(1000 * extent / _MAGNIFIED_SHARE / side)
    if len(box) == 3:
        voxel = 1000 / scale * np.array(spacing)
        margin = None if scale == 1 else _SCALED_MARGIN * side
        return Crop(scale, *_volume_spans(box, voxel, side, margin, _ELEMENT_3D, room))
    lengths = [side * scale / 1000 / size for size in spacing]
    return Crop(scale, _square_spans(box, lengths, side, is_mask=section.kind == "mask"), side)


def true_scale_crop(
    section: Section, spacing: Sequence[float], side: float | None, room: np.ndarray | None = None
) -> Crop:
    """For a model that needs no scaling. Without a `side`, the domain follows the lesion."""
    box = ndimage.find_objects(tumour_of(section).view(np.uint8))[0]
    voxel = 1000 * np.array(spacing)
    extent = max((part.stop - part.start) * size for part, size in zip(box, voxel, strict=True))
    if extent > _LARGEST_SHARE * (side or MAX_SIDE):
        remedy = "Raise the side, or leave it out." if side else "Check its pixel size."
        raise InputError(
            f"The lesion is {extent / 1000:.3g} mm across, too large for a patch of "
            f"{(side or MAX_SIDE) / 1000:g} mm. {remedy}"
        )
    added = 0.0 if room is None else 2 * float(room.max())
    if len(box) == 3:
        margin = None if side else _TRUE_SCALE_MARGIN * extent
        longest = side or (1 + 2 * _TRUE_SCALE_MARGIN) * extent + added
        pixel = max(min(voxel.min(), longest / _LEAST_VOLUME_PIXELS), longest / _TRUE_SCALE_PIXELS)
        return Crop(1.0, *_volume_spans(box, voxel, longest, margin, pixel, room))
    side = side or float(np.clip(float(f"{extent / _SCALED_SHARE + added:.3g}"), 100, MAX_SIDE))
    lengths = (side / voxel).tolist()
    return Crop(1.0, _square_spans(box, lengths, SIDE, is_mask=section.kind == "mask"), side)


def _fitting_scale(extents: Sequence[float], side: float) -> float:
    """The round k at which a lesion of these extents, in mm, has room on the patch."""
    real_side = max(extents) / _SCALED_SHARE
    if len(extents) == 3:
        real_side = max(real_side, math.prod(extents) ** (1 / 3) / _SCALED_MEAN_SHARE)
    return _round_scale(1000 * real_side / side)


def _square_spans(
    box: Sequence[slice], lengths: list[float], side: float, is_mask: bool
) -> list[Span]:
    least = least_pixels(side)
    count = max(least, 2 * round(max(lengths) / 2))
    # A mask needs finer pixels for its smoothed outline, unless its own can be copied as they are.
    if is_mask and not np.allclose(lengths, count, rtol=0, atol=0.01):
        count *= 2
    spans = []
    for part, length in zip(box, lengths, strict=True):
        centre = (part.start + part.stop) / 2
        # Fine pixels are aligned with the patch's, so that they are copied and not blended.
        if length >= COARSE * least:
            centre = round(centre)
        spans.append(Span(centre - length / 2, length, min(count, MOST_PIXELS[2])))
    return spans


def _volume_spans(
    box: Sequence[slice],
    voxel: np.ndarray,
    side: float,
    margin: float | None,
    wanted_pixel: float,
    room: np.ndarray | None,
) -> tuple[list[Span], float]:
    """A cube of this side, or with a `margin` only what lies around the lesion; and its longest
    side. Lengths are in µm of the model.

    Its pixels are cubes, and it is a whole number of the file's slices deep.
    """
    room = np.zeros((3, 2)) if room is None else room
    extents = np.array([part.stop - part.start for part in box]) * voxel
    lengths = np.full(3, side) if margin is None else extents + 2 * margin
    wanted_pixel = max(wanted_pixel, lengths.max() / MOST_PIXELS[3])
    # A slice is a whole number of pixels thick, or a pixel a whole number of slices.
    thickness = voxel[0]
    pixels_per_slice: float
    if thickness > wanted_pixel:
        pixels_per_slice = math.ceil(thickness / wanted_pixel)
    else:
        pixels_per_slice = 1 / int(wanted_pixel / thickness)
    pixel = thickness / pixels_per_slice
    group = max(round(pixels_per_slice), 1)
    counts = np.maximum((lengths / pixel + 1e-3).astype(int), 1)
    counts[0] = max(counts[0] // group, 1) * group
    if group > 1:
        # The surface closes in the slices next to the lesion's, so those are always in the box.
        empty = 1
        if margin is not None:
            empty = math.ceil(_LEAST_MARGIN * (lengths[0] - extents[0]) / 2 / thickness)
        counts[0] = max(counts[0], (box[0].stop - box[0].start + 2 * empty) * group)
    spans = []
    for axis, (part, count) in enumerate(zip(box, counts.tolist(), strict=True)):
        length = count * pixel / voxel[axis]
        start = (part.start + part.stop - length) / 2
        if axis == 0 or length >= COARSE * count:
            start = round(start)  # Aligned with the file's voxels.
        unit = group if axis == 0 else 1
        before, after = (unit * math.ceil(each / pixel / unit) for each in room[axis])
        step, count = length / count, before + count + after
        spans.append(Span(start - before * step, length + (before + after) * step, count))
    longest = max(span.count for span in spans) * pixel
    return spans, float(f"{longest:.7g}")


def _round_scale(exact: float) -> float:
    decade = 10 ** math.floor(math.log10(exact))
    return float(decade * min(_ROUND_SCALES, key=lambda k: abs(math.log(k * decade / exact))))
