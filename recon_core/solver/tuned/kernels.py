"""The compiled operations that every operator is made of, and the loop that runs a plan.

Buffers are row-major blocks of one flat `memory`, with rows and columns padded to whole lanes. An
instruction works on one slice of a buffer; a 2D buffer has just one. `plans.py` writes them.

The kernels share four flat `arrays`: the constant weights, that memory, the stored derivatives of
the reaction, and the wall's arrays.
"""

from typing import Any, NamedTuple

import numpy as np

from recon_core.simd.compiling import inlined, routine
from recon_core.simd.lanes import LANES, broadcast, load, shift_in, store, transpose, zeros
from recon_core.solver.axis import element_basis, gauss_rule
from recon_core.solver.modes import ADJOINT, FORWARD, LINEARISED
from recon_core.solver.tuned.pointwise import (
    Arrays,
    apply_derivatives,
    copy,
    result,
    run_program,
    set_constants,
)

SWEEP, STACK, SCALE, REACT, QUADRATURE = range(5)
KEEP_DERIVATIVES = ADJOINT + 1
"""A further mode beside those of a step: it only stores the reaction's derivatives."""


class Instruction(NamedTuple):
    """Kernels get these as the records of an array. Addresses are indices into flat arrays."""

    kind: int
    source: int
    target: int
    rows: int
    """A sweep writes this many values from each column. A quadrature has as many element rows."""
    columns: int
    """The number of the source's columns."""
    weights: int
    """The address of a sweep's band, the factors of a scaling, or the elements' areas."""
    width: int = 0
    """The width of a sweep's band, or the stride of a program's registers."""
    add: int = 0
    """Whether a sweep or a scaling adds to its target."""
    mode: int = 0
    buffer_size: int = 0
    """The distance from one field to the next."""
    fields: int = 0
    """How many a reaction has."""
    program: int = 0
    registers: int = 0
    """The addresses of its program among the weights, and of that one's scratch."""
    scratch: int = 0
    wall: int = 0
    """The address of ψ for φ, or 0 if there is no wall. For a quadrature it points into the
    weights. For a reaction, and for a scaling with a `wall_row`, it points into the wall's
    arrays."""
    wall_row: int = 0
    wall_slice: int = 0
    wall_size: int = 0
    """The strides from one row, one slice and one of the wall's arrays to the next."""
    source_step: int = 0
    """The stride from one slice to the next. 0 means a scratch slice, private to each thread."""
    target_step: int = 0
    slices: int = 1
    rest_of_pass: int = 0
    """How many instructions after this one belong to its pass. A pass runs slice by slice, in any
    order of the slices."""


INSTRUCTION = np.dtype([(name, np.int64) for name in Instruction._fields])

_POINTS, _WEIGHTS = gauss_rule(1)
_VALUES = element_basis(_POINTS)
_TO_POINTS = tuple(_VALUES.ravel().tolist())
_TO_LOADS = tuple((_VALUES.T * _WEIGHTS).ravel().tolist())


