"""Undoing a sensor's non-linear response."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from isp.engine.kernels.look_up import look_up_step
from isp.linearization import linear_frame
from isp.pipeline import STAGES, Context, Stage, Step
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
            is_whole = frame.counts.dtype.kind == "u"
            steps.append(look_up_step(curve, frame.white_level, context.planes, whole=is_whole))
            # Statistics are taken from the counts, so later stages need the linear ones.
            context.frame = linear_frame(frame)
        if self.polynomial:
            black = float(np.mean(frame.black_level)) / frame.white_level
            signal = (np.linspace(0, 1, _ENTRIES) - black) / (1 - black)
            linear = np.polynomial.polynomial.polyval(signal, (0, 1, *self.polynomial))
            curve = black + linear * (1 - black)
            steps.append(look_up_step(curve, _ENTRIES - 1, context.planes))
            clip = np.interp(
                frame.clip_level or frame.white_level,
                np.linspace(0, frame.white_level, _ENTRIES),
                curve,
            )
            if clip > black + 0.01:
                context.frame = context.frame.replace(clip_level=float(clip) * frame.white_level)
        return steps
