"""Automatic exposure that settles quickly although its settings take effect frames late.

Every request is worked out from the settings that the metered frame really had, never from the
last request. A frame that is still on its way then asks for the same thing again, not for more, so
delay cannot make the loop swing.
"""

import math

from isp.control.choices import choose, one_number
from isp.control.device import Device
from isp.control.flicker import FlickerDetector
from isp.control.metering import METERING, MIDDLE_GRAY
from isp.control.program import ExposureSettings, plan_exposure, sensitivity
from isp.control.statistics import Statistics
from isp.metadata import Exposure

_TOLERANCE_STOPS = 0.08
# Errors under this are followed gradually, so that video does not pump as things move about.
_GENTLE_STOPS = 0.5
_GENTLE_SHARE = 0.4
_LARGEST_STEP_STOPS = 8.0
_BLIND_STEP_STOPS = 4.0


class AutoExposure:
    """Meters each frame and asks the device for the next exposure.

    Attributes
    ----------
    error_stops
        How much brighter than wanted the last frame was.
    settled
        Whether the last frame had the exposure that is wanted, or the nearest within the limits.
    """

    def __init__(self, device: Device, settings: ExposureSettings) -> None:
        self._device = device
        self._home: Exposure | None = None
        self._requested: Exposure | None = None
        self._wanted: float | None = None
        self._reference: tuple[Statistics, float] | None = None
        self._last_request: tuple[float, float | None, bool] | None = None
        self._flicker = FlickerDetector()
        self.error_stops = 0.0
        self.settled = False
        self.configure(settings)

    def configure(self, settings: ExposureSettings) -> None:
        """Take new settings from the next frame on."""
        self._meter = choose(METERING, settings.metering)
        self._settings = settings
        self._reference = self._wanted = self._last_request = None
        self.settled = False
        if settings.mode != "program" and self._requested:
            self._home = self._requested

    def update(
        self, statistics: Statistics, actual: Exposure, *, hold: bool = False, still: bool = False
    ) -> None:
        """Meter a frame that was taken with `actual`; with `hold`, request nothing new."""
        self._home = self._home or actual
        stops = math.log2(self._brightness(statistics) / MIDDLE_GRAY)
        self.error_stops = stops - self._settings.compensation_stops
        if self._settings.mains_hz is None:
            self._flicker.update(statistics, actual, stops - math.log2(sensitivity(actual)))
        if hold:
            return
        step = min(max(-self.error_stops, -_LARGEST_STEP_STOPS), _LARGEST_STEP_STOPS)
        self._wanted = self._follow(sensitivity(actual) * 2**step, gently=not still)
        request = (self._wanted, self._flicker.mains_hz, still)
        if self._requested is None or request != self._last_request:
            self._last_request = request
            self._requested = plan_exposure(
                self._wanted, self._settings, self._device.capabilities, self._home,
                still=still, detected_hz=self._flicker.mains_hz,
            )  # fmt: skip
            self._device.set_exposure(self._requested)
        self.settled = _is_near(actual, self._requested)

    def forget_request(self) -> None:
        """Note that something else has set the device's exposure."""
        self._requested = None
        self.settled = False

    def _follow(self, wanted: float, *, gently: bool) -> float:
        if self._wanted is None:
            return wanted
        stops = math.log2(wanted / self._wanted)
        if abs(stops) < _TOLERANCE_STOPS:
            return self._wanted
        if gently and self.settled and abs(stops) < _GENTLE_STOPS:
            return self._wanted * 2 ** (_GENTLE_SHARE * stops)
        return wanted

    def _brightness(self, statistics: Statistics) -> float:
        """Meter a frame, and allow for what saturation hides from the meter."""
        source = f"the metering mode '{self._settings.metering}'"
        metered = max(one_number(self._meter(statistics), source), 1e-6)
        clipped = float(statistics.clipped.mean())
        aim = MIDDLE_GRAY * 2**self._settings.compensation_stops
        if clipped < 0.005 or metered < 1.1 * aim:
            if aim / 4 < metered:
                self._reference = statistics, metered
            return metered
        if clipped > 0.98:
            return max(metered, aim * 2**_BLIND_STEP_STOPS)
        if self._reference is None:
            return metered * 2 ** (2 * clipped**2)
        # The tones that are not clipped tell how much the light has grown since the last good
        # frame. If they grew unevenly the scene has changed too, and the estimate is kept modest.
        before, metered_before = self._reference
        darker, lighter = (
            statistics.quantile(fraction) / max(before.quantile(fraction), 1e-6)
            for fraction in (0.4 * (1 - clipped), 0.8 * (1 - clipped))
        )
        estimate = max(metered_before * lighter, metered)
        if 0.9 * darker < lighter < 1.1 * darker and clipped < 0.8:
            return estimate
        return min(estimate, metered * 2 ** (0.5 + 4 * clipped))


def _is_near(actual: Exposure, planned: Exposure) -> bool:
    """Allow for sensors that count time in rows and gain in steps."""
    ratios = (
        sensitivity(actual) / sensitivity(planned),
        actual.seconds / planned.seconds,
        (actual.f_number or 1.0) / (planned.f_number or 1.0),
    )
    return all(abs(math.log2(ratio)) < 1.5 * _TOLERANCE_STOPS for ratio in ratios)
