"""The grey picture that focus works on, cut from RAW counts without demosaicing."""

from functools import lru_cache
from typing import Literal

import numpy as np

from isp.cfa import Cfa
from isp.color import LUMA_BT601
from isp.control.cells import black_by_color, cells_of, flat_counts
from isp.control.window import Window
from isp.engine.jit import kernel
from isp.frame import RawFrame
from isp.linearization import linear_counts

Channel = Literal["luminance", "green"]
_LEAST_CELLS = 16


def focus_plane(frame: RawFrame, window: Window, channel: Channel = "luminance") -> np.ndarray:
    """Return a window as float32 from black at 0 to white at 1, one value for each CFA cell.

    A window is grown to 16 cells each way, since fewer hold too little to judge.
    """
    cells, counts = cells_of(frame.cfa), flat_counts(frame)
    grid = (counts.shape[0] // cells.height, counts.shape[1] // cells.width)
    top, left, rows, columns = window.box(grid, _LEAST_CELLS)
    top, left = top * cells.height, left * cells.width
    if frame.linearization is not None:
        cut = counts[top : top + rows * cells.height, left : left + columns * cells.width]
        counts, top, left = linear_counts(frame, cut), 0, 0
    black = black_by_color(frame)[cells.colors]
    weights = _weights(frame.cfa, channel) / (frame.white_level - black)
    plane = np.full((rows, columns), -weights @ black, np.float32)
    _add_cells(
        counts, cells.rows + top, cells.columns + left, cells.height, cells.width,
        weights.astype(np.float32), plane,
    )  # fmt: skip
    return plane


@lru_cache(maxsize=16)
def _weights(cfa: Cfa, channel: Channel) -> np.ndarray:
    colors = cells_of(cfa).colors
    weights = LUMA_BT601 if cfa.name == "rgb" else np.ones(colors.size)
    if channel == "green" and "G" in cfa.colors:
        weights = (colors == cfa.colors.index("G")).astype(float)
    return weights / weights.sum()


@kernel(distinct=True)
def _add_cells(
    counts: np.ndarray,
    tops: np.ndarray,
    lefts: np.ndarray,
    height: int,
    width: int,
    weights: np.ndarray,
    plane: np.ndarray,
) -> None:
    for row in range(plane.shape[0]):
        out = plane[row]
        # With constant strides and unsigned indices, the usual 2×2 cell vectorises.
        if height == width == 2:
            upper = counts[tops[0] + 2 * row, lefts[0] :]
            lower = counts[tops[0] + 2 * row + 1, lefts[0] :]
            for column in range(out.size):
                even, odd = np.uint64(2 * column), np.uint64(2 * column + 1)
                total = out[column] + weights[0] * np.float32(upper[even])
                total += weights[1] * np.float32(upper[odd])
                total += weights[2] * np.float32(lower[even])
                out[column] = total + weights[3] * np.float32(lower[odd])
            continue
        for sample in range(weights.size):
            line, weight = counts[tops[sample] + row * height, lefts[sample] :], weights[sample]
            for column in range(out.size):
                out[column] += weight * np.float32(line[np.uint64(width * column)])
