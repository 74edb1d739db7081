"""Local tone mapping: opening shadows and holding highlights without flattening detail."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from isp.color import LUMA_BT709
from isp.engine.kernels.fast_math import exp2, log2
from isp.engine.kernels.tables import grid_rows
from isp.engine.steps import MARGIN, clamp, real
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, kernel
from isp.stages._regions import region_table

_MIDDLE_GRAY = 0.18
_FLOOR = 0.004
_TEXTURE_STOPS = 0.5
_RED, _GREEN, _BLUE = LUMA_BT709.tolist()


@STAGES.register
class LocalTone(Stage):
    """Change brightness by region, with one gain for all colours so that hues stay.

    Regions come from a guided filter (He, Sun and Tang, 2013) of log luminance, which follows
    strong edges and so leaves no halo.
    """

    name: ClassVar[str] = "local_tone"
    after: ClassVar[tuple[str, ...]] = ("exposure",)

    shadows: float = Field(default=0.5, ge=-2, le=4)
    """Stops of gain for regions four stops under middle grey."""
    highlights: float = Field(default=0.3, ge=-2, le=2)
    """Stops of loss for regions three stops over middle grey."""
    radius: float = Field(default=0.04, ge=0.005, le=0.5)
    """The size of a region, as a share of the picture's longer side."""

    def plan(self, context: Context) -> list[Step]:
        if not (self.shadows or self.highlights):
            return []
        luminance = np.maximum(context.thumbnail() @ LUMA_BT709, 0)
        stops = np.log2((luminance + _FLOOR) / _MIDDLE_GRAY)
        table = region_table(stops, self.radius, _TEXTURE_STOPS, context.shape[1])
        # White stays white: the loss must not take the sensor's clip point under 1.
        loss = min(self.highlights, float(np.log2(max(context.headroom, 1.0))))
        context.headroom /= 2 ** max(loss, 0)
        return [
            Step(
                _local_gain,
                arguments={"shadows": self.shadows, "loss": loss},
                table=table,
                in_place=True,
                scratch=1,
            )
        ]


@kernel(distinct=True)
def _local_gain(tile: Tile, *, shadows: float, loss: float) -> None:
    planes, table = tile.source, tile.table
    cells, column = table.shape[1], MARGIN + tile.left
    line = tile.scratch[0]
    for row in range(tile.first_row, tile.end_row):
        above, below, share = grid_rows((tile.top + row + 0.5) * cells / tile.rows - 0.5, cells)
        # Three short loops are faster than one long one: the processor can overlap their pixels.
        for x in range(tile.stride):
            i = at(row * tile.stride + x)
            red, green, blue = planes[0, i], planes[1, i], planes[2, i]
            luminance = max(real(_RED) * red + real(_GREEN) * green + real(_BLUE) * blue, real(0))
            line[at(x)] = log2((luminance + real(_FLOOR)) * real(1 / _MIDDLE_GRAY))
        for x in range(tile.stride):
            stops, j = line[at(x)], at(column + x)
            upper = table[0, at(above), j] * stops + table[1, at(above), j]
            lower = table[0, at(below), j] * stops + table[1, at(below), j]
            region = upper + share * (lower - upper)
            dark = clamp(region * real(-1 / 4), real(0), real(1))
            bright = clamp(region * real(1 / 3), real(0), real(1))
            change = shadows * dark * dark * (real(3) - real(2) * dark)
            line[at(x)] = change - loss * bright * bright * (real(3) - real(2) * bright)
        for x in range(tile.stride):
            gain, i = exp2(line[at(x)]), at(row * tile.stride + x)
            planes[0, i] *= gain
            planes[1, i] *= gain
            planes[2, i] *= gain
