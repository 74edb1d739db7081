"""Colour from spectra: illuminant × reflectance × filter × quantum efficiency."""

from functools import cached_property

import numpy as np

from isp.cfa import Cfa
from isp.color import D65_KELVIN, IDEAL_FILTERS, XYZ_TO_SRGB
from isp.infrared import subtraction
from isp.metadata import ColorCalibration
from isp.notes import Note
from scenes import Scene
from scenes.infrared import FULL_WAVELENGTHS_NM, VISIBLE, Light, MixedLight, extended, light_watts
from scenes.spectra import table, to_xyz
from sensor_sim.sensor.parameters import CUT_TAIL_NM, Color, Sensor

_NM = FULL_WAVELENGTHS_NM
WHITE = np.ones_like(_NM)
_PHOTON_JOULES = 6.62607015e-34 * 299792458.0 / (_NM * 1e-9)
_CALIBRATION_LIGHTS = (("A", 2856.0), ("D65", D65_KELVIN))
_RED_TO_BLUE_M = 150e-9
# Where the three diodes of a stacked sensor begin and end below the surface.
_JUNCTIONS_UM = {"B": (0.0, 0.35), "G": (0.35, 1.4), "R": (1.4, 6.0)}


class Response:
    """How each colour of a sensor responds to light. Colours are in the order of the frame's."""

    def __init__(self, sensor: Sensor, color: Color) -> None:
        self.cfa = color.layout
        self.efficiency = _quantum_efficiency(sensor, color) * sensor.effective_fill
        """(colours, wavelengths) electrons for each photon on a pixel, up to 1100 nm."""
        self.mixing = _crosstalk_matrix(self.cfa, sensor.crosstalk)
        """(colours, colours): what crosstalk does to an even field."""
        self._per_watt = self.efficiency * sensor.area_m2 / _PHOTON_JOULES
        weights = np.maximum(self.efficiency, 0)
        mostly_infrared = weights[:, VISIBLE].max(axis=1) < 0.5 * weights.max(axis=1)
        weights[~mostly_infrared, VISIBLE.stop :] = 0
        self.wavelengths_m = (weights @ _NM + 540e-12) / (weights.sum(axis=1) + 1e-12) * 1e-9
        """The centre of each colour's band: of its visible part, unless it is an infrared one."""
        nearest = int(np.abs(self.wavelengths_m - 540e-9).argmin())
        self.green = self.cfa.colors.index("G") if "G" in self.cfa.colors else nearest
        """The colour that the lens focuses, and that white balance leaves alone."""
        if self.cfa.has_infrared:
            # Every pixel gets the same infrared image, so its own pixels must not blur it more.
            self.wavelengths_m[-1] = self.wavelengths_m[self.green]
        self.redness = (self.wavelengths_m - self.wavelengths_m[self.green]) / _RED_TO_BLUE_M

    def electrons(self, reflectances: np.ndarray, light: Light) -> np.ndarray:
        """Return (..., colours) electrons a second, where a white would give the pixel one lux."""
        watts = extended(np.asarray(reflectances)) * light_watts(light)
        return np.einsum("...w,cw->...c", watts, self._per_watt)

    def white(self, light: Light) -> np.ndarray:
        """Return each colour's electrons for one lux-second on the sensor, with crosstalk."""
        white = self.mixing @ self.electrons(WHITE, light)
        return np.maximum(white, max(1e-3 * white.max(), 1e-30))

    def visible_white(self, light: Light) -> np.ndarray:
        """Return `white` as the ISP balances it: for RGB-IR, three colours less the infrared."""
        white = self.white(light)
        if not self.cfa.has_infrared:
            return white
        return np.maximum(subtraction() @ white, 1e-3 * white.max())

    def white_balance(self, light: Light) -> tuple[float, ...]:
        """Return the gains that make `visible_white` neutral. Green and infrared have 1."""
        white = self.visible_white(light)
        return (*(white[self.green] / white).tolist(), *[1.0] * self.cfa.has_infrared)

    def notes(self, scene: Scene) -> tuple[Note, ...]:
        """Say so if the scene has an infrared lamp that this sensor cannot see."""
        if not scene.infrared_w_per_m2:
            return ()
        lamp = light_watts(MixedLight("E", 0.0, scene.infrared_nm, 1.0))
        if (self.efficiency @ lamp).max() > 1e-3:
            return ()
        text = (
            f"the camera is blind to the lamp at {scene.infrared_nm:g} nm; it needs "
            "color.infrared_cut_nm=none and color.near_infrared=true, or curves that reach so far"
        )
        return (Note(text, "doubtful", "infrared"),)

    @cached_property
    def calibrations(self) -> tuple[ColorCalibration, ...]:
        """Matrices as a maker fits them: to a ColorChecker, with white exact."""
        if len(self.cfa.colors) < 3:
            return ()
        return tuple(
            ColorCalibration(kelvin, self._fit(name)) for name, kelvin in _CALIBRATION_LIGHTS
        )

    def _fit(self, illuminant: str) -> np.ndarray:
        samples = np.vstack([extended(table("color_checker")), WHITE])
        xyz = to_xyz(samples, illuminant)
        camera = self.electrons(samples, illuminant) @ self.mixing.T
        # The eye judges an error against the patch's own lightness.
        weights = xyz[:, 1:2] ** (-2 / 3)
        weights[-1] = 1e4
        return np.linalg.lstsq(xyz * weights, camera / camera[-1].max() * weights)[0].T


