"""The steps that multiply every pixel by a matrix."""

from typing import Any

import numpy as np

from isp.engine.fixed_point import CLIPPED, WHOLE, FixedStep, fixed_point_of, word
from isp.engine.intrinsics.vectors import LANES, get, minus, part, plus, put
from isp.engine.jit import inline, kernel
from isp.engine.steps import Step, Tile, at


def matrix_step(matrix: np.ndarray) -> Step:
    """Multiply every pixel by a (3, 3) or (3, 4) matrix."""
    multiply = _multiply if matrix.shape[1] == 3 else _reduce
    return Step(multiply, arguments={"matrix": matrix.ravel().tolist()}, in_place=True)


def merged_matrices(first: Step, second: Step) -> list[Step] | None:
    """Return one step for two 3×3 matrices in a row, or none if they cancel; else None."""
    if not first.kernel is second.kernel is _multiply:
        return None
    earlier, later = (np.reshape(step.arguments["matrix"], (3, 3)) for step in (first, second))
    product = later @ earlier
    return [] if np.abs(product - np.eye(3)).max() < 1e-9 else [matrix_step(product)]


@kernel(distinct=True)
def _multiply(tile: Tile, *, matrix: np.ndarray) -> None:
    planes, m = tile.source, matrix
    for i in range(tile.start, tile.stop):
        red, green, blue = planes[0, at(i)], planes[1, at(i)], planes[2, at(i)]
        planes[0, at(i)] = m[0] * red + m[1] * green + m[2] * blue
        planes[1, at(i)] = m[3] * red + m[4] * green + m[5] * blue
        planes[2, at(i)] = m[6] * red + m[7] * green + m[8] * blue


@fixed_point_of(_multiply)
def _multiply_in_fixed_point(step: Step, *, matrix: list[float]) -> FixedStep | None:
    m = matrix
    mixes = (m[0] - 1, m[2], m[3], m[5], m[6], m[8] - 1)
    keeps_gray = all(abs(m[row] + m[row + 1] + m[row + 2] - 1) < 5e-4 for row in (0, 3, 6))
    reach = max(abs(mixes[row]) + abs(mixes[row + 1]) for row in (0, 2, 4))
    if not keeps_gray or reach > 1.99:
        return None
    shares = [word(mix * WHOLE / 2) for mix in mixes]
    fixed = Step(_multiply_fixed, arguments={"shares": shares}, in_place=True)
    return FixedStep(fixed, CLIPPED, 1 + reach)


@kernel(distinct=True)
def _multiply_fixed(tile: Tile, *, shares: np.ndarray) -> None:
    """Add shares of the colours' differences, which is all that a matrix that keeps grey does."""
    reds, greens, blues, m = tile.source[0], tile.source[1], tile.source[2], shares
    a, b, c, d, e, f = int(m[0]), int(m[1]), int(m[2]), int(m[3]), int(m[4]), int(m[5])
    for i in range(tile.start, tile.stop, LANES):
        red, green, blue = get(reds, i), get(greens, i), get(blues, i)
        redness, blueness = _twice(red, green), _twice(blue, green)
        put(reds, i, plus(red, part(redness, a) + part(blueness, b)))
        put(greens, i, plus(green, part(redness, c) + part(blueness, d)))
        put(blues, i, plus(blue, part(redness, e) + part(blueness, f)))


@inline
def _twice(color: Any, other: Any) -> Any:
    """Return twice the difference, so that shares of it can reach ±2."""
    difference = minus(color, other)
    return plus(difference, difference)


@kernel(distinct=True)
def _reduce(tile: Tile, *, matrix: np.ndarray) -> None:
    planes, m = tile.source, matrix
    for i in range(tile.start, tile.stop):
        a, b, c, d = planes[0, at(i)], planes[1, at(i)], planes[2, at(i)], planes[3, at(i)]
        planes[0, at(i)] = m[0] * a + m[1] * b + m[2] * c + m[3] * d
        planes[1, at(i)] = m[4] * a + m[5] * b + m[6] * c + m[7] * d
        planes[2, at(i)] = m[8] * a + m[9] * b + m[10] * c + m[11] * d
