"""A window cut into a few tiles."""

from functools import lru_cache

import numpy as np

_TILES = 6


@lru_cache(maxsize=32)
def _layout(shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the tiles' first rows, first columns and areas."""
    down, across = (np.linspace(0, n, min(_TILES, n) + 1).astype(np.intp) for n in shape)
    return down[:-1], across[:-1], np.outer(np.diff(down), np.diff(across))


def tile_means(plane: np.ndarray) -> np.ndarray:
    """Return the means of up to 6 × 6 tiles, as a flat list."""
    if not plane.size:
        return np.zeros(0)
    tops, lefts, areas = _layout(plane.shape)
    return (np.add.reduceat(np.add.reduceat(plane, lefts, axis=1), tops) / areas).ravel()
