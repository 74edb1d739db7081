"""Estimating the black level of a dump that does not state it.

A sensor's colours differ in sensitivity, so as light fades their counts run together along a
line, and meet at the count of no light. Haze and flare are light too: they move the shadows
along that line and leave its end alone. That tells a pedestal from a picture without true black,
which the darkest count alone cannot.
"""

import numpy as np

from isp.cfa import Cfa

_SHADOW_PERCENTILES = (0.1, 0.3, 1, 2, 5, 10, 15, 20, 30)
_BLOCK = 16
_FEWEST_BLOCKS = 256
# Makers put the pedestal at 3 to 6 % of full scale.
_LOWEST, _HIGHEST = 1 / 64, 1 / 12


def estimate_pedestal(counts: np.ndarray, cfa: Cfa, white: float) -> float | None:
    """Return the black level of a Bayer mosaic, or None unless the counts clearly show one."""
    rows, columns = (length // _BLOCK for length in counts.shape[:2])
    if not cfa.is_bayer or rows * columns < _FEWEST_BLOCKS:
        return None
    half, step = _BLOCK // 2, max(1, round((rows * columns / 16384) ** 0.5))
    blocks = counts[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, half, 2, columns, half, 2)
    blocks = blocks[::step, :, :, ::step]
    means = blocks.sum(axis=1, dtype=np.float32).sum(axis=3) / half**2
    shadows = np.percentile(means.transpose(1, 3, 0, 2).reshape(4, -1), _SHADOW_PERCENTILES, axis=1)
    strong, weak = shadows[:, shadows[-1].argmax()], shadows[:, shadows[-1].argmin()]
    if np.ptp(strong) < white / 512:
        return None
    slope, intercept = np.polyfit(strong, weak, 1)
    misfit = np.abs(weak - (slope * strong + intercept)).max()
    if not 0.1 < slope < 0.72 or misfit > 0.1 * np.ptp(strong):
        return None
    meeting, floor = intercept / (1 - slope), shadows[0].min()
    # The line is trusted only a short way: the colours must nearly have met in the darkest blocks.
    is_near = 0.95 * meeting <= floor <= 1.25 * meeting and strong[0] <= 1.3 * floor
    if not (is_near and _LOWEST * white <= meeting <= _HIGHEST * white):
        return None
    # A level too high crushes and tints the shadows, so it stays under nearly every pixel.
    darkest = max(float(np.percentile(blocks, 0.01)), 0.95 * floor)
    return round(float(min(meeting, floor, darkest)), 1)
