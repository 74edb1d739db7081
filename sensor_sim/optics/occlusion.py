"""A guess at what lies behind the outlines in a depth map.

A wide aperture sees around the edge of a near object, but a picture does not hold what is there.
Without it the object would keep a hard outline however much it blurs.
"""

import math

import numpy as np
from scipy import ndimage

from scenes.depth import EDGE_RATIO

_MOST_CELLS = 250_000


def hidden_surface(planes: np.ndarray, dioptres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mirror the far side of the nearest outline; return its planes and its dioptres."""
    rows, columns = dioptres.shape
    step = math.ceil(math.sqrt(dioptres.size / _MOST_CELLS))
    coarse = dioptres[::step, ::step]
    near, far = ndimage.maximum_filter(coarse, 3), ndimage.minimum_filter(coarse, 3)
    beside_nearer = near - coarse > np.maximum(EDGE_RATIO * near, coarse - far)
    if not beside_nearer.any():
        return planes, dioptres
    edge = ndimage.distance_transform_edt(
        ~beside_nearer, return_distances=False, return_indices=True
    )
    here = np.indices(coarse.shape, np.int32)
    mirrored = np.clip(2 * edge - here, 0, np.array(coarse.shape)[:, None, None] - 1)
    same_surface = np.abs(coarse[*mirrored] - coarse[*edge]) <= EDGE_RATIO * near[*edge]
    source = np.where(same_surface, mirrored, edge)
    # Cells that the coarse grid puts on the far side may be on the near side in the fine one.
    is_behind = (coarse[*source] < (1 - EDGE_RATIO) * coarse) | beside_nearer
    index = np.where(is_behind, source[0] * columns + source[1], -1).astype(np.int32) * step
    index = index.repeat(step, axis=0)[:rows].repeat(step, axis=1)[:, :columns]
    behind = np.where(index < 0, dioptres, np.minimum(dioptres.ravel()[index], dioptres))
    return planes.reshape(len(planes), -1).take(index, axis=1), behind
