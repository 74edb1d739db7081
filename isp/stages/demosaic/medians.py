"""Methods that clean a first estimate's colours with a 3×3 median."""

import numpy as np

from isp.cfa import Cfa
from isp.engine.steps import Step, Tile, at, inline, kernel, real
from isp.stages.demosaic.green_first import edge_directed
from isp.stages.demosaic.linear import bilinear
from isp.stages.demosaic.method import DEMOSAICERS, Steps, red_arguments, row_layout


@DEMOSAICERS.register
def median(cfa: Cfa) -> Steps:
    """Bilinear, then each pixel rebuilt from its measured colour and median colour differences.

    Freeman, 1988.
    """
    return [
        *bilinear(cfa),
        Step(_median_differences, arguments=red_arguments(cfa), halo=1, scratch=4),
    ]


@DEMOSAICERS.register
def vector(cfa: Cfa) -> Steps:
    """Edge-directed, then the median of each RGB vector's two angles, keeping its length.

    After Keren and Osadchy, 1999.
    """
    return [*edge_directed(cfa), Step(_median_angles, halo=1, scratch=8)]


@inline
def _sorted(a: float, b: float, c: float) -> tuple[float, float, float]:
    return min(min(a, b), c), max(min(a, b), min(max(a, b), c)), max(max(a, b), c)


@inline
def _column(plane: np.ndarray, i: int, stride: int) -> tuple[float, float, float]:
    return _sorted(plane[at(i - stride)], plane[at(i)], plane[at(i + stride)])


@kernel(distinct=True)
def _median_of_nine(
    plane: np.ndarray, result: np.ndarray, start: int, stop: int, stride: int
) -> None:
    for i in range(start, stop):
        a, b, c = (
            _column(plane, i - 1, stride),
            _column(plane, i, stride),
            _column(plane, i + 1, stride),
        )
        low, high = max(max(a[0], b[0]), c[0]), min(min(a[2], b[2]), c[2])
        result[at(i)] = _sorted(low, _sorted(a[1], b[1], c[1])[1], high)[1]


@kernel(distinct=True)
def _median_differences(tile: Tile, *, red_row: int, red_column: int) -> None:
    source, planes, scratch, stride = tile.source, tile.target, tile.scratch, tile.stride
    for index in range(2):
        for i in range(tile.start - stride, tile.stop + stride):
            scratch[index, at(i)] = source[2 * index, at(i)] - source[1, at(i)]
        _median_of_nine(scratch[index], scratch[2 + index], tile.start, tile.stop, stride)
    for row in range(tile.first_row, tile.end_row):
        has_red, parity = row_layout(row, red_row, red_column)
        own = 0 if has_red else 1
        for i in range(row * stride, (row + 1) * stride):
            measured, rebuilt = source[1, at(i)], source[2 * own, at(i)] - scratch[2 + own, at(i)]
            green = measured if (i + parity) & 1 else rebuilt
            planes[0, at(i)] = green + scratch[2, at(i)]
            planes[1, at(i)] = green
            planes[2, at(i)] = green + scratch[3, at(i)]


@inline
def _positive(planes: np.ndarray, i: int) -> tuple[float, float, float]:
    zero = real(0)
    return max(planes[0, at(i)], zero), max(planes[1, at(i)], zero), max(planes[2, at(i)], zero)


@kernel(distinct=True)
def _median_angles(tile: Tile) -> None:
    """Within a right angle, the median's sine and cosine are the medians of sines and cosines.

    So the angles are those of a vector's positive part; negative noise passes unchanged.
    """
    source, planes, scratch, stride = tile.source, tile.target, tile.scratch, tile.stride
    for i in range(tile.start - stride, tile.stop + stride):
        red, green, blue = _positive(source, i)
        # Black gets the angles of grey.
        red, green, blue = red + real(1e-12), green + real(1e-12), blue + real(1e-12)
        level = np.sqrt(red * red + green * green)
        length = np.sqrt(level * level + blue * blue)
        scratch[0, at(i)], scratch[1, at(i)] = red / level, green / level
        scratch[2, at(i)], scratch[3, at(i)] = blue / length, level / length
    for index in range(4):
        _median_of_nine(scratch[index], scratch[4 + index], tile.start, tile.stop, stride)
    for i in range(tile.start, tile.stop):
        red, green, blue = _positive(source, i)
        length = np.sqrt(red * red + green * green + blue * blue)
        level = length * scratch[7, at(i)]
        planes[0, at(i)] = source[0, at(i)] - red + level * scratch[4, at(i)]
        planes[1, at(i)] = source[1, at(i)] - green + level * scratch[5, at(i)]
        planes[2, at(i)] = source[2, at(i)] - blue + length * scratch[6, at(i)]
