"""Saturation and hue."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from isp.color import LUMA_BT709
from isp.pipeline import STAGES, Context, Stage, Step
from isp.pipeline.stage import Domain
from isp.stages.ycbcr import rgb_to_ycbcr


@STAGES.register
class Color(Stage):
    """Scale and turn colours around the grey axis, keeping luma."""

    name: ClassVar[str] = "color"
    takes: ClassVar[tuple[Domain, ...]] = ("linear", "display")

    saturation: float = Field(default=1.0, ge=0, le=4)
    """0 is grey, 1 unchanged."""
    hue_degrees: float = Field(default=0.0, ge=-180, le=180)
    """A positive turn takes red towards yellow."""

    def plan(self, context: Context) -> list[Step]:
        if self.saturation == 1 and not self.hue_degrees:
            return []
        angle = np.radians(self.hue_degrees)
        cosine, sine = self.saturation * np.cos(angle), self.saturation * np.sin(angle)
        turn = np.array([[1, 0, 0], [0, cosine, -sine], [0, sine, cosine]])
        forward = rgb_to_ycbcr(LUMA_BT709)
        return [context.mix_colors(np.linalg.solve(forward, turn @ forward))]
