"""Regions that grow, merge and split. Colours differ by their root mean square over channels."""

from typing import Annotated, Any

import numpy as np
import scipy

from isp.engine.jit import inline, kernel
from isp.vision.edges.gradients import RING
from isp.vision.framework.operation import operation
from isp.vision.framework.options import Connectivity, Points, about, between, check_inside
from isp.vision.framework.scaling import region_means, region_sums
from isp.vision.measure.properties import touching

GROUP = "Region-based segmentation"
_COST = 1500

Tolerance = Annotated[float, between(0, 1, "The greatest difference within a region.")]
MinArea = Annotated[
    int | None, between(1, 1e9, "Smaller regions join a neighbour; else 1/2000 of the picture.")
]


@operation(GROUP, "color", "labels")
def region_grow(
    image: np.ndarray,
    *,
    seeds: Annotated[Points | None, about("[row, column] of each seed; else the centre.")] = None,
    tolerance: Tolerance = 0.1,
    connectivity: Connectivity = 4,
) -> np.ndarray:
    """Grow a region from each seed over the neighbours that are near the region's mean."""
    seeds = seeds or [(image.shape[0] // 2, image.shape[1] // 2)]
    check_inside("region_grow.seeds", seeds, image.shape)
    colors = np.ascontiguousarray(np.atleast_3d(image))
    labels = np.zeros(image.shape[:2], np.int32)
    queue, sums = np.empty(labels.size, np.int64), np.zeros((len(seeds) + 1, colors.shape[2] + 1))
    _grow(colors, np.array(seeds), tolerance, 8 // connectivity, queue, sums, labels)
    return labels


@inline
def _claim(
    colors: np.ndarray, y: int, x: int, label: Any, sums: np.ndarray, labels: np.ndarray
) -> None:
    labels[y, x] = label
    sums[label, -1] += 1
    for channel in range(colors.shape[2]):
        sums[label, channel] += colors[y, x, channel]


@kernel
def _grow(
    colors: np.ndarray,
    seeds: np.ndarray,
    tolerance: float,
    stride: int,
    queue: np.ndarray,
    sums: np.ndarray,
    labels: np.ndarray,
) -> None:
    """All regions share one queue, so that they grow at the same pace."""
    rows, columns, channels = colors.shape
    head = tail = 0
    for index in range(len(seeds)):
        y, x = seeds[index, 0], seeds[index, 1]
        if not labels[y, x]:
            _claim(colors, y, x, index + 1, sums, labels)
            queue[tail] = y * columns + x
            tail += 1
    while head < tail:
        row, column = queue[head] // columns, queue[head] % columns
        head += 1
        label = np.int64(labels[row, column])
        for turn in range(0, 8, stride):
            y, x = row + RING[turn, 0], column + RING[turn, 1]
            if 0 <= y < rows and 0 <= x < columns and not labels[y, x]:
                distance = 0.0
                for channel in range(channels):
                    distance += (
                        colors[y, x, channel] - sums[label, channel] / sums[label, -1]
                    ) ** 2
                if distance <= channels * tolerance**2 + 1e-14:
                    _claim(colors, y, x, label, sums, labels)
                    queue[tail] = y * columns + x
                    tail += 1


def merged(
    labels: np.ndarray, image: np.ndarray, tolerance: float, min_area: int | None
) -> np.ndarray:
    """Merge neighbours with near means until none are left, then absorb the small regions."""
    sums = region_sums(labels, image)
    first, second = touching(labels)
    owner = np.arange(len(sums))
    for smallest in (0, min_area or labels.size // 2000):
        while len(first):
            means = region_means(sums).astype(np.float32)
            gaps = np.square(means[first] - means[second]).sum(axis=1)
            # Sixteen bits are order enough, and sort in linear time.
            keys = np.sqrt(gaps / max(gaps.max(), 1e-20)) * 65535
            order = np.argsort(keys.astype(np.uint16), kind="stable")
            roots = merge_pairs(first[order], second[order], sums, tolerance, smallest)
            is_root = roots == np.arange(len(roots))
            if is_root.all():
                break
            renamed = (np.cumsum(is_root) - 1)[roots]
            owner, sums = renamed[owner], sums[is_root]
            first, second = _distinct_pairs(renamed[first], renamed[second], len(sums))
    return np.cumsum(sums[:, -1] > 0)[owner][labels]


def _distinct_pairs(first: np.ndarray, second: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    apart = first != second
    ends = np.minimum(first, second)[apart], np.maximum(first, second)[apart]
    return scipy.sparse.csr_array((np.ones(len(ends[0]), bool), ends), (count, count)).nonzero()


def merge_pairs(
    first: np.ndarray, second: np.ndarray, sums: np.ndarray, tolerance: float, smallest: int
) -> np.ndarray:
    """Visit pairs in order, join those that are alike or too small, and return each one's root."""
    parents = np.arange(len(sums))
    _join(first.astype(np.int32), second.astype(np.int32), sums, tolerance, smallest, parents)
    return parents


@inline
def _root(parents: np.ndarray, node: Any) -> Any:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@kernel
def _join(
    first: np.ndarray,
    second: np.ndarray,
    sums: np.ndarray,
    tolerance: float,
    smallest: int,
    parents: np.ndarray,
) -> None:
    channels = sums.shape[1] - 1
    for pair in range(len(first)):
        one, other = _root(parents, np.int64(first[pair])), _root(parents, np.int64(second[pair]))
        if one == other:
            continue
        one, other = min(one, other), max(one, other)
        area, other_area = sums[one, channels], sums[other, channels]
        distance = 0.0
        for channel in range(channels):
            distance += (sums[one, channel] / area - sums[other, channel] / other_area) ** 2
        if distance <= channels * tolerance**2 + 1e-14 or min(area, other_area) < smallest:
            parents[other] = one
            for channel in range(channels + 1):
                sums[one, channel] += sums[other, channel]
    for node in range(len(parents)):
        parents[node] = parents[parents[node]]


def pixel_labels(image: np.ndarray) -> np.ndarray:
    """Make every pixel a region."""
    return np.arange(image.shape[0] * image.shape[1], dtype=np.int32).reshape(image.shape[:2])


@operation(GROUP, "color", "labels", cost=lambda _: _COST)
def region_merge(
    image: np.ndarray, *, tolerance: Tolerance = 0.1, min_area: MinArea = None
) -> np.ndarray:
    """Start from single pixels, and merge neighbours with near means, the most alike first."""
    return merged(pixel_labels(image), image, tolerance, min_area)


@operation(GROUP, "color", "labels")
def quadtree(
    image: np.ndarray,
    *,
    tolerance: Tolerance = 0.2,
    min_size: Annotated[int, between(1, 1e5, "Blocks with no longer side stay whole.")] = 4,
) -> np.ndarray:
    """Split into four again and again, until no channel of a block spans more than `tolerance`."""
    labels = np.empty(image.shape[:2], np.int32)
    # Each of at most 32 levels leaves three blocks waiting.
    stack = np.empty((128, 4), np.int64)
    _split(np.ascontiguousarray(np.atleast_3d(image)), tolerance, min_size, stack, labels)
    return labels


@inline
def _is_even(
    colors: np.ndarray, top: int, left: int, bottom: int, right: int, tolerance: float
) -> bool:
    for channel in range(colors.shape[2]):
        low = high = colors[top, left, channel]
        for y in range(top, bottom):
            for x in range(left, right):
                low, high = min(low, colors[y, x, channel]), max(high, colors[y, x, channel])
            if high - low > tolerance:
                return False
    return True


@kernel
def _split(
    colors: np.ndarray, tolerance: float, min_size: int, stack: np.ndarray, labels: np.ndarray
) -> None:
    stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3] = 0, 0, colors.shape[0], colors.shape[1]
    waiting, count = 1, 0
    while waiting:
        waiting -= 1
        block = stack[waiting]
        top, left, bottom, right = block[0], block[1], block[2], block[3]
        small = max(bottom - top, right - left) <= min_size
        if small or _is_even(colors, top, left, bottom, right, tolerance):
            count += 1
            for y in range(top, bottom):
                for x in range(left, right):
                    labels[y, x] = count
            continue
        middle, center = (top + bottom + 1) // 2, (left + right + 1) // 2
        for upper, lower in ((middle, bottom), (top, middle)):
            for first, last in ((center, right), (left, center)):
                if upper < lower and first < last:
                    block = stack[waiting]
                    block[0], block[1], block[2], block[3] = upper, first, lower, last
                    waiting += 1


@operation(GROUP, "color", "labels", cost=lambda _: _COST)
def split_merge(
    image: np.ndarray, *, tolerance: Tolerance = 0.1, min_area: MinArea = None
) -> np.ndarray:
    """Split by a quadtree, then merge neighbouring blocks with near means."""
    return merged(quadtree(image, tolerance=tolerance, min_size=1), image, tolerance, min_area)
