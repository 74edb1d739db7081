"""The transfer curve from linear light to display values."""

from functools import cache, lru_cache
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field, field_validator

from isp.engine.curves import gentle_curve_table, on_gentle_curve, read_curve
from isp.engine.fixed_point import DISPLAY_ONE, FixedStep, fixed_point_of
from isp.engine.intrinsics.vectors import LANES, get, put
from isp.engine.kernels.fast_math import exp2, log2
from isp.engine.kernels.look_up import look_up_step
from isp.engine.steps import clamp, real
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, kernel
from isp.pipeline.stage import Domain

Curve = Literal["srgb", "bt709", "power", "linear"]
Share = Annotated[float, Field(ge=0, le=1)]
Points = tuple[tuple[float, float], ...]
_FREE_ENTRIES = 4097


class _Shape(NamedTuple):
    """A straight line up to the knee, then (1 + offset) × value^exponent - offset."""

    slope: float
    knee: float
    offset: float
    exponent: float


_STANDARDS = {
    "srgb": _Shape(12.92, 0.0031308, 0.055, 1 / 2.4),
    "bt709": _Shape(4.5, 0.018, 0.099, 0.45),
}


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
    """Approximate sRGB and BT.709, to a quarter of an 8-bit step."""
    points: tuple[tuple[Share, Share], ...] = Field(default=(), max_length=4096)
    """A free curve in place of `curve`: (linear, display) pairs from 0 to 1, joined by lines."""

    @field_validator("points")
    @classmethod
    def _rising(cls, points: Points) -> Points:
        if len(points) == 1 or any(first[0] >= second[0] for first, second in pairwise(points)):
            raise ValueError("give two or more points, at rising linear values")
        return points

    def plan(self, context: Context) -> list[Step]:
        if self.points:
            return [_free_step(self.points)]
        return [curve_step(self.curve, self.power, fast=self.fast)]


@lru_cache(maxsize=4)
def _free_step(points: Points) -> Step:
    curve = np.interp(np.linspace(0, 1, _FREE_ENTRIES), *np.transpose(points))
    return look_up_step(curve, _FREE_ENTRIES - 1, 3)


@cache
def curve_step(curve: Curve, power: float, *, fast: bool) -> Step:
    """Return the step that encodes three planes."""
    if curve == "linear":
        shape = _Shape(slope=1.0, knee=2.0, offset=0.0, exponent=1.0)
    elif curve == "power":
        shape = _Shape(slope=0.0, knee=1e-30, offset=0.0, exponent=1 / power)
    else:
        shape = _STANDARDS[curve]
    if not fast or curve not in _STANDARDS:
        return Step(_encode, arguments=shape._asdict(), in_place=True)
    terms = _cubic_ratio(shape.knee, shape.offset, shape.exponent)
    arguments = {**shape._asdict(), "numerator": terms[:4], "denominator": terms[4:]}
    return Step(_encode_quickly, arguments=arguments, in_place=True)


def _cubic_ratio(knee: float, offset: float, exponent: float) -> np.ndarray:
    """Fit the curve above its knee by a cubic over a monic cubic, with an even error (Lawson)."""
    x = np.geomspace(knee, 1, 128)
    y = (1 + offset) * x**exponent - offset
    system, target = np.hstack([np.vander(x, 4), -y[:, None] * np.vander(x, 3)]), y * x**3
    emphasis = divisor = np.ones_like(x)
    for _ in range(12):
        weights = np.sqrt(emphasis) / divisor
        weights[-1] = 100 * weights.max()  # white stays white
        terms = np.linalg.lstsq(system * weights[:, None], target * weights)[0]
        divisor = np.polyval([1, *terms[4:]], x)
        emphasis = emphasis * np.abs(system @ terms - target) / divisor
        emphasis /= emphasis.max()
    return terms


@kernel(distinct=True)
def _encode(tile: Tile, *, slope: float, knee: float, offset: float, exponent: float) -> None:
    planes = tile.source
    for plane in range(3):
        for i in range(tile.start, tile.stop):
            value = clamp(planes[plane, at(i)], real(0), real(1))
            power = exp2(exponent * log2(max(value, real(1e-30))))
            curved = min(power + offset * (power - real(1)), real(1))
            planes[plane, at(i)] = slope * value if value < knee else curved


@kernel(distinct=True)
def _encode_quickly(
    tile: Tile,
    *,
    slope: float,
    knee: float,
    offset: float,
    exponent: float,
    numerator: np.ndarray,
    denominator: np.ndarray,
) -> None:
    """Use a ratio of cubics above the knee. Only the fixed-point form needs offset and exponent."""
    planes = tile.source
    a, b, c, d = numerator[0], numerator[1], numerator[2], numerator[3]
    e, f, g = denominator[0], denominator[1], denominator[2]
    for plane in range(3):
        for i in range(tile.start, tile.stop):
            x = clamp(planes[plane, at(i)], real(0), real(1))
            curved = (((a * x + b) * x + c) * x + d) / (((x + e) * x + f) * x + g)
            planes[plane, at(i)] = slope * x if x < knee else curved


@fixed_point_of(_encode_quickly)
def _encode_in_fixed_point(
    step: Step, *, slope: float, knee: float, offset: float, exponent: float, **_: np.ndarray
) -> FixedStep:
    def encoded(x: np.ndarray) -> np.ndarray:
        curved = (1 + offset) * x**exponent - offset
        return DISPLAY_ONE * np.where(x < knee, slope * x, curved)

    fixed = Step(_encode_fixed, table=gentle_curve_table(encoded), in_place=True)
    return FixedStep(fixed, ceiling=1.0, encodes=True)


@kernel(distinct=True)
def _encode_fixed(tile: Tile) -> None:
    reds, greens, blues = tile.source[0], tile.source[1], tile.source[2]
    curve = read_curve(tile.table)
    for i in range(tile.start, tile.stop, LANES):
        red, green, blue = get(reds, i), get(greens, i), get(blues, i)
        put(reds, i, on_gentle_curve(red, curve))
        put(greens, i, on_gentle_curve(green, curve))
        put(blues, i, on_gentle_curve(blue, curve))
