"""Moving, scaling and distorting planes, by Catmull-Rom interpolation."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from isp.engine.intrinsics.floats import (
    LANES,
    counting,
    first_lane,
    floor,
    get,
    get_in_row,
    lanes_before,
    pair_sums,
    pick,
    put,
    put_first,
    repeat,
)
from isp.engine.jit import inline, kernel
from isp.engine.threads import for_strips, strip_rows
from scenes.sampling import cubic

_TABLE_LENGTH = 1024


@inline
def _inside(index: int, count: int, mirror: bool) -> int:
    if 0 <= index < count:
        return index
    if not mirror:
        return min(max(index, 0), count - 1)
    folded = index % (2 * count)
    return min(folded, 2 * count - 1 - folded)


def reduced(planes: np.ndarray, factor: int) -> np.ndarray:
    """Return the means of squares of this side. Those at the far edges may be cut short."""
    planes = np.ascontiguousarray(planes, np.float32)
    count, rows, columns = planes.shape
    coarse = np.empty((count, -(-rows // factor), -(-columns // factor)), np.float32)

    def reduce_strip(first: int, end: int) -> None:
        _reduce_rows(planes, factor, first, end, np.empty(columns + 3 * LANES, np.float32), coarse)

    for_strips(reduce_strip, coarse.shape[1], height=strip_rows(count * columns * factor))
    return coarse


@kernel(allocates=False)
def _reduce_rows(
    planes: np.ndarray, factor: int, first: int, end: int, line: np.ndarray, coarse: np.ndarray
) -> None:
    count, rows, columns = planes.shape
    width = coarse.shape[2]
    for plane in range(count):
        for y in range(first, end):
            top, bottom = y * factor, min((y + 1) * factor, rows)
            for x in range(0, columns + 2 * LANES, LANES):
                total = repeat(0)
                for row in range(plane * rows + top, plane * rows + bottom):
                    total += get_in_row(planes, row * columns, x, columns)
                put(line, x, total * (1 / (bottom - top)))
            start = (plane * coarse.shape[1] + y) * width
            for x in range(0, width if factor == 2 else 0, LANES):
                pairs = pair_sums(get(line, 2 * x), get(line, 2 * x + LANES))
                put_first(coarse, start + x, 0.5 * pairs, width - x)
            for x in range(0 if factor == 2 else width):
                column, stop, sum_of_means = x * factor, min((x + 1) * factor, columns), 0.0
                while column < stop:
                    sum_of_means += line[np.uint64(column)]
                    column += 1
                coarse[plane, y, x] = sum_of_means / (stop - x * factor)


def by_squares(join: np.ufunc, values: np.ndarray, side: int) -> np.ndarray:
    """Join the cells of each square of this side. Those at the far edges may be cut short."""
    for _ in range(2):
        joined = values[::side].copy()
        for start in range(1, side):
            others = values[start::side]
            join(joined[: len(others)], others, out=joined[: len(others)])
        values = joined.T
    return np.ascontiguousarray(values)


def doubled(coarse: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return planes enlarged twice by linear interpolation, and cut to this shape."""
    planes = np.empty((len(coarse), *shape), np.float32)
    add_enlarged(planes, coarse, 2, kept=0.0)
    return planes


def add_enlarged(planes: np.ndarray, coarse: np.ndarray, factor: int, kept: float = 1.0) -> None:
    """Scale planes by `kept`, in place, and add coarser ones enlarged by linear interpolation."""
    coarse = np.ascontiguousarray(coarse, np.float32)
    for_strips(
        lambda a, b: _add_rows(planes, coarse, factor, float(kept), a, b),
        planes.shape[1],
        height=strip_rows(planes[:, 0].size),
    )


@kernel(allocates=False)
def _add_rows(
    planes: np.ndarray, coarse: np.ndarray, factor: int, kept: float, first: int, end: int
) -> None:
    count, rows, columns = planes.shape
    inverse = 1 / factor
    for plane in range(count):
        for y in range(first, end):
            start = (plane * rows + y) * columns
            for x in range(0, columns, LANES):
                value = enlarged(coarse, plane, (y + 0.5) * inverse, counting(x + 0.5) * inverse)
                if kept:
                    value += kept * get_in_row(planes, start, x, columns)
                put_first(planes, start + x, value, columns - x)


@inline
def enlarged(coarse: np.ndarray, plane: int, down: Any, across: Any) -> Any:
    """Interpolate a plane along a row. Places count from its corner, and rise by at most 1."""
    _, height, width = coarse.shape
    place, across = min(max(down - 0.5, 0.0), height - 1.0), max(across - 0.5, 0)
    above = (plane * height + int(place)) * width
    below = (plane * height + min(int(place) + 1, height - 1)) * width
    left, cells = int(first_lane(across)), floor(across)
    line = get_in_row(coarse, above, left, width)
    line += (place - int(place)) * (get_in_row(coarse, below, left, width) - line)
    value = pick(line, cells - left)
    return value + (across - cells) * (pick(line, min(cells - (left - 1), LANES - 1)) - value)


def move(planes: np.ndarray, shifts: np.ndarray, scale: float, *, mirror: bool) -> np.ndarray:
    """Enlarge planes about their centre, then shift each row by its own (down, right) cells.

    Beyond their edges the planes are mirrored, or else repeat the edge.
    """
    planes = np.ascontiguousarray(planes, np.float32)
    result = np.empty_like(planes)

    def move_strip(first: int, end: int) -> None:
        line = np.zeros(int(planes.shape[2] / scale) + 3 * LANES, np.float32)
        _move_rows(planes, shifts, 1 / scale, mirror, first, end, line, result)

    for_strips(move_strip, planes.shape[1], height=strip_rows(planes[:, 0].size))
    return result


