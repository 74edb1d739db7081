"""Plain NumPy and Python versions of the kernels in isp.vision, to test and to time them against.

Each takes a grey float picture unless it says otherwise.
"""

import heapq
from collections import deque
from itertools import product
from typing import Any

import numpy as np

AROUND = [(0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0), (1, 1)]


def shifted(image: np.ndarray) -> list[np.ndarray]:
    """Return the nine views of a 3×3 neighbourhood in reading order, with a mirrored border."""
    padded, (rows, columns) = np.pad(image, 1, "symmetric"), image.shape
    return [padded[y : y + rows, x : x + columns] for y in range(3) for x in range(3)]


def inverse_gradient(image: np.ndarray) -> np.ndarray:
    others = [view for index, view in enumerate(shifted(image)) if index != 4]
    weights = [1 / np.maximum(np.abs(view - image), 0.5 / 255) for view in others]
    return image / 2 + sum(map(np.multiply, weights, others)) / sum(weights) / 2


def rotating_mask(image: np.ndarray) -> np.ndarray:
    windows = np.stack(shifted(np.pad(image, 2, "symmetric")))
    means, spreads = (
        np.stack(shifted(values))[:, 2:-2, 2:-2] for values in (windows.mean(0), windows.var(0))
    )
    return np.take_along_axis(means, spreads.argmin(axis=0)[None], axis=0)[0]


def isotropic_diffusion(image: np.ndarray, iterations: int, step: float = 0.15) -> np.ndarray:
    """Mask C."""
    for _ in range(iterations):
        mask = [1, 2, 1, 2, -12, 2, 1, 2, 1]
        image = image + step / 4 * sum(map(np.multiply, mask, shifted(image)))
    return image


def perona_malik(image: np.ndarray, iterations: int, exponential: bool = False) -> np.ndarray:
    for _ in range(iterations):
        change = np.zeros_like(image)
        for view in shifted(image)[1::2]:
            square = ((view - image) / 0.1) ** 2
            change += (view - image) * (np.exp(-square) if exponential else 1 / (1 + square))
        image = image + 0.2 * change
    return image


def oriented_diffusion(image: np.ndarray, iterations: int, step: float, kind: str) -> np.ndarray:
    """The "anisotropic", "directional" or "deblur" scheme, in the frame of the diagonals."""
    low, high = image.min(), image.max()
    for _ in range(iterations):
        a, b, c, d, e, f, g, h, i = shifted(image)
        dx, dy = (2 * (g - c) + d + h - b - f) / 18**0.5, (2 * (i - a) + f + h - b - d) / 18**0.5
        dxx, dyy, dxy = (c + g) / 2 - e, (a + i) / 2 - e, (b + h - d - f) / 2
        squared = dx * dx + dy * dy + 1e-10
        along = (dx * dx * dyy - 2 * dx * dy * dxy + dy * dy * dxx) / squared
        relative = squared / squared.mean()
        speed, isotropy = 1 / (1 + relative / 2), 1 / (1 + relative * 2)
        if kind == "anisotropic":
            image = e + step * speed * (isotropy * (b + d + f + h - 4 * e) + (1 - isotropy) * along)
        elif kind == "directional":
            image = e + step * along
        else:
            image = np.clip(e - step * (1 - speed) * (dxx + dyy - along), low, high)
    return image


