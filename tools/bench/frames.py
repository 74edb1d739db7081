"""RAW frames of any size for the benchmarks, made from a photograph in plain NumPy."""

from typing import Any

import numpy as np

from isp import Cfa, RawFrame
from isp.color import srgb_decode
from isp.metadata import GainMap, NoiseProfile

_MATRIX = np.array([[1.65, -0.5, -0.15], [-0.2, 1.5, -0.3], [0.0, -0.5, 1.5]])
_GAINS = (2.0, 1.0, 1.6)
_BLACK, _WHITE = 2048, 16383


def captured(picture: np.ndarray, electrons: float | None, **metadata: Any) -> RawFrame:
    """Photograph an 8-bit sRGB picture with this many electrons at white, or without noise."""
    signal = Cfa.parse("rggb").sample(
        srgb_decode(picture / 255) @ np.linalg.inv(_MATRIX).T / _GAINS
    )
    noise = NoiseProfile((0,) * 3, (0,) * 3)
    if electrons:
        random = np.random.default_rng(0)
        signal = (
            random.poisson(signal * electrons) + random.normal(0, 2, signal.shape)
        ) / electrons
        noise = NoiseProfile((1 / electrons,) * 3, (4 / electrons**2,) * 3)
    counts = np.clip(np.round(_BLACK + signal * (_WHITE - _BLACK)), 0, _WHITE).astype(np.uint16)
    known = {"white_balance": _GAINS, "color_matrix": _MATRIX, "noise": noise, "baseline_stops": 0}
    return RawFrame(counts, "rggb", _BLACK, _WHITE, **known | metadata)


def busy_frame(rows: int, columns: int) -> RawFrame:
    """Return a detailed, noisy frame with hot pixels and shading, so that no stage is idle."""
    from skimage import data, transform

    picture = 255 * transform.resize(data.stereo_motorcycle()[0], (1080, 1600))
    y, x = np.mgrid[-1:1:13j, -1:1:17j]
    shading = GainMap(1 + 0.15 * (x * x + y * y)[..., None], (0, 0), (1 / 12, 1 / 16))
    frame = captured(picture, 4000, gain_maps=(shading,))
    frame.counts.ravel()[::10_007] = _WHITE
    return frame.replace(
        counts=np.tile(frame.counts, (-(-rows // 1080), -(-columns // 1600)))[:rows, :columns]
    )
