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
    arguments = {"index_of_white": index_of_white, "plane_count": context.planes}
    return Step(_look_up, arguments=arguments, table=table, in_place=True)


@kernel(distinct=True)
def _look_up(tile: Tile, *, index_of_white: float, plane_count: int) -> None:
    planes, curve = tile.source, tile.table[0, 0]
    last = curve.size - 2
    for plane in range(plane_count):
        for i in range(tile.start, tile.stop):
            position = clamp(planes[plane, at(i)] * index_of_white, real(0), real(last))
            index = clamp(int(position), 0, last)
            low, high = curve[at(index)], curve[at(index + 1)]
            planes[plane, at(i)] = low + (position - real(index)) * (high - low)
