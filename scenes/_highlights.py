"""Brightening the lights that a photograph has clipped."""

import numpy as np

from isp.engine.jit import kernel

# How bright a clipped light was is lost. This is a guess, which starts at this share of white.
_CLIPPED_GAIN, _CLIPPED_FROM = 4.0, 0.9


@kernel
def look_up_light(codes: np.ndarray, levels: np.ndarray, linear: np.ndarray) -> None:
    """Give (pixels, colours) codes their levels, and more where they are nearly white."""
    pixels, colors = codes.shape
    per_code = 1 / (colors * (len(levels) - 1))
    for pixel in range(pixels):
        total = 0
        for color in range(colors):
            total += int(codes[pixel, color])
        clipped = max(total * per_code - _CLIPPED_FROM, 0.0) / (1 - _CLIPPED_FROM)
        gain = np.float32(1 + (_CLIPPED_GAIN - 1) * clipped**2)
        for color in range(colors):
            linear[pixel, color] = gain * levels[codes[pixel, color]]
