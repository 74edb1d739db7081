"""Joining edge pixels into borders."""

import heapq
from typing import Annotated, Any, Literal

import numpy as np
import scipy

from isp.engine.jit import inline, kernel
from isp.vision.edges.canny import FAINTEST_STEP
from isp.vision.edges.gradients import RING, step_pair, thin_edges
from isp.vision.edges.zero_crossings import turning_cracks
from isp.vision.framework.arrays import components, gray_of, mask_of, smoothed, two_valued
from isp.vision.framework.operation import found, operation
from isp.vision.framework.options import Point, Smoothing, StepHeight, about, between, check_inside
from isp.vision.framework.outcome import Outcome

GROUP = "Edge-based segmentation"
# Even the strongest edge costs this much a pixel, so that paths do not wander along it.
_LEAST_COST = 0.02
# Cracks this weak count as absent, and a crack beyond either end is decided for good.
_WEAK_CRACK = np.float32(0.1)
_DECIDED = np.float32(0.1), np.float32(0.9)


@operation(GROUP, "anything", "mask", cost=lambda options: 100 + 10 * options.sigma)
def edge_chains(
    image: np.ndarray,
    *,
    min_length: Annotated[int, between(1, 1e6, "The fewest pixels in a chain.")] = 20,
    threshold: StepHeight = 0.08,
    sigma: Smoothing = 1.0,
) -> np.ndarray:
    """Keep the long chains of an edge mask, or of a picture's thinned and thresholded gradient."""
    if two_valued(image):
        edges = mask_of(image)
    else:
        edges = thin_edges(gray_of(image), sigma=sigma) >= max(threshold, FAINTEST_STEP)
    chains = components(edges)
    return edges & (np.bincount(chains.ravel()) >= min_length)[chains]


@inline
def crossing_type(first: Any, second: Any, third: Any) -> int:
    """Return how many of the three cracks that meet at one end of a crack continue it."""
    a, c = max(first, second, third), min(first, second, third)
    b = max(min(first, second), min(max(first, second), third))
    m = max(a, _WEAK_CRACK)
    kind, best = 0, (m - a) * (m - b) * (m - c)
    for count, score in ((1, a * (m - b) * (m - c)), (2, a * b * (m - c)), (3, a * b * c)):
        if score > best:
            kind, best = count, score
    return kind


@inline
def _relaxed(confidence: Any, one_end: int, other_end: int, delta: Any) -> Any:
    low, high = min(one_end, other_end), max(one_end, other_end)
    if low == 1:  # It continues a border, and is all the more needed if that is its only way on.
        confidence += delta * np.float32(2 if high == 1 else 1)
    elif low == 0 and high != 1:  # It is isolated, or a dead end.
        confidence -= delta
    if confidence <= _DECIDED[0]:
        return np.float32(0)
    return np.float32(1) if confidence > _DECIDED[1] else confidence


@kernel(distinct=True)
def _relax(old: np.ndarray, delta: np.float32, new: np.ndarray) -> None:
    """Plane 0 holds the crack below each pixel and plane 1 that to its right, with a margin."""
    below, right = old[0], old[1]
    for y in range(1, old.shape[1] - 1):
        for x in range(1, old.shape[2] - 1):
            west = crossing_type(below[y, x - 1], right[y, x - 1], right[y + 1, x - 1])
            east = crossing_type(below[y, x + 1], right[y, x], right[y + 1, x])
            new[0, y, x] = _relaxed(below[y, x], west, east, delta)
            north = crossing_type(right[y - 1, x], below[y - 1, x], below[y - 1, x + 1])
            south = crossing_type(right[y + 1, x], below[y, x], below[y, x + 1])
            new[1, y, x] = _relaxed(right[y, x], north, south, delta)


def relax_cracks(cracks: np.ndarray, iterations: int, delta: float) -> np.ndarray:
    """Relax (2, rows, columns) confidences of the cracks below and to the right of each pixel."""
    current = np.pad(cracks.astype(np.float32), [(0, 0), (1, 1), (1, 1)])
    spare = np.zeros_like(current)
    for _ in range(iterations):
        _relax(current, np.float32(delta), spare)
        current, spare = spare, current
    return current[:, 1:-1, 1:-1]


@operation(GROUP, "gray", "mask", cost=lambda options: 100 + 20 * options.iterations)
def edge_relaxation(
    image: np.ndarray,
    *,
    threshold: Annotated[
        float, between(0.001, 1, "The step height below which a crack starts as absent.")
    ] = 0.08,
    iterations: Annotated[int, between(1, 1000, "How many times to update.")] = 10,
    delta: Annotated[float, between(0.01, 0.5, "The change of confidence in one update.")] = 0.15,
    sigma: Smoothing = 1.0,
) -> np.ndarray:
    """Strengthen the cracks between pixels that continue a border, and weaken isolated ones."""
    smooth = smoothed(image.astype(float), sigma)
    down, right = np.abs(step_pair(image, sigma))
    # A soft edge spans several cracks; it is taken to lie at the one where the slope peaks.
    curvature = sum(
        weight * scipy.ndimage.correlate1d(smooth, [1, -2, 1], axis)
        for axis, weight in enumerate((down, right))
    )
    confidence = np.minimum(np.hypot(down, right) * _WEAK_CRACK / threshold, 1)
    cracks = turning_cracks(smooth, np.asarray(curvature)) * confidence
    return relax_cracks(cracks, iterations, delta).max(axis=0) > 0.5


