"""Contours that move to an object's border: snakes and level sets."""

from typing import Annotated

import numpy as np
import skimage

from isp.errors import InputError, SettingError
from isp.vision.edges.gradients import step_pair
from isp.vision.edges.linking import GROUP
from isp.vision.framework.arrays import mask_of, smoothed
from isp.vision.framework.operation import found, operation
from isp.vision.framework.options import ONE_PLANE, Array, Points, about, between, check_inside
from isp.vision.framework.outcome import Outcome
from isp.vision.framework.scaling import reduced, repeated

_SNAKE_POINTS = 200
# A snake first sees a small copy, in which edges pull from afar, and then ever larger ones.
_SNAKE_PIXELS = (16_000, 250_000)
_LEVEL_SET_PIXELS = 65_000
_FULL_SIZE_ITERATIONS = 3


def _resampled(ring: np.ndarray) -> np.ndarray:
    """Return evenly spaced points on a closed polygon."""
    closed = np.vstack([ring, ring[:1]])
    along = np.append(0, np.hypot(*np.diff(closed, axis=0).T).cumsum())
    places = np.linspace(0, along[-1], _SNAKE_POINTS, endpoint=False)
    return np.stack([np.interp(places, along, axis) for axis in closed.T], axis=1)


@operation(GROUP, "gray", "features")
def snake(
    image: np.ndarray,
    *,
    points: Annotated[
        Points | None, about("[row, column] corners around the object; else the largest ellipse.")
    ] = None,
    tension: Annotated[float, between(0, 10, "How strongly the contour contracts.")] = 1.0,
    rigidity: Annotated[float, between(0, 1000, "How strongly it resists bending.")] = 1.0,
    iterations: Annotated[int, between(1, 20_000, "The most steps at each scale.")] = 1000,
) -> Outcome:
    """Let a closed contour contract onto edges (Kass, Witkin and Terzopoulos).

    The data is the mask inside it; `paths` holds the contour.
    """
    if points is None:
        turns = np.linspace(0, 2 * np.pi, _SNAKE_POINTS, endpoint=False)
        middle = (np.array(image.shape) - 1) / 2
        ring = middle * (1 + 0.95 * np.stack([np.sin(turns), np.cos(turns)], axis=1))
    elif len(points) < 3:
        raise SettingError("snake.points: a contour needs at least three corners")
    else:
        check_inside("snake.points", points, image.shape)
        ring = np.array(points, float)
    for stage, pixels in enumerate(_SNAKE_PIXELS):
        small, factor = reduced(image, pixels)
        if min(small.shape) < 4:
            continue
        strength = np.hypot(*step_pair(small, 1.5))
        moved = skimage.segmentation.active_contour(
            # Squaring keeps the contour from catching on noise.
            (strength / max(float(strength.max()), 0.01)) ** 2,
            (_resampled(ring) + 0.5) / factor - 0.5,
            # The later stage only settles on the edge that the first has found.
            alpha=tension / 30**stage,
            beta=rigidity,
            w_line=1,
            w_edge=0,
            gamma=0.05 if stage == 0 else 0.2,
            max_px_move=0.5,
            max_num_iter=iterations,
            convergence=0.01,
        )
        ring = np.clip((moved + 0.5) * factor - 0.5, 0, np.array(image.shape) - 1)
    contour = np.vstack([ring, ring[:1]]).astype(float).round(3)
    return found(_filled(ring, image.shape), paths=[{"points": contour.tolist()}])


def _filled(ring: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Fill a polygon row by row; testing every pixel against every side would take seconds."""
    flips = np.zeros((shape[0], shape[1] + 1), bool)
    for one, other in zip(ring, np.roll(ring, 1, axis=0), strict=True):
        (top, left), (bottom, right) = sorted([tuple(one), tuple(other)])
        rows = np.arange(int(np.ceil(top)), int(np.ceil(bottom)))
        flips[rows, np.ceil(np.interp(rows, [top, bottom], [left, right])).astype(int)] ^= True
    return np.logical_xor.accumulate(flips, axis=1)[:, :-1]


@operation(GROUP, "gray", "mask", cost=lambda _: 600)
def level_set(
    image: np.ndarray,
    *,
    smoothness: Annotated[float, between(0, 10, "The cost of the border's length.")] = 0.1,
    iterations: Annotated[int, between(1, 5000, "The most steps on the small copy.")] = 150,
    initial: Annotated[Array, ONE_PLANE, about("A mask to start from; else Otsu's.")] = None,
) -> np.ndarray:
    """Split into two regions of even brightness with a short border (Chan and Vese)."""
    if initial is not None and initial.shape != image.shape:
        raise InputError(
            f"level_set.initial: its shape is {initial.shape}, the image's {image.shape}"
        )
    small, factor = reduced(image, _LEVEL_SET_PIXELS)
    if initial is None:
        start = mask_of(smoothed(small, 1)).astype(np.float32)
    else:
        start = reduced(mask_of(initial).astype(np.float32), _LEVEL_SET_PIXELS)[0]
    if small.min() == small.max():
        return np.zeros(image.shape)

    def evolve(plane: np.ndarray, height: np.ndarray, steps: int) -> np.ndarray:
        return skimage.segmentation.chan_vese(
            plane,
            smoothness,
            tol=1e-4,
            max_num_iter=steps,
            dt=5,
            init_level_set=height,
            extended_output=True,
        )[1]

    height = evolve(small, start - 0.5, iterations)
    if factor > 1:
        # A low, smooth surface lets the few costly steps move the border by whole pixels.
        height = smoothed(repeated(np.sign(height) / 2, factor, image.shape), factor / 2)
        height = evolve(image, height, _FULL_SIZE_ITERATIONS)
    return height > 0
