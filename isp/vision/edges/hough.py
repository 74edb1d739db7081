"""Lines and circles by voting. Both take an edge mask, or find a picture's Canny edges first."""

from typing import Annotated, Any

import numpy as np
import scipy
import skimage

from isp.vision.edges.canny import canny
from isp.vision.edges.gradients import step_pair
from isp.vision.framework.arrays import gray_of, mask_of, smoothed, two_valued
from isp.vision.framework.operation import found, operation, ordered
from isp.vision.framework.options import between
from isp.vision.framework.outcome import Outcome
from isp.vision.measure.properties import records

_GROUP = "Lines"
_RADIUS_BAND = 1.5
# An edge pixel supports a circle only if it faces the centre to within about 18°.
_FACING = 0.95

Count = Annotated[int, between(1, 1000, "The most to report.")]


def edges_of(image: np.ndarray) -> np.ndarray:
    """Return a mask's thin lines and the outlines of its solid shapes, or a picture's edges."""
    if not two_valued(image):
        return canny(gray_of(image), sigma=2)
    mask = mask_of(image)
    return mask & ~scipy.ndimage.binary_erosion(mask, border_value=1)


@operation(_GROUP, "anything", "features", cost=lambda options: 800 + 20 * options.count)
def hough_lines(
    image: np.ndarray,
    *,
    count: Count = 10,
    min_votes: Annotated[
        int | None, between(2, 1e6, "The fewest pixels on a line; else 30 % of the best line's.")
    ] = None,
) -> Outcome:
    """Find straight lines, strongest first, and fit each to its pixels.

    On a line, column · cos(normal) + row · sin(normal) = distance.
    """
    edges = edges_of(image)
    angles = np.linspace(0, np.pi, 180 * int(np.clip(max(edges.shape) / 250, 1, 4)), endpoint=False)
    votes, _, distances = skimage.transform.hough_line(edges, angles)
    points = np.argwhere(edges).astype(float)
    fewest = min_votes or max(3, 0.3 * votes.max())
    lines: list[dict[str, Any]] = []
    while len(lines) < count and votes.max() >= fewest:
        cell = np.unravel_index(votes.argmax(), votes.shape)
        normal = np.array([np.sin(angles[cell[1]]), np.cos(angles[cell[1]])])
        distance = distances[cell[0]]
        voters = np.abs(points @ normal - distance) <= 0.501
        near = voters
        for _ in range(3):
            center = points[near].mean(axis=0)
            normal = np.linalg.eigh((points[near] - center).T @ (points[near] - center))[1][:, 0]
            near = voters | (np.abs((points - center) @ normal) <= 1)
        lines += _line_record(points[near], center, normal)
        # Pixels vote once only, so the neighbouring cells do not report the same line again.
        used = np.zeros_like(edges)
        used[tuple(points[near].T.astype(int))] = True
        votes -= skimage.transform.hough_line(used, angles)[0]
        points = points[~near]
    return found(edges, lines=sorted(lines, key=lambda line: -line["votes"]))


def _line_record(points: np.ndarray, center: np.ndarray, normal: np.ndarray) -> list[dict]:
    angle = np.round(np.arctan2(*normal), 9) % np.round(np.pi, 9)
    normal, along = np.array([[np.sin(angle), np.cos(angle)], [-np.cos(angle), np.sin(angle)]])
    reach = (points - center) @ along
    return records(
        normal_degrees=np.degrees([angle]),
        distance=np.array([center @ normal]),
        votes=np.array([len(points)]),
        start=np.array([center + reach.min() * along]),
        end=np.array([center + reach.max() * along]),
    )


@operation(
    _GROUP,
    "anything",
    "features",
    check=ordered("min_radius", "max_radius"),
    cost=lambda options: 1000 + 20 * options.count,
)
def hough_circles(
    image: np.ndarray,
    *,
    min_radius: Annotated[float, between(3, 1e5, "In pixels.")] = 8.0,
    max_radius: Annotated[
        float | None, between(3, 1e5, "In pixels; else half the short side.")
    ] = None,
    count: Count = 50,
    min_score: Annotated[float, between(0.05, 1, "The least share of a circle seen.")] = 0.55,
) -> Outcome:
    """Find circles, most complete first. Edge pixels vote along their normals, for speed."""
    edges = edges_of(image)
    points = np.argwhere(edges)
    down, right = step_pair(edges.astype(np.float32), 1)
    doubled = [smoothed(part, 1.5)[edges] for part in (2 * down * right, right**2 - down**2)]
    angles = np.arctan2(*doubled) / 2
    normals = np.stack([np.sin(angles), np.cos(angles)], axis=1)
    largest = min(max_radius or max(min_radius, min(edges.shape) / 2), np.hypot(*edges.shape))
    candidates = []
    low = min_radius
    while low <= largest and len(points):
        high = min(low * _RADIUS_BAND, largest)
        for center in _centers(points, normals, edges.shape, (low, high), 2 * count + 10):
            candidates += _circles_around(center, points, normals, (low, high), min_score)
        low *= _RADIUS_BAND
    kept = np.empty((0, 4))
    for circle in sorted(candidates, key=lambda circle: -circle[3]):
        apart = np.hypot(*(kept[:, :2] - circle[:2]).T) + np.abs(kept[:, 2] - circle[2])
        in_range = min_radius - 1 <= circle[2] <= largest + 1
        if len(kept) < count and in_range and (apart > 3 + 0.15 * circle[2]).all():
            kept = np.vstack([kept, circle])
    row, column, radius, score = kept.T
    return found(edges, circles=records(row=row, column=column, radius=radius, score=score))


