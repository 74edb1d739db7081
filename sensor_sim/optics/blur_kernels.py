"""The blur of one tile, slice by slice of depth: find the slice, gather, convolve, composite.

The planes of a slice are its colours times its weight, then that weight, then the weight of all
that lies in it or behind it. A flat surface has only the colours.

Work goes in blocks of `BLOCK_ROWS` rows of one vector, and only where the slice can be seen.
"""

from typing import Any, NamedTuple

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
    where,
)
from isp.engine.jit import inline, kernel
from sensor_sim.optics.resample import enlarged

BLOCK_ROWS = 8
# A surface's depths are summed up for patches of this many cells each way.
PATCH = 4
# What `blur_tile` does in one call. Between the two halves, the caller may convolve by itself.
WHOLE, ONLY_GATHER, ONLY_COMPOSITE = range(3)
# Below this, a blurred weight is mostly the rounding error of the running sums.
_LEAST_WEIGHT = 1e-3
# Below this, a slice fades out. Ending at full opacity would draw a line.
_FADING_WEIGHT = 0.05

SLICE = np.dtype(
    [
        # The weight up to this slice falls to 0 at `edge`, and so does that up to the one behind.
        *((name, np.float32) for name in ("edge", "slope", "behind_edge", "behind_slope")),
        # The focus, the blur's reach for each dioptre, and the dioptres that have any weight.
        *((name, np.float32) for name in ("focus", "reach", "far", "near")),
        # The grid's cells, the spread's reach on it, and its place among all taps.
        *((name, np.int64) for name in ("scale", "down", "across", "first_tap", "end_tap")),
    ]
)
# Two weights on the running sums, in this row and the next.
TAP = np.dtype([("row", "i4"), ("column", "i4"), ("upper", "f4"), ("lower", "f4")])


class Sources(NamedTuple):
    """A surface, and what it hides. A flat one has no patches, and its depths are never read."""

    colors: np.ndarray
    hidden_colors: np.ndarray
    dioptres: np.ndarray
    hidden_dioptres: np.ndarray
    outline: np.ndarray
    patches: np.ndarray
    """Five planes: each patch's least and most dioptres, the same of what it hides, and its most
    outline. Rows end in `LANES` spare patches."""
    hidden_step: int


class Scratch(NamedTuple):
    """One thread's memory."""

    sums: np.ndarray
    """(planes, rows, columns) running sums down each column."""
    line: np.ndarray
    blurred: np.ndarray
    tile: np.ndarray
    """The colours so far, and last their opacity."""
    found: np.ndarray
    """Running counts, down each column, of the patches that hold the slice."""
    needed: np.ndarray


@inline
def _find(patches: Any, item: Any, area: Any, found: Any) -> Any:
    """Count, down each column of an area, the patches that may hold some of a slice."""
    top, left, bottom, right = area
    size, total = patches.shape[1] * patches.shape[2], repeat(0)
    far, near, focus, reach = item.far, item.near, item.focus, item.reach
    for x in range(0, right - left, LANES):
        count = repeat(0)
        for y in range(top, bottom):
            at = y * patches.shape[2] + left + x
            least, most = get(patches, at), get(patches, at + size)
            is_hidden = (near > get(patches, at + 2 * size)) & (get(patches, at + 3 * size) > far)
            sees_around = (
                max(most - focus, focus - least) * reach + get(patches, at + 4 * size) >= 0
            )
            hidden = where(is_hidden & (most >= near) & sees_around, 1, 0)
            count += where((near > least) & (most > far), 1, hidden)
            put(found, (y - top + 1) * found.shape[1] + x, count)
        total += count
    return lanes_before(total > 0) < LANES


