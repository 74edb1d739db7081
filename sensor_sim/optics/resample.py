"""Moving, scaling and distorting planes, by Catmull-Rom interpolation."""

import numpy as np

from isp.engine.jit import inline, kernel
from isp.engine.threads import for_strips
from scenes.sampling import cubic

_ZERO = np.float32(0)
_TABLE_LENGTH = 1024


@inline
def _inside(index: int, count: int, mirror: bool) -> int:
    if 0 <= index < count:
        return index
    if not mirror:
        return min(max(index, 0), count - 1)
    folded = index % (2 * count)
    return min(folded, 2 * count - 1 - folded)


def add_enlarged(planes: np.ndarray, coarse: np.ndarray, factor: int) -> None:
    """Add to planes, in place, coarser ones that are enlarged by linear interpolation."""

    def neighbors(axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        last = coarse.shape[axis] - 1
        places = np.clip((np.arange(planes.shape[axis]) + 0.5) / factor - 0.5, 0, last)
        before = places.astype(int)
        return before, np.minimum(before + 1, last), (places - before).astype(np.float32)

    left, right, across = neighbors(2)
    wide = coarse.take(left, 2) * (1 - across) + coarse.take(right, 2) * across
    above, _, down = neighbors(1)
    slopes = np.diff(wide, axis=1, append=wide[:, -1:])

    def add_strip(first: int, end: int) -> None:
        rows = slice(first, end)
        planes[:, rows] += wide[:, above[rows]] + slopes[:, above[rows]] * down[rows, None]

    for_strips(add_strip, planes.shape[1])


def move(planes: np.ndarray, shifts: np.ndarray, scale: float, *, mirror: bool) -> np.ndarray:
    """Enlarge planes about their centre, then shift each row by its own (down, right) cells.

    Beyond their edges the planes are mirrored, or else repeat the edge.
    """
    result = np.empty_like(planes)

    def move_strip(first: int, end: int) -> None:
        lines = np.empty((2, int(planes.shape[2] / scale) + 8), np.float32)
        _move_rows(planes, shifts, 1 / scale, mirror, first, end, lines, result)

    for_strips(move_strip, planes.shape[1])
    return result


@kernel(distinct=True)
def _move_rows(
    planes: np.ndarray,
    shifts: np.ndarray,
    step: float,
    mirror: bool,
    first: int,
    end: int,
    lines: np.ndarray,
    result: np.ndarray,
) -> None:
    count, rows, columns = planes.shape
    length = lines.shape[1]
    for y in range(first, end):
        place = (y - shifts[y, 0] - (rows - 1) / 2) * step + (rows - 1) / 2
        row = int(np.floor(place))
        down = np.float32(place - row)
        a, b = _inside(row - 1, rows, mirror), _inside(row, rows, mirror)
        c, d = _inside(row + 1, rows, mirror), _inside(row + 2, rows, mirror)
        origin = (-shifts[y, 1] - (columns - 1) / 2) * step + (columns - 1) / 2
        left = int(np.floor(origin)) - 1
        start = min(max(-left, 0), length)
        stop = max(min(columns - left, length), start)
        for plane in range(count):
            source, line, out = planes[plane], lines[0], result[plane, y]
            for x in range(stop - start):
                at = np.uint64(left + start + x)
                line[np.uint64(start + x)] = cubic(
                    source[a, at], source[b, at], source[c, at], source[d, at], down
                )
            for outside in range(length - (stop - start)):
                x = outside if outside < start else outside + stop - start
                far = _inside(left + x, columns, mirror)
                line[x] = cubic(
                    source[a, far], source[b, far], source[c, far], source[d, far], down
                )
            offset = np.float32(origin - left - 1)
            if step == 1:
                for x in range(columns):
                    value = cubic(line[x], line[x + 1], line[x + 2], line[x + 3], offset)
                    out[x] = max(value, _ZERO)
                continue
            for x in range(columns):
                across = offset + np.float32(x) * np.float32(step)
                whole = np.int32(across)
                cell = np.uint32(whole)
                part = across - np.float32(whole)
                value = cubic(line[cell], line[cell + 1], line[cell + 2], line[cell + 3], part)
                out[x] = max(value, _ZERO)


def distort(
    plane: np.ndarray, distortion: float, scale: float, *, nearest: bool = False
) -> np.ndarray:
    """Move each point from a radius r to scale × r × (1 + distortion × r²); a corner has r = 1."""
    fold = 1 / np.sqrt(-3 * distortion) if distortion < -0.1 else 1.5
    ideal = np.linspace(1e-6, fold, _TABLE_LENGTH)
    recorded = scale * ideal * (1 + distortion * ideal**2)
    ratios = np.interp(np.linspace(0, 1.01, _TABLE_LENGTH + 1), recorded**2, ideal / recorded)
    result = np.empty_like(plane)
    for_strips(lambda a, b: _distort_rows(plane, ratios, nearest, a, b, result), len(plane))
    return result


@kernel
def _distort_rows(
    plane: np.ndarray, ratios: np.ndarray, nearest: bool, first: int, end: int, result: np.ndarray
) -> None:
    rows, columns = plane.shape
    middle_y, middle_x = (rows - 1) / 2, (columns - 1) / 2
    per_entry = (ratios.size - 1) / 1.01 / ((rows / 2) ** 2 + (columns / 2) ** 2)
    for y in range(first, end):
        for x in range(columns):
            place = ((y - middle_y) ** 2 + (x - middle_x) ** 2) * per_entry
            entry = int(place)
            ratio = ratios[entry] + (place - entry) * (ratios[entry + 1] - ratios[entry])
            down, across = middle_y + (y - middle_y) * ratio, middle_x + (x - middle_x) * ratio
            if nearest:
                down, across = np.floor(down + 0.5), np.floor(across + 0.5)
            row, column = int(np.floor(down)), int(np.floor(across))
            a, b = _inside(column - 1, columns, True), _inside(column, columns, True)
            c, d = _inside(column + 1, columns, True), _inside(column + 2, columns, True)
            part = np.float32(across - column)
            upper = above = below = lower = _ZERO
            for step in range(-1, 3):
                at = _inside(row + step, rows, True)
                value = cubic(plane[at, a], plane[at, b], plane[at, c], plane[at, d], part)
                upper, above, below, lower = above, below, lower, value
            result[y, x] = max(cubic(upper, above, below, lower, np.float32(down - row)), _ZERO)
