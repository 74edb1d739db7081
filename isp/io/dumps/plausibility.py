"""Telling a picture from misread bytes.

Neighbours of one colour are alike in any picture, also in a dark frame or a flat. So each reading
of the same bytes is given a cost: the share of its stored bits that predicting from neighbours
would not save. Noise costs 1, and the true reading costs least.
"""

import math

import numpy as np

from isp.io.dumps.packing import Storage

# A reading is clearly better if it costs less by this much, and by this factor.
_CLEAR_STEP, _CLEAR_FACTOR = 0.07, 1.12
NOISE_COST = 0.95
FEWEST_BYTES = 4096
_SLOPE_PIXELS = 12
# Compressed values are multiples of 16, and a byte of them tells about as much as 11 plain bits.
_PISP_SPARE_BITS, _PISP_WORTH_BITS = 4, 11


def is_clearly_better(cost: float, other: float) -> bool:
    """Tell whether the first cost leaves no doubt against the second."""
    return cost + _CLEAR_STEP < other and cost * _CLEAR_FACTOR < other


def spare_bits(words: np.ndarray) -> int:
    """Return how many low bits are unused, or only repeat the word's top bits."""
    size = 8 * words.itemsize
    used = int(np.bitwise_or.reduce(words, axis=None))
    unused = (used & -used).bit_length() - 1 if used else 0
    for count in range(8 if size > 8 else 0, unused, -2):
        if used >> size - count and np.array_equal(words & 2**count - 1, words >> size - count):
            return count
    return unused


def samples_of(bands: np.ndarray, storage: Storage) -> np.ndarray:
    """Decode (bands, rows, bytes) into (bands, rows, columns) without their spare bits."""
    lines = bands.reshape(-1, bands.shape[2])
    samples = storage.unpack(lines, storage.columns_in(lines.shape[1]))
    spare = _PISP_SPARE_BITS if storage.packing == "pisp" else spare_bits(samples)
    return (samples >> spare).reshape(*bands.shape[:2], -1).astype(np.int64)


def stored_bits(storage: Storage) -> float:
    """Return the bits that a storage spends on a pixel."""
    pixels, size = storage.group
    return _PISP_WORTH_BITS if storage.packing == "pisp" else 8 * size / pixels


def steps(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each sample less the one of its colour to its left, and less the one above."""
    inner = samples[:, 2:, 2:]
    return inner - samples[:, 2:, :-2], inner - samples[:, :-2, 2:]


def code_bits(residuals: np.ndarray) -> float:
    """Return the mean bits that it takes to store a residual: its length, then its digits."""
    if not residuals.size:
        return math.inf
    counts = np.bincount(np.frexp(residuals.ravel())[1])
    shares = counts / residuals.size
    return float(shares @ (np.arange(shares.size) - np.log2(np.maximum(shares, 1e-12))))


def cost_of(bands: np.ndarray, storage: Storage, *, lenient: bool = False) -> float:
    """Return the cost of reading (bands, rows, bytes) in this way.

    `lenient` also tries the samples' ranks, so that counts which were stretched to more bits,
    leaving gaps, are not taken for noise.
    """
    if bands.shape[1] < 3 or storage.columns_in(bands.shape[2]) < 4:
        return math.inf
    readings = [samples_of(bands, storage)]
    if lenient:
        levels, ranks = np.unique(readings[0], return_inverse=True)
        if levels.size <= 1024 and np.median(np.diff(levels, prepend=0)) > 1:
            readings.append(ranks.reshape(readings[0].shape))
    bits = min(code_bits(np.add(*steps(samples)) // 2) for samples in readings)
    if storage == Storage("gige", 10) and (bands[..., 1::3] & 0xCC).any():
        # Bits that this storage leaves unused are in use, and no prediction saves those.
        bits += 2.5
    return bits / stored_bits(storage)


def row_likeness(bands: np.ndarray, storage: Storage) -> float:
    """Return the correlation of slopes from row to row. A wrong width leaves none.

    A dark frame has no slopes beyond its noise, so nothing speaks against its width: it gets 1.
    """
    samples = np.sqrt(samples_of(bands, storage))
    count = samples.shape[2] // _SLOPE_PIXELS
    if count < 4 or samples.shape[1] < 2:
        return 1.0
    blocks = samples[..., : count * _SLOPE_PIXELS].reshape(*samples.shape[:2], count, -1)
    slopes = np.diff(blocks.mean(axis=3), axis=2)
    from_noise = np.mean((blocks[..., 2:] - blocks[..., :-2]) ** 2) / _SLOPE_PIXELS
    if np.mean(slopes**2) <= 2 * from_noise:
        return 1.0
    return float(np.mean(slopes[:, 1:] * slopes[:, :-1]) / np.mean(slopes**2))


def green_diagonal(counts: np.ndarray) -> int | None:
    """Return 0 if the greens start at the top left, 1 if beside it, or None if it is unclear."""
    rows, columns = (length // 2 for length in counts.shape)
    if min(rows, columns) < 16:
        return None
    cells = counts[: 2 * rows, : 2 * columns].reshape(rows, 2, columns, 2)
    cells = cells[:: max(1, rows // 96), :, :: max(1, columns // 96)].astype(np.float32)
    pairs = (cells[:, 0, :, 0] - cells[:, 1, :, 1], cells[:, 0, :, 1] - cells[:, 1, :, 0])
    # The greens' ratio is the same everywhere, whatever offset they have; red and blue's is not.
    spreads = [float(np.abs(pair - np.median(pair)).mean()) for pair in pairs]
    return int(np.argmin(spreads)) if min(spreads) < 0.7 * max(spreads) else None
