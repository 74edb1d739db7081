"""Demosaicing alone, for arrays."""

import numpy as np
from numpy.typing import ArrayLike

from isp.cfa import Cfa
from isp.color import Encoding, is_srgb
from isp.errors import InputError, SettingError
from isp.frame import RawFrame
from isp.pipeline.pipeline import Pipeline
from isp.stages.demosaic.stage import Demosaic

_BRIGHTEST_HIGHLIGHT = 16


def demosaic(
    mosaic: ArrayLike,
    cfa: str | Cfa = "rggb",
    method: str = "photo",
    *,
    linear: bool = False,
    encoding: Encoding = None,
) -> np.ndarray:
    """Interpolate a mosaic to (rows, columns, 3) float32 RGB on the same scale, without clipping.

    Parameters
    ----------
    mosaic
        (rows, columns) values, usually floats in 0..1.
    cfa
        The pattern; see `Cfa.parse`. Other colours than red, green and blue are taken to be ideal
        filters that give equal values for white.
    method
        A name from `camtwin list demosaic`, a preset's name for its method, or `file.py:name`.
    linear
        Set this for values in proportion to light: the modern methods then work on their square
        root, and give cleaner edges at high contrast.
    encoding
        "linear" says the same as `linear=True`. The default is "srgb".
    """
    if linear and encoding == "srgb":
        raise SettingError('linear=True contradicts encoding="srgb"')
    stage = Demosaic(method=method, linear=not is_srgb(encoding, default=not linear))
    pattern = Cfa.parse(cfa)
    try:
        frame = RawFrame(mosaic, pattern)
    except ValueError as error:
        raise InputError(f"cannot use the mosaic: {error}") from error
    peak = max(float(frame.counts.max()), -float(frame.counts.min()))
    # Methods expect white near 1. A power of two brings counts there without rounding them.
    scale = float(2 ** np.ceil(np.log2(peak))) if peak > _BRIGHTEST_HIGHLIGHT else 1.0
    image = Pipeline([stage]).process(frame.replace(white_level=scale), dtype="float32").image
    if scale != 1:
        image *= np.float32(scale)
    return image