def _cell(radius: float) -> float:
    """Return the accumulator's pitch: a normal that is 3° off misses the centre by this much."""
    return max(1.0, radius / 16)


def _centers(
    points: np.ndarray,
    normals: np.ndarray,
    shape: tuple[int, ...],
    radii: tuple[float, float],
    count: int,
) -> np.ndarray:
    cell = _cell(radii[0])
    rows, columns = (int(side / cell) + 2 for side in shape)
    votes = np.zeros(rows * columns, np.float32)
    for radius in np.arange(radii[0], radii[1] + cell / 2, cell):
        row, column = np.rint(
            np.vstack([points + radius * normals, points - radius * normals]).T / cell
        )
        inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
        votes += np.bincount((row * columns + column)[inside].astype(int), minlength=len(votes))
    heights = smoothed(votes.reshape(rows, columns), 1)
    is_peak = (heights == scipy.ndimage.maximum_filter(heights, 5)) & (heights > 0)
    return np.argwhere(is_peak)[np.argsort(-heights[is_peak])[:count]] * cell


def _circles_around(
    center: np.ndarray,
    points: np.ndarray,
    normals: np.ndarray,
    radii: tuple[float, float],
    min_score: float,
) -> list[np.ndarray]:
    """Return (row, column, radius, score) for the radii at which many pixels face a centre."""
    cell = _cell(radii[0])
    reach = radii[1] + 3 * cell
    # The points are in the order of their rows.
    first, end = np.searchsorted(points[:, 0], [int(center[0] - reach), int(center[0] + reach + 1)])
    nearby = first + np.flatnonzero(np.abs(points[first:end, 1] - center[1]) <= reach)
    offsets = points[nearby] - center
    distances = np.hypot(*offsets.T)
    facing = np.abs((offsets * normals[nearby]).sum(axis=1)) > _FACING * distances
    offsets, distances = offsets[facing], distances[facing]
    counts = np.bincount(np.rint(distances / cell).astype(int), minlength=int(reach / cell) + 2)
    support = np.convolve(counts, [1, 1, 1], "same")
    circles = []
    for peak in scipy.signal.find_peaks(support + counts / (counts.max() + 1))[0]:
        radius = peak * cell
        if radii[0] - cell <= radius <= radii[1] + cell and support[peak] > 5 * radius * min_score:
            circle = _fit_circle(offsets, radius, cell)
            if circle[3] >= min_score:
                circles.append(circle + np.append(center, [0, 0]))
    return circles


def _fit_circle(points: np.ndarray, radius: float, cell: float) -> np.ndarray:
    """Fit a circle near the origin to ever closer points, and score how much of it they cover."""
    center = np.zeros(2)
    for tolerance in (2 * cell, 1.5 * cell, max(1.5, cell)):
        near = points[np.abs(np.hypot(*(points - center).T) - radius) <= tolerance]
        if len(near) < 5:
            return np.zeros(4)
        terms = np.column_stack([2 * near, np.ones(len(near))])
        solution = np.linalg.lstsq(terms, (near**2).sum(axis=1))[0]
        center = solution[:2]
        radius = float(np.sqrt(max(solution[2] + center @ center, 1)))
    offsets = (points - center)[np.abs(np.hypot(*(points - center).T) - radius) <= 1 + radius / 50]
    # Sectors are 1.5 pixels long, so that a whole thin circle leaves none of them empty.
    sectors = int(2 * np.pi * radius / 1.5)
    seen = np.unique(np.floor(np.arctan2(*offsets.T) / (2 * np.pi) * sectors) % sectors)
    return np.array([*center, radius, len(seen) / sectors])
