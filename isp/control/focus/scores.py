"""How good a focus curve is for searching."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from isp.errors import InputError


@dataclass(frozen=True)
class CurveScores:
    """Three scores from 0 (useless) to 1 (ideal)."""

    accuracy: float | None
    """1 / (1 + e² / 4) for a peak e samples from the true focus; None where that is unknown."""
    monotonicity: float
    """1, less 0.075 for each step that falls before the peak or rises after it."""
    peak_sharpness: float
    """1 if at most a fifth of the curve lies above 0.3 of its range, falling to 0 at a half."""


def score_curve(values: ArrayLike, true_index: float | None = None) -> CurveScores:
    """Score the sharpness at evenly spaced lens positions."""
    curve = np.asarray(values, np.float64)
    if curve.ndim != 1 or not curve.size or not np.isfinite(curve).all():
        raise InputError("a focus curve must be a list of finite numbers")
    peak, steps = int(curve.argmax()), np.diff(curve)
    faults = int((steps[:peak] < 0).sum() + (steps[peak:] > 0).sum())
    high = np.mean(curve - curve.min() > 0.3 * np.ptp(curve)) if np.ptp(curve) else 1.0
    return CurveScores(
        accuracy=None if true_index is None else 1 / (1 + 0.25 * (peak - true_index) ** 2),
        monotonicity=max(1 - 0.075 * faults, 0.0),
        peak_sharpness=float(np.clip((0.5 - high) / 0.3, 0, 1)),
    )
