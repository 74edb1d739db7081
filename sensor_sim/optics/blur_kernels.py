"""The steps that blur one slice of depth in one tile: find it, gather, convolve, composite.

The planes of a slice are its colours times its weight, then that weight, then the weight of all
that lies in it or behind it. A flat surface has only the colours.

`ramps` holds the edge and slope of the weight up to this slice, the same up to the one behind it,
then the focus and the blur's reach for each dioptre.
"""

from typing import Any

import numpy as np

from isp.engine.jit import inline, kernel

_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)
# Below this, a blurred weight is mostly the rounding error of the running sums.
_LEAST_WEIGHT = np.float32(1e-3)
# Below this, a slice fades out. Ending at full opacity would draw a line.
_FADING_WEIGHT = np.float32(0.05)
_CHUNK = 2048


@inline
def _ramp(dioptres: Any, edge: Any, slope: Any) -> Any:
    return min(max((edge - dioptres) * slope, _ZERO), _ONE)


@inline
def _weights(depth: Any, deeper: Any, outline: Any, ramps: Any) -> tuple[Any, Any, Any]:
    """Return a cell's weight in the slice, its hidden surface's, and their weight up to it."""
    edge, slope, behind_edge, behind_slope, focus, reach = ramps
    seen, through = _ramp(depth, edge, slope), max(outline, _ZERO)
    own = (seen - _ramp(depth, behind_edge, behind_slope)) * (_ONE - through)
    # What a surface hides counts only as far as the lens sees around the outline, and only in
    # slices wholly behind the surface. Elsewhere it would shine through.
    visible = (seen == _ZERO) & (abs(depth - focus) * reach >= -outline)
    hidden = _ramp(deeper, edge, slope)
    share = hidden - _ramp(deeper, behind_edge, behind_slope) if visible else _ZERO
    seen += (_ONE - seen) * through if seen > _ZERO else _ZERO
    return own, share, hidden if share > _ZERO else seen


@kernel(distinct=True)
def extent(
    dioptres: np.ndarray,
    hidden_dioptres: np.ndarray,
    outline: np.ndarray,
    ramps: tuple[np.float32, ...],
    top: int,
    bottom: int,
    left: int,
    right: int,
) -> tuple[int, int, int, int]:
    """Return the first and end row and column, within these, in which a slice has any weight."""
    first, end, start, stop = bottom, top, right, left
    length = np.int32(min(right, dioptres.shape[1]) - left)
    for y in range(top, min(bottom, dioptres.shape[0])):
        lowest, highest = length, np.int32(-1)
        for x in range(length):
            row, at = np.uint64(y), np.uint64(left + x)
            cell = dioptres[row, at], hidden_dioptres[row, at], outline[row, at]
            own, share, _ = _weights(cell[0], cell[1], cell[2], ramps)
            lowest = min(lowest, np.int32(x) if own + share > _ZERO else length)
            highest = max(highest, np.int32(x) if own + share > _ZERO else np.int32(-1))
        if highest >= 0:
            first, end = min(first, y), y + 1
            start, stop = min(start, left + int(lowest)), max(stop, left + int(highest) + 1)
    return first, end, start, stop


