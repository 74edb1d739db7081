"""Spectral curves that explain a camera's colour-temperature curve and colour matrices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from isp.color import D65_WHITE, XYZ_TO_SRGB, adaptation
from scenes.infrared import FULL_WAVELENGTHS_NM, extended, light_watts
from scenes.spectra import table, to_xyz
from sensor_sim import Camera
from sensor_sim.sensor.response import WHITE, Response, infrared_filter

_POINTS_NM = np.r_[380:700:20, 700, 740, 780, 815, 850, 900, 950, 1000, 1050, 1100].astype(float)
# The bends lie at these points. From 780 nm on, where no figure tells anything, there is none.
_KNOTS_NM = np.r_[400:701:30, 780]
# What counts as one unit of miss: in log grey, in a patch over white, and in the log of a bend.
_GRAY_MISS, _PATCH_MISS, _BEND, _KINK = 0.03, 0.05, 0.5, 0.15


def fit_sensitivities(
    curve: np.ndarray, matrices: Mapping[float, np.ndarray]
) -> tuple[dict[str, Any], float]:
    """Bend typical dyes smoothly; return a camera's settings, and the worst miss of the curve.

    `curve` has rows of (kelvin, R/G, B/G). The matrices, by kelvin, should turn the balanced
    colours of a ColorChecker into sRGB. Lights are taken for black bodies and daylight.
    """
    plain = Camera()
    bare = plain.updated({"color.infrared_cut_nm": None})
    typical = Response(bare.sensor, bare.color).efficiency * FULL_WAVELENGTHS_NM
    typical = typical @ _spreading(_POINTS_NM, FULL_WAVELENGTHS_NM)
    bending = _spreading(_POINTS_NM, _KNOTS_NM)[:-1]
    filtered = _spreading(FULL_WAVELENGTHS_NM, _POINTS_NM) * infrared_filter(plain.color)
    samples = np.vstack([extended(table("color_checker")), WHITE])
    grays = np.array([filtered @ light_watts(kelvin) for kelvin in curve[:, 0].tolist()])
    charts = [
        (samples * light_watts(kelvin) @ filtered.T, matrix, _srgb(samples, kelvin))
        for kelvin, matrix in matrices.items()
    ]

    def bent(values: np.ndarray) -> np.ndarray:
        return typical * np.exp(values.reshape(3, -1) @ bending)

    def gray_misses(curves: np.ndarray) -> np.ndarray:
        seen = grays @ curves.T
        return np.log(seen[:, ::2] / seen[:, [1]] / curve[:, 1:])

    def misses(values: np.ndarray) -> np.ndarray:
        curves, bends = bent(values), values.reshape(3, -1)
        # Real lamps scatter about any smooth curve, so the worst grey counts most.
        gray = gray_misses(curves) / _GRAY_MISS
        parts = [gray * np.hypot(2, gray), bends / _BEND, np.diff(bends, 2) / _KINK]
        # Only ratios are known, so green keeps its height against the infrared.
        parts.append(100 * np.log(grays[:1] @ curves[1] / (grays[0] @ typical[1])))
        for light, matrix, wanted in charts:
            seen = light @ curves.T
            error = (seen / seen[-1]) @ matrix.T - wanted
            parts.append(error / np.sqrt(wanted.mean(axis=1, keepdims=True)) / _PATCH_MISS)
        return np.concatenate([part.ravel() for part in parts])

    start = np.zeros(3 * len(bending))
    curves = bent(least_squares(misses, start, bounds=(-5, 5), ftol=1e-4, max_nfev=30).x)
    curves = (curves / curves.max()).round(4)
    settings = {
        "color.curves": {},
        "color.sensitivities": {
            letter: np.column_stack([_POINTS_NM, values]).tolist()
            for letter, values in zip("RGB", curves, strict=True)
        },
        "color.measured_bare": True,
        "color.infrared_cut_nm": plain.color.infrared_cut_nm,
        "color.infrared_pass_nm": None,
        # The file's figures hold the crosstalk already.
        "sensor.crosstalk": 0.0,
    }
    return settings, float(np.abs(np.expm1(gray_misses(curves + 1e-9))).max())


def _spreading(wanted: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the (known, wanted) matrix of linear interpolation."""
    return np.array([np.interp(wanted, known, row) for row in np.eye(len(known))])


def _srgb(samples: np.ndarray, kelvin: float) -> np.ndarray:
    xyz = to_xyz(samples, kelvin)
    return xyz @ (XYZ_TO_SRGB @ adaptation(xyz[-1], D65_WHITE)).T
