"""The demosaicer of the `realtime` preset."""

from typing import Any

import numpy as np

from isp.cfa import Cfa
from isp.engine.fixed_point import CLIPPED, WHOLE, FixedStep, fixed_point_of, mean
from isp.engine.intrinsics.vectors import (
    LANES,
    alternate,
    get,
    less_unsigned,
    minus,
    part,
    plus,
    put,
    size,
    where,
)
from isp.engine.steps import real, ring
from isp.pipeline import Step, Tile, at, inline, kernel
from isp.stages.demosaic.method import DEMOSAICERS, Steps, red_arguments


@DEMOSAICERS.register
def hamilton_adams(cfa: Cfa) -> Steps:
    """Adaptive colour plane: green along the smoother direction, corrected by red's curvature.

    Red and blue then follow green by bilinear colour differences. Hamilton and Adams, 1997.
    """
    return [Step(_hamilton_adams, arguments=red_arguments(cfa), halo=3, scratch=3)]


@kernel(distinct=True)
def _hamilton_adams(tile: Tile, *, red_row: int, red_column: int) -> None:
    mosaic, planes, stride = tile.source[0], tile.target, tile.stride
    differences, spread, measured = tile.scratch[0], tile.scratch[1], tile.scratch[2]
    half, quarter = real(0.5), real(0.25)
    # One row of each kind, with 1 at its red or blue sites and 0 at the green.
    for x in range(stride):
        measured[at(x)], measured[at(stride + x)] = 1 - (x & 1), x & 1
    for row in range(tile.first_row - 1, tile.end_row + 1):
        # Green minus the measured colour, which is 0 at the green sites. Working it out at every
        # pixel and dropping half is faster than picking every other one.
        sites, here = ((row + red_row + red_column) & 1) * stride, ring(row, stride)
        for x in range(stride):
            i = row * stride + x
            middle, west, east = half * mosaic[at(i)], mosaic[at(i - 1)], mosaic[at(i + 1)]
            north, south = mosaic[at(i - stride)], mosaic[at(i + stride)]
            bend_across = middle - quarter * (mosaic[at(i - 2)] + mosaic[at(i + 2)])
            bend_down = middle - quarter * (mosaic[at(i - 2 * stride)] + mosaic[at(i + 2 * stride)])
            across, down = bend_across + half * (west + east), bend_down + half * (north + south)
            rough_across = quarter * abs(west - east) + abs(bend_across)
            rough_down = quarter * abs(north - south) + abs(bend_down)
            # Where neither direction is smoother, these two differ and their mean is taken.
            first = across if rough_across < rough_down else down
            second = down if rough_down < rough_across else across
            difference = half * (first + second) - mosaic[at(i)]
            differences[at(here + x)] = difference * measured[at(sites + x)]
        _spread_across(differences, spread, here, stride)
        if row > tile.first_row:
            own = 2 * ((row - 1 + red_row) & 1)
            colors = planes[own], planes[1], planes[2 - own]
            _follow_green(mosaic, differences, spread, *colors, row - 1, stride)


@kernel(distinct=True)
def _spread_across(differences: np.ndarray, spread: np.ndarray, start: int, stride: int) -> None:
    """Fill a row's gaps with the mean of their neighbours. The zeros make one formula fit all."""
    for i in range(start, start + stride):
        spread[at(i)] = differences[at(i)] + real(0.5) * (
            differences[at(i - 1)] + differences[at(i + 1)]
        )


@kernel(distinct=True)
def _follow_green(
    mosaic: np.ndarray,
    differences: np.ndarray,
    spread: np.ndarray,
    own: np.ndarray,
    green: np.ndarray,
    other: np.ndarray,
    row: int,
    stride: int,
) -> None:
    """Fill one row, whose own colour is red or blue; the rows beside it have the other."""
    above, here, below = ring(row - 1, stride), ring(row, stride), ring(row + 1, stride)
    for x in range(stride):
        i = at(row * stride + x)
        green[i] = level = mosaic[i] + differences[at(here + x)]
        own[i] = mosaic[i] - (spread[at(here + x)] - differences[at(here + x)])
        other[i] = level - real(0.5) * (spread[at(above + x)] + spread[at(below + x)])


@fixed_point_of(_hamilton_adams)
def _in_fixed_point(step: Step, **site: int) -> FixedStep:
    return FixedStep(
        Step(_hamilton_adams_fixed, arguments=site, halo=step.halo, scratch=5), CLIPPED
    )


@kernel(distinct=True)
def _hamilton_adams_fixed(tile: Tile, *, red_row: int, red_column: int) -> None:
    """Work on pairs of rows, whose red and blue sites together fill one vector with no gaps."""
    mosaic, stride = tile.source[0], tile.stride
    colors, greens, differences = tile.scratch[0], tile.scratch[1], tile.scratch[2]
    # Green minus the colour of a pair's upper row, and of its lower one, in every column.
    uppers, lowers = tile.scratch[3], tile.scratch[4]
    upper, green, lower = tile.target[2 * red_row], tile.target[1], tile.target[2 - 2 * red_row]
    sites = alternate((red_row + red_column) & 1)
    first = (tile.first_row - 1) // 2
    for pair in range(first - 2, tile.end_row // 2 + 1):
        above, here, below = ring(pair - 1, stride), ring(pair, stride), ring(pair + 1, stride)
        for x in range(0, stride, LANES):
            i = (2 * pair + 2) * stride + x
            top, bottom = get(mosaic, i), get(mosaic, i + stride)
            next_color = where(sites, top, bottom)
            put(colors, below + x, next_color)
            put(greens, below + x, where(sites, bottom, top))
            j, color = here + x, get(colors, here + x)
            row = get(colors, j - 2), get(greens, j - 1), get(greens, j + 1), get(colors, j + 2)
            beyond = where(sites, get(greens, above + x), top)
            column = get(colors, above + x), beyond, get(greens, j), next_color
            across, rough_across = _estimate(color, *row)
            down, rough_down = _estimate(color, *column)
            one = where(less_unsigned(rough_across, rough_down), across, down)
            other = where(less_unsigned(rough_down, rough_across), down, across)
            put(differences, j, part((one >> 1) + (other >> 1), WHOLE // 2))
        for x in range(0, stride if pair >= first else 0, LANES):
            own, i = get(differences, here + x), 2 * pair * stride + x
            between = mean(get(differences, here + x - 1), get(differences, here + x + 1))
            next_upper, next_lower = where(sites, own, between), where(sites, between, own)
            last_upper, last_lower = get(uppers, above + x), get(lowers, above + x)
            put(uppers, here + x, next_upper)
            put(lowers, here + x, next_lower)
            # The lower row of the pair before, then the upper row of this one.
            level = plus(get(mosaic, i - stride), where(sites, 0, last_lower))
            put(green, i - stride, level)
            put(upper, i - stride, minus(level, mean(last_upper, next_upper)))
            put(lower, i - stride, minus(level, last_lower))
            level = plus(get(mosaic, i), where(sites, own, 0))
            put(green, i, level)
            put(upper, i, minus(level, next_upper))
            put(lower, i, minus(level, mean(last_lower, next_lower)))


@inline
def _estimate(color: Any, far: Any, near: Any, other_near: Any, other_far: Any) -> tuple[Any, Any]:
    """Return twice green minus a site's colour, and the roughness, along one direction.

    Two colours can lie no more than 1 apart, which only noise under black beside white exceeds.
    """
    bend = plus(color - far, color - other_far)
    difference = plus(plus(near - color, other_near - color), bend >> 1)
    return difference, size(near - other_near) + size(bend)
