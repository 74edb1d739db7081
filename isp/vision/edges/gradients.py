"""Edge and line strength from small masks. A step from black to white responds with 1."""

from typing import Annotated, Literal

import numpy as np
import scipy

from isp.engine.jit import kernel
from isp.vision.filters.linear import separable
from isp.vision.framework.arrays import mirrored, smoothed, windowed
from isp.vision.framework.operation import operation
from isp.vision.framework.options import Connectivity, Invert, Smoothing, about

_EDGES, _LINES = "Edges", "Lines"
# (row, column) steps to the eight neighbours, anticlockwise from the right.
RING = np.array([(0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0), (1, 1)])
_DIFFERENCE = np.array([-1.0, 0.0, 1.0])

Output = Annotated[
    Literal["magnitude", "direction", "x", "y"],
    about("The strength, the angle towards the bright side, or the part rightwards or downwards."),
]
Compass = Annotated[bool, about("Take the strongest of eight rotated masks instead of two.")]
Pair = tuple[np.ndarray, np.ndarray]  # The parts of a gradient downwards and rightwards.


def _pair(plane: np.ndarray, side_weights: list[float]) -> Pair:
    side = np.divide(side_weights, sum(side_weights))
    return separable(plane, _DIFFERENCE, side), separable(plane, side, _DIFFERENCE)


def sobel_pair(plane: np.ndarray) -> Pair:
    """Return Sobel's gradient, scaled to step height."""
    return _pair(plane, [1, 2, 1])


def unit_step_response(sigma: float) -> float:
    """Return the peak of `sobel_pair` on a step of height 1 that a Gaussian has smoothed."""
    reach = int(4 * sigma) + 2
    step = smoothed(np.repeat([0.0, 1.0], reach), sigma)
    return float(step[reach] - step[reach - 2])


def step_pair(plane: np.ndarray, sigma: float) -> Pair:
    """Return the gradient under a Gaussian, scaled so that a sharp step gives its own height."""
    return sobel_pair(smoothed(plane, sigma) / unit_step_response(sigma))


def _compass(plane: np.ndarray, ring_weights: list[int], center: int = 0) -> Pair:
    """Try all eight turns of a mask, given as the ring whose bright side is on the right."""
    responses = []
    for turn in range(8):
        mask = np.full((3, 3), float(center))
        mask[RING[:, 0] + 1, RING[:, 1] + 1] = np.roll(ring_weights, turn)
        responses.append(scipy.ndimage.correlate(plane, mask))
    strength = np.maximum(np.max(responses, axis=0), 0) / -sum(ring_weights[3:6])
    units = (RING / np.hypot(*RING.T)[:, None]).astype(np.float32)[np.argmax(responses, axis=0)]
    return strength * units[..., 0], strength * units[..., 1]


