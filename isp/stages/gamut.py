"""Bringing colours that no display can show into its gamut, without turning their hue."""

from typing import ClassVar

from pydantic import Field

from isp.engine.steps import clamp, real
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, inline, kernel
from isp.stages.tone import white_of

# Rows are searched in pieces of this many pixels, and most need nothing.
_PIECE = 64
# Below this level, a colour outside the gamut is noise.
_DARK = 0.003


@STAGES.register
class Gamut(Stage):
    """Desaturate colours that are too pure or too bright, where clipping would turn their hue.

    Blue with white added looks violet, so blue is led to white by way of azure.
    """

    name: ClassVar[str] = "gamut"
    after: ClassVar[tuple[str, ...]] = ("color_matrix", "exposure", "local_tone")

    softness: float = Field(default=0.04, ge=0.001, le=0.5)
    """How far inside the gamut the change begins, as a share of a colour's largest value."""
    white: float | None = Field(default=None, ge=0.5, le=64)
    """The brightest value to keep. By default it is the one that `tone` makes white."""

    def plan(self, context: Context) -> list[Step]:
        if len(context.frame.cfa.colors) == 1:
            return []
        arguments = {"softness": self.softness, "white": self.white or white_of(context)}
        context.in_use["gamut.white"] = arguments["white"]
        return [Step(_into_gamut, arguments=arguments, in_place=True)]


@kernel(distinct=True)
def _into_gamut(tile: Tile, *, softness: float, white: float) -> None:
    planes = tile.source
    for start in range(tile.start, tile.stop, _PIECE):
        stop, is_outside = min(start + _PIECE, tile.stop), False
        for i in range(start, stop):
            is_outside |= _is_outside(
                planes[0, at(i)], planes[1, at(i)], planes[2, at(i)], softness, white
            )
        for i in range(start, stop if is_outside else start):
            red, green, blue = planes[0, at(i)], planes[1, at(i)], planes[2, at(i)]
            new_red, new_green, new_blue = _mapped(red, green, blue, softness, white)
            is_moved = _is_outside(red, green, blue, softness, white)
            planes[0, at(i)] = new_red if is_moved else red
            planes[1, at(i)] = new_green if is_moved else green
            planes[2, at(i)] = new_blue if is_moved else blue


@inline
def _is_outside(red: float, green: float, blue: float, softness: float, white: float) -> bool:
    low, high = min(min(red, green), blue), max(max(red, green), blue)
    return ((low < softness * high) & (high > real(_DARK))) | ((high > white) & (low < white))


@inline
def _mapped(
    red: float, green: float, blue: float, softness: float, white: float
) -> tuple[float, float, float]:
    """Work on the colour over its largest value, where `least` is 1 for grey and 0 for pure."""
    one, zero = real(1), real(0)
    high = max(max(max(red, green), blue), real(_DARK))
    unit = one / high
    red, green, blue = red * unit, green * unit, blue * unit
    least = min(min(min(red, green), blue), real(0.999))
    # A parabola joins the line of unchanged colours to the gamut's edge without a corner.
    rounded = clamp(least + softness, zero, real(2) * softness)
    inside = max(least, rounded * rounded * (real(0.25) / softness))
    # Light beyond white shows as paleness. A colour whose least part is white has become white.
    beyond = max(one - white * unit, zero) * max(one - white * unit, zero)
    pale = min(max(inside + (one - inside) * beyond * beyond, least * high / white), one)
    share = (one - pale) / (one - least)
    blueness = clamp(real(2.5) - real(3.5) * (max(red, green) - least) / (one - least), zero, one)
    blueness = blueness if blue >= max(red, green) else zero
    turn = blueness * (_azure(pale) - share * _azure(least))
    red, green, blue = (
        one - (one - red) * share,
        one - (one - green) * share,
        one - (one - blue) * share,
    )
    # The turn takes away red before it adds green. Beyond the gamut it only takes away red.
    less_red = clamp(turn - blueness * min(least, zero), zero, max(red - pale, zero))
    level = min(high, white)
    return (
        level * (red - less_red),
        level * min(green + max(turn - less_red, zero), one),
        level * blue,
    )


@inline
def _azure(least: float) -> float:
    """Return by how much green must exceed red for sRGB's blue to keep its hue, as in Oklab."""
    paled = max(least, real(0))
    return real(0.39) * paled * (real(1) - paled) / (paled + real(0.12))
