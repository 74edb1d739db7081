"""Tables that depend on a pixel's position, and the steps that apply them.

Every table spans the frame's columns and `MARGIN` more on each side, so that a kernel finds the
entry for column `x` of its tile at `MARGIN + tile.left + x`, without a test or a remainder.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isp.engine.fixed_point import MOSAIC_LIMIT, ONE, WHOLE, FixedStep, fixed_point_of, word
from isp.engine.intrinsics.vectors import LANES, alternate, get, part, put, where
from isp.engine.jit import inline, kernel
from isp.engine.steps import MARGIN, Step, Tile, at, clamp, mirror, real

NO_CEILING = 1e30
# In fixed point, a larger total gain would make the rounding of the counts visible.
_MOST_GAIN_IN_ALL = 24


def mirrored_indices(size: int, period: int) -> np.ndarray:
    """Return the index inside the frame of every position from -MARGIN to size + MARGIN."""
    before = [mirror(index, size, period) for index in range(-MARGIN, 0)]
    beyond = [mirror(index, size, period) for index in range(size, size + MARGIN)]
    return np.concatenate([before, np.arange(size), beyond])


def interpolated_across(
    grid: np.ndarray, columns: int, origin: float, spacing: float
) -> np.ndarray:
    """Interpolate the last axis of a grid, placed in fractions of the frame, to every column."""
    fractions = (np.arange(-MARGIN, columns + MARGIN) + 0.5) / columns
    return interpolated(grid, (fractions - origin) / (spacing or 1.0))


def interpolated(grid: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Interpolate the last axis linearly at fractional indices; beyond its ends, they hold."""
    last = grid.shape[-1] - 1
    positions = np.clip(positions, 0, last)
    before = positions.astype(np.intp)
    share = (positions - before).astype(np.float32)
    values = grid.astype(np.float32)
    slopes = np.diff(values, append=values[..., -1:])
    return values.take(before, axis=-1) + share * slopes.take(before, axis=-1)


@inline
def grid_rows(position: float, count: int) -> tuple[int, int, float]:
    """Return the two grid rows around a fractional one, and the second's share."""
    position = clamp(position, 0.0, count - 1.0)
    before = int(position)
    return before, min(before + 1, count - 1), real(position - before)


def scale_step(
    shape: tuple[int, ...],
    gains: Sequence[float],
    offsets: Sequence[float] | None = None,
    ceiling: float = NO_CEILING,
) -> Step:
    """Compute min(value × gain + offset, ceiling) by a repeating (planes, rows, columns) tile.

    The tile's numbers are given flat, since a video makes these steps anew for every frame.
    """
    offsets = offsets or [0.0] * len(gains)
    uniform = len({*gains}) == len({*offsets}) == 1 and ceiling == NO_CEILING
    plane_count, rows, columns = shape
    arguments = {
        "ceiling": ceiling,
        "plane_count": plane_count,
        "rows": rows,
        "columns": columns,
        "gains": gains,
        "offsets": offsets,
    }
    return Step(
        _scale_pairs if columns <= 2 else _scale_pattern,
        arguments=arguments,
        in_place=True,
        affine=(gains[0], offsets[0]) if uniform else None,
    )


