"""Turning the picture upright."""

from typing import ClassVar

from pydantic import Field

from isp.pipeline import STAGES, Context, Stage, Step
from isp.pipeline.stage import Domain


@STAGES.register
class Orient(Stage):
    """Turn the picture upright as it is written out, which costs no pass of its own."""

    name: ClassVar[str] = "orient"
    takes: ClassVar[tuple[Domain, ...]] = ("linear", "display")
    after: ClassVar[tuple[str, ...]] = ("crop", "scale")

    orientation: int | None = Field(default=None, ge=1, le=8)
    """An EXIF orientation in place of the frame's: 6 turns right, 8 left, 3 upside down."""

    def plan(self, context: Context) -> list[Step]:
        context.orientation = self.orientation or context.frame.orientation
        context.in_use["orient.orientation"] = context.orientation
        return []
