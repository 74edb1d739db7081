"""A guess at what lies behind the outlines in a depth map.

A wide aperture sees around the edge of a near object, but a picture does not hold what is there.
Without it the object would keep a hard outline however much it blurs.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from isp.engine.threads import for_strips, strip_rows
from scenes.depth import EDGE_RATIO

_MOST_CELLS = 250_000
_NEARER_THAN_ALL = 1e30


class Hidden(NamedTuple):
    """A second surface behind the first. It is a guess, so a grid of `step` cells is enough."""

    planes: np.ndarray
    dioptres: np.ndarray
    """Where this is nearer than the first surface, nothing is hidden."""
    outline: np.ndarray
    """On an outline, the share of a cell that shows it; elsewhere, minus the cells to one."""
    step: int = 1


def hidden_surface(planes: np.ndarray, dioptres: np.ndarray, feather: int) -> Hidden:
    """Mirror the far side of the nearest outline, and fade outlines over `feather` cells."""
    rows, columns = dioptres.shape
    step = math.ceil(math.sqrt(dioptres.size / _MOST_CELLS))
    coarse = dioptres[::step, ::step]
    near, far = ndimage.maximum_filter(coarse, 3), ndimage.minimum_filter(coarse, 3)
    beside_nearer = near - coarse > np.maximum(EDGE_RATIO * near, coarse - far)
    if not beside_nearer.any():
        nothing = np.full(coarse.shape, _NEARER_THAN_ALL, np.float32)
        return Hidden(planes[:, ::step, ::step].copy(), nothing, np.zeros_like(dioptres), step)
    distance, edge = ndimage.distance_transform_edt(~beside_nearer, return_indices=True)
    here = np.indices(coarse.shape, np.int32)
    mirrored = np.clip(2 * edge - here, 0, np.array(coarse.shape)[:, None, None] - 1)
    same_surface = np.abs(coarse[*mirrored] - coarse[*edge]) <= EDGE_RATIO * near[*edge]
    source = np.where(same_surface, mirrored, edge)
    # Cells that the coarse grid puts on the far side may be on the near side in the fine one.
    is_behind = (coarse[*source] < (1 - EDGE_RATIO) * coarse) | beside_nearer
    behind = np.where(is_behind, coarse[*source], _NEARER_THAN_ALL).astype(np.float32)
    apart = np.minimum(feather + (2 - distance) * step, 0).astype(np.float32)
    outline = np.empty(dioptres.shape, np.float32)

    def fade(first: int, end: int) -> None:
        cells = np.ix_(np.arange(first, end) // step, np.arange(columns) // step)
        strip, own, deeper = outline[first:end], dioptres[first:end], behind[cells]
        strip[:] = apart[cells]
        rim = (strip == 0) & (deeper < (1 - EDGE_RATIO) * own)
        top = max(first - feather, 0)
        mean = ndimage.uniform_filter(dioptres[top : end + feather], 2 * feather + 1)
        drop = own[rim] - mean[first - top : end - top][rim]
        strip[rim] = np.clip(2 * drop / (own[rim] - deeper[rim]), 0, 1)

    for_strips(fade, rows, height=strip_rows(columns) + 2 * feather)
    # The mirror image has seams where the nearest outline changes, which must not look sharp.
    guess = ndimage.uniform_filter(planes[:, ::step, ::step][:, *source], (1, 3, 3))
    return Hidden(np.ascontiguousarray(np.maximum(guess, 0)), behind, outline, step)