@kernel(distinct=True)
def gather(
    colors: np.ndarray,
    hidden_colors: np.ndarray,
    dioptres: np.ndarray,
    hidden_dioptres: np.ndarray,
    outline: np.ndarray,
    ramps: tuple[np.float32, ...],
    top: int,
    left: int,
    scale: int,
    line: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill `sums` with a slice's running sums down each column, reduced by `scale`."""
    count, rows, columns = colors.shape
    planes, height, width = sums.shape
    start = min(max(left, 0), columns - 1)
    length = max(min(left + width * scale, columns) - start, 1)
    before = max(start - left, 0)
    norm = _ONE / np.float32(scale * scale)
    for plane in range(planes):
        for x in range(width):
            sums[plane, 0, x] = _ZERO
        for x in range(width * scale):
            line[plane, x] = _ZERO
    for y in range(height - 1):
        # `line` is never cleared, so it holds the running sums at full width.
        for step in range(scale):
            row = np.uint64(min(max(top + y * scale + step, 0), rows - 1))
            if planes == count:
                for plane in range(count):
                    for x in range(length):
                        source, at = np.uint64(start + x), np.uint64(before + x)
                        line[plane, at] += colors[plane, row, source]
                continue
            for x in range(length):
                source, at = np.uint64(start + x), np.uint64(before + x)
                cell = dioptres[row, source], hidden_dioptres[row, source], outline[row, source]
                own, share, behind = _weights(cell[0], cell[1], cell[2], ramps)
                line[planes, x], line[planes + 1, x] = own, share
                line[count, at] += own + share
                line[count + 1, at] += behind
            for plane in range(count):
                for x in range(length):
                    source = np.uint64(start + x)
                    line[plane, np.uint64(before + x)] += (
                        line[planes, x] * colors[plane, row, source]
                        + line[planes + 1, x] * hidden_colors[plane, row, source]
                    )
        below = np.uint64(y + 1)
        for plane in range(planes):
            for x in range(before):
                line[plane, x] = line[plane, before]
            for x in range(before + length, width * scale):
                line[plane, x] = line[plane, before + length - 1]
            if scale == 1:
                for x in range(width):
                    sums[plane, below, x] = line[plane, x]
            elif scale == 2:
                for x in range(width):
                    sums[plane, below, x] = norm * (line[plane, 2 * x] + line[plane, 2 * x + 1])
            else:
                for x in range(width):
                    total = _ZERO
                    for step in range(scale):
                        total += line[plane, np.uint64(x * scale + step)]
                    sums[plane, below, x] = norm * total


@kernel(distinct=True)
def convolve(
    sums: np.ndarray, offsets: np.ndarray, weights: np.ndarray, spare: int, blurred: np.ndarray
) -> None:
    """Add up shifted copies of flattened planes, four taps at a time. The last `spare` stay 0."""
    planes, size = blurred.shape
    for plane in range(planes):
        for chunk in range(0, size, _CHUNK):
            out = blurred[plane, chunk : chunk + _CHUNK]
            for x in range(out.size):
                out[x] = _ZERO
            for tap in range(0, weights.size, 4):
                a, b = chunk + offsets[tap], chunk + offsets[tap + 1]
                c, d = chunk + offsets[tap + 2], chunk + offsets[tap + 3]
                wa, wb, wc, wd = weights[tap], weights[tap + 1], weights[tap + 2], weights[tap + 3]
                for x in range(min(out.size, size - spare - chunk)):
                    out[x] += (
                        wa * sums[plane, np.uint64(a + x)]
                        + wb * sums[plane, np.uint64(b + x)]
                        + wc * sums[plane, np.uint64(c + x)]
                        + wd * sums[plane, np.uint64(d + x)]
                    )


@kernel(distinct=True)
def composite(
    blurred: np.ndarray,
    scale: int,
    top: int,
    left: int,
    rows: int,
    columns: int,
    line: np.ndarray,
    tile: np.ndarray,
) -> None:
    """Enlarge a blurred slice, which has a border of one cell, and lay it over part of the tile.

    The tile's last plane is its opacity. Dividing by the weight of all that is not in front lets
    a surface run on behind nearer ones, so their outlines leave no dark halo.
    """
    planes, _, width = blurred.shape
    count = tile.shape[0] - 1
    inverse, quarter = _ONE / np.float32(scale), np.float32(0.25)
    for y in range(rows):
        place = (np.float32(y) + _HALF) * inverse + _HALF
        row, target = np.uint64(place), np.uint64(top + y)
        down = place - np.float32(row)
        for plane in range(planes):
            if scale == 1:
                for x in range(columns):
                    line[plane, x] = blurred[plane, row, x + 1]
                continue
            for x in range(width):
                upper = blurred[plane, row, x]
                line[planes, x] = upper + down * (blurred[plane, row + np.uint64(1), x] - upper)
            if scale == 2:
                for x in range((columns + 1) // 2):
                    value = line[planes, x + 1]
                    line[plane, 2 * x] = value + quarter * (line[planes, x] - value)
                    line[plane, 2 * x + 1] = value + quarter * (line[planes, x + 2] - value)
                continue
            for x in range(columns):
                across = (np.float32(x) + _HALF) * inverse + _HALF
                cell = np.uint32(across)
                value = line[planes, cell]
                right = across - np.float32(cell)
                line[plane, x] = value + right * (line[planes, cell + np.uint32(1)] - value)
        for x in range(columns):
            weight = line[count + 1, x] if planes > count else _ONE
            gain = _ONE / max(weight, _FADING_WEIGHT) if weight > _LEAST_WEIGHT else _ZERO
            alpha = line[count, x] * gain if planes > count else _ONE
            # Negative weights can take the opacity out of its range, and the colour must follow.
            gain = gain / max(alpha, _ONE) if alpha > _ZERO else _ZERO
            alpha = min(max(alpha, _ZERO), _ONE)
            line[count, x], line[count + 1, x] = alpha, gain
            at = np.uint64(left + x)
            tile[count, target, at] += alpha * (_ONE - tile[count, target, at])
        for plane in range(count):
            for x in range(columns):
                at, color = np.uint64(left + x), max(line[plane, x], _ZERO) * line[count + 1, x]
                tile[plane, target, at] = color + (_ONE - line[count, x]) * tile[plane, target, at]