def direction_degrees(down: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return a gradient's angle in 0..360, anticlockwise from the right as the picture is seen."""
    return np.degrees(np.arctan2(0 - down, right + 0)) % 360 % 360


def _report(pair: Pair, output: str) -> np.ndarray:
    if output in ("x", "y"):
        return pair[output == "x"]
    return direction_degrees(*pair) if output == "direction" else np.hypot(*pair)


@operation(_EDGES, "gray", "response")
def roberts(image: np.ndarray, *, output: Output = "magnitude") -> np.ndarray:
    """Measure the gradient from the two diagonals of 2×2 pixels, below and to the right."""
    padded = mirrored(image, 1)[1:, 1:]
    falling, rising = padded[1:, 1:] - padded[:-1, :-1], padded[:-1, 1:] - padded[1:, :-1]
    return _report(((falling - rising) / 2, (falling + rising) / 2), output)


@operation(_EDGES, "gray", "response")
def prewitt(
    image: np.ndarray, *, output: Output = "magnitude", compass: Compass = False
) -> np.ndarray:
    """Measure the gradient with Prewitt's 3×3 masks."""
    pair = _compass(image, [1, 1, 0, -1, -1, -1, 0, 1]) if compass else _pair(image, [1, 1, 1])
    return _report(pair, output)


@operation(_EDGES, "gray", "response")
def sobel(
    image: np.ndarray, *, output: Output = "magnitude", compass: Compass = False
) -> np.ndarray:
    """Measure the gradient with Sobel's 3×3 masks."""
    pair = _compass(image, [2, 1, 0, -1, -2, -1, 0, 1]) if compass else sobel_pair(image)
    return _report(pair, output)


@operation(_EDGES, "gray", "response")
def robinson(image: np.ndarray, *, output: Output = "magnitude") -> np.ndarray:
    """Take the strongest of Robinson's eight compass masks."""
    return _report(_compass(image, [1, 1, 1, -1, -1, -1, 1, 1], center=-2), output)


@operation(_EDGES, "gray", "response")
def kirsch(image: np.ndarray, *, output: Output = "magnitude") -> np.ndarray:
    """Take the strongest of Kirsch's eight compass masks."""
    return _report(_compass(image, [3, 3, 3, -5, -5, -5, 3, 3]), output)


@operation(_EDGES, "gray", "response")
def laplace(image: np.ndarray, *, connectivity: Connectivity = 4) -> np.ndarray:
    """Sum the differences from each pixel to its four or eight neighbours."""
    mask = scipy.ndimage.generate_binary_structure(2, connectivity // 4).astype(float)
    mask[1, 1] = -connectivity
    return scipy.ndimage.correlate(image, mask)


@operation(_EDGES, "bands", "response", cost=lambda options: 60 + 10 * options.sigma)
def multispectral_edges(
    image: np.ndarray,
    *,
    sigma: Smoothing = 1.0,
    method: Annotated[
        Literal["tensor", "maximum", "correlation"],
        about("Di Zenzo's joint gradient, the strongest band, or the change of spectral shape."),
    ] = "tensor",
) -> np.ndarray:
    """Measure edges over all channels, any number of them, so that a change of hue counts too."""
    bands = np.moveaxis(np.atleast_3d(image), 2, 0)
    if method == "correlation":
        shapes = np.stack([mirrored(smoothed(band, sigma), 1)[1:, 1:] for band in bands])
        shapes -= shapes.mean(axis=0)
        # Grey has no spectral shape to compare, so shapes fade out towards it.
        shapes /= np.sqrt((shapes**2).sum(axis=0) + 1e-4 * len(bands))
        falling, rising = (
            shapes[:, 1:, 1:] - shapes[:, :-1, :-1],
            shapes[:, :-1, 1:] - shapes[:, 1:, :-1],
        )
        # For unit vectors this is (1 - correlation) / 2.
        return np.maximum((falling**2).sum(axis=0), (rising**2).sum(axis=0)) / 4
    down, right = np.stack([step_pair(band, sigma) for band in bands], axis=1)
    if method == "maximum":
        return np.hypot(down, right).max(axis=0)
    vertical, horizontal, mixed = (p.mean(axis=0) for p in (down**2, right**2, down * right))
    return np.sqrt((vertical + horizontal + np.hypot(vertical - horizontal, 2 * mixed)) / 2)


@operation(_LINES, "gray", "response")
def line_masks(
    image: np.ndarray,
    *,
    length: Annotated[Literal[3, 5, 7, 9], about("How far a mask runs along the line.")] = 3,
    output: Annotated[
        Literal["magnitude", "direction"], about("The strength, or the line's angle in degrees.")
    ] = "magnitude",
    invert: Invert = False,
) -> np.ndarray:
    """Find lines one pixel wide with the strongest of four masks."""
    rows, columns = np.indices((length, length)) - length // 2
    responses = []
    for down, right in RING[:4]:
        offset = np.abs(rows * right - columns * down)
        line, flanks = offset == 0, (offset > 0) & (offset <= abs(down) + abs(right))
        mask = line / line.sum() - flanks / flanks.sum()
        responses.append(windowed(scipy.ndimage.correlate, image, -mask if invert else mask))
    if output == "direction":
        return 45 * np.argmax(responses, axis=0)
    return np.maximum(np.max(responses, axis=0), 0)


@operation(_LINES, "gray", "response", cost=lambda options: 60 + 10 * options.sigma)
def thin_edges(image: np.ndarray, *, sigma: Smoothing = 1.0) -> np.ndarray:
    """Measure a picture's gradient, and keep it only where it peaks across the edge."""
    return suppress_non_maxima(*step_pair(image, sigma))


def suppress_non_maxima(down: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return a float32 gradient's magnitude where it peaks along its own direction, else 0."""
    out = np.empty_like(down)
    _suppress(down, right, np.empty((3, down.shape[1] + 2), np.float32), out)
    return out


@kernel(distinct=True)
def _suppress(down: np.ndarray, right: np.ndarray, ring: np.ndarray, out: np.ndarray) -> None:
    """`ring` holds the magnitudes of three rows, with a mirrored margin."""
    rows, columns = out.shape
    for row in range(-2, rows):
        fresh, source = ring[(row + 1) % 3], min(max(row + 1, 0), rows - 1)
        dys, dxs = down[source], right[source]
        for x in range(columns):
            fresh[x + 1] = np.sqrt(dys[x] * dys[x] + dxs[x] * dxs[x])
        fresh[0], fresh[columns + 1] = fresh[1], fresh[columns]
        if row < 0:
            continue
        above, here, below = ring[(row + 2) % 3], ring[row % 3], fresh
        dys, dxs, result = down[row], right[row], out[row]
        for x in range(columns):
            dy, dx, own = dys[x], dxs[x], here[x + 1]
            steep, falling = abs(dy) > abs(dx), dy * dx > 0
            share = min(abs(dy), abs(dx)) / max(abs(dy), abs(dx), np.float32(1e-30))
            north_west, north, north_east = above[x], above[x + 1], above[x + 2]
            south_west, south, south_east = below[x], below[x + 1], below[x + 2]
            west, east = here[x], here[x + 2]
            # The magnitudes one step before and after, between an axis and a diagonal.
            before, after = (north, south) if steep else (west, east)
            rising_before, rising_after = (
                (north_east, south_west) if steep else (south_west, north_east)
            )
            before += share * ((north_west if falling else rising_before) - before)
            after += share * ((south_east if falling else rising_after) - after)
            # Of two equal pixels the first wins, so that a sharp step gives a single line.
            result[x] = own if (own > before) & (own >= after) else np.float32(0)
