"""The demosaicer of the `realtime` preset."""

import numpy as np

from isp.cfa import Cfa
from isp.pipeline import Step, Tile, at, kernel
from isp.pipeline.steps import real
from isp.stages.demosaic.method import DEMOSAICERS, Steps, red_site


@DEMOSAICERS.register
def hamilton_adams(cfa: Cfa) -> Steps:
    """Adaptive colour plane: green along the smoother direction, corrected by red's curvature.

    Red and blue then follow green by bilinear colour differences. Hamilton and Adams, 1997.
    """
    return [Step(_hamilton_adams, red_site(cfa), halo=3, scratch=1)]


@kernel(distinct=True)
def _hamilton_adams(tile: Tile) -> None:
    mosaic, planes, differences, stride = tile.source[0], tile.target, tile.scratch[0], tile.stride
    red_row, red_column = int(tile.values[0]), int(tile.values[1])
    # Green minus the measured colour, which is 0 at the green sites. Working it out at every
    # pixel and dropping half is faster than picking every other one.
    for row in range(tile.first_row - 1, tile.end_row + 1):
        parity = np.int32((row + red_row + red_column) & 1)
        for x in range(stride):
            i = row * stride + x
            twice = mosaic[at(i)] + mosaic[at(i)]
            west, east = mosaic[at(i - 1)], mosaic[at(i + 1)]
            north, south = mosaic[at(i - stride)], mosaic[at(i + stride)]
            bend_across = twice - mosaic[at(i - 2)] - mosaic[at(i + 2)]
            bend_down = twice - mosaic[at(i - 2 * stride)] - mosaic[at(i + 2 * stride)]
            across = west + east + real(0.5) * bend_across
            down = north + south + real(0.5) * bend_down
            rough_across = abs(west - east) + abs(bend_across)
            rough_down = abs(north - south) + abs(bend_down)
            # Where neither direction is smoother, these two differ and their mean is taken.
            first = across if rough_across < rough_down else down
            second = down if rough_down < rough_across else across
            difference = real(0.25) * (first + second) - mosaic[at(i)]
            differences[at(i)] = difference if np.int32(np.int32(x) & 1) == parity else real(0)
    for row in range(tile.first_row, tile.end_row):
        own = 2 * ((row + red_row) & 1)
        _follow_green(mosaic, differences, planes[own], planes[1], planes[2 - own], row, stride)


@kernel(distinct=True)
def _follow_green(
    mosaic: np.ndarray,
    differences: np.ndarray,
    own: np.ndarray,
    green: np.ndarray,
    other: np.ndarray,
    row: int,
    stride: int,
) -> None:
    """Fill one row, whose own colour is red or blue. The zeros make one formula fit every site."""
    for i in range(row * stride, (row + 1) * stride):
        value = mosaic[at(i)]
        green[at(i)] = level = value + differences[at(i)]
        own[at(i)] = value - real(0.5) * (differences[at(i - 1)] + differences[at(i + 1)])
        upright = differences[at(i - stride)] + differences[at(i + stride)]
        above = differences[at(i - stride - 1)] + differences[at(i - stride + 1)]
        below = differences[at(i + stride - 1)] + differences[at(i + stride + 1)]
        other[at(i)] = level - real(0.5) * upright - real(0.25) * (above + below)
