"""Whether a frame shows anything that could be grey under a light that occurs."""

import math

import numpy as np

from isp.control.locus import lights_beside, log_chroma, ordinary_lights
from isp.control.statistics import Statistics

_LEAST_SHARE = 0.03
# Under these, a zone's colour is noise and flare: of the bright zones' level, and of saturation.
_DARKEST_SHARE, _DARKEST_LEVEL = 0.06, 1e-3


def distance_from_light(statistics: Statistics, last_light: np.ndarray | None = None) -> float:
    """Return how near to an ordinary light a thirtieth of the frame comes, in log chroma.

    Unknown sensors differ so widely that many a strong colour is white to one of them. So without
    a calibration, the light must also differ mainly in temperature from the `last_light`.
    """
    if "I" in statistics.colors:
        statistics = statistics.without_infrared()
        last_light = None if last_light is None else last_light[:-1]
    lights = ordinary_lights(statistics.calibrations, statistics.colors)
    if lights is None:
        return 0.0
    some = np.s_[::3, ::3]
    zones = statistics.zones[some][statistics.clipped[some] == 0]
    peaks = zones.max(axis=1)
    if peaks.size:
        bright = np.sort(peaks)[peaks.size * 3 // 4]
        zones = zones[peaks > max(_DARKEST_SHARE * bright, _DARKEST_LEVEL)]
    if not len(zones):
        return math.inf
    chroma = log_chroma(np.maximum(zones, 1e-5))
    squares = _nearest(chroma, lights)
    if last_light is not None and not statistics.calibrations:
        squares = np.maximum(squares, _nearest(chroma, lights_beside(last_light)))
    return math.sqrt(max(np.sort(squares)[int(_LEAST_SHARE * squares.size)], 0.0))


def _nearest(chroma: np.ndarray, lights: np.ndarray) -> np.ndarray:
    """Return each colour's squared distance from the nearest light."""
    squares = (lights**2).sum(axis=1) - 2 * chroma @ lights.T
    return squares.min(axis=1) + (chroma**2).sum(axis=1)
