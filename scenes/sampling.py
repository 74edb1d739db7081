"""Resampling light. No result is darker than all the pixels around it, however bright a lamp is."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from isp.engine.intrinsics.floats import LANES, get_in_row, put_first, repeat
from isp.engine.jit import inline, kernel
from isp.engine.threads import for_strips, strip_rows

_MOST_TAPS = 48
_CACHED_PIXELS = 2048


@inline
def cubic(a: Any, b: Any, c: Any, d: Any, part: Any) -> Any:
    """Interpolate between b and c by Catmull-Rom, without its dip beside a bright value."""
    curve = (a + a + np.float32(4) * c - np.float32(5) * b - d) + part * (
        np.float32(3) * (b - c) + d - a
    )
    return max(b + np.float32(0.5) * part * (c - a + part * curve), min(min(a, b), min(c, d)))


def looked_up(table: np.ndarray, picture: np.ndarray) -> np.ndarray:
    """Return `table[picture]`, with each colour by itself in memory, as painting wants it."""
    planes = np.empty((picture.shape[2], *picture.shape[:2]), np.float32)
    codes = np.ascontiguousarray(picture).reshape(-1, len(planes)).view()
    # One compiled kernel then serves the pictures that may be written to as well.
    codes.flags.writeable = False
    _look_up(table, codes, planes.reshape(len(planes), -1))
    return np.moveaxis(planes, 0, 2)


@kernel(allocates=False)
def _look_up(table: np.ndarray, codes: np.ndarray, planes: np.ndarray) -> None:
    for start in range(0, len(codes), _CACHED_PIXELS):
        for color in range(len(planes)):
            for index in range(start, min(start + _CACHED_PIXELS, len(codes))):
                planes[color, np.uint64(index)] = table[codes[np.uint64(index), color]]


def mixed_light(palette: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Turn contiguous (spectra, rows, columns) weights into colours, none of them below 0."""
    planes = np.empty((palette.shape[1], *weights.shape[1:]), np.float32)
    _mix(np.array(palette, np.float32, order="C"), weights, planes)
    return planes


@kernel(allocates=False)
def _mix(palette: np.ndarray, weights: np.ndarray, planes: np.ndarray) -> None:
    size = planes.shape[1] * planes.shape[2]
    for at in range(0, size, LANES):
        for color in range(len(planes)):
            total = repeat(0)
            for index in range(len(weights)):
                total += palette[index, color] * get_in_row(weights, index * size, at, size)
            put_first(planes, color * size + at, max(total, 0), size - at)


def _keys_cubic(distance: np.ndarray) -> np.ndarray:
    near, far = (1.5 * distance - 2.5) * distance**2 + 1, (distance - 1) * (distance - 2) ** 2 / -2
    return np.where(distance < 1, near, far)


# Each filter's reach, and its weight at a distance.
SHARP_FILTERS = {"lanczos": (3, lambda x: np.sinc(x) * np.sinc(x / 3)), "bicubic": (2, _keys_cubic)}


def resize(
    source: np.ndarray, shape: tuple[int, int], box: tuple[float, ...], method: str
) -> np.ndarray:
    """Resize the (left, top, right, bottom) of a plane with one of `SHARP_FILTERS`.

    Each pixel is held between the least and the greatest source pixel around it, so none rings.
    """
    down = _taps(box[1], box[3], shape[0], source.shape[0], method)
    across = _taps(box[0], box[2], shape[1], source.shape[1], method)
    # Filtering down the columns is quick and turning is slow, so only the smaller side is turned.
    if shape[0] < source.shape[0]:
        halfway = [_turned(plane) for plane in _filtered([source] * 3, down, 3)]
        return _turned(_filtered(halfway, across, 1)[0])
    halfway = [_turned(plane) for plane in _filtered([_turned(source)] * 3, across, 3)]
    return _filtered(halfway, down, 1)[0]


