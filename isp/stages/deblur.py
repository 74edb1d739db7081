"""Undoing a lens's blur: soft corners, and the soft colours of longitudinal aberration."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from isp.engine.steps import clamp, real
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, kernel

Sigma = Annotated[float, Field(ge=0, le=3)]


@STAGES.register
class Deblur(Stage):
    """Deconvolve a blur that differs by colour and grows towards the corners.

    Van Cittert's iteration; more rounds restore finer detail, and raise more noise.
    """

    name: ClassVar[str] = "deblur"

    sigma: tuple[Sigma, Sigma, Sigma] = (0.0, 0.0, 0.0)
    """The standard deviation of red's, green's and blue's defocus in pixels."""
    corner_sigma: Sigma = 0.0
    """The further blur in the corners in pixels; its variance goes as the radius⁴."""
    rounds: int = Field(default=6, ge=1, le=24)
    """How many iterations."""

    def plan(self, context: Context) -> list[Step]:
        steps = []
        for sigmas, in_corners in (((self.corner_sigma,) * 3, True), (self.sigma, False)):
            variances = np.square(sigmas)
            # Few passes of a five-point blur make a disc, as defocus does, and many a Gaussian.
            passes = np.ceil((5 if in_corners else 3) * variances)
            if most := int(passes.max()):
                rounds = min(self.rounds, 200 // most)
                arguments = {
                    "rounds": rounds,
                    "in_corners": in_corners,
                    "pass_counts": passes,
                    "side_weights": variances / np.maximum(2 * passes, 1),
                }
                steps.append(Step(_van_cittert, arguments=arguments, halo=rounds * most, scratch=2))
        return steps


@kernel(distinct=True)
def _van_cittert(
    tile: Tile, *, rounds: int, in_corners: bool, pass_counts: np.ndarray, side_weights: np.ndarray
) -> None:
    stride = tile.stride
    spare, blurred = tile.scratch[0], tile.scratch[1]
    # The share of the light that is blurred: all of it, or the fourth power of the radius.
    least, unit = real(0 if in_corners else 1), real(4 / (tile.rows**2 + tile.columns**2))
    left = real(tile.left - (tile.columns - 1) / 2)
    for plane in range(3):
        passes, side = int(pass_counts[plane]), side_weights[plane]
        source, estimate, reach = tile.source[plane], tile.target[plane], rounds * passes
        for i in range(tile.start - reach * stride, tile.stop + reach * stride):
            estimate[at(i)] = source[at(i)]
        for _ in range(rounds if passes else 0):
            for index in range(passes):
                reach -= 1
                start, stop = tile.start - reach * stride, tile.stop + reach * stride
                _blur(blurred if index else estimate, spare, side, start, stop, stride)
                spare, blurred = blurred, spare
            for row in range(tile.first_row - reach, tile.end_row + reach):
                down = real(tile.top + row - (tile.rows - 1) / 2)
                for x in range(stride):
                    across, i = left + real(np.int32(x)), at(row * stride + x)
                    square = clamp((down * down + across * across) * unit, least, real(1))
                    estimate[i] = source[i] + square * square * (estimate[i] - blurred[i])


@kernel(distinct=True)
def _blur(
    source: np.ndarray, target: np.ndarray, side: float, start: int, stop: int, stride: int
) -> None:
    for i in range(start, stop):
        around = (source[at(i - stride)] + source[at(i + stride)]) + (
            source[at(i - 1)] + source[at(i + 1)]
        )
        target[at(i)] = source[at(i)] + side * (around - real(4) * source[at(i)])
