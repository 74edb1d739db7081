"""Focus measures: functions of a grey picture in 0..1 that peak where it is sharpest.

Sums are divided by their number of terms, so that windows of different sizes compare.
"""

from collections.abc import Callable
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy import ndimage

from isp.engine.jit import kernel
from isp.settings.registry import Registry

MEASURES: Registry[Callable[..., float]] = Registry(
    "focus measure", package=__name__, group="camtwin.measures"
)

Step = Annotated[int, Field(ge=1, le=64)]
Threshold = Annotated[float, Field(ge=0, le=1)] | None
_NEIGHBORS = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], bool)
# High enough to leave out a lamp's halo, and low enough to count more than the brightest lamp.
_LAMP_POWER = 2.5


def _mean(values: np.ndarray) -> float:
    return float(values.mean(dtype=np.float64)) if values.size else 0.0


def _mean_square(values: np.ndarray) -> float:
    return float(np.einsum("ij,ij->i", values, values).sum(dtype=float)) / max(values.size, 1)


def sobel(image: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the horizontal and vertical Sobel responses, without the border."""
    # The taps 1, 2, 1 are two sums of neighbours in turn.
    across, down = image[:, 2 * step :] - image[:, : -2 * step], image[2 * step :]
    down = down - image[: -2 * step]
    for _ in range(2):
        across, down = across[step:] + across[:-step], down[:, step:] + down[:, :-step]
    return across, down


def _correlation(image: np.ndarray, lag: int) -> float:
    """Return the covariance of pixels `lag` columns apart.

    With the mean taken off first, the rows' lost ends add no term in the mean's square.
    """
    centered = image - _mean(image)
    return _mean(centered[:, lag:] * centered[:, :-lag])


@MEASURES.register
def boddeke(image: np.ndarray) -> float:
    """The energy of the horizontal filter (-1, 0, 1)."""
    return brenner(image, step=2)


@MEASURES.register
def brenner(image: np.ndarray, *, step: Step = 2) -> float:
    """The energy of differences between pixels `step` columns apart."""
    return _mean_square(image[:, step:] - image[:, :-step])


@MEASURES.register
def laplace(image: np.ndarray, *, step: Step = 1) -> float:
    """The mean magnitude of a Laplacian whose arms are `step` pixels long."""
    inner, before, after = slice(step, -step), slice(-2 * step), slice(2 * step, None)
    arms = image[before, inner] + image[after, inner] + image[inner, before] + image[inner, after]
    return _mean(np.abs(image[inner, inner] - arms / 4))


@MEASURES.register
def tenengrad(image: np.ndarray, *, step: Step = 1) -> float:
    """The energy of the Sobel gradient, with taps `step` pixels apart."""
    rows, columns = (length - 2 * step for length in image.shape)
    if min(rows, columns) < 1:
        return 0.0
    sums = np.zeros(columns, np.float32)
    _add_sobel_energy(np.ascontiguousarray(image, np.float32), step, sums)
    return float(sums.sum(dtype=np.float64)) / (rows * columns)


@kernel(distinct=True)
def _add_sobel_energy(image: np.ndarray, step: int, sums: np.ndarray) -> None:
    """Sum by column, which vectorises. This is the measure that runs on every video frame."""
    for row in range(image.shape[0] - 2 * step):
        top, middle, bottom = image[row], image[row + step], image[row + 2 * step]
        for left in range(sums.size):
            center, right = np.uint64(left + step), np.uint64(left + 2 * step)
            falling, rising = bottom[right] - top[left], top[right] - bottom[left]
            across = falling + rising + np.float32(2) * (middle[right] - middle[left])
            down = falling - rising + np.float32(2) * (bottom[center] - top[center])
            sums[left] += across * across + down * down


@MEASURES.register
def sobel_variance(image: np.ndarray, *, step: Step = 1) -> float:
    """The variance of the Sobel gradient's magnitude."""
    return variance(np.hypot(*sobel(image, step)))


@MEASURES.register
def lamps(image: np.ndarray) -> float:
    """How small a share of the picture holds its bright spots, clipped or not."""
    around = ndimage.maximum_filter(image, footprint=_NEIGHBORS)
    # No lens puts a lamp on one cell alone, but a hot pixel is there at every focus.
    lit = np.minimum(image, 3 * around).clip(0).astype(np.float64) ** _LAMP_POWER
    return _mean(lit**2) / _mean(lit) ** 2 if lit.any() else 0.0


@MEASURES.register
def mendelsohn_mayall(image: np.ndarray, *, threshold: Threshold = None) -> float:
    """Levels above a threshold (the mean), each weighted by its share of a 256-bin histogram."""
    bins = (image.clip(0, 1) * 255 + 0.5).astype(np.intp)
    shares = np.bincount(bins.ravel())[bins] / image.size
    return _mean(image * shares * (image > (_mean(image) if threshold is None else threshold)))


def histogram_range(image: np.ndarray) -> float:
    """The brightest level minus the darkest."""
    return float(np.ptp(image))


histogram_range.name = "range"  # type: ignore[attr-defined]
MEASURES.register(histogram_range)


@MEASURES.register
def thresholded_content(image: np.ndarray, *, threshold: Threshold = None) -> float:
    """The sum of the levels from a threshold up (1.5 times the mean)."""
    return _mean(image * (image >= (1.5 * _mean(image) if threshold is None else threshold)))


@MEASURES.register
def thresholded_count(image: np.ndarray, *, threshold: Threshold = None) -> float:
    """The share of pixels below a threshold (half the mean)."""
    return _mean(image < (0.5 * _mean(image) if threshold is None else threshold))


@MEASURES.register
def variance(image: np.ndarray) -> float:
    """The variance of the levels."""
    return _mean_square(image - _mean(image))


@MEASURES.register
def normalized_variance(image: np.ndarray) -> float:
    """The variance of the levels over their mean."""
    return variance(image) / max(_mean(image), 1e-6)


@MEASURES.register
def vollath_f4(image: np.ndarray) -> float:
    """Autocorrelation at one column minus that at two, in which white noise cancels."""
    return _correlation(image, 1) - _correlation(image, 2)


@MEASURES.register
def vollath_f5(image: np.ndarray) -> float:
    """Autocorrelation at one column minus the squared mean."""
    return _correlation(image, 1)


@MEASURES.register
def vollath_f11(image: np.ndarray) -> float:
    """Vollath's F5 as an unbiased covariance."""
    return _correlation(image, 1) * image.size / max(image.size - 1, 1)
