"""The last steps of every run: from a tile into a picture."""

import numpy as np

from isp.engine.fixed_point import DISPLAY_ONE, WHOLE
from isp.engine.intrinsics.copying import copy_four
from isp.engine.intrinsics.prefetch import ROWS_AHEAD, fetch_ahead
from isp.engine.intrinsics.vectors import LANES, get, part, put_pixels
from isp.engine.intrinsics.views import flat_as
from isp.engine.jit import inline, kernel
from isp.engine.steps import Step, Tile, at, clamp, real
from isp.metadata import Box

# The gain and offset that read a stored mosaic again, which holds -0.25 to 1.5.
COUNTS_AFFINE = (2.0**-14, -0.25)


def store(
    planes: np.ndarray, window: Box, halo: int, tile_width: int, *, fixed: bool
) -> list[Step]:
    """Write a window of the frame into a (planes, rows, columns) view of any layout.

    Integer types get 0..1 as their full range, rounded. Floats get the values as they are, and a
    single plane of uint16 gets counts for `COUNTS_AFFINE`.
    """
    place = {
        "window_top": window.top,
        "window_left": window.left,
        "halo": halo,
        "tile_width": tile_width,
    }
    if planes.dtype.kind == "f":
        return [Step(_store_float, arguments=place, table=planes, in_place=True)]
    if len(planes) == 1:
        return [Step(_store_counts, arguments=place, table=planes, in_place=True)]
    pixels = planes.transpose(1, 2, 0)
    pack = _pack_fixed if fixed else _pack
    arguments = place if fixed else {**place, "full_scale": 256**planes.itemsize - 1}
    if pixels.flags.c_contiguous:
        return [Step(pack, arguments=arguments, table=pixels, in_place=True, scratch=1)]
    nowhere = np.empty((*pixels.shape[:2], 0), planes.dtype)
    return [
        Step(pack, arguments=arguments, table=nowhere, in_place=True, scratch=1),
        Step(_turn, arguments=place, table=pixels, in_place=True),
    ]


@inline
def _overlap(
    tile: Tile, size: tuple[int, ...], window_top: int, window_left: int, halo: int, tile_width: int
) -> tuple[int, int, int, int, int]:
    """Return the tile's part of the window: its first index, its place there, and its size."""
    rows, columns = size
    down, across = tile.top - window_top, tile.left - window_left
    row, column = max(tile.first_row, -down), max(halo, -across)
    height, width = (
        min(tile.end_row, rows - down) - row,
        min(halo + tile_width, columns - across) - column,
    )
    return row * tile.stride + column, row + down, column + across, height, width


@inline
def _waiting_room(tile: Tile, width: int) -> tuple[np.ndarray, int]:
    """Return the memory in which packed rows wait to be turned, and the length of one."""
    # Rows of a power of two would compete for a few cache sets.
    return flat_as(tile.target, tile.table.dtype), 3 * width | 1


@inline
def _destination(tile: Tile, top: int, left: int, width: int) -> tuple[np.ndarray, int, int]:
    """Return where packed pixels go, their first index, and the length of a row there."""
    picture = tile.table
    if picture.size:
        return (
            flat_as(picture, picture.dtype),
            3 * (top * picture.shape[1] + left),
            3 * picture.shape[1],
        )
    room, pitch = _waiting_room(tile, width)
    return room, 0, pitch


@inline
def _rounded(value: float, full_scale: float) -> np.int32:
    return np.int32(clamp(value * full_scale + real(0.5), real(0), full_scale))


@kernel(distinct=True)
def _pack(
    tile: Tile, *, window_top: int, window_left: int, halo: int, tile_width: int, full_scale: float
) -> None:
    planes = tile.source
    start, top, left, height, width = _overlap(
        tile, tile.table.shape[:2], window_top, window_left, halo, tile_width
    )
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
def _pack_fixed(
    tile: Tile, *, window_top: int, window_left: int, halo: int, tile_width: int
) -> None:
    spare = flat_as(tile.scratch[0], np.uint8)
    start, top, left, height, width = _overlap(
        tile, tile.table.shape[:2], window_top, window_left, halo, tile_width
    )
    flat, place, pitch = _destination(tile, top, left, width)
    for _ in range(height):
        fetch_ahead(flat, place + ROWS_AHEAD * pitch, 3 * width, True)
        # No vector may write into another tile's pixels. So a row's last vector overlaps the one
        # before it, and a row shorter than a vector is packed in spare memory and copied.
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
def _turn(tile: Tile, *, window_top: int, window_left: int, halo: int, tile_width: int) -> None:
    """Move packed pixels into a turned or mirrored picture, in the order of its memory."""
    _, top, left, height, width = _overlap(
        tile, tile.table.shape[:2], window_top, window_left, halo, tile_width
    )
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
        # Copying four elements spills one into the next pixel, which then overwrites it. The last
        # pixel must not spill, so it is copied colour by colour.
        for _ in range(length - 1):
            copy_four(room, index, address)
            index, address = index + step, address + 3 * room.itemsize
        for color in range(3):
            window[index // pitch, index % pitch // 3, color] = room[index + color]


@kernel(distinct=True)
def _store_counts(
    tile: Tile, *, window_top: int, window_left: int, halo: int, tile_width: int
) -> None:
    mosaic, frame = tile.source[0], tile.table[0]
    start, top, left, height, width = _overlap(
        tile, frame.shape, window_top, window_left, halo, tile_width
    )
    gain, offset = COUNTS_AFFINE
    for row in range(top, top + height):
        line = frame[row]
        fetch_ahead(line, ROWS_AHEAD * frame.strides[0] + 2 * left, 2 * width, True)
        for x in range(width):
            value = clamp(mosaic[at(start + x)], real(offset), real(1.5))
            line[at(left + x)] = np.int32(value * real(1 / gain) + real(0.5 - offset / gain))
        start += tile.stride


@kernel(distinct=True)
def _store_float(
    tile: Tile, *, window_top: int, window_left: int, halo: int, tile_width: int
) -> None:
    planes, frame = tile.source, tile.table
    start, top, left, height, width = _overlap(
        tile, frame.shape[1:], window_top, window_left, halo, tile_width
    )
    for row in range(top, top + height):
        for plane in range(frame.shape[0]):
            line = frame[plane, row]
            fetch_ahead(line, ROWS_AHEAD * frame.strides[1] + 4 * left, 4 * width, True)
            for x in range(width):
                line[at(left + x)] = planes[plane, at(start + x)]
        start += tile.stride
