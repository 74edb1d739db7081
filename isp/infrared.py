"""What an RGB-IR sensor's metadata becomes once the infrared is taken out of its colours."""

from collections.abc import Sequence

import numpy as np

from isp.metadata import ColorCalibration

# Colour dyes are clear past about 820 nm, so every pixel sees as much infrared as the others.
TYPICAL_LEAK = (1.0, 1.0, 1.0)


def subtraction(leak: Sequence[float] = TYPICAL_LEAK) -> np.ndarray:
    """Return the (3, 4) matrix from R, G, B and I to the visible part of R, G and B."""
    return np.column_stack([np.eye(3), np.negative(leak)])


def visible_calibrations(
    calibrations: Sequence[ColorCalibration], leak: Sequence[float] = TYPICAL_LEAK
) -> tuple[ColorCalibration, ...]:
    """Return the calibrations of the three colours that the subtraction leaves."""
    matrix = subtraction(leak)
    return tuple(
        ColorCalibration(item.kelvin, matrix @ item.xyz_to_camera) for item in calibrations
    )
