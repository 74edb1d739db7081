"""The brightness of the region that a pixel belongs to, by a guided filter on a thumbnail.

The filter (He, Sun and Tang, 2013) follows strong edges, and so leaves no halo.
"""

from functools import lru_cache

import numpy as np

from isp.engine.kernels.tables import interpolated, interpolated_across


def region_table(stops: np.ndarray, size: float, texture: float, columns: int) -> np.ndarray:
    """Return (2, rows, columns and margins): a region's stops are [0] × the pixel's + [1].

    `size` is a region's share of the longer side. Differences under `texture` stops stay within
    one.
    """
    radius = max(1, round(size * max(stops.shape)))
    mean = _box_mean(stops, radius)
    variance = np.maximum(_box_mean(stops**2, radius) - mean**2, 0)
    slope = variance / (variance + texture**2)
    grids = np.stack([_box_mean(slope, radius), _box_mean(mean * (1 - slope), radius)])
    # The grids are smooth, so a few rows of them are enough to spread across the frame.
    rows = min(grids.shape[1], 2 + 2 * grids.shape[1] // radius)
    places = (np.arange(rows) + 0.5) * grids.shape[1] / rows - 0.5
    grids, cells = interpolated(grids.swapaxes(1, 2), places).swapaxes(1, 2), grids.shape[2]
    return np.ascontiguousarray(interpolated_across(grids, columns, 0.5 / cells, 1 / cells))


def _box_mean(image: np.ndarray, radius: int) -> np.ndarray:
    down, across = (_averaging(length, radius) for length in image.shape)
    return down @ image @ across.T


@lru_cache(maxsize=8)
def _averaging(length: int, radius: int) -> np.ndarray:
    is_near = np.abs(np.arange(length)[:, None] - np.arange(length)) <= radius
    return is_near / is_near.sum(axis=1, keepdims=True)
