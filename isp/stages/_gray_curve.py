"""A sensor's colour-temperature curve: what it sees of grey under each light."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from pydantic import PositiveFloat

from isp.color import XYZ_TO_SRGB
from isp.metadata import ColorCalibration

Curve = tuple[tuple[PositiveFloat, PositiveFloat, PositiveFloat], ...]
# The median of measured cameras under illuminant A and D55, and that line drawn on.
TYPICAL_CURVE: Curve = (
    (2000, 1.2, 0.25),
    (2856, 0.77, 0.40),
    (5503, 0.47, 0.68),
    (10000, 0.37, 0.88),
)
# Sensors' colours overlap about this much more than sRGB's, which narrows the range of tints.
_OVERLAP = 0.6 * np.eye(3) + 0.4 / 3


def kelvin_on(curve: Curve, gains: Sequence[float]) -> float:
    """Return the temperature of the curve's nearest point to the grey that these gains balance."""
    table = np.array(curve)
    gray = np.array([gains[1] / gains[0], gains[1] / gains[2]])
    starts, steps = table[:-1, 1:], np.diff(table[:, 1:], axis=0)
    shares = (((gray - starts) * steps).sum(axis=1) / ((steps**2).sum(axis=1) + 1e-12)).clip(0, 1)
    piece = int(((starts + shares[:, None] * steps - gray) ** 2).sum(axis=1).argmin())
    return float(table[piece, 0] + shares[piece] * (table[piece + 1, 0] - table[piece, 0]))


@lru_cache(maxsize=4)
def calibrations_of(curve: Curve) -> tuple[ColorCalibration, ...]:
    """Return calibrations whose whites lie on the curve, from which estimators take their prior."""
    from isp.control.locus import chromaticity

    typical, calibrations = _OVERLAP @ XYZ_TO_SRGB, []
    for kelvin, red, blue in curve:
        x, y = chromaticity(min(max(kelvin, 1500.0), 20000.0))
        scales = np.array([red, 1, blue]) / (typical @ [x / y, 1, (1 - x - y) / y])
        calibrations.append(ColorCalibration(kelvin, scales[:, None] * typical))
    return tuple(calibrations)
