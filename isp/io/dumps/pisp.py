"""The Raspberry Pi 5's compressed RAW, PISP_COMP1.

Eight pixels take two 32-bit words, one for the even and one for the odd pixels. A word's lowest two
bits choose how coarsely its four values are quantised.
"""

import numpy as np

# The Pi's driver always subtracts this before it compresses.
_OFFSET = 2048
_ROWS_AT_ONCE = 64


def _levels() -> np.ndarray:
    """Return the 16-bit value of each (mode, quantised value)."""
    code = np.arange(1024)
    finest = np.maximum(16 * code, 32 * (code - 160))
    coarsest = np.maximum(256 * code, 512 * (code - 47))
    levels = np.array([finest, 64 * code, 128 * code, coarsest]) + _OFFSET
    return np.minimum(levels, 65535).astype(np.uint16)


_LEVELS = _levels()


def decompress(groups: np.ndarray) -> np.ndarray:
    """Turn (rows, groups, 8) bytes into as many 16-bit samples."""
    samples = np.empty((*groups.shape[:2], 4, 2), np.uint16)
    for row in range(0, len(groups), _ROWS_AT_ONCE):
        words = np.ascontiguousarray(groups[row : row + _ROWS_AT_ONCE]).view("<i4")
        mode = words & 3
        pairs = zip(_by_differences(words, mode), _by_pairs(words), strict=True)
        for place, (fine, coarse) in enumerate(pairs):
            code = np.where(mode == 3, coarse, fine)
            samples[row : row + _ROWS_AT_ONCE, :, place] = _LEVELS[mode, code]
    return samples.reshape(groups.shape)


def _by_differences(words: np.ndarray, mode: np.ndarray) -> list[np.ndarray]:
    """Modes 0 to 2: the lesser inner value, the step between the two, and each one's neighbour."""
    lesser, step = (words >> 2) & 511, ((words >> 11) & 127) - 64
    # Near white, mode 2 states both inner values outright.
    is_bright = (mode == 2) & (lesser >= 384)
    second = np.where(is_bright, lesser, lesser + np.maximum(-step, 0))
    third = np.where(is_bright, step + 448, lesser + np.maximum(step, 0))
    highest = np.where(mode == 2, 384, 1024)
    first, fourth = (
        np.clip(inner - 64, 0, highest) + ((words >> shift) & 127)
        for inner, shift in ((second, 18), (third, 25))
    )
    return [first, second, third, fourth]


def _by_pairs(words: np.ndarray) -> list[np.ndarray]:
    """Mode 3: each 15 bits hold two values under 176."""
    codes = []
    for shift in (2, 17):
        upper, second = np.divmod((words >> shift + 4) & 2047, 176)
        codes += [16 * upper + ((words >> shift) & 15), second]
    return codes
