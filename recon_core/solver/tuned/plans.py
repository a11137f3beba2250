"""Plans: lists of kernel instructions, so that a whole time step runs without Python."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recon_core.model.reactions import Rates
from recon_core.simd.lanes import LANES
from recon_core.solver.layout import padded
from recon_core.solver.tuned.kernels import INSTRUCTION, QUADRATURE, SCALE, SWEEP, Instruction


@dataclass(frozen=True, eq=False)
class Band:
    """A matrix in blocks of eight rows, each cut down to the columns that it uses."""

    starts: np.ndarray
    blocks: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray, negligible: float = 0.0) -> "Band":
        rows, columns = matrix.shape
        blocks = np.pad(matrix, [(0, padded(rows) - rows), (0, 0)]).reshape(-1, LANES, columns)
        largest = np.abs(blocks).max(axis=1)
        used = largest > negligible * largest.max()
        first, end = used.argmax(axis=1), columns - used[:, ::-1].argmax(axis=1)
        width = int((end - first)[used.any(axis=1)].max())
        starts = np.minimum(first, columns - width)
        taken = starts[:, None] + np.arange(width)
        return cls(starts, blocks[np.arange(len(blocks))[:, None], :, taken])

    def __add__(self, other: "Band") -> "Band":
        """The sum with a band of the same pattern."""
        return Band(self.starts, self.blocks + other.blocks)

    def __rmul__(self, factor: float) -> "Band":
        return Band(self.starts, factor * self.blocks)


class Grid(NamedTuple):
    """Where an array lies in memory, and its padded shape."""

    start: int
    rows: int
    columns: int

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def end(self) -> int:
        return self.start + self.size

    def moved(self, distance: int) -> "Grid":
        return self._replace(start=self.start + distance)


class Planner:
    """Writes plans that share one array of weights. Memory from `scratch` on is theirs to use."""

    def __init__(self, scratch: int) -> None:
        self._scratch = self.memory_size = scratch
        self._weights: list[np.ndarray] = []
        self._addresses: dict[int, int] = {}
        self._instructions: list[Instruction] = []

    def tensor(self, down: Band, across: Band, source: Grid, target: Grid, add: bool) -> None:
        """target = down · source · acrossᵀ, or target += that."""
        halfway = self._scratch_grid(source.columns, target.rows)
        self._sweep(down, source, halfway, False)
        self._sweep(across, halfway, target, add)

    def scale(self, grid: Grid, factors: np.ndarray, onto: Grid | None = None) -> None:
        """grid *= factors, or onto += grid × factors."""
        self._write(SCALE, grid, onto or grid, grid.rows, self._keep(factors), add=bool(onto))

    def quadrature(
        self,
        source: Grid,
        target: Grid,
        elements: tuple[int, int],
        area: float,
        rates: Rates,
        mode: int,
        psi: np.ndarray | None,
    ) -> None:
        areas = area * (np.arange(source.columns) < elements[1])
        constants = self._keep(np.concatenate([areas, rates]))
        # Three each for φ, σ and their ψ, and one to overrun.
        lines = self._scratch_grid(13, source.columns)
        details = {"mode": mode, "grid_size": source.size, "scratch": lines.start}
        details["wall"] = 0 if psi is None else self._keep(psi)
        self._write(QUADRATURE, source, target, elements[0], constants, **details)

    def finish(self) -> np.ndarray:
        """The instructions written since the last call."""
        written, self._instructions = self._instructions, []
        return np.array(written, INSTRUCTION)

    def weights(self, dtype: type) -> np.ndarray:
        return np.concatenate(self._weights, axis=None, dtype=dtype)

    def _sweep(self, band: Band, source: Grid, target: Grid, add: bool) -> None:
        width = band.blocks.shape[1]
        # The kernels check no index, so a mismatch must not get past here.
        assert (target.rows, target.columns) == (source.columns, LANES * len(band.starts))
        assert band.starts[-1] + width <= source.rows
        address = self._keep(band.starts, band.blocks)
        self._write(SWEEP, source, target, target.columns, address, width=width, add=add)

    def _write(self, kind: int, source: Grid, to: Grid, rows: int, at: int, **more: int) -> None:
        written = Instruction(kind, source.start, to.start, rows, source.columns, at, **more)
        self._instructions.append(written)

    def _scratch_grid(self, rows: int, columns: int) -> Grid:
        grid = Grid(self._scratch, rows, columns)
        self.memory_size = max(self.memory_size, grid.end)
        return grid

    def _keep(self, *arrays: np.ndarray) -> int:
        """The address of these arrays, one after the other, among the weights. None repeats."""
        if (key := id(arrays[-1])) not in self._addresses:
            self._addresses[key] = sum(array.size for array in self._weights)
            self._weights += arrays
        return self._addresses[key]
