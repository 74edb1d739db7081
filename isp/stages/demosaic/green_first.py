"""Methods that find green first, and let red and blue follow it by difference or by ratio.

A green step gives two planes: the mosaic, and green.
"""

import numpy as np

from isp.cfa import Cfa
from isp.engine.steps import Step, Tile, at, clamp, inline, kernel, real
from isp.stages.demosaic.linear import corners, pair
from isp.stages.demosaic.method import DEMOSAICERS, Steps, arrange, red_arguments, row_layout

# Added to green, so that ratios stay tame in the dark and in pure red or blue.
_PEDESTAL = real(1 / 32)


@DEMOSAICERS.register
def constant_difference(cfa: Cfa) -> Steps:
    """Bilinear green, then bilinear red minus green and blue minus green."""
    return [_green_step(cfa, False), Step(_by_difference, arguments=red_arguments(cfa), halo=1)]


@DEMOSAICERS.register
def constant_hue(cfa: Cfa) -> Steps:
    """Bilinear green, then bilinear ratios of red and blue to green.

    Cok, 1987.
    """
    return [
        _green_step(cfa, False),
        Step(_by_ratio, arguments=red_arguments(cfa), halo=1, scratch=1),
    ]


@DEMOSAICERS.register
def edge_directed(cfa: Cfa) -> Steps:
    """Green along the way in which the pixel's own colour bends less, then colour differences.

    Laroche and Prescott, 1994.
    """
    return [_green_step(cfa, True), Step(_by_difference, arguments=red_arguments(cfa), halo=1)]


@DEMOSAICERS.register
def pattern_recognition(cfa: Cfa) -> Steps:
    """Green by whether its four neighbours form an edge, a stripe or a corner.

    Cok, 1986. Red and blue follow by colour differences.
    """
    site = red_arguments(cfa)
    return [
        Step(_pattern_green, arguments=site, halo=2),
        Step(_by_difference, arguments=site, halo=1),
    ]


def _green_step(cfa: Cfa, directed: bool) -> Step:
    return Step(_average_green, arguments={**red_arguments(cfa), "directed": directed}, halo=2)


@kernel(distinct=True)
def _average_green(tile: Tile, *, red_row: int, red_column: int, directed: bool) -> None:
    mosaic, planes, stride = tile.source[0], tile.target, tile.stride
    for row in range(tile.first_row, tile.end_row):
        _, parity = row_layout(row, red_row, red_column)
        for i in range(row * stride, (row + 1) * stride):
            value, across, down = mosaic[at(i)], pair(mosaic, i, 1), pair(mosaic, i, stride)
            bend_across = abs(pair(mosaic, i, 2) - real(2) * value)
            lead = real(directed) * (
                abs(pair(mosaic, i, 2 * stride) - real(2) * value) - bend_across
            )
            total = across if lead > 0 else down if lead < 0 else real(0.5) * (across + down)
            planes[0, at(i)] = mosaic[at(i)]
            planes[1, at(i)] = value if (i + parity) & 1 else real(0.5) * total


@kernel(distinct=True)
def _pattern_green(tile: Tile, *, red_row: int, red_column: int) -> None:
    mosaic, planes, stride = tile.source[0], tile.target, tile.stride
    for row in range(tile.first_row, tile.end_row):
        _, parity = row_layout(row, red_row, red_column)
        for i in range(row * stride, (row + 1) * stride):
            west, east = mosaic[at(i - 1)], mosaic[at(i + 1)]
            north, south = mosaic[at(i - stride)], mosaic[at(i + stride)]
            mean = real(0.25) * ((west + east) + (north + south))
            # The middle two of the four, in either order.
            one, two = (
                max(min(west, east), min(north, south)),
                min(max(west, east), max(north, south)),
            )
            median = real(0.5) * (one + two)
            rising = pair(mosaic, i, stride - 2) + pair(mosaic, i, 2 * stride - 1)
            falling = pair(mosaic, i, stride + 2) + pair(mosaic, i, 2 * stride + 1)
            w, e, n, s = west > mean, east > mean, north > mean, south > mean
            # A corner's surround is the four greens that flank the line between high and low.
            corner = real(0.25) * (rising if w == n else falling)
            surround = real(0.125) * (rising + falling) if w == e else corner
            clipped = clamp(real(2) * median - surround, min(one, two), max(one, two))
            estimate = median if w ^ e ^ n ^ s else clipped
            planes[0, at(i)] = mosaic[at(i)]
            planes[1, at(i)] = mosaic[at(i)] if (i + parity) & 1 else estimate


@kernel
def _by_difference(tile: Tile, *, red_row: int, red_column: int) -> None:
    follow_differences(
        tile,
        tile.source[0],
        tile.source[1],
        tile.target,
        tile.first_row,
        tile.end_row,
        red_row,
        red_column,
    )


@kernel(distinct=True)
def follow_differences(
    tile: Tile,
    mosaic: np.ndarray,
    green: np.ndarray,
    planes: np.ndarray,
    first_row: int,
    end_row: int,
    red_row: int,
    red_column: int,
) -> None:
    """Fill rows of three planes with green, and with red and blue by bilinear differences."""
    stride = tile.stride
    for row in range(first_row, end_row):
        has_red, parity = row_layout(row, red_row, red_column)
        for i in range(row * stride, (row + 1) * stride):
            here = green[at(i)]
            others = (
                here + real(0.5) * (pair(mosaic, i, 1) - pair(green, i, 1)),
                here + real(0.5) * (pair(mosaic, i, stride) - pair(green, i, stride)),
                here + real(0.25) * (corners(mosaic, i, stride, 1) - corners(green, i, stride, 1)),
            )
            planes[0, at(i)], planes[1, at(i)], planes[2, at(i)] = arrange(
                has_red, (i + parity) & 1 == 1, mosaic[at(i)], here, others
            )


@inline
def _lifted(green: float) -> float:
    return max(green, real(0)) + _PEDESTAL


@kernel(distinct=True)
def _by_ratio(tile: Tile, *, red_row: int, red_column: int) -> None:
    mosaic, green, ratios = tile.source[0], tile.source[1], tile.scratch[0]
    planes, stride = tile.target, tile.stride
    for i in range(tile.start - stride - 1, tile.stop + stride + 1):
        ratios[at(i)] = (mosaic[at(i)] + _PEDESTAL) / _lifted(green[at(i)])
    for row in range(tile.first_row, tile.end_row):
        has_red, parity = row_layout(row, red_row, red_column)
        for i in range(row * stride, (row + 1) * stride):
            half = real(0.5) * _lifted(green[at(i)])
            others = (
                half * pair(ratios, i, 1) - _PEDESTAL,
                half * pair(ratios, i, stride) - _PEDESTAL,
                half * real(0.5) * corners(ratios, i, stride, 1) - _PEDESTAL,
            )
            planes[0, at(i)], planes[1, at(i)], planes[2, at(i)] = arrange(
                has_red, (i + parity) & 1 == 1, mosaic[at(i)], green[at(i)], others
            )
