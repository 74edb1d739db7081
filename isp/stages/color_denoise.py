"""Removing the coloured blotches that noise leaves after demosaicing."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from isp.engine.kernels.matrices import matrix_step
from isp.engine.steps import real
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, kernel
from isp.stages.color_matrix import frame_matrix

# Luma, and red and blue less green.
TO_OPPONENT = np.array([[0.25, 0.5, 0.25], [1, -1, 0], [0, -1, 1]])
FROM_OPPONENT = np.linalg.inv(TO_OPPONENT)
# Under this noise at middle grey, coarser scales hold nothing that could be seen.
_VISIBLE_SIGMA = 0.0003


@STAGES.register
class ColorDenoise(Stage):
    """Smooth colour at several scales, but not across edges of brightness or colour.

    An edge-avoiding à-trous filter (Dammertz and others, 2010), driven by the noise profile.
    """

    name: ClassVar[str] = "color_denoise"

    strength: float = Field(default=1.0, ge=0, le=10)
    """How much noise to assume, relative to the profile."""
    scales: int = Field(default=5, ge=1, le=6)
    """The most scales to use. Each doubles the reach, from one pixel."""
    by_matrix: bool = False
    """Allow for the colour noise that is added when other colours, such as CMYG, become RGB."""

    def plan(self, context: Context) -> list[Step]:
        if not self.strength or len(context.frame.cfa.colors) == 1:
            return []
        strength = self.strength * context.color_noise_left
        shot, read = (strength**2 * float(terms.mean()) for terms in context.variance())
        added = 1.0
        if self.by_matrix and context.frame.cfa.colors != "RGB":
            chroma = TO_OPPONENT[1:]
            added = float(((chroma @ frame_matrix(context.frame)) ** 2).sum() / (chroma**2).sum())
        sigma = strength * context.gray_sigma() * added**0.5
        steps = []
        for scale in range(self.scales):
            if sigma / 2**scale < _VISIBLE_SIGMA * 2**scale:
                break
            # Each scale leaves less colour noise for the next, while luma's stays as it is.
            arguments = {
                "reach": 2**scale,
                "shot": shot,
                "read": read + 1e-12,
                "by_chroma": 1 / (10 * added * 0.55**scale),
                "by_luma": 1 / 12,
            }
            steps.append(Step(_smooth_chroma, arguments=arguments, halo=2**scale, in_place=True))
        return [matrix_step(TO_OPPONENT), *steps, matrix_step(FROM_OPPONENT)] if steps else []


@kernel(distinct=True)
def _smooth_chroma(
    tile: Tile, *, reach: int, shot: float, read: float, by_chroma: float, by_luma: float
) -> None:
    luma, red, blue = tile.source[0], tile.source[1], tile.source[2]
    new_red, new_blue, start, stop = tile.target[1], tile.target[2], tile.start, tile.stop
    weighting = shot, read, by_chroma, by_luma
    _smooth_along(luma, red, blue, new_red, new_blue, start, stop, reach * tile.stride, weighting)
    _smooth_along(luma, new_red, new_blue, red, blue, start, stop, reach, weighting)


@kernel(distinct=True)
def _smooth_along(
    luma: np.ndarray,
    red: np.ndarray,
    blue: np.ndarray,
    new_red: np.ndarray,
    new_blue: np.ndarray,
    start: int,
    stop: int,
    step: int,
    weighting: tuple[float, float, float, float],
) -> None:
    shot, read, by_chroma, by_luma = weighting
    for i in range(start, stop):
        precision = real(1) / (shot * max(luma[at(i)], real(0)) + read)
        red_change = blue_change = real(0)
        for side in (-1, 1):
            j = at(i + side * step)
            to_luma, to_red, to_blue = (
                luma[j] - luma[at(i)],
                red[j] - red[at(i)],
                blue[j] - blue[at(i)],
            )
            distance = (
                by_chroma * (to_red * to_red + to_blue * to_blue) + by_luma * to_luma * to_luma
            )
            weight = max(real(0.3) - real(0.3) * distance * precision, real(0))
            red_change += weight * to_red
            blue_change += weight * to_blue
        new_red[at(i)], new_blue[at(i)] = red[at(i)] + red_change, blue[at(i)] + blue_change
