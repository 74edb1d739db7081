"""Smoothing and sharpening as steps of a diffusion equation on 3×3 neighbourhoods."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np

from isp.engine.jit import inline, kernel
from isp.vision.framework.arrays import mirrored, smoothed
from isp.vision.framework.operation import operation
from isp.vision.framework.options import Iterations, about, between

_GROUP = "Diffusion"
# The weights of the four nearest and the four diagonal neighbours in each Laplacian.
_MASKS = {"a": (1.0, 0.0), "b": (0.0, 0.5), "c": (0.5, 0.25)}
# Added to the squared gradient, so that a flat area has a direction of sorts.
_FLAT = np.float32(1e-10)
_ONE, _TWO, _HALF, _FOUR = np.float32(1), np.float32(2), np.float32(0.5), np.float32(4)
_DIAGONAL_SOBEL = np.float32(1 / (3 * np.sqrt(2)))

Step = Annotated[float, between(0, 0.25, "The time that one iteration stands for.")]
Guide = Annotated[float, between(0, 20, "The blur of the copy that gives the gradient, in pixels.")]
Gradient = Annotated[
    float | None, between(1e-4, 10, "The gradient at which the speed halves; else automatic.")
]


def _cost(options: Any) -> float:
    sigma = getattr(options, "sigma", 0)
    return options.iterations * (3 + (20 + 10 * sigma if sigma else 0))


def _iterate(
    plane: np.ndarray, iterations: int, advance: Callable[[np.ndarray, np.ndarray], None]
) -> np.ndarray:
    """Call `advance(before, after)` on two buffers in turn, whose margins stay mirrored."""
    current = mirrored(plane, 1)
    spare = np.empty_like(current)
    for _ in range(iterations):
        advance(current, spare)
        current, spare = spare, current
        current[:, 0], current[:, -1] = current[:, 1], current[:, -2]
        current[0], current[-1] = current[1], current[-2]
    return current[1:-1, 1:-1]


@operation(_GROUP, "channels", "picture", cost=_cost)
def isotropic_diffusion(
    image: np.ndarray,
    *,
    iterations: Iterations = 8,
    step: Step = 0.15,
    mask: Annotated[
        Literal["a", "b", "c"], about("The Laplacian: a on the axes, b on diagonals, c their mean.")
    ] = "a",
) -> np.ndarray:
    """Solve the heat equation, which blurs as a Gaussian of variance 2 · step · iterations."""
    near, far = (np.float32(step * weight) for weight in _MASKS[mask])
    return _iterate(image, iterations, lambda old, new: _isotropic_step(old, near, far, new))


@kernel(distinct=True)
def _isotropic_step(old: np.ndarray, near: np.float32, far: np.float32, new: np.ndarray) -> None:
    for row in range(old.shape[0] - 2):
        above, here, below, out = old[row], old[row + 1], old[row + 2], new[row + 1]
        for x in range(old.shape[1] - 2):
            center = _FOUR * here[x + 1]
            axes = (above[x + 1] + below[x + 1]) + (here[x] + here[x + 2]) - center
            diagonals = (above[x] + above[x + 2]) + (below[x] + below[x + 2]) - center
            out[x + 1] = here[x + 1] + near * axes + far * diagonals


@operation(_GROUP, "channels", "picture", cost=_cost)
def perona_malik(
    image: np.ndarray,
    *,
    iterations: Iterations = 10,
    kappa: Annotated[float, between(1e-4, 10, "The difference that counts as an edge.")] = 0.1,
    step: Step = 0.2,
    conduction: Annotated[
        Literal["rational", "exponential"], about("1/(1 + s²) or exp(-s²), s = difference/kappa.")
    ] = "rational",
) -> np.ndarray:
    """Diffuse between neighbours, the more slowly the more they differ."""
    arguments = np.float32(1 / kappa**2), np.float32(step), conduction == "exponential"
    return _iterate(image, iterations, lambda old, new: _perona_malik_step(old, *arguments, new))


@inline
def _flux(difference: Any, scale: Any, exponential: bool) -> Any:
    square = difference * difference * scale
    # exp(x) as the 16th power of a short series in x/16, since a call would not vectorise.
    x = min(square, np.float32(30)) * np.float32(1 / 16)
    series = _ONE + x * (_ONE + x * (_HALF + x * (np.float32(1 / 6) + x * np.float32(1 / 24))))
    for _ in range(4):
        series *= series
    return difference / (series if exponential else _ONE + square)


@kernel(distinct=True)
def _perona_malik_step(
    old: np.ndarray, scale: np.float32, step: np.float32, exponential: bool, new: np.ndarray
) -> None:
    # What leaves one pixel enters its neighbour, so each flux is worked out once.
    columns = old.shape[1] - 2
    from_above, across = np.zeros(columns, np.float32), np.zeros(columns + 1, np.float32)
    for row in range(old.shape[0] - 2):
        here, below, out = old[row + 1], old[row + 2], new[row + 1]
        for x in range(columns + 1):
            across[x] = _flux(here[x + 1] - here[x], scale, exponential)
        for x in range(columns):
            down = _flux(below[x + 1] - here[x + 1], scale, exponential)
            out[x + 1] = here[x + 1] + step * (down - from_above[x] + across[x + 1] - across[x])
            from_above[x] = down


@inline
def _diagonal_gradient(above: np.ndarray, here: np.ndarray, below: np.ndarray, x: int) -> Any:
    """Return twice the slopes towards the lower left and the lower right."""
    down, right = below[x + 1] - above[x + 1], here[x + 2] - here[x]
    return (
        (_TWO * (below[x] - above[x + 2]) + down - right) * _DIAGONAL_SOBEL,
        (_TWO * (below[x + 2] - above[x]) + down + right) * _DIAGONAL_SOBEL,
    )


@kernel(distinct=True)
def _sum_squared_gradient(padded: np.ndarray, by_column: np.ndarray) -> None:
    for row in range(padded.shape[0] - 2):
        above, here, below = padded[row], padded[row + 1], padded[row + 2]
        for x in range(len(by_column)):
            left, right = _diagonal_gradient(above, here, below, x)
            by_column[x] += left * left + right * right


@kernel(distinct=True)
def _oriented_step(old: np.ndarray, guide: np.ndarray, rates: np.ndarray, new: np.ndarray) -> None:
    """`rates`: the times of smoothing and sharpening, two reciprocal squared gradients, a range."""
    smooth, sharpen, isotropy_scale, speed_scale = rates[0], rates[1], rates[2], rates[3]
    low, high = rates[4], rates[5]
    for row in range(old.shape[0] - 2):
        above, here, below, out = old[row], old[row + 1], old[row + 2], new[row + 1]
        guide_above, guide_here, guide_below = guide[row], guide[row + 1], guide[row + 2]
        for x in range(old.shape[1] - 2):
            left, right = _diagonal_gradient(guide_above, guide_here, guide_below, x)
            squared = left * left + right * right + _FLAT
            center = here[x + 1]
            bend_left = _HALF * (above[x + 2] + below[x]) - center
            bend_right = _HALF * (above[x] + below[x + 2]) - center
            vertical, horizontal = above[x + 1] + below[x + 1], here[x] + here[x + 2]
            mixed = left * right * (vertical - horizontal)
            along = (left * left * bend_right - mixed + right * right * bend_left) / squared
            across = bend_left + bend_right - along
            laplacian = vertical + horizontal - _FOUR * center
            isotropy = _ONE / (_ONE + squared * isotropy_scale)
            speed = _ONE / (_ONE + squared * speed_scale)
            smoothing = speed * (along + isotropy * (laplacian - along))
            value = center + smooth * smoothing - sharpen * (_ONE - speed) * across
            out[x + 1] = min(max(value, low), high)


def _oriented(
    plane: np.ndarray,
    iterations: int,
    sigma: float,
    times: tuple[float, float],
    isotropy: float | None,
    speed: float | None,
) -> np.ndarray:
    """Run `_oriented_step`. A missing threshold follows the mean squared gradient as it falls."""

    def advance(old: np.ndarray, new: np.ndarray) -> None:
        guide = smoothed(old, sigma) if sigma else old
        mean = float(_FLAT)
        if isotropy is None or speed is None:
            by_column = np.zeros(plane.shape[1], np.float32)
            _sum_squared_gradient(guide, by_column)
            mean += by_column.sum(dtype=float) / plane.size
        scales = (isotropy**-2 if isotropy else 2 / mean), (speed**-2 if speed else 0.5 / mean)
        _oriented_step(old, guide, np.array([*times, *scales, *limits], np.float32), new)

    # Diffusion run backwards would grow without bound.
    limits = (plane.min(), plane.max()) if times[1] else (-1e30, 1e30)
    return _iterate(plane, iterations, advance)


@operation(_GROUP, "channels", "picture", cost=_cost)
def directional_diffusion(
    image: np.ndarray, *, iterations: Iterations = 20, step: Step = 0.2, sigma: Guide = 0.0
) -> np.ndarray:
    """Diffuse only along edges, never across them."""
    return _oriented(image, iterations, sigma, (step, 0), isotropy=1e-7, speed=np.inf)


@operation(_GROUP, "channels", "picture", cost=_cost)
def anisotropic_diffusion(
    image: np.ndarray,
    *,
    iterations: Iterations = 15,
    step: Step = 0.25,
    sigma: Guide = 0.0,
    isotropy_threshold: Annotated[
        float | None, between(1e-4, 10, "The gradient at which half goes along the edge only.")
    ] = None,
    speed_threshold: Gradient = None,
) -> np.ndarray:
    """Diffuse all ways where the picture is flat, and slowly along edges where it is not."""
    return _oriented(image, iterations, sigma, (step, 0), isotropy_threshold, speed_threshold)


@operation(_GROUP, "channels", "picture", cost=_cost)
def directional_deblur(
    image: np.ndarray,
    *,
    iterations: Iterations = 8,
    step: Step = 0.15,
    sigma: Guide = 0.0,
    speed_threshold: Gradient = None,
) -> np.ndarray:
    """Sharpen by running diffusion backwards, only across edges and only where they are strong."""
    return _oriented(image, iterations, sigma, (0, step), 1.0, speed_threshold)
