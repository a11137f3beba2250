"""Outlines that were drawn and never filled."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from recon_core.errors import InputError
from recon_core.model import extents
from recon_core.scans.choices import Selection
from recon_core.scans.limits import check_shape
from recon_core.scans.meaning import texture
from recon_core.scans.meaning.content import Content, Segment, from_labels
from recon_core.scans.scan import Volume

_MOST_SEGMENTS = 16
_THIN_LINE = 2.5
"""A ring that is thinner than this many pixels is a drawn line."""
_THICK_LINE = 7.0
"""A ring that is thicker than this many pixels is a line only if it is very thin for its size."""
_GAP = 2
"""Openings of up to twice this many pixels are closed."""
_LENGTH_PER_PIXEL = 1.11
"""The length of a curve for each of its pixels, averaged over all directions."""
_CHOOSE = "Choose whether to fill it."


class _Stroke(NamedTuple):
    gap: int
    width: float

    def filled(self, mask: np.ndarray) -> np.ndarray:
        """The mask filled up to the middle of its line."""
        if not mask.any():
            return mask
        box = _box(mask)
        inside = _enclosed(mask[box], self.gap)
        half_width = int(self.width / 2 - 0.25)
        if half_width:
            inside = ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1] > half_width
        whole = np.zeros_like(mask)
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
    """How to fill a mask, if it is an outline. A hole that holds `others` does not make it one."""
    box = _box(mask)
    mask = mask[box]
    others = others[box]
    area = int(mask.sum())
    if not fill and (area > 0.5 * mask.size or min(mask.shape) < 8):
        return None
    is_line = ndimage.minimum_filter(mask, 3).sum() < 0.1 * area
    is_open = is_line and _enclosed(mask).sum() < 1.5 * area
    gap = _GAP if is_open else 0
    inside = _enclosed(mask, gap)
    length = _LENGTH_PER_PIXEL * np.sum(inside & ~ndimage.binary_erosion(inside))
    width = area / max(length, 1)
    hollow = np.sum(inside & ~mask & ~others) / inside.sum()
    if fill:
        return _Stroke(gap, width if hollow > 0.5 else 0)
    if hollow < (0.3 if width < _THIN_LINE + 1 else 0.5):
        if is_line and area > 30 and texture.count_pieces(mask) <= 2 and not others.any():
            raise InputError(
                "This is a thin line that encloses nothing. Close the outline and fill it, or "
                "choose not to fill it."
            )
        return None
    is_nested = texture.count_pieces(mask) > texture.count_pieces(inside)
    if is_nested and not is_open and width < _THICK_LINE:
        raise InputError(f"An outline has others inside it, so it may be a gland's. {_CHOOSE}")
    if hollow > (0.5 if width < _THIN_LINE else 0.8):
        return _Stroke(gap, width)
    if width < _THICK_LINE:
        raise InputError(
            f"This ring is {width:.1f} pixels wide, and may be an outline or a hollow tumour. "
            f"{_CHOOSE}"
        )
    return None


def with_outlines_filled(content: Content, volume: Volume, selection: Selection) -> Content:
    """Fill thin rings. Named segments and fields stored as such are filled only on request."""
    named = any(name and not name.startswith("#") for name in volume.names.values())
    is_stored_field = not content.segments and (content.unit == 1 or selection.read_as is not None)
    as_meant = named or is_stored_field
    fill = selection.fill
    if fill is False or (as_meant and not fill) or len(content.segments) > _MOST_SEGMENTS:
        return content
    segments: tuple[Segment | None, ...] = content.segments or (None,)
    strokes = []
    for segment in segments:
        pixels = (segment or content).pixels
        index = max(pixels, key=lambda each: pixels[each], default=0)
        mask = content.picture(index, segment) > 0.5
        others = (content.picture(index) > 0.5) & ~mask
        strokes.append(_stroke(mask, others, fill) if mask.any() else None)
    if not any(strokes):
        return content
    check_shape((len(segments), *content.stack.shape[1:]))
    layers = np.zeros((len(segments), *content.stack.shape[1:]), np.uint8)
    for layer, segment, stroke in zip(layers, segments, strokes, strict=True):
        for index in range(len(layer)):
            mask = content.picture(index, segment) > 0.5
            layer[index] = stroke.filled(mask) if stroke else mask
    kept = []
    for filled in from_labels(layers, 0).segments:
        old = segments[filled.layer]
        kept.append(replace(filled, label=old.label, name=old.name) if old else filled)
    notes = (*content.notes, "A thin ring was taken as an outline, and filled.")
    return replace(content, stack=layers, segments=tuple(kept), zero=0, unit=1, notes=notes)
