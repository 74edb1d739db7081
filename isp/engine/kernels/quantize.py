"""Rounding a stage's output to a bit depth, to study a hardware datapath."""

import numpy as np

from isp.engine.jit import kernel
from isp.engine.steps import Step, Tile, at, clamp, real


def quantize_step(bits: int, planes: int) -> Step:
    """Clip to 0..1 and round to 2^bits levels."""
    return Step(_quantize, arguments={"levels": 2**bits - 1, "plane_count": planes}, in_place=True)


@kernel(distinct=True)
def _quantize(tile: Tile, *, levels: float, plane_count: int) -> None:
    planes = tile.source
    for plane in range(plane_count):
        for i in range(tile.start, tile.stop):
            value = clamp(planes[plane, at(i)], real(0), real(1))
            planes[plane, at(i)] = np.floor(value * levels + real(0.5)) / levels
