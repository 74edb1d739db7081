"""Rebuilding colours that have saturated from those that have not."""

from typing import ClassVar

import numpy as np

from isp.engine.steps import clamp, real
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, kernel
from isp.pipeline.stage import Domain
from isp.stages._bayer_highlights import CLIPPED, START, bayer_step


@STAGES.register
class Highlights(Stage):
    """Raise saturated pixels to the level of the other colours, for detail instead of pink.

    It needs `white_balance.clip = false`.
    """

    name: ClassVar[str] = "highlights"
    takes: ClassVar[tuple[Domain, ...]] = ("mosaic",)
    after: ClassVar[tuple[str, ...]] = ("white_balance",)

    keep_hue: bool = False
    """Rebuild a Bayer sensor's clipped colour by its share nearby, so a lamp keeps its hue."""

    def plan(self, context: Context) -> list[Step]:
        cfa = context.frame.cfa
        if context.clipped or len(cfa.colors) == 1:
            return []
        ceilings = context.gains * context.headroom
        context.headroom *= float(np.sqrt(context.gains.max()))
        context.clipped = True
        if cfa.is_bayer:
            return [bayer_step(context, ceilings, keep_hue=self.keep_hue)]
        radius = 0 if not cfa.pattern else 1 if max(cfa.period) == 2 else 2
        pattern = np.array([cfa.pattern or ((0,),)], np.int64)
        arguments = {
            "radius": radius,
            "plane_count": context.planes,
            "lowest_ceiling": ceilings.min(),
            "ceilings": ceilings,
        }
        return [Step(_recover, arguments=arguments, table=pattern, halo=radius, scratch=1)]


@kernel(distinct=True)
def _recover(
    tile: Tile, *, radius: int, plane_count: int, lowest_ceiling: float, ceilings: np.ndarray
) -> None:
    source, target, stride = tile.source, tile.target, tile.stride
    lowest, pattern = lowest_ceiling * real(START), tile.table[0]
    down, across = pattern.shape
    sums, counts = tile.scratch[0, :4], tile.scratch[0, 4:8]
    for plane in range(plane_count):
        for row in range(tile.first_row, tile.end_row):
            bright = 0
            for i in range(row * stride, (row + 1) * stride):
                target[plane, at(i)] = source[plane, at(i)]
                bright |= source[plane, at(i)] > lowest
            if not bright:
                continue
            for x in range(radius, stride - radius):
                i = row * stride + x
                value = source[plane, at(i)]
                if value <= lowest:
                    continue
                y_phase, x_phase = (
                    (tile.top + row - radius) % down,
                    (tile.left + x - radius) % across,
                )
                own = pattern[(y_phase + radius) % down, (x_phase + radius) % across] + plane
                share = (value / ceilings[own] - real(START)) * real(1 / (CLIPPED - START))
                if share <= 0:
                    continue
                for color in range(4):
                    sums[color] = counts[color] = 0
                for dy in range(-radius, radius + 1):
                    column = x_phase
                    for dx in range(-radius, radius + 1):
                        for other in range(plane_count):
                            color = pattern[at(y_phase), at(column)] + other
                            sums[at(color)] += source[other, at(i + dy * stride + dx)]
                            counts[at(color)] += 1
                        column = column + 1 if column + 1 < across else 0
                    y_phase = y_phase + 1 if y_phase + 1 < down else 0
                total, number, highest, fullness = real(0), real(0), real(0), real(1)
                for color in range(ceilings.size):
                    if color != own and counts[color] > 0:
                        level = sums[color] / counts[color]
                        total, number, highest = (
                            total + level,
                            number + real(1),
                            max(highest, level),
                        )
                        fullness = min(fullness, level / ceilings[color])
                # Once the last colour fills up too, nothing is known but that it is bright: white.
                mean = total / max(number, real(1))
                estimate = mean + (highest - mean) * clamp(
                    real(2.5) * fullness - real(1.25), real(0), real(1)
                )
                target[plane, at(i)] = value + min(share, real(1)) * max(estimate - value, real(0))
