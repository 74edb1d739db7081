"""The native loop that calls each step's kernel on a tile.

A tile that fits in cache keeps a kernel busy for a few microseconds, which is no longer than a
call from Python takes, and two threads would queue for the GIL. So kernels are called by address.
Each is still compiled and cached alone, and any order of stages runs without compiling anew.
"""

import struct
from array import array
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from isp.engine.arguments import NamedKernel, entry_name
from isp.engine.intrinsics.atomics import clock
from isp.engine.jit import compile_in_any_order, for_native_calls, inline
from isp.engine.steps import MAX_PLANES, Step, Tile
from isp.errors import SettingError

# Kernels that run over whole rows read a little before the first row and after the last.
GUARD_ROWS = 2
# A tile's rows are whole cache lines, which are also the widest vectors.
LINE_BYTES = 64

# The columns of a program, which has one row a step.
_KERNEL, _REACH, _IN_PLACE, _VALUES, _VALUE_COUNT, _TABLE, _ITEM_SIZE, _SHAPE = range(8)
_STRIDES = _SHAPE + 3
PROGRAM_WIDTH = _STRIDES + 3
# The frame's size, the window's four edges, a tile's height and width, the halo, a value's bytes.
GEOMETRY_SIZE = 10
_ROW = struct.Struct(f"{PROGRAM_WIDTH}q")


def _tile_type(value: Any, table: Any) -> Any:
    planes = value[:, ::1]
    return types.NamedTuple([planes] * 3 + [types.float32[::1], table] + [types.int64] * 9, Tile)


# A kernel, the type of its planes, that of its table, and whether the table is contiguous.
_Variant = tuple[Callable[..., None], np.dtype, np.dtype, bool]
_addresses: dict[_Variant, int] = {}


def _compile(variant: _Variant) -> None:
    function, planes, table, contiguous = variant
    dispatcher: Any = function
    named: tuple[Any, ...] = ()
    if isinstance(function, NamedKernel):
        dispatcher, named = function.dispatcher, function.argument_types
    if not numba.extending.is_jitted(dispatcher):
        raise SettingError(f"{function.__name__}: decorate a step's kernel with @kernel")
    dispatcher = for_native_calls(dispatcher)
    table_type = types.Array(numba.from_dtype(table), 3, "C" if contiguous else "A")
    signature = (_tile_type(numba.from_dtype(planes), table_type), *named)
    try:
        dispatcher.compile(signature)
    except numba.core.errors.NumbaError as error:
        raise SettingError(f"kernel {function.__name__} does not compile: {error}") from error
    result = dispatcher.overloads[signature]
    if result.signature.return_type != types.none:
        raise SettingError(f"kernel {function.__name__} must not return a value")
    symbol = entry_name(result.fndesc) if named else result.fndesc.llvm_func_name
    _addresses[variant] = result.library.get_pointer_to_function(symbol)


def _described(table: np.ndarray) -> tuple[int, ...]:
    if table.ndim != 3:
        raise SettingError(f"a step's table must have 3 dimensions, not {table.ndim}")
    return table.ctypes.data, table.itemsize, *table.shape, *table.strides


_NO_TABLE = np.zeros((1, 1, 1), np.float32)
_NO_TABLE_DESCRIBED = _described(_NO_TABLE)


def assemble(steps: Sequence[Step], planes: np.dtype, program: memoryview) -> array:
    """Write the steps' program; return the values that it points into. Keep them and the steps."""
    values, reach, variants = array("f"), 0, []
    for step in steps:
        table = _NO_TABLE if step.table is None else step.table
        variants.append((step.kernel, planes, table.dtype, table.flags.c_contiguous))
        values.fromlist([*step.values])
        reach += step.halo
    next_value = values.buffer_info()[0]
    for index, step in enumerate(steps):
        count = len(step.values)
        described = _NO_TABLE_DESCRIBED if step.table is None else _described(step.table)
        if variants[index] not in _addresses:
            compile_in_any_order(
                [partial(_compile, one) for one in variants if one not in _addresses]
            )
        address = _addresses[variants[index]]
        reach -= step.halo
        row = (address, reach, int(step.in_place), next_value, count, *described)
        _ROW.pack_into(program, index * _ROW.size, *row)
        next_value += values.itemsize * count
    return values


