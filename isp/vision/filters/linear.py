"""Linear smoothing."""

from typing import Annotated, Literal

import numpy as np
import scipy

from isp.vision.framework.arrays import smoothed, windowed
from isp.vision.framework.operation import operation
from isp.vision.framework.options import (
    ONE_PLANE,
    REQUIRED,
    SMALL,
    Array,
    Sigma,
    Size,
    about,
    between,
)

_GROUP = "Linear smoothing"
_PAD_MODES = {"replicate": "edge", "wrap": "wrap", "truncate": "constant"}

Border = Annotated[
    Literal["mirror", "replicate", "wrap", "truncate", "skip"],
    about("What lies beyond the border; `skip` leaves the border as it is."),
]


def convolved(plane: np.ndarray, weights: np.ndarray, border: str = "mirror") -> np.ndarray:
    """Convolve a plane with weights whose centre is at (rows // 2, columns // 2)."""
    margins = [((side - 1) // 2, side // 2) for side in weights.shape]

    def whole(values: np.ndarray) -> np.ndarray:
        padded = np.pad(values, margins, mode=_PAD_MODES.get(border, "symmetric"))  # type: ignore[call-overload]
        if weights.size > 81:
            return scipy.signal.fftconvolve(padded.astype(float), weights, "valid")
        (top, _), (left, _) = margins
        result = scipy.ndimage.convolve(padded, weights)
        return result[top : top + plane.shape[0], left : left + plane.shape[1]]

    result = whole(plane)
    if border == "truncate" and weights.min() >= 0:
        # A smoothing kernel keeps its gain, or the border would darken.
        result = result * weights.sum() / np.maximum(whole(np.ones_like(plane)), 1e-9)
    if border == "skip":
        inside = tuple(
            slice(before, max(before, side - after))
            for side, (before, after) in zip(plane.shape, margins, strict=True)
        )
        inner, result = result[inside], plane.copy()
        result[inside] = inner
    return result


def separable(plane: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Correlate a plane with one set of weights down its columns and another across its rows."""
    return scipy.ndimage.correlate1d(scipy.ndimage.correlate1d(plane, down, 0), across, 1)


@operation(_GROUP, "channels", "picture")
def convolve(
    image: np.ndarray,
    *,
    kernel: Annotated[Array, REQUIRED, SMALL, ONE_PLANE, about("The weights, as rows.")],
    border: Border = "mirror",
    normalize: Annotated[bool, about("Divide the weights by their sum, unless it is 0.")] = False,
    offset: Annotated[float, between(-1, 1, "Added to the result; 0.5 shows negatives.")] = 0.0,
) -> np.ndarray:
    """Convolve with any kernel, under a choice of five border rules."""
    weights = kernel.astype(float)
    if normalize and abs(weights.sum()) > 1e-9 * np.abs(weights).sum():
        weights /= weights.sum()
    return convolved(image, weights, border) + offset


@operation(_GROUP, "channels", "picture")
def box(image: np.ndarray, *, size: Size = 3) -> np.ndarray:
    """Replace each pixel by the mean of a square window."""
    return scipy.ndimage.uniform_filter(image, size)


@operation(_GROUP, "channels", "picture")
def weighted_average(
    image: np.ndarray,
    *,
    center: Annotated[float, between(0, 1000, "The centre's weight; each neighbour has 1.")] = 2.0,
) -> np.ndarray:
    """Average over 3×3 pixels, with more weight on the centre."""
    weights = np.ones((3, 3))
    weights[1, 1] = center
    return windowed(scipy.ndimage.correlate, image, weights / weights.sum())


@operation(_GROUP, "channels", "picture", cost=lambda options: 20 + 2 * options.size)
def binomial(image: np.ndarray, *, size: Size = 5) -> np.ndarray:
    """Smooth with a row of Pascal's triangle each way."""
    weights = scipy.special.binom(size - 1, np.arange(size)) / 2.0 ** (size - 1)
    return separable(image, weights, weights)


@operation(_GROUP, "channels", "picture", cost=lambda options: 20 + 10 * options.sigma)
def gaussian(image: np.ndarray, *, sigma: Sigma = 1.0) -> np.ndarray:
    """Smooth with a sampled Gaussian, out to four standard deviations."""
    return smoothed(image, sigma)
