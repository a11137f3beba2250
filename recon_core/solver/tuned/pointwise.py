"""The kernels that work point by point: a model's program, and its stored derivatives.

A program's code lies among the weights. It has the numbers of its inputs, constants and steps; the
constants; each step as an operation and three registers; and the register of each result. Step n
writes the register that follows the inputs, the constants and the steps before it.
"""

from typing import Any, NamedTuple

import numpy as np

from recon_core.simd.compiling import inlined, routine
from recon_core.simd.functions import arctan, exp, is_positive, log
from recon_core.simd.lanes import LANES, broadcast, load, store

MULTIPLY_ADD, DIVIDE, ARCTAN, EXP, LOG, IS_POSITIVE = range(6)
MAX_FIELDS = 3
_HEADER, _STEP = 3, 4
"""The numbers in a program's header, and in each step."""


class Arrays(NamedTuple):
    """Several arrays of one length in a flat one."""

    start: int
    stride: int


@inlined
def copy(source: np.ndarray, start: int, target: np.ndarray, to: int, size: int) -> None:
    for at in range(0, size, LANES):
        store(target, to + at, load(source, start + at))


@routine
def set_constants(weights: np.ndarray, code: int, memory: np.ndarray, registers: Arrays) -> None:
    first = registers.start + int(weights[code]) * registers.stride
    for number in range(int(weights[code + 1])):
        constant = broadcast(weights, code + _HEADER + number)
        for at in range(0, registers.stride, LANES):
            store(memory, first + number * registers.stride + at, constant)


@routine
def run_program(
    weights: np.ndarray, code: int, memory: np.ndarray, registers: Arrays, size: int
) -> None:
    """On the first `size` points of its registers, once the inputs and the constants are set."""
    inputs, constants = int(weights[code]), int(weights[code + 1])
    for number in range(int(weights[code + 2])):
        step = code + _HEADER + constants + _STEP * number
        operation = int(weights[step])
        a = registers.start + int(weights[step + 1]) * registers.stride
        b = registers.start + int(weights[step + 2]) * registers.stride
        c = registers.start + int(weights[step + 3]) * registers.stride
        target = registers.start + (inputs + constants + number) * registers.stride
        if operation == MULTIPLY_ADD:
            for at in range(0, size, LANES):
                product = load(memory, a + at) * load(memory, b + at)
                store(memory, target + at, product + load(memory, c + at))
        elif operation == DIVIDE:
            for at in range(0, size, LANES):
                store(memory, target + at, load(memory, a + at) / load(memory, b + at))
        elif operation == ARCTAN:
            for at in range(0, size, LANES):
                store(memory, target + at, arctan(load(memory, a + at)))
        elif operation == EXP:
            for at in range(0, size, LANES):
                store(memory, target + at, exp(load(memory, a + at)))
        elif operation == LOG:
            for at in range(0, size, LANES):
                store(memory, target + at, log(load(memory, a + at)))
        else:
            for at in range(0, size, LANES):
                store(memory, target + at, is_positive(load(memory, a + at)))


@inlined
def result(weights: np.ndarray, code: int, registers: Arrays, number: int) -> Any:
    """The address of one of a program's results."""
    results = code + _HEADER + int(weights[code + 1]) + _STEP * int(weights[code + 2])
    return registers.start + int(weights[results + number]) * registers.stride


@routine
def apply_derivatives(
    kept: np.ndarray,
    slopes: Arrays,
    memory: np.ndarray,
    sources: Arrays,
    targets: Arrays,
    fields: int,
    size: int,
    transposed: bool,
) -> None:
    """At each point, the matrix of the stored derivatives, or its transpose, times the fields."""
    to_next_row = slopes.stride * (1 if transposed else fields)
    to_next_column = slopes.stride * (fields if transposed else 1)
    for row in range(fields):
        first = slopes.start + row * to_next_row
        target = targets.start + row * targets.stride
        for at in range(0, size, LANES):
            slope, source = first + at, sources.start + at
            total = load(kept, slope) * load(memory, source)
            # Written out, since a loop of unknown length would take longer than its work.
            if fields > 1:
                total += load(kept, slope + to_next_column) * load(memory, source + sources.stride)
            if fields > 2:
                last = load(memory, source + 2 * sources.stride)
                total += load(kept, slope + 2 * to_next_column) * last
            store(memory, target + at, total)
