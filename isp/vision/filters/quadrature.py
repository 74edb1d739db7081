"""The Gaussian and its derivatives from a few nodes, however wide the Gaussian is."""

from math import perm
from typing import Annotated, Literal

import numpy as np
import scipy
from numpy.polynomial import hermite_e

from isp.engine.jit import kernel
from isp.engine.threads import for_strips, thread_count
from isp.vision.framework.operation import operation
from isp.vision.framework.options import ODD, about, between

_GROUP = "Linear smoothing"

Width = Annotated[float, between(0.1, 200, "The Gaussian's standard deviation in pixels.")]
Nodes = Annotated[int, between(3, 15, "How many nodes along each axis; odd."), ODD]
Derivative = Annotated[int, between(0, 2, "The order of the derivative along this axis.")]
Taps = tuple[np.ndarray, np.ndarray]  # Offsets in pixels, and their weights.
_UNCHANGED: Taps = (np.zeros(1, np.int64), np.ones(1))
# The kernel adds this many taps in one sweep over a row, or two more to save a last sweep.
_SWEEP = 5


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


def apply_taps(plane: np.ndarray, down: list[Taps], across: list[Taps]) -> np.ndarray:
    """Correlate a float32 plane with one or two passes of taps along each axis."""
    passes = [*[_UNCHANGED, *down][-2:], *[_UNCHANGED, *across][-2:]]
    reaches = np.array([np.abs(offsets).max() for offsets, _ in passes])
    counts = np.array([_padded_count(len(offsets)) for offsets, _ in passes])
    shifts, weights = np.zeros((4, counts.max()), np.int64), np.zeros((4, counts.max()), np.float32)
    for index, (offsets, values) in enumerate(passes):
        shifts[index, : len(offsets)], weights[index, : len(offsets)] = (
            offsets + reaches[index],
            values,
        )
    rows, columns = (
        np.pad(np.arange(side), margin, "symmetric")
        for side, margin in zip(plane.shape, reaches.reshape(2, 2).sum(axis=1), strict=True)
    )
    out = np.empty_like(plane)

    def strip(first: int, end: int) -> None:
        ring = np.zeros((2 * reaches[1] + 1, plane.shape[1]), np.float32)
        buffers = ring, np.zeros((2, len(columns)), np.float32), shifts[0].copy()
        _correlate(plane, rows[first:], columns, shifts, weights, counts, *buffers, out[first:end])

    # Each strip refills the ring, so there are only as many as threads.
    for_strips(strip, len(plane), height=max(256, -(-len(plane) // thread_count())))
    return out


def _padded_count(taps: int) -> int:
    sweeps, rest = divmod(taps, _SWEEP)
    return sweeps * _SWEEP + (0 if not rest else 2 if sweeps and rest <= 2 else _SWEEP)


@kernel(distinct=True)
def _weighted_sum(
    source: np.ndarray, starts: np.ndarray, weights: np.ndarray, count: int, out: np.ndarray
) -> None:
    for tap in range(0, count - 2, _SWEEP):
        a, b, c = source[starts[tap] :], source[starts[tap + 1] :], source[starts[tap + 2] :]
        d, e, w = source[starts[tap + 3] :], source[starts[tap + 4] :], weights[tap:]
        if count - tap == _SWEEP + 2:
            f, g = source[starts[tap + 5] :], source[starts[tap + 6] :]
            for x in range(len(out)):
                total = w[0] * a[x] + w[1] * b[x] + w[2] * c[x] + w[3] * d[x]
                total += w[4] * e[x] + w[5] * f[x] + w[6] * g[x]
                out[x] = out[x] + total if tap else total
            continue
        for x in range(len(out)):
            total = w[0] * a[x] + w[1] * b[x] + w[2] * c[x] + w[3] * d[x] + w[4] * e[x]
            out[x] = out[x] + total if tap else total


@kernel
def _correlate(
    plane: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    weights: np.ndarray,
    counts: np.ndarray,
    ring: np.ndarray,
    lines: np.ndarray,
    starts: np.ndarray,
    out: np.ndarray,
) -> None:
    """Run all four passes row by row, so that their results stay in cache.

    `rows` and `columns` give the source of each mirrored position.
    """
    width, margin = plane.shape[1], (len(columns) - plane.shape[1]) // 2
    spent = 0
    for shift in shifts[2]:
        spent = max(spent, shift)
    for step in range(len(out) + len(ring) - 1):
        for tap in range(counts[0]):
            starts[tap] = rows[step + shifts[0, tap]] * width
        _weighted_sum(plane.ravel(), starts, weights[0], counts[0], ring[step % len(ring)])
        row = step + 1 - len(ring)
        if row < 0:
            continue
        for tap in range(counts[1]):
            starts[tap] = (row + shifts[1, tap]) % len(ring) * width
        line = lines[0]
        _weighted_sum(ring.ravel(), starts, weights[1], counts[1], line[margin : margin + width])
        for x in range(margin):
            line[x], line[-1 - x] = line[margin + columns[x]], line[margin + columns[-1 - x]]
        inner = lines[1, : len(line) - spent]
        _weighted_sum(line, shifts[2], weights[2], counts[2], inner)
        _weighted_sum(lines[1], shifts[3], weights[3], counts[3], out[row])


@operation(_GROUP, "channels", "picture")
def gaussian_given_node(image: np.ndarray, *, sigma: Width = 2.0, nodes: Nodes = 5) -> np.ndarray:
    """Smooth by given-node quadrature: a few weights, each shared by a zone of pixels."""
    taps = given_node_taps(sigma, nodes, 0)
    return apply_taps(image, taps, taps)


@operation(_GROUP, "channels", "picture")
def gaussian_hermite(image: np.ndarray, *, sigma: Width = 2.0, nodes: Nodes = 5) -> np.ndarray:
    """Smooth by Gauss-Hermite quadrature, which lets some fine detail through at large sigma."""
    taps = hermite_taps(sigma, nodes, 0)
    return apply_taps(image, taps, taps)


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
        return apply_taps(image, sampled_taps(sigma, dy), sampled_taps(sigma, dx))
    taps = given_node_taps if method == "given_node" else hermite_taps
    return apply_taps(image, taps(sigma, nodes, dy), taps(sigma, nodes, dx))
