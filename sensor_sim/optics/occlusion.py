"""A guess at what lies behind the outlines in a depth map.

A wide aperture sees around the edge of a near object, but a picture does not hold what is there.
Without it the object would keep a hard outline however much it blurs.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from scenes.depth import EDGE_RATIO
from sensor_sim.optics.resample import add_enlarged

_MOST_CELLS = 250_000


class Hidden(NamedTuple):
    """A second surface behind the first."""

    planes: np.ndarray
    dioptres: np.ndarray
    outline: np.ndarray
    """On an outline, the share of a cell that shows it; elsewhere, minus the cells to one."""


def hidden_surface(planes: np.ndarray, dioptres: np.ndarray, feather: int) -> Hidden:
    """Mirror the far side of the nearest outline, and fade outlines over `feather` cells."""
    rows, columns = dioptres.shape
    step = math.ceil(math.sqrt(dioptres.size / _MOST_CELLS))
    coarse = dioptres[::step, ::step]
    near, far = ndimage.maximum_filter(coarse, 3), ndimage.minimum_filter(coarse, 3)
    beside_nearer = near - coarse > np.maximum(EDGE_RATIO * near, coarse - far)
    if not beside_nearer.any():
        return Hidden(planes, dioptres, np.zeros_like(dioptres))
    distance, edge = ndimage.distance_transform_edt(~beside_nearer, return_indices=True)
    here = np.indices(coarse.shape, np.int32)
    mirrored = np.clip(2 * edge - here, 0, np.array(coarse.shape)[:, None, None] - 1)
    same_surface = np.abs(coarse[*mirrored] - coarse[*edge]) <= EDGE_RATIO * near[*edge]
    source = np.where(same_surface, mirrored, edge)

    def enlarged(small: np.ndarray) -> np.ndarray:
        return small.astype(np.float32).repeat(step, 0)[:rows, np.arange(columns) // step]

    # Cells that the coarse grid puts on the far side may be on the near side in the fine one.
    is_behind = (coarse[*source] < (1 - EDGE_RATIO) * coarse) | beside_nearer
    behind = np.minimum(enlarged(np.where(is_behind, coarse[*source], np.inf)), dioptres, order="C")
    outline = np.ascontiguousarray(enlarged(np.minimum(feather + (2 - distance) * step, 0)))
    rim = (outline == 0) & (behind < (1 - EDGE_RATIO) * dioptres)
    drop = dioptres[rim] - ndimage.uniform_filter(dioptres, 2 * feather + 1)[rim]
    outline[rim] = np.clip(2 * drop / (dioptres[rim] - behind[rim]), 0, 1)
    # The mirror image has seams where the nearest outline changes, which must not look sharp.
    guess = ndimage.uniform_filter(planes[:, ::step, ::step][:, *source], (1, 3, 3))
    hidden = np.zeros_like(planes)
    add_enlarged(hidden, np.maximum(guess, 0), step)
    return Hidden(hidden, behind, outline)
