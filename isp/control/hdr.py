"""Exposing an HDR sensor, whose counts need not be as bright as its picture.

The exposure serves noise, highlights and pulsed lamps. The frame's baseline then brings the
mid-tones to grey, wherever the exposure has left them.
"""

import math
from dataclasses import replace

from isp.control.device import Capabilities
from isp.control.program import ExposureSettings, sensitivity
from isp.control.statistics import Statistics
from isp.metadata import Exposure

SHOWN_GRAY = 0.18
# The slowest pulses that road lamps and signs are commonly taken to have.
_SLOWEST_LED_HZ = 90.0
_HIGHEST_LEVEL = 0.8
_CLIPPED_LEVEL = 0.96
_HIGHLIGHT_STOPS = 2.0
_FOLLOWED_SHARE = 0.25
_SUDDEN_STOPS = 1.0


def _room(level: float) -> float:
    """Return the factor by which the exposure may grow, for a highlight at this level."""
    # How far a clipped highlight lies above white is unknown, so the next frame has to tell.
    return 0.25 if level >= _CLIPPED_LEVEL else _HIGHEST_LEVEL / max(level, 1e-9)


def protected(wanted: float, highlight: float, actual: Exposure) -> float:
    """Lower a sensitivity by up to two stops, to keep a highlight of this frame from clipping."""
    ceiling = sensitivity(actual) * _room(highlight)
    return max(min(wanted, ceiling), wanted / 2**_HIGHLIGHT_STOPS)


def led_seconds(
    settings: ExposureSettings,
    limits: Capabilities,
    statistics: Statistics,
    actual: Exposure,
    mains_hz: float | None,
) -> float:
    """Return the shortest time that catches a pulse of every LED, or 0 if none is asked for."""
    default_hz = _SLOWEST_LED_HZ if limits.split_pixel else 0.0
    hertz = default_hz if settings.led_hz is None else settings.led_hz
    if not hertz or settings.seconds or settings.mode in ("manual", "shutter"):
        return 0.0
    seconds = 1 / hertz
    if mains_hz:
        seconds = math.ceil(seconds * 2 * mains_hz - 1e-6) / (2 * mains_hz)
    if statistics.highlights is not None:
        # A flickering lamp is better than a hundredth of the frame burnt out.
        bearable = actual.seconds * actual.gain * _room(statistics.highlights[0])
        if bearable < seconds:
            # Half stops, so that noise does not change the time in every frame.
            seconds *= 2 ** (math.floor(2 * math.log2(bearable / seconds)) / 2)
    return min(seconds, settings.longest_seconds or limits.frame_seconds)


def no_shorter(limits: Capabilities, seconds: float) -> Capabilities:
    """Return the limits without the times below this one."""
    shortest, longest = limits.seconds
    return replace(limits, seconds=(min(max(shortest, seconds), longest), longest))


class Baseline:
    """Follows the scene's light smoothly, and the exposure's own steps at once."""

    def __init__(self) -> None:
        self._light: float | None = None

    def update(self, level: float, actual: Exposure, *, at_once: bool) -> float:
        """Return the stops that show mid-tones as grey, given their share of white."""
        exposed = math.log2(sensitivity(actual))
        light = math.log2(level) - exposed
        if self._light is None or at_once or abs(light - self._light) > _SUDDEN_STOPS:
            self._light = light
        self._light += _FOLLOWED_SHARE * (light - self._light)
        return math.log2(SHOWN_GRAY) - self._light - exposed
