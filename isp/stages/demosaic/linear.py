"""Fixed linear filters, from the nearest neighbour to Malvar's."""

import numpy as np

from isp.cfa import Cfa
from isp.engine.fixed_point import CLIPPED, FixedStep, fixed_point_of, mean
from isp.engine.intrinsics.vectors import LANES, alternate, get, put, where
from isp.engine.steps import Step, Tile, at, inline, kernel, real, ring
from isp.stages.demosaic.method import DEMOSAICERS, Steps, arrange, red_arguments, row_layout


@DEMOSAICERS.register
def nearest(cfa: Cfa) -> Steps:
    """Copy each missing colour from the next pixel to the right, below, or both."""
    return [Step(_nearest, arguments=red_arguments(cfa), halo=1)]


@DEMOSAICERS.register
def bilinear(cfa: Cfa) -> Steps:
    """Average the two or four nearest pixels of each colour."""
    return [Step(_bilinear, arguments=red_arguments(cfa), halo=1)]


@DEMOSAICERS.register
def bicubic(cfa: Cfa) -> Steps:
    """Interpolate each colour alone by Catmull-Rom splines, green on its lattice turned by 45°."""
    return [Step(_bicubic, arguments=red_arguments(cfa), halo=3)]


@DEMOSAICERS.register
def malvar(cfa: Cfa) -> Steps:
    """High-quality linear: bilinear, corrected by the curvature of the pixel's own colour.

    Malvar, He and Cutler, 2004.
    """
    return [Step(_malvar, arguments=red_arguments(cfa), halo=2)]


@inline
def pair(plane: np.ndarray, i: int, step: int) -> float:
    """Sum the two pixels a step before and after one."""
    return plane[at(i - step)] + plane[at(i + step)]


@inline
def corners(plane: np.ndarray, i: int, down: int, across: int) -> float:
    """Sum the corners of a rectangle around a pixel."""
    return pair(plane, i, down - across) + pair(plane, i, down + across)


@kernel(distinct=True)
def _nearest(tile: Tile, *, red_row: int, red_column: int) -> None:
    mosaic, planes, stride = tile.source[0], tile.target, tile.stride
    for row in range(tile.first_row, tile.end_row):
        has_red, parity = row_layout(row, red_row, red_column)
        for i in range(row * stride, (row + 1) * stride):
            others = mosaic[at(i + 1)], mosaic[at(i + stride)], mosaic[at(i + stride + 1)]
            planes[0, at(i)], planes[1, at(i)], planes[2, at(i)] = arrange(
                has_red, (i + parity) & 1 == 1, mosaic[at(i)], others[0], others
            )


@kernel(distinct=True)
def _bilinear(tile: Tile, *, red_row: int, red_column: int) -> None:
    mosaic, planes, stride = tile.source[0], tile.target, tile.stride
    for row in range(tile.first_row, tile.end_row):
        has_red, parity = row_layout(row, red_row, red_column)
        for i in range(row * stride, (row + 1) * stride):
            beside, above = real(0.5) * pair(mosaic, i, 1), real(0.5) * pair(mosaic, i, stride)
            others = beside, above, real(0.25) * corners(mosaic, i, stride, 1)
            planes[0, at(i)], planes[1, at(i)], planes[2, at(i)] = arrange(
                has_red, (i + parity) & 1 == 1, mosaic[at(i)], real(0.5) * (beside + above), others
            )


@fixed_point_of(_bilinear)
def _bilinear_in_fixed_point(step: Step, **site: int) -> FixedStep:
    """Without this, a governor that falls back on bilinear would slow every other stage."""
    return FixedStep(Step(_bilinear_fixed, arguments=site, halo=step.halo, scratch=1), CLIPPED)


