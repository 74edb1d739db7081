"""The three steps that blur one slice of depth in one tile: gather, convolve, composite.

The planes of a slice are its colours times its weight, then that weight, then the weight of all
that lies in it or behind it. A flat surface has only the colours.
"""

from typing import Any

import numpy as np

from isp.jit import inline, kernel

_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)
# Below this, a blurred weight is mostly the rounding error of the running sums.
_LEAST_WEIGHT = np.float32(1e-3)
_CHUNK = 2048


@inline
def _ramp(dioptres: Any, edge: Any, slope: Any) -> Any:
    return min(max((edge - dioptres) * slope, _ZERO), _ONE)


@kernel(distinct=True)
def gather(
    colors: np.ndarray,
    dioptres: np.ndarray,
    hidden_colors: np.ndarray,
    hidden_dioptres: np.ndarray,
    outline: np.ndarray,
    ramps: np.ndarray,
    top: int,
    left: int,
    scale: int,
    line: np.ndarray,
    sums: np.ndarray,
) -> tuple[int, int]:
    """Fill `sums` with a slice's running sums down each column, reduced by `scale`.

    `ramps` holds the edge and slope of the weight up to this slice, and up to the one behind it,
    then the focus and the blur's reach for each dioptre. Return the first and the end row that
    the slice has any weight in.
    """
    count, rows, columns = colors.shape
    planes, height, width = sums.shape
    start = min(max(left, 0), columns - 1)
    length = max(min(left + width * scale, columns) - start, 1)
    before = max(start - left, 0)
    edge, slope, behind_edge, behind_slope = ramps[0], ramps[1], ramps[2], ramps[3]
    focus, reach = ramps[4], ramps[5]
    norm = _ONE / np.float32(scale * scale)
    first, end = height, 0
    for plane in range(planes):
        for x in range(width):
            sums[plane, 0, x] = _ZERO
    for y in range(height - 1):
        for plane in range(planes):
            for x in range(width * scale):
                line[plane, x] = _ZERO
        weighted = 0
        for step in range(scale):
            row = np.uint64(min(max(top + y * scale + step, 0), rows - 1))
            if planes == count:
                weighted = 1
                for plane in range(count):
                    for x in range(length):
                        source, at = np.uint64(start + x), np.uint64(before + x)
                        line[plane, at] += colors[plane, row, source]
                continue
            for x in range(length):
                source, at = np.uint64(start + x), np.uint64(before + x)
                depth, deeper = dioptres[row, source], hidden_dioptres[row, source]
                seen, through = _ramp(depth, edge, slope), max(outline[row, source], _ZERO)
                own = (seen - _ramp(depth, behind_edge, behind_slope)) * (_ONE - through)
                # What a surface hides counts only as far as the lens sees around the outline, and
                # only in slices wholly behind the surface. Elsewhere it would shine through.
                visible = (seen == _ZERO) & (abs(depth - focus) * reach >= -outline[row, source])
                hidden = _ramp(deeper, edge, slope)
                share = hidden - _ramp(deeper, behind_edge, behind_slope)
                share = share if visible else _ZERO
                seen += (_ONE - seen) * through if seen > _ZERO else _ZERO
                line[planes, x], line[planes + 1, x] = own, share
                line[count, at] += own + share
                line[count + 1, at] += hidden if share > _ZERO else seen
                weighted |= int(own + share > _ZERO)
            for plane in range(count if weighted else 0):
                for x in range(length):
                    source = np.uint64(start + x)
                    line[plane, np.uint64(before + x)] += (
                        line[planes, x] * colors[plane, row, source]
                        + line[planes + 1, x] * hidden_colors[plane, row, source]
                    )
        if weighted:
            first, end = min(first, y), y + 1
        for plane in range(planes):
            for x in range(before):
                line[plane, x] = line[plane, before]
            for x in range(before + length, width * scale):
                line[plane, x] = line[plane, before + length - 1]
            if scale > 1:
                for x in range(width):
                    total = _ZERO
                    for step in range(scale):
                        total += line[plane, np.uint64(x * scale + step)]
                    line[plane, x] = total * norm
            above, below = sums[plane, y], sums[plane, y + 1]
            for x in range(width):
                below[x] = above[x] + line[plane, x]
    return first, end


@kernel(distinct=True)
def convolve(
    sums: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    start: int,
    end: int,
    blurred: np.ndarray,
) -> None:
    """Add up shifted copies of flattened planes, four taps at a time."""
    for plane in range(sums.shape[0]):
        for chunk in range(start, end, _CHUNK):
            out = blurred[plane, chunk : min(chunk + _CHUNK, end)]
            for x in range(out.size):
                out[x] = _ZERO
            for tap in range(0, weights.size, 4):
                a, b = chunk + offsets[tap], chunk + offsets[tap + 1]
                c, d = chunk + offsets[tap + 2], chunk + offsets[tap + 3]
                wa, wb, wc, wd = weights[tap], weights[tap + 1], weights[tap + 2], weights[tap + 3]
                for x in range(out.size):
                    out[x] += (
                        wa * sums[plane, np.uint64(a + x)]
                        + wb * sums[plane, np.uint64(b + x)]
                        + wc * sums[plane, np.uint64(c + x)]
                        + wd * sums[plane, np.uint64(d + x)]
                    )


@kernel(distinct=True)
def composite(
    blurred: np.ndarray, scale: int, first: int, end: int, line: np.ndarray, tile: np.ndarray
) -> None:
    """Enlarge a blurred slice, which has a border of one cell, and lay it over the tile.

    The tile's last plane is its opacity. Dividing by the weight of all that is not in front lets
    a surface run on behind nearer ones, so their outlines leave no dark halo.
    """
    planes, _, width = blurred.shape
    count, columns = tile.shape[0] - 1, tile.shape[2]
    inverse = _ONE / np.float32(scale)
    for y in range(max(first, 0), end):
        place = (np.float32(y) + _HALF) * inverse + _HALF
        row = np.uint64(place)
        down = place - np.float32(row)
        for plane in range(planes):
            if scale == 1:
                for x in range(columns):
                    line[plane, x] = blurred[plane, row, x + 1]
                continue
            for x in range(width):
                upper = blurred[plane, row, x]
                line[planes, x] = upper + down * (blurred[plane, row + np.uint64(1), x] - upper)
            for x in range(columns):
                across = (np.float32(x) + _HALF) * inverse + _HALF
                cell = np.uint32(across)
                value = line[planes, cell]
                right = across - np.float32(cell)
                line[plane, x] = value + right * (line[planes, cell + np.uint32(1)] - value)
        for x in range(columns):
            weight = line[count + 1, x] if planes > count else _ONE
            gain = _ONE / weight if weight > _LEAST_WEIGHT else _ZERO
            alpha = min(max(line[count, x] * gain, _ZERO), _ONE) if planes > count else _ONE
            line[count, x], line[count + 1, x] = alpha, gain
            tile[count, y, x] += alpha * (_ONE - tile[count, y, x])
        for plane in range(count):
            for x in range(columns):
                color = max(line[plane, x], _ZERO) * line[count + 1, x]
                tile[plane, y, x] = color + (_ONE - line[count, x]) * tile[plane, y, x]
