"""The demosaic stage."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from pydantic import field_validator

from isp.engine.steps import Work
from isp.errors import SettingError, unknown_name
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, kernel
from isp.pipeline.stage import Domain, whole_frame
from isp.settings.parameters import normal_key
from isp.settings.plugins import is_plugin
from isp.stages.color_matrix import frame_matrix
from isp.stages.demosaic.any_pattern import directional, kriging
from isp.stages.demosaic.curve import on_curve
from isp.stages.demosaic.method import DEMOSAICERS

PRESET_METHODS = {
    "realtime": "hamilton_adams",
    "neutral": "ahd",
    "photo": "residual",
    "best": "learned",
}
# On other patterns than Bayer's, the cheap general method stands in for these.
_CHEAP = {"nearest", "bilinear", "hamilton_adams", "kriging"}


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
        _find(method)
        return method

    def plan(self, context: Context) -> list[Work]:
        cfa, method = context.frame.cfa, _find(self.method)
        if len(cfa.colors) == 1:
            context.affect_thumbnail(lambda picture: np.repeat(picture, 3, axis=2))
            return [Step(_replicate, in_place=True)]
        if cfa.has_infrared:
            text = "the infrared is not taken out of the colours: no infrared stage runs"
            context.note(text, "dropped", "infrared")
        work: list[Work] = []
        built_in = str(getattr(method, "__module__", "")).startswith(f"{__package__}.")
        if cfa.is_mosaic and not built_in:
            return [whole_frame(self.method, lambda mosaic: method(mosaic, cfa.name), context, 3)]
        if cfa.is_mosaic:
            if not cfa.is_bayer:
                method = kriging if method.__name__ in _CHEAP else directional
                if normal_key(self.method) not in (*PRESET_METHODS, method.__name__):
                    text = f"{self.method} needs a Bayer pattern, so {method.__name__} was used"
                    context.note(text, "changed", "demosaic.method")
            curved = self.linear and hasattr(method, "perceptual")
            steps = [step(context) if callable(step) else step for step in method(cfa)]
            work += on_curve(steps, context) if curved else steps
        if cfa.colors != "RGB":
            work.append(context.mix_colors(frame_matrix(context.frame)))
        return work


def _find(name: str) -> Callable[..., Any]:
    try:
        return DEMOSAICERS.get(PRESET_METHODS.get(normal_key(name), name))
    except SettingError:
        if is_plugin(name):
            raise
        raise unknown_name(
            DEMOSAICERS.kind, name, [*DEMOSAICERS.names(), *PRESET_METHODS]
        ) from None


@kernel(distinct=True)
def _replicate(tile: Tile) -> None:
    planes = tile.source
    for i in range(tile.start, tile.stop):
        planes[1, at(i)] = planes[2, at(i)] = planes[0, at(i)]
