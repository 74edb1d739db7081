"""Digital exposure."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from isp.color import LUMA_BT709
from isp.pipeline import STAGES, Context, Stage, Step
from isp.pipeline.stage import Domain

_TYPICAL_MEAN = 0.14


@STAGES.register
class Exposure(Stage):
    """Set brightness by the frame's baseline exposure or, without one, by its histogram."""

    name: ClassVar[str] = "exposure"
    takes: ClassVar[tuple[Domain, ...]] = ("linear",)

    stops: float = Field(default=0.0, ge=-10, le=10)
    """Compensation, on top of the rest."""
    auto_stops: float = Field(default=3.0, ge=0, le=10)
    """The most that a frame without a baseline exposure may be brightened."""

    def plan(self, context: Context) -> list[Step]:
        baseline = context.frame.baseline_stops
        if baseline is None:
            baseline = min(_missing_stops(context), self.auto_stops) if self.auto_stops else 0.0
            context.in_use["exposure.estimated_stops"] = baseline
        return context.amplify(2 ** (self.stops + baseline))


def _missing_stops(context: Context) -> float:
    """Return the stops that bring the mid-tones up, as far as the highlights allow."""
    picture = np.maximum(context.thumbnail(), 0)
    # The mean of square roots heeds a bright sky less than a mean, and shadows less than a median.
    middle = float(np.sqrt(picture @ LUMA_BT709).mean()) ** 2
    bright = float(np.percentile(picture.max(axis=2), 99))
    for_middle, for_highlights = np.log2([_TYPICAL_MEAN / (middle + 1e-6), 1 / (bright + 1e-6)])
    # The tone curve's shoulder absorbs some highlights, and a dull scene may come up a little.
    wanted = for_middle + (0.6 if for_highlights < for_middle else 0.3) * (
        for_highlights - for_middle
    )
    # A frame that was exposed to the right does not need the tone curve's lift as well.
    return max(float(wanted), min(max(float(for_middle) / 2, -0.5), 0.0))
