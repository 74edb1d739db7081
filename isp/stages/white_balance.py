"""White balance."""

from itertools import pairwise
from typing import ClassVar

import numpy as np
from pydantic import Field, PositiveFloat, field_validator

from isp.color import D65_KELVIN, illuminant_matrix
from isp.engine.kernels.tables import NO_CEILING, scale_step
from isp.errors import SettingError
from isp.frame import RawFrame
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, kernel, real
from isp.pipeline.stage import Domain
from isp.settings.parameters import normal_key
from isp.settings.specs import parse_spec
from isp.stages._gray_curve import TYPICAL_CURVE, Curve, calibrations_of, kelvin_on

# Sensors see any light as green. Counts that need this much more red and blue are not balanced.
_GREENISH = 1.15


@STAGES.register
class WhiteBalance(Stage):
    """Scale each colour so that the light's own colour is white; the least gain is 1."""

    name: ClassVar[str] = "white_balance"
    takes: ClassVar[tuple[Domain, ...]] = ("mosaic",)
    after: ClassVar[tuple[str, ...]] = (
        "levels",
        "dark_frame",
        "smear",
        "channel_matching",
        "infrared",
    )

    method: str = "as_shot"
    """`as_shot`, or the name of an estimator. A frame without a white balance is estimated."""
    gains: tuple[PositiveFloat, ...] = Field(default=(), max_length=4)
    """A gain for each colour, in place of the method."""
    clip: bool = True
    """Clip every colour where the first saturates, so that highlights are white and not pink."""
    clip_black: bool = False
    """Also clip noise below black, as LibRaw does. That lifts and tints noisy shadows."""
    replace_placeholder: bool = False
    """Estimate the balance where a camera's file states exactly 1, 1, 1 for green counts."""
    curve: Curve = ()
    """(kelvin, R/G, B/G) of grey under rising temperatures. It guides estimates, and tables."""

    @field_validator("curve")
    @classmethod
    def _rising(cls, curve: Curve) -> Curve:
        if len(curve) == 1 or any(first[0] >= second[0] for first, second in pairwise(curve)):
            raise ValueError("give two or more points, at rising temperatures")
        return curve

    @field_validator("method")
    @classmethod
    def _known(cls, method: str) -> str:
        if normal_key(method) == "as_shot":
            return "as_shot"
        from isp.control import ESTIMATORS

        ESTIMATORS.create(*parse_spec(method))
        return method

    def plan(self, context: Context) -> list[Step]:
        given = context.chosen_balance or self._gains(context)
        gains = np.array([gain / min(given) for gain in given])
        context.gains = context.gains * gains
        context.in_use["white_balance.gains"] = given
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

    def kelvin(self, context: Context) -> float:
        """Return the colour temperature that this stage's gains for a frame imply."""
        frame = context.frame
        if any(table.kelvin for table in self.tables.values()):
            # These settings follow the temperature, so the frame's own balance has to tell it.
            gains = WhiteBalance(curve=self.curve)._gains(context)
        else:
            gains = context.chosen_balance = self.looked_up(context)._gains(context)
        if len(gains) == 1:
            return D65_KELVIN
        if frame.cfa.colors == "RGB" and (self.curve or not frame.calibrations):
            if not self.curve:
                text = "the colour temperature is a typical sensor's; set white_balance.curve"
                context.note(text, "assumed", "kelvin")
            return kelvin_on(self.curve or TYPICAL_CURVE, gains)
        return illuminant_matrix(frame.calibrations, gains)[1] if frame.calibrations else D65_KELVIN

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
        if self.method != "as_shot":
            return self._estimate(frame, self.method)
        if frame.white_balance is None:
            text = "the frame has no white balance, so it was estimated"
            context.note(text, "assumed", "white_balance")
            return self._estimate(frame, "default")
        if _may_be_placeholder(frame):
            # The writer may have built the same placeholder into the file's matrix.
            gains = self._estimate(frame.replace(calibrations=()), "default")
            if min(gains[0], gains[2]) > _GREENISH * gains[1]:
                text = "the frame's white balance of 1, 1, 1 is a placeholder"
                if self.replace_placeholder:
                    context.note(f"{text}, so it was estimated", "assumed", "white_balance")
                    return gains
                remedy = "set white_balance.replace_placeholder=true"
                context.note(f"{text}; {remedy}", "doubtful", "white_balance")
        return tuple(frame.white_balance)

    def _estimate(self, frame: RawFrame, method: str) -> tuple[float, ...]:
        from isp.control import estimate_white_balance

        if self.curve and frame.cfa.colors == "RGB":
            frame = frame.replace(calibrations=calibrations_of(self.curve))
        return tuple(estimate_white_balance(frame, method=method))


def _may_be_placeholder(frame: RawFrame) -> bool:
    """Tell whether a camera's file states gains of exactly 1 for a mosaic."""
    is_cameras = frame.shot.make not in ("", "camtwin") or (
        frame.shot.model and not frame.shot.make
    )
    is_unity = set(frame.white_balance or ()) == {1.0}
    return bool(is_unity and is_cameras and frame.cfa.is_mosaic and frame.cfa.colors == "RGB")


@kernel(distinct=True)
def _clip_black(tile: Tile, *, plane_count: int) -> None:
    for plane in range(plane_count):
        for i in range(tile.start, tile.stop):
            tile.source[plane, at(i)] = max(tile.source[plane, at(i)], real(0))
