"""Removing the coloured specks and fringes that demosaicing leaves in fine detail."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, inline, kernel
from isp.pipeline.steps import clamp, real
from isp.stages.color_denoise import FROM_OPPONENT, TO_OPPONENT
from isp.stages.color_matrix import matrix_step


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
    for plane in (1, 2):
        scratch = tile.scratch
        _median(
            tile.source[plane],
            scratch[0],
            scratch[1],
            scratch[2],
            tile.start,
            tile.stop,
            tile.stride,
        )


@kernel(distinct=True)
def _median(
    image: np.ndarray,
    lows: np.ndarray,
    middles: np.ndarray,
    highs: np.ndarray,
    start: int,
    stop: int,
    stride: int,
) -> None:
    # With each column of three sorted, the median of nine is the middle of three candidates.
    for i in range(start, stop):
        a, b, c = image[at(i - stride)], image[at(i)], image[at(i + stride)]
        lows[at(i)], middles[at(i)], highs[at(i)] = (
            min(min(a, b), c),
            _middle(a, b, c),
            max(max(a, b), c),
        )
    for i in range(start, stop):
        left, here, right = at(i - 1), at(i), at(i + 1)
        low, high = (
            max(max(lows[left], lows[here]), lows[right]),
            min(min(highs[left], highs[here]), highs[right]),
        )
        median = _middle(low, _middle(middles[left], middles[here], middles[right]), high)
        # Never adding colour keeps it from bleeding into a thin grey line.
        image[here] = clamp(median, min(image[here], real(0)), max(image[here], real(0)))