@routine
def _sweep(
    instruction: Instruction, source: int, target: int, weights: np.ndarray, memory: np.ndarray
) -> None:
    """target = (band · source)ᵀ, or target += that. Two sweeps make a tensor product."""
    columns = instruction.columns
    rows = instruction.rows
    starts = instruction.weights
    width = instruction.width
    for block in range(rows // LANES):
        first_row = source + int(weights[starts + block]) * columns
        band = starts + rows // LANES + block * width * LANES
        for column in range(0, columns, LANES):
            a = b = c = d = e = f = g = h = zeros(memory)
            for k in range(width):
                row = load(memory, first_row + k * columns + column)
                at = band + k * LANES
                a += broadcast(weights, at) * row
                b += broadcast(weights, at + 1) * row
                c += broadcast(weights, at + 2) * row
                d += broadcast(weights, at + 3) * row
                e += broadcast(weights, at + 4) * row
                f += broadcast(weights, at + 5) * row
                g += broadcast(weights, at + 6) * row
                h += broadcast(weights, at + 7) * row
            a, b, c, d, e, f, g, h = transpose((a, b, c, d, e, f, g, h))
            at = target + column * rows + block * LANES
            _put(memory, at, rows, instruction.add, a, b, c, d)
            _put(memory, at + 4 * rows, rows, instruction.add, e, f, g, h)


@routine
def _stack(
    instruction: Instruction, index: int, target: int, weights: np.ndarray, memory: np.ndarray
) -> None:
    """target = Σ band[index, k] source[k], over the slices k of the source."""
    row = instruction.weights + index * (instruction.width + 2)
    step = instruction.source_step
    first = instruction.source + int(weights[row]) * step
    count = int(weights[row + 1])
    for at in range(0, step, 4 * LANES):
        a = b = c = d = zeros(memory)
        for k in range(count):
            weight = broadcast(weights, row + 2 + k)
            source = first + k * step + at
            a += weight * load(memory, source)
            b += weight * load(memory, source + LANES)
            c += weight * load(memory, source + 2 * LANES)
            d += weight * load(memory, source + 3 * LANES)
        _put(memory, target + at, LANES, False, a, b, c, d)


@inlined
def _put(memory: Any, at: int, stride: int, add: int, a: Any, b: Any, c: Any, d: Any) -> None:
    """Store four vectors `stride` apart, or with `add` add them to what is there."""
    if add:
        a += load(memory, at)
        b += load(memory, at + stride)
        c += load(memory, at + 2 * stride)
        d += load(memory, at + 3 * stride)
    store(memory, at, a)
    store(memory, at + stride, b)
    store(memory, at + 2 * stride, c)
    store(memory, at + 3 * stride, d)


@inlined
def _load_three(memory: np.ndarray, at: int, stride: int) -> Any:
    return load(memory, at), load(memory, at + stride), load(memory, at + 2 * stride)


@inlined
def _matrix_times(m: Any, vector: Any) -> Any:
    """The product of a row-major 3 × 3 matrix and a vector."""
    a, b, c = vector
    return (
        m[0] * a + m[1] * b + m[2] * c,
        m[3] * a + m[4] * b + m[5] * c,
        m[6] * a + m[7] * b + m[8] * c,
    )


@routine
def _react(
    instruction: Instruction, index: int, source: int, target: int, scratch_offset: int, arrays: Any
) -> None:
    """At one slice of points: the remainders, their derivatives, or those times the fields."""
    weights, memory, kept, wall_arrays = arrays
    fields, columns, mode = instruction.fields, instruction.columns, instruction.mode
    size = instruction.rows * columns
    slopes = Arrays(fields * fields * index * size, size)
    if mode in (LINEARISED, ADJOINT):
        sources, targets = Arrays(source, size), Arrays(target, instruction.buffer_size)
        apply_derivatives(kept, slopes, memory, sources, targets, fields, size, mode == ADJOINT)
        return
    code = instruction.program
    registers = Arrays(instruction.registers + scratch_offset, instruction.width)
    set_constants(weights, code, memory, registers)
    rows_in_block = (registers.stride - LANES) // columns
    for first_row in range(0, instruction.rows, rows_in_block):
        rows = min(rows_in_block, instruction.rows - first_row)
        first, block = first_row * columns, rows * columns
        for field in range(fields):
            values = registers.start + field * registers.stride
            copy(memory, source + field * size + first, memory, values, block)
            if instruction.wall > 0:
                psi = values + fields * registers.stride
                wall = instruction.wall + field * instruction.wall_size
                wall += index * instruction.wall_slice + first_row * instruction.wall_row
                for row in range(rows):
                    line = wall + row * instruction.wall_row
                    copy(wall_arrays, line, memory, psi + row * columns, columns)
        run_program(weights, code, memory, registers, block)
        if mode == FORWARD:
            for field in range(fields):
                to = target + field * instruction.buffer_size + first
                copy(memory, result(weights, code, registers, field), memory, to, block)
        else:
            for number in range(fields * fields):
                to = slopes.start + number * size + first
                copy(memory, result(weights, code, registers, number), kept, to, block)


@routine
def _scale(instruction: Instruction, index: int, source: int, target: int, arrays: Any) -> None:
    """target = source × factors, or target += that."""
    weights, memory, _, wall_arrays = arrays
    columns = instruction.columns
    rows = instruction.rows
    if instruction.wall_row:
        factors = wall_arrays
        first = instruction.wall + index * instruction.wall_slice
        row_step = instruction.wall_row
    else:
        factors = weights
        first = instruction.weights + index * rows * columns
        row_step = columns
    for row in range(rows):
        for x in range(0, columns, LANES):
            at = row * columns + x
            scaled = load(memory, source + at) * load(factors, first + row * row_step + x)
            if instruction.add:
                scaled += load(memory, target + at)
            store(memory, target + at, scaled)


@routine
def _line_to_points(memory: np.ndarray, line: int, points: int, columns: int) -> None:
    """From a line of coefficients to the elements' left points, their middle and their right."""
    for x in range(0, columns, LANES):
        left, middle, right = _matrix_times(_TO_POINTS, _load_three(memory, line + x, 1))
        store(memory, points + x, left)
        store(memory, points + columns + x, middle)
        store(memory, points + 2 * columns + x, right)


@routine
def _line_from_points(
    weights: np.ndarray, areas: int, memory: np.ndarray, points: int, line: int, columns: int
) -> None:
    """Element i loads functions i, i + 1 and i + 2, so the last lanes spill into the next."""
    last_onward = last_right = zeros(memory)
    for x in range(0, columns, LANES):
        left, middle, right = _matrix_times(_TO_LOADS, _load_three(memory, points + x, columns))
        area = load(weights, areas + x)
        right = right * area
        onward = middle * area + shift_in(last_right, right)
        store(memory, line + x, left * area + shift_in(last_onward, onward))
        last_onward, last_right = onward, right


@routine
def _react_on_line(instruction: Instruction, line: int, number: int, arrays: Any) -> None:
    """Replace a line of each field's coefficients by its loads. `number` counts the lines."""
    weights, memory, kept, _ = arrays
    fields, columns, mode = instruction.fields, instruction.columns, instruction.mode
    code, size = instruction.program, 3 * columns
    registers = Arrays(instruction.registers, instruction.width)
    slopes = Arrays(fields * fields * number * size, size)
    for each in range(2 * fields if instruction.wall > 0 else fields):
        points = registers.start + each * registers.stride
        _line_to_points(memory, line + each * size, points, columns)
    changes = Arrays(registers.start + fields * registers.stride, registers.stride)
    is_linear = mode in (LINEARISED, ADJOINT)
    if is_linear:
        apply_derivatives(kept, slopes, memory, registers, changes, fields, size, mode == ADJOINT)
    else:
        run_program(weights, code, memory, registers, size)
    if mode == KEEP_DERIVATIVES:
        for each in range(fields * fields):
            to = slopes.start + each * size
            copy(memory, result(weights, code, registers, each), kept, to, size)
        return
    for field in range(fields):
        points = changes.start + field * changes.stride
        if not is_linear:
            points = result(weights, code, registers, field)
        _line_from_points(
            weights, instruction.weights, memory, points, line + field * size, columns
        )


@routine
def _quadrature(instruction: Instruction, arrays: Any) -> None:
    """The loads of the remainders by 3 × 3 Gauss points, sum-factorised, a row at a time.

    In 2D this is several times as fast as sweeps to the points, `_react` and sweeps back. The
    fields are consecutive buffers of uniform B-spline coefficients, and so are their loads.
    """
    weights, memory, _, _ = arrays
    target, columns, fields = instruction.target, instruction.columns, instruction.fields
    size = instruction.buffer_size
    lines = instruction.scratch
    registers = Arrays(instruction.registers, instruction.width)
    set_constants(weights, instruction.program, memory, registers)
    for at in range(0, fields * size, LANES):
        store(memory, target + at, zeros(memory))
    for row in range(instruction.rows):
        # Interpolate the fields and, with a wall, their ψ to this row's three lines of points.
        for each in range(2 * fields if instruction.wall > 0 else fields):
            array, first = memory, instruction.source
            if each >= fields:
                array, first = weights, instruction.wall - fields * size
            coefficients = first + each * size + row * columns
            line = lines + 3 * each * columns
            for x in range(0, columns, LANES):
                a, b, c = _matrix_times(_TO_POINTS, _load_three(array, coefficients + x, columns))
                store(memory, line + x, a)
                store(memory, line + columns + x, b)
                store(memory, line + 2 * columns + x, c)
        for line in range(3):
            _react_on_line(instruction, lines + line * columns, 3 * row + line, arrays)
        # Integrate across the lines, and add the result to the loads.
        for field in range(fields):
            loads = target + field * size + row * columns
            line = lines + 3 * field * columns
            for x in range(0, columns, LANES):
                a, b, c = _matrix_times(_TO_LOADS, _load_three(memory, line + x, columns))
                above, beside, below = _load_three(memory, loads + x, columns)
                store(memory, loads + x, above + a)
                store(memory, loads + columns + x, beside + b)
                store(memory, loads + 2 * columns + x, below + c)


@routine
def run_slice(plan: np.ndarray, first: int, index: int, scratch_offset: int, arrays: Any) -> None:
    """Run one slice of the pass that starts at `first`. `scratch_offset` is this thread's own."""
    weights, memory, _, _ = arrays
    for position in range(first, first + plan[first].rest_of_pass + 1):
        instruction = plan[position]
        source_step, target_step = instruction.source_step, instruction.target_step
        source = instruction.source + (index * source_step if source_step else scratch_offset)
        target = instruction.target + (index * target_step if target_step else scratch_offset)
        if instruction.kind == SWEEP:
            _sweep(instruction, source, target, weights, memory)
        elif instruction.kind == STACK:
            _stack(instruction, index, target, weights, memory)
        elif instruction.kind == REACT:
            _react(instruction, index, source, target, scratch_offset, arrays)
        elif instruction.kind == QUADRATURE:
            _quadrature(instruction, arrays)
        else:
            _scale(instruction, index, source, target, arrays)