@intrinsic
def _call_step(_: Any, entry: Any, planes: Any, place: Any, size: Any) -> Any:
    """Build a Tile from raw addresses and call a program row's kernel; return whether it raised.

    Arrays of one rank are passed alike whatever their element type, so one call serves every
    tile. They have no owner, so the kernel does no atomic reference counting.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = context.make_array(entry)(context, builder, arguments[0]).data
        fields = [builder.load(cgutils.gep(builder, row, i)) for i in range(PROGRAM_WIDTH)]
        source, target, scratch, spare, pixels, item = cgutils.unpack_tuple(builder, arguments[1])
        tile_type = _tile_type(types.float32, types.float32[:, :, :])
        four, most = cgutils.intp_t(4), cgutils.intp_t(MAX_PLANES)
        plane_strides = [builder.mul(pixels, item), item]
        layouts = [
            (source, [most, pixels], plane_strides, item),
            (target, [most, pixels], plane_strides, item),
            (scratch, [spare, pixels], plane_strides, item),
            (fields[_VALUES], [fields[_VALUE_COUNT]], [four], four),
            (fields[_TABLE], fields[_SHAPE:_STRIDES], fields[_STRIDES:], fields[_ITEM_SIZE]),
        ]
        members = []
        for array_type, (address, shape, strides, size) in zip(tile_type, layouts, strict=False):
            member = context.make_array(array_type)(context, builder)
            data = builder.inttoptr(address, member.data.type)
            populate_array(member, data, shape, strides, itemsize=size, meminfo=None)
            members.append(member._getvalue())
        for numbers in arguments[2:]:
            members += cgutils.unpack_tuple(builder, numbers)
        convention = context.call_conv
        function_type = convention.get_function_type(types.none, [tile_type])
        function = builder.inttoptr(fields[_KERNEL], function_type.as_pointer())
        tile = context.make_tuple(builder, tile_type, members)
        status, _ = convention.call_function(builder, function, types.none, [tile_type], [tile])
        return status.is_error

    return types.boolean(entry, planes, place, size), generate


@inline
def tile_count(geometry: Any) -> int:
    """Return how many tiles cover a run's window."""
    _, _, top, left, bottom, right, height, width, _, _ = geometry
    return (right - left + width - 1) // width * ((bottom - top + height - 1) // height)


@inline
def run_tile(
    program: np.ndarray,
    geometry: np.ndarray,
    memory: tuple[int, ...],
    index: int,
    ticks: np.ndarray,
) -> int:
    """Run the program on one tile, adding up each step's ticks; return a failed step's number."""
    rows, columns, top, left, bottom, right, height, width, halo, item = geometry
    source, pixels, scratch_count = memory
    target, scratch = source + item * MAX_PLANES * pixels, source + 2 * item * MAX_PLANES * pixels
    across = (right - left + width - 1) // width
    row, column = top + index // across * height, left + index % across * width
    padded_width = min(width, right - column) + 2 * halo
    stride = (padded_width * item + LINE_BYTES - 1) // LINE_BYTES * LINE_BYTES // item
    above, before = GUARD_ROWS + halo, clock()
    for step in range(program.shape[0]):
        first = above - program[step, _REACH]
        end = above + min(height, bottom - row) + program[step, _REACH]
        place = (first * stride, end * stride, stride, first, end, row - above, column - halo)
        planes = (source, target, scratch, scratch_count, pixels, item)
        if _call_step(program[step], planes, place, (rows, columns)):
            return step + 1
        if not program[step, _IN_PLACE]:
            source, target = target, source
        now = clock()
        ticks[step] += now - before
        before = now
    return 0
