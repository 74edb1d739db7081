"""Resampling light. No result is darker than all the pixels around it, however bright a lamp is."""

from typing import Any

import numpy as np

from isp.engine.jit import inline, kernel
from isp.engine.threads import for_strips

_MOST_TAPS = 48


@inline
def cubic(a: Any, b: Any, c: Any, d: Any, part: Any) -> Any:
    """Interpolate between b and c by Catmull-Rom, without its dip beside a bright value."""
    curve = (a + a + np.float32(4) * c - np.float32(5) * b - d) + part * (
        np.float32(3) * (b - c) + d - a
    )
    return max(b + np.float32(0.5) * part * (c - a + part * curve), min(min(a, b), min(c, d)))


def remove_ringing(resized: np.ndarray, source: np.ndarray, box: tuple[float, ...]) -> None:
    """Hold each pixel, in place, between the least and the greatest source pixel around it.

    `box` is the (left, top, right, bottom) of the source that was resized.
    """

    def spans(start: float, end: float, count: int, length: int) -> np.ndarray:
        step = (end - start) / count
        centers = start + (np.arange(count) + 0.5) * step
        reach = np.array([[-1], [1]]) * max(step, 1)
        return np.clip(np.floor(centers + reach), 0, length - 1).astype(np.uint32)

    down = spans(box[1], box[3], resized.shape[0], source.shape[0])
    across = spans(box[0], box[2], resized.shape[1], source.shape[1])

    def hold(first: int, end: int) -> None:
        lines = np.empty((2, source.shape[1]), np.float32)
        _hold_rows(source, down, across, first, end, lines, resized)

    for_strips(hold, len(resized))


@kernel(distinct=True)
def _hold_rows(
    source: np.ndarray,
    down: np.ndarray,
    across: np.ndarray,
    first: int,
    end: int,
    lines: np.ndarray,
    resized: np.ndarray,
) -> None:
    lows, highs = lines[0], lines[1]
    for y in range(first, end):
        for x in range(lows.size):
            lows[x] = highs[x] = source[down[0, y], x]
        for row in range(int(down[0, y]) + 1, int(down[1, y]) + 1):
            for x in range(lows.size):
                lows[x], highs[x] = min(lows[x], source[row, x]), max(highs[x], source[row, x])
        for x in range(resized.shape[1]):
            low, high = lows[across[0, x]], highs[across[0, x]]
            for column in range(int(across[0, x]) + 1, int(across[1, x]) + 1):
                low, high = min(low, lows[column]), max(high, highs[column])
            resized[y, x] = min(max(resized[y, x], low), high)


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
