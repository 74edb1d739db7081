"""What changes across the field: places in it, and blending between a grid of them.

A place is (down, across) from the sensor's centre, with a corner at a distance of 1.
"""

import math
from collections.abc import Callable

import numpy as np

from isp.metadata import Box


def field_place(shape: tuple[int, ...], row: float, column: float) -> tuple[float, float]:
    """Return the place of a cell."""
    corner = math.hypot(*shape) / 2
    return (row - (shape[0] - 1) / 2) / corner, (column - (shape[1] - 1) / 2) / corner


def squared_radius(shape: tuple[int, ...]) -> np.ndarray:
    """Return each cell's squared distance from the centre."""
    y, x = (np.arange(count, dtype=np.float32) - (count - 1) / 2 for count in shape)
    return (y[:, None] ** 2 + x**2) * np.float32(4 / math.hypot(*shape) ** 2)


def node_shares(cells: int, nodes: int) -> np.ndarray:
    """Return each node's (nodes, cells) share. The first and last lie on the outermost cells."""
    places = np.linspace(0, nodes - 1, cells)
    return np.maximum(1 - np.abs(places - np.arange(nodes)[:, None]), 0).astype(np.float32)


def blend_nodes(
    shape: tuple[int, ...], nodes: tuple[int, ...], render: Callable[[int, int, Box], np.ndarray]
) -> np.ndarray:
    """Return planes of this shape, blended linearly from what each node renders around itself."""
    result = np.zeros(shape, np.float32)
    down, across = map(node_shares, shape[1:], nodes)
    for row, column in np.ndindex(*nodes):
        rows, columns = np.flatnonzero(down[row]), np.flatnonzero(across[column])
        if rows.size and columns.size:
            box = Box(int(rows[0]), int(columns[0]), rows.size, columns.size)
            share = down[row, rows, None] * across[column, columns]
            result[(slice(None), *box.slices)] += share * render(row, column, box)
    return result
