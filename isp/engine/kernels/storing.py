"""The last steps of every run: from a tile into a picture."""

import numpy as np

from isp.engine.fixed_point import DISPLAY_ONE, WHOLE
from isp.engine.intrinsics.copying import copy_four
from isp.engine.intrinsics.prefetch import ROWS_AHEAD, fetch_ahead
from isp.engine.intrinsics.vectors import LANES, get, part, put_pixels
from isp.engine.jit import inline, kernel
from isp.engine.steps import Step, Tile, at, clamp, real
from isp.metadata import Box


def store(
    planes: np.ndarray, window: Box, halo: int, tile_width: int, *, fixed: bool
) -> list[Step]:
    """Write a window of the frame into a (planes, rows, columns) view of any layout.

    Integer types get 0..1 as their full range, rounded. Floats get the values as they are.
    """
    place = (window.top, window.left, halo, tile_width)
    if planes.dtype.kind == "f":
        return [Step(_store_float, place, planes, in_place=True)]
    pixels, values = planes.transpose(1, 2, 0), (*place, 256**planes.itemsize - 1)
    pack = _pack_fixed if fixed else _pack
    if pixels.flags.c_contiguous:
        return [Step(pack, values, pixels, in_place=True, scratch=1)]
    nowhere = np.empty((*pixels.shape[:2], 0), planes.dtype)
    return [
        Step(pack, values, nowhere, in_place=True, scratch=1),
        Step(_turn, place, pixels, in_place=True),
    ]


@inline
def _overlap(tile: Tile, rows: int, columns: int) -> tuple[int, int, int, int, int]:
    """Return the tile's part of the window: its first index, its place there, and its size."""
    down, across = tile.top - int(tile.values[0]), tile.left - int(tile.values[1])
    halo, width = int(tile.values[2]), int(tile.values[3])
    row, column = max(tile.first_row, -down), max(halo, -across)
    height, width = (
        min(tile.end_row, rows - down) - row,
        min(halo + width, columns - across) - column,
    )
    return row * tile.stride + column, row + down, column + across, height, width


@inline
def _waiting_room(tile: Tile, width: int) -> tuple[np.ndarray, int]:
    """Return the memory in which packed rows wait to be turned, and the length of one."""
    # Rows of a power of two would compete for a few cache sets.
    return tile.target.reshape(tile.target.size).view(tile.table.dtype), 3 * width | 1


@inline
def _destination(tile: Tile, top: int, left: int, width: int) -> tuple[np.ndarray, int, int]:
    """Return where packed pixels go, their first index, and the length of a row there."""
    picture = tile.table
    if picture.size:
        return (
            picture.reshape(picture.size),
            3 * (top * picture.shape[1] + left),
            3 * picture.shape[1],
        )
    room, pitch = _waiting_room(tile, width)
    return room, 0, pitch


@inline
def _rounded(value: float, full_scale: float) -> np.int32:
    return np.int32(clamp(value * full_scale + real(0.5), real(0), full_scale))


@kernel(distinct=True)
def _pack(tile: Tile) -> None:
    planes, full_scale = tile.source, tile.values[4]
    start, top, left, height, width = _overlap(tile, *tile.table.shape[:2])
    flat, place, pitch = _destination(tile, top, left, width)
    for _ in range(height):
        ahead = place + ROWS_AHEAD * pitch
        fetch_ahead(flat, ahead * flat.itemsize, 3 * width * flat.itemsize, True)
        for x in range(width):
            flat[at(place + 3 * x)] = _rounded(planes[0, at(start + x)], full_scale)
            flat[at(place + 3 * x + 1)] = _rounded(planes[1, at(start + x)], full_scale)
            flat[at(place + 3 * x + 2)] = _rounded(planes[2, at(start + x)], full_scale)
        start, place = start + tile.stride, place + pitch


@kernel(distinct=True)
def _pack_fixed(tile: Tile) -> None:
    spare = tile.scratch[0].view(np.uint8)
    start, top, left, height, width = _overlap(tile, *tile.table.shape[:2])
    flat, place, pitch = _destination(tile, top, left, width)
    for _ in range(height):
        fetch_ahead(flat, place + ROWS_AHEAD * pitch, 3 * width, True)
        # No vector may reach into another tile's pixels: the last steps back, or goes by a copy.
        if width >= LANES:
            for x in range(0, width - LANES, LANES):
                _pack_vector(tile.source, start + x, flat, place + 3 * x)
            _pack_vector(tile.source, start + width - LANES, flat, place + 3 * (width - LANES))
        else:
            _pack_vector(tile.source, start, spare, 0)
            for i in range(3 * width):
                flat[at(place + i)] = spare[i]
        start, place = start + tile.stride, place + pitch


@inline
def _pack_vector(planes: np.ndarray, i: int, flat: np.ndarray, place: int) -> None:
    share, plane = 255 * WHOLE // DISPLAY_ONE, planes.shape[1]
    red, green, blue = get(planes, i), get(planes, plane + i), get(planes, 2 * plane + i)
    put_pixels(flat, place, part(red, share), part(green, share), part(blue, share))


@kernel
def _turn(tile: Tile) -> None:
    """Move packed pixels into a turned or mirrored picture, in the order of its memory."""
    _, top, left, height, width = _overlap(tile, *tile.table.shape[:2])
    room, pitch = _waiting_room(tile, width)
    window = tile.table[top : top + height, left : left + width]
    lines, length, line_step, step = height, width, pitch, 3
    line_bytes, pixel_bytes = window.strides[0], window.strides[1]
    if abs(pixel_bytes) != 3 * room.itemsize:
        lines, length, line_step, step = width, height, 3, pitch
        line_bytes, pixel_bytes = pixel_bytes, line_bytes
    first, first_byte = 0, 0
    if pixel_bytes < 0:
        first, first_byte = (length - 1) * step, (length - 1) * pixel_bytes
        step, pixel_bytes = -step, -pixel_bytes
    for line in range(lines):
        index, byte = first + line * line_step, first_byte + line * line_bytes
        fetch_ahead(window, byte + 4 * ROWS_AHEAD * line_bytes, length * pixel_bytes + 63, True)
        address = np.int64(window.ctypes.data) + byte
        # Each pixel's fourth element is overwritten by the next pixel. The last has no next.
        for _ in range(length - 1):
            copy_four(room, index, address)
            index, address = index + step, address + 3 * room.itemsize
        for color in range(3):
            window[index // pitch, index % pitch // 3, color] = room[index + color]


@kernel(distinct=True)
def _store_float(tile: Tile) -> None:
    planes, frame = tile.source, tile.table
    start, top, left, height, width = _overlap(tile, *frame.shape[1:])
    for row in range(top, top + height):
        for plane in range(frame.shape[0]):
            line = frame[plane, row]
            fetch_ahead(line, ROWS_AHEAD * frame.strides[1] + 4 * left, 4 * width, True)
            for x in range(width):
                line[at(left + x)] = planes[plane, at(start + x)]
        start += tile.stride
