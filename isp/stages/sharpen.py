"""Sharpening without halos."""

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from isp.engine.fixed_point import DISPLAY_ONE, WHOLE, FixedStep, fixed_point_of, word
from isp.engine.intrinsics.vectors import LANES, get, mean_unsigned, part, plus, put
from isp.engine.steps import clamp, real, ring
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, inline, kernel
from isp.pipeline.stage import Domain


@STAGES.register
class Sharpen(Stage):
    """Unsharp-mask the luma, but never far past the darkest or brightest neighbour."""

    name: ClassVar[str] = "sharpen"
    takes: ClassVar[tuple[Domain, ...]] = ("display",)

    amount: float = Field(default=1.0, ge=0, le=8)
    """The gain on the difference between a pixel and the mean of its four neighbours."""
    threshold: float = Field(default=0.004, ge=0, le=0.2)
    """Differences under this share of white are not sharpened. The frame's noise adds to it."""
    overshoot: float = Field(default=0.015, ge=0, le=1)
    """How far a pixel may pass its neighbours, as a share of white."""

    def plan(self, context: Context) -> list[Step]:
        if not self.amount:
            return []
        threshold = self.threshold
        if context.stated_noise is not None:
            # About what denoising leaves of the noise at middle grey, in display values.
            threshold += 0.6 * context.gray_sigma()
        arguments = {"amount": self.amount, "threshold": threshold, "overshoot": self.overshoot}
        return [Step(_sharpen, arguments=arguments, halo=1, in_place=True, scratch=1)]


@kernel(distinct=True)
def _sharpen(tile: Tile, *, amount: float, threshold: float, overshoot: float) -> None:
    planes, luma, stride = tile.source, tile.scratch[0], tile.stride
    quarter = real(0.25)
    for row in range(tile.first_row - 2, tile.end_row):
        above, here, below = ring(row - 1, stride), ring(row, stride), ring(row + 1, stride)
        for x in range(stride):
            i = at((row + 1) * stride + x)
            luma[at(below + x)] = (
                quarter * planes[0, i] + real(0.5) * planes[1, i] + quarter * planes[2, i]
            )
        for x in range(stride if row >= tile.first_row else 0):
            value, i = luma[at(here + x)], at(row * stride + x)
            north, south = luma[at(above + x)], luma[at(below + x)]
            west, east = luma[at(here + x - 1)], luma[at(here + x + 1)]
            detail = value - quarter * north - quarter * south - quarter * west - quarter * east
            detail -= clamp(detail, -threshold, threshold)
            low = min(min(min(north, south), min(west, east)), value) - overshoot
            high = max(max(max(north, south), max(west, east)), value) + overshoot
            change = clamp(value + amount * detail, low, high) - value
            planes[0, i] += change
            planes[1, i] += change
            planes[2, i] += change


@fixed_point_of(_sharpen)
def _sharpen_in_fixed_point(
    step: Step, *, amount: float, threshold: float, overshoot: float
) -> FixedStep | None:
    if amount > 4:
        return None
    arguments = {
        "amount": word(WHOLE * amount / 4),
        "threshold": word(4 * DISPLAY_ONE * threshold),
        "overshoot": word(DISPLAY_ONE * overshoot),
    }
    fixed = Step(_sharpen_fixed, arguments=arguments, halo=1, in_place=True, scratch=1)
    # Only values from 0 to 1, as the transfer curve leaves them, cannot overflow here.
    return FixedStep(fixed, takes=1.0, gain=2.0)


@kernel(distinct=True)
def _sharpen_fixed(tile: Tile, *, amount: int, threshold: int, overshoot: int) -> None:
    reds, greens, blues = tile.source[0], tile.source[1], tile.source[2]
    luma, stride = tile.scratch[0], tile.stride
    for row in (tile.first_row - 1, tile.first_row):
        for x in range(0, stride, LANES):
            put(luma, ring(row, stride) + x, _luma(reds, greens, blues, row * stride + x))
    for row in range(tile.first_row, tile.end_row):
        above, here, below = ring(row - 1, stride), ring(row, stride), ring(row + 1, stride)
        for x in range(0, stride, LANES):
            value, i = get(luma, here + x), row * stride + x
            north, south = get(luma, above + x), _luma(reds, greens, blues, i + stride)
            west, east = get(luma, here + x - 1), get(luma, here + x + 1)
            put(luma, below + x, south)
            # Four times the detail, which lets a share of it be an amount up to 4.
            detail = (value << 2) - ((north + south) + (west + east))
            detail = detail - clamp(detail, -threshold, threshold)
            low = min(min(min(north, south), min(west, east)), value) - overshoot
            high = max(max(max(north, south), max(west, east)), value) + overshoot
            change = clamp(plus(value, part(detail, amount)), low, high) - value
            put(reds, i, get(reds, i) + change)
            put(greens, i, get(greens, i) + change)
            put(blues, i, get(blues, i) + change)


@inline
def _luma(reds: np.ndarray, greens: np.ndarray, blues: np.ndarray, i: int) -> Any:
    return mean_unsigned(mean_unsigned(get(reds, i), get(blues, i)), get(greens, i))
