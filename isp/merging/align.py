"""Finding how far each part of one grey picture has moved in another, in whole samples."""

import itertools

import numpy as np
from scipy import fft, ndimage

_TILE = 16
_REACH = 3
# A tile leaves the whole picture's shift only for a clearly better match, which noise rarely gives.
_CLEARLY_BETTER = 0.7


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


def align(reference: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the index under which `other` matches `reference`: shake first, then each tile."""
    rows, columns = reference.shape
    shift = _global_shift(reference, other)
    margin = int(np.abs(shift).max()) + _REACH
    reference = ndimage.uniform_filter(reference, 2)
    padded = np.pad(ndimage.uniform_filter(other, 2), margin, mode="edge")
    offsets = shift + np.array(list(itertools.product(range(-_REACH, _REACH + 1), repeat=2)))
    starts = np.arange(0, rows, _TILE), np.arange(0, columns, _TILE)
    costs = []
    for top, left in offsets + margin:
        squares = (padded[top : top + rows, left : left + columns] - reference) ** 2
        costs.append(np.add.reduceat(np.add.reduceat(squares, starts[1], 1), starts[0], 0))
    middle = len(offsets) // 2
    stays = np.min(costs, axis=0) >= _CLEARLY_BETTER * costs[middle]
    choice = np.where(stays, middle, np.argmin(costs, axis=0))
    down, across = np.ogrid[:rows, :columns]
    moves = offsets[choice].astype(np.int32)[down // _TILE, across // _TILE]
    return (down + moves[..., 0]).clip(0, rows - 1), (across + moves[..., 1]).clip(0, columns - 1)
