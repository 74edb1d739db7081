"""A point spread on a grid of cells, from the transfer function that it should have.

Sampling a spread of a few cells blurs it further, and the plain inverse transform rings, which
would darken the pixels beside a lamp. So it is fitted, with no weight below zero.
"""

import numpy as np
from scipy import fft

_ROUNDS, _STEPS = 6, 12
_STIFFNESS = 0.007
_TRUSTED_CYCLES = 0.41
_SMALL_ERROR = 0.02
_LEAST_SHARE = 2e-4


def frequencies(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the cycles a cell, down and across, of a square's real Fourier transform."""
    return fft.fftfreq(size)[:, None], fft.rfftfreq(size)


def fit_psf(
    transfer: np.ndarray, importance: np.ndarray | float, lit: np.ndarray, core: float = 0.0
) -> np.ndarray:
    """Return the spread whose transform is nearest to `transfer`.

    `transfer` lies on `frequencies`, as does `importance`, the contrast that all else leaves there.
    `lit` is a square of odd size that marks the cells which may get light. Within `core` cells of
    the centre, weights may be negative, which suits images that are too soft to ring.
    """
    size = len(transfer)
    cycles = np.hypot(*frequencies(size))
    trusted = importance * (cycles < _TRUSTED_CYCLES)
    # Coarse detail has few of the frequencies, and most of what is seen and measured.
    weight = (trusted**2 + 0.02 * importance**2) * 0.3 / (cycles + 0.02)
    reach, places = len(lit) // 2, fft.fftfreq(size, 1 / size)
    allowed = np.roll(np.pad(lit, (0, size - len(lit))), (-reach, -reach), (0, 1))
    least = np.where(np.hypot(places[:, None], places) < core, -1, 0).astype(np.float32)
    # Where nothing passes, any value will do, and a level one starts without ringing.
    level = np.average(transfer.real, weights=np.broadcast_to(importance, cycles.shape))
    start = np.where(importance, transfer, level).astype(np.complex64)
    psf = np.maximum(fft.irfft2(start, (size, size)), least) * allowed
    cut = np.zeros_like(psf)
    for _ in range(_ROUNDS):
        hold = (_STIFFNESS / (weight + _STIFFNESS)).astype(np.float32)
        hold[0, 0] = 0
        pull = (1 - hold) * start
        # The alternating direction method of multipliers: fit freely, clip, and carry what was cut.
        for _ in range(_STEPS):
            free = fft.irfft2(pull + hold * fft.rfft2(psf - cut), (size, size)) + cut
            psf = np.maximum(free, least) * allowed
            cut = free - psf
        # Weighting by the error leads from least squares towards the least worst error (Lawson).
        error = np.maximum(trusted * np.abs(fft.rfft2(psf) - transfer), _SMALL_ERROR)
        weight *= error / np.average(error, weights=weight)
    psf = np.roll(psf, (reach, reach), (0, 1))[: 2 * reach + 1, : 2 * reach + 1].astype(float)
    # Each weight costs time in every frame, so the faintest go while they add up to nothing.
    ordered = np.sort(np.abs(psf), axis=None)
    psf[np.abs(psf) < ordered[np.searchsorted(ordered.cumsum(), _LEAST_SHARE)]] = 0
    return trimmed(psf / psf.sum())


def trimmed(psf: np.ndarray, least: float = 0.0) -> np.ndarray:
    """Cut off the border that holds no more than `least`, equally, so that the centre stays."""
    top, left = (
        int(min(found.min(), count - 1 - found.max()))
        for found, count in zip(np.nonzero(np.abs(psf) > least), psf.shape, strict=True)
    )
    return psf[top : len(psf) - top, left : psf.shape[1] - left]


def mixed(parts: list[tuple[float, np.ndarray]]) -> np.ndarray:
    """Add up (share, spread) pairs of any odd sizes, centre on centre."""
    shape = np.max([psf.shape for _, psf in parts], axis=0)
    total = np.zeros(shape)
    for share, psf in parts:
        top, left = (shape - psf.shape) // 2
        total[top : top + len(psf), left : left + psf.shape[1]] += share * psf
    return total
