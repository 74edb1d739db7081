"""Asking for memory early: a tile's rows are too short for the processor to see them coming."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from isp.engine.jit import inline

ROWS_AHEAD = 4


@intrinsic
def _prefetch(_: Any, address: Any, to_write: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number, pointer = ir.IntType(32), builder.inttoptr(arguments[0], cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        with builder.if_else(arguments[1]) as branches:
            for branch, intent in zip(branches, (1, 0), strict=True):
                with branch:
                    builder.call(function, [pointer, number(intent), number(2), number(1)])
        return context.get_dummy_value()

    return types.none(types.int64, types.boolean), generate


@inline
def fetch_ahead(array: np.ndarray, first_byte: int, count: int, to_write: bool) -> None:
    """Bring bytes into the cache. They may lie outside the array, which does no harm."""
    for offset in range(0, count, 64):
        _prefetch(np.int64(array.ctypes.data) + first_byte + offset, to_write)
