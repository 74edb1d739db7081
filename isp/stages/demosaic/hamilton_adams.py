"""The demosaicer of the `realtime` preset."""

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
    # Half-width rows hold green minus the measured colour, at the red and blue sites only.
    half = stride // 2
    for row in range(tile.first_row - 1, tile.end_row + 1):
        first = row * stride + ((row + red_row + red_column) & 1)
        for pair in range(half):
            i = first + 2 * pair
            twice = real(2) * mosaic[at(i)]
            west, east, north, south = (
                mosaic[at(i - 1)],
                mosaic[at(i + 1)],
                mosaic[at(i - stride)],
                mosaic[at(i + stride)],
            )
            bend_across = twice - mosaic[at(i - 2)] - mosaic[at(i + 2)]
            bend_down = twice - mosaic[at(i - 2 * stride)] - mosaic[at(i + 2 * stride)]
            across = real(0.5) * (west + east - twice) + real(0.25) * bend_across
            down = real(0.5) * (north + south - twice) + real(0.25) * bend_down
            rough_across = abs(west - east) + abs(bend_across)
            rough_down = abs(north - south) + abs(bend_down)
            best = across if rough_across < rough_down else down
            differences[at(row * half + pair)] = (
                real(0.5) * (across + down) if rough_across == rough_down else best
            )
    for row in range(tile.first_row, tile.end_row):
        own = 2 * ((row + red_row) & 1)
        other, parity = 2 - own, (row + red_row + red_column) & 1
        # Pairs start at this row's red or blue site; the rows beside it have theirs under its greens.
        first = row * stride + parity
        here, above, below = row * half, (row - 1) * half + parity, (row + 1) * half + parity
        for pair in range(half):
            i = first + 2 * pair
            measured, green = mosaic[at(i)], mosaic[at(i + 1)]
            difference = differences[at(here + pair)]
            upright = differences[at(above + pair)] + differences[at(below + pair)]
            before = differences[at(above + pair - 1)] + differences[at(below + pair - 1)]
            planes[own, at(i)] = measured
            planes[own, at(i + 1)] = green - real(0.5) * (
                difference + differences[at(here + pair + 1)]
            )
            planes[1, at(i)] = measured + difference
            planes[1, at(i + 1)] = green
            planes[other, at(i)] = measured + difference - real(0.25) * (upright + before)
            planes[other, at(i + 1)] = green - real(0.5) * upright
