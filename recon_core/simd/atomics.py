"""Counters that compiled threads share. They are entries of an int64 array."""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


@intrinsic
def read(typing: Any, counters: Any, index: Any) -> Any:
    """Read counters[index]. Whatever its writer stored before it is then visible too."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_entry(context, builder, signature, arguments), "acquire", 8)

    return types.int64(counters, types.intp), generate


@intrinsic
def increase(typing: Any, counters: Any, index: Any, amount: Any) -> Any:
    """counters[index] += amount"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entry = _entry(context, builder, signature, arguments)
        builder.atomic_rmw("add", entry, arguments[2], "acq_rel")

    return types.none(counters, types.intp, types.int64), generate


@intrinsic
def claim(typing: Any, counters: Any, index: Any, expected: Any) -> Any:
    """Compare and swap: add 1 if the counter still equals `expected`, and say whether it did."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entry = _entry(context, builder, signature, arguments)
        old = arguments[2]
        outcome = builder.cmpxchg(entry, old, builder.add(old, old.type(1)), "acq_rel", "acquire")
        return builder.extract_value(outcome, 1)

    return types.boolean(counters, types.intp, types.int64), generate


@intrinsic
def yield_core(typing: Any) -> Any:
    """Let another thread have this core, if one is waiting for it. Call it while polling."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = "SwitchToThread" if sys.platform == "win32" else "sched_yield"
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [])

    return types.none(), generate
