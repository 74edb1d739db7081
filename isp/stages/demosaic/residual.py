"""The demosaicer of the `photo` preset.

Every pass works out its formula at all pixels and keeps what applies: on vector units that is
quicker than visiting every second pixel.
"""

import numpy as np

from isp.cfa import Cfa
from isp.engine.steps import Step, Tile, at, clamp, inline, kernel, real
from isp.stages.demosaic.method import (
    DEMOSAICERS,
    Steps,
    arrange,
    perceptual,
    red_arguments,
    row_layout,
)


@DEMOSAICERS.register
@perceptual
def residual(cfa: Cfa) -> Steps:
    """Green from four directions weighted by their gradients; red and blue fitted to green.

    Green follows the gradient-based threshold-free method (Pekkucuksen and Altunbasak, 2010) on
    smaller windows. Red and blue follow residual interpolation (Kiku and others, 2013).
    """
    return [
        Step(_green, arguments=red_arguments(cfa), halo=6, in_place=True, scratch=2),
        Step(_red_and_blue, arguments=red_arguments(cfa), halo=3),
    ]


@inline
def above_floor(value: float, lowest: float) -> float:
    """Stop the undershoot that would be a black dot beside a highlight; leave noise its swing."""
    return max(value, min(real(0.5) * lowest, real(8) * lowest))


@inline
def local_slope(shared: float, guide: float, own: float) -> float:
    """Return how much of the guide's detail a colour has, from sums of products of their steps."""
    # Where the guide is flat, take the colour to have all of its detail, as grey things do.
    prior = real(0.05) * own + real(1e-20)
    return clamp((shared + prior) / (guide + prior), real(0), real(1.3))


@kernel(distinct=True)
def _green(tile: Tile, *, red_row: int, red_column: int) -> None:
    """Put green into the second source plane."""
    mosaic, green, stride = tile.source[0], tile.source[1], tile.stride
    across, down, rough_across, rough_down = (
        tile.target[0],
        tile.target[1],
        tile.target[2],
        tile.scratch[0],
    )
    spare = tile.scratch[1]
    _along(mosaic, across, spare, rough_across, tile.start, tile.stop, 1, stride)
    _along(mosaic, down, spare, rough_down, tile.start, tile.stop, stride, 1)
    _blend(tile, mosaic, across, down, rough_across, rough_down, green, red_row, red_column)


@kernel(distinct=True)
def _along(
    mosaic: np.ndarray,
    differences: np.ndarray,
    changes: np.ndarray,
    roughness: np.ndarray,
    start: int,
    stop: int,
    step: int,
    side: int,
) -> None:
    """Find a line's other colour minus each pixel's own, and how fast that changes along it."""
    for i in range(start - 4 * step - side, stop + 4 * step + side):
        near = mosaic[at(i - step)] + mosaic[at(i + step)]
        far = mosaic[at(i - 2 * step)] + mosaic[at(i + 2 * step)]
        differences[at(i)] = real(0.5) * (near - mosaic[at(i)]) - real(0.25) * far
    for i in range(start - 3 * step - side, stop + 3 * step + side):
        hue = abs(differences[at(i - step)] - differences[at(i + step)])
        changes[at(i)] = hue + real(0.15) * abs(mosaic[at(i - step)] - mosaic[at(i + step)])
    for i in range(start - 3 * step, stop + 3 * step):
        roughness[at(i)] = changes[at(i - side)] + changes[at(i)] + changes[at(i + side)]


@inline
def _ray(differences: np.ndarray, roughness: np.ndarray, i: int, step: int) -> tuple[float, float]:
    """Return the mean colour difference on one side of a pixel, and that side's roughness."""
    near = roughness[at(i)] + real(2) * roughness[at(i + step)]
    rough = near + roughness[at(i + 2 * step)] + roughness[at(i + 3 * step)] + real(1e-12)
    return real(0.57) * differences[at(i)] - real(0.43) * differences[at(i + step)], rough


@inline
def _weight(least: float, rough: float) -> float:
    # Relative to the smoothest side, so that no scale overflows; the floor keeps out subnormals.
    ratio = max(least / rough, real(1e-3))
    return (ratio * ratio) * (ratio * ratio)


