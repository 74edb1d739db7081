"""What threads need to work together inside kernels, which Numba does not offer."""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _cell(context: Any, builder: Any, array_type: Any, arguments: Any) -> Any:
    return builder.gep(
        context.make_array(array_type)(context, builder, arguments[0]).data, [arguments[1]]
    )


@intrinsic
def add(_: Any, cells: Any, index: Any, amount: Any) -> Any:
    """Add to one int64 of an array atomically, and return what it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cell = _cell(context, builder, cells, arguments)
        return builder.atomic_rmw("add", cell, arguments[2], "seq_cst")

    return types.int64(cells, types.int64, types.int64), generate


@intrinsic
def read(_: Any, cells: Any, index: Any) -> Any:
    """Read one int64 that another thread may be changing."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cell = _cell(context, builder, cells, arguments)
        return builder.load_atomic(cell, "seq_cst", 8)

    return types.int64(cells, types.int64), generate


def _call(name: str, bits: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function_type = ir.FunctionType(ir.IntType(bits), [])
        return builder.call(cgutils.get_or_insert_function(builder.module, function_type, name), [])

    return generate


@intrinsic
def clock(_: Any) -> Any:
    """Read the processor's cycle counter."""
    return types.int64(), _call("llvm.readcyclecounter", 64)


@intrinsic
def give_way(_: Any) -> Any:
    """Let any other thread that wants this core have it."""
    return types.int32(), _call("SwitchToThread" if sys.platform == "win32" else "sched_yield", 32)
