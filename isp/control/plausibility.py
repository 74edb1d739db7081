"""Whether a frame shows anything that could be grey under a light that occurs."""

import numpy as np

from isp.control.locus import candidate_lights, lights_beside, log_chroma, ordinary_lights
from isp.control.statistics import Statistics

_LEAST_SHARE = 0.03
# In log chroma, where 0.1 is a colour cast of about a tenth.
_RADIUS = 0.14
# Under these, a zone's colour is noise and flare: of the bright zones' level, and of saturation.
_DARKEST_SHARE, _DARKEST_LEVEL = 0.06, 1e-3


def shows_a_light(statistics: Statistics, last_light: np.ndarray | None) -> bool:
    """Tell whether a thirtieth of the frame has the colour of a plausible light.

    Any light that occurs will do at first. To replace the `last_light` it must be an ordinary
    one, because an orange surface looks like candlelight.
    """
    if "I" in statistics.colors:
        statistics = statistics.without_infrared()
        last_light = None if last_light is None else last_light[:-1]
    sensor = statistics.calibrations, statistics.colors
    every, ordinary = candidate_lights(*sensor), ordinary_lights(*sensor)
    if every is None or ordinary is None or len(statistics.colors) == 1:
        return True
    if last_light is None:
        lights = every.chroma[every.prior > -8]
    elif statistics.calibrations:
        lights = ordinary
    else:
        # The sensor may be unlike those that were measured, but the last light shows its white.
        lights = np.concatenate([ordinary, lights_beside(last_light)])
    chroma = _colors(statistics)
    nearest = ((lights**2).sum(axis=1) - 2 * chroma @ lights.T).min(axis=1)
    is_gray = nearest + (chroma**2).sum(axis=1) < _RADIUS**2
    if not is_gray.any():
        return False
    # Noise and lens shading spread one colour out, and its fringe is no second surface.
    is_main = ((chroma - np.median(chroma, axis=0)) ** 2).sum(axis=1) < _RADIUS**2
    if 2 * (is_gray & is_main).sum() < is_main.sum():
        is_gray &= ~is_main
    return bool(is_gray.mean() > _LEAST_SHARE)


def _colors(statistics: Statistics) -> np.ndarray:
    """Return the `log_chroma` of some of the zones that are neither dark nor clipped."""
    some = np.s_[::3, ::3]
    zones = statistics.zones[some][statistics.clipped[some] == 0]
    peaks = zones.max(axis=1)
    bright = np.sort(peaks)[peaks.size * 3 // 4] if peaks.size else 0.0
    lit = zones[peaks > max(_DARKEST_SHARE * bright, _DARKEST_LEVEL)]
    return log_chroma(np.maximum(lit, 1e-5))
