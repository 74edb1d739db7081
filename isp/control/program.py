"""Exposure settings, and how a wanted amount of light is shared between shutter, iris and gain."""

import math
from typing import Annotated, Literal

from pydantic import Field

from isp.control.device import Capabilities
from isp.metadata import Exposure
from isp.settings.parameters import Parameters

_STILL_GAIN = 4.0
_STILL_SECONDS = 1 / 8
_UNSEEN_STOPS = 0.02


class ExposureSettings(Parameters):
    """How the firmware exposes. A time, gain or f-number that is given is held in every mode."""

    mode: Literal["program", "aperture", "shutter", "manual"] = "program"
    """What stays as it is: nothing, the aperture, the shutter, or all three settings."""
    metering: str = "default"
    """A metering mode, as name or name:key=value."""
    compensation_stops: float = Field(default=0.0, ge=-10, le=10)
    """How much brighter than metered to expose."""
    seconds: float | None = Field(default=None, gt=0)
    """A fixed exposure time."""
    gain: float | None = Field(default=None, gt=0)
    """A fixed gain, relative to the sensor's base sensitivity."""
    f_number: float | None = Field(default=None, gt=0)
    """A fixed aperture."""
    mains_hz: Annotated[float, Field(ge=0, le=1000)] | None = None
    """The supply whose flicker to avoid, such as 50 or 60. None detects it; 0 avoids none."""
    longest_seconds: float | None = Field(default=None, gt=0)
    """The longest automatic time. None is a frame's time in video, and no limit for a still."""
    led_hz: Annotated[float, Field(ge=0, le=1e5)] | None = None
    """Expose for at least a period of this, to catch pulsed LEDs. None is 90 for a split pixel."""


def sensitivity(exposure: Exposure) -> float:
    """Return what a frame's brightness is proportional to: time × gain / f-number²."""
    return exposure.seconds * exposure.gain / (exposure.f_number or 1.0) ** 2


def _clamp(value: float, limits: tuple[float, float]) -> float:
    return min(max(value, limits[0]), limits[1])


def plan_exposure(
    wanted: float,
    settings: ExposureSettings,
    limits: Capabilities,
    present: Exposure,
    *,
    still: bool = False,
    detected_hz: float | None = None,
) -> Exposure:
    """Return the settings that come nearest to a `sensitivity`.

    From the `present` aperture at base gain, failing light lengthens the time up to one frame,
    then opens the iris, then raises the gain. A still trades gain against longer times.
    Times are whole periods of any flicker, for which the iris closes if it has to.
    """
    manual = settings.mode == "manual"
    longest = settings.longest_seconds or (math.inf if still else limits.frame_seconds)
    times = (limits.seconds[0], _clamp(longest, limits.seconds))
    gains, f_number = limits.gain, present.f_number or 1.0
    stops = (present.f_number and limits.f_number) or (f_number, f_number)
    if settings.seconds or manual or settings.mode == "shutter":
        times = (_clamp(settings.seconds or present.seconds, limits.seconds),) * 2
    if settings.gain or manual:
        gains = (_clamp(settings.gain or present.gain, limits.gain),) * 2
    if settings.f_number or manual or settings.mode == "aperture":
        stops = (_clamp(settings.f_number or f_number, stops),) * 2

    mains_hz = detected_hz if settings.mains_hz is None else settings.mains_hz
    base, steady = _clamp(1.0, gains), _clamp(limits.frame_seconds, times)
    # The iris moves only where the shutter alone cannot give the exposure at base gain.
    shortest = _clamp(0.5 / mains_hz, (times[0], steady)) if mains_hz else times[0]
    seconds = _clamp(wanted * f_number**2 / base, (shortest, steady))
    f_number = _clamp(math.sqrt(seconds * base / wanted), stops)
    product = wanted * f_number**2
    seconds = min(product / base, steady)
    if still:
        seconds = max(seconds, min(product / _clamp(_STILL_GAIN, gains), _STILL_SECONDS))
    seconds = _clamp(max(seconds, product / gains[1]), times)
    if mains_hz:
        period = 0.5 / mains_hz
        whole = math.floor(seconds / period + 1e-4) * period
        # Without gain to make up for the shorter time, the right brightness comes first.
        if whole >= times[0] and (product / whole <= gains[1] or seconds == times[1] < whole * 1.2):
            seconds = whole
    planned = Exposure(
        seconds=seconds,
        gain=_clamp(product / seconds, gains),
        f_number=present.f_number and round(f_number, 6),
    )
    return in_whole_lines(planned, limits, gains)


def in_whole_lines(
    exposure: Exposure, limits: Capabilities, gains: tuple[float, float] | None = None
) -> Exposure:
    """Round the time to the sensor's lines, and make up the difference within these gains."""
    line, gains = limits.line_seconds, gains or limits.gain
    if not line:
        return exposure
    product, lines = exposure.seconds * exposure.gain, exposure.seconds / line
    options = []
    for count in (round(lines), math.floor(lines), math.ceil(lines)):
        seconds = _clamp(max(count, 1) * line, limits.seconds)
        gain = _clamp(product / seconds, gains)
        miss = max(abs(math.log2(seconds * gain / product)), _UNSEEN_STOPS)
        options.append((miss, Exposure(seconds=seconds, gain=gain, f_number=exposure.f_number)))
    return min(options, key=lambda option: option[0])[1]


def offset_exposure(exposure: Exposure, stops: float, limits: Capabilities) -> Exposure:
    """Change an exposure by its time, and by gain only where the time reaches its limit."""
    product = exposure.seconds * exposure.gain * 2**stops
    seconds = _clamp(exposure.seconds * 2**stops, limits.seconds)
    gain = _clamp(product / seconds, limits.gain) if stops else exposure.gain
    offset = Exposure(seconds=seconds, gain=gain, f_number=exposure.f_number)
    return in_whole_lines(offset, limits) if stops else offset
