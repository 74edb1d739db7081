"""Finding how far each part of one frame has moved in another, to a fraction of a pixel.

Tiles are matched from coarse to fine. At each level one smooth motion is fitted to all tiles,
which covers shake, rotation and a rolling shutter. A tile leaves it only on clear evidence.
"""

import numpy as np
from scipy import fft, ndimage

from isp.engine.jit import kernel
from isp.engine.steps import at, real
from isp.engine.threads import for_strips
from isp.merging.tiles import TILE, match_tiles

SPACING = 2 * TILE
"""Pixels between the points of a flow. The first lies half as far from the frame's corner."""

_COARSEST = 40
_MOST_FITTED = 3000
# About how many independent samples of noise a blurred tile holds.
_SAMPLES = 30
# A tile's squared slopes over its squared difference, where it holds nothing but noise.
_NOISE_STRENGTH = 0.4
# How large each term of the smooth motion tends to be, as a share of the picture's size.
_USUAL_TERMS = (0.1, 0.03, 0.03, 0.003, 0.003, 0.003)


def pyramid(planes: np.ndarray, period: tuple[int, int], ceiling: float) -> list[np.ndarray]:
    """Return grey pictures of (planes, rows, columns), from half its size to the smallest."""
    gray = np.empty([(length + 1) // 2 for length in planes.shape[1:]], np.float32)
    height, width = (max(length, 2) for length in period)
    for_strips(lambda *rows: _gray(planes, height, width, real(ceiling), gray, *rows), len(gray))
    levels = [_blurred(gray)]
    while min(levels[-1].shape) >= 2 * _COARSEST:
        levels.append(_blurred(levels[-1][::2, ::2]))
    return levels


def _blurred(gray: np.ndarray) -> np.ndarray:
    padded = np.pad(gray, 1, "edge")
    rows = padded[:-2] + padded[2:] + 2 * padded[1:-1]
    return (rows[:, :-2] + rows[:, 2:] + 2 * rows[:, 1:-1]) / 16


@kernel
def _gray(
    planes: np.ndarray,
    height: int,
    width: int,
    ceiling: float,
    gray: np.ndarray,
    first: int,
    end: int,
) -> None:
    """Average whole periods, so no pattern shows. The root makes photon noise the same all over."""
    count, rows, columns = planes.shape
    sums = np.empty(columns + width, np.float32)
    for row in range(first, end):
        sums[:] = 0
        for plane in range(count):
            for down in range(height):
                line = planes[plane, min(max(min(2 * row, rows - height), 0) + down, rows - 1)]
                for x in range(columns):
                    sums[x] += min(line[x], ceiling)
        for x in range(gray.shape[1]):
            total, left = real(0), max(min(2 * x, columns - width), 0)
            for across in range(width):
                total += sums[at(left + across)]
            gray[row, x] = np.sqrt(max(total / real(count * height * width), real(0)) + real(1e-4))


def align(reference: list[np.ndarray], other: list[np.ndarray]) -> np.ndarray:
    """Return the flow between two pyramids: (rows, columns, 2) moves in pixels, down and across."""
    model = np.zeros((6, 2))
    model[0] = _global_shift(reference[-1], other[-1])
    local = np.zeros((1, 1, 2), np.float32)
    gain = real(np.median(reference[-1]) / np.median(other[-1]))
    for level in reversed(range(len(reference))):
        first, second = reference[level], other[level] * gain
        terms = _terms(first.shape)
        is_coarsest = level == len(reference) - 1
        model = model if is_coarsest else 2 * model
        for _ in range(2 if is_coarsest else 1):
            reach = 2 if level or is_coarsest else 0
            turn = model[1:3] / max(first.shape)
            found = _matches(first, second, terms @ model, turn, 2 * local, reach)
            model = _fitted(model, terms, found, max(first.shape))
        local = _local_motion(found, terms @ model).astype(np.float32)
    return (2 * (terms @ model + local)).astype(np.float32)


def _global_shift(reference: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Correlate with half-whitened spectra: sharper than plain, and calmer in noise than phase."""
    taper = np.outer(*(np.hanning(length + 2)[1:-1] for length in reference.shape)).astype("f4")
    first, second = (fft.rfft2((plane - plane.mean()) * taper) for plane in (reference, other))
    cross = second * first.conj()
    surface = fft.irfft2(cross / np.sqrt(np.abs(cross) + 1e-20), reference.shape)
    if surface.max() < 6 * surface.std():
        return np.zeros(2, np.intp)
    shape = np.array(surface.shape)
    return (np.array(np.unravel_index(surface.argmax(), surface.shape)) + shape // 2) % shape - (
        shape // 2
    )


def _terms(shape: tuple[int, ...]) -> np.ndarray:
    """Return the six terms of a quadratic at the centre of each tile."""
    centers = [(np.arange(0, n, TILE) + (TILE - n) / 2) / max(shape) for n in shape]
    y, x = np.meshgrid(*centers, indexing="ij")
    return np.stack([np.ones_like(y), y, x, y * y, y * x, x * x], axis=-1)


def _matches(
    first: np.ndarray,
    second: np.ndarray,
    smooth: np.ndarray,
    turn: np.ndarray,
    coarser: np.ndarray,
    reach: int,
) -> np.ndarray:
    """Return for each tile its move (2), its structure tensor (4) and its squared difference."""
    found = np.zeros((*smooth.shape[:2], 7))
    arguments = first, second, smooth, turn, coarser, reach, found
    for_strips(lambda *rows: match_tiles(*arguments, *rows), len(found), height=4)
    # The floor keeps flat, noiseless tiles from counting as certain.
    found[..., 6] += 0.25 * np.median(found[..., 6]) + 1e-9
    return found


def _fitted(model: np.ndarray, terms: np.ndarray, found: np.ndarray, size: int) -> np.ndarray:
    """Fit the smooth motion. A tile counts along its edges' normals, and little if it strays."""
    some = slice(None, None, 1 + terms[..., 0].size // _MOST_FITTED)
    terms, found = terms.reshape(-1, 6)[some], found.reshape(-1, 7)[some]
    certainty = found[:, 2:6] / found[:, 6:]
    # Slopes that are only noise would hold the fit where it is. Nor may a small, sharp object
    # outvote the rest of the frame.
    strength = certainty[:, :1] + certainty[:, 3:] + 1e-12
    certainty *= np.maximum(1 - _NOISE_STRENGTH / strength, 0.05) / (1 + strength / 8)
    products = (terms[:, :, None] * terms[:, None]).reshape(-1, 36)
    # Without evidence, the coarser level's shift and turn stay, and nothing bends.
    stiffness = np.diag(1 / (_SAMPLES * (size * np.repeat(_USUAL_TERMS, 2)) ** 2))
    start = model * (np.arange(6) < 3)[:, None]
    for tolerance in (2.0, 1.0, 0.5, 0.3, 0.3):
        strays = found[:, :2] - terms @ model
        weights = certainty / (1 + (strays**2).sum(1, keepdims=True) / tolerance**2) ** 2
        normal = (products.T @ weights).reshape(6, 6, 2, 2).swapaxes(1, 2).reshape(12, 12)
        pull = terms.T @ np.einsum("nij,nj->ni", weights.reshape(-1, 2, 2), strays)
        pull = pull.ravel() - stiffness @ (model - start).ravel()
        model = model + np.linalg.solve(normal + stiffness, pull).reshape(6, 2)
    return model


def _local_motion(found: np.ndarray, smooth: np.ndarray) -> np.ndarray:
    """Return the moves that noise cannot explain: first of groups of tiles, then of each."""
    tensors = (found[..., 2:6] / found[..., 6:]).reshape(*smooth.shape, 2)
    local = np.zeros_like(smooth)
    for side, by_chance in ((3, 0.03), (1, 0.2)):
        pull = np.einsum("...ij,...j->...i", tensors, found[..., :2] - smooth - local)
        pull = ndimage.uniform_filter(pull, (side, side, 1))
        pooled = ndimage.uniform_filter(tensors, (side, side, 1, 1))
        # A straight edge says nothing about a move along it.
        pooled += (1e-3 + 0.03 * np.trace(pooled, axis1=2, axis2=3))[..., None, None] * np.eye(2)
        move = np.linalg.solve(pooled, pull[..., None])[..., 0]
        explained = (move * pull).sum(axis=2, keepdims=True)
        local += move * (explained / by_chance - 1).clip(0, 1)
    return local
