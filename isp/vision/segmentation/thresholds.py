"""Thresholds. Each marks the bright side, or the dark side with `invert`."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
import scipy
import skimage

from isp.vision.framework.arrays import histogram, otsu_level, smoothed
from isp.vision.framework.operation import operation, ordered
from isp.vision.framework.options import ODD, High, Invert, Level, Low, about, between

_GROUP = "Thresholds"


def _split(
    image: np.ndarray, choose: Callable[[np.ndarray, np.ndarray], Any], invert: bool
) -> np.ndarray:
    """Split at the level that `choose` finds from a histogram's counts and bin centres."""
    counts, edges = histogram(image)
    if np.count_nonzero(counts) < 2:
        return np.full(image.shape, invert)
    half_bin = (edges[1] - edges[0]) / 2
    return (image > choose(counts, edges[:-1] + half_bin) + half_bin) ^ invert


@operation(_GROUP, "gray", "mask")
def threshold(image: np.ndarray, *, level: Level = 0.5, invert: Invert = False) -> np.ndarray:
    """Mark the pixels at or above a fixed level."""
    return (image >= level) ^ invert


@operation(_GROUP, "gray", "mask", check=ordered("low", "high"))
def threshold_band(image: np.ndarray, *, low: Low = 0.25, high: High = 0.75) -> np.ndarray:
    """Mark the pixels from one level to another."""
    return (image >= low) & (image <= high)


@operation(_GROUP, "gray", "labels")
def threshold_multi(
    image: np.ndarray,
    *,
    levels: Annotated[
        list[Level] | None, about("The thresholds; else Otsu's method finds them.")
    ] = None,
    classes: Annotated[int, between(2, 5, "How many classes to find without `levels`.")] = 3,
) -> np.ndarray:
    """Label each pixel by how many thresholds it reaches."""
    if levels is not None:
        return np.digitize(image, np.sort(levels).astype(np.float32))
    # The search is exhaustive, so five classes get a coarser histogram.
    counts, edges = histogram(image, 256 if classes < 5 else 128)
    classes = min(classes, int(np.count_nonzero(counts)))
    if classes < 2:
        return np.zeros(image.shape)
    bins = skimage.filters.threshold_multiotsu(
        classes=classes, hist=(counts, np.arange(len(counts)))
    )
    return np.digitize(image, edges[bins + 1])


@operation(_GROUP, "color", "picture")
def threshold_semi(image: np.ndarray, *, level: Level = 0.5) -> np.ndarray:
    """Keep the pixels at or above a level as they are, and make the rest black."""
    keep = threshold(image, level=level)
    return image * (keep if image.ndim == 2 else keep[..., None])


@operation(_GROUP, "gray", "mask")
def threshold_local(
    image: np.ndarray,
    *,
    size: Annotated[int, between(3, 2001, "The window's side in pixels; odd."), ODD] = 35,
    offset: Annotated[float, between(-1, 1, "How far below the mean the level lies.")] = 0.04,
    invert: Invert = False,
) -> np.ndarray:
    """Compare each pixel with the mean around it, for unevenly lit pictures."""
    return (image > skimage.filters.threshold_local(image, size, "mean", offset)) ^ invert


@operation(_GROUP, "gray", "mask")
def threshold_ptile(
    image: np.ndarray,
    *,
    fraction: Annotated[float, between(0, 1, "The share of the picture to mark.")] = 0.5,
    invert: Invert = False,
) -> np.ndarray:
    """Mark a known share of the picture: its brightest pixels, or its darkest."""
    values = -image if invert else image
    wanted = round(fraction * image.size)
    if wanted == 0:
        return np.zeros(image.shape)
    level = np.partition(values.ravel(), -wanted)[-wanted]
    # Many pixels can share that level; they go to the side that leaves the share nearest.
    return min((values > level, values >= level), key=lambda mask: abs(int(mask.sum()) - wanted))


