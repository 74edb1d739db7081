"""White-balance gains as a colour temperature and a tint, and back."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isp import Pipeline, RawFrame
from isp.color import illuminant_matrix, xyz_to_camera_at
from isp.control.locus import chromaticity
from isp.infrared import visible_calibrations
from isp.metadata import ColorCalibration
from isp.stages._gray_curve import TYPICAL_CURVE, Curve, kelvin_on

_KELVIN_RANGE = (2000.0, 12000.0)
# McCamy's lines of equal temperature, which the pipeline goes by, meet in this chromaticity.
_EPICENTER = (0.3320, 0.1858)
# A tint of 30 is 0.01 in CIE 1960 uv, as in DNG. On a sensor's curve that is about 0.05.
_TINT_PER_UV, _TINT_PER_RATIO = 3000, 600


@dataclass(frozen=True)
class Locus:
    """What a sensor sees of grey under each light: by a curve, or else by its calibrations.

    The temperature is the one at which the pipeline reads its tables. A positive tint is a greener
    light, and so a more magenta picture.
    """

    curve: Curve
    calibrations: Sequence[ColorCalibration]
    green: int

    @classmethod
    def of(cls, frame: RawFrame, pipeline: Pipeline) -> "Locus | None":
        """Return the locus, or None for a sensor whose colours tell no temperature."""
        colors, calibrations = frame.cfa.colors, tuple(frame.calibrations)
        if frame.cfa.has_infrared:
            colors, calibrations = "RGB", visible_calibrations(calibrations)
        curves = (
            dict(stage)["curve"] for stage in pipeline.stages if stage.name == "white_balance"
        )
        curve = next(curves, ())
        if colors == "RGB" and (curve or not calibrations):
            return cls(curve or TYPICAL_CURVE, (), 1)
        is_known = len(colors) > 1 and calibrations
        return cls((), calibrations, max(colors.find("G"), 0)) if is_known else None

    @property
    def kelvin_range(self) -> tuple[float, float]:
        return (self.curve[0][0], self.curve[-1][0]) if self.curve else _KELVIN_RANGE

    def gains(self, kelvin: float, tint: float) -> np.ndarray:
        """Return the gains that balance this light; green's is 1."""
        return 1 / np.maximum(self._gray(kelvin, tint), 1 / 64)

    def light(self, gains: Sequence[float]) -> tuple[float, float]:
        """Return the temperature and the tint that these gains balance."""
        if self.curve:
            kelvin = kelvin_on(self.curve, gains)
        else:
            kelvin = illuminant_matrix(self.calibrations, gains)[1]
        gray, tint = gains[self.green] / np.array(gains), 0.0
        for _ in range(3):
            here = self._gray(kelvin, tint)
            step = self._gray(kelvin, tint + 1) - here
            tint += float((gray - here) @ step / max(step @ step, 1e-18))
        return kelvin, tint

    def _gray(self, kelvin: float, tint: float) -> np.ndarray:
        if self.curve:
            table = np.array(self.curve)
            piece = int(np.clip(np.searchsorted(table[:, 0], kelvin), 1, len(table) - 1))
            point = [np.interp(kelvin, table[:, 0], table[:, axis]) for axis in (1, 2)]
            greener = _left_of(table[piece - 1, 1:], table[piece, 1:])
            red, blue = point + tint / _TINT_PER_RATIO * greener
            return np.array([red, 1.0, blue])
        white = _uv(*chromaticity(kelvin))
        greener = white - _uv(*_EPICENTER)
        u, v = white + tint / _TINT_PER_UV * greener / np.hypot(*greener)
        x, y = np.array([3 * u, 2 * v]) / (2 * u - 8 * v + 4)
        gray = xyz_to_camera_at(self.calibrations, kelvin) @ [x, y, 1 - x - y]
        return gray / gray[self.green]


def _uv(x: float, y: float) -> np.ndarray:
    return np.array([4 * x, 6 * y]) / (12 * y - 2 * x + 3)


def _left_of(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return the unit vector to the left of the way from one point to another."""
    along = end - start
    return np.array([-along[1], along[0]]) / max(float(np.hypot(*along)), 1e-12)