def _turned(plane: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(plane.T)


@lru_cache(maxsize=32)
def _taps(
    start: float, end: float, count: int, length: int, method: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return each result's first tap and the first and last pixel that hold it; and the weights."""
    reach, weight_at = SHARP_FILTERS[method]
    step = (end - start) / count
    width, centers = max(step, 1), start + (np.arange(count)[:, None] + 0.5) * step
    taps = min(math.ceil(2 * reach * width) + 1, length)
    firsts = np.clip(np.floor(centers - reach * width + 0.5), 0, length - taps)
    distances = np.abs(firsts + np.arange(taps) + 0.5 - centers) / width
    weights = np.where(distances < reach, weight_at(distances), 0)
    around = np.clip(np.floor(centers + np.array([-width, width])), 0, length - 1)
    weights /= weights.sum(axis=1, keepdims=True)
    return np.hstack([firsts, around]).astype(np.int64), weights.astype(np.float32)


def _filtered(
    planes: list[np.ndarray], taps: tuple[np.ndarray, np.ndarray], results: int
) -> np.ndarray:
    out = np.empty((results, len(taps[0]), planes[0].shape[1]), np.float32)
    values, lows, highs = planes
    for_strips(
        lambda a, b: _filter_rows(values, lows, highs, *taps, a, b, out),
        out.shape[1],
        height=strip_rows(out.shape[2] * taps[1].shape[1] // 4),
    )
    return out


@kernel(allocates=False)
def _filter_rows(
    values: np.ndarray,
    lows: np.ndarray,
    highs: np.ndarray,
    places: np.ndarray,
    weights: np.ndarray,
    first: int,
    end: int,
    out: np.ndarray,
) -> None:
    """Fill three planes with the values and their bounds, or one with the values held to them."""
    results, rows, columns = out.shape
    for y in range(first, end):
        for x in range(0, columns, LANES):
            total, low, high = repeat(0), repeat(np.inf), repeat(-np.inf)
            for tap in range(weights.shape[1]):
                total += weights[y, tap] * get_in_row(
                    values, (places[y, 0] + tap) * columns, x, columns
                )
            for row in range(places[y, 1], places[y, 2] + 1):
                low = min(low, get_in_row(lows, row * columns, x, columns))
                high = max(high, get_in_row(highs, row * columns, x, columns))
            if results == 1:
                total = min(max(total, low), high)
            for plane in range(results):
                value = (total, low, high)[plane]
                put_first(out, (plane * rows + y) * columns + x, value, columns - x)


def remap(plane: np.ndarray, y: np.ndarray, x: np.ndarray, *, wrap: bool = False) -> np.ndarray:
    """Return a plane at a grid of positions. A cell that spans several pixels gets their mean.

    The edges hold, except that with `wrap` the left one continues the right one.
    """
    plane, y, x = (np.ascontiguousarray(array, np.float32) for array in (plane, y, x))
    result = np.empty(y.shape, np.float32)
    for_strips(lambda a, b: _remap_rows(plane, y, x, wrap, a, b, result), len(result))
    return result


@inline
def _column(index: int, count: int, wrap: bool) -> int:
    if 0 <= index < count:
        return index
    return index % count if wrap else min(max(index, 0), count - 1)


@inline
def _footprint(down: float, across: float, columns: int, wrap: bool) -> tuple[float, float, int]:
    """Return the step between the taps along one side of a cell, and their number."""
    if wrap:
        across -= columns * np.floor(across / columns + 0.5)
    length = np.sqrt(down * down + across * across)
    # The source's pixels are means over a width of one already.
    width = np.sqrt(max(length * length - 1, 0.0))
    taps = min(max(int(np.ceil(1.5 * width)), 1), _MOST_TAPS)
    share = width / (max(length, 1e-9) * taps)
    return down * share, across * share, taps


@kernel
def _remap_rows(
    plane: np.ndarray,
    ys: np.ndarray,
    xs: np.ndarray,
    wrap: bool,
    first: int,
    end: int,
    result: np.ndarray,
) -> None:
    rows, columns = plane.shape
    for y in range(first, end):
        above = max(y - 1, 0)
        below = min(above + 1, len(ys) - 1)
        for x in range(ys.shape[1]):
            left = max(x - 1, 0)
            right = min(left + 1, ys.shape[1] - 1)
            tall_y, tall_x, tall = _footprint(
                float(ys[below, x] - ys[above, x]),
                float(xs[below, x] - xs[above, x]),
                columns,
                wrap,
            )
            wide_y, wide_x, wide = _footprint(
                float(ys[y, right] - ys[y, left]), float(xs[y, right] - xs[y, left]), columns, wrap
            )
            total = 0.0
            for i in range(tall):
                for j in range(wide):
                    u, v = i - (tall - 1) / 2, j - (wide - 1) / 2
                    down = ys[y, x] + u * tall_y + v * wide_y
                    across = xs[y, x] + u * tall_x + v * wide_x
                    row, column = int(np.floor(down)), int(np.floor(across))
                    part, drop = np.float32(across - column), np.float32(down - row)
                    b, c = _column(column, columns, wrap), _column(column + 1, columns, wrap)
                    if tall * wide > 1:
                        # Linear weights keep a small lamp's light, which a cubic would add to.
                        at, to = _column(row, rows, False), _column(row + 1, rows, False)
                        total += (1 - drop) * ((1 - part) * plane[at, b] + part * plane[at, c])
                        total += drop * ((1 - part) * plane[to, b] + part * plane[to, c])
                        continue
                    a, d = _column(column - 1, columns, wrap), _column(column + 2, columns, wrap)
                    one = two = three = four = np.float32(0)
                    for step in range(-1, 3):
                        at = _column(row + step, rows, False)
                        value = cubic(plane[at, a], plane[at, b], plane[at, c], plane[at, d], part)
                        one, two, three, four = two, three, four, value
                    total += cubic(one, two, three, four, drop)
            result[y, x] = total / (tall * wide)
