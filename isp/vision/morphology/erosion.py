"""Morphology. Erosion, dilation, opening and closing also work on grey and colour pictures."""

from functools import reduce
from typing import Annotated, Any, Literal

import numpy as np
import scipy
from pydantic import AfterValidator

from isp.vision.framework.arrays import windowed
from isp.vision.framework.operation import operation
from isp.vision.framework.options import ONE_PLANE, SMALL, Array, Iterations, Size, about

_GROUP = "Morphology"

Element = Annotated[
    Literal["square", "disk", "diamond", "cross"], about("The structuring element's shape.")
]


def _element(shape: str, size: int) -> np.ndarray:
    rows, columns = np.abs(np.indices((size, size)) - size // 2)
    reach = {
        "square": np.maximum(rows, columns),
        "disk": np.hypot(rows, columns),
        "diamond": rows + columns,
        "cross": size * np.minimum(rows, columns),
    }
    return reach[shape] <= size // 2


def _extreme(plane: np.ndarray, darkest: bool, shape: str, size: int, times: int) -> np.ndarray:
    """Take the extreme over an element as that over its rectangles, each of which is separable."""
    pick = np.minimum if darkest else np.maximum
    over = scipy.ndimage.minimum_filter if darkest else scipy.ndimage.maximum_filter
    element = _element(shape, size)
    if size <= 7:
        for _ in range(times):
            plane = windowed(lambda values, part: over(values, footprint=part), plane, element)
        return plane
    widths = element.sum(axis=1)
    rectangles = [((widths >= width).sum(), width) for width in np.unique(widths)]
    for _ in range(times):
        plane = reduce(pick, (over(plane, rectangle) for rectangle in rectangles))
    return plane


def _cost(options: Any) -> float:
    return 40 * options.iterations * (1 if options.shape == "square" else 1 + options.size / 3)


@operation(_GROUP, "values", "picture", cost=_cost)
def erode(
    image: np.ndarray, *, size: Size = 3, shape: Element = "square", iterations: Iterations = 1
) -> np.ndarray:
    """Shrink bright objects by the structuring element."""
    return _extreme(image, True, shape, size, iterations)


@operation(_GROUP, "values", "picture", cost=_cost)
def dilate(
    image: np.ndarray, *, size: Size = 3, shape: Element = "square", iterations: Iterations = 1
) -> np.ndarray:
    """Grow bright objects by the structuring element."""
    return _extreme(image, False, shape, size, iterations)


@operation(_GROUP, "values", "picture", cost=lambda options: 2 * _cost(options))
def opening(
    image: np.ndarray, *, size: Size = 3, shape: Element = "square", iterations: Iterations = 1
) -> np.ndarray:
    """Erode and then dilate, which removes bright things smaller than the element."""
    return _extreme(_extreme(image, True, shape, size, iterations), False, shape, size, iterations)


@operation(_GROUP, "values", "picture", cost=lambda options: 2 * _cost(options))
def closing(
    image: np.ndarray, *, size: Size = 3, shape: Element = "square", iterations: Iterations = 1
) -> np.ndarray:
    """Dilate and then erode, which fills dark gaps smaller than the element."""
    return _extreme(_extreme(image, False, shape, size, iterations), True, shape, size, iterations)


def _three_valued(pattern: Any) -> Any:
    if isinstance(pattern, np.ndarray) and not np.isin(pattern, (-1, 0, 1)).all():
        raise ValueError("should hold only 1 (object), -1 (background) and 0 (either)")
    return pattern


@operation(_GROUP, "mask", "mask", cost=lambda _: 100)
def hit_or_miss(
    image: np.ndarray,
    *,
    pattern: Annotated[
        Array,
        SMALL,
        ONE_PLANE,
        AfterValidator(_three_valued),
        about("Rows of 1 (object), -1 (background) and 0 (either); else a lone pixel."),
    ] = None,
) -> np.ndarray:
    """Mark the pixels whose neighbourhood fits a pattern."""
    weights = np.pad([[1.0]], 1, constant_values=-1) if pattern is None else pattern.astype(float)
    # The sum reaches the number of ones only where all are hit and no -1 is.
    margins = [(side // 2, (side - 1) // 2) for side in weights.shape]
    padded = np.pad(image, margins).astype(float)
    return scipy.signal.correlate(padded, weights, "valid") > (weights > 0).sum() - 0.5
