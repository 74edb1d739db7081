"""Estimating a frame's noise profile from the frame alone.

Small patches of one colour are measured twice: in their finest diagonal detail, and in all the rest
beyond a plane. Noise gives both the same variance, independently; texture shows mostly in the rest.
So patches are chosen by the second and the profile is fitted to the first, which the choice then
does not bias. The choice needs the profile, so the two take turns, starting from far too much
noise.
"""

import math
from functools import lru_cache

import numpy as np

from isp.engine.jit import kernel
from isp.engine.steps import at, real
from isp.frame import RawFrame
from isp.metadata import NoiseProfile

# Blocks each way: for video, and where time matters less. A block is four patches.
QUICK, THOROUGH = 16, 56
_SIDE = 6
_ROUNDS = 8
# A block is flat if its rest is at most this many times the noise. The flattest always count.
_FLAT, _LEAST_SHARE, _FEWEST = 1.1, 0.03, 8
_MEAN, _FINEST, _REST = range(3)


def estimate_noise(frame: RawFrame, blocks: int = THOROUGH) -> NoiseProfile:
    """Fit variance = shot × signal + read. Before white balance, all colours share one line."""
    black = frame.black_level
    black = black if isinstance(black, float) else float(black.mean())
    white = min(frame.clip_level or frame.white_level, frame.white_level)
    corners, sites = _patch_places(frame.counts.shape, frame.cfa.period, blocks)
    patches = np.empty((3, corners.size), np.float32)
    samples = np.empty((sites.size + 8, corners.shape[1]), np.float32)
    levels = (
        black,
        1 / (frame.white_level - black),
        0.95 * (white - black) / (frame.white_level - black),
    )
    found = _measure_patches(
        unlocked(frame.counts.ravel()), corners, sites, *levels, samples, patches
    )
    shot = read = 0.0
    if found >= 4 * _FEWEST:
        shot, read = _fit(patches, found, np.empty((2, found), np.float32))
    # A frame without deep shadows hides its read noise, which is rarely under one electron.
    colors = len(frame.cfa.colors)
    return NoiseProfile((shot,) * colors, (max(read, shot**2),) * colors)


