"""The brightness that a DNG's camera profile asks for."""

from typing import ClassVar

import numpy as np

from isp.engine.kernels.fast_math import exp2, log2
from isp.engine.steps import clamp, real
from isp.metadata import GainTable
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, inline, kernel

# A gain table is indexed in linear ProPhoto RGB. This leads there from sRGB, by Bradford.
_TO_PROPHOTO = np.array(
    [[0.529346, 0.330073, 0.140581], [0.098374, 0.873461, 0.028165], [0.016883, 0.117672, 0.865445]]
)
_RED, _GREEN, _BLUE = map(tuple, _TO_PROPHOTO.tolist())
_MIDDLE_GRAY = 0.18


@STAGES.register
class ProfileGain(Stage):
    """Apply the exposure offset and the gain table of a DNG's profile, as in iPhone ProRAW."""

    name: ClassVar[str] = "profile_gain"
    after: ClassVar[tuple[str, ...]] = ("optics", "color_matrix")

    offset: bool = True
    """Apply the frame's BaselineExposureOffset."""
    table: bool = True
    """Apply the frame's ProfileGainTableMap, a gain that depends on place and brightness."""

    def plan(self, context: Context) -> list[Step]:
        frame = context.frame
        gain = 2**frame.baseline_offset_stops if self.offset else 1.0
        table = frame.gain_table if self.table else None
        if table is None:
            return context.amplify(gain)
        # The table expects the maker's exposure, whatever this pipeline's is.
        scale = 2 ** ((frame.baseline_stops or 0.0) + frame.baseline_offset_stops)
        scale /= context.exposure
        gains = np.asarray(table.gains, np.float32) * np.float32(gain)
        weights = (scale * np.array(table.weights)).tolist()

        def for_gray(value: float) -> np.ndarray:
            return gains[..., _entries(table, np.array(value * sum(weights)))]

        context.exposure *= float(np.median(for_gray(_MIDDLE_GRAY / scale)))
        # The least gain counts, since the sensor's clip level must come out white everywhere.
        context.headroom *= max(float(for_gray(context.headroom).min()), 1e-3)
        context.affect_thumbnail(lambda picture: picture * gain * _coarse(table, weights, picture))
        arguments = dict(zip(("red", "green", "blue", "least", "most"), weights, strict=True)) | {
            "gamma": table.gamma,
            "top": table.origin[0],
            "left": table.origin[1],
            "down": table.spacing[0],
            "across": table.spacing[1],
        }
        grid = np.ascontiguousarray(gains)
        return [Step(_apply_table, table=grid, arguments=arguments, in_place=True, scratch=1)]


def _entries(table: GainTable, inputs: np.ndarray) -> np.ndarray:
    points = table.gains.shape[2]
    return np.minimum(np.rint(inputs.clip(0, 1) ** table.gamma * points), points - 1).astype(int)


def _coarse(table: GainTable, weights: list[float], picture: np.ndarray) -> np.ndarray:
    """Return the nearest gains for a thumbnail, which serves only statistics."""
    wide = picture @ _TO_PROPHOTO.T
    inputs = np.dstack([wide, wide.min(axis=2), wide.max(axis=2)]) @ weights
    rows, columns = (
        np.rint(((np.arange(length) + 0.5) / length - origin) / step).clip(0, nodes - 1).astype(int)
        for length, origin, step, nodes in zip(
            inputs.shape, table.origin, table.spacing, table.gains.shape[:2], strict=True
        )
    )
    return table.gains[rows[:, None], columns, _entries(table, inputs)][..., None]


@inline
def _between(place: float, count: int) -> tuple[int, int, float]:
    """Return the nodes on either side of a place, and the share of the second."""
    inside = clamp(place, real(0), real(count - 1))
    first = clamp(int(inside), 0, count - 1)
    return at(first), at(min(first + 1, count - 1)), inside - real(first)


@inline
def _blend(first: float, second: float, share: float) -> float:
    return first + share * (second - first)


@kernel(distinct=True)
def _apply_table(
    tile: Tile,
    *,
    red: float,
    green: float,
    blue: float,
    least: float,
    most: float,
    gamma: float,
    top: float,
    left: float,
    down: float,
    across: float,
) -> None:
    planes, table, line = tile.source, tile.table, tile.scratch[0]
    nodes_down, nodes_across, points = table.shape
    row_share, column_share = real(1 / tile.rows), real(1 / tile.columns)
    for row in range(tile.first_row, tile.end_row):
        # The look-ups have a loop of their own, so that the arithmetic around them vectorises.
        for x in range(tile.stride):
            i = at(row * tile.stride + x)
            r, g, b = planes[0, i], planes[1, i], planes[2, i]
            wide_r = real(_RED[0]) * r + real(_RED[1]) * g + real(_RED[2]) * b
            wide_g = real(_GREEN[0]) * r + real(_GREEN[1]) * g + real(_GREEN[2]) * b
            wide_b = real(_BLUE[0]) * r + real(_BLUE[1]) * g + real(_BLUE[2]) * b
            value = red * wide_r + green * wide_g + blue * wide_b
            value += least * min(min(wide_r, wide_g), wide_b)
            value += most * max(max(wide_r, wide_g), wide_b)
            line[at(x)] = exp2(gamma * log2(clamp(value, real(1e-30), real(1)))) * real(points)
        place = (real(tile.top + row) + real(0.5)) * row_share
        above, below, lower = _between((place - top) / down, nodes_down)
        for x in range(tile.stride):
            place = (real(tile.left + x) + real(0.5)) * column_share
            west, east, eastern = _between((place - left) / across, nodes_across)
            dark, bright, brighter = _between(line[at(x)], points)
            upper_west = _blend(table[above, west, dark], table[above, west, bright], brighter)
            upper_east = _blend(table[above, east, dark], table[above, east, bright], brighter)
            lower_west = _blend(table[below, west, dark], table[below, west, bright], brighter)
            lower_east = _blend(table[below, east, dark], table[below, east, bright], brighter)
            upper = _blend(upper_west, upper_east, eastern)
            line[at(x)] = _blend(upper, _blend(lower_west, lower_east, eastern), lower)
        for x in range(tile.stride):
            gain, i = line[at(x)], at(row * tile.stride + x)
            planes[0, i] *= gain
            planes[1, i] *= gain
            planes[2, i] *= gain
