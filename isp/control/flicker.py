"""Noticing light that pulses with the mains.

Flicker multiplies each row of a frame by a gain, which swings back and forth from frame to frame.
Motion changes the zones of a row unequally, and a lamp that is switched on does not swing back.
"""

import math

import numpy as np

from isp.control.statistics import Statistics
from isp.metadata import Exposure

_LEAST_SWING = 0.015
_EVIDENCE = 4
_OTHER_PLACE_STOPS = 3.0


class FlickerDetector:
    """Finds the mains frequency by trial: 50 Hz, and 60 Hz if whole periods of that still flicker.

    Bands that stand still, as 60 Hz gives at exactly 30 frames a second, look like the scene.
    """

    def __init__(self) -> None:
        self.mains_hz: float | None = None
        self._last: tuple[np.ndarray, Exposure] | None = None
        self._swing: np.ndarray | None = None
        self._evidence = 0
        self._light = 0.0

    def update(self, statistics: Statistics, exposure: Exposure, light_stops: float) -> None:
        """Take the next frame, and the metered light on any scale of stops."""
        if self.mains_hz and abs(light_stops - self._light) > _OTHER_PLACE_STOPS:
            # Flicker that is avoided cannot be seen to end, so other light is judged afresh.
            self.mains_hz = None
        logs = np.log(np.maximum(statistics.luminance, 0.002))
        last, self._last = self._last, (logs, exposure)
        before, self._swing = self._swing, None
        if last is None or last[1] != exposure or last[0].shape != logs.shape:
            return
        change = logs - last[0]
        rows = np.einsum("rc->r", change) / change.shape[1]
        power = float(rows @ rows) / rows.size
        if power < _LEAST_SWING**2 or power < 0.6 * float(np.vdot(change, change)) / change.size:
            self._evidence = max(self._evidence - 1, 0)
            return
        # Flicker pulls back towards the mean, where a fade or a pan goes on as it began.
        self._swing = rows if before is None else 0.6 * before + rows
        self._evidence += 1 if before is None or rows @ before < 0 else 0
        if self._evidence >= _EVIDENCE:
            self._conclude(exposure.seconds)
            self._evidence, self._light = 0, light_stops

    def _conclude(self, seconds: float) -> None:
        self.mains_hz = self.mains_hz or 50.0
        periods = 2 * self.mains_hz * seconds
        if periods > 0.9 and math.isclose(periods, round(periods), abs_tol=0.02):
            self.mains_hz = 60.0 if self.mains_hz == 50 else 50.0
