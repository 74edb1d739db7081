"""Removing the coloured specks and fringes that demosaicing leaves in fine detail."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from isp.engine.kernels.matrices import matrix_step
from isp.engine.steps import clamp, real, ring
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, inline, kernel
from isp.stages.color_denoise import FROM_OPPONENT, TO_OPPONENT


@STAGES.register
class FalseColor(Stage):
    """Pull colour differences to their 3×3 median, where that means less colour."""

    name: ClassVar[str] = "false_color"

    passes: int = Field(default=1, ge=0, le=8)
    """How often to filter."""

    def plan(self, context: Context) -> list[Step]:
        if not self.passes or not context.frame.cfa.is_mosaic:
            return []
        median = Step(_median_chroma, halo=1, in_place=True, scratch=3)
        return [matrix_step(TO_OPPONENT), *[median] * self.passes, matrix_step(FROM_OPPONENT)]


@inline
def _middle(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@kernel(distinct=True)
def _median_chroma(tile: Tile) -> None:
    sorted_columns = tile.scratch[0], tile.scratch[1], tile.scratch[2]
    for plane in (1, 2):
        _median(tile.source[plane], *sorted_columns, tile.first_row, tile.end_row, tile.stride)


@kernel(distinct=True)
def _median(
    image: np.ndarray,
    lows: np.ndarray,
    middles: np.ndarray,
    highs: np.ndarray,
    first_row: int,
    end_row: int,
    stride: int,
) -> None:
    # With each column of three sorted, the median of nine is the middle of three candidates. A
    # row's columns are sorted a turn early, while the row above is still as it was.
    for row in range(first_row - 1, end_row):
        here, below = ring(row, stride), ring(row + 1, stride)
        for x in range(stride if row + 1 < end_row else 0):
            i, j = (row + 1) * stride + x, at(below + x)
            a, b, c = image[at(i - stride)], image[at(i)], image[at(i + stride)]
            lows[j], middles[j], highs[j] = min(min(a, b), c), _middle(a, b, c), max(max(a, b), c)
        for x in range(stride if row >= first_row else 0):
            i, left, center, right = (
                at(row * stride + x),
                at(here + x - 1),
                at(here + x),
                at(here + x + 1),
            )
            low = max(max(lows[left], lows[center]), lows[right])
            high = min(min(highs[left], highs[center]), highs[right])
            median = _middle(low, _middle(middles[left], middles[center], middles[right]), high)
            # Never adding colour keeps it from bleeding into a thin grey line.
            image[i] = clamp(median, min(image[i], real(0)), max(image[i], real(0)))
