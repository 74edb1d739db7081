"""The first and last step of every run: from a frame into a tile, and from a tile into a frame."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from isp.jit import inline, kernel
from isp.metadata import Box
from isp.pipeline.fixed_point import MOSAIC_LIMIT, ONE, WHOLE, Twin, twin_of, word
from isp.pipeline.lanes import LANES, get, min_unsigned, part, put, put_pixels, shift_unsigned
from isp.pipeline.steps import Step, Tile, at, clamp, mirror, real

_ROWS_AHEAD = 4


def load(
    planes: np.ndarray, first_row: int, period: tuple[int, int], gain: float = 1, offset: float = 0
) -> Step:
    """Read (planes, rows, columns) values, which are the frame's rows from `first_row` on."""
    return Step(
        _load, (gain, first_row, *period, offset), np.ascontiguousarray(planes), in_place=True
    )


def store(planes: np.ndarray, window: Box, halo: int, tile_width: int, white: int = 1) -> Step:
    """Write a window of the frame into a (planes, rows, columns) view of any layout.

    Integer types get 0..`white` as their full range, rounded. Floats get the values as they are.
    """
    place = (window.top, window.left, halo, tile_width)
    if planes.dtype.kind == "f":
        return Step(_store_float, place, planes, in_place=True)
    pixels, full_scale = planes.transpose(1, 2, 0), 256**planes.itemsize - 1
    function = _store_turned
    if pixels.flags.c_contiguous and len(planes) == 3:
        function = _store_packed_fixed if white == ONE else _store_packed
    return Step(function, (*place, full_scale, full_scale / white), pixels, in_place=True)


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
def _fetch_ahead(array: np.ndarray, first_byte: int, count: int, to_write: bool) -> None:
    """Ask for bytes early: a tile's rows are too short for the processor to see them coming."""
    for offset in range(0, count, 64):
        _prefetch(np.int64(array.ctypes.data) + first_byte + offset, to_write)


@kernel(distinct=True)
def _load(tile: Tile) -> None:
    planes, frame, stride = tile.source, tile.table, tile.stride
    gain, first_row, offset = tile.values[0], int(tile.values[1]), tile.values[4]
    period_down, period_across = int(tile.values[2]), int(tile.values[3])
    inside = max(0, -tile.left)
    outside = clamp(tile.columns - tile.left, inside, stride)
    for plane in range(frame.shape[0]):
        for row in range(tile.first_row, tile.end_row):
            y = mirror(tile.top + row, tile.rows, period_down) - first_row
            line, start = frame[plane, clamp(y, 0, frame.shape[1] - 1)], row * stride
            ahead = _ROWS_AHEAD * frame.shape[2] + tile.left
            _fetch_ahead(line, ahead * line.itemsize, stride * line.itemsize, False)
            for x in range(inside, outside):
                planes[plane, at(start + x)] = real(line[at(tile.left + x)]) * gain + offset
        for x in range(stride):
            if not inside <= x < outside:
                column = mirror(tile.left + x, tile.columns, period_across)
                for row in range(tile.first_row, tile.end_row):
                    y = mirror(tile.top + row, tile.rows, period_down) - first_row
                    value = frame[plane, clamp(y, 0, frame.shape[1] - 1), column]
                    planes[plane, row * stride + x] = real(value) * gain + offset


