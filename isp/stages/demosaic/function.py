"""Demosaicing alone, for arrays."""

import numpy as np
from numpy.typing import ArrayLike

from isp.cfa import Cfa
from isp.frame import RawFrame
from isp.pipeline.pipeline import Pipeline
from isp.stages.demosaic.stage import Demosaic


def demosaic(
    mosaic: ArrayLike, cfa: str | Cfa = "rggb", method: str = "photo", *, linear: bool = False
) -> np.ndarray:
    """Interpolate a mosaic to (rows, columns, 3) float32 RGB on the same scale.

    Parameters
    ----------
    mosaic
        (rows, columns) values, usually floats in 0..1.
    cfa
        The pattern; see `Cfa.parse`.
    method
        A name from `camtwin list demosaic`, a preset's name for its method, or `file.py:name`.
    linear
        Set this for values in proportion to light, with white near 1: the modern methods then
        give cleaner edges at high contrast.
    """
    frame = RawFrame(mosaic, cfa)
    scale = max(float(frame.counts.max()), 1.0)
    frame = frame.replace(white_level=scale)
    image = Pipeline([Demosaic(method=method, linear=linear)]).process(frame, dtype="float32").image
    return image if scale == 1 else image * np.float32(scale)
