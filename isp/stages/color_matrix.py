"""From the camera's colours to linear sRGB."""

from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from isp.color import daylight_matrix, illuminant_matrix
from isp.frame import RawFrame
from isp.metadata import ColorCalibration
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, inline, kernel
from isp.pipeline.fixed_point import WHOLE, Twin, twin_of, word
from isp.pipeline.lanes import LANES, get, minus, part, plus, put

Row = tuple[float, float, float]
# On the mild side of real cameras, since too little colour looks better than too much.
_TYPICAL = np.array([[1.55, -0.45, -0.10], [-0.22, 1.47, -0.25], [-0.02, -0.48, 1.50]])


@STAGES.register
class ColorMatrix(Stage):
    """Convert the camera's colours to linear sRGB."""

    name: ClassVar[str] = "color_matrix"

    matrix: tuple[Row, Row, Row] | None = None
    """From white-balanced camera RGB to linear sRGB, in place of the frame's."""
    by_illuminant: bool = True
    """Interpolate the frame's calibrations for the light that the white balance implies."""
    assume_typical: bool = True
    """For a frame without a matrix, undo a typical sensor's overlap of colours, and say so."""

    def plan(self, context: Context) -> list[Step]:
        frame = context.frame
        if len(frame.cfa.colors) == 1:
            return []
        unknown = frame.color_matrix is None and not frame.calibrations
        if self.matrix is not None:
            matrix = np.array(self.matrix)
        elif self.assume_typical and unknown and frame.cfa.colors == "RGB":
            matrix = _TYPICAL
            context.notes.append("the frame has no colour matrix, so a typical one was used")
        else:
            if self.by_illuminant and len(frame.calibrations) > 1:
                matrix = _under_light(tuple(frame.calibrations), tuple(context.gains.tolist()))
            else:
                matrix = frame_matrix(frame)
            if frame.cfa.colors != "RGB":
                # Demosaicing has already reduced other colours to three, by the frame's matrix.
                matrix = matrix @ np.linalg.pinv(frame_matrix(frame))
                matrix /= matrix.sum(axis=1, keepdims=True)
        return [matrix_step(matrix, context)]


@lru_cache(maxsize=4)
def _under_light(
    calibrations: tuple[ColorCalibration, ...], gains: tuple[float, ...]
) -> np.ndarray:
    return illuminant_matrix(calibrations, gains)[0]


def frame_matrix(frame: RawFrame) -> np.ndarray:
    """Return the frame's (3, colours) matrix to sRGB in daylight."""
    if frame.color_matrix is not None:
        return frame.color_matrix
    return daylight_matrix(frame.calibrations, frame.cfa.colors)


def matrix_step(matrix: np.ndarray, context: Context | None = None) -> Step:
    """Multiply every pixel by a (3, 3) or (3, 4) matrix, and the context's thumbnail with it."""
    if context is not None:
        context.affect_thumbnail(lambda picture: picture @ matrix.T)
    return Step(
        _multiply if matrix.shape[1] == 3 else _reduce, matrix.ravel().tolist(), in_place=True
    )


@kernel(distinct=True)
def _multiply(tile: Tile) -> None:
    planes, m = tile.source, tile.values
    for i in range(tile.start, tile.stop):
        red, green, blue = planes[0, at(i)], planes[1, at(i)], planes[2, at(i)]
        planes[0, at(i)] = m[0] * red + m[1] * green + m[2] * blue
        planes[1, at(i)] = m[3] * red + m[4] * green + m[5] * blue
        planes[2, at(i)] = m[6] * red + m[7] * green + m[8] * blue


@twin_of(_multiply)
def _multiply_twin(step: Step) -> Twin | None:
    m = step.values
    mixes = (m[0] - 1, m[2], m[3], m[5], m[6], m[8] - 1)
    keeps_gray = all(abs(m[row] + m[row + 1] + m[row + 2] - 1) < 5e-4 for row in (0, 3, 6))
    reach = max(abs(mixes[row]) + abs(mixes[row + 1]) for row in (0, 2, 4))
    if not keeps_gray or reach > 1.99:
        return None
    fixed = Step(_multiply_fixed, [word(mix * WHOLE / 2) for mix in mixes], in_place=True)
    return Twin(fixed, 1.01, 1 + reach)


@kernel(distinct=True)
def _multiply_fixed(tile: Tile) -> None:
    """Add shares of the colours' differences, which is all that a matrix that keeps grey does."""
    reds, greens, blues, m = tile.source[0], tile.source[1], tile.source[2], tile.values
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
def _reduce(tile: Tile) -> None:
    planes, m = tile.source, tile.values
    for i in range(tile.start, tile.stop):
        a, b, c, d = planes[0, at(i)], planes[1, at(i)], planes[2, at(i)], planes[3, at(i)]
        planes[0, at(i)] = m[0] * a + m[1] * b + m[2] * c + m[3] * d
        planes[1, at(i)] = m[4] * a + m[5] * b + m[6] * c + m[7] * d
        planes[2, at(i)] = m[8] * a + m[9] * b + m[10] * c + m[11] * d
