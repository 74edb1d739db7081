"""Colour arithmetic that is light enough for the start-up path."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from isp.errors import unknown_name
from isp.infrared import visible_calibrations
from isp.metadata import ColorCalibration

Encoding = Literal["srgb", "linear"] | None
"""How a picture's values stand for light. None leaves it to the function that takes the picture."""

SRGB_TO_XYZ = np.array(
    [
        [0.4124564, 0.3575761, 0.1804375],
        [0.2126729, 0.7151522, 0.0721750],
        [0.0193339, 0.1191920, 0.9503041],
    ]
)
XYZ_TO_SRGB = np.linalg.inv(SRGB_TO_XYZ)
D65_WHITE = SRGB_TO_XYZ.sum(axis=1)
D65_KELVIN = 6504.0
LUMA_BT709 = SRGB_TO_XYZ[1]
LUMA_BT601 = np.array([0.299, 0.587, 0.114])

_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)
# What an ideal filter of each colour passes of red, green and blue.
IDEAL_FILTERS = {
    "R": (1.0, 0.0, 0.0),
    "G": (0.0, 1.0, 0.0),
    "B": (0.0, 0.0, 1.0),
    "C": (0.0, 1.0, 1.0),
    "M": (1.0, 0.0, 1.0),
    "Y": (1.0, 1.0, 0.0),
    "W": (1.0, 1.0, 1.0),
    "E": (0.0, 0.7, 0.3),
    # It passes none of them. A dark grey shows its pixels in pictures of a mosaic.
    "I": (0.1, 0.1, 0.1),
}


def srgb_encode(linear: ArrayLike) -> np.ndarray:
    """Apply the sRGB curve to linear values in 0..1."""
    values = np.asarray(linear)
    curve = 1.055 * np.maximum(values, 0.0031308) ** (1 / 2.4) - 0.055
    return np.where(values <= 0.0031308, 12.92 * values, curve)


def srgb_decode(encoded: ArrayLike) -> np.ndarray:
    """Undo the sRGB curve on values in 0..1."""
    values = np.asarray(encoded)
    curve = ((np.maximum(values, 0.04045) + 0.055) / 1.055) ** 2.4
    return np.where(values <= 0.04045, values / 12.92, curve)


def is_srgb(encoding: Encoding, *, default: bool) -> bool:
    """Tell whether a picture with this `encoding` has the sRGB curve."""
    if encoding not in ("srgb", "linear", None):
        raise unknown_name("encoding", str(encoding), ("srgb", "linear"))
    return default if encoding is None else encoding == "srgb"


def unit_float(image: np.ndarray) -> np.ndarray:
    """Return float32 with an unsigned type's full range as 0..1; floats keep their values."""
    if image.dtype.kind == "u":
        return image.astype(np.float32) / np.float32(np.iinfo(image.dtype).max)
    return image.astype(np.float32)


def as_srgb(image: np.ndarray, encoding: Encoding) -> np.ndarray:
    """Give a picture the sRGB curve if its `encoding` is linear, and keep its type."""
    if is_srgb(encoding, default=True) or image.dtype.kind not in "uf":
        return image
    if image.dtype.kind == "f":
        return srgb_encode(image)
    return np.rint(srgb_encode(unit_float(image)) * np.iinfo(image.dtype).max).astype(image.dtype)


def adaptation(source_white: np.ndarray, target_white: np.ndarray) -> np.ndarray:
    """Return the Bradford matrix that carries XYZ seen under one white to another."""
    ratios = (_BRADFORD @ target_white) / (_BRADFORD @ source_white)
    return _inverse(_BRADFORD) @ (ratios[:, None] * _BRADFORD)


def correlated_kelvin(xyz: np.ndarray) -> float:
    """Return a white's correlated colour temperature (McCamy 1992), kept to 1,500..20,000 K."""
    x, y = (xyz[:2] / max(float(xyz.sum()), 1e-9)).tolist()
    slope = min(max((x - 0.3320) / min(0.1858 - y, -1e-3), -1.25), 1.6)
    return min(max(((449 * slope + 3525) * slope + 6823.3) * slope + 5520.33, 1500.0), 20000.0)


def camera_to_srgb(srgb_to_camera: np.ndarray) -> np.ndarray:
    """Invert a (colours, 3) response into a (3, colours) matrix for white-balanced values."""
    sums = srgb_to_camera.sum(axis=1, keepdims=True)
    return _inverse(srgb_to_camera / np.where(np.abs(sums) < 1e-6, 1.0, sums))


def _inverse(matrix: np.ndarray) -> np.ndarray:
    # This runs six times for every frame of video, and LAPACK's overhead is most of its time.
    if len(matrix) == 3:
        (a, b, c), (d, e, f), (g, h, i) = matrix.tolist()
        adjugate = [
            [e * i - f * h, c * h - b * i, b * f - c * e],
            [f * g - d * i, a * i - c * g, c * d - a * f],
            [d * h - e * g, b * g - a * h, a * e - b * d],
        ]
        determinant = a * adjugate[0][0] + b * adjugate[1][0] + c * adjugate[2][0]
        if abs(determinant) > 1e-6:
            return np.array(adjugate) / determinant
    return np.linalg.pinv(matrix)


def daylight_matrix(calibrations: Sequence[ColorCalibration], colors: str) -> np.ndarray:
    """Return camera → sRGB by the calibration nearest daylight, or by ideal filters without any."""
    if len(colors) == 1:
        return np.ones((3, 1))
    if "I" in colors:
        return np.pad(daylight_matrix(visible_calibrations(calibrations), "RGB"), [(0, 0), (0, 1)])
    if not calibrations:
        return camera_to_srgb(np.array([IDEAL_FILTERS[letter] for letter in colors]))
    nearest = min(calibrations, key=lambda item: abs(1 / item.kelvin - 1 / D65_KELVIN))
    return camera_to_srgb(nearest.xyz_to_camera @ SRGB_TO_XYZ)


def xyz_to_camera_at(calibrations: Sequence[ColorCalibration], kelvin: float) -> np.ndarray:
    """Interpolate calibrations in reciprocal temperature, as the DNG specification does."""
    ordered = sorted(calibrations, key=lambda item: item.kelvin)
    warmer = next((item for item in reversed(ordered) if item.kelvin <= kelvin), ordered[0])
    cooler = next((item for item in ordered if item.kelvin >= kelvin), ordered[-1])
    span = 1 / warmer.kelvin - 1 / cooler.kelvin
    share = (1 / warmer.kelvin - 1 / kelvin) / span if span else 0.0
    return (1 - share) * np.asarray(warmer.xyz_to_camera) + share * np.asarray(cooler.xyz_to_camera)


def illuminant_matrix(
    calibrations: Sequence[ColorCalibration], gains: ArrayLike
) -> tuple[np.ndarray, float]:
    """Return camera → sRGB for the light that these white-balance gains imply, and its kelvin."""
    neutral = 1 / np.asarray(gains, np.float64)
    kelvin = 5000.0
    # The matrix depends on the temperature and the temperature on the matrix.
    for _ in range(4):
        to_camera = xyz_to_camera_at(calibrations, kelvin)
        white = _inverse(to_camera) @ neutral
        kelvin = correlated_kelvin(white)
    if (_BRADFORD @ white).min() <= 0:
        return camera_to_srgb(to_camera @ SRGB_TO_XYZ), kelvin
    return camera_to_srgb(to_camera @ adaptation(D65_WHITE, white) @ SRGB_TO_XYZ), kelvin
