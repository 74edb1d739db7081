"""Undoing a sensor's non-linear response."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from isp.engine.steps import clamp, real
from isp.linearization import linear_frame
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, kernel
from isp.pipeline.stage import Domain

_ENTRIES = 4096


@STAGES.register
class Linearize(Stage):
    """Make counts proportional to light, by the frame's table or a polynomial."""

    name: ClassVar[str] = "linearize"
    takes: ClassVar[tuple[Domain, ...]] = ("mosaic",)

    polynomial: tuple[float, ...] = Field(default=(), max_length=8)
    """(a, b, ...) in x + a x² + b x³ + ..., where x is 0 at black and 1 at white."""

    def plan(self, context: Context) -> list[Step]:
        frame = context.frame
        steps = []
        if frame.linearization is not None:
            curve = frame.linearization / frame.white_level
            steps.append(_curve_step(curve, frame.white_level, context))
            # Statistics are taken from the counts, so later stages need the linear ones.
            context.frame = linear_frame(frame)
        if self.polynomial:
            black = float(np.mean(frame.black_level)) / frame.white_level
            signal = (np.linspace(0, 1, _ENTRIES) - black) / (1 - black)
            linear = np.polynomial.polynomial.polyval(signal, (0, 1, *self.polynomial))
            curve = black + linear * (1 - black)
            steps.append(_curve_step(curve, _ENTRIES - 1, context))
            clip = np.interp(
                frame.clip_level or frame.white_level,
                np.linspace(0, frame.white_level, _ENTRIES),
                curve,
            )
            if clip > black + 0.01:
                context.frame = context.frame.replace(clip_level=float(clip) * frame.white_level)
        return steps


def _curve_step(curve: np.ndarray, index_of_white: float, context: Context) -> Step:
    table = np.append(curve, curve[-1]).astype(np.float32)[None, None]
    return Step(_look_up, (index_of_white, context.planes), table, in_place=True)


@kernel(distinct=True)
def _look_up(tile: Tile) -> None:
    planes, curve, scale = tile.source, tile.table[0, 0], tile.values[0]
    last = curve.size - 2
    for plane in range(int(tile.values[1])):
        for i in range(tile.start, tile.stop):
            position = clamp(planes[plane, at(i)] * scale, real(0), real(last))
            index = clamp(int(position), 0, last)
            low, high = curve[at(index)], curve[at(index + 1)]
            planes[plane, at(i)] = low + (position - real(index)) * (high - low)
