"""Tables that depend on a pixel's position, and the steps that apply them.

Every table spans the frame's columns and `MARGIN` more on each side, so that a kernel finds the
entry for column `x` of its tile at `MARGIN + tile.left + x`, without a test or a remainder.
"""

import numpy as np
from numpy.typing import ArrayLike

from isp.jit import inline, kernel
from isp.pipeline.steps import MARGIN, Step, Tile, at, clamp, mirror, real

NO_CEILING = 1e30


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


def scale_step(gains: np.ndarray, offsets: np.ndarray, ceiling: float = NO_CEILING) -> Step:
    """Compute min(value × gain + offset, ceiling) with repeating (planes, rows, columns) tiles."""
    table = np.empty((2, *gains.shape), np.float32)
    table[0], table[1] = gains, offsets
    planes, rows, columns = gains.shape
    function = _scale_pairs if columns <= 2 else _scale_pattern
    table = table.reshape(-1, rows, columns)
    pairs = set(zip(gains.ravel().tolist(), offsets.ravel().tolist(), strict=True))
    affine = pairs.pop() if len(pairs) == 1 and ceiling == NO_CEILING else None
    return Step(function, (ceiling, planes), table, in_place=True, affine=affine)


@kernel(distinct=True)
def _scale_pairs(tile: Tile) -> None:
    planes, table, ceiling, count = tile.source, tile.table, tile.values[0], int(tile.values[1])
    odd = table.shape[2] - 1
    for plane in range(count):
        phase = (tile.top + tile.first_row) % table.shape[1]
        for row in range(tile.first_row, tile.end_row):
            gain_even, gain_odd = table[plane, phase, 0], table[plane, phase, odd]
            offset_even, offset_odd = (
                table[count + plane, phase, 0],
                table[count + plane, phase, odd],
            )
            start = row * tile.stride
            for pair in range(tile.stride // 2):
                i = start + 2 * pair
                planes[plane, at(i)] = min(planes[plane, at(i)] * gain_even + offset_even, ceiling)
                planes[plane, at(i + 1)] = min(
                    planes[plane, at(i + 1)] * gain_odd + offset_odd, ceiling
                )
            phase = phase + 1 if phase + 1 < table.shape[1] else 0


@kernel(distinct=True)
def _scale_pattern(tile: Tile) -> None:
    planes, table, ceiling, count = tile.source, tile.table, tile.values[0], int(tile.values[1])
    period = table.shape[2]
    for plane in range(count):
        for row in range(tile.first_row, tile.end_row):
            phase = (tile.top + row) % table.shape[1]
            for first in range(period):
                column = (tile.left + first) % period
                gain, offset = table[plane, phase, column], table[count + plane, phase, column]
                for i in range(row * tile.stride + first, (row + 1) * tile.stride, period):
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
    return Step(_correct_lines, (), table, in_place=True)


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
