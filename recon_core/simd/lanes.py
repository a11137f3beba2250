"""A Numba type for eight numbers in a vector register.

Rows of a tumour's region are too short for automatic vectorisation to pay, and it gives up at
arctan. Arithmetic on `Lanes` is LLVM vector code, which maps to AVX, SSE or NEON. Scalars take
the lanes' precision, so one kernel serves single and double. No index is checked.
"""

import operator
import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
_FUSE = ("contract",)
_INT32 = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, LANES))


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, LANES), order))


def _spread(context: Any, builder: Any, value: Any, source: Any, target: Lanes) -> Any:
    if isinstance(source, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(target), ir.Undefined)
    scalar = context.cast(builder, value, source, target.dtype)
    return _shuffle(builder, builder.insert_element(empty, scalar, _INT32(0)), empty, [0] * LANES)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = signature.args[0]
    data = context.make_array(array)(context, builder, arguments[0]).data
    pointer = context.get_value_type(Lanes(array.dtype)).as_pointer()
    return builder.bitcast(builder.gep(data, [arguments[1]]), pointer)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """array[index : index + 8]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return Lanes(array.dtype)(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """array[index : index + 8] = value"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.none(array, types.intp, Lanes(array.dtype)), generate


@intrinsic
def broadcast(typing: Any, array: Any, index: Any) -> Any:
    """array[index] in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        value = builder.load(builder.gep(data, [arguments[1]]))
        return _spread(context, builder, value, array.dtype, signature.return_type)

    return Lanes(array.dtype)(array, types.intp), generate


@intrinsic
def zeros(typing: Any, array: Any) -> Any:
    """Zeros in the precision of `array`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return Lanes(array.dtype)(array), generate


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes, as a double."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = arguments[0]
        for distance in (4, 2, 1):
            partner = _shuffle(builder, sums, sums, [lane ^ distance for lane in range(LANES)])
            sums = builder.fadd(sums, partner)
        first = builder.extract_element(sums, _INT32(0))
        return context.cast(builder, first, value.dtype, types.float64)

    return types.float64(value), generate


@intrinsic
def shift_in(typing: Any, previous: Any, current: Any) -> Any:
    """The last lane of `previous`, then the first seven of `current`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _shuffle(builder, arguments[0], arguments[1], list(range(LANES - 1, 2 * LANES - 1)))

    return current(previous, current), generate


@intrinsic
def transpose(typing: Any, rows: Any) -> Any:
    """The columns of a tuple of eight rows."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block = cgutils.unpack_tuple(builder, arguments[0])
        for size in (1, 2, 4):
            upper = [lane + (LANES - size if lane & size else 0) for lane in range(LANES)]
            lower = [lane + size for lane in upper]
            for row in range(LANES):
                if not row & size:
                    first, second = block[row], block[row + size]
                    block[row] = _shuffle(builder, first, second, upper)
                    block[row + size] = _shuffle(builder, first, second, lower)
        return context.make_tuple(builder, rows, block)

    return rows(rows), generate


def _define_operator(function: Any, instruction: str) -> None:
    @type_callable(function)
    def result_type(typing: Any) -> Any:
        return lambda left, right: next((t for t in (left, right) if isinstance(t, Lanes)), None)

    @lower_builtin(function, Lanes, Lanes)
    @lower_builtin(function, Lanes, types.Number)
    @lower_builtin(function, types.Number, Lanes)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [
            _spread(context, builder, value, source, signature.return_type)
            for value, source in zip(arguments, signature.args, strict=True)
        ]
        return getattr(builder, instruction)(*operands, flags=_FUSE)


_define_operator(operator.add, "fadd")
_define_operator(operator.iadd, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


FLUSH_DENORMALS = 0x9FC0
"""The x86 MXCSR register with flush-to-zero and denormals-are-zero set, and exceptions masked."""


@intrinsic
def swap_float_mode(typing: Any, mode: Any) -> Any:
    """Set this thread's x86 floating-point mode and return the old one.

    φ's tails reach denormal numbers, which are very slow on x86. Elsewhere this does nothing.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if platform.machine().lower() not in ("x86_64", "amd64"):
            return arguments[0]
        old = cgutils.alloca_once(builder, _INT32)
        new = cgutils.alloca_once_value(builder, arguments[0])
        accessor = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        for name, slot in (("stmxcsr", old), ("ldmxcsr", new)):
            call = cgutils.get_or_insert_function(builder.module, accessor, f"llvm.x86.sse.{name}")
            builder.call(call, [builder.bitcast(slot, cgutils.voidptr_t)])
        return builder.load(old)

    return types.int32(types.int32), generate
