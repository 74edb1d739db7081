"""Canny's detector, at one scale and across several."""

from typing import Annotated

import numpy as np
import scipy
from pydantic import Field

from isp.vision.edges.gradients import step_pair, suppress_non_maxima, unit_step_response
from isp.vision.framework.arrays import components, smoothed
from isp.vision.framework.operation import operation, ordered
from isp.vision.framework.options import Scale, Smoothing, about, between

_GROUP = "Edges"
_DEFAULT_HIGH = 0.12
# Anything fainter is rounding error.
FAINTEST_STEP = 1e-5

Weak = Annotated[
    float | None, between(0, 1, "The step height that continues an edge; else half of `high`.")
]
Strong = Annotated[
    float | None, between(0, 1, "The step height that starts an edge; else twice `low`, or 0.12.")
]
Scales = Annotated[
    tuple[Scale, ...], Field(min_length=1, max_length=16), about("The Gaussians' widths in pixels.")
]


def _thresholds(low: float | None, high: float | None) -> tuple[float, float]:
    if high is None:
        high = _DEFAULT_HIGH if low is None else 2 * low
    return max(high / 2 if low is None else low, FAINTEST_STEP), max(high, FAINTEST_STEP)


def _hysteresis(strength: np.ndarray, low: float, high: float) -> np.ndarray:
    """Keep the 8-connected chains above `low` that reach `high` somewhere."""
    chains = components(strength >= low)
    keep = np.zeros(chains.max() + 1, bool)
    keep[chains[strength >= high]] = True
    return keep[chains]


@operation(_GROUP, "gray", "mask", check=ordered("low", "high"), cost=lambda o: 99 + 10 * o.sigma)
def canny(
    image: np.ndarray, *, sigma: Smoothing = 1.0, low: Weak = None, high: Strong = None
) -> np.ndarray:
    """Find thin, connected edges by Canny's method."""
    return _hysteresis(suppress_non_maxima(*step_pair(image, sigma)), *_thresholds(low, high))


@operation(
    _GROUP,
    "gray",
    "mask",
    check=ordered("low", "high"),
    cost=lambda options: sum(200 + 20 * sigma for sigma in options.sigmas),
)
def canny_multiscale(
    image: np.ndarray,
    *,
    sigmas: Scales = (1.0, 2.0, 4.0),
    low: Weak = None,
    high: Strong = None,
    margin: Annotated[
        float, between(1, 100, "How many times stronger than predicted a new edge must be.")
    ] = 1.5,
) -> np.ndarray:
    """Find Canny edges from fine to coarse, adding those that the finer ones do not explain.

    This is feature synthesis: the edges so far are taken as sharp steps, and blurred to predict
    what the next scale would see of them.
    """
    steps = np.zeros_like(image)
    for sigma in sorted(sigmas):
        down, right = step_pair(image, sigma)
        strength = suppress_non_maxima(down, right)
        predicted = 2 * smoothed(steps, sigma) / unit_step_response(sigma)
        # A soft edge grows stronger with scale, but is not a new one.
        known = scipy.ndimage.maximum_filter(steps > 0, 2 * round(sigma / 2) + 1)
        strength[known | (strength <= margin * predicted)] = 0
        new = _hysteresis(strength, *_thresholds(low, high))
        # A pixel of a slanted chain stands for a longer piece of the edge.
        length = strength[new] / np.maximum(np.abs(down[new]), np.abs(right[new]))
        steps[new] = strength[new] * length
    return steps > 0
