"""Frame-wide statistics from a decimated first pass over the counts."""

import math
from functools import lru_cache

import numpy as np

from isp.cfa import repeat_tile
from isp.engine.jit import kernel
from isp.engine.steps import at
from isp.frame import RawFrame
from isp.metadata import NoiseProfile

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
    corners, sites = _patch_places(frame.counts.shape, frame.cfa.period)
    patches, samples = (
        np.empty((2, corners.size)),
        np.empty((sites.size, corners.shape[1]), np.float32),
    )
    found = _measure_patches(
        _unlocked(frame.counts.ravel()), corners, sites, black + 0.95 * span, samples, patches
    )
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


@lru_cache(maxsize=8)
def _patch_places(shape: tuple[int, ...], period: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat index of each patch, by rows of blocks, and of each sample within one.

    A block has four patches, which start on the pixels of a 2×2 square.
    """
    planes, starts = math.prod(shape[2:]), []
    for length, step in zip(shape, period, strict=False):
        free = length - _NOISE_BLOCK_SIDE * step
        blocks = max(min(_NOISE_BLOCKS, free // step), 0)
        starts.append(np.arange(blocks) * (free - 1) // max(blocks, 1))
    site, side = np.arange(4), np.arange(_NOISE_BLOCK_SIDE)
    pixels = (starts[0][:, None, None] + site % 2) * shape[1] + starts[1][:, None] + site // 2
    corners = pixels * planes + np.arange(pixels.size).reshape(pixels.shape) % planes
    sites = (side[:, None] * period[0] * shape[1] + side * period[1]) * planes
    return corners.reshape(len(starts[0]), 4 * len(starts[1])), sites.ravel()


@kernel(distinct=True)
def _measure_patches(
    counts: np.ndarray,
    corners: np.ndarray,
    sites: np.ndarray,
    ceiling: float,
    samples: np.ndarray,
    patches: np.ndarray,
) -> int:
    """Store the mean and noise variance of single-colour patches; return how many there are."""
    side, across, found = _NOISE_BLOCK_SIDE, corners.shape[1], 0
    for row in range(corners.shape[0]):
        # Side by side, the patches of a row can be measured all at once.
        for patch in range(across):
            for site in range(side * side):
                samples[site, patch] = counts[at(corners[row, patch] + sites[site])]
        means, variances = patches[0, found:], patches[1, found:]
        for patch in range(across):
            means[patch] = variances[patch] = 0
        for index in range((side - 1) ** 2):
            site = index + index // (side - 1)
            for patch in range(across):
                # This mixed difference is blind to gradients and to level or upright edges.
                upper = samples[site, patch] - samples[site + 1, patch]
                mixed = upper - (samples[site + side, patch] - samples[site + side + 1, patch])
                means[patch] += samples[site, patch]
                variances[patch] += mixed * mixed
        for patch in range(across):
            mean, variance = (
                means[patch] / (side - 1) ** 2,
                variances[patch] / (4 * (side - 1) ** 2),
            )
            patches[0, found], patches[1, found] = mean, variance
            found += mean < ceiling
    return found
