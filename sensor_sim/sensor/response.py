"""Colour from spectra: illuminant × reflectance × filter × quantum efficiency."""

from functools import cached_property

import numpy as np

from isp.cfa import Cfa
from isp.color import D65_KELVIN, IDEAL_FILTERS, XYZ_TO_SRGB
from isp.metadata import ColorCalibration
from scenes.spectra import PHOTON_JOULES, WAVELENGTHS_NM, illuminant_watts, table, to_xyz
from sensor_sim.sensor.parameters import Color, Sensor

WHITE = np.ones_like(WAVELENGTHS_NM)
_CALIBRATION_LIGHTS = (("A", 2856.0), ("D65", D65_KELVIN))
_RED_TO_BLUE_M = 150e-9
# Where the three diodes of a stacked sensor begin and end below the surface.
_JUNCTIONS_UM = {"B": (0.0, 0.35), "G": (0.35, 1.4), "R": (1.4, 6.0)}


class Response:
    """How each colour of a sensor responds to light. Colours are in the order of the frame's."""

    def __init__(self, sensor: Sensor, color: Color) -> None:
        self.cfa = color.layout
        self.efficiency = _quantum_efficiency(sensor, color) * sensor.effective_fill
        """(colours, wavelengths) electrons for each photon on a pixel."""
        self.mixing = _crosstalk_matrix(self.cfa, sensor.crosstalk)
        """(colours, colours): what crosstalk does to an even field."""
        self._per_watt = self.efficiency * sensor.area_m2 / PHOTON_JOULES
        weights = np.maximum(self.efficiency, 0)
        self.wavelengths_m = weights @ WAVELENGTHS_NM / weights.sum(axis=1) * 1e-9
        """The centre of each colour's band."""
        nearest = int(np.abs(self.wavelengths_m - 540e-9).argmin())
        self.green = self.cfa.colors.index("G") if "G" in self.cfa.colors else nearest
        """The colour that the lens focuses, and that white balance leaves alone."""
        self.redness = (self.wavelengths_m - self.wavelengths_m[self.green]) / _RED_TO_BLUE_M

    def electrons(self, reflectances: np.ndarray, illuminant: str | float) -> np.ndarray:
        """Return (..., colours) electrons a second, where a white would give the pixel one lux."""
        return np.einsum(
            "...w,cw->...c", reflectances * illuminant_watts(illuminant), self._per_watt
        )

    def white(self, illuminant: str | float) -> np.ndarray:
        """Return each colour's electrons for one lux-second on the sensor, with crosstalk."""
        white = self.mixing @ self.electrons(WHITE, illuminant)
        return np.maximum(white, 1e-3 * white.max())

    @cached_property
    def calibrations(self) -> tuple[ColorCalibration, ...]:
        """Matrices as a maker fits them: to a ColorChecker, with white exact."""
        if len(self.cfa.colors) < 3:
            return ()
        return tuple(
            ColorCalibration(kelvin, self._fit(name)) for name, kelvin in _CALIBRATION_LIGHTS
        )

    def _fit(self, illuminant: str) -> np.ndarray:
        samples = np.vstack([table("color_checker"), WHITE])
        xyz = to_xyz(samples, illuminant)
        camera = self.electrons(samples, illuminant) @ self.mixing.T
        # The eye judges an error against the patch's own lightness.
        weights = xyz[:, 1:2] ** (-2 / 3)
        weights[-1] = 1e4
        return np.linalg.lstsq(xyz * weights, camera / camera[-1].max() * weights)[0].T


def _quantum_efficiency(sensor: Sensor, color: Color) -> np.ndarray:
    letters = color.layout.colors
    if color.curves:
        points = (np.array(sorted(color.curves[letter])).T for letter in letters)
        return np.array([np.interp(WAVELENGTHS_NM, nm, values, 0, 0) for nm, values in points])
    if color.method == "stacked":
        curves = np.array([_absorbed(*_JUNCTIONS_UM[letter]) for letter in letters])
        # Without a filter against violet, the top layer would see far more of it than the eye.
        curves *= _rise(435, 8)
    elif color.filters == "dyes":
        dyes = _prism() if color.method == "three_chip" else _dyes()
        silicon = _bell(560, 210) * _rise(395, 12)
        curves = np.array([dyes[letter] for letter in letters]) * silicon
    else:
        primaries = (
            XYZ_TO_SRGB @ table("observer") if color.filters == "srgb" else table(color.filters)
        )
        # Both are responses to energy, and a photon's energy falls with its wavelength.
        curves = (
            np.array([IDEAL_FILTERS[letter] for letter in letters]) @ primaries / WAVELENGTHS_NM
        )
        return curves * sensor.quantum_efficiency / curves.max()
    if color.infrared_cut_nm is not None:
        curves *= 1 - _rise(color.infrared_cut_nm, 12)
    return curves * sensor.quantum_efficiency / curves.max()


def _bell(center_nm: float, width_nm: float) -> np.ndarray:
    return np.exp(-0.5 * ((WAVELENGTHS_NM - center_nm) / width_nm) ** 2)


def _rise(edge_nm: float, width_nm: float) -> np.ndarray:
    return 1 / (1 + np.exp((edge_nm - WAVELENGTHS_NM) / width_nm))


def _dyes() -> dict[str, np.ndarray]:
    passed = {
        "R": 0.85 * _rise(578, 8) * (1 - 0.6 * _rise(635, 18)) + 0.03 * _bell(430, 25),
        "G": _rise(482, 14) * (1 - _rise(585, 16)),
        "B": 0.95 * _bell(456, 31),
        "C": _rise(410, 15) * (1 - _rise(565, 16)),
        "M": 0.9 * (1 - 0.92 * _bell(540, 42)),
        "Y": _rise(490, 13),
        "W": WHITE,
        "E": 0.9 * _bell(500, 30),
    }
    return {letter: 0.015 + 0.985 * curve for letter, curve in passed.items()}


def _prism() -> dict[str, np.ndarray]:
    """Dichroic mirrors lose nothing: each wavelength goes to one chip or another."""
    past_blue, past_green = _rise(492, 10), _rise(580, 10)
    return {"R": past_green, "G": past_blue - past_green, "B": 1 - past_blue}


def _absorbed(top_um: float, bottom_um: float) -> np.ndarray:
    """Return the share that silicon absorbs between two depths (Beer-Lambert)."""
    length_um = np.exp(
        np.interp(
            WAVELENGTHS_NM,
            (380, 400, 450, 500, 550, 600, 650, 700, 780),
            np.log((0.034, 0.105, 0.39, 0.9, 1.56, 2.4, 3.6, 5.3, 9.9)),
        )
    )
    return np.exp(-top_um / length_um) - np.exp(-bottom_um / length_um)


def _crosstalk_matrix(cfa: Cfa, share: float) -> np.ndarray:
    identity = np.eye(len(cfa.colors))
    if not cfa.pattern:
        return identity
    tile = np.array(cfa.pattern)
    beside = sum(identity[np.roll(tile, step, axis)] for step in (-1, 1) for axis in (0, 1))
    neighbors = np.array([beside[tile == index].mean(axis=0) for index in range(len(identity))])  # type: ignore[index]
    return (1 - 4 * share) * identity + share * neighbors