@kernel(distinct=True)
def _bilinear_fixed(tile: Tile, *, red_row: int, red_column: int) -> None:
    mosaic, means, stride = tile.source[0], tile.scratch[0], tile.stride
    for row in range(tile.first_row - 2, tile.end_row):
        above, here, below = ring(row - 1, stride), ring(row, stride), ring(row + 1, stride)
        has_red, parity = row_layout(row, red_row, red_column)
        own, other = tile.target[0 if has_red else 2], tile.target[2 if has_red else 0]
        green, sites = tile.target[1], alternate(parity)
        for x in range(0, stride, LANES):
            i = (row + 1) * stride + x
            put(means, below + x, mean(get(mosaic, i - 1), get(mosaic, i + 1)))
        for x in range(0, stride if row >= tile.first_row else 0, LANES):
            i = row * stride + x
            value, across = get(mosaic, i), get(means, here + x)
            down = mean(get(mosaic, i - stride), get(mosaic, i + stride))
            diagonal = mean(get(means, above + x), get(means, below + x))
            put(own, i, where(sites, value, across))
            put(green, i, where(sites, mean(across, down), value))
            put(other, i, where(sites, diagonal, down))


@inline
def _squared_spline(near: float, middle: float, far: float) -> float:
    """Weigh a 4×4 by (-1, 9, 9, -1) / 16 each way, from the sums of its three kinds of pixel."""
    return real(81 / 256) * near - real(9 / 256) * middle + real(1 / 256) * far


@kernel(distinct=True)
def _bicubic(tile: Tile, *, red_row: int, red_column: int) -> None:
    mosaic, planes, stride = tile.source[0], tile.target, tile.stride
    for row in range(tile.first_row, tile.end_row):
        has_red, parity = row_layout(row, red_row, red_column)
        for i in range(row * stride, (row + 1) * stride):
            across, down = pair(mosaic, i, 1), pair(mosaic, i, stride)
            far_across, far_down = pair(mosaic, i, 3), pair(mosaic, i, 3 * stride)
            knights = corners(mosaic, i, stride, 2) + corners(mosaic, i, 2 * stride, 1)
            green = _squared_spline(across + down, knights, far_across + far_down)
            others = (
                real(9 / 16) * across - real(1 / 16) * far_across,
                real(9 / 16) * down - real(1 / 16) * far_down,
                _squared_spline(
                    corners(mosaic, i, stride, 1),
                    corners(mosaic, i, stride, 3) + corners(mosaic, i, 3 * stride, 1),
                    corners(mosaic, i, 3 * stride, 3),
                ),
            )
            planes[0, at(i)], planes[1, at(i)], planes[2, at(i)] = arrange(
                has_red, (i + parity) & 1 == 1, mosaic[at(i)], green, others
            )


@kernel(distinct=True)
def _malvar(tile: Tile, *, red_row: int, red_column: int) -> None:
    mosaic, planes, stride = tile.source[0], tile.target, tile.stride
    for row in range(tile.first_row, tile.end_row):
        has_red, parity = row_layout(row, red_row, red_column)
        for i in range(row * stride, (row + 1) * stride):
            value, diagonal = mosaic[at(i)], corners(mosaic, i, stride, 1)
            across, down = pair(mosaic, i, 1), pair(mosaic, i, stride)
            far_across, far_down = pair(mosaic, i, 2), pair(mosaic, i, 2 * stride)
            bend = real(4) * value - far_across - far_down
            shared = real(5 / 8) * value - real(1 / 8) * diagonal
            others = (
                shared + real(0.5) * across - real(1 / 8) * far_across + real(1 / 16) * far_down,
                shared + real(0.5) * down - real(1 / 8) * far_down + real(1 / 16) * far_across,
                real(0.25) * diagonal + real(3 / 16) * bend,
            )
            green = real(0.25) * (across + down) + real(1 / 8) * bend
            planes[0, at(i)], planes[1, at(i)], planes[2, at(i)] = arrange(
                has_red, (i + parity) & 1 == 1, value, green, others
            )
