"""Rebuilding a Bayer mosaic's clipped pixels, a vector at a time."""

import numpy as np

from isp.engine.kernels.tables import grid_rows, interpolated_across
from isp.engine.steps import MARGIN, clamp, real
from isp.pipeline import Context, Step, Tile, at, kernel
from isp.stages.demosaic.method import red_site

# Sensors bend a little before they clip, and a gradual start leaves no contour.
START, CLIPPED = 0.93, 0.99
_GRID_CELLS = 32
_LARGEST_RATIO = 12
_PIECE = 64


def bayer_step(context: Context, ceilings: np.ndarray, *, keep_hue: bool) -> Step:
    """Return the step for a white-balanced mosaic whose red, green and blue clip at `ceilings`."""
    cfa = context.frame.cfa
    ratios = _ratios(context.thumbnail(), ceilings) if keep_hue else np.ones((3, 1, 1))
    cells = ratios.shape[2]
    by_column = interpolated_across(ratios, context.shape[1], 0.5 / cells, 1 / cells)
    # For each parity of rows, every column gets the ratio of the colour that it has there.
    table = np.empty((2, *by_column.shape[1:]), np.float32)
    for row, column in np.ndindex(2, 2):
        table[row, :, column::2] = by_column[cfa.pattern[row][column], :, column::2]
    red_row, red_column = red_site(cfa)
    arguments = {"red_row": red_row, "red_column": red_column, "ceilings": ceilings}
    return Step(_recover, arguments=arguments, table=table, halo=1)


def _ratios(picture: np.ndarray, ceilings: np.ndarray) -> np.ndarray:
    """Return a coarse map of each colour over the mean of the others, where it is about to clip."""
    fullness = picture / ceilings
    fullest = fullness.max(axis=2, keepdims=True)
    if fullest.max() < 0.3:
        return np.ones((3, 1, 1))
    weights = np.where((fullness == fullest) & (fullest < START), np.maximum(fullness, 0) ** 3, 0)
    others = (picture.sum(axis=2, keepdims=True) - picture) / 2
    stops = np.log2(np.clip(picture / np.maximum(others, 1e-6), 1, _LARGEST_RATIO))

    def spread(length: int, width: float) -> np.ndarray:
        cells = min(_GRID_CELLS, length)
        apart = (np.arange(cells)[:, None] + 0.5) / cells - (np.arange(length) + 0.5) / length
        return np.exp(-0.5 * (apart / width) ** 2)

    # What lies near decides. The wide view serves the inside of a large clipped area.
    sums = sum(
        share
        * spread(len(picture), width)
        @ np.stack([weights * stops, weights]).transpose(0, 3, 1, 2)
        @ spread(picture.shape[1], width).T
        for width, share in ((0.025, 1.0), (0.2, 0.01))
    )
    totals, counts = np.asarray(sums)
    # Only the colour that clips first keeps its ratio: another's would come from another lamp.
    lead = counts**6 / ((counts**6).sum(axis=0) + 1e-30)
    return 2 ** (lead * totals / (counts + 0.01))


@kernel(distinct=True)
def _recover(tile: Tile, *, red_row: int, red_column: int, ceilings: np.ndarray) -> None:
    source, target, stride, table = tile.source[0], tile.target[0], tile.stride, tile.table
    cells, column = table.shape[1], MARGIN + tile.left
    lowest = min(min(ceilings[0], ceilings[1]), ceilings[2]) * real(START)
    by_green, half, one, zero = real(1) / ceilings[1], real(0.5), real(1), real(0)
    for row in range(tile.first_row, tile.end_row):
        in_blue_row = (row + red_row) & 1
        parity = np.int32((red_column + in_blue_row) & 1)
        # Over the ceilings of this row's colour beside green, and of the next row's.
        by_own, by_next = one / ceilings[2 * in_blue_row], one / ceilings[2 - 2 * in_blue_row]
        above, below, lower = grid_rows((tile.top + row + 0.5) * cells / tile.rows - 0.5, cells)
        upper_ratios, lower_ratios = table[row & 1, above], table[row & 1, below]
        for first in range(0, stride, _PIECE):
            end, is_bright = min(first + _PIECE, stride), False
            for i in range(row * stride + first, row * stride + end):
                target[at(i)] = source[at(i)]
                is_bright |= source[at(i)] > lowest
            for x in range(first, end if is_bright else first):
                i = row * stride + x
                value, is_green = source[at(i)], np.int32(np.int32(x) & 1) != parity
                beside = half * (source[at(i - 1)] + source[at(i + 1)])
                upright = half * (source[at(i - stride)] + source[at(i + stride)])
                diagonal = real(0.25) * (
                    (source[at(i - stride - 1)] + source[at(i - stride + 1)])
                    + (source[at(i + stride - 1)] + source[at(i + stride + 1)])
                )
                one_color = beside if is_green else half * (beside + upright)
                other_color = upright if is_green else diagonal
                fullness = min(
                    one_color * (by_own if is_green else by_green), other_color * by_next
                )
                ratio = upper_ratios[at(column + x)]
                ratio += lower * (lower_ratios[at(column + x)] - ratio)
                # Once the last colour fills up too, nothing is known but that it is bright: white.
                mean = half * (one_color + other_color)
                whiteness = clamp(real(2.5) * fullness - real(1.25), zero, one)
                estimate = mean + (max(one_color, other_color) - mean) * whiteness
                estimate += (ratio - one) * mean * (one - whiteness * whiteness * whiteness)
                level = value * (by_green if is_green else by_own)
                share = clamp((level - real(START)) * real(1 / (CLIPPED - START)), zero, one)
                target[at(i)] = value + share * max(estimate - value, zero)