@operation(_GROUP, "gray", "mask")
def threshold_mode(image: np.ndarray, *, invert: Invert = False) -> np.ndarray:
    """Split at the valley between the histogram's two modes; with only one, as `otsu` does."""

    def valley(counts: np.ndarray, centers: np.ndarray) -> float:
        smooth = np.pad(smoothed(counts.astype(float), 3), 1)
        peaks, shape = scipy.signal.find_peaks(smooth, prominence=0, distance=16)
        if len(peaks) < 2:
            return skimage.filters.threshold_otsu(hist=(counts, centers))
        dark, bright = np.sort(peaks[np.argsort(shape["prominences"])[-2:]])
        floor = np.flatnonzero(smooth[dark:bright] == smooth[dark:bright].min())
        return centers[dark - 1 + floor[len(floor) // 2]]

    return _split(image, valley, invert)


@operation(_GROUP, "gray", "mask")
def threshold_optimal(image: np.ndarray, *, invert: Invert = False) -> np.ndarray:
    """Fit two Gaussians to the histogram, and split where the fewest pixels are misclassified."""
    return _split(image, _mixture_level, invert)


def _mixture_level(counts: np.ndarray, centers: np.ndarray) -> float:
    bins = np.arange(len(counts))
    bright = bins > skimage.filters.threshold_otsu(hist=(counts, bins))
    shares = np.stack([~bright, bright]).astype(float)
    for _ in range(200):  # Expectation-maximisation.
        members = shares * counts + 1e-12
        sizes = members.sum(axis=1, keepdims=True)
        means = members @ bins[:, None] / sizes
        variances = (members * (bins - means) ** 2).sum(axis=1, keepdims=True) / sizes + 1 / 12
        likelihoods = np.log(sizes / np.sqrt(variances)) - (bins - means) ** 2 / (2 * variances)
        shares = scipy.special.softmax(likelihoods, axis=0)
    dark_class = int(means.argmin())
    # The wider class wins again in the far tail, so only the crossing between the means counts.
    between_means = (bins >= np.floor(means.min())) & (bins <= means.max())
    dark_wins = np.flatnonzero(between_means & (shares[dark_class] >= 0.5))
    return centers[dark_wins[-1] if len(dark_wins) else int(means.min())]


@operation(_GROUP, "gray", "mask")
def threshold_iterative(image: np.ndarray, *, invert: Invert = False) -> np.ndarray:
    """Split halfway between the means of the two classes that the split makes (Ridler-Calvard)."""
    level = image.mean(dtype=float)
    bright = image > level
    for _ in range(100):
        if bright.all() or not bright.any():
            break
        means = [image.mean(dtype=float, where=side) for side in (bright, ~bright)]
        previous, level = level, sum(means) / 2
        if level == previous:
            break
        bright = image > level
    return bright ^ invert


@operation(_GROUP, "gray", "mask")
def otsu(image: np.ndarray, *, invert: Invert = False) -> np.ndarray:
    """Split at the level that leaves the least variance within the two classes."""
    return (image > otsu_level(image)) ^ invert


@operation(_GROUP, "gray", "mask")
def threshold_hierarchical(
    image: np.ndarray,
    *,
    levels: Annotated[int, between(1, 12, "How many times to halve the picture.")] = 2,
    invert: Invert = False,
) -> np.ndarray:
    """Threshold a small copy, then decide only the borders again at each finer level."""
    pyramid = [image]
    while len(pyramid) <= levels and min(pyramid[-1].shape) >= 4:
        even = np.pad(pyramid[-1], [(0, side % 2) for side in pyramid[-1].shape], "edge")
        pyramid.append(skimage.transform.downscale_local_mean(even, 2))
    coarse = pyramid.pop()
    mask = coarse > otsu_level(coarse)
    if not mask.any():
        return np.full(image.shape, invert)
    level = (coarse[mask].mean() + coarse[~mask].mean()) / 2
    for finer in reversed(pyramid):
        mask = mask.repeat(2, 0).repeat(2, 1)[: finer.shape[0], : finer.shape[1]]
        border = scipy.ndimage.maximum_filter(mask, 3) != scipy.ndimage.minimum_filter(mask, 3)
        mask = np.where(border, finer > level, mask)
    return mask ^ invert
