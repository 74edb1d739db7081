"""Catmull-Rom sampling along a curve through a plane."""

import numpy as np

from isp.engine.intrinsics.catmull_rom import POLYNOMIAL, sample_inside
from isp.engine.jit import inline, kernel
from isp.engine.steps import at, clamp, real

RUN = 16
_TAPS = np.array(POLYNOMIAL, np.float32)


@kernel(distinct=True)
def sample_run(
    plane: np.ndarray, top: int, ys: np.ndarray, xs: np.ndarray, values: np.ndarray, start: int
) -> None:
    """Interpolate at `RUN` positions from `start`. The plane begins at row `top`; its edges hold.

    A gentle warp moves such neighbours alike to within a pixel. They then read the same five rows
    and five shifts of columns, which needs no gathering.
    """
    least_y = most_y = ys[at(start)]
    least_x = most_x = xs[at(start)]
    for lane in range(RUN):
        y, x = ys[at(start + lane)], xs[at(start + lane)] - real(lane)
        least_y, most_y, least_x, most_x = (
            min(least_y, y),
            max(most_y, y),
            min(least_x, x),
            max(most_x, x),
        )
    row, column = int(least_y), int(least_x)
    inside = 1 <= row - top < plane.shape[0] - 3 and 1 <= column < plane.shape[1] - RUN - 2
    if not inside or most_y >= row + 2 or most_x >= column + 2:
        for i in range(start, start + RUN):
            values[at(i)] = _sample(plane, top, ys[at(i)], xs[at(i)])
        return
    for lane in range(RUN):
        down = _five_weights(ys[at(start + lane)] - real(row))
        across = _five_weights(xs[at(start + lane)] - real(column) - real(lane))
        total = real(0)
        for dy in range(5):
            line = real(0)
            for dx in range(5):
                line += across[dx] * plane[at(row - top + dy - 1), at(column + lane + dx - 1)]
            total += down[dy] * line
        values[at(start + lane)] = total


@inline
def _five_weights(position: float) -> tuple[float, ...]:
    """Return the weights of the pixels -1 to 3 for a position from 0 to 2."""
    beyond = position >= real(1)
    t = position - real(1) if beyond else position
    a, d = real(-0.5) * t * (t - real(1)) ** 2, real(0.5) * t * t * (t - real(1))
    b = (real(1.5) * t - real(2.5)) * t * t + real(1)
    c, zero = real(1) - a - b - d, real(0)
    return (
        zero if beyond else a,
        a if beyond else b,
        b if beyond else c,
        c if beyond else d,
        d if beyond else zero,
    )


@inline
def _sample(plane: np.ndarray, top: int, y: float, x: float) -> float:
    rows, columns = plane.shape
    row, column = int(y), int(x)
    if 1 <= row - top < rows - 2 and 1 <= column < columns - 2:
        corner = (row - top - 1) * columns + column - 1
        return sample_inside(plane, corner, columns, y - real(row), x - real(column))
    return _near_edge(plane, row - top, column, y - real(row), x - real(column))


@kernel
def _near_edge(plane: np.ndarray, row: int, column: int, down: float, across: float) -> float:
    total = real(0)
    for dy in range(4):
        line = plane[clamp(row + dy - 1, 0, plane.shape[0] - 1)]
        vertical = ((_TAPS[0, dy] * down + _TAPS[1, dy]) * down + _TAPS[2, dy]) * down + _TAPS[
            3, dy
        ]
        for dx in range(4):
            weight = ((_TAPS[0, dx] * across + _TAPS[1, dx]) * across + _TAPS[2, dx]) * across
            total += (
                vertical * (weight + _TAPS[3, dx]) * line[clamp(column + dx - 1, 0, line.size - 1)]
            )
    return total