@lru_cache(maxsize=8)
def _patch_places(
    shape: tuple[int, ...], period: tuple[int, int], most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat index of each patch, by rows of blocks, and of each sample within one.

    A block's four patches start on the pixels of a 2×2 square.
    """
    planes, starts = math.prod(shape[2:]), []
    for length, step in zip(shape, period, strict=False):
        free = length - _SIDE * step
        blocks = max(min(most, free // step), 0)
        starts.append(np.arange(blocks) * (free - 1) // max(blocks, 1))
    site, side = np.arange(4), np.arange(_SIDE)
    pixels = (starts[0][:, None, None] + site % 2) * shape[1] + starts[1][:, None] + site // 2
    corners = pixels * planes + np.arange(pixels.size).reshape(pixels.shape) % planes
    sites = (side[:, None] * period[0] * shape[1] + side * period[1]) * planes
    return corners.reshape(len(starts[0]), 4 * len(starts[1])), sites.ravel()


@kernel(distinct=True)
def _measure_patches(
    counts: np.ndarray,
    corners: np.ndarray,
    sites: np.ndarray,
    black: float,
    scale: float,
    ceiling: float,
    samples: np.ndarray,
    patches: np.ndarray,
) -> int:
    """Store the patches of blocks that are neither clipped nor blank; return how many there are."""
    across, found = corners.shape[1], 0
    area = _SIDE * _SIDE
    sums, squares, tilts_down, tilts_across = samples[area : area + 4]
    finest, highest = samples[area + 4], samples[area + 5]
    for row in range(corners.shape[0]):
        # Side by side, the patches of a row can be measured all at once.
        for site in range(area):
            line = counts[sites[site] :]
            for patch in range(across):
                samples[site, patch] = line[at(corners[row, patch])]
        samples[area:] = 0
        for site in range(area):
            down, right = real(site // _SIDE - 2.5), real(site % _SIDE - 2.5)
            for patch in range(across):
                # Less the first sample, so that float32 keeps the small differences.
                value = samples[site, patch] - samples[0, patch]
                sums[patch] += value
                squares[patch] += value * value
                tilts_down[patch] += down * value
                tilts_across[patch] += right * value
                highest[patch] = max(highest[patch], value)
        for cell in range(area // 4):
            site = cell // 3 * 2 * _SIDE + cell % 3 * 2
            for patch in range(across):
                upper = samples[site, patch] - samples[site + 1, patch]
                mixed = upper - (samples[site + _SIDE, patch] - samples[site + _SIDE + 1, patch])
                finest[patch] += real(0.25) * mixed * mixed
        for block in range(0, across, 4):
            is_usable = True
            for patch in range(block, block + 4):
                first, place = samples[0, patch] - black, found + patch - block
                tilt = (tilts_down[patch] ** 2 + tilts_across[patch] ** 2) / 105
                rest = squares[patch] - sums[patch] ** 2 / area - tilt - finest[patch]
                patches[_MEAN, place] = max(first + sums[patch] / area, 0) * scale
                patches[_FINEST, place] = finest[patch] / 9 * scale**2
                patches[_REST, place] = max(rest, 0) / 24 * scale**2
                is_usable &= (first + highest[patch]) * scale < ceiling
            found += 4 * (is_usable and squares[block : block + 4].max() > 0)
    return found


@kernel(distinct=True)
def _fit(patches: np.ndarray, count: int, room: np.ndarray) -> tuple[float, float]:
    """Return the line through the flat blocks, each patch weighted by its own precision."""
    means, finest, rests = patches[_MEAN], patches[_FINEST], patches[_REST]
    precisions, roughness = room[0], room[1]
    shot = read = 0.0
    for patch in range(count):
        shot += finest[patch] / (means[patch] + 1e-3) / count
        read += finest[patch] / count
    for _ in range(_ROUNDS):
        for patch in range(count):
            precisions[patch] = real(1) / (real(shot) * means[patch] + real(read + 1e-14))
        for block in range(count // 4):
            roughness[block] = 0
            for patch in range(4 * block, 4 * block + 4):
                roughness[block] += real(0.25) * rests[patch] * precisions[patch]
        limit = _limit(roughness[: count // 4], max(_LEAST_SHARE * count / 4, _FEWEST))
        total = by_mean = by_square = level = slope = 0.0
        for block in range(count // 4):
            for patch in range(4 * block, 4 * block + 4 * (roughness[block] <= limit)):
                mean, precision = float(means[patch]), float(precisions[patch])
                # A defect in a patch must not count for more than a wide swing of noise does.
                variance, weight = min(finest[patch], 4 / precision), precision**2
                total, by_mean = total + weight, by_mean + weight * mean
                by_square += weight * mean * mean
                level, slope = level + weight * variance, slope + weight * variance * mean
        shot = (slope * total - level * by_mean) / max(
            by_square * total - by_mean**2, 1e-6 * by_square * total + 1e-30
        )
        shot = min(max(shot, 0.0), slope / (by_square + 1e-30))
        read = max(level - shot * by_mean, 0.0) / total
        # Without any read noise, the darkest patches would have all the weight in the next round.
        read = max(read, 0.25 * shot**2)
    return shot, read


@kernel
def _limit(roughness: np.ndarray, fewest: float) -> float:
    """Return the limit of flatness, raised until enough blocks pass."""
    limit = _FLAT
    for _ in range(400):
        passed = 0
        for value in roughness:
            passed += value <= limit
        if passed >= fewest:
            break
        limit *= 1.1
    return limit


def unlocked(counts: np.ndarray) -> np.ndarray:
    """Give read-only and writable counts one type, so that a kernel is compiled once."""
    view = counts.view()
    view.flags.writeable = False
    return view
