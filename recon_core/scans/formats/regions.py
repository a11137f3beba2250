"""From outlines, or masks of single segments, to label maps.

Outlines are points (x, y) in pixels, whose corners are whole numbers. A pixel is inside if its
centre is.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.limits import MAX_ARRAYS, MAX_VOXELS, check_count, check_shape
from recon_core.scans.scan import Canvas, Volume, tidy_name

_MOST_CROSSINGS = 20_000_000
_LARGEST_CANVAS = 4096
_SMALLEST_SHARE = 1 / 16
"""Outlines that span less of their canvas are cut out of it."""


class Piece(NamedTuple):
    """A part of a segment, in a box of one slice."""

    slice: int
    top: int
    left: int
    mask: np.ndarray

    def view_in(self, volume: np.ndarray) -> np.ndarray:
        height, width = self.mask.shape
        return volume[self.slice, self.top : self.top + height, self.left : self.left + width]


class Region(NamedTuple):
    """Closed outlines in one slice. A ring inside another is a hole, and regions of one name make
    one segment."""

    name: str
    rings: Sequence[np.ndarray]
    slice: int = 0
    mask: np.ndarray | None = None
    """The region as pixels, if it is given so. Its one ring is then its top left corner."""


def ring(points: Any) -> np.ndarray:
    found = np.array(points, float)
    found = found.reshape(-1, 2) if found.ndim == 1 else found[:, :2]
    if not (found.size and np.abs(found).max() < 1e8):
        raise InputError("An outline has no points, or some that are not ordinary numbers.")
    return found


def box_ring(corners: Any, is_round: bool = False) -> np.ndarray:
    """The rectangle between two corners, or the ellipse in it."""
    first, second = ring(corners)
    left, top = first
    right, bottom = second
    if not is_round:
        return np.array([[left, top], [right, top], [right, bottom], [left, bottom]])
    turn = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    return (first + second + (second - first) * np.column_stack([np.cos(turn), np.sin(turn)])) / 2


def layered(segments: Mapping[int, Iterable[Piece]], shape: Sequence[int]) -> np.ndarray:
    """Label maps, each segment in the first where it overlaps no other."""
    layers: list[np.ndarray] = []
    for number, each in segments.items():
        pieces = list(each)
        layer = next((layer for layer in layers if not _overlaps(pieces, layer)), None)
        if layer is None:
            check_shape((len(layers) + 1, *shape))
            layer = np.zeros(shape, np.min_scalar_type(max(segments)))
            layers.append(layer)
        for piece in pieces:
            piece.view_in(layer)[piece.mask] = number
    return np.stack(layers)


def _overlaps(pieces: Iterable[Piece], layer: np.ndarray) -> bool:
    return any(piece.view_in(layer)[piece.mask].any() for piece in pieces)


def _bounds(region: Region, size: Sequence[int]) -> np.ndarray:
    """The corners (x, y) of a region's box on a canvas of this height and width."""
    points = np.concatenate(region.rings)
    end = points.max(axis=0) + (0 if region.mask is None else region.mask.shape[::-1])
    return np.clip([np.floor(points.min(axis=0)), np.ceil(end)], 0, size[::-1]).astype(int)


def piece_of(region: Region, size: Sequence[int]) -> Piece:
    """Drawn on a canvas of this height and width."""
    (left, top), (right, bottom) = _bounds(region, size)
    height, width = bottom - top, right - left
    if region.mask is not None:
        x, y = (left, top) - np.floor(region.rings[0][0]).astype(int)
        return Piece(region.slice, top, left, region.mask[y : y + height, x : x + width])
    # The even-odd rule: along each row of pixel centres, every crossed edge toggles the inside.
    first_centre = (left + 0.5, top + 0.5)
    starts = np.concatenate(region.rings) - first_centre
    ends = np.concatenate([np.roll(each, 1, axis=0) for each in region.rings]) - first_centre
    first, last = np.ceil(np.sort([starts[:, 1], ends[:, 1]], axis=0)).clip(0, height).astype(int)
    counts = last - first
    check_count(int(counts.sum()), _MOST_CROSSINGS, "turns in an outline")
    edges = np.repeat(np.arange(len(starts)), counts)
    rows = np.arange(len(edges)) - np.repeat(counts.cumsum() - counts - first, counts)
    x, y = starts[edges].T
    run, rise = (ends - starts)[edges].T
    columns = np.ceil(x + (rows - y) * run / rise).clip(0, width).astype(int)
    toggles = np.zeros((height, width + 1), bool)
    np.logical_xor.at(toggles, (rows, columns), True)
    return Piece(region.slice, top, left, np.logical_xor.accumulate(toggles, axis=1)[:, :-1])


def drawn(regions: Sequence[Region], shape: Sequence[int], **geometry: Any) -> Volume:
    """Draw regions on a grid of slices, rows and columns. Segments are numbered in the order in
    which their names first appear."""
    if not regions:
        raise InputError("The file holds no closed outline. Draw the tumour as an area.")
    check_shape(shape)
    by_name: dict[str, list[Region]] = {}
    for region in regions:
        by_name.setdefault(tidy_name(region.name), []).append(region)
    check_count(len(by_name), MAX_ARRAYS, "named outlines")
    boxes = (np.ptp(_bounds(region, shape[1:]), axis=0).prod() for region in regions)
    check_count(int(sum(boxes)), 2 * MAX_VOXELS, "pixels in its outlines")
    pieces = {n: (piece_of(r, shape[1:]) for r in own) for n, own in enumerate(by_name.values(), 1)}
    layers = layered(pieces, shape)
    if not layers.any():
        raise InputError("The outlines hold no pixel of their image. Check the file's image size.")
    names = {(layer, n): name for layer in range(len(layers)) for n, name in enumerate(by_name, 1)}
    return Volume(layers, names=names, **geometry)


def drawn_alone(regions: Sequence[Region], notes: Sequence[str] = ()) -> Volume:
    """Outlines that come without the size of their image get a square canvas from its corner.

    Those of a whole slide are cut out, and drawn smaller if need be.
    """
    rings = [each for region in regions for each in region.rings]
    points = np.concatenate(rings) if rings else np.ones((1, 2))
    low, high = points.min(axis=0), points.max(axis=0)
    span = max(float((high - low).max()), 1)
    side = 2 ** math.ceil(math.log2(max(high.max() + span / 4, 8)))
    corner = np.zeros(2)
    reduction = 1
    note = f"The file gives no image size, so the outlines were drawn on {side} × {side} pixels."
    if side > _LARGEST_CANVAS or span < _SMALLEST_SHARE * side or low.min() < -1:
        reduction = math.ceil(2.5 * span / _LARGEST_CANVAS)
        side = math.ceil(2.5 * span / reduction) + 1
        corner = np.floor((low + high) / 2 - 1.25 * span)
        note = (
            f"The outlines were cut out of their image from x = {corner[0]:g}, y = {corner[1]:g}."
        )
        if reduction > 1:
            note += f" One pixel here is {reduction} of its pixels wide."
    moved = [r._replace(rings=[(each - corner) / reduction for each in r.rings]) for r in regions]
    shape = max((region.slice for region in regions), default=0) + 1, side, side
    canvas = Canvas(float(corner[0]), float(corner[1]), reduction)
    return drawn(moved, shape, notes=(*notes, note), canvas=canvas)


def left_out(count: int, what: str = "lines or points, which enclose nothing") -> tuple[str, ...]:
    """A note on what was left out, if anything was."""
    return (f"Left out: {count} {what}.",) if count else ()
