"""Histogram operations and the correction of uneven light. All keep a picture's hues."""

from typing import Annotated

import numpy as np
import skimage

from isp.color import unit_float
from isp.errors import SettingError
from isp.vision.framework.arrays import gray_of, like, windowed
from isp.vision.framework.operation import operation
from isp.vision.framework.options import ODD, Array, about, between
from isp.vision.transforms.frequency import filtered, low_response

_HISTOGRAM, _ILLUMINATION = "Histogram", "Illumination"
# Added before a division or a logarithm, so that noise in black areas is not blown up.
_DARK = 0.01


def _levels(plane: np.ndarray, dtype: type) -> np.ndarray:
    """Quantise a plane, widening the range 0..1 where a response goes beyond it."""
    low, high = min(0, plane.min()), max(1, plane.max())
    return like((plane - low) / (high - low), np.dtype(dtype))


@operation(_HISTOGRAM, "luma", "picture")
def equalize(image: np.ndarray) -> np.ndarray:
    """Flatten the histogram, so that every brightness is about as common as any other."""
    levels = _levels(image, np.uint16)
    below = np.bincount(levels.ravel()).cumsum()
    darkest = below[levels.min()]
    return image if darkest == image.size else ((below - darkest) / (image.size - darkest))[levels]


@operation(_HISTOGRAM, "luma", "picture")
def match_histogram(
    image: np.ndarray,
    *,
    reference: Annotated[Array, about("A picture whose histogram to take on.")] = None,
    histogram: Annotated[
        tuple[Annotated[float, between(0, 1e12, "A bin's height.")], ...],
        about("Without `reference`: the heights of equal bins from black to white."),
    ] = (1, 3, 5, 5, 3, 1),
) -> np.ndarray:
    """Give the picture a specified histogram, or that of another picture."""
    if reference is not None:
        return skimage.exposure.match_histograms(image, gray_of(reference))
    if sum(histogram) <= 0:
        raise SettingError("match_histogram.histogram: at least one bin must be above 0")
    levels = _levels(image, np.uint16)
    counts = np.bincount(levels.ravel())
    # Each level goes where the middle of its pixels belongs.
    ranks = (counts.cumsum() - counts / 2) / image.size
    shares = np.cumsum([0, *histogram]) / sum(histogram)
    return np.interp(ranks, shares, np.linspace(0, 1, len(shares)))[levels]


@operation(_HISTOGRAM, "luma", "picture", cost=lambda options: 200 + 6 * options.size)
def equalize_local(
    image: np.ndarray,
    *,
    size: Annotated[int, between(3, 501, "The window's side in pixels; odd."), ODD] = 65,
) -> np.ndarray:
    """Equalise each pixel by the 256-level histogram of the window around it."""
    window = np.ones((size, size), bool)
    return unit_float(windowed(skimage.filters.rank.equalize, _levels(image, np.uint8), window))


@operation(_HISTOGRAM, "luma", "picture")
def clahe(
    image: np.ndarray,
    *,
    clip_limit: Annotated[
        float, between(0.001, 256, "The tallest bin, in multiples of the mean bin.")
    ] = 3.0,
    tiles: Annotated[int, between(1, 64, "How many tiles lie along each side.")] = 8,
) -> np.ndarray:
    """Equalise tile by tile with a limit on the gain in contrast, and blend between the tiles."""
    levels = _levels(image, np.uint16)
    if levels.min() == levels.max():
        return image
    tile = [max(2, -(-side // tiles)) for side in image.shape]
    return skimage.exposure.equalize_adapthist(levels, tile, clip_limit / 256)


@operation(_ILLUMINATION, "luma", "picture")
def flatten_illumination(
    image: np.ndarray,
    *,
    sigma: Annotated[
        float | None, between(1, 5000, "The estimate's blur in pixels; else 1/16 of the long side.")
    ] = None,
) -> np.ndarray:
    """Divide by a low-pass estimate of the light, and keep the mean brightness."""
    cutoff = 1 / (2 * np.pi * (sigma or max(image.shape) / 16))
    positive = np.maximum(image, 0)
    light = filtered(positive, lambda frequency: low_response(frequency, cutoff, "gaussian"))
    return positive * (positive.mean() + _DARK) / (np.maximum(light, 0) + _DARK)


@operation(_ILLUMINATION, "luma", "picture")
def homomorphic(
    image: np.ndarray,
    *,
    low_gain: Annotated[float, between(0, 4, "The gain of slow changes: the light.")] = 0.5,
    high_gain: Annotated[float, between(0, 4, "The gain of fast changes: the surfaces.")] = 1.2,
    cutoff: Annotated[
        float | None, between(1e-5, 0.5, "In cycles/pixel; else 4 cycles along the long side.")
    ] = None,
) -> np.ndarray:
    """Damp the light and raise the detail, by a Butterworth filter on the picture's logarithm."""
    corner = cutoff or 4 / max(image.shape)

    def gain(frequency: np.ndarray) -> np.ndarray:
        return high_gain + (low_gain - high_gain) * low_response(frequency, corner, "butterworth")

    logarithm = np.log(np.clip(image, 0, 100) + _DARK)
    mean = logarithm.mean()
    return np.exp(filtered(logarithm - mean, gain) + mean) - _DARK
