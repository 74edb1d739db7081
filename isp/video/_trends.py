"""Telling the trend of a series of stops from its jitter and its real steps."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_SIDE_FRAMES = 4


def _neighbors(index: int, count: int, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    near = np.arange(max(0, index - int(4 * sigma)), min(count, index + int(4 * sigma) + 1))
    weights = np.exp(-0.5 * ((near - index) / sigma) ** 2)
    return near, weights / weights.sum()


def local_mean(series: np.ndarray, sigma: float) -> np.ndarray:
    """Return Gaussian means over about `sigma` frames to each side."""
    windows = (_neighbors(index, len(series), sigma) for index in range(len(series)))
    return np.array([weights @ series[near] for near, weights in windows])


def local_line(series: np.ndarray, sigma: float) -> np.ndarray:
    """Smooth as `local_mean` does, but follow a slope to the ends if jitter cannot explain it."""
    result = local_mean(series, sigma)
    if len(series) < 3:
        return result
    jitter = np.mean(np.diff(series, 2) ** 2) / 6
    for index in range(len(series)):
        near, weights = _neighbors(index, len(series), sigma)
        middle = weights @ near
        if abs(index - middle) > 1e-6:
            lever = weights * (near - middle) / (weights @ (near - middle) ** 2)
            slope = lever @ series[near]
            doubt = 2 * jitter * (lever @ lever) / (slope**2 + 1e-18)
            result[index] += max(0.0, 1 - doubt) * slope * (index - middle)
    return result


def lower_envelope(series: np.ndarray, radius: int) -> np.ndarray:
    """Return a series without steps that nowhere lies above this one."""
    padded = np.pad(series, 2 * radius, "edge")
    lowest = sliding_window_view(padded, 2 * radius + 1).min(axis=1)
    return sliding_window_view(lowest, 2 * radius + 1).mean(axis=1)


def real_steps(series: np.ndarray, least: float) -> np.ndarray:
    """Mark the frames at which a series jumps by `least` and stays, or by far more for a moment."""
    jumps = np.diff(series, prepend=series[0])
    least = max(least, 3 * float(np.median(np.abs(jumps))))
    steps = np.abs(jumps) > 2.5 * least
    for index in np.flatnonzero(np.abs(jumps) > least / 4):
        before, after = series[:index][-_SIDE_FRAMES:], series[index:][:_SIDE_FRAMES]
        lasting = (np.median(after) - np.median(before)) * np.sign(jumps[index])
        steps[index] |= min(len(before), len(after)) > 1 and lasting > least
    return steps


def spans(starts: np.ndarray) -> list[slice]:
    """Cut the frames into runs, each of which begins at a marked frame."""
    edges = sorted({0, *np.flatnonzero(starts).tolist(), len(starts)})
    return list(map(slice, edges, edges[1:]))
