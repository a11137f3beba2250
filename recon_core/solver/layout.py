"""The active region, and how the fields are packed into the one vector that kernels see."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recon_core.simd.lanes import LANES
from recon_core.solver.space import Space
from recon_core.solver.tuned.plans import Grid, padded

Fields = tuple[np.ndarray, ...]
"""The control variables, or the loads, of φ, σ and optionally p."""


class Span(NamedTuple):
    start: int
    stop: int

    @property
    def length(self) -> int:
        return self.stop - self.start


Window = tuple[Span, Span]
"""The rows and columns of φ's control variables that are solved for. The rest are zero."""


def whole(space: Space) -> Window:
    return Span(0, space.shape[0]), Span(0, space.shape[1])


def _around(used: np.ndarray, offset: int, margin: int, size: int) -> Span:
    indices = np.flatnonzero(used) + offset
    first, last = (int(indices[0]), int(indices[-1])) if indices.size else (size // 2, size // 2)
    # Two in from whole lanes, since the elements under n control variables carry n + 4 splines.
    start = (first - margin - 2) // LANES * LANES + 2
    return Span(max(start, 0), min(padded(last + margin + 3) - 2, size))


class Layout:
    def __init__(self, spaces: Sequence[Space], window: Window) -> None:
        self.spaces, self.window = spaces, window
        self.windows = [window, *map(whole, spaces[1:])]
        self.grids: list[Grid] = []
        self.size = 0
        for rows, columns in self.windows:
            self.grids.append(Grid(self.size, padded(rows.length), padded(columns.length)))
            self.size = self.grids[-1].end

    def _view(self, vector: np.ndarray, field: int) -> np.ndarray:
        grid, (rows, columns) = self.grids[field], self.windows[field]
        block = vector[grid.start : grid.end].reshape(grid.rows, grid.columns)
        return block[: rows.length, : columns.length]

    def pack(self, fields: Fields, dtype: type | np.dtype) -> np.ndarray:
        vector = np.zeros(self.size, dtype)
        for index, (rows, columns) in enumerate(self.windows):
            self._view(vector, index)[:] = fields[index][slice(*rows), slice(*columns)]
        return vector

    def unpack(self, vector: np.ndarray, dtype: type | np.dtype = np.float64) -> Fields:
        fields = tuple(np.zeros(space.shape, dtype) for space in self.spaces)
        for index, (rows, columns) in enumerate(self.windows):
            fields[index][slice(*rows), slice(*columns)] = self._view(vector, index)
        return fields

    def convert(self, vector: np.ndarray, source: "Layout") -> np.ndarray:
        """A vector of another layout, cut or extended by zeros. The way back is the transpose."""
        return self.pack(source.unpack(vector, vector.dtype), vector.dtype)

    def largest_phi(self, vector: np.ndarray) -> float:
        return float(np.abs(vector[: self.grids[0].end]).max())

    def window_around(self, vector: np.ndarray, threshold: float, margin: int) -> Window:
        """A window that holds all |φ| > threshold, with `margin` elements to spare."""
        tumour = np.abs(self._view(vector, 0)) > threshold
        (rows, columns), size = self.window, self.spaces[0].axis.size
        return (
            _around(tumour.any(axis=1), rows.start, margin, size),
            _around(tumour.any(axis=0), columns.start, margin, size),
        )
