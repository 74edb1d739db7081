"""Frame-wide statistics from a decimated first pass over the counts."""

import numpy as np

from isp.cfa import repeat_tile
from isp.engine.jit import kernel
from isp.engine.steps import at
from isp.frame import RawFrame
from isp.linearization import stored_counts
from isp.pipeline.noise import estimate_noise as estimate_noise
from isp.pipeline.noise import unlocked


def thumbnail(frame: RawFrame, most_cells: int = 128) -> np.ndarray:
    """Return (rows, columns, colours) means of a grid of patches, with black 0 and white 1."""
    period = frame.cfa.period
    cell = max(*period, 4, max(frame.shape) // most_cells)
    black = frame.black_tile
    down, across = np.lcm(period, black.shape[1:]) if frame.cfa.pattern else black.shape[1:]
    # Patches of whole periods, all in one phase, share the weights of their pixels.
    axes = []
    for length, step in zip(frame.shape, (int(down), int(across)), strict=True):
        cells, side = max(1, length // cell), min(step * max(1, min(cell, 8) // step), length)
        starts = np.clip(
            (2 * np.arange(cells) + 1) * length // (2 * cells) - side // 2, 0, length - side
        )
        axes.append((starts // step * step, side))
    (tops, height), (lefts, width) = axes
    patch_black = np.stack([repeat_tile(tile, (height, width)) for tile in black], axis=-1)
    colors = (
        frame.cfa.color_map((height, width))[..., None]
        if frame.cfa.pattern
        else np.arange(len(black))
    )
    members = np.broadcast_to(colors, patch_black.shape)[..., None] == np.arange(
        len(frame.cfa.colors)
    )
    weights = (members / np.maximum(members.sum(axis=(0, 1, 2)), 1)).astype(np.float32)
    stored, table = stored_counts(frame)
    counts = unlocked(stored.reshape(frame.shape[0], -1))
    means = np.zeros((tops.size, lefts.size, weights.shape[-1]), np.float32)
    _weigh_patches(
        counts, table, tops, lefts * len(black), weights.reshape(height, -1, means.shape[2]), means
    )
    levels = np.einsum("yxp,yxpc->c", patch_black, weights)
    return ((means - levels) / (frame.white_level - levels)).astype(np.float32)


@kernel(distinct=True)
def _weigh_patches(
    counts: np.ndarray,
    table: np.ndarray,
    tops: np.ndarray,
    lefts: np.ndarray,
    weights: np.ndarray,
    means: np.ndarray,
) -> None:
    for cell_row in range(tops.size):
        for y in range(weights.shape[0]):
            line = counts[tops[cell_row] + y]
            for x in range(weights.shape[1]):
                for color in range(weights.shape[2]):
                    weight = weights[y, x, color]
                    for cell in range(lefts.size if weight else 0):
                        count = np.float32(line[at(lefts[cell] + x)])
                        if table.size:
                            count = table[at(min(int(count), table.size - 1))]
                        means[cell_row, cell, color] += weight * count
