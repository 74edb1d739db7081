"""Canny's detector, at one scale and across several."""

from typing import Annotated

import numpy as np
import skimage

from isp.vision._operation import operation, ordered
from isp.vision._options import between

_GROUP = "Edges"
_DEFAULT_HIGH = 0.12

Smoothing = Annotated[float, between(0, 50, "The Gaussian's standard deviation in pixels.")]
Weak = Annotated[
    float | None, between(0, 1, "The step height that continues an edge; else half of `high`.")
]
Strong = Annotated[
    float | None, between(0, 1, "The step height that starts an edge; else twice `low`, or 0.12.")
]


def unit_step_slope(sigma: float) -> float:
    """Return the peak central difference of a step of height 1 under a Gaussian."""
    return 1 / np.sqrt(2 * np.pi * sigma**2 + 4)


@operation(_GROUP, "gray", "mask", check=ordered("low", "high"), cost=lambda o: 150 + 10 * o.sigma)
def canny(
    image: np.ndarray, *, sigma: Smoothing = 1.0, low: Weak = None, high: Strong = None
) -> np.ndarray:
    """Find thin, connected edges by Canny's method."""
    if high is None:
        high = _DEFAULT_HIGH if low is None else 2 * low
    low = high / 2 if low is None else low
    # scikit-image compares Sobel sums, which are eight times the slope.
    unit = 8 * unit_step_slope(sigma)
    return skimage.feature.canny(
        image, sigma, max(low, 1e-5) * unit, max(high, 1e-5) * unit, mode="reflect"
    )