@kernel(allocates=False)
def _move_rows(
    planes: np.ndarray,
    shifts: np.ndarray,
    step: float,
    mirror: bool,
    first: int,
    end: int,
    line: np.ndarray,
    result: np.ndarray,
) -> None:
    count, rows, columns = planes.shape
    for y in range(first, end):
        place = (y - shifts[y, 0] - (rows - 1) / 2) * step + (rows - 1) / 2
        row = int(np.floor(place))
        down = np.float32(place - row)
        a, b = _inside(row - 1, rows, mirror), _inside(row, rows, mirror)
        c, d = _inside(row + 1, rows, mirror), _inside(row + 2, rows, mirror)
        origin = (-shifts[y, 1] - (columns - 1) / 2) * step + (columns - 1) / 2
        left = int(np.floor(origin)) - 1
        for plane in range(count):
            x = 0
            while x < line.size - 2 * LANES + 4:
                at = _inside(left + x, columns, mirror)
                start = plane * rows * columns
                one = get_in_row(planes, start + a * columns, at, columns)
                two = get_in_row(planes, start + b * columns, at, columns)
                three = get_in_row(planes, start + c * columns, at, columns)
                four = get_in_row(planes, start + d * columns, at, columns)
                put(line, x, cubic(one, two, three, four, down))
                # Beyond an edge only the first lane is right, and the next turn replaces the rest.
                x += min(LANES, columns - at) if at == left + x else 1
            x = 0
            while x < columns:
                across = origin - left - 1 + x * step
                cell = int(across)
                places = counting(0) * step + (across - cell)
                cells = floor(places)
                one, two = pick(get(line, cell), cells), pick(get(line, cell + 1), cells)
                three, four = pick(get(line, cell + 2), cells), pick(get(line, cell + 3), cells)
                value = max(cubic(one, two, three, four, places - cells), 0)
                put_first(result, (plane * rows + y) * columns + x, value, columns - x)
                x += lanes_before(cells >= LANES)


def distort(
    plane: np.ndarray, distortion: float, scale: float, *, nearest: bool = False
) -> np.ndarray:
    """Move each point from a radius r to scale × r × (1 + distortion × r²); a corner has r = 1."""
    stretches = _stretches(distortion, scale)
    rims = [math.ceil(count / 2 * max(stretches.max(), 0)) + 3 for count in plane.shape]
    padded = np.pad(
        np.asarray(plane, np.float32), [(rims[0],) * 2, (rims[1], rims[1] + LANES)], "symmetric"
    )
    padded, result = np.ascontiguousarray(padded), np.empty(plane.shape, np.float32)

    def distort_strip(first: int, end: int) -> None:
        line = np.zeros(plane.shape[1] + LANES, np.float32)
        _distort_rows(padded, rims[0], rims[1], stretches, nearest, first, end, line, result)

    for_strips(distort_strip, (len(plane) + 1) // 2, height=strip_rows(2 * plane.shape[1]))
    return result


@lru_cache(maxsize=16)
def _stretches(distortion: float, scale: float) -> np.ndarray:
    """Return how much farther out a pixel's source lies, at squared radii from 0 to 1.01."""
    fold = 1 / np.sqrt(-3 * distortion) if distortion < -0.1 else 1.5
    ideal = np.linspace(1e-6, fold, _TABLE_LENGTH)
    recorded = scale * ideal * (1 + distortion * ideal**2)
    ratios = np.interp(np.linspace(0, 1.01, _TABLE_LENGTH + 1), recorded**2, ideal / recorded)
    return (ratios - 1).astype(np.float32)


@inline
def _along_row(plane: np.ndarray, at: int, part: Any) -> Any:
    return cubic(get(plane, at - 1), get(plane, at), get(plane, at + 1), get(plane, at + 2), part)


@kernel(allocates=False)
def _distort_rows(
    padded: np.ndarray,
    top: int,
    left: int,
    stretches: np.ndarray,
    nearest: bool,
    first: int,
    end: int,
    line: np.ndarray,
    result: np.ndarray,
) -> None:
    rows, columns = result.shape
    middle_y, middle_x, step = (rows - 1) / 2, (columns - 1) / 2, padded.shape[1]
    per_entry = (stretches.size - 1) / 1.01 / ((rows / 2) ** 2 + (columns / 2) ** 2)
    rounding = 0.5 if nearest else 0.0
    for pair in range(first, end):
        for x in range((columns + 1) // 2):
            place = ((pair - middle_y) ** 2 + (x - middle_x) ** 2) * per_entry
            entry = np.uint32(place)
            stretch = stretches[entry] + (place - entry) * (stretches[entry + 1] - stretches[entry])
            line[np.uint64(x)] = line[np.uint64(columns - 1 - x)] = stretch
        # The rows above and below the middle are stretched alike.
        for y in (pair, rows - 1 - pair):
            x = 0
            while x < columns:
                stretched = get(line, x)
                down = (y - middle_y) * stretched + rounding
                across = counting(x - middle_x) * stretched + rounding
                below, beside = first_lane(floor(down)), first_lane(floor(across))
                down, across = down - below, across - beside
                # Pixels that move by the same whole number of cells read from side by side.
                alike = min(
                    lanes_before(repeat(0) > min(down, across)),
                    lanes_before(max(down, across) >= 1),
                )
                if nearest:
                    down = across = repeat(0)
                at = (top + y + int(below)) * step + left + x + int(beside)
                upper, above = _along_row(padded, at - step, across), _along_row(padded, at, across)
                under, lower = (
                    _along_row(padded, at + step, across),
                    _along_row(padded, at + 2 * step, across),
                )
                value = max(cubic(upper, above, under, lower, down), 0)
                put_first(result, y * columns + x, value, columns - x)
                x += max(alike, 1)
