"""Matching each tile of one grey picture in another."""

import numpy as np

from isp.engine.jit import inline, kernel
from isp.engine.steps import at, clamp, real

TILE = 16
# A tile jumps only to a clearly better match, which noise rarely gives.
_CLEARLY_BETTER = 0.7
# The squared difference of a tile that has left the picture. It only has to be large.
_UNSEEN = 1.0


@kernel
def match_tiles(
    first: np.ndarray,
    second: np.ndarray,
    smooth: np.ndarray,
    turn: np.ndarray,
    coarser: np.ndarray,
    reach: int,
    found: np.ndarray,
    first_row: int,
    end_row: int,
) -> None:
    """Take the best of the coarser level's moves and a search, then refine it by Lucas-Kanade."""
    rows, columns = first.shape
    tile = np.zeros((3, TILE, TILE), np.float32)
    sums = np.empty((6, TILE), np.float32)
    for row in range(first_row, end_row):
        for column in range(found.shape[1]):
            top, left = row * TILE, column * TILE
            height, width = min(TILE, rows - top), min(TILE, columns - left)
            yy, yx, xx = _cut_tile(first, top, left, height, width, turn, tile)
            y, x = top + smooth[row, column, 0], left + smooth[row, column, 1]
            cost, pull_y, pull_x, seen = _compare(tile, height, width, second, y, x, sums)
            bar, start_y, start_x = _CLEARLY_BETTER * cost, y, x
            side = 2 * reach + 1
            for choice in range(4 + side * side):
                if choice < 4:
                    above = clamp((row - 1) // 2 + choice // 2, 0, coarser.shape[0] - 1)
                    beside = clamp((column - 1) // 2 + choice % 2, 0, coarser.shape[1] - 1)
                    down, across = coarser[above, beside, 0], coarser[above, beside, 1]
                else:
                    if choice == 4:
                        start_y, start_x = y, x
                    down, across = (choice - 4) // side - reach, (choice - 4) % side - reach
                if abs(down) + abs(across) > 0.3:
                    to_y, to_x = start_y + down, start_x + across
                    tried = _compare(tile, height, width, second, to_y, to_x, sums)
                    # Seeing less of a tile is no better match.
                    if tried[0] < bar and seen > 0 and tried[3] > 0.8 * seen:
                        cost, pull_y, pull_x, seen = tried
                        bar, y, x = cost, to_y, to_x
            damping = 0.01 * (yy + xx) + 1e-12
            determinant = (yy + damping) * (xx + damping) - yx * yx
            for _ in range(3):
                y -= clamp(((xx + damping) * pull_y - yx * pull_x) / determinant, -1.0, 1.0)
                x -= clamp(((yy + damping) * pull_x - yx * pull_y) / determinant, -1.0, 1.0)
                cost, pull_y, pull_x, seen = _compare(tile, height, width, second, y, x, sums)
            trust = seen * seen * height * width / TILE**2
            for index, value in enumerate(
                (y - top, x - left, trust * yy, trust * yx, trust * yx, trust * xx, cost)
            ):
                found[row, column, index] = value


@inline
def _cut_tile(
    picture: np.ndarray,
    top: int,
    left: int,
    height: int,
    width: int,
    turn: np.ndarray,
    tile: np.ndarray,
) -> tuple[float, float, float]:
    """Store a tile and its slopes less their means, and return its structure tensor.

    The tile is turned as the whole picture is, or its move would be that of its strongest corner.
    """
    rows, columns = picture.shape
    mean_y = mean_x = yy = yx = xx = 0.0
    for i in range(height):
        above, here = picture[max(top + i - 1, 0)], picture[top + i]
        below = picture[min(top + i + 1, rows - 1)]
        for j in range(width):
            x = left + j
            tile[0, i, j] = here[at(x)]
            tile[1, i, j] = real(0.5) * (below[at(x)] - above[at(x)])
            tile[2, i, j] = real(0.5) * (
                here[at(min(x + 1, columns - 1))] - here[at(max(x - 1, 0))]
            )
            mean_y, mean_x = mean_y + tile[1, i, j], mean_x + tile[2, i, j]
    mean_y, mean_x = mean_y / (height * width), mean_x / (height * width)
    for i in range(height):
        for j in range(width):
            from_y, from_x = i - (TILE - 1) / 2, j - (TILE - 1) / 2
            for axis in range(2):
                tile[0, i, j] -= tile[1 + axis, i, j] * (
                    from_y * turn[0, axis] + from_x * turn[1, axis]
                )
            down, across = tile[1, i, j] - mean_y, tile[2, i, j] - mean_x
            tile[1, i, j], tile[2, i, j] = down, across
            yy, yx, xx = yy + down * down, yx + down * across, xx + across * across
    return yy, yx, xx


@kernel(distinct=True)
def _compare(
    tile: np.ndarray,
    height: int,
    width: int,
    other: np.ndarray,
    y: float,
    x: float,
    sums: np.ndarray,
) -> tuple[float, float, float, float]:
    """Compare a tile with a place, as far as that lies in the picture, and ignoring any offset.

    Returns the squared difference, its products with the two slopes, and the share that was seen.
    """
    rows, columns = other.shape
    top, left = int(np.floor(y)), int(np.floor(x))
    down, across = real(y - top), real(x - left)
    first_row, end_row = max(-top, 0), min(height, rows - 1 - top)
    first, end = max(-left, 0), min(width, columns - 1 - left)
    count = max(end_row - first_row, 0) * max(end - first, 0)
    if 3 * count < height * width:
        return _UNSEEN, 0.0, 0.0, 0.0
    sums[:] = 0
    for i in range(first_row, end_row):
        upper, lower = other[top + i], other[top + i + 1]
        for column in range(first, end):
            j, west, east = at(column), at(left + column), at(left + column + 1)
            high = upper[west] + across * (upper[east] - upper[west])
            low = lower[west] + across * (lower[east] - lower[west])
            difference = high + down * (low - high) - tile[0, i, j]
            sums[0, j] += difference
            sums[1, j] += difference * difference
            for axis in range(2):
                sums[2 + axis, j] += difference * tile[1 + axis, i, j]
                sums[4 + axis, j] += tile[1 + axis, i, j]
    offset, share = sums[0].sum() / count, count / (height * width)
    cost = max(sums[1].sum() - offset * offset * count, 0.0) / share
    pull_y, pull_x = sums[2].sum() - offset * sums[4].sum(), sums[3].sum() - offset * sums[5].sum()
    return cost, pull_y, pull_x, share
