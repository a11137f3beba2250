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
"""The control variables, or the loads, of a model's fields. The first is the tumour, φ."""

_VOLUME_ALIGNMENT = 4
"""Windows are aligned so that consecutive steps share their plans. In a volume, aligning to whole
lanes would waste more than that saves."""


class IndexRange(NamedTuple):
    """The indices from `start` up to, but not including, `stop`."""

    start: int
    stop: int

    @property
    def length(self) -> int:
        return self.stop - self.start

    @property
    def as_slice(self) -> slice:
        return slice(self.start, self.stop)


Window = tuple[IndexRange, ...]
"""Along each axis, the control variables of φ that are solved for. The rest are zero."""


def rounded_up(count: int, multiple: int) -> int:
    return (count + multiple - 1) // multiple * multiple


def padded(count: int) -> int:
    return rounded_up(count, LANES)


def padded_shape(shape: Iterable[int]) -> tuple[int, ...]:
    *slices, rows, columns = shape
    return (*slices, padded(rows), padded(columns))


def padded_array(array: np.ndarray) -> np.ndarray:
    """The array, extended by zeros to its padded shape."""
    return np.pad(array, [(0, n) for n in np.subtract(padded_shape(array.shape), array.shape)])


def whole(space: Space) -> Window:
    return tuple(IndexRange(0, size) for size in space.shape)


def _range_around(
    used: np.ndarray, margin: int, size: int, start_multiple: int, length_multiple: int
) -> IndexRange:
    """The control variables around `used`, such that the splines under them are aligned."""
    if used.size:
        first, last = int(used[0]), int(used[-1])
    else:
        first = last = size // 2
    # The elements under n control variables carry n + 4 splines, two more at each end.
    start = (first - margin - 2) // start_multiple * start_multiple
    stop = start + rounded_up(last + margin + 3 - start, length_multiple)
    return IndexRange(max(start + 2, 0), min(stop - 2, size))


def _overlap(own: Window, other: Window) -> list[slice]:
    """The part of a window's block that lies in the other too."""
    return [
        slice(max(b.start - a.start, 0), max(min(a.stop, b.stop) - a.start, 0))
        for a, b in zip(own, other, strict=True)
    ]


class Layout:
    """One block for each field, in row-major order, with rows and columns padded to whole lanes."""

    def __init__(self, spaces: Sequence[Space], window: Window) -> None:
        self.spaces = spaces
        self.window = window
        self.windows = [window, *map(whole, spaces[1:])]
        self.shapes = [padded_shape(indices.length for indices in each) for each in self.windows]
        self.starts = [0, *accumulate(map(math.prod, self.shapes))]
        self.size = self.starts[-1]

    def _view(self, vector: np.ndarray, field: int) -> np.ndarray:
        block = vector[self.starts[field] : self.starts[field + 1]].reshape(self.shapes[field])
        return block[*(slice(indices.length) for indices in self.windows[field])]

    def pack(self, fields: Sequence[np.ndarray], dtype: type | np.dtype = float) -> np.ndarray:
        vector = np.zeros(self.size, dtype)
        for index, window in enumerate(self.windows):
            self._view(vector, index)[:] = fields[index][*(indices.as_slice for indices in window)]
        return vector

    def unpack(self, vector: np.ndarray, dtype: type | np.dtype = float) -> Fields:
        fields = tuple(np.zeros(space.shape, dtype) for space in self.spaces)
        for index, window in enumerate(self.windows):
            fields[index][*(indices.as_slice for indices in window)] = self._view(vector, index)
        return fields

    def convert(self, vector: np.ndarray, source: "Layout") -> np.ndarray:
        """A vector of another layout, cut or extended by zeros. The way back is the transpose."""
        converted = np.zeros(self.size, vector.dtype)
        converted[self.starts[1] :] = vector[source.starts[1] :]
        new = _overlap(self.window, source.window)
        old = _overlap(source.window, self.window)
        self._view(converted, 0)[*new] = source._view(vector, 0)[*old]
        return converted

    def largest_phi(self, vector: np.ndarray) -> float:
        return float(np.abs(vector[: self.starts[1]]).max())

    def window_around(self, vector: np.ndarray, threshold: float, margin: int) -> Window:
        """A window that holds all |φ| > threshold, with `margin` elements to spare."""
        tumour = extents(np.abs(self._view(vector, 0)) > threshold)
        alignment = LANES if len(tumour) == 2 else _VOLUME_ALIGNMENT
        window = []
        for axis, size in enumerate(self.spaces[0].shape):
            is_slice_axis = axis < len(tumour) - 2
            length_multiple = alignment if is_slice_axis else LANES
            used = tumour[axis] + self.window[axis].start
            window.append(_range_around(used, margin, size, alignment, length_multiple))
        return tuple(window)