def separable_taps(image: np.ndarray, passes: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Apply passes of (offsets, weights) along both axes."""
    for _, (offsets, weights) in product(range(2), passes):
        reach = int(np.abs(offsets).max())
        padded = np.pad(image, [(reach, reach), (0, 0)], "symmetric")
        taps = zip(offsets + reach, weights.tolist(), strict=True)
        image = np.asarray(sum(weight * padded[start:][: len(image)] for start, weight in taps))
        image = image.T if offsets is passes[-1][0] else image
    return image


def suppress_non_maxima(down: np.ndarray, right: np.ndarray) -> np.ndarray:
    size = np.hypot(down, right)
    views = np.stack(shifted(size))
    longer = np.maximum(np.maximum(np.abs(down), np.abs(right)), 1e-30)
    steep, slant = np.abs(down) > np.abs(right), np.where(down * right > 0, 1, -1)
    axis, diagonal = np.where(steep, 3, 1), np.where(steep, 3 + slant, 3 * slant + 1)
    share = np.minimum(np.abs(down), np.abs(right)) / longer
    before, after = (
        (1 - share) * np.take_along_axis(views, 4 + sign * axis[None], 0)[0]
        + share * np.take_along_axis(views, 4 + sign * diagonal[None], 0)[0]
        for sign in (-1, 1)
    )
    return np.where((size > before) & (size >= after), size, 0)


def facet_offsets(image: np.ndarray, points: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Follow the root of a 5×5 cubic's second derivative from each point; 9 where there is none."""
    y, x = np.mgrid[-2:3, -2:3].reshape(2, -1)
    terms = [x**0, y, x, y * y, y * x, x * x, y**3, y * y * x, y * x * x, x**3]
    fit, padded = np.linalg.pinv(np.transpose(terms)), np.pad(image, 4, "symmetric").astype(float)
    offsets = np.zeros(len(points))
    for index, (point, (dy, dx)) in enumerate(zip(points, units, strict=True)):
        for _ in range(3):
            (top, left), (v, u) = np.divmod(point + 2 + offsets[index] * np.array([dy, dx]), 1)
            patch = padded[int(top) :, int(left) :][:6, :6]
            patch = (1 - v) * patch[:5] + v * patch[1:]
            c = fit @ ((1 - u) * patch[:, :5] + u * patch[:, 1:]).ravel()
            cube = c[6:] @ [dy**3, dy * dy * dx, dy * dx * dx, dx**3]
            offsets[index] -= c[3:6] @ [dy * dy, dy * dx, dx * dx] / (3 * min(cube, -1e-30))
            if abs(offsets[index]) > 1 or cube >= -1e-12:
                offsets[index] = 9
                break
    return offsets


def relax_cracks(cracks: np.ndarray, iterations: int, delta: float) -> np.ndarray:
    def kind(*ends: np.ndarray) -> np.ndarray:
        c, b, a = np.sort(ends, axis=0)
        m = np.maximum(a, 0.1)
        scores = (m - a) * (m - b) * (m - c), a * (m - b) * (m - c), a * b * (m - c), a * b * c
        return np.argmax(scores, axis=0)

    gains = delta * np.array([[-1, 0, -1, -1], [0, 2, 1, 1], [-1, 1, 0, 0], [-1, 1, 0, 0]], "f4")
    for _ in range(iterations):
        below, right = ([v[1:-1, 1:-1] for v in shifted(np.pad(plane, 1))] for plane in cracks)
        west, east = kind(below[3], right[3], right[6]), kind(below[5], right[4], right[7])
        north, south = kind(right[1], below[1], below[2]), kind(right[7], below[4], below[5])
        cracks = cracks + np.stack([gains[west, east], gains[north, south]])
        cracks = np.where(cracks <= 0.1, 0, np.where(cracks > 0.9, 1, cracks))
    return cracks


def path_cost(costs: np.ndarray, start: tuple[int, int], end: tuple[int, int]) -> float:
    """Return the cost of the cheapest 8-connected path, by A*."""
    table, least, done = costs.tolist(), float(costs.min()), set()
    frontier, best = [(0.0, 0.0, start)], {start: 0.0}
    while True:
        _, spent, (y, x) = heapq.heappop(frontier)
        if (y, x) == end:
            return spent
        if (y, x) in done:
            continue
        done.add((y, x))
        for dy, dx in AROUND:
            v, u = y + dy, x + dx
            if 0 <= v < len(table) and 0 <= u < len(table[0]):
                total = spent + (dy * dy + dx * dx) ** 0.5 * (table[y][x] + table[v][u]) / 2
                if total < best.get((v, u), np.inf):
                    best[v, u] = total
                    rest = least * ((v - end[0]) ** 2 + (u - end[1]) ** 2) ** 0.5
                    heapq.heappush(frontier, (total + rest, total, (v, u)))


def seam_cost(costs: np.ndarray, stiffness: float) -> float:
    """Return the cost of the cheapest path from the first row to the last."""
    totals = [0.0] * costs.shape[1]
    for row in costs.tolist():
        before = [np.inf, *totals, np.inf]
        totals = [
            cost + min(before[x] + stiffness, before[x + 1], before[x + 2] + stiffness)
            for x, cost in enumerate(row)
        ]
    return min(totals)


def region_grow(image: np.ndarray, seed: tuple[int, int], tolerance: float) -> np.ndarray:
    values, inside, queue = image.tolist(), np.zeros(image.shape, bool), deque([seed])
    inside[seed], total, count = True, values[seed[0]][seed[1]], 1
    while queue:
        y, x = queue.popleft()
        for v, u in ((y + dy, x + dx) for dy, dx in AROUND[::2]):
            free = 0 <= v < len(values) and 0 <= u < len(values[0]) and not inside[v, u]
            if free and abs(values[v][u] - total / count) <= tolerance:
                inside[v, u], total, count = True, total + values[v][u], count + 1
                queue.append((v, u))
    return inside


def merge_pairs(values: np.ndarray, first: Any, second: Any, tolerance: float) -> list[int]:
    """Join pairs of single values in order while their means are near; return each one's root."""
    parents, sums, areas = list(range(len(values))), values.tolist(), [1] * len(values)

    def root(node: int) -> int:
        while parents[node] != node:
            parents[node] = parents[parents[node]]
            node = parents[node]
        return node

    for pair in zip(first.tolist(), second.tolist(), strict=True):
        one, other = sorted(map(root, pair))
        if one != other and abs(sums[one] / areas[one] - sums[other] / areas[other]) <= tolerance:
            parents[other] = one
            sums[one], areas[one] = sums[one] + sums[other], areas[one] + areas[other]
    return [root(node) for node in range(len(values))]


def quadtree(image: np.ndarray, tolerance: float, min_size: int) -> np.ndarray:
    labels, numbers = np.zeros(image.shape, int), iter(range(1, image.size + 1))

    def split(block: np.ndarray, out: np.ndarray) -> None:
        if max(block.shape) <= min_size or np.ptp(block) <= tolerance:
            out[:] = next(numbers)
            return
        halves = [(slice((side + 1) // 2), slice((side + 1) // 2, None)) for side in block.shape]
        for part in product(*halves):
            if block[part].size:
                split(block[part], out[part])

    split(image, labels)
    return labels


def gray_modes(image: np.ndarray, radius: int, bandwidth: float) -> np.ndarray:
    modes, places = np.empty(image.shape), np.indices(image.shape)
    ys, xs = places[0], places[1]
    for (row, column), value in np.ndenumerate(image):
        y, x = row, column
        for _ in range(10):
            near = np.s_[max(0, y - radius) : y + radius + 1, max(0, x - radius) : x + radius + 1]
            inside = np.abs(image[near] - value) <= bandwidth
            if not inside.any():
                break
            change = image[near][inside].mean() - value
            down, right = round(ys[near][inside].mean() - y), round(xs[near][inside].mean() - x)
            value, y, x = value + change, y + down, x + right
            if down == right == 0 and change**2 < bandwidth**2 / 1000:
                break
        modes[row, column] = value
    return modes


def border_code(mask: np.ndarray) -> str:
    """Trace the first object of a mask clockwise."""
    cells = np.pad(mask, 1).tolist()
    y, x = start = next((y, row.index(True)) for y, row in enumerate(cells) if any(row))
    code: list[int] = []
    while True:
        first = code[-1] + 2 if code else 0
        turns = [(first - turn) % 8 for turn in range(8)]
        steps = [step for step in turns if cells[y + AROUND[step][0]][x + AROUND[step][1]]]
        if not steps or (code and (y, x) == start and steps[0] == code[0]):
            return "".join(map(str, code))
        code.append(steps[0])
        y, x = y + AROUND[steps[0]][0], x + AROUND[steps[0]][1]
