"""Any curve, as a table that is interpolated."""

import numpy as np

from isp.engine.intrinsics.views import flat_as
from isp.engine.steps import Step, Tile, at, clamp, kernel, real


def look_up_step(
    curve: np.ndarray, index_of_white: float, planes: int, *, whole: bool = False
) -> Step:
    """Send every value through a curve, whose ends hold. `whole` indices need no interpolation."""
    table = np.append(curve, curve[-1]).astype(np.float32)[None, None]
    arguments = {"index_of_white": index_of_white, "plane_count": planes}
    return Step(
        _look_up_whole if whole else _look_up,
        arguments=arguments,
        table=table,
        in_place=True,
        scratch=int(whole),
    )


@kernel(distinct=True)
def _look_up(tile: Tile, *, index_of_white: float, plane_count: int) -> None:
    planes, curve = tile.source, tile.table[0, 0]
    last = curve.size - 2
    for plane in range(plane_count):
        for i in range(tile.start, tile.stop):
            position = clamp(planes[plane, at(i)] * index_of_white, real(0), real(last))
            index = clamp(int(position), 0, last)
            low, high = curve[at(index)], curve[at(index + 1)]
            planes[plane, at(i)] = low + (position - real(index)) * (high - low)


@kernel(distinct=True)
def _look_up_whole(tile: Tile, *, index_of_white: float, plane_count: int) -> None:
    curve, indices = tile.table[0, 0], flat_as(tile.scratch[0], np.uint32)
    last = real(curve.size - 2)
    for plane in range(plane_count):
        values = tile.source[plane]
        # Only the first of the two loops can be vectorised.
        for start in range(tile.start, tile.stop, tile.stride):
            for x in range(tile.stride):
                position = values[at(start + x)] * index_of_white + real(0.5)
                indices[at(x)] = np.int32(clamp(position, real(0), last))
            for x in range(tile.stride):
                values[at(start + x)] = curve[at(min(indices[at(x)], np.uint32(curve.size - 1)))]
