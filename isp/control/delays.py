"""Finding out how late a device applies a new time and a new gain.

Every pair of delays predicts how each frame's exposure differs from the last one's. The pairs are
scored against what the frames report, and against how their brightness changes, which also shows
whether the reports are true or only repeat the commands.
"""

import statistics as averages
from collections import deque

import numpy as np

from isp.control.device import Capabilities
from isp.control.statistics import Statistics

_LONGEST_UNSTATED_FRAMES = 4
# Scores are sums of unexplained stops. A pair stays possible within this much of the best one.
_REPORT_MARGIN, _BRIGHTNESS_MARGIN = 0.05, 0.15
_STATED_REPORT_LEAD, _STATED_BRIGHTNESS_LEAD = 0.1, 0.75
# No pair falls further behind than this, so that a wrong conclusion does not last.
_LARGEST_LEAD = 2.0
_LEAST_NOISE_STOPS = 0.01
_DARKEST_LEVEL = 1e-3
_FEWEST_ZONES = 0.05


class Delays:
    """The pairs of delays that fit the frames so far.

    Attributes
    ----------
    longest
        The longest delay that is considered, in frames.
    pairs
        The (time, gain) delays that are still possible.
    reports_are_true
        Whether the frames are known to state the exposure that they really had.
    noise_stops
        How much the scene's own brightness jumps from frame to frame.
    """

    def __init__(self, limits: Capabilities) -> None:
        time, gain = limits.exposure_delay_frames, limits.gain_delay_frames
        self.longest = max(_LONGEST_UNSTATED_FRAMES, time, gain or 0)
        self._is_stated = gain is not None
        others = np.zeros((self.longest + 1,) * 2)
        if gain is not None:
            others += 1
            others[time, gain] = 0
        self._by_report = _STATED_REPORT_LEAD * others
        self._by_brightness = _STATED_BRIGHTNESS_LEAD * others
        self._report_by_brightness = 0.0
        self._light_changes: deque[float] = deque([0.0] * 7, maxlen=7)
        self._last: tuple[np.ndarray, np.ndarray, Statistics] | None = None
        self.noise_stops = 0.0
        self._conclude()

    def update(self, commanded: np.ndarray, reported: np.ndarray, statistics: Statistics) -> None:
        """Take the next frame.

        `reported` is its time and gain in stops. Row d of `commanded` is what they are if the
        delay is d frames.
        """
        last, self._last = self._last, (commanded, reported, statistics)
        if last is None:
            return
        steps, reported_step = commanded - last[0], reported - last[1]
        if self._is_stated and not steps.any():
            return
        misses = np.abs(steps - reported_step)
        self._by_report += misses[:, :1] + misses[:, 1]
        self._by_report = np.minimum(self._by_report - self._by_report.min(), _LARGEST_LEAD)
        change = _brightening(last[2], statistics)
        if change is not None:
            self._weigh(change - steps[:, :1] - steps[:, 1], change - reported_step.sum())
        self._conclude()

    def _weigh(self, light_changes: np.ndarray, if_reports_are_true: float) -> None:
        """Charge each pair for the change of light that it needs, beyond a fade and flicker."""
        fade = averages.median(self._light_changes)
        self.noise_stops = averages.median(abs(change - fade) for change in self._light_changes)
        free = _LEAST_NOISE_STOPS + 2 * self.noise_stops
        scores = self._by_brightness + np.maximum(np.abs(light_changes - fade) - free, 0)
        reports = self._report_by_brightness + max(abs(if_reports_are_true - fade) - free, 0)
        best = min(scores.min(), reports)
        self._light_changes.append(float(light_changes.flat[scores.argmin()]))
        self._by_brightness = np.minimum(scores - best, _LARGEST_LEAD)
        self._report_by_brightness = min(reports - best, _LARGEST_LEAD)

    def _conclude(self) -> None:
        by_report = self._by_report <= _REPORT_MARGIN
        # Reports that follow the commands at once prove nothing: an echo does the same.
        agree = self._report_by_brightness <= _BRIGHTNESS_MARGIN
        self.reports_are_true = bool(agree and not by_report[0, 0])
        by_brightness = self._by_brightness <= self._by_brightness.min() + _BRIGHTNESS_MARGIN
        possible = by_report if self.reports_are_true else by_brightness
        self.pairs: list[list[int]] = np.argwhere(possible).tolist()


def _brightening(before: Statistics, after: Statistics) -> float | None:
    """Return the stops from one frame to the next, or None if black and white hide them."""
    if before.clipped.shape != after.clipped.shape:
        return None
    some = np.s_[::2, ::2]
    first, second = before.luminance[some], after.luminance[some]
    usable = np.minimum(first, second) > _DARKEST_LEVEL
    usable &= before.clipped[some] + after.clipped[some] == 0
    ratios = np.sort(second[usable] / first[usable])
    if ratios.size <= _FEWEST_ZONES * usable.size:
        return None
    return float(np.log2(ratios[ratios.size // 2] * before.gain / after.gain))
