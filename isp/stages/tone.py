"""The global tone curve."""

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from isp.engine.curves import curve_table, on_curve, read_curve
from isp.engine.fixed_point import WHOLE, FixedStep, fixed_point_of, word
from isp.engine.intrinsics.vectors import LANES, get, part, plus, put
from isp.engine.steps import clamp, real
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, inline, kernel

_MIDDLE_GRAY = 0.18


@STAGES.register
class Tone(Stage):
    """Apply a film-like curve with a toe and a shoulder, keeping every pixel's hue.

    The curve maps a pixel's largest and smallest colour, and the third keeps its place between
    them. So colours fade to white as they brighten, without turning yellow or cyan on the way.
    """

    name: ClassVar[str] = "tone"
    after: ClassVar[tuple[str, ...]] = ("color_matrix", "profile_gain", "exposure", "local_tone")

    contrast: float = Field(default=0.7, ge=0, le=0.95)
    """The depth of the toe; 0 leaves the shadows linear."""
    gray: float = Field(default=0.26, ge=0.1, le=0.6)
    """The linear output for an input of 18 % grey."""
    white: float | None = Field(default=None, ge=0.5, le=64)
    """The input that becomes white. By default it follows where the sensor clips."""
    fade: bool = True
    """Fade bright colours to white. Off, all three get the largest one's gain, in half the time."""
    knee: float = Field(default=0.08, ge=0.01, le=1)
    """The input around which the toe ends. A higher one also steepens the mid-tones."""

    def plan(self, context: Context) -> list[Step]:
        white = context.in_use["tone.white"] = self.white or white_of(context)
        knee = self.knee
        toe = knee * (1 - self.contrast)
        # The toe is u = x (x + toe) / (x + knee), and the shoulder is rise u / (1 + bend u).
        # Rise and bend are solved so that middle grey gives `self.gray` and white gives 1.
        gray, top = (x * (x + toe) / (x + knee) for x in (_MIDDLE_GRAY, white))
        slope = (1 / self.gray - 1) / (1 / gray - 1 / top)
        rise, bend = 1 / slope, 1 / slope - 1 / top
        context.headroom = 1.0
        arguments = {"white": white, "toe": toe, "knee": knee, "rise": rise, "bend": bend}
        return [Step(_curve if self.fade else _curve_by_gain, arguments=arguments, in_place=True)]


def white_of(context: Context) -> float:
    """Return the input that should become white.

    That is the sensor's clip level. Where exposure has lifted it far above 1, white is set lower
    and the brightest highlights clip, or the picture would be dull.
    """
    return max(min(context.headroom, context.headroom**0.6, 2.5), 0.5)


@kernel(distinct=True)
def _curve(tile: Tile, *, white: float, toe: float, knee: float, rise: float, bend: float) -> None:
    planes = tile.source
    for i in range(tile.start, tile.stop):
        red = clamp(planes[0, at(i)], real(0), white)
        green = clamp(planes[1, at(i)], real(0), white)
        blue = clamp(planes[2, at(i)], real(0), white)
        low, high = min(min(red, green), blue), max(max(red, green), blue)
        low_toe, high_toe = low * (low + toe), high * (high + toe)
        low_divisor, high_divisor = bend * low_toe + (low + knee), bend * high_toe + (high + knee)
        # The curve's slope from low to high, in the form that stays exact when they are equal.
        scale = rise / (low_divisor * high_divisor)
        slope = (low * high + knee * (low + high + toe)) * scale
        base = low_toe * high_divisor * scale - slope * low
        planes[0, at(i)] = base + slope * red
        planes[1, at(i)] = base + slope * green
        planes[2, at(i)] = base + slope * blue


@kernel(distinct=True)
def _curve_by_gain(
    tile: Tile, *, white: float, toe: float, knee: float, rise: float, bend: float
) -> None:
    planes = tile.source
    for i in range(tile.start, tile.stop):
        red, green, blue = planes[0, at(i)], planes[1, at(i)], planes[2, at(i)]
        # Past white the gain holds, so that the colours clip one by one and end in white.
        high = clamp(max(max(red, green), blue), real(0), white)
        gain = _gain(high, toe, knee, rise, bend)
        planes[0, at(i)], planes[1, at(i)], planes[2, at(i)] = red * gain, green * gain, blue * gain


@inline
def _gain(value: Any, toe: float, knee: float, rise: float, bend: float) -> Any:
    return rise * (value + toe) / (bend * value * (value + toe) + (value + knee))


@fixed_point_of(_curve_by_gain)
def _curve_in_fixed_point(
    step: Step, *, white: float, toe: float, knee: float, rise: float, bend: float
) -> FixedStep | None:
    shape = toe, knee, rise, bend
    # Both white and the gain must lie under 2.
    if max(white, _gain(np.linspace(0, white, 256), *shape).max()) > 1.99:
        return None
    table = curve_table(lambda share: WHOLE * (_gain(share * white, *shape) - 1))
    arguments = {"to_white": word(WHOLE * (1 / white - 1))}
    fixed = Step(_curve_by_gain_fixed, arguments=arguments, table=table, in_place=True)
    return FixedStep(fixed, gain=2.0)


@kernel(distinct=True)
def _curve_by_gain_fixed(tile: Tile, *, to_white: int) -> None:
    reds, greens, blues = tile.source[0], tile.source[1], tile.source[2]
    curve = read_curve(tile.table)
    for i in range(tile.start, tile.stop, LANES):
        red, green, blue = get(reds, i), get(greens, i), get(blues, i)
        high = max(max(red, green), blue)
        lift = on_curve(plus(high, part(high, to_white)) if to_white else high, curve)
        put(reds, i, plus(red, part(red, lift)))
        put(greens, i, plus(green, part(green, lift)))
        put(blues, i, plus(blue, part(blue, lift)))
