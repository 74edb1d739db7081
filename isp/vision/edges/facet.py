"""Sub-pixel edges from a cubic fitted around each pixel (Haralick's facet model)."""

from typing import Annotated

import numpy as np

from isp.engine.jit import kernel
from isp.vision.edges.canny import FAINTEST_STEP
from isp.vision.edges.gradients import direction_degrees, suppress_non_maxima
from isp.vision.filters.linear import separable
from isp.vision.framework.arrays import mirrored
from isp.vision.framework.operation import found, operation
from isp.vision.framework.options import ODD, StepHeight, between
from isp.vision.framework.outcome import Outcome
from isp.vision.measure.properties import records

# Powers of (row, column) in the cubic; the kernel needs the last seven.
_POWERS = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2), (3, 0), (2, 1), (1, 2), (0, 3)]
# The root is sought within a pixel of the candidate, and interpolated from pixels one further.
_SEARCH_MARGIN = 2


def fitting_masks(size: int) -> np.ndarray:
    """Return the masks that give the least-squares cubic's quadratic and cubic coefficients."""
    rows, columns = np.indices((size, size)).reshape(2, -1) - size // 2
    terms = np.stack([rows**down * columns**across for down, across in _POWERS], axis=1)
    return np.ascontiguousarray(np.linalg.pinv(terms)[3:].reshape(-1, size, size))


def edge_offsets(plane: np.ndarray, size: int, points: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return how far along each unit vector the slope peaks, or 9 where it does not nearby."""
    offsets = np.empty(len(points))
    padded = mirrored(plane, size // 2 + _SEARCH_MARGIN)
    _find_roots(padded, fitting_masks(size), points + _SEARCH_MARGIN, units, offsets)
    return offsets


@kernel
def _find_roots(
    padded: np.ndarray, masks: np.ndarray, corners: np.ndarray, units: np.ndarray, out: np.ndarray
) -> None:
    """A cubic misjudges a root that is far from its centre, so the fit is moved to the root."""
    size = masks.shape[1]
    for index in range(len(out)):
        dy, dx = units[index, 0], units[index, 1]
        offset = 0.0
        for _ in range(3):
            row, column = corners[index, 0] + offset * dy, corners[index, 1] + offset * dx
            top, left = int(row), int(column)
            lower, further = row - top, column - left
            square = cube = 0.0
            for y in range(size):
                upper_row, lower_row = padded[top + y, left:], padded[top + y + 1, left:]
                for x in range(size):
                    high = upper_row[x] + further * (upper_row[x + 1] - upper_row[x])
                    low = lower_row[x] + further * (lower_row[x + 1] - lower_row[x])
                    value = high + lower * (low - high)
                    bend = (masks[0, y, x] * dy + masks[1, y, x] * dx) * dy
                    square += value * (bend + masks[2, y, x] * dx * dx)
                    steep = (masks[3, y, x] * dy + masks[4, y, x] * dx) * dy * dy
                    cube += value * (steep + (masks[5, y, x] * dy + masks[6, y, x] * dx) * dx * dx)
            # Only a negative cubic term makes the root a maximum of the slope.
            offset = offset - square / (3 * cube) if cube < -1e-12 else 9.0
            if abs(offset) > 1:
                offset = 9.0
                break
        out[index] = offset


@operation("Edges", "gray", "features", cost=lambda options: 200 + 3 * options.size**2)
def facet_edges(
    image: np.ndarray,
    *,
    size: Annotated[int, between(5, 31, "The side of the fitted window; odd."), ODD] = 5,
    threshold: StepHeight = 0.1,
) -> Outcome:
    """Locate edges to a fraction of a pixel, from a cubic fitted around each pixel.

    The data is a mask of edge pixels; `points` lists their exact positions.
    """
    ramp = np.arange(size) - size // 2
    slope, flat = ramp / ramp[ramp > 0].sum(), np.full(size, 1 / size)
    down, right = separable(image, slope, flat), separable(image, flat, slope)
    strength = suppress_non_maxima(down, right)
    mask = strength >= max(threshold, FAINTEST_STEP)
    points = np.ascontiguousarray(np.argwhere(mask))
    units = np.stack([down[mask], right[mask]], axis=1) / strength[mask, None].astype(float)
    offsets = edge_offsets(image, size, points, units)
    mask[mask] = good = offsets <= 1
    rows, columns = (points + offsets[:, None] * units)[good].T
    angles = direction_degrees(down[mask], right[mask])
    table = records(row=rows, column=columns, angle_degrees=angles, strength=strength[mask])
    return found(mask, points=table)
