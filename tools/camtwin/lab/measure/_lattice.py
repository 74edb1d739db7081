"""Finding grids of even, four-sided patches in a picture, at any angle and in perspective."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

LEAST_PATCHES = 8
_LEAST_AREA = 9
_MOST_SEEDS = 150


@dataclass(frozen=True, eq=False)
class Lattice:
    """Patches that lie on one grid: (n, 2) whole `cells`, and their (x, y) `points` in pixels."""

    cells: np.ndarray
    points: np.ndarray


def fit_homography(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the 3×3 projection that best carries (n, 2) points to others."""
    middle, scale = target.mean(axis=0), max(float(target.std(axis=0).max()), 1e-9)
    x, y = ((target - middle) / scale).T
    ones = np.column_stack([source, np.ones(len(source))])
    zeros = np.zeros_like(ones)
    system = np.block([[ones, zeros, -x[:, None] * ones], [zeros, ones, -y[:, None] * ones]])
    solution = np.linalg.eigh(system.T @ system)[1][:, 0].reshape(3, 3)
    return np.array([[scale, 0, middle[0]], [0, scale, middle[1]], [0, 0, 1]]) @ solution


def project(homography: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Carry (..., 2) points through a projection."""
    moved = points @ homography[:, :2].T + homography[:, 2]
    return moved[..., :2] / np.where(np.abs(moved[..., 2:]) < 1e-12, 1e-12, moved[..., 2:])


def lattices(image: np.ndarray) -> Iterator[Lattice]:
    """Yield the grids in a linear (rows, columns, colours) image."""
    # Near-logarithmic, so that neither exposure nor a colour cast changes an edge's strength.
    floor = 0.05 * np.maximum(image.mean(axis=(0, 1)), 1e-9)
    smooth = ndimage.gaussian_filter(image, (0.7, 0.7, 0))
    level = np.log(np.maximum(smooth, 0) + floor)
    slope = np.sqrt(sum(np.square(part).mean(axis=2) for part in np.gradient(level, axis=(0, 1))))
    found = [_patches(slope < limit) for limit in (0.012, 0.025, 0.05, 0.1, 0.2)]
    points, shapes = (np.concatenate(parts[::-1]) for parts in zip(*found, strict=True))
    if len(points) < LEAST_PATCHES:
        return
    # A patch appears under several limits; its largest form came first.
    sides = np.sqrt(12) * np.linalg.det(shapes) ** 0.25
    repeats = KDTree(points).query_ball_point(points, 0.35 * sides)
    single = [index for index, others in enumerate(repeats) if index == min(others)]
    points, shapes, sides = points[single], shapes[single], sides[single]
    if len(points) < LEAST_PATCHES:
        return
    tree = KDTree(points)
    nearest = tree.query(points, min(13, len(points)))[1][:, 1:]
    alike = np.abs(np.log(sides[nearest] / sides[:, None])) < 0.35
    alike &= np.linalg.norm(points[nearest] - points[:, None], axis=2) < 3.5 * sides[:, None]
    taken = np.zeros(len(points), bool)
    for seed in np.argsort(-alike.sum(axis=1), kind="stable")[:_MOST_SEEDS]:
        if taken[seed] or alike[seed].sum() < 3:
            continue
        basis = _basis(points[nearest[seed][alike[seed]]] - points[seed], shapes[seed])
        members = {} if basis is None else _grow(int(seed), basis, tree, sides)
        if len(members) >= LEAST_PATCHES:
            taken[list(members.values())] = len(members) >= 2 * LEAST_PATCHES
            yield Lattice(np.array(list(members)), points[list(members.values())])


def _patches(even: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (x, y) centres and 2×2 covariances of compact, solid regions."""
    labels, count = ndimage.label(even)
    y, x = np.nonzero(labels)
    owner = labels[y, x] - 1
    area = np.bincount(owner, minlength=count)
    mx, my, xx, xy, yy = (np.bincount(owner, v, count) / area for v in (x, y, x * x, x * y, y * y))
    xx, xy, yy = xx - mx * mx + 1 / 12, xy - mx * my, yy - my * my + 1 / 12
    determinant = xx * yy - xy * xy
    # Any parallelogram has an area of 12 √det; holes and arms leave less.
    solid = area > 0.85 * 12 * np.sqrt(determinant)
    compact = (xx + yy) ** 2 < 12 * determinant
    kept = solid & compact & (area >= _LEAST_AREA) & (area < even.size / 20)
    return np.column_stack([mx, my])[kept], np.column_stack([xx, xy, xy, yy])[kept].reshape(
        -1, 2, 2
    )


def _basis(offsets: np.ndarray, shape: np.ndarray) -> np.ndarray | None:
    """Return the steps to two neighbours, judged in the frame in which the patch is a square."""
    square = offsets @ np.linalg.cholesky(np.linalg.inv(shape))
    lengths = np.linalg.norm(square, axis=1)
    first, *others = np.argsort(lengths)
    for second in others:
        cosine = square[first] @ square[second] / (lengths[first] * lengths[second])
        if abs(cosine) < 0.4 and lengths[second] < 1.5 * lengths[first]:
            return offsets[[first, second]]
    return None


def _grow(seed: int, basis: np.ndarray, tree: KDTree, sides: np.ndarray) -> dict[tuple, int]:
    """Collect patches ring by ring, each where those before predict it."""
    members = {(0, 0): seed}
    model = np.vstack([np.column_stack([basis.T, tree.data[seed]]), [0, 0, 1]])
    for _ in range(8):
        ring = {(i + a - 1, j + b - 1) for i, j in members for a, b in np.ndindex(3, 3)}
        cells = np.array(sorted(ring - set(members)))
        expected = project(model, cells)
        steps = (project(model, cells + step) - expected for step in np.eye(2))
        pitch = np.minimum(*(np.linalg.norm(step, axis=1) for step in steps))
        distance, index = tree.query(expected)
        fits = (distance < 0.22 * pitch) & (np.abs(np.log(sides[index] / sides[seed])) < 0.8)
        fits &= ~np.isin(index, list(members.values()))
        if not fits.any():
            break
        members |= dict(zip(map(tuple, cells[fits].tolist()), index[fits].tolist(), strict=True))
        model = grid_model(np.array(list(members)), tree.data[list(members.values())])
        if np.linalg.matrix_rank(model) < 3:
            return {}
    return members


def grid_model(cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the projection from cells to pixels; affine while too few fix the perspective."""
    if len(cells) >= LEAST_PATCHES and np.ptp(cells, axis=0).min() >= 2:
        return fit_homography(cells, points)
    affine = np.linalg.lstsq(np.column_stack([cells, np.ones(len(cells))]), points)[0]
    return np.vstack([affine.T, [0, 0, 1]])
