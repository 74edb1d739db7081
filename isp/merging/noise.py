"""The noise of a merge: measuring it between frames, and mending what averaging leaves of it."""

from functools import cache

import numpy as np
from scipy import special

from isp.control.statistics import CLIPPED_LEVEL
from isp.frame import RawFrame
from isp.metadata import NoiseProfile
from isp.pipeline import Pipeline
from isp.stages.demosaic.stage import Demosaic
from isp.stages.denoise import Denoise
from isp.stages.levels import Levels

_SIDE = 6
_MOST_PATCHES = 6000
_LEVELS = 10
# The lower third of a variance estimate from 36 normal samples lies at this share of the truth.
_LOWER_THIRD = 0.883


def patch_places(shape: tuple[int, ...], period: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """Return the index of patches all over (planes, rows, columns), each of a single colour."""
    spans = [_SIDE * step for step in period]
    grid = (shape[0], shape[1] // spans[0], shape[2] // spans[1], *period)
    count = int(np.prod(grid))
    chosen = np.random.default_rng(0).choice(count, min(count, _MOST_PATCHES), replace=False)
    if not count:
        return (np.zeros((0, _SIDE**2), np.intp),) * 3
    plane, row, column, down, across = np.unravel_index(np.sort(chosen)[:, None], grid)
    y, x = np.indices((_SIDE, _SIDE)).reshape(2, -1)
    rows, columns = row * spans[0] + down, column * spans[1] + across
    return plane + 0 * y, rows + y * period[0], columns + x * period[1]


def measure_noise(
    first: np.ndarray, second: np.ndarray, left: np.ndarray, scales: tuple[float, float], cut: bool
) -> np.ndarray | None:
    """Return (shot, read) of the sensor from the same patches of two frames, if there are enough.

    The scene cancels in their difference, so texture is not taken for noise. The frames were
    multiplied by `scales`, `left` of the second's variance remains, and `cut` says that the counts
    were clipped at black.
    """
    # Patches that are nearly all clipped to black, such as a border, would claim there is no noise.
    is_live = np.count_nonzero(first, axis=1) > first.shape[1] // 3
    first, second, left = first[is_live], second[is_live], left[is_live]
    groups = min(_LEVELS, len(first) // 24)
    if groups < 2:
        return None
    # Weighted so, the sum's noise is independent of the difference's, and may choose the patches.
    share = left.mean(axis=1) * scales[1] / scales[0]
    both = (first * share[:, None] + second) / (1 + share[:, None])
    levels, texture = both.mean(axis=1), both.var(axis=1)
    variances = (first - second).var(axis=1, ddof=1) / (1 + share)
    measured = []
    for group in np.array_split(levels.argsort(), groups):
        calm = group[texture[group].argsort()[: len(group) // 2]]
        variance = np.quantile(variances[calm], 1 / 3) / _LOWER_THIRD
        measured.append((levels[calm].mean(), variance, share[calm].mean()))
    level, variance, share = np.array(measured, float).T
    variance = np.maximum(variance, 1e-14)
    if cut:
        scores, mean, spread = _clipped_normal()
        signal = np.interp(level / np.sqrt(variance), mean / np.sqrt(spread), scores)
        variance = variance / np.interp(signal, scores, spread)
        level = np.where(signal < 4, signal * np.sqrt(variance), level)
    read_part = scales[0] * (scales[0] + share * scales[1]) / (1 + share)
    terms = np.column_stack([scales[0] * np.maximum(level, 0), read_part])
    return _line(terms / variance[:, None])


def _line(terms: np.ndarray) -> np.ndarray:
    """Return the two factors, neither negative, that bring most rows of `terms` to a sum of 1."""
    weights = np.ones(len(terms))
    for _ in range(8):
        weighted = terms * weights[:, None]
        line = np.linalg.lstsq(weighted, weights, rcond=None)[0]
        if line.min() < 0:
            kept = weighted[:, line.argmax()]
            line = np.eye(2)[line.argmax()] * (kept @ weights) / max(kept @ kept, 1e-30)
        weights = 1 / np.hypot(0.1, terms @ line - 1)
    # A frame without deep shadows hides its read noise, which is rarely under one electron.
    return np.array([line[0], max(line[1], line[0] ** 2)])


@cache
def _clipped_normal() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return signals, and the mean and variance that each has under unit noise clipped at 0."""
    signal = np.linspace(-1.5, 5, 131)
    above, density = special.ndtr(signal), np.exp(-(signal**2) / 2) / np.sqrt(2 * np.pi)
    mean = signal * above + density
    return signal, mean, (signal**2 + 1) * above + signal * density - mean**2


def remove_black_bias(counts: np.ndarray, shot: float, read: float) -> None:
    """Undo the lift that clipping at black gives to a mean, which would tint the shadows."""
    scores, means, _ = _clipped_normal()
    # The signal that lies so many standard deviations above black, by its own noise.
    half = np.maximum(scores, 0) * shot / 2
    sigma = half + np.sqrt(half**2 + read)
    # Under black the curve goes on straight: its true, steep slope would blow up the noise.
    lifted, lift = (means * sigma)[scores >= 0], ((means - scores) * sigma)[scores >= 0]
    lifted, lift = np.r_[0, lifted], np.r_[2 * lift[0], lift]
    for line in counts:
        dark = line < lifted[-1]
        line[dark] -= np.interp(line[dark], lifted, lift)


def even_out(merged: RawFrame, variance: np.ndarray, typical: float, single: np.ndarray) -> None:
    """Denoise the counts where few frames were merged, since one profile must serve every place.

    `variance` has the shape of the counts. It and `typical` are in units of the noise `single`.
    """
    counts, allowed = merged.counts, np.float32(1.25 * typical)
    # Clipped pixels stay, or the ISP would no longer know them.
    noisy = (variance > allowed) & (counts < CLIPPED_LEVEL * (merged.clip_level or 1))
    if allowed >= 1 or not noisy.any():
        return
    profile = NoiseProfile(*(tuple(terms) for terms in single.tolist()))
    pipeline = Pipeline([Levels(clip_point="nominal"), Denoise(), Demosaic()])
    smooth = next(pipeline.taps(merged.replace(noise=profile), ["denoise"])).data
    removed = counts[noisy] - smooth.reshape(counts.shape)[noisy]
    counts[noisy] -= removed * (1 - np.sqrt(allowed / variance[noisy]))
