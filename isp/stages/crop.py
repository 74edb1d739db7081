"""Cropping."""

from typing import ClassVar

from pydantic import NonNegativeInt, PositiveInt

from isp.errors import SettingError
from isp.metadata import Box
from isp.pipeline import STAGES, Context, Stage
from isp.pipeline.stage import Domain


@STAGES.register
class Crop(Stage):
    """Keep a rectangle: the given one, or the one that the camera's maker intends."""

    name: ClassVar[str] = "crop"
    takes: ClassVar[tuple[Domain, ...]] = ("linear", "display")
    after: ClassVar[tuple[str, ...]] = ("optics", "deblur", "profile_gain", "local_tone")

    box: tuple[NonNegativeInt, NonNegativeInt, PositiveInt, PositiveInt] | None = None
    """X, Y, width and height in pixels, before the picture is turned upright."""

    def plan(self, context: Context) -> list[Box]:
        rows, columns = context.shape
        if self.box is None:
            crop = context.frame.crop
            return [crop] if crop is not None and context.shape == context.frame.shape else []
        x, y, width, height = self.box
        if x + width > columns or y + height > rows:
            raise SettingError(
                f"crop.box: {list(self.box)} reaches outside {columns}x{rows} pixels"
            )
        return [Box(y, x, height, width)]
