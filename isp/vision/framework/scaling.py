"""Working on a smaller copy, for methods that are too slow for every pixel."""

import numpy as np
import scipy
import skimage

from isp.vision.edges.gradients import RING


def reduced(image: np.ndarray, pixels: int) -> tuple[np.ndarray, int]:
    """Return the means of square blocks, about `pixels` of them at most, and the blocks' side."""
    factor = int(np.ceil(np.sqrt(image.shape[0] * image.shape[1] / pixels)))
    if factor == 1:
        return image, 1
    rest = image.ndim - 2
    whole = np.pad(
        image, [(0, -side % factor) for side in image.shape[:2]] + [(0, 0)] * rest, "edge"
    )
    return skimage.transform.downscale_local_mean(whole, (factor, factor) + (1,) * rest), factor


def repeated(small: np.ndarray, factor: int, shape: tuple[int, ...]) -> np.ndarray:
    """Undo `reduced` by repeating each value over its block."""
    return small.repeat(factor, 0)[: shape[0]].repeat(factor, 1)[:, : shape[1]]


def region_sums(labels: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Return a row for each label from 0: its sum in each channel, then its area."""
    flat = labels.ravel()
    planes = image.reshape(len(flat), -1).T
    return np.stack([*(np.bincount(flat, plane) for plane in planes), np.bincount(flat)], axis=1)


def region_means(sums: np.ndarray) -> np.ndarray:
    """Turn rows of `region_sums` into mean colours."""
    return sums[:, :-1] / np.maximum(sums[:, -1:], 1)


def enlarged(labels: np.ndarray, small: np.ndarray, image: np.ndarray, factor: int) -> np.ndarray:
    """Bring labels to full size; a pixel near a border joins the neighbour closest in colour."""
    if factor == 1:
        return labels
    means = region_means(region_sums(labels, small)).astype(np.float32)
    border = scipy.ndimage.maximum_filter(labels, 3) != scipy.ndimage.minimum_filter(labels, 3)
    result = repeated(labels, factor, image.shape).copy()
    rows, columns = np.nonzero(repeated(border, factor, image.shape))
    colors = np.atleast_3d(image)[rows, columns]
    best = result[rows, columns]
    least = ((means[best] - colors) ** 2).sum(axis=1)
    padded = np.pad(labels, 1, "edge")
    for down, right in RING:
        other = padded[rows // factor + 1 + down, columns // factor + 1 + right]
        distance = ((means[other] - colors) ** 2).sum(axis=1)
        best, least = np.where(distance < least, other, best), np.minimum(distance, least)
    result[rows, columns] = best
    return result
