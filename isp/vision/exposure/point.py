"""Point operations: each result depends on one pixel alone."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from isp.color import unit_float
from isp.errors import InputError
from isp.vision.framework.arrays import gray_of, like
from isp.vision.framework.operation import operation, ordered
from isp.vision.framework.options import REQUIRED, Array, High, Level, Low, about, between

_GROUP = "Point"


def _rising(points: list[tuple[float, float]] | None) -> list[tuple[float, float]] | None:
    if points is not None and (not points or (np.diff([x for x, _ in points]) < 0).any()):
        raise ValueError("should be [input, output] pairs in the order of their inputs")
    return points


def _alike(other: np.ndarray, image: np.ndarray, name: str) -> np.ndarray:
    """Return a second picture as floats that combine with the first, grey or RGB."""
    if other.shape[:2] != image.shape[:2]:
        raise InputError(f"{name}.other: its shape is {other.shape}, the image's {image.shape}")
    return gray_of(other) if image.ndim == 2 else np.atleast_3d(unit_float(other))


def _spread(image: np.ndarray, low: float, high: float) -> np.ndarray:
    return np.clip((image - low) / (high - low), 0, 1) if high - low > 1e-7 else image


@operation(_GROUP, "gray", "picture")
def gray(image: np.ndarray) -> np.ndarray:
    """Keep only the luma (BT.709)."""
    return image


@operation(_GROUP, "values", "picture")
def negative(image: np.ndarray) -> np.ndarray:
    """Swap black and white; on a mask, swap objects and background."""
    if image.dtype.kind == "i":
        return image.max() - image
    return 1 - image if image.dtype.kind == "f" else ~image


@operation(_GROUP, "color", "picture")
def log(
    image: np.ndarray,
    *,
    gain: Annotated[float, between(0.001, 1e6, "The factor inside the logarithm.")] = 10.0,
) -> np.ndarray:
    """Lift the shadows along log(1 + gain·x), scaled so that white stays white."""
    return np.log1p(gain * np.maximum(image, 0)) / float(np.log1p(gain))


@operation(_GROUP, "color", "picture")
def power(
    image: np.ndarray,
    *,
    gamma: Annotated[float, between(0.02, 50, "The exponent; below 1 brightens.")] = 0.5,
) -> np.ndarray:
    """Raise each value, clipped to 0..1, to a power (gamma correction)."""
    return np.clip(image, 0, 1) ** gamma


@operation(_GROUP, "color", "picture")
def stretch(
    image: np.ndarray,
    *,
    points: Annotated[
        list[tuple[Level, Level]] | None,
        AfterValidator(_rising),
        about("[input, output] corners of the curve between black and white."),
    ] = None,
    percent: Annotated[
        float, between(0, 49, "Without `points`: the share that clips at each end.")
    ] = 1.0,
) -> np.ndarray:
    """Map brightness along a piecewise-linear curve, or spread the range in use over 0..1."""
    if points is None:
        return _spread(image, *np.percentile(image, [percent, 100 - percent]).tolist())
    before, after = [(0.0, 0.0)] * (points[0][0] > 0), [(1.0, 1.0)] * (points[-1][0] < 1)
    return np.interp(image, *np.transpose(before + points + after))


@operation(_GROUP, "color", "picture")
def normalize(image: np.ndarray) -> np.ndarray:
    """Map the least value to 0 and the greatest to 1, as before thresholding a response."""
    return _spread(image, float(image.min()), float(image.max()))


@operation(_GROUP, "color", "picture", check=ordered("low", "high"))
def clip(
    image: np.ndarray,
    *,
    low: Low = 0.1,
    high: High = 0.9,
    rescale: Annotated[bool, about("Then spread what is left over 0..1.")] = False,
) -> np.ndarray:
    """Limit the values to a range."""
    clipped = np.clip(image, low, high)
    return _spread(clipped, low, high) if rescale else clipped


@operation(_GROUP, "color", "picture", check=ordered("low", "high"))
def level_slice(
    image: np.ndarray,
    *,
    low: Low = 0.4,
    high: High = 0.6,
    value: Annotated[float, between(0, 1, "The brightness that the slice gets.")] = 1.0,
    keep: Annotated[bool, about("Keep the other pixels, instead of making them black.")] = True,
) -> np.ndarray:
    """Highlight the pixels whose luma lies in a range."""
    luma = gray_of(image)
    inside = (luma >= low) & (luma <= high)
    image[~inside] *= keep
    image[inside] = value
    return image


@operation(_GROUP, "gray", "mask")
def bit_plane(
    image: np.ndarray,
    *,
    bit: Annotated[
        int, between(-8, 7, "7 is the highest bit; -1 to -8 are the low byte of 16 bits.")
    ] = 7,
) -> np.ndarray:
    """Mark the pixels in whose luma one bit is set."""
    return like(image, np.dtype(np.uint16)) >> (bit + 8) & 1


@operation(_GROUP, "color", "response")
def subtract(
    image: np.ndarray,
    *,
    other: Annotated[Array, REQUIRED, about("The picture to take away, of the same size.")],
    absolute: Annotated[bool, about("Drop the sign.")] = False,
) -> np.ndarray:
    """Take the difference from another picture."""
    difference = image - _alike(other, image, "subtract")
    return np.abs(difference) if absolute else difference


@operation(_GROUP, "color", "picture")
def average(
    image: np.ndarray,
    *,
    other: Annotated[Array, REQUIRED, about("The picture to mix in, of the same size.")],
    weight: Annotated[
        float, between(0, 1, "Its share; 1/2, 1/3, 1/4, ... in turn average many frames.")
    ] = 0.5,
) -> np.ndarray:
    """Average with another picture, which lowers the noise of a still scene."""
    return (1 - weight) * image + weight * _alike(other, image, "average")
