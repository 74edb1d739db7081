"""Finding how far each part of one frame has moved in another, to a fraction of a pixel.

Tiles are matched from coarse to fine. At each level one smooth motion is fitted to all tiles,
which covers shake, rotation and a rolling shutter. A tile leaves it only on clear evidence.
"""

import numpy as np
from scipy import fft, ndimage

from isp.engine.jit import inline, kernel
from isp.engine.steps import at, clamp, real
from isp.engine.threads import for_strips

_TILE = 16
SPACING = 2 * _TILE
"""Pixels between the points of a flow. The first lies half as far from the frame's corner."""

_COARSEST = 40
_MOST_FITTED = 3000
# A tile jumps only to a clearly better match, which noise rarely gives.
_CLEARLY_BETTER = 0.7


def pyramid(planes: np.ndarray, period: tuple[int, int], ceiling: float) -> list[np.ndarray]:
    """Return grey pictures of (planes, rows, columns), from half its size to the smallest."""
    gray = np.empty([(length + 1) // 2 for length in planes.shape[1:]], np.float32)
    height, width = (max(length, 2) for length in period)
    for_strips(lambda *rows: _gray(planes, height, width, real(ceiling), gray, *rows), len(gray))
    levels = [_blurred(gray)]
    while min(levels[-1].shape) >= 2 * _COARSEST:
        levels.append(_blurred(levels[-1][::2, ::2]))
    return levels


def _blurred(gray: np.ndarray) -> np.ndarray:
    padded = np.pad(gray, 1, "edge")
    rows = padded[:-2] + padded[2:] + 2 * padded[1:-1]
    return (rows[:, :-2] + rows[:, 2:] + 2 * rows[:, 1:-1]) / 16


@kernel
def _gray(
    planes: np.ndarray, height: int, width: int, ceiling: float, gray: np.ndarray, first: int, end: int
) -> None:
    """Average whole periods, so no pattern shows. The root makes photon noise the same all over."""
    count, rows, columns = planes.shape
    sums = np.empty(columns + width, np.float32)
    for row in range(first, end):
        sums[:] = 0
        for plane in range(count):
            for down in range(height):
                line = planes[plane, min(max(min(2 * row, rows - height), 0) + down, rows - 1)]
                for x in range(columns):
                    sums[x] += min(line[x], ceiling)
        for x in range(gray.shape[1]):
            total, left = real(0), max(min(2 * x, columns - width), 0)
            for across in range(width):
                total += sums[at(left + across)]
            gray[row, x] = np.sqrt(max(total / real(count * height * width), real(0)) + real(1e-4))


def align(reference: list[np.ndarray], other: list[np.ndarray]) -> np.ndarray:
    """Return the flow between two pyramids: (rows, columns, 2) moves in pixels, down and across."""
    model = np.zeros((6, 2))
    model[0] = _global_shift(reference[-1], other[-1])
    local = np.zeros((1, 1, 2), np.float32)
    gain = real(np.median(reference[-1]) / np.median(other[-1]))
    for level in reversed(range(len(reference))):
        first, second = reference[level], other[level] * gain
        terms = _terms(first.shape)
        is_coarsest = level == len(reference) - 1
        model = model if is_coarsest else 2 * model
        for _ in range(2 if is_coarsest else 1):
            reach = 2 if level or is_coarsest else 0
            found = _matches(first, second, terms @ model, 2 * local, reach)
            model = _fitted(model, terms, found)
        local = _local_motion(found, terms @ model).astype(np.float32)
    return (2 * (terms @ model + local)).astype(np.float32)


def _global_shift(reference: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Correlate with half-whitened spectra: sharper than plain, and calmer in noise than phase."""
    taper = np.outer(*(np.hanning(length + 2)[1:-1] for length in reference.shape)).astype("f4")
    first, second = (fft.rfft2((plane - plane.mean()) * taper) for plane in (reference, other))
    cross = second * first.conj()
    surface = fft.irfft2(cross / np.sqrt(np.abs(cross) + 1e-20), reference.shape)
    if surface.max() < 6 * surface.std():
        return np.zeros(2, np.intp)
    shape = np.array(surface.shape)
    return (np.array(np.unravel_index(surface.argmax(), surface.shape)) + shape // 2) % shape - (
        shape // 2
    )


def _terms(shape: tuple[int, ...]) -> np.ndarray:
    """Return the six terms of a quadratic at the centre of each tile."""
    centers = [(np.arange(0, n, _TILE) + (_TILE - n) / 2) / max(shape) for n in shape]
    y, x = np.meshgrid(*centers, indexing="ij")
    return np.stack([np.ones_like(y), y, x, y * y, y * x, x * x], axis=-1)


def _matches(
    first: np.ndarray, second: np.ndarray, smooth: np.ndarray, coarser: np.ndarray, reach: int
) -> np.ndarray:
    """Return for each tile its move (2), its structure tensor (4) and its squared difference."""
    found = np.zeros((*smooth.shape[:2], 7))
    arguments = first, second, smooth, coarser, reach, found
    for_strips(lambda *rows: _match_tiles(*arguments, *rows), len(found), height=4)
    # The floor keeps flat, noiseless tiles from counting as certain.
    found[..., 6] += 0.25 * np.median(found[..., 6]) + 1e-9
    return found


def _fitted(model: np.ndarray, terms: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Fit the smooth motion. A tile counts along its edges' normals, and little if it strays."""
    some = slice(None, None, 1 + terms[..., 0].size // _MOST_FITTED)
    terms, found = terms.reshape(-1, 6)[some], found.reshape(-1, 7)[some]
    certainty = found[:, 2:6] / found[:, 6:]
    # No small, sharp object may outvote the rest of the frame.
    certainty /= 1 + (certainty[:, :1] + certainty[:, 3:]) / 8
    products = (terms[:, :, None] * terms[:, None]).reshape(-1, 36)
    stiffness = np.diag(np.repeat([1e-4, 1e-3, 1e-3, 0.02, 0.02, 0.02], 2))
    start = model
    for tolerance in (2.0, 1.0, 0.5, 0.3, 0.3):
        strays = found[:, :2] - terms @ model
        weights = certainty / (1 + (strays**2).sum(1, keepdims=True) / tolerance**2) ** 2
        normal = (products.T @ weights).reshape(6, 6, 2, 2).swapaxes(1, 2).reshape(12, 12)
        pull = terms.T @ np.einsum("nij,nj->ni", weights.reshape(-1, 2, 2), strays)
        pull = pull.ravel() - stiffness @ (model - start).ravel()
        model = model + np.linalg.solve(normal + stiffness, pull).reshape(6, 2)
    return model


def _local_motion(found: np.ndarray, smooth: np.ndarray) -> np.ndarray:
    """Return the part of the tiles' own moves that noise cannot explain: of groups, then of each."""
    tensors = (found[..., 2:6] / found[..., 6:]).reshape(*smooth.shape, 2)
    local = np.zeros_like(smooth)
    for side, by_chance in ((3, 0.03), (1, 0.2)):
        pull = np.einsum("...ij,...j->...i", tensors, found[..., :2] - smooth - local)
        pull = ndimage.uniform_filter(pull, (side, side, 1))
        pooled = ndimage.uniform_filter(tensors, (side, side, 1, 1)) + 1e-3 * np.eye(2)
        move = np.linalg.solve(pooled, pull[..., None])[..., 0]
        explained = (move * pull).sum(axis=2, keepdims=True)
        local += move * (explained / by_chance - 1).clip(0, 1)
    return local


@kernel
def _match_tiles(
    first: np.ndarray,
    second: np.ndarray,
    smooth: np.ndarray,
    coarser: np.ndarray,
    reach: int,
    found: np.ndarray,
    first_row: int,
    end_row: int,
) -> None:
    """Take the best of the coarser level's moves and a search, then refine it by Lucas-Kanade."""
    rows, columns = first.shape
    tile = np.zeros((3, _TILE, _TILE), np.float32)
    sums = np.empty((4, _TILE), np.float32)
    for row in range(first_row, end_row):
        for column in range(found.shape[1]):
            top, left = row * _TILE, column * _TILE
            height, width = min(_TILE, rows - top), min(_TILE, columns - left)
            yy, yx, xx = _cut_tile(first, top, left, height, width, tile)
            y, x = top + smooth[row, column, 0], left + smooth[row, column, 1]
            cost, pull_y, pull_x = _compare(tile, height, width, second, y, x, sums)
            bar, start_y, start_x = _CLEARLY_BETTER * cost, y, x
            side = 2 * reach + 1
            for choice in range(4 + side * side):
                if choice < 4:
                    above = clamp((row - 1) // 2 + choice // 2, 0, coarser.shape[0] - 1)
                    beside = clamp((column - 1) // 2 + choice % 2, 0, coarser.shape[1] - 1)
                    down, across = coarser[above, beside, 0], coarser[above, beside, 1]
                else:
                    if choice == 4:
                        start_y, start_x = y, x
                    down, across = (choice - 4) // side - reach, (choice - 4) % side - reach
                if abs(down) + abs(across) > 0.3:
                    to_y, to_x = start_y + down, start_x + across
                    tried = _compare(tile, height, width, second, to_y, to_x, sums)
                    if tried[0] < bar:
                        cost, pull_y, pull_x = tried
                        bar, y, x = cost, to_y, to_x
            damping = 0.01 * (yy + xx) + 1e-12
            determinant = (yy + damping) * (xx + damping) - yx * yx
            for _ in range(3):
                y -= clamp(((xx + damping) * pull_y - yx * pull_x) / determinant, -1.0, 1.0)
                x -= clamp(((yy + damping) * pull_x - yx * pull_y) / determinant, -1.0, 1.0)
                cost, pull_y, pull_x = _compare(tile, height, width, second, y, x, sums)
            # What has left the other frame says nothing about the motion.
            seen = -2 <= y <= rows - height + 2 and -2 <= x <= columns - width + 2
            trust = height * width / _TILE**2 if seen else 0.0
            for index, value in enumerate(
                (y - top, x - left, trust * yy, trust * yx, trust * yx, trust * xx, cost)
            ):
                found[row, column, index] = value


@inline
def _cut_tile(
    picture: np.ndarray, top: int, left: int, height: int, width: int, tile: np.ndarray
) -> tuple[float, float, float]:
    """Store a tile and its slopes less their means, and return its structure tensor."""
    rows, columns = picture.shape
    mean_y = mean_x = yy = yx = xx = 0.0
    for i in range(height):
        above, here = picture[max(top + i - 1, 0)], picture[top + i]
        below = picture[min(top + i + 1, rows - 1)]
        for j in range(width):
            x = left + j
            tile[0, i, j] = here[at(x)]
            tile[1, i, j] = real(0.5) * (below[at(x)] - above[at(x)])
            tile[2, i, j] = real(0.5) * (here[at(min(x + 1, columns - 1))] - here[at(max(x - 1, 0))])
            mean_y, mean_x = mean_y + tile[1, i, j], mean_x + tile[2, i, j]
    mean_y, mean_x = mean_y / (height * width), mean_x / (height * width)
    for i in range(height):
        for j in range(width):
            down, across = tile[1, i, j] - mean_y, tile[2, i, j] - mean_x
            tile[1, i, j], tile[2, i, j] = down, across
            yy, yx, xx = yy + down * down, yx + down * across, xx + across * across
    return yy, yx, xx


@kernel(distinct=True)
def _compare(
    tile: np.ndarray, height: int, width: int, other: np.ndarray, y: float, x: float, sums: np.ndarray
) -> tuple[float, float, float]:
    """Return the squared difference at a place, less any offset, and its products with the slopes."""
    rows, columns = other.shape
    top, left = int(np.floor(y)), int(np.floor(x))
    down, across = real(y - top), real(x - left)
    sums[:] = 0
    for i in range(height):
        upper, lower = at(clamp(top + i, 0, rows - 1)), at(clamp(top + i + 1, 0, rows - 1))
        for j in range(width):
            west, east = at(clamp(left + j, 0, columns - 1)), at(clamp(left + j + 1, 0, columns - 1))
            high = other[upper, west] + across * (other[upper, east] - other[upper, west])
            low = other[lower, west] + across * (other[lower, east] - other[lower, west])
            difference = high + down * (low - high) - tile[0, i, j]
            sums[0, j] += difference
            sums[1, j] += difference * difference
            sums[2, j] += difference * tile[1, i, j]
            sums[3, j] += difference * tile[2, i, j]
    offset = squares = pull_y = pull_x = 0.0
    for j in range(width):
        offset, squares = offset + sums[0, j], squares + sums[1, j]
        pull_y, pull_x = pull_y + sums[2, j], pull_x + sums[3, j]
    return max(squares - offset * offset / (height * width), 0.0), pull_y, pull_x
