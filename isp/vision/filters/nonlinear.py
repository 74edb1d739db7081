"""Non-linear smoothing."""

from itertools import product
from typing import Annotated

import numpy as np
import scipy
import skimage

from isp.engine.jit import kernel
from isp.vision.framework.arrays import mirrored, windowed
from isp.vision.framework.operation import operation, ordered
from isp.vision.framework.options import High, Iterations, Low, Size, between

_GROUP = "Non-linear smoothing"
# Keeps the reciprocal and the logarithm of black finite; it is below one 16-bit step.
_ALMOST_BLACK = 1e-6
# SciPy's table of offsets grows with the square of a window's area: 34 GB at a side of 255.
_LARGEST_SCIPY_WINDOW = 31 * 31


def _median(plane: np.ndarray, window: np.ndarray) -> np.ndarray:
    if plane.dtype.char in "?B" and window.sum() > 25:
        # A sliding histogram's time grows with the window's side, not with its area.
        return windowed(skimage.filters.rank.median, plane.view(np.uint8), window)
    if window.size <= _LARGEST_SCIPY_WINDOW:
        return windowed(lambda a, b: scipy.ndimage.median_filter(a, footprint=b), plane, window)
    views = np.lib.stride_tricks.sliding_window_view(
        mirrored(plane, len(window) // 2), window.shape
    )
    out, middle = np.empty_like(plane), window.sum() // 2
    for row, left in product(range(len(plane)), range(0, plane.shape[1], 256)):
        values = views[row, left : left + 256][:, window]
        out[row, left : left + 256] = np.partition(values, middle)[:, middle]
    return out


def _local_mean(plane: np.ndarray, size: int) -> np.ndarray:
    return scipy.ndimage.uniform_filter(plane.astype(float), size)


@operation(_GROUP, "values", "picture", cost=lambda options: 8 * options.size**2)
def median(image: np.ndarray, *, size: Size = 3) -> np.ndarray:
    """Take the median of a square window, which removes specks and keeps edges."""
    return _median(image, np.ones((size, size), bool))


@operation(_GROUP, "values", "picture", cost=lambda options: 60 * options.size)
def line_median(image: np.ndarray, *, size: Size = 5) -> np.ndarray:
    """Take the median of a cross, which keeps thin horizontal and vertical lines and corners."""
    cross = np.zeros((size, size), bool)
    cross[size // 2] = cross[:, size // 2] = True
    return _median(image, cross)


@operation(_GROUP, "values", "picture")
def minimum(image: np.ndarray, *, size: Size = 3) -> np.ndarray:
    """Take the darkest value of a square window."""
    return scipy.ndimage.minimum_filter(image, size)


@operation(_GROUP, "values", "picture")
def maximum(image: np.ndarray, *, size: Size = 3) -> np.ndarray:
    """Take the brightest value of a square window."""
    return scipy.ndimage.maximum_filter(image, size)


@operation(_GROUP, "channels", "response")
def local_range(image: np.ndarray, *, size: Size = 3) -> np.ndarray:
    """Take the difference between the brightest and the darkest value of a square window."""
    return scipy.ndimage.maximum_filter(image, size) - scipy.ndimage.minimum_filter(image, size)


@operation(_GROUP, "channels", "picture")
def thresholded_average(
    image: np.ndarray,
    *,
    size: Size = 3,
    threshold: Annotated[float, between(0, 1, "The change at which a pixel is kept.")] = 0.1,
) -> np.ndarray:
    """Take the window's mean only where that changes the pixel little, which spares edges."""
    mean = _local_mean(image, size)
    return np.where(np.abs(mean - image) < threshold, mean, image)


@operation(_GROUP, "channels", "picture", check=ordered("low", "high"))
def limited_validity(
    image: np.ndarray, *, low: Low = 0.98, high: High = 1.0, size: Size = 3
) -> np.ndarray:
    """Replace the invalid pixels, those from `low` to `high`, by the mean of valid neighbours."""
    valid = (image < low) | (image > high)
    share = _local_mean(valid, size)
    mendable = ~valid & (share > 0.5 / size**2)
    return np.where(mendable, _local_mean(image * valid, size) / np.maximum(share, 1e-9), image)


@operation(_GROUP, "channels", "picture")
def harmonic_mean(image: np.ndarray, *, size: Size = 3) -> np.ndarray:
    """Take the harmonic mean of a square window, which suppresses bright specks."""
    return 1 / _local_mean(1 / np.clip(image, _ALMOST_BLACK, 1 / _ALMOST_BLACK), size)


@operation(_GROUP, "channels", "picture")
def geometric_mean(image: np.ndarray, *, size: Size = 3) -> np.ndarray:
    """Take the geometric mean of a square window, which suits multiplicative noise."""
    return np.exp(_local_mean(np.log(np.maximum(image, _ALMOST_BLACK)), size))


@operation(_GROUP, "channels", "picture", cost=lambda options: 5 * options.iterations)
def inverse_gradient(image: np.ndarray, *, iterations: Iterations = 1) -> np.ndarray:
    """Average each pixel with its neighbours, weighted by the inverse of their difference."""
    for _ in range(iterations):
        _inverse_gradient(mirrored(image, 1), image)
    return image


@kernel(distinct=True)
def _inverse_gradient(padded: np.ndarray, out: np.ndarray) -> None:
    # Equal pixels count as half an 8-bit level apart, which gives them the classic weight of 2.
    least = np.float32(0.5 / 255)
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            center = padded[row + 1, column + 1]
            total = weights = np.float32(0)
            for down in range(3):
                for across in range(3):
                    if down != 1 or across != 1:
                        difference = padded[row + down, column + across] - center
                        weight = np.float32(1) / max(abs(difference), least)
                        total += weight * difference
                        weights += weight
            out[row, column] = center + np.float32(0.5) * total / weights


@operation(_GROUP, "channels", "picture", cost=lambda options: 8 * options.iterations)
def rotating_mask(image: np.ndarray, *, iterations: Iterations = 1) -> np.ndarray:
    """Take the mean of the most uniform of the nine 3×3 windows that hold each pixel."""
    statistics = np.empty((2, 3, image.shape[1] + 2), np.float32)
    for _ in range(iterations):
        _rotating_mask(mirrored(image, 2), statistics[0], statistics[1], image)
    return image


@kernel(distinct=True)
def _rotating_mask(
    padded: np.ndarray, means: np.ndarray, spreads: np.ndarray, out: np.ndarray
) -> None:
    """`means` and `spreads` are rings that hold the last three rows of windows."""
    ninth = np.float32(1 / 9)
    for row in range(out.shape[0] + 2):
        slot = row % 3
        for column in range(out.shape[1] + 2):
            # Differences from the window's centre keep float32 sums of squares accurate.
            center = padded[row + 1, column + 1]
            total = squares = np.float32(0)
            for down in range(3):
                for across in range(3):
                    difference = padded[row + down, column + across] - center
                    total += difference
                    squares += difference * difference
            means[slot, column] = center + total * ninth
            spreads[slot, column] = squares - total * total * ninth
        if row < 2:
            continue
        own = (row - 1) % 3
        for column in range(out.shape[1]):
            least, mean = spreads[own, column + 1], means[own, column + 1]
            for down in range(3):
                for across in range(3):
                    spread, other = spreads[down, column + across], means[down, column + across]
                    mean = other if spread < least else mean
                    least = min(spread, least)
            out[row - 2, column] = mean