@kernel(distinct=True)
def _scale_pairs(
    tile: Tile,
    *,
    ceiling: float,
    plane_count: int,
    rows: int,
    columns: int,
    gains: np.ndarray,
    offsets: np.ndarray,
) -> None:
    planes = tile.source
    for plane in range(plane_count):
        phase = (tile.top + tile.first_row) % rows
        for start in range(tile.start, tile.stop, tile.stride):
            even = (plane * rows + phase) * columns
            gain_even, gain_odd = gains[even], gains[even + columns - 1]
            offset_even, offset_odd = offsets[even], offsets[even + columns - 1]
            for pair in range(tile.stride // 2):
                i, j = at(start + 2 * pair), at(start + 2 * pair + 1)
                planes[plane, i] = min(planes[plane, i] * gain_even + offset_even, ceiling)
                planes[plane, j] = min(planes[plane, j] * gain_odd + offset_odd, ceiling)
            phase = phase + 1 if phase + 1 < rows else 0


@fixed_point_of(_scale_pairs)
def _scale_in_fixed_point(
    step: Step,
    *,
    ceiling: float,
    plane_count: int,
    rows: int,
    columns: int,
    gains: Sequence[float],
    offsets: Sequence[float],
) -> FixedStep | None:
    # A mosaic's counts above white may have saturated, and a gain under 1 would make that visible.
    least = 0.999 if plane_count == 1 else 0.25
    if rows > 2 or min(gains) < least or not -0.5 <= min(offsets) <= max(offsets) <= 0:
        return None
    limit = word(ONE * min(ceiling, MOSAIC_LIMIT if plane_count == 1 else 1.99))
    # The offset comes first, so that black is exactly 0. Clamping next keeps the product in range.
    sites = list(zip(gains, offsets, strict=True))
    arguments = {
        "plane_count": plane_count,
        "rows": rows,
        "columns": columns,
        "ceiling": limit,
        "offsets": [word(ONE * offset / gain) for gain, offset in sites],
        "lows": [word(-ONE / 2 / gain) for gain in gains],
        "highs": [word(limit / gain + 1) for gain in gains],
        "factors": [word(gain // 1) for gain in gains],
        "shares": [word(WHOLE * (gain % 1)) for gain in gains],
    }
    fixed = Step(_scale_pairs_fixed, arguments=arguments, in_place=True)
    takes = 2.0 if min(gains) < 0.999 else _MOST_GAIN_IN_ALL / max(gains)
    return FixedStep(fixed, takes, max(gains) + max(offsets), ceiling)


@kernel(distinct=True)
def _scale_pairs_fixed(
    tile: Tile,
    *,
    ceiling: int,
    plane_count: int,
    rows: int,
    columns: int,
    offsets: np.ndarray,
    lows: np.ndarray,
    highs: np.ndarray,
    factors: np.ndarray,
    shares: np.ndarray,
) -> None:
    stride = tile.stride
    for index in range(2 * plane_count):
        plane, first_row = tile.source[index // 2], tile.first_row + index % 2
        even = (index // 2 * rows + first_row % rows) * columns
        odd = even + columns - 1
        offset = _pair(offsets, even, odd)
        low, high = _pair(lows, even, odd), _pair(highs, even, odd)
        factor, share = _pair(factors, even, odd), _pair(shares, even, odd)
        for start in range(first_row * stride, tile.stop, 2 * stride):
            for i in range(start, start + stride, LANES):
                value = clamp(get(plane, i) + offset, low, high)
                put(plane, i, min(value * factor + part(value, share), ceiling))


@inline
def _pair(numbers: np.ndarray, even: int, odd: int) -> Any:
    return where(alternate(0), int(numbers[even]), int(numbers[odd]))


@kernel(distinct=True)
def _scale_pattern(
    tile: Tile,
    *,
    ceiling: float,
    plane_count: int,
    rows: int,
    columns: int,
    gains: np.ndarray,
    offsets: np.ndarray,
) -> None:
    planes = tile.source
    for plane in range(plane_count):
        for row in range(tile.first_row, tile.end_row):
            line = (plane * rows + (tile.top + row) % rows) * columns
            for first in range(columns):
                site = line + (tile.left + first) % columns
                gain, offset = gains[site], offsets[site]
                for i in range(row * tile.stride + first, (row + 1) * tile.stride, columns):
                    planes[plane, at(i)] = min(planes[plane, at(i)] * gain + offset, ceiling)


def line_step(
    shape: tuple[int, int, int],
    period: tuple[int, int],
    *,
    column_offsets: ArrayLike = 0.0,
    column_gains: ArrayLike = 1.0,
    row_offsets: ArrayLike = 0.0,
    row_gains: ArrayLike = 1.0,
) -> Step:
    """Subtract both offsets, then apply both gains. Each broadcasts to (planes, its length)."""
    planes, rows, columns = shape
    table = np.zeros((planes, 4, max(rows, columns) + 2 * MARGIN), np.float32)
    for index, values in enumerate((row_offsets, row_gains, column_offsets, column_gains)):
        length = shape[1 + index // 2]
        places = mirrored_indices(length, period[index // 2])
        table[:, index, : places.size] = np.broadcast_to(values, (planes, length))[:, places]
    return Step(_correct_lines, table=table, in_place=True)


@kernel(distinct=True)
def _correct_lines(tile: Tile) -> None:
    planes, table, column = tile.source, tile.table, MARGIN + tile.left
    for plane in range(table.shape[0]):
        for row in range(tile.first_row, tile.end_row):
            y, start = MARGIN + tile.top + row, row * tile.stride
            row_offset, row_gain = table[plane, 0, y], table[plane, 1, y]
            for x in range(tile.stride):
                value = planes[plane, at(start + x)] - table[plane, 2, at(column + x)] - row_offset
                planes[plane, at(start + x)] = value * table[plane, 3, at(column + x)] * row_gain