@kernel(distinct=True)
def _blend(
    tile: Tile,
    mosaic: np.ndarray,
    across: np.ndarray,
    down: np.ndarray,
    rough_across: np.ndarray,
    rough_down: np.ndarray,
    green: np.ndarray,
    red_row: int,
    red_column: int,
) -> None:
    stride = tile.stride
    for row in range(tile.first_row, tile.end_row):
        _, parity = row_layout(row, red_row, red_column)
        for i in range(row * stride, (row + 1) * stride):
            west, rough_west = _ray(across, rough_across, i, -1)
            east, rough_east = _ray(across, rough_across, i, 1)
            north, rough_north = _ray(down, rough_down, i, -stride)
            south, rough_south = _ray(down, rough_down, i, stride)
            least = min(min(rough_west, rough_east), min(rough_north, rough_south))
            w, e = _weight(least, rough_west), _weight(least, rough_east)
            n, s = _weight(least, rough_north), _weight(least, rough_south)
            difference = (w * west + e * east + n * north + s * south) / (w + e + n + s)
            lowest = min(
                min(mosaic[at(i - 1)], mosaic[at(i + 1)]),
                min(mosaic[at(i - stride)], mosaic[at(i + stride)]),
            )
            estimate = above_floor(mosaic[at(i)] + difference, lowest)
            green[at(i)] = mosaic[at(i)] if (i + parity) & 1 else estimate


@kernel(distinct=True)
def _red_and_blue(tile: Tile, *, red_row: int, red_column: int) -> None:
    mosaic, green, slopes, stride = tile.source[0], tile.source[1], tile.source[2], tile.stride
    _slopes(mosaic, green, slopes, tile.start - stride - 1, tile.stop + stride + 1, stride)
    reds, greens, blues = tile.target[0], tile.target[1], tile.target[2]
    _follow_green(tile, mosaic, green, slopes, reds, greens, blues, red_row, red_column)


@kernel(distinct=True)
def _slopes(
    mosaic: np.ndarray, green: np.ndarray, slopes: np.ndarray, start: int, stop: int, stride: int
) -> None:
    for i in range(start, stop):
        shared = guide = own = real(0)
        for way in range(4):
            j = i + (4 * (way & 1) - 2) * (stride if way & 2 else 1)
            step, green_step = mosaic[at(j)] - mosaic[at(i)], green[at(j)] - green[at(i)]
            shared += step * green_step
            guide += green_step * green_step
            own += step * step
        slopes[at(i)] = local_slope(shared, guide, own)


@inline
def _pair(
    mosaic: np.ndarray, green: np.ndarray, slopes: np.ndarray, i: int, step: int
) -> tuple[float, float, float, float]:
    """Sum the colour, green and slope of two opposite neighbours; add the lower colour."""
    a, b = at(i - step), at(i + step)
    return (
        mosaic[a] + mosaic[b],
        green[a] + green[b],
        slopes[a] + slopes[b],
        min(mosaic[a], mosaic[b]),
    )


@inline
def _fitted(sums: tuple[float, float, float, float], share: float, green: float) -> float:
    color, guide, slope, lowest = sums
    return above_floor(share * (color + slope * (green - share * guide)), min(lowest, green))


@kernel(distinct=True)
def _follow_green(
    tile: Tile,
    mosaic: np.ndarray,
    green: np.ndarray,
    slopes: np.ndarray,
    reds: np.ndarray,
    greens: np.ndarray,
    blues: np.ndarray,
    red_row: int,
    red_column: int,
) -> None:
    stride = tile.stride
    for row in range(tile.first_row, tile.end_row):
        has_red, parity = row_layout(row, red_row, red_column)
        for i in range(row * stride, (row + 1) * stride):
            here = green[at(i)]
            a = _pair(mosaic, green, slopes, i, stride - 1)
            b = _pair(mosaic, green, slopes, i, stride + 1)
            others = (
                _fitted(_pair(mosaic, green, slopes, i, 1), real(0.5), here),
                _fitted(_pair(mosaic, green, slopes, i, stride), real(0.5), here),
                _fitted((a[0] + b[0], a[1] + b[1], a[2] + b[2], min(a[3], b[3])), real(0.25), here),
            )
            reds[at(i)], greens[at(i)], blues[at(i)] = arrange(
                has_red, (i + parity) & 1 == 1, mosaic[at(i)], here, others
            )
