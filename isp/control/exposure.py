"""Automatic exposure that settles quickly although its settings take effect frames late.

Every request is worked out from the settings that the metered frame really had, never from the
last request. A frame that is still on its way then asks for the same thing again, not for more, so
delay cannot make the loop swing. A frame whose settings are in doubt asks for nothing.
"""

import math
from dataclasses import replace

from isp.control import hdr
from isp.control.choices import choose, one_number
from isp.control.device import Device
from isp.control.flicker import FlickerDetector
from isp.control.hunting import Hunt
from isp.control.metering import METERING, MIDDLE_GRAY
from isp.control.program import ExposureSettings, plan_exposure, sensitivity
from isp.control.registers import ExposureRegisters
from isp.control.statistics import Statistics
from isp.metadata import Exposure

_TOLERANCE_STOPS = 0.08
# Errors under this are followed gradually, so that video does not pump as things move about.
_GENTLE_STOPS = 0.5
_GENTLE_SHARE = 0.4
_LARGEST_STEP_STOPS = 8.0
_BLIND_STEP_STOPS = 4.0
# From one line to two.
_ROUNDING_STOPS = 1.0


class AutoExposure:
    """Meters each frame and asks the device's `registers` for the next exposure.

    Attributes
    ----------
    error_stops
        How much brighter than wanted the last frame was.
    settled
        Whether the last frame had the exposure that is wanted, or the nearest within the limits.
    baseline_stops
        For an HDR sensor, the gain that shows the last frame as bright as wanted. None leaves the
        frame's own.
    """

    def __init__(self, device: Device, settings: ExposureSettings) -> None:
        self._device = device
        self.registers = ExposureRegisters(device)
        self._home: Exposure | None = None
        self._requested: Exposure | None = None
        self._wanted: float | None = None
        self._reference: tuple[Statistics, float] | None = None
        self._last_request: tuple[float, float | None, bool, float] | None = None
        self._flicker = FlickerDetector()
        self._baseline = hdr.Baseline()
        self.baseline_stops: float | None = None
        self.error_stops = 0.0
        self.settled = False
        self.configure(settings)

    def configure(self, settings: ExposureSettings) -> None:
        """Take new settings from the next frame on."""
        self._meter = choose(METERING, settings.metering)
        self._settings = settings
        self._reference = self._wanted = self._last_request = None
        self._hunt = Hunt(_TOLERANCE_STOPS)
        self.settled = False
        if settings.mode != "program" and self._requested:
            self._home = self._requested

    def update(
        self, statistics: Statistics, actual: Exposure, *, hold: bool = False, still: bool = False
    ) -> None:
        """Meter a frame that was taken with `actual`; with `hold`, request nothing new."""
        self._home = self._home or actual
        settings, limits = self._settings, self._device.capabilities
        # This puts an HDR frame's levels on the scale of its main exposure. Otherwise it is 1.
        scale = 2 ** (limits.headroom_stops or 0.0) / statistics.gain
        brightness = self._brightness(statistics)
        stops = math.log2(brightness * scale / MIDDLE_GRAY)
        self.error_stops = error = stops - settings.compensation_stops
        self._show(brightness / statistics.gain, actual, still=still)
        if not self.registers.is_known:
            self.settled &= not still
            return
        if settings.mains_hz is None:
            steady = (
                statistics if scale == 1 else replace(statistics, zones=statistics.zones * scale)
            )
            self._flicker.update(steady, actual, stops - math.log2(sensitivity(actual)))
        if hold:
            return
        step = min(max(-error, -_LARGEST_STEP_STOPS), _LARGEST_STEP_STOPS)
        wanted = sensitivity(actual) * 2**step
        if statistics.highlights is not None:
            # In the dark the limits fall short of what is wanted, and the stops count from them.
            reached = sensitivity(plan_exposure(wanted, settings, limits, self._home, still=still))
            wanted = hdr.protected(min(wanted, reached), statistics.highlights[1], actual)
        excess = math.log2(sensitivity(actual) / wanted)
        is_at_rest = self.registers.has_arrived and self._hunt.accepts(excess)
        if self._wanted is None or not is_at_rest:
            self._wanted = self._follow(wanted, gently=not still)
        mains_hz = self._flicker.mains_hz if settings.mains_hz is None else settings.mains_hz
        shortest = hdr.led_seconds(settings, limits, statistics, actual, mains_hz)
        request = (self._wanted, self._flicker.mains_hz, still, shortest)
        if self._requested is None or request != self._last_request:
            self._last_request = request
            self._requested = plan_exposure(
                self._wanted, settings, hdr.no_shorter(limits, shortest), self._home,
                still=still, detected_hz=self._flicker.mains_hz,
            )  # fmt: skip
            at_once = still or _is_fixed(settings)
            self.registers.request(self._requested, at_once=at_once)
        # Once the request has arrived, what is left is the device's rounding.
        tolerance = _ROUNDING_STOPS if self.registers.has_arrived else 1.5 * _TOLERANCE_STOPS
        self.settled = _is_near(actual, self._requested, tolerance)

    def forget_request(self) -> None:
        """Note that something else has set the device's exposure."""
        self._requested = None
        self.settled = False

    def _show(self, level: float, actual: Exposure, *, still: bool) -> None:
        """Set an HDR frame's baseline, unless the photographer has fixed its brightness."""
        settings, self.baseline_stops = self._settings, None
        if self._device.capabilities.headroom_stops is None or _is_fixed(settings):
            return
        stops = self._baseline.update(level, actual, at_once=still) + settings.compensation_stops
        self.baseline_stops = min(max(stops, -16.0), 16.0)
        shown = math.log2(level / hdr.SHOWN_GRAY) + self.baseline_stops
        self.error_stops = shown - settings.compensation_stops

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
        if statistics.highlights is not None:
            return metered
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


def _is_fixed(settings: ExposureSettings) -> bool:
    return settings.mode == "manual" or bool(settings.seconds and settings.gain)


def _is_near(actual: Exposure, planned: Exposure, stops: float) -> bool:
    ratios = (
        sensitivity(actual) / sensitivity(planned),
        actual.seconds / planned.seconds,
        (actual.f_number or 1.0) / (planned.f_number or 1.0),
    )
    return all(abs(math.log2(ratio)) < stops for ratio in ratios)
