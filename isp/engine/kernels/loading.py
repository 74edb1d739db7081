"""The first step of every run: from a frame into a tile."""

import math
from typing import Any

import numpy as np

from isp.engine.fixed_point import MOSAIC_LIMIT, ONE, WHOLE, FixedStep, fixed_point_of, word
from isp.engine.intrinsics.prefetch import ROWS_AHEAD, fetch_ahead
from isp.engine.intrinsics.vectors import LANES, get, min_unsigned, part, put, shift_unsigned
from isp.engine.jit import inline, kernel
from isp.engine.steps import Step, Tile, at, clamp, mirror, real


def load(
    planes: np.ndarray, first_row: int, period: tuple[int, int], gain: float = 1, offset: float = 0
) -> Step:
    """Read (planes, rows, columns) values, which are the frame's rows from `first_row` on."""
    arguments = {
        "gain": gain,
        "offset": offset,
        "first_row": first_row,
        "period_down": period[0],
        "period_across": period[1],
    }
    return Step(_load, arguments=arguments, table=np.ascontiguousarray(planes), in_place=True)


@kernel(distinct=True)
def _load(
    tile: Tile, *, gain: float, offset: float, first_row: int, period_down: int, period_across: int
) -> None:
    planes, frame, stride = tile.source, tile.table, tile.stride
    inside = max(0, -tile.left)
    outside = clamp(tile.columns - tile.left, inside, stride)
    for plane in range(frame.shape[0]):
        for row in range(tile.first_row, tile.end_row):
            y = mirror(tile.top + row, tile.rows, period_down) - first_row
            line, start = frame[plane, clamp(y, 0, frame.shape[1] - 1)], row * stride
            ahead = ROWS_AHEAD * frame.shape[2] + tile.left
            fetch_ahead(line, ahead * line.itemsize, stride * line.itemsize, False)
            for x in range(inside, outside):
                planes[plane, at(start + x)] = real(line[at(tile.left + x)]) * gain + offset
        for x in range(stride):
            if not inside <= x < outside:
                column = mirror(tile.left + x, tile.columns, period_across)
                for row in range(tile.first_row, tile.end_row):
                    y = mirror(tile.top + row, tile.rows, period_down) - first_row
                    value = frame[plane, clamp(y, 0, frame.shape[1] - 1), column]
                    planes[plane, row * stride + x] = real(value) * gain + offset


@fixed_point_of(_load)
def _load_in_fixed_point(
    step: Step, *, gain: float, offset: float, first_row: int, period_down: int, period_across: int
) -> FixedStep | None:
    black, gain = -offset / gain, gain * ONE
    period = max(period_down, period_across)
    assert step.table is not None
    if step.table.dtype != np.uint16 or len(step.table) > 1 or period > 2 or gain >= ONE:
        return None
    # Counts that can reach 32768 are halved to fit an int16. The gain is applied in two parts:
    # a whole factor just above it, then a share under 1.
    shift = int(black + ONE / gain >= WHOLE)
    black, gain = black / 2**shift, gain * 2**shift
    factor, base = math.floor(gain) + 1, math.floor(black)
    if not 0 <= black * gain <= ONE / 2:
        return None
    highest = min(base + min((WHOLE - 1) // factor, MOSAIC_LIMIT * ONE // gain), WHOLE - 1)
    arguments = {
        "shift": shift,
        "highest": word(highest),
        "base": word(base),
        "factor": word(factor),
        "rest": word((black - base) * factor),
        "share": word(WHOLE * gain / factor),
    }
    fixed = Step(_load_fixed, arguments=arguments, table=step.table, in_place=True)
    # Counts can lie above white, and saturate here. That is right only if a later step clips them.
    return FixedStep(fixed, gain=1.1)


@kernel(distinct=True)
def _load_fixed(
    tile: Tile, *, shift: int, highest: int, base: int, factor: int, rest: int, share: int
) -> None:
    plane, frame, stride = tile.source[0], tile.table[0], tile.stride
    levels = (shift, highest, base, factor, rest, share)
    inside = max(0, -tile.left)
    outside = clamp(tile.columns - tile.left, inside, stride)
    for row in range(tile.first_row, tile.end_row):
        y, start = mirror(tile.top + row, tile.rows, 2), row * stride
        first = y * tile.columns + tile.left
        if 0 <= first <= frame.size - stride:
            fetch_ahead(frame, 2 * (first + ROWS_AHEAD * tile.columns), 2 * stride, False)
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
