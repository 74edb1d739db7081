"""The colours that ordinary light has, as a sensor sees them."""

from functools import lru_cache
from typing import NamedTuple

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
_MIREDS = np.linspace(60.0, 510.0, 21)
_TINTS = np.linspace(-2.5, 2.5, 5)
_WRONG_CALIBRATION = -5.5
_TYPICAL_DAYLIGHT = np.array([0.54, 1.0, 0.68])
# The median of 26 measured cameras under D55, and the way from there to illuminant A.
_MEASURED_DAYLIGHT, _MEASURED_WARMING = np.array([0.47, 1.0, 0.68]), np.array([1.63, 1.0, 0.59])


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


class Lights(NamedTuple):
    """Candidates for the light: their (lights, colours) `log_chroma`, and log prior odds."""

    chroma: np.ndarray
    prior: np.ndarray


def log_chroma(levels: np.ndarray) -> np.ndarray:
    """Return logarithms less their mean, in which a change of light is a shift."""
    logs = np.log(levels)
    return logs - logs @ np.full((logs.shape[-1], 1), 1 / logs.shape[-1], logs.dtype)


@lru_cache(maxsize=8)
def candidate_lights(
    calibrations: tuple[ColorCalibration, ...], colors: str, *, measured: bool = False
) -> Lights | None:
    """Return a grid of temperatures and tints, or None for an unknown sensor that is not RGB.

    With `measured`, an unknown sensor is expected to be much like the cameras that were measured.
    """
    others = _like_measured(_typical_lights()) if measured else _typical_lights()
    if not calibrations:
        return others if colors == "RGB" else None
    # Exact matrices at a few temperatures are enough: log chroma is nearly straight in mireds.
    knots = _MIREDS[::5]
    whites = [camera_white(calibrations, colors, 1e6 / m, *chromaticity(1e6 / m)) for m in knots]
    line = [np.interp(_MIREDS, knots, part) for part in log_chroma(np.array(whites)).T]
    x, y = chromaticity(5000.0)
    greener = [camera_white(calibrations, colors, 5000.0, x, y + step) for step in (0, 0.012)]
    tint = np.diff(log_chroma(np.array(greener)), axis=0)
    lights = _grid(np.transpose(line), tint, _TINTS, 1.0)
    if colors != "RGB":
        return lights
    # Some files carry a matrix that is not their sensor's, so strong evidence may overrule it.
    return Lights(
        np.concatenate([lights.chroma, others.chroma]),
        np.concatenate([lights.prior, others.prior + _WRONG_CALIBRATION]),
    )


@lru_cache(maxsize=8)
def ordinary_lights(calibrations: tuple[ColorCalibration, ...], colors: str) -> np.ndarray | None:
    """Return the `log_chroma` of lights from a household lamp to deep shade, with little tint."""
    lights = candidate_lights(calibrations, colors, measured=True)
    if lights is None:
        return None
    if not calibrations:
        return lights.chroma[lights.prior > -2.5]
    by_tint = lights.chroma[: _MIREDS.size * _TINTS.size].reshape(_MIREDS.size, _TINTS.size, -1)
    return by_tint[(_MIREDS > 100) & (_MIREDS < 380), 1:-1].reshape(-1, len(colors))


def lights_beside(light: np.ndarray) -> np.ndarray:
    """Return the `log_chroma` of warmer and cooler lights, given how an RGB sensor sees one."""
    warmth = np.linspace(-1.2, 1.2, 25)[:, None]
    return log_chroma(light) + warmth * log_chroma(_MEASURED_WARMING)


def _typical_lights() -> Lights:
    """Span the whites of RGB sensors, which differ most in green's lead: at -2 there is none."""
    warmth = (_MIREDS[:, None] - 180) / 170
    line = log_chroma(_TYPICAL_DAYLIGHT * np.exp(warmth * [0.45, 0.0, -0.5]))
    lights = _grid(line, log_chroma(np.array([[1.0, 1.27, 1.0]])), np.linspace(-4.5, 2, 14), 2.0)
    # With nothing else to go by, the best guess is an ordinary sensor by daylight.
    squares = ((lights.chroma - log_chroma(_TYPICAL_DAYLIGHT)) ** 2).sum(axis=1)
    usual = np.log(0.05 + 0.95 * np.exp(-squares / (2 * 0.15**2)))
    return lights._replace(prior=lights.prior + usual)


def _like_measured(lights: Lights) -> Lights:
    """Favour the whites of measured cameras, by daylight most; any other sensor stays possible."""
    offsets, warming = lights.chroma - log_chroma(_MEASURED_DAYLIGHT), log_chroma(_MEASURED_WARMING)
    warmth = offsets @ warming / np.linalg.norm(warming)
    square_tint = (offsets**2).sum(axis=1) - warmth**2
    daylight, lamps = (
        np.exp(-(((warmth - middle) / spread) ** 2) / 2)
        for middle, spread in ((0, 0.17), (0.35, 0.25))
    )
    ridge = np.exp(-square_tint / (2 * 0.16**2)) * (daylight + 0.1 * lamps)
    return lights._replace(prior=np.log(ridge + 0.04 * np.exp(lights.prior)))


def _grid(line: np.ndarray, tint: np.ndarray, steps: np.ndarray, breadth: float) -> Lights:
    chroma = line[:, None] + steps[:, None] * tint
    # From shade to a warm lamp, every temperature is as likely as any other.
    unusual = np.maximum(np.maximum(140 - _MIREDS, 0) / 25, np.maximum(_MIREDS - 370, 0) / 60)
    prior = -((unusual[:, None] / breadth) ** 2 + steps**2) / 2
    return Lights(chroma.reshape(prior.size, -1).astype(np.float32), prior.ravel())
