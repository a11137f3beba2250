"""Plans: lists of kernel instructions, so that a whole time step runs without Python."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from recon_core.model.reactions import Rates
from recon_core.simd.lanes import LANES
from recon_core.solver.layout import padded
from recon_core.solver.tuned.kernels import (
    INSTRUCTION,
    QUADRATURE,
    REACT,
    SCALE,
    STACK,
    SWEEP,
    Instruction,
)


@dataclass(frozen=True, eq=False)
class Band:
    """A matrix in blocks of eight rows, each cut down to the columns that it uses."""

    starts: np.ndarray
    blocks: np.ndarray
    negligible: float
    """As a share of the largest entry."""

    @classmethod
    def of(cls, matrix: np.ndarray, negligible: float = 0.0) -> "Band":
        rows, columns = matrix.shape
        blocks = np.pad(matrix, [(0, padded(rows) - rows), (0, 0)]).reshape(-1, LANES, columns)
        first, counts = _used(np.abs(blocks).max(axis=1), negligible)
        starts = np.minimum(first, columns - counts.max())
        taken = starts[:, None] + np.arange(counts.max())
        return cls(starts, blocks[np.arange(len(blocks))[:, None], :, taken], negligible)

    @cached_property
    def by_row(self) -> np.ndarray:
        """For each row: the first column that it uses, how many, and the entries from there."""
        rows = np.concatenate(self.blocks.transpose(0, 2, 1))
        first, counts = _used(np.abs(rows), self.negligible)
        taken = np.minimum(first[:, None] + np.arange(counts.max()), rows.shape[1] - 1)
        entries = np.take_along_axis(rows, taken, 1)
        return np.column_stack([self.starts.repeat(LANES) + first, counts, entries])

    def __add__(self, other: "Band") -> "Band":
        """The sum with a band of the same pattern."""
        return replace(self, blocks=self.blocks + other.blocks)

    def __rmul__(self, factor: float) -> "Band":
        return replace(self, blocks=factor * self.blocks)


def _used(sizes: np.ndarray, negligible: float) -> tuple[np.ndarray, np.ndarray]:
    """In each row, the first entry that counts and the number up to the last."""
    used = sizes > negligible * sizes.max()
    first, end = used.argmax(axis=1), used.shape[1] - used[:, ::-1].argmax(axis=1)
    return first, (end - first) * used.any(axis=1)


class Grid(NamedTuple):
    """Where an array lies in memory, and its padded shape. Without slices, it is in 2D or is the
    scratch for one slice of a pass."""

    start: int
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def end(self) -> int:
        return self.start + self.size

    @property
    def step(self) -> int:
        return math.prod(self.shape[1:]) if len(self.shape) == 3 else 0

    @property
    def slices(self) -> int:
        return self.shape[0] if self.step else 1

    def moved(self, distance: int) -> "Grid":
        return self._replace(start=self.start + distance)


class Part(NamedTuple):
    """Where a window's corner lies among the wall's grids, and how far on the next row, the next
    slice and the next grid do."""

    start: int
    row_step: int
    slice_step: int
    size: int

    def from_corner(self, corner: Iterable[int]) -> "Part":
        *slices, row, column = corner
        distance = sum(slices) * self.slice_step + row * self.row_step + column
        return self._replace(start=self.start + distance)


def _reading(part: Part) -> dict[str, int]:
    return dict(zip(("wall", "wall_row", "wall_slice", "wall_size"), part, strict=True))


class Planner:
    """Writes plans that share one array of weights. Each thread has `scratch_size` numbers to
    itself, from `scratch` on."""

    def __init__(self, scratch: int) -> None:
        self._scratch, self.scratch_size = scratch, 0
        self._held = 0
        self._weights: list[np.ndarray] = []
        self._addresses: dict[int, int] = {}
        self._passes: list[list[Instruction]] = []
        self.new_pass(1)

    def new_pass(self, slices: int) -> None:
        """What follows runs slice by slice, once all slices of what came before are done.

        So within a pass no tensor may read a grid that the pass writes, except in 2D.
        """
        self._passes.append([])
        self._slices, self._held = slices, 0

    def held_slice(self, shape: tuple[int, ...]) -> Grid:
        """Scratch that lasts to the end of a slice's pass. Consecutive ones adjoin."""
        grid = self._scratch_grid(shape[-2:])
        self._held += grid.size
        return grid

    def tensor(self, bands: Sequence[Band], source: Grid, target: Grid, add: bool) -> None:
        """target = (⊗ bands) source, or target += that."""
        *through, down, across = bands
        halfway = self._scratch_grid((source.shape[-1], target.shape[-2]))
        if through:
            stacked = self._scratch_grid(source.shape[1:], halfway.size)
            rows = through[0].by_row
            # The kernels check no index, so a mismatch must not get past here.
            assert len(rows) >= self._slices and rows[:, :2].sum(axis=1).max() <= source.shape[0]
            self._write(STACK, source, stacked, 0, self._keep(rows), width=rows.shape[1] - 2)
            source = stacked
        self._sweep(down, source, halfway, False)
        self._sweep(across, halfway, target, add)

    def scale(self, grid: Grid, factors: np.ndarray | Part, onto: Grid | None = None) -> None:
        """grid *= factors, or onto += grid × factors."""
        if isinstance(factors, Part):
            address, details = 0, _reading(factors)
        else:
            assert factors.shape == grid.shape
            address, details = self._keep(factors), {}
        self._write(SCALE, grid, onto or grid, grid.shape[-2], address, add=bool(onto), **details)

    def react(self, source: Grid, target: Grid, rates: Rates, mode: int, psi: Part | None) -> None:
        """σ follows φ in `source` and in `psi`, and g follows f in `target`."""
        details = {"mode": mode, "grid_size": target.size} | (_reading(psi) if psi else {})
        self._write(REACT, source, target, source.shape[-2], self._keep(np.array(rates)), **details)

    def quadrature(
        self,
        source: Grid,
        target: Grid,
        elements: Sequence[int],
        area: float,
        rates: Rates,
        mode: int,
        psi: np.ndarray | None,
    ) -> None:
        areas = area * (np.arange(source.shape[1]) < elements[1])
        constants = self._keep(np.concatenate([areas, rates]))
        # Three each for φ, σ and their ψ, and one to overrun.
        lines = self._scratch_grid((13, source.shape[1]))
        details = {"mode": mode, "grid_size": source.size, "scratch": lines.start}
        details["wall"] = 0 if psi is None else self._keep(psi)
        self._write(QUADRATURE, source, target, elements[0], constants, **details)

    def finish(self) -> np.ndarray:
        """The instructions written since the last call."""
        passes, self._passes = self._passes, []
        self.new_pass(1)
        plan = np.array([each for written in passes for each in written], INSTRUCTION)
        plan["followers"] = [left for each in passes for left in range(len(each))[::-1]]
        return plan

    def weights(self, dtype: type) -> np.ndarray:
        return np.concatenate(self._weights, axis=None, dtype=dtype)

    def _sweep(self, band: Band, source: Grid, target: Grid, add: bool) -> None:
        width, (rows, columns) = band.blocks.shape[1], source.shape[-2:]
        assert target.shape[-2:] == (columns, LANES * len(band.starts))
        assert band.starts[-1] + width <= rows
        address = self._keep(band.starts, band.blocks)
        self._write(SWEEP, source, target, target.shape[-1], address, width=width, add=add)

    def _write(self, kind: int, source: Grid, to: Grid, rows: int, at: int, **more: int) -> None:
        assert not to.step or to.shape[0] == self._slices
        more |= {"source_step": source.step, "target_step": to.step, "slices": self._slices}
        written = Instruction(kind, source.start, to.start, rows, source.shape[-1], at, **more)
        self._passes[-1].append(written)

    def _scratch_grid(self, shape: tuple[int, ...], offset: int = 0) -> Grid:
        grid = Grid(self._scratch + self._held + offset, shape)
        self.scratch_size = max(self.scratch_size, grid.end - self._scratch)
        return grid

    def _keep(self, *arrays: np.ndarray) -> int:
        """The address of these arrays, one after the other, among the weights. None repeats."""
        if (key := id(arrays[-1])) not in self._addresses:
            self._addresses[key] = sum(array.size for array in self._weights)
            self._weights += arrays
        return self._addresses[key]
