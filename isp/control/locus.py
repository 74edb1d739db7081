"""The colours that ordinary light has, as a sensor sees them."""

from functools import lru_cache

import numpy as np

from isp.color import IDEAL_FILTERS, XYZ_TO_SRGB, xyz_to_camera_at
from isp.metadata import ColorCalibration

# Correlated colour temperature, and CIE 1931 x and y.
PRESETS = {
    "tungsten": (2856.0, 0.44757, 0.40745),
    "fluorescent": (4230.0, 0.37208, 0.37529),
    "daylight": (5503.0, 0.33242, 0.34743),
    "flash": (6000.0, 0.32168, 0.33767),
    "cloudy": (6504.0, 0.31271, 0.32902),
    "shade": (7504.0, 0.29902, 0.31485),
}
MIREDS = np.linspace(80.0, 480.0, 41)


def chromaticity(kelvin: float) -> tuple[float, float]:
    """Return x and y of a black body (Krystek 1985), passing into CIE daylight from 4,000 K."""
    t = kelvin
    u = (0.860117757 + 1.54118254e-4 * t + 1.28641212e-7 * t**2) / (
        1 + 8.42420235e-4 * t + 7.08145163e-7 * t**2
    )
    v = (0.317398726 + 4.22806245e-5 * t + 4.20481691e-8 * t**2) / (
        1 - 2.89741816e-5 * t + 1.61456053e-7 * t**2
    )
    x, y = 3 * u / (2 * u - 8 * v + 4), 2 * v / (2 * u - 8 * v + 4)
    daylight = min(max((t - 4000) / 1000, 0.0), 1.0)
    return x, y + daylight * (-3 * x**2 + 2.87 * x - 0.275 - y)


def camera_white(
    calibrations: tuple[ColorCalibration, ...], colors: str, kelvin: float, x: float, y: float
) -> np.ndarray:
    """Return a sensor's response to white; without calibrations its filters are taken as ideal."""
    if calibrations:
        to_camera = xyz_to_camera_at(calibrations, kelvin)
    else:
        to_camera = np.array([IDEAL_FILTERS[letter] for letter in colors]) @ XYZ_TO_SRGB
    white = to_camera @ [x, y, 1 - x - y]
    return np.maximum(white / max(white.max(), 1e-9), 0.01)


@lru_cache(maxsize=8)
def locus(calibrations: tuple[ColorCalibration, ...], colors: str) -> np.ndarray:
    """Return the (temperatures, colours) response to white light at each of `MIREDS`."""
    # Exact matrices at a few temperatures are enough: the logarithm is nearly straight in mireds.
    knots = MIREDS[::5]
    whites = [camera_white(calibrations, colors, 1e6 / m, *chromaticity(1e6 / m)) for m in knots]
    logs = np.log(whites)
    return np.exp([np.interp(MIREDS, knots, column) for column in logs.T]).T
