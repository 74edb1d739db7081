"""The transfer curve from linear light to display values."""

from functools import cache
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, kernel
from isp.pipeline.fast_math import exp2, log2
from isp.pipeline.stage import Domain
from isp.pipeline.steps import clamp, real

Curve = Literal["srgb", "bt709", "power", "linear"]
# The straight part's slope and end, then the offset and exponent of the rest.
_STANDARDS = {"srgb": (12.92, 0.0031308, 0.055, 1 / 2.4), "bt709": (4.5, 0.018, 0.099, 0.45)}


@STAGES.register
class Gamma(Stage):
    """Clip to 0..1 and encode for a display."""

    name: ClassVar[str] = "gamma"
    gives: ClassVar[Domain | None] = "display"

    curve: Curve = "srgb"
    """sRGB, BT.709, a pure power, or none."""
    power: float = Field(default=2.2, ge=0.2, le=5)
    """The display gamma of the `power` curve."""
    fast: bool = False
    """Use a polynomial for sRGB and BT.709, exact to a quarter of an 8-bit step."""

    def plan(self, context: Context) -> list[Step]:
        return [curve_step(self.curve, self.power, fast=self.fast)]


@cache
def curve_step(curve: Curve, power: float, *, fast: bool) -> Step:
    """Return the step that encodes three planes."""
    if curve not in _STANDARDS:
        shape = (1.0, 2.0, 0.0, 1.0) if curve == "linear" else (0.0, 1e-30, 0.0, 1 / power)
        return Step(_encode, shape, in_place=True)
    slope, knee, offset, exponent = _STANDARDS[curve]
    if not fast:
        return Step(_encode, (slope, knee, offset, exponent), in_place=True)
    # Over the square root, the curve is nearly straight. Chebyshev nodes spread the error evenly.
    roots = 1 - (1 - np.sqrt(knee)) * np.sin(np.linspace(0, np.pi / 2, 64)) ** 2
    terms = np.polyfit(roots, (1 + offset) * roots ** (2 * exponent) - offset, 4)
    return Step(_encode_quickly, (slope, knee, *terms), in_place=True)


@kernel(distinct=True)
def _encode(tile: Tile) -> None:
    planes = tile.source
    slope, knee, offset, exponent = tile.values[0], tile.values[1], tile.values[2], tile.values[3]
    for plane in range(3):
        for i in range(tile.start, tile.stop):
            value = clamp(planes[plane, at(i)], real(0), real(1))
            power = exp2(exponent * log2(max(value, real(1e-30))))
            curved = min(power + offset * (power - real(1)), real(1))
            planes[plane, at(i)] = slope * value if value < knee else curved


@kernel(distinct=True)
def _encode_quickly(tile: Tile) -> None:
    planes, values = tile.source, tile.values
    slope, knee = values[0], values[1]
    a, b, c, d, e = values[2], values[3], values[4], values[5], values[6]
    for plane in range(3):
        for i in range(tile.start, tile.stop):
            value = clamp(planes[plane, at(i)], real(0), real(1))
            root = np.sqrt(value)
            curved = (((a * root + b) * root + c) * root + d) * root + e
            planes[plane, at(i)] = slope * value if value < knee else min(curved, real(1))
