"""Edges where a second derivative changes sign (Marr and Hildreth), and their scale space."""

from typing import Annotated

import numpy as np
import scipy

from isp.vision.edges.canny import FAINTEST_STEP, Scales
from isp.vision.edges.gradients import sobel_pair, unit_step_response
from isp.vision.framework.arrays import smoothed
from isp.vision.framework.operation import operation
from isp.vision.framework.options import Scale, StepHeight, between

_GROUP = "Edges"

Ratio = Annotated[float, between(1.01, 10, "The second Gaussian's width over the first's.")]


def _laplacian(plane: np.ndarray, sigma: float) -> np.ndarray:
    # In float32 a wide Gaussian's curvature would drown in rounding.
    return scipy.ndimage.laplace(smoothed(plane.astype(float), sigma))


def _difference(plane: np.ndarray, sigma: float, ratio: float) -> np.ndarray:
    return smoothed(plane.astype(float), sigma) - smoothed(plane.astype(float), sigma * ratio)


def turning_cracks(smooth: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """Mark where the slope peaks between a pixel and the one below (plane 0) or to its right (1).

    The curvature also changes sign between two steps of a staircase, but the other way round.
    """
    cracks = np.zeros((2, *smooth.shape), bool)
    convex = curvature > 1e-12
    for out, sides, values in ((cracks[0], convex, smooth), (cracks[1].T, convex.T, smooth.T)):
        out[:-1] = (sides[:-1] != sides[1:]) & (sides[:-1] == (values[1:] > values[:-1]))
    return cracks


def _crossings(
    plane: np.ndarray, curvature: np.ndarray, sigma: float, threshold: float
) -> np.ndarray:
    """At each turning crack mark the pixel that is nearer zero, if the gradient agrees."""
    smooth = smoothed(plane, sigma)
    below, right = turning_cracks(smooth, curvature)
    marks, sizes = np.zeros(plane.shape, bool), np.abs(curvature)
    for marked, cracks, size in ((marks, below, sizes), (marks.T, right.T, sizes.T)):
        first_is_nearer = size[:-1] <= size[1:] + 1e-12
        marked[:-1] |= cracks[:-1] & first_is_nearer
        marked[1:] |= cracks[:-1] & ~first_is_nearer
    heights = np.hypot(*sobel_pair(smooth)) / unit_step_response(sigma)
    return marks & (heights >= max(threshold, FAINTEST_STEP))


@operation(_GROUP, "gray", "response", cost=lambda options: 40 + 10 * options.sigma)
def laplacian_of_gaussian(image: np.ndarray, *, sigma: Scale = 2.0) -> np.ndarray:
    """Take the Laplacian under a Gaussian (LoG), in 1/pixel²."""
    return _laplacian(image, sigma)


@operation(_GROUP, "gray", "response", cost=lambda o: 40 + 10 * o.sigma * (1 + o.ratio))
def difference_of_gaussians(
    image: np.ndarray, *, sigma: Scale = 2.0, ratio: Ratio = 1.6
) -> np.ndarray:
    """Subtract a wider Gaussian blur from a narrower one (DoG)."""
    return _difference(image, sigma, ratio)


@operation(_GROUP, "gray", "mask", cost=lambda options: 150 + 20 * options.sigma)
def log_edges(image: np.ndarray, *, sigma: Scale = 2.0, threshold: StepHeight = 0.08) -> np.ndarray:
    """Mark the zero crossings of the Laplacian of Gaussian that the gradient supports."""
    return _crossings(image, _laplacian(image, sigma), sigma, threshold)


@operation(_GROUP, "gray", "mask", cost=lambda o: 150 + 10 * o.sigma * (2 + o.ratio))
def dog_edges(
    image: np.ndarray, *, sigma: Scale = 2.0, ratio: Ratio = 1.6, threshold: StepHeight = 0.08
) -> np.ndarray:
    """Mark the zero crossings of the difference of Gaussians that the gradient supports."""
    return _crossings(image, -_difference(image, sigma, ratio), sigma, threshold)


@operation(_GROUP, "gray", "response", cost=lambda o: sum(150 + 20 * sigma for sigma in o.sigmas))
def scale_space(
    image: np.ndarray, *, sigmas: Scales = (1.0, 2.0, 4.0, 8.0), threshold: StepHeight = 0.08
) -> np.ndarray:
    """Track zero crossings from coarse to fine; each edge gets the widest sigma it survives."""
    survived = np.zeros_like(image)
    coarser = max(sigmas)
    for sigma in sorted(sigmas, reverse=True):
        # An edge drifts by up to about half the change of scale.
        near = scipy.ndimage.maximum_filter(survived, 2 * int(np.ceil((coarser - sigma) / 2)) + 1)
        survived = log_edges(image, sigma=sigma, threshold=threshold) * np.maximum(near, sigma)
        coarser = sigma
    return survived