def _quantum_efficiency(sensor: Sensor, color: Color) -> np.ndarray:
    letters = color.layout.colors
    if measured := color.curves or color.sensitivities:
        points = (np.array(sorted(measured[letter])).T for letter in letters)
        curves = np.array([np.interp(_NM, nm, values, 0, 0) for nm, values in points])
        if color.sensitivities:
            # These are responses to energy, and a photon's energy falls with its wavelength.
            curves /= _NM
            # Taking the filter away must not change the response to visible light.
            peak = curves[:, VISIBLE].max() if color.measured_bare else curves.max()
            curves = np.minimum(curves * sensor.quantum_efficiency / max(peak, 1e-12), 1)
        return curves * infrared_filter(color) if color.measured_bare else curves
    if color.method == "stacked":
        curves = np.array([_absorbed(*_JUNCTIONS_UM[letter]) for letter in letters])
        # Without a filter against violet, the top layer would see far more of it than the eye.
        curves *= _rise(435, 8)
    elif color.filters == "dyes":
        dyes = _prism() if color.method == "three_chip" else _dyes()
        band_gap = np.minimum(_rise(1000, -35) / _rise(1000, -35)[VISIBLE][-1], 1)
        silicon = _bell(560, 210) * _rise(395, 12) * band_gap
        curves = np.array([dyes[letter] for letter in letters]) * silicon
    else:
        primaries = (
            XYZ_TO_SRGB @ table("observer") if color.filters == "srgb" else table(color.filters)
        )
        curves = np.zeros((len(letters), len(_NM)))
        curves[:, VISIBLE] = np.array([IDEAL_FILTERS[letter] for letter in letters]) @ primaries
        curves /= _NM
        return curves * sensor.quantum_efficiency / curves.max()
    curves *= infrared_filter(color)
    if not (color.near_infrared or color.layout.has_infrared):
        curves[:, VISIBLE.stop :] = 0
    return curves * sensor.quantum_efficiency / curves.max()


def infrared_filter(color: Color) -> np.ndarray:
    """Return the share of each wavelength that the infrared filter passes."""
    if color.infrared_cut_nm is None:
        return WHITE
    blocked = np.greater(_NM, max(color.infrared_cut_nm + CUT_TAIL_NM, 780))
    passed = np.where(blocked, 0, 1 - _rise(color.infrared_cut_nm, 12))
    if band_nm := color.infrared_pass_nm or 850 * color.layout.has_infrared:
        passed = np.maximum(passed, _rise(band_nm - 30, 3) * _rise(band_nm + 30, -3))
    return passed


def _bell(center_nm: float, width_nm: float) -> np.ndarray:
    return np.exp(-0.5 * ((_NM - center_nm) / width_nm) ** 2)


def _rise(edge_nm: float, width_nm: float) -> np.ndarray:
    return 1 / (1 + np.exp((edge_nm - _NM) / width_nm))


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
        "I": 0 * WHITE,
    }
    # Every dye turns clear in the near infrared.
    clear = np.interp(_NM, (780, 815), (0, 1))
    return {
        letter: 0.015 + 0.985 * (curve + clear * (1 - curve)) for letter, curve in passed.items()
    }


def _prism() -> dict[str, np.ndarray]:
    """Dichroic mirrors lose nothing: each wavelength goes to one chip or another."""
    past_blue, past_green = _rise(492, 10), _rise(580, 10)
    return {"R": past_green, "G": past_blue - past_green, "B": 1 - past_blue}


def _absorbed(top_um: float, bottom_um: float) -> np.ndarray:
    """Return the share that silicon absorbs between two depths (Beer-Lambert)."""
    length_um = np.exp(
        np.interp(
            _NM,
            (380, 400, 450, 500, 550, 600, 650, 700, 780, 900, 1000, 1100),
            np.log((0.034, 0.105, 0.39, 0.9, 1.56, 2.4, 3.6, 5.3, 9.9, 33, 156, 2900)),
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
