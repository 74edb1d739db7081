"""Signal and variance of the even areas of a picture, or of everything in a pair of pictures."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from camtwin.lab.measure._chart import patch_samples
from camtwin.lab.measure._linear import Linear

_TILE = 16
# The share of clipped pixels from which an area's variance is noticeably too low.
_MOST_CLIPPED = 0.02
# Demosaicing and denoising correlate neighbours, but less than edges and texture do.
_MOST_COARSENESS = {True: 2.5, False: 9.0}


class Levels(NamedTuple):
    """Areas of one colour: their mean, their variance, and how many pixels gave it."""

    signal: np.ndarray
    variance: np.ndarray
    pixels: np.ndarray


def tile_levels(first: Linear, second: Linear | None = None) -> list[Levels]:
    """Return for each colour the levels of even, unclipped tiles, pooled by brightness.

    With a second picture of the same still scene, the variance is that of their difference:
    temporal noise alone, whatever the scene and the fixed pattern.
    """
    found: list[list[np.ndarray]] = [[] for _ in first.cfa.colors]
    others = second.sites() if second else [(0, None)] * len(first.sites())
    for (color, plane), (_, other) in zip(first.sites(), others, strict=True):
        side = _TILE if min(plane.shape) >= 6 * _TILE else _TILE // 2
        if min(plane.shape) < side:
            continue
        tiles = _tiles(plane, side)
        usable = _unclipped(first, tiles, axis=(2, 3))
        signal = tiles.mean(axis=(2, 3), dtype=np.float64)
        if other is None:
            variance, coarseness = _detrended(tiles)
            usable &= coarseness <= _MOST_COARSENESS[first.is_raw] * variance
            usable &= variance <= 2.5 * ndimage.minimum_filter(variance, 3) + 1e-14
        else:
            partner = _tiles(other, side)
            variance = (tiles - partner).var(axis=(2, 3), ddof=1).astype(np.float64) / 2
            signal = (signal + partner.mean(axis=(2, 3), dtype=np.float64)) / 2
        found[color].append(np.stack([signal, variance, np.full_like(signal, side**2)])[:, usable])
    return [_pooled(np.hstack([np.zeros((3, 0)), *parts])) for parts in found]


def patch_levels(picture: Linear, outlines: np.ndarray) -> list[Levels]:
    """Return for each colour the levels of a chart's unclipped patches, less their slope."""
    found: list[list[tuple]] = [[] for _ in picture.cfa.colors]
    for outline in outlines:
        for color, (rows, columns, values) in enumerate(patch_samples(picture, outline)):
            if values.size >= 12 and _unclipped(picture, values):
                design = np.column_stack([np.ones(values.size), rows, columns])
                residual = values - design @ np.linalg.lstsq(design, values)[0]
                # A hot pixel or a speck of dust is not noise.
                residual = residual[np.abs(residual) <= 5 * residual.std()]
                variance = residual @ residual / (residual.size - 3)
                found[color].append((values.mean(), variance, residual.size))
    return [Levels(*np.array(sorted(rows), float).reshape(-1, 3).T) for rows in found]


def _unclipped(picture: Linear, values: np.ndarray, axis: tuple | None = None) -> np.ndarray:
    clipped = (values >= 0.99 * picture.clip) | (values <= picture.floor + 1e-7)
    return np.asarray(np.mean(clipped, axis=axis) <= _MOST_CLIPPED)


def _tiles(plane: np.ndarray, side: int) -> np.ndarray:
    rows, columns = plane.shape[0] // side, plane.shape[1] // side
    cut = plane[: rows * side, : columns * side].reshape(rows, side, columns, side)
    return np.ascontiguousarray(cut.swapaxes(1, 2))


def _detrended(tiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each tile's variance about a plane, and what its 4×4 means say if noise is white."""
    side = tiles.shape[2]
    ramp = np.arange(side, dtype=np.float32) - (side - 1) / 2
    residual = tiles - tiles.mean(axis=(2, 3), keepdims=True)
    for slope in np.meshgrid(ramp, ramp):
        share = np.einsum("...ij,ij", residual, slope) / np.sum(slope**2)
        residual -= share[..., None, None] * slope
    variance = np.einsum("...ij,...ij", residual, residual).astype(np.float64) / (side**2 - 3)
    blocks = residual.reshape(*tiles.shape[:2], side // 4, 4, side // 4, 4).mean(axis=(3, 5))
    return variance, 16 * blocks.var(axis=(2, 3))


def _pooled(tiles: np.ndarray) -> Levels:
    """Join tiles of about one brightness, but for those with far more variance than the rest."""
    signal, variance, pixels = tiles[:, np.argsort(tiles[0])]
    levels, start = [], 0
    while start < len(signal):
        reach = signal[start] + 0.2 * abs(signal[start]) + np.sqrt(variance[start]) + 1e-5
        end = int(np.searchsorted(signal, reach, side="right"))
        kept = start + np.flatnonzero(variance[start:end] <= 2 * np.median(variance[start:end]))
        if len(kept) >= min(3, len(signal)):
            levels.append((signal[kept].mean(), variance[kept].mean(), pixels[kept].sum()))
        start = end
    return Levels(*np.array(levels, float).reshape(-1, 3).T)
