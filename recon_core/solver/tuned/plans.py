"""Plans: lists of kernel instructions, so that a whole time step runs without Python."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from recon_core.simd.lanes import LANES
from recon_core.solver.layout import padded
from recon_core.solver.tuned.kernels import (
    INSTRUCTION,
    KEEP_DERIVATIVES,
    QUADRATURE,
    REACT,
    SCALE,
    STACK,
    SWEEP,
    Instruction,
)
from recon_core.solver.tuned.programs import Program, Programs

_BLOCK = 320
"""About this many points go through a program together, so that its registers stay in the cache."""


@dataclass(frozen=True, eq=False)
class Band:
    """A matrix in blocks of eight rows, each cut down to the columns that it uses."""

    starts: np.ndarray
    blocks: np.ndarray
    negligible: float
    """Entries below this share of the largest one count as zero."""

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
    first = used.argmax(axis=1)
    end = used.shape[1] - used[:, ::-1].argmax(axis=1)
    return first, np.where(used.any(axis=1), end - first, 0)


class Buffer(NamedTuple):
    """Where an array lies in the kernels' memory, and its padded shape.

    One with two axes is either a 2D field or the scratch for one slice of a pass.
    """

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
        """The stride from one slice to the next, or 0 if there are no slices."""
        return math.prod(self.shape[1:]) if len(self.shape) == 3 else 0

    @property
    def slices(self) -> int:
        return self.shape[0] if self.step else 1

    def moved(self, distance: int) -> "Buffer":
        return self._replace(start=self.start + distance)


class WallView(NamedTuple):
    """A view into one of the wall's arrays: the address of its corner, and the strides to the next
    row, the next slice and the next array."""

    start: int
    row_step: int
    slice_step: int
    size: int

    def from_corner(self, corner: Iterable[int]) -> "WallView":
        *slices, row, column = corner
        distance = sum(slices) * self.slice_step + row * self.row_step + column
        return self._replace(start=self.start + distance)

    @property
    def instruction_fields(self) -> dict[str, int]:
        return {
            "wall": self.start,
            "wall_row": self.row_step,
            "wall_slice": self.slice_step,
            "wall_size": self.size,
        }


class Planner:
    """Writes plans that share one array of weights. Each thread has `scratch_size` numbers to
    itself, from `scratch` on."""

    def __init__(self, scratch: int) -> None:
        self._scratch = scratch
        self.scratch_size = 0
        self._held = 0
        self._weights: list[np.ndarray] = []
        self._addresses: dict[int, int] = {}
        self.levels: dict[int, int] = {}
        """The places among the weights that hold a drug's level, each with its drug's index."""
        self._passes: list[list[Instruction]] = []
        self.new_pass(1)

    def new_pass(self, slices: int) -> None:
        """What follows runs slice by slice, once all slices of what came before are done.

        So within a pass no tensor may read a buffer that the pass writes, except in 2D.
        """
        self._passes.append([])
        self._slices = slices
        self._held = 0

    def held_slice(self, shape: tuple[int, ...]) -> Buffer:
        """Reserve scratch until the end of the pass. Consecutive reservations are adjacent."""
        buffer = self._scratch_buffer(shape[-2:])
        self._held += buffer.size
        return buffer

    def tensor(self, bands: Sequence[Band], source: Buffer, target: Buffer, add: bool) -> None:
        """target = (⊗ bands) source, or target += that."""
        *through, down, across = bands
        halfway = self._scratch_buffer((source.shape[-1], target.shape[-2]))
        if through:
            stacked = self._scratch_buffer(source.shape[1:], halfway.size)
            rows = through[0].by_row
            # The kernels check no index, so a mismatch must not get past here.
            assert len(rows) >= self._slices and rows[:, :2].sum(axis=1).max() <= source.shape[0]
            self._write(STACK, source, stacked, 0, self._keep(rows), width=rows.shape[1] - 2)
            source = stacked
        self._sweep(down, source, halfway, add=False)
        self._sweep(across, halfway, target, add=add)

    def scale(
        self, source: Buffer, factors: np.ndarray | WallView, onto: Buffer | None = None
    ) -> None:
        """source *= factors, or onto += source × factors."""
        if isinstance(factors, WallView):
            address = 0
            details = factors.instruction_fields
        else:
            assert factors.shape == source.shape
            address = self._keep(factors)
            details = {}
        target = source if onto is None else onto
        self._write(SCALE, source, target, source.shape[-2], address, add=bool(onto), **details)

    def react(
        self, source: Buffer, target: Buffer, programs: Programs, mode: int, psi: WallView | None
    ) -> None:
        """The other fields follow the tumour in `source`, in `target` and in `psi`."""
        rows, columns = source.shape[-2:]
        program = programs.derivatives if mode == KEEP_DERIVATIVES else programs.reaction
        block = columns * min(max(_BLOCK // columns, 1), rows)
        registers = self._scratch_buffer((program.registers, block + LANES))
        self._write(
            REACT,
            source,
            target,
            rows,
            weights=0,
            mode=mode,
            fields=programs.fields,
            program=self._keep_program(program),
            registers=registers.start,
            width=registers.shape[1],
            buffer_size=target.size,
            **(psi.instruction_fields if psi else {}),
        )

    def quadrature(
        self,
        source: Buffer,
        target: Buffer,
        elements: Sequence[int],
        area: float,
        programs: Programs,
        mode: int,
        psi: np.ndarray | None,
    ) -> None:
        columns = source.shape[1]
        areas = np.where(np.arange(columns) < elements[1], area, 0.0)  # 0 in the padding.
        program = programs.derivatives if mode == KEEP_DERIVATIVES else programs.reaction
        # Three lines for each field and each ψ, and one more that reads may run into.
        lines = self._scratch_buffer((6 * programs.fields + 1, columns))
        # The linear modes need a register for each field and for each result.
        count = max(program.registers, 2 * programs.fields)
        registers = self._scratch_buffer((count, 3 * columns + LANES), lines.size)
        self._write(
            QUADRATURE,
            source,
            target,
            rows=elements[0],
            weights=self._keep(areas),
            mode=mode,
            fields=programs.fields,
            program=self._keep_program(program),
            registers=registers.start,
            width=registers.shape[1],
            buffer_size=source.size,
            scratch=lines.start,
            wall=0 if psi is None else self._keep(psi),
        )

    def finish(self) -> np.ndarray:
        """The instructions written since the last call."""
        passes = self._passes
        self._passes = []
        self.new_pass(1)
        plan = np.array([each for written in passes for each in written], INSTRUCTION)
        plan["rest_of_pass"] = [left for each in passes for left in reversed(range(len(each)))]
        return plan

    def weights(self, dtype: type) -> np.ndarray:
        return np.concatenate(self._weights, axis=None, dtype=dtype)

    def _sweep(self, band: Band, source: Buffer, target: Buffer, add: bool) -> None:
        width = band.blocks.shape[1]
        rows, columns = source.shape[-2:]
        assert target.shape[-2:] == (columns, LANES * len(band.starts))
        assert band.starts[-1] + width <= rows
        address = self._keep(band.starts, band.blocks)
        self._write(SWEEP, source, target, target.shape[-1], address, width=width, add=add)

    def _write(
        self, kind: int, source: Buffer, target: Buffer, rows: int, weights: int, **details: int
    ) -> None:
        assert not target.step or target.shape[0] == self._slices
        instruction = Instruction(
            kind=kind,
            source=source.start,
            target=target.start,
            rows=rows,
            columns=source.shape[-1],
            weights=weights,
            source_step=source.step,
            target_step=target.step,
            slices=self._slices,
            **details,
        )
        self._passes[-1].append(instruction)

    def _scratch_buffer(self, shape: tuple[int, ...], offset: int = 0) -> Buffer:
        buffer = Buffer(self._scratch + self._held + offset, shape)
        self.scratch_size = max(self.scratch_size, buffer.end - self._scratch)
        return buffer

    def _keep_program(self, program: Program) -> int:
        address = self._keep(program.code)
        self.levels |= {address + place: drug for place, drug in program.levels.items()}
        return address

    def _keep(self, *arrays: np.ndarray) -> int:
        """Store these arrays in a row among the weights, once only, and return their address."""
        key = id(arrays[-1])
        if key not in self._addresses:
            self._addresses[key] = sum(array.size for array in self._weights)
            self._weights += arrays
        return self._addresses[key]