@inline
def _holds(found: Any, area: Any, top: int, left: int, bottom: int, right: int) -> bool:
    """Tell whether `_find` found any of a slice in these cells, or on the edge that they repeat."""
    rows, columns = area[2] - area[0], area[3] - area[1]
    first = min(max(top // PATCH - area[0], 0), rows - 1) * found.shape[1]
    end = min(max((bottom + PATCH - 1) // PATCH - area[0], 1), rows) * found.shape[1]
    start = min(max(left // PATCH - area[1], 0), columns - 1)
    stop = min(max((right + PATCH - 1) // PATCH - area[1], 1), columns)
    while start < stop:
        if lanes_before(get(found, end + start) > get(found, first + start)) < min(
            stop - start, LANES
        ):
            return True
        start += LANES
    return False


@inline
def _gather_row(
    sources: Any, item: Any, row: int, left: int, width: int, out: Any, before: int, after: int
) -> None:
    """Add some of a slice's row to the planes of `out` at `before`, and store them at `after`."""
    colors, hidden_colors, dioptres, hidden_dioptres, outlines, patches, step = sources
    count, rows, columns = colors.shape
    row = min(max(row, 0), rows - 1)
    start, size = row * columns, out.shape[1] * out.shape[2]
    hidden_width = hidden_colors.shape[2]
    inverse = np.float32(1) / np.float32(step)
    down = (np.float32(row) + np.float32(0.5)) * inverse
    hidden_start = int(down) * hidden_width
    edge, slope, behind_edge, behind_slope = (
        item.edge,
        item.slope,
        item.behind_edge,
        item.behind_slope,
    )
    focus, reach = item.focus, item.reach
    has_depth = patches.size > 0
    for x in range(0, width, LANES):
        column, read, write = left + x, before + x, after + x
        own, share, across, hides = repeat(1), repeat(0), repeat(0), False
        if has_depth:
            depth = get_in_row(dioptres, start, column, columns)
            outline = get_in_row(outlines, start, column, columns)
            seen, through = min(max((edge - depth) * slope, 0), 1), max(outline, 0)
            own = (seen - min(max((behind_edge - depth) * behind_slope, 0), 1)) * (1 - through)
            behind = where(seen > 0, seen + (1 - seen) * through, 0)
            # What a surface hides counts only as far as the lens sees around the outline, and only
            # in slices wholly behind the surface. Elsewhere it would shine through.
            shows = (depth >= edge) & (max(depth - focus, focus - depth) * reach + outline >= 0)
            if lanes_before(shows) < LANES:
                across = (min(max(counting(column), 0), columns - 1) + 0.5) * inverse
                cell = int(first_lane(across))
                deeper = get_in_row(hidden_dioptres, hidden_start, cell, hidden_width)
                deeper = min(pick(deeper, floor(across) - cell), depth)
                hidden = min(max((edge - deeper) * slope, 0), 1)
                share = hidden - min(max((behind_edge - deeper) * behind_slope, 0), 1)
                share = where(shows, share, 0)
                behind = where(share > 0, hidden, behind)
                hides = lanes_before(share > 0) < LANES
            at = count * size
            put(out, at + write, get(out, at + read) + (own + share))
            put(out, at + size + write, get(out, at + size + read) + behind)
        for plane in range(count):
            source = plane * rows * columns + start
            value = own * get_in_row(colors, source, column, columns)
            if hides:
                value += share * enlarged(hidden_colors, plane, down, across)
            put(out, plane * size + write, get(out, plane * size + read) + value)


@inline
def _convolve_block(sums: Any, start: int, taps: Any, item: Any, out: Any, at: int) -> None:
    """Each row that is read serves two of the block's rows, whose sums stay in registers."""
    step = sums.shape[2]
    a = b = c = d = e = f = g = h = repeat(0)
    for index in range(item.first_tap, item.end_tap):
        tap = taps[np.uint64(index)]
        place, upper, lower = start + tap.row * step + tap.column, tap.upper, tap.lower
        one, two = get(sums, place), get(sums, place + step)
        a, one = a + upper * one + lower * two, get(sums, place + 2 * step)
        b, two = b + upper * two + lower * one, get(sums, place + 3 * step)
        c, one = c + upper * one + lower * two, get(sums, place + 4 * step)
        d, two = d + upper * two + lower * one, get(sums, place + 5 * step)
        e, one = e + upper * one + lower * two, get(sums, place + 6 * step)
        f, two = f + upper * two + lower * one, get(sums, place + 7 * step)
        g, one = g + upper * one + lower * two, get(sums, place + 8 * step)
        h = h + upper * two + lower * one
    step = out.shape[2]
    put(out, at, a)
    put(out, at + step, b)
    put(out, at + 2 * step, c)
    put(out, at + 3 * step, d)
    put(out, at + 4 * step, e)
    put(out, at + 5 * step, f)
    put(out, at + 6 * step, g)
    put(out, at + 7 * step, h)


@inline
def _blurred_at(blurred: Any, at: int, scale: int, down: Any, cells: Any, right: Any) -> Any:
    upper = get(blurred, at)
    if scale == 1:
        return upper
    line = upper + down * (get(blurred, at + blurred.shape[2]) - upper)
    value = pick(line, cells)
    return value + right * (pick(line, cells + 1) - value)


@inline
def _composite_block(blurred: Any, scale: int, top: int, left: int, tile: Any) -> None:
    """Lay a block of a blurred slice over the tile. A coarse one has a border of one cell.

    Dividing by the weight of all that is not in front lets a surface run on behind nearer ones, so
    their outlines leave no dark halo.
    """
    count, inverse = tile.shape[0] - 1, np.float32(1) / np.float32(scale)
    size, tile_size = blurred.shape[1] * blurred.shape[2], tile.shape[1] * tile.shape[2]
    shift = np.float32(0.5 + 0.5 * inverse if scale > 1 else 0)
    column = int(np.float32(left) * inverse + shift)
    across = counting(left) * inverse + (shift - np.float32(column))
    cells = floor(across)
    right = across - cells
    for y in range(top, top + BLOCK_ROWS):
        place = np.float32(y) * inverse + shift
        down = place - np.float32(int(place))
        at, target = int(place) * blurred.shape[2] + column, y * tile.shape[2] + left
        alpha = gain = repeat(1)
        if len(blurred) > count:
            weight = _blurred_at(blurred, at + (count + 1) * size, scale, down, cells, right)
            gain = where(weight > _LEAST_WEIGHT, 1 / max(weight, _FADING_WEIGHT), 0)
            alpha = _blurred_at(blurred, at + count * size, scale, down, cells, right) * gain
            # Negative weights can take the opacity out of its range, and the colour must follow.
            gain = where(alpha > 0, gain / max(alpha, 1), 0)
            alpha = min(max(alpha, 0), 1)
        opacity = target + count * tile_size
        put(tile, opacity, alpha + (1 - alpha) * get(tile, opacity))
        for plane in range(count):
            color = (
                max(_blurred_at(blurred, at + plane * size, scale, down, cells, right), 0) * gain
            )
            there = target + plane * tile_size
            put(tile, there, color + (1 - alpha) * get(tile, there))


@inline
def _add_coarse_row(line: Any, scale: int, width: int, sums: Any, at: int) -> None:
    """Reduce the first `width` × `scale` values of each line, and carry on the running sums."""
    for plane in range(len(sums)):
        start, length = plane * line.shape[2], width * scale
        while length > width:
            length //= 2
            for x in range(0, length, LANES):
                pair = get(line, start + 2 * x), get(line, start + 2 * x + LANES)
                put(line, start + x, pair_sums(pair[0], pair[1]) * 0.25)
        above = plane * sums.shape[1] * sums.shape[2] + at
        for x in range(0, width, LANES):
            put(sums, above + sums.shape[2] + x, get(sums, above + x) + get(line, start + x))


@inline
def _clear(planes: Any, at: int, width: int) -> None:
    for plane in range(len(planes)):
        for x in range(0, width, LANES):
            put(planes, plane * planes.shape[1] * planes.shape[2] + at + x, repeat(0))


@inline
def _gather(sources: Any, item: Any, corner: Any, shape: Any, scratch: Any) -> None:
    """Fill the running sums of the needed blocks. `corner` is where their first cell lies."""
    sums, line, needed, scale = scratch.sums, scratch.line, scratch.needed[1], item.scale
    step, blocks = sums.shape[2], -(-shape[1] // LANES)
    for y in range(shape[0]):
        band, end = y // BLOCK_ROWS, 0
        while end < blocks:
            start = end
            while end < blocks and needed[band, end]:
                # Only differences count, so the sums may begin anew below a block that is left out.
                if y % BLOCK_ROWS == 0 and not (y and needed[band - 1, end]):
                    _clear(sums, y * step + end * LANES, LANES)
                end += 1
            if end > start:
                at, width = y * step + start * LANES, (end - start) * LANES
                left = corner[1] + start * LANES * scale
                fine = min(width, shape[1] - start * LANES) * scale
                out, before, after = sums, at, at + step
                if scale > 1:
                    out, before, after = line, 0, 0
                    _clear(line, 0, width * scale)
                for row in range(corner[0] + y * scale, corner[0] + (y + 1) * scale):
                    _gather_row(sources, item, row, left, fine, out, before, after)
                if scale > 1:
                    _add_coarse_row(line, scale, width, sums, at)
            end += 1


@kernel(allocates=False)
def blur_tile(
    sources: Sources,
    slices: np.ndarray,
    taps: np.ndarray,
    place: tuple[int, int, int, int],
    part: int,
    scratch: Scratch,
) -> None:
    """Lay these slices over the tile at (top, left, rows, columns), from far to near."""
    top, left, rows, columns = place
    sums, blurred, found, needed = scratch.sums, scratch.blurred, scratch.found, scratch.needed
    patches = sources.patches
    for index in range(len(slices)):
        item = slices[index]
        scale, everywhere = item.scale, part != WHOLE or patches.size == 0
        border = int(scale > 1)
        height, width = -(-rows // scale) + 2 * border, -(-columns // scale) + 2 * border
        bands, blocks = -(-height // BLOCK_ROWS), -(-width // LANES)
        down, across = (item.down + 2 * border) * scale, (item.across + 2 * border) * scale
        area = (
            max(top - down, 0) // PATCH,
            max(left - across, 0) // PATCH,
            min((top + rows + down) // PATCH + 1, patches.shape[1]),
            min((left + columns + across) // PATCH + 1, patches.shape[2] - LANES),
        )
        if not everywhere and not _find(patches, item, area, found):
            continue
        more_bands, more_blocks = -(-2 * item.down // BLOCK_ROWS), -(-2 * item.across // LANES)
        for band in range(bands + more_bands):
            for block in range(blocks + more_blocks):
                needed[0, band, block] = needed[1, band, block] = False
        for band in range(bands):
            y = top + (band * BLOCK_ROWS - border) * scale
            for block in range(blocks):
                x = left + (block * LANES - border) * scale
                bottom, right = y + BLOCK_ROWS * scale + down, x + LANES * scale + across
                if everywhere or _holds(found, area, y - down, x - across, bottom, right):
                    needed[0, band, block] = True
                    for below in range(band, band + more_bands + 1):
                        for beside in range(block, block + more_blocks + 1):
                            needed[1, below, beside] = True
        if part != ONLY_COMPOSITE:
            corner = top - (item.down + border) * scale, left - (item.across + border) * scale
            _gather(
                sources, item, corner, (height + 2 * item.down, width + 2 * item.across), scratch
            )
        if part == ONLY_GATHER:
            continue
        for plane in range(len(sums) if part == WHOLE else 0):
            for band in range(bands):
                start = (plane * sums.shape[1] + band * BLOCK_ROWS) * sums.shape[2]
                at = (plane * blurred.shape[1] + band * BLOCK_ROWS) * blurred.shape[2]
                for block in range(blocks):
                    x = block * LANES
                    if needed[0, band, block]:
                        _convolve_block(sums, start + x, taps, item, blurred, at + x)
                    elif border:
                        for y in range(BLOCK_ROWS):
                            put(blurred, at + x + y * blurred.shape[2], repeat(0))
        for y in range(0, rows, BLOCK_ROWS):
            for x in range(0, columns, LANES):
                bottom, right = top + y + BLOCK_ROWS + down, left + x + LANES + across
                if everywhere or _holds(
                    found, area, top + y - down, left + x - across, bottom, right
                ):
                    _composite_block(blurred, scale, y, x, scratch.tile)


@kernel(allocates=False)
def finish_tile(tile: np.ndarray, place: tuple[int, int, int, int], result: np.ndarray) -> None:
    """Write a tile's colours over its opacity to a place in the result, and clear the tile."""
    top, left, rows, columns = place
    count, size = len(result), tile.shape[1] * tile.shape[2]
    for y in range(-(-rows // BLOCK_ROWS) * BLOCK_ROWS):
        for x in range(0, columns, LANES):
            at = y * tile.shape[2] + x
            gain = 1 / max(get(tile, at + count * size), 1e-6)
            for plane in range(count if y < rows else 0):
                target = (plane * result.shape[1] + top + y) * result.shape[2] + left + x
                put_first(result, target, get(tile, at + plane * size) * gain, columns - x)
        _clear(tile, y * tile.shape[2], columns)
