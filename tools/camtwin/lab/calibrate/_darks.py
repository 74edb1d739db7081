"""What dark frames tell: black level, noise, fixed pattern, dark current and hot pixels."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from camtwin.lab.calibrate._defects import Defects, find_defects, spread
from camtwin.lab.calibrate._shots import sites
from camtwin.lab.measure._linear import Linear
from isp.errors import InputError
from isp.frame import RawFrame


@dataclass(frozen=True, eq=False)
class Darks:
    """Figures in DN at the shortest exposure with a pair. What these frames cannot tell is NaN."""

    black: np.ndarray
    """One level for each colour."""
    variance: float
    """Temporal, or from a single or clipped frame with the fixed pattern in it."""
    row_variance: float
    """The part of `variance` that whole rows share."""
    pattern_variance: float
    current_dn_per_s: float
    average: np.ndarray
    count: int
    """How many frames `average` holds."""
    defects: Defects
    hot_dn: np.ndarray
    """How far each bright defect lies above black after `seconds`."""
    seconds: tuple[float, float]
    """The shortest and the longest exposure; 0 if the files do not say."""
    notes: tuple[str, ...]


@dataclass
class _Stack:
    """The frames of one exposure time."""

    total: np.ndarray
    last: np.ndarray
    count: int = 1
    variances: list[tuple[float, float]] = field(default_factory=list)

    def add(self, name: str, counts: np.ndarray) -> None:
        difference = counts.astype(np.float32) - self.last
        if not difference.any() and counts.std() > 0:
            raise InputError(f"{name} repeats another dark frame; noise needs separate exposures")
        variance, width = spread(difference) ** 2 / 2, difference[0].size
        rows = np.clip(difference, -8 * variance**0.5, 8 * variance**0.5).reshape(-1, width)
        shared = (width * rows.mean(axis=1).var() / 2 - variance) / (width - 1)
        self.variances.append((variance, max(float(shared), 0.0)))
        self.total += counts
        self.last, self.count = counts, self.count + 1


def fit_darks(shots: Iterable[tuple[str, RawFrame]]) -> Darks:
    """Measure one or more dark frames, which may have several exposure times."""
    stacks: dict[float, _Stack] = {}
    for name, frame in shots:
        _check_dark(name, frame)
        seconds = float(f"{frame.exposure.seconds:.3g}") if frame.exposure else 0.0
        if seconds in stacks:
            stacks[seconds].add(name, frame.counts)
        else:
            stacks[seconds] = _Stack(frame.counts.astype(np.float32), frame.counts)
    times = sorted(stacks)
    times = times[next((i for i, time in enumerate(times) if stacks[time].count > 1), 0) :]
    short, long = stacks[times[0]], stacks[times[-1]]
    average = short.total / short.count
    black = _by_color(frame, [_level(average[index]) for _, index in sites(frame)])
    total = float(np.mean([spread(average[index]) ** 2 for _, index in sites(frame)]))
    variance, row_variance, pattern, current, notes = total, math.nan, math.nan, math.nan, []
    if np.mean(short.last == 0) > 0.01 and short.last.min() == 0:
        fits = np.array([_censored(short.last[index]) for _, index in sites(frame)])
        black, variance = _by_color(frame, fits[:, 0]), float(np.mean(fits[:, 1] ** 2))
        notes.append("The darks clip at zero, so black and noise come from their upper tail.")
    elif short.variances:
        variance, row_variance = np.mean(short.variances, axis=0).tolist()
        pattern = max(total - variance / short.count, 0.0)
    else:
        notes.append("Without two darks of one exposure, read noise includes their pattern.")
    if times[0] > 0 and times[-1] >= 4 * times[0] and not notes:
        rise = _level((long.total / long.count - average).ravel())
        # The offset wanders between frames, so a small rise is not dark current.
        if rise > 0.2 * math.sqrt(variance):
            current = rise / (times[-1] - times[0])
            black = black - current * times[0]
    defects = find_defects(long.total / long.count, frame, lit=False)
    peaks = np.atleast_3d(long.total)[defects.bright].max(axis=1) / long.count
    return Darks(
        black=black,
        variance=variance,
        row_variance=row_variance,
        pattern_variance=pattern,
        current_dn_per_s=current,
        average=average,
        count=short.count,
        defects=defects,
        hot_dn=peaks - black.mean(),
        seconds=(times[0], times[-1]),
        notes=tuple(notes),
    )


def _check_dark(name: str, frame: RawFrame) -> None:
    picture = Linear.of(frame)
    low, high = np.percentile(picture.binned(picture.bin_factor(16)), [10, 90])
    # A dump may not state its black level, so the level alone proves little.
    if high - low > 0.02 or high > 0.2:
        raise InputError(f"{name} is not a dark frame: it shows light; cover the lens")


def _level(values: np.ndarray) -> float:
    """Return the mean without hot pixels, which unlike the median resolves parts of a count."""
    usual = np.abs(values - np.median(values)) <= 5 * spread(values) + 1
    return float(values[usual].mean(dtype=np.float64))


def _by_color(frame: RawFrame, by_site: Iterable[float]) -> np.ndarray:
    colors = [color for color, _ in sites(frame)]
    return np.bincount(colors, list(by_site)) / np.bincount(colors)


def _censored(counts: np.ndarray) -> tuple[float, float]:
    """Return the mean and deviation of Gaussian counts whose lower part is clipped to zero."""
    values, numbers = np.unique(counts, return_counts=True)
    below = np.cumsum(numbers)[:-1] / counts.size
    used = below < 0.995
    if used.sum() < 2:
        return float(counts.mean()), spread(counts)
    scores, borders = ndtri(below[used]), (values[:-1] / 2 + values[1:] / 2)[used]
    deviation, mean = np.polyfit(scores, borders, 1, w=np.exp(-(scores**2) / 4))
    # The borders give the noise before rounding, and every other figure here includes it.
    return max(float(mean), 0.0), math.sqrt(deviation**2 + 1 / 12)
