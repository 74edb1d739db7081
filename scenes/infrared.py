"""Light and reflectance from 780 to 1100 nm, where the standard tables have ended."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from isp.color import correlated_kelvin
from scenes.spectra import (
    STEP_NM,
    WAVELENGTHS_NM,
    black_body,
    illuminant_watts,
    standard_illuminant,
    to_xyz,
)

FULL_WAVELENGTHS_NM = np.arange(380.0, 1101.0, STEP_NM)
VISIBLE = slice(len(WAVELENGTHS_NM))
_BEYOND_NM = FULL_WAVELENGTHS_NM[VISIBLE.stop :]
# Water vapour's bands in daylight at sea level: centre and full width in nm, and depth.
_WATER = ((820, 25, 0.15), (905, 30, 0.2), (942, 40, 0.65), (1125, 45, 0.8))
_PHOSPHOR_TAIL_NM = 30.0
_LAMP_WIDTH_NM = 40.0


class MixedLight(NamedTuple):
    """An illuminant and an infrared lamp that shine together."""

    illuminant: str | float
    lux: float
    infrared_nm: float
    infrared_w_per_m2: float


Light = str | float | MixedLight


def extended(reflectances: np.ndarray) -> np.ndarray:
    """Carry (..., wavelengths) reflectances on to 1100 nm at their last value."""
    missing = len(FULL_WAVELENGTHS_NM) - reflectances.shape[-1]
    return np.concatenate([reflectances, reflectances[..., -1:].repeat(missing, axis=-1)], axis=-1)


@lru_cache(maxsize=64)
def light_watts(light: Light) -> np.ndarray:
    """Return the W/m² in each band up to 1100 nm: of a mixed light, or one lux of an illuminant."""
    if isinstance(light, MixedLight):
        lamp = _band(FULL_WAVELENGTHS_NM, light.infrared_nm, _LAMP_WIDTH_NM)
        lamp *= light.infrared_w_per_m2 / lamp.sum()
        return light.lux * light_watts(light.illuminant) + lamp
    visible = illuminant_watts(light)
    return np.append(visible, visible[-1] * _tail(standard_illuminant(light)))


def _tail(name: str | float) -> np.ndarray:
    """Return an illuminant's power past 780 nm, over that at 780 nm."""
    if name == "E":
        return np.ones_like(_BEYOND_NM)
    if not isinstance(name, str):
        kelvin = name
    elif name == "A" or name.startswith("D"):
        kelvin = correlated_kelvin(to_xyz(np.ones_like(WAVELENGTHS_NM), name))
    else:
        return np.exp((WAVELENGTHS_NM[-1] - _BEYOND_NM) / _PHOSPHOR_TAIL_NM)
    tail = black_body(kelvin, _BEYOND_NM) / black_body(kelvin, WAVELENGTHS_NM[-1:])
    if kelvin >= 5000 or str(name).startswith("D"):
        for center_nm, width_nm, depth in _WATER:
            tail *= 1 - depth * _band(_BEYOND_NM, center_nm, width_nm)
    return tail


def _band(wavelengths_nm: np.ndarray, center_nm: float, full_width_nm: float) -> np.ndarray:
    return np.exp2(-((2 * (wavelengths_nm - center_nm) / full_width_nm) ** 2))
