"""Frame-wide statistics from a decimated first pass over the counts."""

import numpy as np

from isp.cfa import repeat_tile
from isp.frame import RawFrame
from isp.jit import kernel
from isp.metadata import NoiseProfile
from isp.pipeline.steps import at

_THUMBNAIL_CELLS = 128
_NOISE_BLOCKS = 20
_NOISE_BLOCK_SIDE = 6
_NOISE_LEVELS = 8


def thumbnail(frame: RawFrame) -> np.ndarray:
    """Return (rows, columns, colours) means of a grid of patches, with black 0 and white 1."""
    period = frame.cfa.period
    cell = max(*period, 4, max(frame.shape) // _THUMBNAIL_CELLS)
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
    counts = _unlocked(frame.counts.reshape(frame.shape[0], -1))
    means = np.zeros((tops.size, lefts.size, weights.shape[-1]), np.float32)
    _weigh_patches(
        counts, tops, lefts * len(black), weights.reshape(height, -1, means.shape[2]), means
    )
    levels = np.einsum("yxp,yxpc->c", patch_black, weights)
    return ((means - levels) / (frame.white_level - levels)).astype(np.float32)


def _unlocked(counts: np.ndarray) -> np.ndarray:
    """Give read-only and writable counts one type, so that a kernel is compiled once."""
    view = counts.view()
    view.flags.writeable = False
    return view


@kernel(distinct=True)
def _weigh_patches(
    counts: np.ndarray, tops: np.ndarray, lefts: np.ndarray, weights: np.ndarray, means: np.ndarray
) -> None:
    for cell_row in range(tops.size):
        for y in range(weights.shape[0]):
            line = counts[tops[cell_row] + y]
            for x in range(weights.shape[1]):
                for color in range(weights.shape[2]):
                    weight = weights[y, x, color]
                    for cell in range(lefts.size if weight else 0):
                        means[cell_row, cell, color] += weight * line[at(lefts[cell] + x)]


def estimate_noise(frame: RawFrame) -> NoiseProfile:
    """Fit variance = shot × signal + read to the flattest patches at each brightness.

    Texture can only add to a patch's variance, so the line is fitted under the patches and not
    through them. Before white balance, all colours share one line.
    """
    black = frame.black_level
    black = black if isinstance(black, float) else float(black.mean())
    span = frame.white_level - black
    counts = _unlocked(frame.counts.reshape(*frame.shape, -1))
    patches = np.empty((2, 4 * _NOISE_BLOCKS**2))
    found = _measure_patches(counts, *frame.cfa.period, black + 0.95 * span, patches)
    shot = read = 0.0
    if (per_level := found // _NOISE_LEVELS) >= 4:
        order = patches[0, :found].argsort()[: per_level * _NOISE_LEVELS]
        levels = patches.take(order, axis=1).reshape(2, _NOISE_LEVELS, per_level)
        levels[1].sort(axis=1)
        shot, read = _line_under(levels, black, span)
    # A frame without deep shadows hides its read noise, which is rarely under 1.5 electrons.
    read = max(read, (1.5 * shot) ** 2)
    colors = len(frame.cfa.colors)
    return NoiseProfile((shot,) * colors, (read,) * colors)


@kernel
def _line_under(levels: np.ndarray, black: float, span: float) -> tuple[float, float]:
    """Return the highest line with no negative term that no level lies clearly below.

    `levels` has each level's means and its variances, both sorted.
    """
    signals, variances, count = levels[0, :, 0], levels[1, :, 0], levels.shape[2]
    for level in range(signals.size):
        signals[level] = max(levels[0, level, count // 2] - black, 0.0) / span
        # The lower quartile of this variance estimate on pure noise is 0.69 of the truth.
        variances[level] = levels[1, level, count // 4] / (0.69 * span**2)
    best_shot = best_read = best_height = 0.0
    for low in range(-2, signals.size):
        for high in range(max(low + 1, 0), signals.size):
            # Through two levels, or through one: flat, or from the origin.
            shot = 0.0 if low == -2 else variances[high] / max(signals[high], 1e-12)
            if low >= 0:
                shot = (variances[high] - variances[low]) / max(signals[high] - signals[low], 1e-12)
            read = 0.0 if low == -1 else variances[high] - shot * signals[high]
            fits = shot >= 0 and read >= 0
            for level in range(signals.size):
                fits = fits and shot * signals[level] + read <= 1.1 * variances[level]
            height = (shot * signals[signals.size // 2] + read) * (shot * signals[-1] + read)
            if fits and height > best_height:
                best_shot, best_read, best_height = shot, read, height
    return best_shot, best_read


@kernel
def _measure_patches(
    counts: np.ndarray, down: int, across: int, ceiling: float, patches: np.ndarray
) -> int:
    """Store the mean and noise variance of single-colour patches; return how many there are."""
    side = _NOISE_BLOCK_SIDE
    free_rows, free_columns = counts.shape[0] - side * down, counts.shape[1] - side * across
    blocks_down = min(_NOISE_BLOCKS, free_rows // down)
    blocks_across = min(_NOISE_BLOCKS, free_columns // across)
    found = 0
    for block in range(max(blocks_down, 0) * max(blocks_across, 0)):
        corner_top = block // blocks_across * (free_rows - 1) // blocks_down
        corner_left = block % blocks_across * (free_columns - 1) // blocks_across
        for site in range(4):
            top, left = corner_top + site % 2, corner_left + site // 2
            plane = at((4 * block + site) % counts.shape[2])
            total = energy = 0.0
            for y in range(side - 1):
                upper, lower = at(top + y * down), at(top + (y + 1) * down)
                value = np.float64(counts[upper, at(left), plane])
                rise = value - counts[lower, at(left), plane]
                for x in range(1, side):
                    total += value
                    value, before = np.float64(counts[upper, at(left + x * across), plane]), rise
                    rise = value - counts[lower, at(left + x * across), plane]
                    # This mixed difference is blind to gradients and to level or upright edges.
                    energy += (before - rise) * (before - rise)
            samples = (side - 1) * (side - 1)
            if total < ceiling * samples:
                patches[0, found], patches[1, found] = total / samples, energy / (4 * samples)
                found += 1
    return found
