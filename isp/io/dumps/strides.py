"""Finding the length of a dump's rows: a picture's edges recur from one row to the next.

Pixels side by side show the storage before the stride is known. Decoding them gives each byte a
brightness, and the stride is the distance at which its slopes recur.
"""

from collections.abc import Sequence

import numpy as np

from isp.io._source import Source
from isp.io.dumps.packing import Storage
from isp.io.dumps.plausibility import samples_of, stored_bits

_PIECES, _PIECE_BYTES = 3, 2**18 + 2**17
_SHORTEST, _LONGEST_LAG, _FEWEST_ROWS = 48, 2**17, 16
# Padding shifts the groups from row to row, so each block of so many pixels finds its own phase.
_BLOCK_PIXELS = 32
_TRIAL_BYTES = 2**15
# In pixels: the widths of the slopes that find the stride roughly, and then exactly.
_COARSE, _FINE = 12, 2
# A stride is believed if rows correlate by this many standard errors.
_SIGNIFICANT = 5
_FOLDED_ROWS, _FOLDED_PIXELS = 24, 2**18


def likely_stride(source: Source, storages: Sequence[Storage]) -> int | None:
    """Return the bytes from one row to the next, or None if no rows show."""
    length = min(source.size, _PIECE_BYTES)
    count = min(_PIECES, source.size // length)
    starts = (source.size - length) * (2 * np.arange(count) + 1) // (2 * count)
    pieces = np.array([source.array(int(start), length) for start in starts])
    trial = pieces[:, -min(length, 3 * _TRIAL_BYTES) :][:, : _TRIAL_BYTES // count]
    ranked = sorted(
        storages, key=lambda item: _decoded(trial, item)[1] + storages.index(item) / 500
    )
    return next(filter(None, (_stride_as(storage, pieces, source) for storage in ranked[:3])), None)


def _stride_as(storage: Storage, pieces: np.ndarray, source: Source) -> int | None:
    brightness = np.sqrt(_decoded(pieces, storage)[0])
    pixels, size = storage.group
    reach = _COARSE * size // pixels
    lag = _recurrence(_slopes(brightness, _COARSE, storage), reach)
    if lag is None:
        return None
    slopes = _slopes(brightness[:, :_FOLDED_PIXELS], _FINE, storage)
    # Slanted edges move the lag by some pixels. Where it is close, rows that fill the file win.
    return max(
        range(lag - reach // 2, lag + reach // 2 + 1),
        key=lambda stride: _alignment(slopes, stride) * (1.5 if source.size % stride == 0 else 1),
    )


def _decoded(pieces: np.ndarray, storage: Storage) -> tuple[np.ndarray, float]:
    """Return the pixels' values, and how rough they are as a share of the bits."""
    pixels, size = storage.group
    block = _BLOCK_PIXELS // pixels * size
    length = (pieces.shape[1] - size) // block * block
    values = np.zeros((len(pieces), length // block, _BLOCK_PIXELS), np.float32)
    least = np.full(values.shape[:2], np.inf, np.float32)
    for phase in range(size):
        samples = samples_of(pieces[:, None, phase : phase + length], storage)
        samples = samples.reshape(values.shape).astype(np.float32)
        roughness = np.log2(1 + np.abs(samples[..., 2:] - samples[..., :-2])).mean(axis=2)
        is_better = roughness < least
        values[is_better], least[is_better] = samples[is_better], roughness[is_better]
    return values.reshape(len(pieces), -1), (float(least.mean()) + 2) / stored_bits(storage)


def _slopes(brightness: np.ndarray, width: int, storage: Storage) -> np.ndarray:
    """Return at each byte the difference of two means side by side, with the strongest limited."""
    sums = np.cumsum(brightness, axis=1, dtype=np.float64)
    slopes = (sums[:, 2 * width :] - 2 * sums[:, width:-width] + sums[:, : -2 * width]).astype("f4")
    limit = np.percentile(np.abs(slopes[:, ::31]), 98) or np.inf
    pixels, size = storage.group
    places = np.arange(slopes.shape[1] // pixels * size) * pixels // size
    return slopes.clip(-limit, limit).take(places, axis=1)


def _recurrence(slopes: np.ndarray, width: int) -> int | None:
    """Return the least lag at which slopes of this width recur most."""
    from scipy import fft

    longest = min(slopes.shape[1] // _FEWEST_ROWS * 2, _LONGEST_LAG)
    size = fft.next_fast_len(slopes.shape[1] + longest, real=True)
    sums = fft.irfft((np.abs(fft.rfft(slopes - slopes.mean(), size)) ** 2).sum(axis=0), size)
    likeness = sums[:longest] / max(float(sums[0]), 1e-9)
    likeness[: max(_SHORTEST, 3 * width)] = 0
    if not likeness.max(initial=0) > _SIGNIFICANT * np.sqrt(width / slopes.size):
        return None
    best = int(likeness.argmax())
    # The best lag may span several rows, as when those of one colour are most alike.
    for rows in (6, 5, 4, 3, 2):
        first = max(best // rows - width // 4, 0)
        near = likeness[first : best // rows + width // 4 + 1]
        if near.max() > 0.6 * likeness[best]:
            return first + int(near.argmax())
    return best


def _alignment(slopes: np.ndarray, stride: int) -> float:
    """Return how much of the slopes is left in the mean of many rows, beyond what chance leaves."""
    rows = min(_FOLDED_ROWS, slopes.shape[1] // stride)
    folds = slopes.shape[1] // (rows * stride)
    folded = slopes[:, : folds * rows * stride].reshape(-1, rows, stride)
    return float(np.mean(folded.mean(axis=1) ** 2) - np.mean(slopes[:, ::7] ** 2) / rows)
