"""The brightness of the region that a pixel belongs to, by a guided filter on a thumbnail.

The filter (He, Sun and Tang, 2013) follows strong edges, and so leaves no halo.
"""

import numpy as np

from isp.engine.kernels.tables import interpolated, interpolated_across


def region_table(stops: np.ndarray, size: float, texture: float, columns: int) -> np.ndarray:
    """Return (2, rows, columns and margins): a region's stops are [0] × the pixel's + [1].

    `size` is a region's share of the longer side. Differences under `texture` stops stay within
    one.
    """
    radius = max(1, round(size * max(stops.shape)))
    mean, square = _box_mean(np.stack([stops, stops**2]), radius)
    variance = np.maximum(square - mean**2, 0)
    slope = variance / (variance + texture**2)
    grids = _box_mean(np.stack([slope, mean * (1 - slope)]), radius)
    # The grids are smooth, so a few rows of them are enough to spread across the frame.
    rows = min(grids.shape[1], 2 + 2 * grids.shape[1] // radius)
    places = (np.arange(rows) + 0.5) * grids.shape[1] / rows - 0.5
    grids, cells = interpolated(grids.swapaxes(1, 2), places).swapaxes(1, 2), grids.shape[2]
    return np.ascontiguousarray(interpolated_across(grids, columns, 0.5 / cells, 1 / cells))


def _box_mean(images: np.ndarray, radius: int) -> np.ndarray:
    # By running sums, which keeps SciPy off the start-up path, and BLAS's threads off the cores.
    for _ in range(2):
        length = images.shape[1]
        sums = np.concatenate([np.zeros_like(images[:, :1]), images.cumsum(axis=1)], axis=1)
        index = np.arange(length)
        first, end = np.maximum(index - radius, 0), np.minimum(index + radius + 1, length)
        images = ((sums[:, end] - sums[:, first]) / (end - first)[:, None]).swapaxes(1, 2)
    return images
