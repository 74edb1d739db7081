"""Undoing a lens's blur: soft corners, and the soft colours of longitudinal aberration."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, kernel
from isp.pipeline.steps import real

Sigma = Annotated[float, Field(ge=0, le=3)]


@STAGES.register
class Deblur(Stage):
    """Deconvolve a Gaussian blur that differs by colour and grows towards the corners.

    Van Cittert's iteration; more rounds restore finer detail, and raise more noise.
    """

    name: ClassVar[str] = "deblur"

    sigma: tuple[Sigma, Sigma, Sigma] = (0.0, 0.0, 0.0)
    """The blur of red, green and blue in pixels, all over the frame."""
    corner_sigma: Sigma = 0.0
    """The further blur in the corners in pixels, which grows with the square of the radius."""
    rounds: int = Field(default=4, ge=1, le=12)
    """How many iterations."""

    def plan(self, context: Context) -> list[Step]:
        variances = np.square(self.sigma)
        # One pass of a three-tap filter gives a variance of ½ at most, if it is not to invert.
        passes = int(np.ceil(2 * (variances.max() + self.corner_sigma**2)))
        if not passes:
            return []
        rounds = min(self.rounds, 200 // passes)
        values = (rounds, passes, self.corner_sigma**2 / (2 * passes), *variances / (2 * passes))
        return [Step(_van_cittert, values, halo=rounds * passes, scratch=3)]


@kernel(distinct=True)
def _van_cittert(tile: Tile) -> None:
    rounds, passes, stride = int(tile.values[0]), int(tile.values[1]), tile.stride
    side_weights, half_blurred, blurred = tile.scratch[0], tile.scratch[1], tile.scratch[2]
    unit = real(4 / (tile.rows**2 + tile.columns**2))
    for plane in range(3):
        source, estimate, reach = tile.source[plane], tile.target[plane], rounds * passes
        for row in range(tile.first_row - reach, tile.end_row + reach):
            down, left = (
                real(tile.top + row - (tile.rows - 1) / 2),
                real(tile.left - (tile.columns - 1) / 2),
            )
            for x in range(stride):
                across = left + real(np.int32(x))
                square = min((down * down + across * across) * unit, real(1))
                i = at(row * stride + x)
                side_weights[i] = tile.values[3 + plane] + tile.values[2] * square * square
                estimate[i] = source[i]
        for _ in range(rounds):
            for index in range(passes):
                reach -= 1
                start, stop = tile.start - reach * stride, tile.stop + reach * stride
                _blur(
                    blurred if index else estimate, half_blurred, side_weights, start, stop, stride
                )
                _blur(half_blurred, blurred, side_weights, start, stop, 1)
            for i in range(tile.start - reach * stride, tile.stop + reach * stride):
                estimate[at(i)] += source[at(i)] - blurred[at(i)]


@kernel(distinct=True)
def _blur(
    source: np.ndarray, target: np.ndarray, weights: np.ndarray, start: int, stop: int, step: int
) -> None:
    for i in range(start, stop):
        curvature = source[at(i - step)] + source[at(i + step)] - real(2) * source[at(i)]
        target[at(i)] = source[at(i)] + weights[at(i)] * curvature
