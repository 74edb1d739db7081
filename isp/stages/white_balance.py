"""White balance."""

from typing import ClassVar

import numpy as np
from pydantic import Field, PositiveFloat, field_validator

from isp.engine.kernels.tables import NO_CEILING, scale_step
from isp.errors import SettingError
from isp.frame import RawFrame
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, kernel, real
from isp.pipeline.stage import Domain
from isp.settings.parameters import normal_key
from isp.settings.specs import parse_spec

# The XYZ of illuminants A, F2, D50, D65 and D75.
_USUAL_WHITES = np.array(
    [[1.10, 1, 0.36], [0.99, 1, 0.67], [0.96, 1, 0.83], [0.95, 1, 1.09], [0.95, 1, 1.23]]
)
_NEAR_NEUTRAL = 1.25


@STAGES.register
class WhiteBalance(Stage):
    """Scale each colour so that the light's own colour is white; the least gain is 1."""

    name: ClassVar[str] = "white_balance"
    takes: ClassVar[tuple[Domain, ...]] = ("mosaic",)
    after: ClassVar[tuple[str, ...]] = ("levels", "dark_frame", "smear", "channel_matching")

    method: str = "as_shot"
    """`as_shot`, or the name of an estimator. A frame without a white balance is estimated."""
    gains: tuple[PositiveFloat, ...] = Field(default=(), max_length=4)
    """A gain for each colour, in place of the method."""
    clip: bool = True
    """Clip every colour where the first saturates, so that highlights are white and not pink."""
    clip_black: bool = False
    """Also clip noise below black, as LibRaw does. That lifts and tints noisy shadows."""
    replace_placeholder: bool = False
    """Estimate the balance where a camera's file states exactly 1, 1, 1 but no light gives that."""

    @field_validator("method")
    @classmethod
    def _known(cls, method: str) -> str:
        if normal_key(method) == "as_shot":
            return "as_shot"
        from isp.control import ESTIMATORS

        ESTIMATORS.create(*parse_spec(method))
        return method

    def plan(self, context: Context) -> list[Step]:
        given = self._gains(context)
        gains = np.array([gain / min(given) for gain in given])
        context.gains = context.gains * gains
        context.affect_thumbnail(lambda picture: picture * gains)
        context.clipped = self.clip
        tile = context.by_position(gains)
        ceiling = context.headroom if self.clip else NO_CEILING
        steps = [scale_step(tile.shape, tile.ravel().tolist(), ceiling=ceiling)]
        if self.clip_black:
            steps.append(
                Step(_clip_black, arguments={"plane_count": context.planes}, in_place=True)
            )
        return steps

    def _gains(self, context: Context) -> tuple[float, ...]:
        frame = context.frame
        colors = frame.cfa.colors
        if self.gains:
            if len(self.gains) != len(colors) or max(self.gains) > 1e4 * min(self.gains):
                raise SettingError(
                    f"white_balance.gains: give one plausible gain for each of {colors}"
                )
            return self.gains
        if len(colors) == 1:
            return (1.0,)
        as_shot = self.method == "as_shot"
        if as_shot and frame.white_balance is not None:
            if not _is_placeholder(frame):
                return tuple(frame.white_balance)
            text = "the frame's white balance of 1, 1, 1 looks like a placeholder"
            if not self.replace_placeholder:
                context.note(
                    f"{text}; set white_balance.method=default", "doubtful", "white_balance"
                )
                return tuple(frame.white_balance)
            context.note(f"{text}, so it was estimated", "assumed", "white_balance")
        from isp.control import estimate_white_balance

        if as_shot and frame.white_balance is None:
            text = "the frame has no white balance, so it was estimated"
            context.note(text, "assumed", "white_balance")
        return tuple(estimate_white_balance(frame, method="default" if as_shot else self.method))


def _is_placeholder(frame: RawFrame) -> bool:
    """Tell whether gains of exactly 1 are far from what the sensor gives under any usual light."""
    if set(frame.white_balance or ()) != {1.0} or not frame.calibrations:
        return False
    for calibration in frame.calibrations:
        neutrals = _USUAL_WHITES @ np.transpose(calibration.xyz_to_camera)
        if (neutrals.max(axis=1) < _NEAR_NEUTRAL * neutrals.min(axis=1)).any():
            return False
    return True


@kernel(distinct=True)
def _clip_black(tile: Tile, *, plane_count: int) -> None:
    for plane in range(plane_count):
        for i in range(tile.start, tile.stop):
            tile.source[plane, at(i)] = max(tile.source[plane, at(i)], real(0))
