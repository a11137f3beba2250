"""Outlines that were drawn and never filled."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from recon_core.errors import InputError
from recon_core.model import extents
from recon_core.scans.choices import Selection
from recon_core.scans.limits import check_shape
from recon_core.scans.meaning.content import Content, Segment, labelled
from recon_core.scans.scan import Volume

_MOST_SEGMENTS = 16
_PEN, _BRUSH = 2.5, 7.0
"""In pixels: a ring that is thinner than the first is a line, and one thicker than the second is
a line only if it is very thin for its size."""
_GAP = 2
"""Openings of up to twice as many pixels are closed."""
_CHOOSE = "Choose whether to fill it."


class _Stroke(NamedTuple):
    gap: int
    width: float

    def filled(self, mask: np.ndarray) -> np.ndarray:
        """Up to the middle of the line."""
        if not mask.any():
            return mask
        box, whole = _box(mask), np.zeros_like(mask)
        inside = _enclosed(mask[box], self.gap)
        if shaved := int(self.width / 2 - 0.25):
            inside = ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1] > shaved
        whole[box] = inside
        return whole


def _box(mask: np.ndarray) -> tuple[slice, ...]:
    return tuple(slice(used[0], used[-1] + 1) for used in extents(mask))


def _enclosed(mask: np.ndarray, gap: int = 0) -> np.ndarray:
    padded = np.pad(mask, gap + 1)
    regions = ndimage.label(~ndimage.maximum_filter(padded, 2 * gap + 1))[0]
    inside = ndimage.minimum_filter(regions != regions[0, 0], 2 * gap + 1)
    return inside[gap + 1 : -gap - 1, gap + 1 : -gap - 1]


def _stroke(mask: np.ndarray, others: np.ndarray, fill: bool | None) -> _Stroke | None:
    """How to fill it, if it is an outline. A hole that holds `others` is no sign of one."""
    mask, others = mask[box := _box(mask)], others[box]
    area = int(mask.sum())
    if not fill and (area > 0.5 * mask.size or min(mask.shape) < 8):
        return None
    is_line = ndimage.minimum_filter(mask, 3).sum() < 0.1 * area
    gap = _GAP * (is_line and _enclosed(mask).sum() < 1.5 * area)
    inside = _enclosed(mask, gap)
    length = 1.11 * np.sum(inside & ~ndimage.binary_erosion(inside))
    hollow, width = np.sum(inside & ~mask & ~others) / inside.sum(), area / max(length, 1)
    if fill:
        return _Stroke(gap, width if hollow > 0.5 else 0)
    if hollow < (0.3 if width < _PEN + 1 else 0.5):
        if (
            is_line
            and area > 30
            and ndimage.label(mask, np.ones((3, 3)))[1] <= 2
            and not others.any()
        ):
            raise InputError(
                "This is a thin line that encloses nothing. Close the outline and fill it, or "
                "choose not to fill it."
            )
        return None
    pieces = (ndimage.label(each, np.ones((3, 3)))[1] for each in (mask, inside))
    if next(pieces) > next(pieces) and not gap and width < _BRUSH:
        raise InputError(f"An outline has others inside it, so it may be a gland's. {_CHOOSE}")
    if hollow > (0.5 if width < _PEN else 0.8):
        return _Stroke(gap, width)
    if width < _BRUSH:
        raise InputError(
            f"This ring is {width:.1f} pixels wide, and may be an outline or a hollow tumour. "
            f"{_CHOOSE}"
        )
    return None


def with_outlines_filled(content: Content, volume: Volume, choices: Selection) -> Content:
    """Segments that a tool has named, and fields that are stored as such, are as they should be."""
    named = any(name and not name.startswith("#") for name in volume.names.values())
    as_meant = named or (not content.segments and (content.unit == 1 or choices.read_as))
    fill, count = choices.fill, content.stack.shape[1]
    if fill is False or (as_meant and not fill) or len(content.segments) > _MOST_SEGMENTS:
        return content
    segments: tuple[Segment | None, ...] = content.segments or (None,)
    strokes = []
    for segment in segments:
        pixels = (segment or content).pixels
        index = max(pixels, key=pixels.__getitem__, default=0)
        mask = content.picture(index, segment) > 0.5
        others = (content.picture(index) > 0.5) & ~mask
        strokes.append(_stroke(mask, others, fill) if mask.any() else None)
    if not any(strokes):
        return content
    check_shape((len(segments), *content.stack.shape[1:]))
    layers = np.zeros((len(segments), *content.stack.shape[1:]), np.uint8)
    for layer, segment, stroke in zip(layers, segments, strokes, strict=True):
        for index in range(count):
            mask = content.picture(index, segment) > 0.5
            layer[index] = stroke.filled(mask) if stroke else mask
    filled = labelled(layers, 0)
    kept = (
        replace(new, label=old.label, name=old.name) if (old := segments[new.layer]) else new
        for new in filled.segments
    )
    notes = (*content.notes, "A thin ring was taken as an outline, and filled.")
    return replace(content, stack=layers, segments=tuple(kept), zero=0, unit=1, notes=notes)