@twin_of(_load)
def _load_twin(step: Step) -> Twin | None:
    gain, _, *period, offset = step.values
    black, gain = -offset / gain, gain * ONE
    assert step.table is not None
    if step.table.dtype != np.uint16 or len(step.table) > 1 or max(period) > 2 or gain >= ONE:
        return None
    # Counts that reach 32768 lose their last bit. The gain is a whole factor, and a share of that.
    shift = int(black + ONE / gain >= WHOLE)
    black, gain = black / 2**shift, gain * 2**shift
    factor, base = math.floor(gain) + 1, math.floor(black)
    if not 0 <= black * gain <= ONE / 2:
        return None
    highest = min(base + min((WHOLE - 1) // factor, MOSAIC_LIMIT * ONE // gain), WHOLE - 1)
    values = (shift, highest, base, factor, (black - base) * factor, WHOLE * gain / factor)
    return Twin(Step(_load_fixed, [word(value) for value in values], step.table, in_place=True))


@kernel(distinct=True)
def _load_fixed(tile: Tile) -> None:
    plane, frame, stride, values = tile.source[0], tile.table[0], tile.stride, tile.values
    shift, highest, base = int(values[0]), int(values[1]), int(values[2])
    levels = (shift, highest, base, int(values[3]), int(values[4]), int(values[5]))
    inside = max(0, -tile.left)
    outside = clamp(tile.columns - tile.left, inside, stride)
    for row in range(tile.first_row, tile.end_row):
        y, start = mirror(tile.top + row, tile.rows, 2), row * stride
        first = y * tile.columns + tile.left
        if 0 <= first <= frame.size - stride:
            _fetch_ahead(frame, 2 * (first + _ROWS_AHEAD * tile.columns), 2 * stride, False)
            for x in range(0, stride, LANES):
                put(plane, start + x, _leveled(get(frame, first + x), levels))
        else:
            # Whole vectors would reach beyond the frame's memory.
            for x in range(inside, outside):
                plane[at(start + x)] = frame[y, at(tile.left + x)]
            for i in range(start, start + stride, LANES):
                put(plane, i, _leveled(get(plane, i), levels))
    # Any mirrored column that is within the halo has its original in the tile.
    for x in range(stride):
        if not inside <= x < outside:
            across = clamp(mirror(tile.left + x, tile.columns, 2) - tile.left, 0, stride - 1)
            for start in range(tile.start, tile.stop, stride):
                plane[at(start + x)] = plane[at(start + across)]


@inline
def _leveled(counts: Any, levels: tuple[int, ...]) -> Any:
    shift, highest, base, factor, rest, share = levels
    above = min_unsigned(shift_unsigned(counts, shift), highest) - base
    return part(above * factor - rest, share)


@inline
def _overlap(tile: Tile, rows: int, columns: int) -> tuple[int, int, int, int, int, int]:
    """Return the tile's rows and columns that lie in the window, and their offsets into it."""
    down, across = tile.top - int(tile.values[0]), tile.left - int(tile.values[1])
    halo, width = int(tile.values[2]), int(tile.values[3])
    first_row, end_row = max(tile.first_row, -down), min(tile.end_row, rows - down)
    return first_row, end_row, max(halo, -across), min(halo + width, columns - across), down, across


@inline
def _rounded(value: float, gain: float, full_scale: float) -> np.int32:
    return np.int32(clamp(real(value) * gain + real(0.5), real(0), full_scale))


@kernel(distinct=True)
def _store_packed(tile: Tile) -> None:
    planes, picture, full_scale, gain = tile.source, tile.table, tile.values[4], tile.values[5]
    first_row, end_row, first, end, down, across = _overlap(tile, *picture.shape[:2])
    flat = picture.reshape(picture.size)
    for row in range(first_row, end_row):
        start = row * tile.stride + first
        place = 3 * ((row + down) * picture.shape[1] + first + across)
        ahead = place + 3 * _ROWS_AHEAD * picture.shape[1]
        _fetch_ahead(flat, ahead * flat.itemsize, 3 * (end - first) * flat.itemsize, True)
        for x in range(end - first):
            flat[at(place + 3 * x)] = _rounded(planes[0, at(start + x)], gain, full_scale)
            flat[at(place + 3 * x + 1)] = _rounded(planes[1, at(start + x)], gain, full_scale)
            flat[at(place + 3 * x + 2)] = _rounded(planes[2, at(start + x)], gain, full_scale)


@kernel(distinct=True)
def _store_packed_fixed(tile: Tile) -> None:
    red, green, blue, picture = tile.source[0], tile.source[1], tile.source[2], tile.table
    first_row, end_row, first, end, down, across = _overlap(tile, *picture.shape[:2])
    share, count = 255 * WHOLE // ONE, end - first
    if count < LANES:
        _store_turned(tile)
        return
    for row in range(first_row, end_row):
        start = row * tile.stride + first
        place = 3 * ((row + down) * picture.shape[1] + first + across)
        _fetch_ahead(picture, place + 3 * _ROWS_AHEAD * picture.shape[1], 3 * count, True)
        for x in range(0, count, LANES):
            # The last vector steps back, so that it writes nothing of another tile's.
            x = min(x, count - LANES)
            i = start + x
            colors = part(get(red, i), share), part(get(green, i), share), part(get(blue, i), share)
            put_pixels(picture, place + 3 * x, *colors)


@kernel(distinct=True)
def _store_turned(tile: Tile) -> None:
    planes, picture, full_scale, gain = tile.source, tile.table, tile.values[4], tile.values[5]
    first_row, end_row, first, end, down, across = _overlap(tile, *picture.shape[:2])
    for x in range(first, end):
        for row in range(first_row, end_row):
            for plane in range(3):
                value = _rounded(planes[plane, at(row * tile.stride + x)], gain, full_scale)
                picture[at(row + down), at(x + across), plane] = value


@kernel(distinct=True)
def _store_float(tile: Tile) -> None:
    planes, frame = tile.source, tile.table
    first_row, end_row, first, end, down, across = _overlap(tile, *frame.shape[1:])
    for row in range(first_row, end_row):
        for plane in range(frame.shape[0]):
            line, start = frame[plane, row + down], row * tile.stride
            ahead = _ROWS_AHEAD * frame.strides[1] + 4 * (first + across)
            _fetch_ahead(line, ahead, 4 * (end - first), True)
            for x in range(first, end):
                line[at(x + across)] = planes[plane, at(start + x)]
