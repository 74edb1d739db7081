"""Adaptive homogeneity-directed demosaicing."""

import numpy as np

from isp.cfa import Cfa
from isp.color import SRGB_TO_XYZ
from isp.engine.kernels.fast_math import exp2, log2
from isp.engine.steps import Step, Tile, at, clamp, inline, kernel, real
from isp.stages.demosaic.green_first import follow_differences
from isp.stages.demosaic.linear import corners, pair
from isp.stages.demosaic.method import DEMOSAICERS, Steps, red_arguments, row_layout

_TO_XYZ = (SRGB_TO_XYZ / SRGB_TO_XYZ.sum(axis=1, keepdims=True)).astype(np.float32)


@DEMOSAICERS.register
def ahd(cfa: Cfa) -> Steps:
    """Interpolate across and down, and keep whichever has more like neighbours in CIELAB.

    Hirakawa and Parks, 2005, without the closing median passes. Colours are taken as linear sRGB.
    """
    return [Step(_ahd, arguments=red_arguments(cfa), halo=5, scratch=13)]


@kernel(distinct=True)
def _ahd(tile: Tile, *, red_row: int, red_column: int) -> None:
    mosaic, stride, first, end = tile.source[0], tile.stride, tile.first_row, tile.end_row
    across, down, lab, spare = (
        tile.scratch[:3],
        tile.scratch[3:6],
        tile.scratch[6:12],
        tile.scratch[12],
    )
    for way in range(2):
        picture = down if way else across
        _green_along(tile, mosaic, spare, stride if way else 1, red_row, red_column)
        follow_differences(tile, mosaic, spare, picture, first - 2, end + 2, red_row, red_column)
        _to_lab(picture, lab[3 * way :], (first - 2) * stride, (end + 2) * stride)
    _vote(lab[:3], lab[3:], spare, tile.start - stride, tile.stop + stride, stride)
    for color in range(3):
        _choose(
            spare, across[color], down[color], tile.target[color], tile.start, tile.stop, stride
        )


@kernel(distinct=True)
def _green_along(
    tile: Tile, mosaic: np.ndarray, green: np.ndarray, step: int, red_row: int, red_column: int
) -> None:
    for row in range(tile.first_row - 3, tile.end_row + 3):
        _, parity = row_layout(row, red_row, red_column)
        for i in range(row * tile.stride, (row + 1) * tile.stride):
            value, before, after = mosaic[at(i)], mosaic[at(i - step)], mosaic[at(i + step)]
            estimate = real(0.5) * (before + after + value) - real(0.25) * pair(mosaic, i, 2 * step)
            estimate = clamp(estimate, min(before, after), max(before, after))
            green[at(i)] = value if (i + parity) & 1 else estimate


@inline
def _lab_curve(picture: np.ndarray, i: int, row: int) -> float:
    red, green, blue = picture[0, at(i)], picture[1, at(i)], picture[2, at(i)]
    value = _TO_XYZ[row, 0] * red + _TO_XYZ[row, 1] * green + _TO_XYZ[row, 2] * blue
    knee = real(216 / 24389)
    root = exp2(log2(max(value, knee)) * real(1 / 3))
    return root + real(841 / 108) * min(value - knee, real(0))


@kernel(distinct=True)
def _to_lab(picture: np.ndarray, lab: np.ndarray, start: int, stop: int) -> None:
    for i in range(start, stop):
        x, y, z = _lab_curve(picture, i, 0), _lab_curve(picture, i, 1), _lab_curve(picture, i, 2)
        lab[0, at(i)], lab[1, at(i)], lab[2, at(i)] = y, real(5) * (x - y), real(2) * (y - z)


@inline
def _gap(lab: np.ndarray, i: int, j: int) -> tuple[float, float]:
    """Return two pixels' distance in lightness, and its square in colour."""
    a, b = lab[1, at(j)] - lab[1, at(i)], lab[2, at(j)] - lab[2, at(i)]
    return abs(lab[0, at(j)] - lab[0, at(i)]), a * a + b * b


@inline
def _alike(gap: tuple[float, float], lightness: float, color: float) -> float:
    return real(1) if (gap[0] <= lightness) & (gap[1] <= color) else real(0)


@kernel(distinct=True)
def _vote(
    across: np.ndarray, down: np.ndarray, votes: np.ndarray, start: int, stop: int, stride: int
) -> None:
    """Count how many more like neighbours each pixel has in the picture made across."""
    for i in range(start, stop):
        west, east = _gap(across, i, i - 1), _gap(across, i, i + 1)
        north, south = _gap(down, i, i - stride), _gap(down, i, i + stride)
        light = min(max(west[0], east[0]), max(north[0], south[0]))
        color = min(max(west[1], east[1]), max(north[1], south[1]))
        votes[at(i)] = (
            _alike(west, light, color)
            + _alike(east, light, color)
            + _alike(_gap(across, i, i - stride), light, color)
            + _alike(_gap(across, i, i + stride), light, color)
            - _alike(north, light, color)
            - _alike(south, light, color)
            - _alike(_gap(down, i, i - 1), light, color)
            - _alike(_gap(down, i, i + 1), light, color)
        )


@kernel(distinct=True)
def _choose(
    votes: np.ndarray,
    across: np.ndarray,
    down: np.ndarray,
    result: np.ndarray,
    start: int,
    stop: int,
    stride: int,
) -> None:
    for i in range(start, stop):
        lead = (
            votes[at(i)] + pair(votes, i, 1) + pair(votes, i, stride) + corners(votes, i, stride, 1)
        )
        one, other = across[at(i)], down[at(i)]
        result[at(i)] = one if lead > 0 else other if lead < 0 else real(0.5) * (one + other)
