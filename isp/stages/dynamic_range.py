"""Tone mapping an HDR frame, on the mosaic, so that every later stage gets an ordinary one."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from isp.engine.kernels.fast_math import rough_exp2, rough_log2
from isp.engine.kernels.tables import grid_rows, scale_step
from isp.engine.steps import MARGIN, real
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, inline, kernel
from isp.pipeline.stage import Domain
from isp.stages._regions import region_table

_MIDDLE_GRAY = 0.18
_GRAY_STOPS = float(np.log2(_MIDDLE_GRAY))
_FLOOR = 0.004
# In stops over middle grey: what no light passes, a little above white, and how softly it is met.
_CEILING, _SOFTNESS = 2.6, 0.7
# Even the brightest regions keep this much of their contrast with each other.
_LEAST_SLOPE = 0.1
_TEXTURE_STOPS = 1.0


@STAGES.register
class DynamicRange(Stage):
    """Bring an HDR frame's regions into the range of a picture, and keep their texture and hue.

    It acts on frames of over 16 bits, or with a baseline above four stops, and leaves others alone.
    """

    name: ClassVar[str] = "dynamic_range"
    takes: ClassVar[tuple[Domain, ...]] = ("mosaic",)
    after: ClassVar[tuple[str, ...]] = (
        "levels",
        "denoise",
        "white_balance",
        "highlights",
        "shading",
    )

    highlights: float = Field(default=1.7, ge=0.5, le=8)
    """The stops over middle grey at which the brightest regions are shown. White is at 2.5."""
    shadows: float = Field(default=0.2, ge=0, le=1)
    """The share by which dark regions move towards middle grey, in stops."""
    radius: float = Field(default=0.05, ge=0.005, le=0.5)
    """The size of a region, as a share of the picture's longer side."""

    def plan(self, context: Context) -> list[Step]:
        if not context.hdr_stops:
            return []
        fourths = np.square(np.square(context.thumbnail(coarse=True), dtype=float))
        by_color = np.full(fourths.shape[2], 1 / fourths.shape[2])
        stops = np.log2(fourths @ by_color + _FLOOR**4) / 4 - _GRAY_STOPS
        bright = float(np.partition(stops.ravel(), stops.size * 49 // 50)[stops.size * 49 // 50])
        # Regions go from s to s (least + (1 - least) / (1 + bend s)), which puts `bright` in place.
        kept = self.highlights / max(bright, self.highlights)
        least = min(_LEAST_SLOPE, kept / 2)
        bend = ((1 - least) / (kept - least) - 1) / max(bright, self.highlights)
        context.headroom, context.clipped = 1.0, True
        context.affect_thumbnail(lambda picture: picture / (1 + picture.max(axis=2, keepdims=True)))
        period = max(*context.frame.cfa.period, 2)
        arguments = {
            "plane_count": context.planes,
            "period": period,
            "bend": bend,
            "least": least,
            "shadows": self.shadows,
        }
        table = region_table(stops, self.radius, _TEXTURE_STOPS, context.shape[1])
        return [
            Step(_compress, arguments=arguments, table=table, halo=period, scratch=3, narrows=True),
            scale_step((context.planes, 1, 1), [1.0] * context.planes, ceiling=1.0),
        ]


@kernel(distinct=True)
def _compress(
    tile: Tile, *, plane_count: int, period: int, bend: float, least: float, shadows: float
) -> None:
    table, stride, line = tile.table, tile.stride, tile.scratch[0]
    fourths, highest, first = tile.scratch[1], tile.scratch[2], tile.source[0]
    cells, column, loss = table.shape[1], MARGIN + tile.left, (real(1) - least) * bend
    # Short loops are faster than one long one: the processor can overlap their pixels.
    for row in range(tile.first_row, tile.end_row):
        start = row * stride
        if period == 2 and plane_count == 1:
            _look_down(first, start, stride, fourths, highest)
        else:
            _look_around(tile.source, plane_count, start, stride, period, fourths, highest, line)
        _local_stops(first[start:], stride, fourths, highest, line)
        above, below, share = grid_rows((tile.top + row + 0.5) * cells / tile.rows - 0.5, cells)
        for x in range(stride):
            stops, j = line[at(x)], at(column + x)
            upper = table[0, at(above), j] * stops + table[1, at(above), j]
            lower = table[0, at(below), j] * stops + table[1, at(below), j]
            region = upper + share * (lower - upper)
            bright = max(region, real(0))
            change = shadows * (bright - region) - loss * bright * bright / (
                real(1) + bend * bright
            )
            # A lamp is too small to be a region, so each pixel also has a shoulder of its own.
            over = stops + change - real(_CEILING)
            line[at(x)] = change - real(0.5) * (over + np.sqrt(over * over + real(_SOFTNESS**2)))
        for plane in range(plane_count):
            source, target = tile.source[plane], tile.target[plane]
            for x in range(stride):
                target[at(start + x)] = source[at(start + x)] * rough_exp2(line[at(x)])


@inline
def _fourth(value: float) -> float:
    return (value * value) * (value * value)


@kernel(distinct=True)
def _look_down(
    values: np.ndarray, start: int, stride: int, fourths: np.ndarray, highest: np.ndarray
) -> None:
    """Take each column's sum of fourth powers over one period, and the highest of three alike.

    Both start two places late. Fourth powers heed a lamp's strongest colour, which must not clip.
    """
    for x in range(stride):
        i, value = start + x, values[at(start + x)]
        near = _fourth(values[at(i - stride)]) + _fourth(values[at(i + stride)])
        fourths[at(x + 2)] = real(0.5) * near + _fourth(value)
        highest[at(x + 2)] = max(max(values[at(i - 2 * stride)], values[at(i + 2 * stride)]), value)


@kernel(distinct=True)
def _look_around(
    planes: np.ndarray,
    plane_count: int,
    start: int,
    stride: int,
    period: int,
    fourths: np.ndarray,
    highest: np.ndarray,
    columns: np.ndarray,
) -> None:
    """Do what `_look_down` does for any pattern, which must also be averaged across."""
    reach, weight = period // 2, real(2 / (period * period * plane_count))
    columns[: stride + period] = 0
    for plane in range(plane_count):
        for down in range(-reach, period - reach):
            for x in range(stride):
                columns[at(reach + x)] += _fourth(planes[plane, at(start + down * stride + x)])
    for x in range(stride):
        fourths[at(x + 2)], highest[at(x + 2)] = 0, 0
    for across in range(period):
        for x in range(stride):
            fourths[at(x + 2)] += weight * columns[at(x + across)]


@kernel(distinct=True)
def _local_stops(
    values: np.ndarray, stride: int, fourths: np.ndarray, highest: np.ndarray, stops: np.ndarray
) -> None:
    """Find the brightness around each pixel, in stops over middle grey."""
    gray = real(_MIDDLE_GRAY)
    for x in range(stride):
        mean = (
            real(0.125) * (fourths[at(x + 1)] + fourths[at(x + 3)])
            + real(0.25) * fourths[at(x + 2)]
        )
        value = max(values[at(x)], real(0))
        alike = max(max(highest[at(x)], highest[at(x + 4)]), max(highest[at(x + 2)], real(0)))
        # A pixel beside a lamp must not get the lamp's gain, or it would draw a black ring.
        share = min((real(1.5) * value + gray) / (alike + gray), real(1))
        mean = max(mean * _fourth(share), real(0.2) * _fourth(value) + real(_FLOOR**4))
        stops[at(x)] = real(0.25) * rough_log2(mean) - real(_GRAY_STOPS)
