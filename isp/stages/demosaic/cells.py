"""A tile sorted by position in the colour pattern.

A cell is one repeat of the pattern, and a site is one position in it. With a flat plane for each
site, all pixels of a plane have the same neighbours at the same offsets, whatever the pattern, so
plain loops over them vectorise. An image is the planes of all sites, one after another.
"""

from typing import NamedTuple

import numpy as np

from isp.engine.intrinsics.weighted_sums import POSITIONS
from isp.engine.steps import Tile, at, inline, kernel


class Cells(NamedTuple):
    """How the rows of a tile, with their halo, are sorted."""

    down: int
    across: int
    """The size of a cell."""
    first_row: int
    end_row: int
    stride: int
    """The tile's rows that are sorted, and their length."""
    width: int
    plane: int
    """Cells in a row, and the length of a site's plane."""
    image: int
    """The length of an image."""
    guard: int
    """How far a neighbour's offset can lie outside an image."""


@inline
def cells_of(tile: Tile, down: int, across: int, halo: int, skip: int) -> Cells:
    """Lay cells over a tile, from its first column and `skip` rows into the halo."""
    first_row, end_row = tile.first_row - halo + skip, tile.end_row + halo
    width = -(-tile.stride // across)
    plane = -(-(end_row - first_row) // down) * width
    # An odd number of blocks keeps the planes from competing for the same cache sets.
    plane = (-(-plane // POSITIONS) | 1) * POSITIONS
    guard = -(-(halo + 1) * (width + 1) // POSITIONS) * POSITIONS
    return Cells(
        down, across, first_row, end_row, tile.stride, width, plane, plane * down * across, guard
    )


@kernel
def reserve(length: int, guard: int) -> np.ndarray:
    """Return memory on a cache line, with zeroed guards before and after `length` values."""
    memory = np.empty(length + 2 * guard + 16, np.float32)
    memory = memory[-(np.int64(memory.ctypes.data) // 4) % 16 :]
    for i in range(guard):
        memory[i] = memory[guard + length + i] = 0
    return memory


@inline
def neighbor(cells: Cells, site: int, dy: int, dx: int) -> tuple[int, int]:
    """Return the site of a site's neighbour, and the offset in an image of the first cell's."""
    y, x = site // cells.across + dy, site % cells.across + dx
    other = y % cells.down * cells.across + x % cells.across
    return other, other * cells.plane + y // cells.down * cells.width + x // cells.across


@kernel(distinct=True)
def split(cells: Cells, plane: np.ndarray, image: np.ndarray) -> None:
    """Sort a tile's plane into an image, and fill what is left of it with zeros."""
    for i in range(cells.image):
        image[i] = 0
    for row in range(cells.first_row, cells.end_row):
        for column in range(cells.across):
            _, start = neighbor(cells, 0, row - cells.first_row, column)
            for cell in range(-((column - cells.stride) // cells.across)):
                image[at(start + cell)] = plane[
                    at(row * cells.stride + column + cell * cells.across)
                ]


@kernel(distinct=True)
def merge(cells: Cells, image: np.ndarray, plane: np.ndarray, first_row: int, end_row: int) -> None:
    """Put some rows of an image back into a tile's plane."""
    for row in range(first_row, end_row):
        for column in range(cells.across):
            _, start = neighbor(cells, 0, row - cells.first_row, column)
            for cell in range(-((column - cells.stride) // cells.across)):
                plane[at(row * cells.stride + column + cell * cells.across)] = image[
                    at(start + cell)
                ]
