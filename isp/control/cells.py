"""Any sensor seen as a grid of cells, each of which holds every colour."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from isp.cfa import Cfa
from isp.frame import RawFrame


class Cells(NamedTuple):
    """Where a cell's samples lie in counts that are viewed as (rows, columns × planes)."""

    height: int
    width: int
    rows: np.ndarray
    columns: np.ndarray
    colors: np.ndarray
    shares: np.ndarray
    """Each sample's part in the mean of its colour."""


@lru_cache(maxsize=16)
def cells_of(cfa: Cfa) -> Cells:
    """Describe one period of a colour filter array."""
    pattern = np.array(cfa.pattern or [range(len(cfa.colors))], np.int64)
    rows, columns = (np.ascontiguousarray(index.ravel()) for index in np.indices(pattern.shape))
    colors = pattern.ravel()
    shares = (1 / np.bincount(colors)[colors]).astype(np.float32)
    return Cells(pattern.shape[0], pattern.shape[1], rows, columns, colors, shares)


def flat_counts(frame: RawFrame) -> np.ndarray:
    """Return the counts as (rows, columns × planes), filled with black up to one whole cell."""
    cells = cells_of(frame.cfa)
    counts = frame.counts.reshape(frame.shape[0], -1)
    missing = (max(cells.height - counts.shape[0], 0), max(cells.width - counts.shape[1], 0))
    if any(missing):
        black = np.min(frame.black_level)
        return np.pad(counts, [(0, missing[0]), (0, missing[1])], constant_values=black)
    return counts


def black_by_color(frame: RawFrame) -> np.ndarray:
    """Return each colour's mean black level in DN."""
    if isinstance(frame.black_level, float):
        return np.full(len(frame.cfa.colors), frame.black_level)
    tile = frame.black_tile
    if not frame.cfa.pattern:
        return tile.mean(axis=(1, 2))
    colors = frame.cfa.color_map(tile.shape[1:]).ravel()
    return np.bincount(colors, tile.ravel()) / np.bincount(colors)
