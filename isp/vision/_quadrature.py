"""The Gaussian and its derivatives from a few nodes, however wide the Gaussian is."""

from math import perm
from typing import Annotated, Literal

import numpy as np
import scipy
from numpy.polynomial import hermite_e

from isp.jit import kernel
from isp.vision._operation import operation
from isp.vision._options import ODD, about, between

_GROUP = "Linear smoothing"

Width = Annotated[float, between(0.1, 200, "The Gaussian's standard deviation in pixels.")]
Nodes = Annotated[int, between(3, 15, "How many nodes along each axis; odd."), ODD]
Derivative = Annotated[int, between(0, 2, "The order of the derivative along this axis.")]
Taps = tuple[np.ndarray, np.ndarray]  # Offsets in pixels, and their weights.


def given_node_taps(sigma: float, nodes: int, order: int) -> list[Taps]:
    """Return the passes of a rule on whole pixels that is exact up to degree `nodes` - 1.

    A wide Gaussian gets zones of several pixels that share one weight. Every pixel under it then
    counts, which is what keeps high frequencies from leaking through.
    """
    half = nodes // 2
    # Nodes that reach much less far than Gauss-Hermite's would need large weights of mixed sign.
    reach = 0.85 * sigma * hermite_e.hermegauss(nodes)[0].max()
    zone = 2 * int(np.ceil((reach / half - 1) / 2)) + 1
    inside, centers = np.arange(zone) - zone // 2, zone * np.arange(-half, half + 1)
    unit = zone * half
    powers = np.arange(nodes)
    means = (((centers[:, None] + inside) / unit) ** powers[:, None, None]).mean(axis=2)
    moments = [0.0 if n % 2 else (sigma / unit) ** n * np.arange(1, n, 2).prod() for n in powers]
    wanted = [perm(n, order) * moments[n - order] / unit**order for n in powers]
    spread = [(inside, np.full(zone, 1 / zone))] if zone > 1 else []
    return [*spread, (centers, np.linalg.solve(means, wanted))]


def hermite_taps(sigma: float, nodes: int, order: int) -> list[Taps]:
    """Return the Gauss-Hermite rule, with each node interpolated between two pixels."""
    roots, weights = hermite_e.hermegauss(nodes)
    weights = weights / weights.sum() * scipy.special.eval_hermitenorm(order, roots) / sigma**order
    left, share = np.divmod(roots * sigma, 1)
    offsets = np.concatenate([left, left + 1]).astype(np.int64)
    return [(offsets, np.concatenate([weights * (1 - share), weights * share]))]


def sampled_taps(sigma: float, order: int) -> list[Taps]:
    """Return a sampled Gaussian or derivative, corrected to be exact on parabolas.

    SciPy's second derivative does not sum to zero, so it would respond to a flat picture.
    """
    offsets = np.arange(-int(5 * sigma + 1), int(5 * sigma + 1) + 1)
    bell = np.exp(-(offsets**2) / (2 * sigma**2))
    bell /= bell.sum()
    weights = bell * [1, offsets, offsets**2 - bell @ offsets**2][order]
    return [(offsets, weights * perm(order) / (weights @ offsets**order))]


def _apply(plane: np.ndarray, down: list[Taps], across: list[Taps]) -> np.ndarray:
    reach = [sum(int(np.abs(offsets).max()) for offsets, _ in axis) for axis in (down, across)]
    current = np.pad(plane, [(margin, margin) for margin in reach], "symmetric")
    # Two buffers serve all passes in turn; each pass uses up its part of the margin.
    spare = np.empty_like(current)
    size = list(current.shape)
    for axis, passes in enumerate((down, across)):
        for offsets, weights in passes:
            margin = int(np.abs(offsets).max())
            size[axis] -= 2 * margin
            shifts = np.zeros((2, len(offsets)), np.int64)
            shifts[axis] = offsets + margin
            _weighted_sum(current, shifts, weights.astype(np.float32), size[0], size[1], spare)
            current, spare = spare, current
    return np.ascontiguousarray(current[: size[0], : size[1]])


@kernel(distinct=True)
def _weighted_sum(
    source: np.ndarray,
    shifts: np.ndarray,
    weights: np.ndarray,
    rows: int,
    columns: int,
    out: np.ndarray,
) -> None:
    for row in range(rows):
        total = out[row]
        for column in range(columns):
            total[column] = 0
        for tap in range(len(weights)):
            values, weight = source[row + shifts[0, tap], shifts[1, tap] :], weights[tap]
            for column in range(columns):
                total[column] += weight * values[column]


@operation(_GROUP, "channels", "picture")
def gaussian_given_node(image: np.ndarray, *, sigma: Width = 2.0, nodes: Nodes = 5) -> np.ndarray:
    """Smooth by given-node quadrature: a few weights, each shared by a zone of pixels."""
    taps = given_node_taps(sigma, nodes, 0)
    return _apply(image, taps, taps)


@operation(_GROUP, "channels", "picture")
def gaussian_hermite(image: np.ndarray, *, sigma: Width = 2.0, nodes: Nodes = 5) -> np.ndarray:
    """Smooth by Gauss-Hermite quadrature, which lets some fine detail through at large sigma."""
    taps = hermite_taps(sigma, nodes, 0)
    return _apply(image, taps, taps)


@operation(_GROUP, "channels", "response", cost=lambda options: 20 + 10 * options.sigma)
def gaussian_derivative(
    image: np.ndarray,
    *,
    sigma: Width = 2.0,
    dx: Derivative = 1,
    dy: Derivative = 0,
    method: Annotated[
        Literal["sampled", "given_node", "hermite"], about("How the Gaussian is approximated.")
    ] = "sampled",
    nodes: Nodes = 5,
) -> np.ndarray:
    """Differentiate under a Gaussian, rightwards (`dx`) and downwards (`dy`), in 1/pixel."""
    if method == "sampled":
        return _apply(image, sampled_taps(sigma, dy), sampled_taps(sigma, dx))
    taps = given_node_taps if method == "given_node" else hermite_taps
    return _apply(image, taps(sigma, nodes, dy), taps(sigma, nodes, dx))
