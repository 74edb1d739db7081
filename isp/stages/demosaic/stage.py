"""The demosaic stage."""

from typing import ClassVar

import numpy as np
from pydantic import field_validator

from isp.parameters import normal_key
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, kernel
from isp.pipeline.stage import Domain, whole_frame
from isp.pipeline.steps import Work
from isp.stages.color_matrix import frame_matrix, matrix_step
from isp.stages.demosaic.curve import on_curve
from isp.stages.demosaic.method import DEMOSAICERS

PRESET_METHODS = {
    "realtime": "hamilton_adams",
    "neutral": "residual",
    "photo": "residual",
    "best": "residual",
}


@STAGES.register
class Demosaic(Stage):
    """Give every pixel all colours."""

    name: ClassVar[str] = "demosaic"
    takes: ClassVar[tuple[Domain, ...]] = ("mosaic",)
    gives: ClassVar[Domain | None] = "linear"

    method: str = "photo"
    """A method's name, a preset's name for its method, or `file.py:name`."""
    linear: bool = True
    """Whether values are in proportion to light; the modern methods then work on their root."""

    @field_validator("method")
    @classmethod
    def _known(cls, method: str) -> str:
        DEMOSAICERS.get(PRESET_METHODS.get(normal_key(method), method))
        return method

    def plan(self, context: Context) -> list[Work]:
        cfa = context.frame.cfa
        method = DEMOSAICERS.get(PRESET_METHODS.get(normal_key(self.method), self.method))
        work: list[Work] = []
        if len(cfa.colors) == 1:
            context.affect_thumbnail(lambda picture: np.repeat(picture, 3, axis=2))
            return [Step(_replicate, in_place=True)]
        if cfa.is_mosaic and not getattr(method, "__module__", "").startswith("isp."):
            return [whole_frame(self.method, lambda mosaic: method(mosaic, cfa.name), context, 3)]
        if cfa.is_mosaic:
            steps = method(cfa)
            work += (
                on_curve(steps, context) if self.linear and hasattr(method, "perceptual") else steps
            )
        if cfa.colors != "RGB":
            work.append(matrix_step(frame_matrix(context.frame), context))
        return work


@kernel(distinct=True)
def _replicate(tile: Tile) -> None:
    planes = tile.source
    for i in range(tile.start, tile.stop):
        planes[1, at(i)] = planes[2, at(i)] = planes[0, at(i)]