def _costs(image: np.ndarray, sigma: float) -> np.ndarray:
    """Return a cost that is low on a picture's edges, or on a mask's own pixels."""
    if image.dtype == np.bool_:
        strength = mask_of(image).astype(np.float32)
    else:
        strength = np.hypot(*step_pair(gray_of(image), sigma))
    return (1 - strength / max(float(strength.max()), FAINTEST_STEP)) ** 2 + _LEAST_COST


def _path_outcome(points: np.ndarray, costs: np.ndarray) -> Outcome:
    mask = np.zeros(costs.shape, bool)
    mask[tuple(points.T)] = True
    return found(mask, paths=[{"points": points.tolist()}])


@operation(GROUP, "anything", "features", cost=lambda options: 600 + 10 * options.sigma)
def link_a_star(
    image: np.ndarray,
    *,
    start: Annotated[
        Point | None, about("[row, column]; else the strongest edge on the left border.")
    ] = None,
    end: Annotated[
        Point | None, about("[row, column]; else the strongest edge on the right border.")
    ] = None,
    sigma: Smoothing = 1.0,
) -> Outcome:
    """Join two points by the path that best follows edges, found by A* search."""
    costs = _costs(image, sigma)
    start = start or (int(costs[:, 0].argmin()), 0)
    end = end or (int(costs[:, -1].argmin()), costs.shape[1] - 1)
    check_inside("link_a_star", [start, end], costs.shape)
    return _path_outcome(cheapest_path(costs, start, end), costs)


def cheapest_path(costs: np.ndarray, start: Point, end: Point) -> np.ndarray:
    """Return the 8-connected path of least summed cost, each step weighted by its length."""
    arrival = np.zeros(costs.shape, np.int8)
    spent = np.full(costs.shape, np.inf)
    _search(costs, float(costs.min()), start, end, spent, arrival)
    points = [end]
    while points[-1] != start:
        down, right = RING[arrival[points[-1]]].tolist()
        points.append((points[-1][0] - down, points[-1][1] - right))
    return np.array(points[::-1])


@kernel(fastmath=False)
def _search(
    costs: np.ndarray,
    least: float,
    start: Point,
    end: Point,
    spent: np.ndarray,
    arrival: np.ndarray,
) -> None:
    rows, columns = costs.shape
    spent[start] = 0
    frontier = [(0.0, start[0] * columns + start[1])]
    while frontier:
        row, column = divmod(heapq.heappop(frontier)[1], columns)
        so_far = spent[row, column]
        if row == end[0] and column == end[1]:
            return
        if so_far < 0:
            continue
        spent[row, column] = -1  # Closed: no later path can be cheaper.
        for turn in range(8):
            y, x = row + RING[turn, 0], column + RING[turn, 1]
            if 0 <= y < rows and 0 <= x < columns:
                length = np.sqrt(2.0) if turn % 2 else 1.0
                total = so_far + length * (np.float64(costs[row, column]) + costs[y, x]) / 2
                if total < spent[y, x]:
                    spent[y, x], arrival[y, x] = total, turn
                    # The estimate never exceeds the true rest, so the first arrival is the best.
                    rest = least * np.sqrt((y - end[0]) ** 2 + (x - end[1]) ** 2)
                    heapq.heappush(frontier, (total + rest, y * columns + x))


@operation(GROUP, "anything", "features", cost=lambda options: 100 + 10 * options.sigma)
def link_dynamic(
    image: np.ndarray,
    *,
    direction: Annotated[
        Literal["horizontal", "vertical"], about("From left to right, or from top to bottom.")
    ] = "horizontal",
    stiffness: Annotated[float, between(0, 10, "The cost of a step sideways.")] = 0.05,
    sigma: Smoothing = 1.0,
) -> Outcome:
    """Trace the best border from one side of the picture to the other, by dynamic programming."""
    costs = _costs(image, sigma)
    across = direction == "horizontal"
    places = cheapest_seam(costs.T if across else costs, stiffness)
    points = np.stack([np.arange(len(places)), places], axis=1)
    return _path_outcome(points[:, ::-1] if across else points, costs)


def cheapest_seam(costs: np.ndarray, stiffness: float) -> np.ndarray:
    """Return a column for each row, at most one apart, with the least summed cost."""
    moves, totals = np.zeros(costs.shape, np.int8), np.zeros((2, costs.shape[1]))
    places = np.empty(len(costs), np.int64)
    _seam(np.ascontiguousarray(costs), stiffness, totals, moves, places)
    return places


@kernel
def _seam(
    costs: np.ndarray, stiffness: float, totals: np.ndarray, moves: np.ndarray, places: np.ndarray
) -> None:
    rows, columns = costs.shape
    for row in range(rows):
        before, now = totals[(row + 1) % 2], totals[row % 2]
        for column in range(columns):
            best = before[column]
            for move in (-1, 1):
                if 0 <= column + move < columns and before[column + move] + stiffness < best:
                    best, moves[row, column] = before[column + move] + stiffness, move
            now[column] = best + costs[row, column]
    place = 0
    for column in range(columns):
        if totals[(rows - 1) % 2, column] < totals[(rows - 1) % 2, place]:
            place = column
    for row in range(rows - 1, -1, -1):
        places[row] = place
        place += moves[row, place]
