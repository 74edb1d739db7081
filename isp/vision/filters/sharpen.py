"""Sharpening, and pictures of the gradient."""

from typing import Annotated, Literal

import numpy as np
import scipy

from isp.vision.edges.gradients import laplace, sobel, sobel_pair
from isp.vision.framework.arrays import gray_of, smoothed
from isp.vision.framework.operation import operation
from isp.vision.framework.options import (
    Angle,
    Connectivity,
    Sigma,
    Size,
    StepHeight,
    about,
    between,
)

_GROUP = "Sharpening"

Amount = Annotated[float, between(0, 50, "The strength.")]


@operation(_GROUP, "channels", "picture")
def laplacian_sharpen(
    image: np.ndarray, *, amount: Amount = 0.7, connectivity: Connectivity = 4
) -> np.ndarray:
    """Subtract a multiple of the Laplacian."""
    return image - amount * laplace(image, connectivity=connectivity)


@operation(_GROUP, "channels", "picture", cost=lambda options: 20 + 10 * options.sigma)
def unsharp_mask(
    image: np.ndarray,
    *,
    sigma: Sigma = 1.5,
    amount: Amount = 1.0,
    threshold: Annotated[float, between(0, 1, "Weaker detail is left as it is.")] = 0.0,
) -> np.ndarray:
    """Add a multiple of the difference from a blurred copy."""
    detail = image - smoothed(image, sigma)
    return image + amount * detail * (np.abs(detail) >= threshold)


@operation(_GROUP, "channels", "picture")
def high_boost(
    image: np.ndarray,
    *,
    boost: Annotated[float, between(1, 20, "1 is a plain high-pass; above 2 brightens.")] = 2.0,
    size: Size = 3,
) -> np.ndarray:
    """Multiply the picture by `boost` and subtract its local mean."""
    return boost * image - scipy.ndimage.uniform_filter(image, size)


@operation(_GROUP, "color", "picture")
def gradient_display(
    image: np.ndarray,
    *,
    mode: Annotated[
        Literal["outline", "overlay", "gradient", "binary"],
        about("Edges in white or by strength over the picture, or by strength or white alone."),
    ] = "outline",
    threshold: StepHeight = 0.2,
) -> np.ndarray:
    """Show the gradient, alone or over the picture."""
    strength = sobel(gray_of(image))
    strength = strength if image.ndim == 2 else np.dstack([strength] * 3)
    if mode == "gradient":
        return strength
    edges = strength if mode == "overlay" else 1
    return np.where(strength >= threshold, edges, 0 if mode == "binary" else image)


@operation(_GROUP, "gray", "picture")
def emboss(image: np.ndarray, *, angle: Angle = 135.0, amount: Amount = 1.0) -> np.ndarray:
    """Show brightness as a relief on mid-grey, lit from an angle."""
    down, right = sobel_pair(image)
    turn = np.radians(angle)
    return 0.5 + amount * (down * np.sin(turn) - right * np.cos(turn))
