"""A window cut into a few tiles."""

from functools import lru_cache

import numpy as np

_TILES = 6


@lru_cache(maxsize=32)
def _averaging(length: int) -> np.ndarray:
    """Return the (tiles, length) matrix that averages even runs of samples."""
    tiles = min(_TILES, length)
    matrix = np.arange(length) * tiles // max(length, 1) == np.arange(tiles)[:, None]
    return (matrix / matrix.sum(axis=1, keepdims=True)).astype(np.float32)


def tile_means(plane: np.ndarray) -> np.ndarray:
    """Return the means of up to 6 × 6 tiles, as a flat list."""
    # einsum stays on this thread, where a matrix product may wake BLAS's pool.
    rows = np.einsum("tr,rc->tc", _averaging(plane.shape[0]), plane)
    return np.einsum("tc,uc->tu", rows, _averaging(plane.shape[1])).ravel()
