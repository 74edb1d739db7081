"""Measuring what LibRaw knows about a camera but rawpy does not show.

These functions watch what LibRaw makes of a test signal, which they write over the unpacked
counts; so copy the counts first. No pixel of a picture ever comes from here.
"""

from typing import Any

import numpy as np
import rawpy

_FITTED_PIXELS = 20_000


def _develop(raw: rawpy.RawPy, **settings: Any) -> np.ndarray:
    plain: dict[str, Any] = {
        "half_size": True,
        "gamma": (1, 1),
        "output_bps": 16,
        "no_auto_bright": True,
        "adjust_maximum_thr": 0,
        "user_flip": 0,
        "output_color": rawpy.ColorSpace.raw,
        "user_wb": None if settings.get("use_camera_wb") else [1.0] * 4,
    }
    return raw.postprocess(**plain | settings)


def probe_matrix(raw: rawpy.RawPy) -> np.ndarray:
    """Return the (3, LibRaw's colours) matrix from white-balanced values to sRGB."""
    black, counts = max(raw.black_level_per_channel), raw.raw_image
    # Pale colours, so that no matrix takes them outside sRGB.
    shades = np.random.default_rng(0).uniform(0.42, 0.58, (64, *counts.shape[1:]))
    signal = (black + shades * (raw.white_level - black)).astype(np.uint16)
    for row in range(0, len(counts), len(signal)):
        counts[row : row + len(signal)] = signal[: len(counts) - row]

    def sample(space: rawpy.ColorSpace) -> np.ndarray:
        picture = _develop(raw, output_color=space)
        pixels = picture.reshape(-1, picture.shape[2])
        return pixels[:: len(pixels) // _FITTED_PIXELS + 1].astype(np.float64)

    camera, srgb = sample(rawpy.ColorSpace.raw), sample(rawpy.ColorSpace.sRGB)
    unclipped = (srgb.min(axis=1) > 0) & (srgb.max(axis=1) < 65535)
    return np.linalg.lstsq(camera[unclipped], srgb[unclipped, :3], rcond=None)[0].T


def probe_gains(raw: rawpy.RawPy) -> np.ndarray:
    """Return the gains that LibRaw applies: ones, where the camera has applied its own."""
    _develop(raw, use_camera_wb=True)
    return np.array(raw.auto_whitebalance)


def probe_black(raw: rawpy.RawPy) -> float:
    """Return the black level of a format whose own is subtracted only while developing."""
    low, high = raw.white_level // 4, raw.white_level // 2
    results = []
    for level in (low, high):
        raw.raw_image[:] = level
        results.append(float(np.median(_develop(raw, no_auto_scale=True)[::8, ::8])))
    slope = (results[1] - results[0]) / (high - low)
    return float(round(low - results[0] / slope)) if slope > 0 else 0.0


def probe_size(raw: rawpy.RawPy) -> tuple[int, int]:
    """Return the rows and columns of LibRaw's picture, before it is turned upright."""
    linear = rawpy.DemosaicAlgorithm.LINEAR
    rows, columns = _develop(raw, half_size=False, demosaic_algorithm=linear).shape[:2]
    return rows, columns
