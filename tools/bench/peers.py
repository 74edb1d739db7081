"""The other programs' pipelines that the benchmarks race."""

from typing import Any

import cv2
import numpy as np

from isp import RawFrame
from isp.color import srgb_encode

# LibRaw's settings for a plain colorimetric picture.
COLORIMETRIC: dict[str, Any] = {
    "use_camera_wb": True,
    "no_auto_bright": True,
    "adjust_maximum_thr": 0,
    "gamma": (2.4, 12.92),
}


class OpenCvChain:
    """Black level, edge-aware demosaic, balance and matrix, gamma and a 3×3 unsharp mask."""

    def __init__(self, frame: RawFrame) -> None:
        assert frame.cfa.name == "rggb" and frame.color_matrix is not None
        self._counts, self._black = frame.counts, float(np.mean(frame.black_level))
        self._matrix = (frame.color_matrix * np.array(frame.white_balance)).astype(np.float32)
        self._scale = 255 / (frame.white_level - self._black)
        self._curve = np.round(255 * srgb_encode(np.arange(256) / 255)).astype(np.uint8)

    def __call__(self) -> np.ndarray:
        """Develop the frame."""
        image = cv2.cvtColor(cv2.subtract(self._counts, self._black), cv2.COLOR_BayerRGGB2RGB_EA)
        image = cv2.convertScaleAbs(cv2.transform(image, self._matrix), alpha=self._scale)
        image = cv2.LUT(image, self._curve)
        return cv2.addWeighted(image, 1.5, cv2.GaussianBlur(image, (3, 3), 0), -0.5, 0)
