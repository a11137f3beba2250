"""The active region, and how the fields are packed into the one vector that a step works on."""

import math
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from recon_core.model import extents
from recon_core.simd.lanes import LANES
from recon_core.solver.space import Space

Fields = tuple[np.ndarray, ...]
"""The control variables, or the loads, of φ, σ and optionally p."""

_VOLUME_GRAIN = 4
"""A coarse grain lets steps share their plans, but in a volume it wastes more than that saves."""


class Span(NamedTuple):
    start: int
    stop: int

    @property
    def length(self) -> int:
        return self.stop - self.start


Window = tuple[Span, ...]
"""Along each axis, the control variables of φ that are solved for. The rest are zero."""


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


def padded_shape(shape: Iterable[int]) -> tuple[int, ...]:
    *slices, rows, columns = shape
    return (*slices, padded(rows), padded(columns))


def in_lanes(array: np.ndarray) -> np.ndarray:
    """With zeros up to its padded shape."""
    return np.pad(array, [(0, n) for n in np.subtract(padded_shape(array.shape), array.shape)])


def whole(space: Space) -> Window:
    return tuple(Span(0, size) for size in space.shape)


def _around(indices: np.ndarray, margin: int, size: int, grain: int, unit: int) -> Span:
    """It starts on a multiple of `grain`, and its length is a multiple of `unit`."""
    first, last = (int(indices[0]), int(indices[-1])) if indices.size else (size // 2, size // 2)
    # Two in from those, since the elements under n control variables carry n + 4 splines.
    start = (first - margin - 2) // grain * grain
    stop = start - (start - last - margin - 3) // unit * unit
    return Span(max(start + 2, 0), min(stop - 2, size))


def _overlap(own: Window, other: Window) -> list[slice]:
    """The part of a window's block that lies in the other too."""
    return [
        slice(max(b.start - a.start, 0), max(min(a.stop, b.stop) - a.start, 0))
        for a, b in zip(own, other, strict=True)
    ]


class Layout:
    """One block for each field, in row-major order, with rows and columns padded to whole lanes."""

    def __init__(self, spaces: Sequence[Space], window: Window) -> None:
        self.spaces, self.window = spaces, window
        self.windows = [window, *map(whole, spaces[1:])]
        self.shapes = [padded_shape(span.length for span in each) for each in self.windows]
        self.starts = [0, *accumulate(map(math.prod, self.shapes))]
        self.size = self.starts[-1]

    def _view(self, vector: np.ndarray, field: int) -> np.ndarray:
        block = vector[self.starts[field] : self.starts[field + 1]].reshape(self.shapes[field])
        return block[*(slice(span.length) for span in self.windows[field])]

    def pack(self, fields: Sequence[np.ndarray], dtype: type | np.dtype = float) -> np.ndarray:
        vector = np.zeros(self.size, dtype)
        for index, window in enumerate(self.windows):
            self._view(vector, index)[:] = fields[index][*(slice(*span) for span in window)]
        return vector

    def unpack(self, vector: np.ndarray, dtype: type | np.dtype = float) -> Fields:
        fields = tuple(np.zeros(space.shape, dtype) for space in self.spaces)
        for index, window in enumerate(self.windows):
            fields[index][*(slice(*span) for span in window)] = self._view(vector, index)
        return fields

    def convert(self, vector: np.ndarray, source: "Layout") -> np.ndarray:
        """A vector of another layout, cut or extended by zeros. The way back is the transpose."""
        converted = np.zeros(self.size, vector.dtype)
        converted[self.starts[1] :] = vector[source.starts[1] :]
        new, old = _overlap(self.window, source.window), _overlap(source.window, self.window)
        self._view(converted, 0)[*new] = source._view(vector, 0)[*old]
        return converted

    def largest_phi(self, vector: np.ndarray) -> float:
        return float(np.abs(vector[: self.starts[1]]).max())

    def window_around(self, vector: np.ndarray, threshold: float, margin: int) -> Window:
        """A window that holds all |φ| > threshold, with `margin` elements to spare."""
        tumour = extents(np.abs(self._view(vector, 0)) > threshold)
        axes = zip(tumour, self.window, self.spaces[0].shape, strict=True)
        grain = LANES if len(tumour) == 2 else _VOLUME_GRAIN
        return tuple(
            _around(used + span.start, margin, size, grain, LANES if axis >= -2 else grain)
            for axis, (used, span, size) in enumerate(axes, -len(tumour))
        )
