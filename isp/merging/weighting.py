"""Adding an aligned frame to a sum, as far as it shows the same as the reference."""

from typing import NamedTuple

import numpy as np

from isp.engine.jit import inline, kernel
from isp.engine.steps import at, clamp, real
from isp.engine.threads import for_strips

_BLOCK = 4
# A pixel that differs by more standard deviations than this is judged alone, as a hot pixel is.
_OUTLIER = 4.0
REST = 1e-5
"""A weight that decides only where every frame is clipped or differs."""


class Layer(NamedTuple):
    """A frame on the reference's pixels, with the least exposed frame's white at 1."""

    planes: np.ndarray
    ceiling: float
    """The level at which this frame clips."""
    noise: np.ndarray
    """Shot and read noise of each colour at these levels, as (2, colours)."""
    noise_left: np.ndarray
    """The share of that variance which resampling left in each pixel; 0 where there is none."""


class Sum:
    """The weighted sum of frames, and the variance that it has in units of the reference's."""

    def __init__(self, reference: Layer, pattern: np.ndarray, is_darkest: bool) -> None:
        self._reference, self._pattern = reference, pattern
        self._grid = [-(-length // _BLOCK) for length in reference.planes.shape[1:]]
        # Values, weights and variances.
        self._sums = np.ones((3, *reference.planes.shape), np.float32)
        self._sums[0] = reference.planes
        if not is_darkest:
            self._sums[:] = 0
            whole = reference._replace(noise_left=np.ones(reference.planes.shape[1:], np.float32))
            self.add(whole, np.ones(self._grid, np.float32), 1, 0, REST**2)

    def agreement(self, layer: Layer, slack: float) -> np.ndarray:
        """Return from 0 to 1 how well noise and a share `slack` of the level explain a block."""
        sums = np.zeros((2, 1 + layer.noise.shape[1], *self._grid), np.float32)
        arguments = self._reference, layer, self._pattern, real(slack), sums
        for_strips(lambda *rows: _block_sums(*arguments, *rows), len(layer.noise_left))
        sums[1, -1] = sums[1, :-1].sum(axis=0)
        # Small windows find small things, and large ones faint things.
        near = _window_sums(sums, 1)
        doubt = np.zeros(self._grid, np.float32)
        for window in (sums, near, _window_sums(near, 3)):
            _raise_doubt(window, doubt)
        return (1 - _spread(doubt)).clip(0, 1)

    def add(
        self, layer: Layer, weight: np.ndarray, worth: float, slack: float, rest: float
    ) -> None:
        """Add a layer by its blocks' weights, times `worth`. Every pixel gets `rest` more."""
        numbers = real(worth), real(slack), real(rest)
        arguments = self._reference, layer, self._pattern, weight, *numbers, self._sums
        for_strips(lambda *rows: _add(*arguments, *rows), len(layer.noise_left))

    def mean(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the merged planes, and each pixel's variance over the reference's."""
        total, weights, variance = self._sums
        return total / weights, variance / weights**2


def _spread(blocks: np.ndarray) -> np.ndarray:
    """Return the largest of 3×3 blocks, so that interpolation cannot weaken a block's own value."""
    padded = np.pad(blocks, 1, "edge")
    rows = np.maximum(np.maximum(padded[:-2], padded[2:]), padded[1:-1])
    return np.maximum(np.maximum(rows[:, :-2], rows[:, 2:]), rows[:, 1:-1])


def _window_sums(sums: np.ndarray, step: int) -> np.ndarray:
    """Add up 3×3 blocks that lie `step` apart."""
    rows = sums.copy()
    rows[..., step:, :] += sums[..., :-step, :]
    rows[..., :-step, :] += sums[..., step:, :]
    window = rows.copy()
    window[..., step:] += rows[..., :-step]
    window[..., :-step] += rows[..., step:]
    return window


@kernel(distinct=True)
def _raise_doubt(sums: np.ndarray, doubt: np.ndarray) -> None:
    """Test the differences' energy and each colour's mean. Doubt runs from 0 at chance to 1."""
    colors = sums.shape[1] - 1
    shift = np.empty(doubt.shape[1], np.float32)
    for row in range(doubt.shape[0]):
        shift[:] = 0
        for color in range(colors):
            for x in range(doubt.shape[1]):
                total = sums[0, color, row, x]
                shift[x] += total * total / max(sums[1, color, row, x], real(1))
        for x in range(doubt.shape[1]):
            count = max(sums[1, colors, row, x], real(1))
            # The profile is never exact, so even a large window allows some more energy.
            chance = real(0.25) + real(4.5) / np.sqrt(count)
            energy = (sums[0, colors, row, x] / count - real(1)) / chance - real(1)
            mean = shift[x] / (real(11 + 2 * colors) + real(0.012) * count) - real(1)
            doubt[row, x] = max(doubt[row, x], max(energy, mean))


@inline
def _noise_rows(noise: np.ndarray, pattern: np.ndarray, plane: int, columns: int) -> np.ndarray:
    """Return shot and read noise along each row of the pattern, so that loops need no colours."""
    height, width = pattern.shape
    rows = np.empty((height, 2, columns), np.float32)
    for row in range(height):
        for site in range(width):
            for x in range(site, columns, width):
                rows[row, 0, x] = noise[0, plane + pattern[row, site]]
                rows[row, 1, x] = noise[1, plane + pattern[row, site]]
    return rows


@kernel(distinct=True)
def _score_row(
    ours: np.ndarray,
    theirs: np.ndarray,
    left: np.ndarray,
    our_noise: np.ndarray,
    their_noise: np.ndarray,
    ceiling: float,
    slack: float,
    scores: np.ndarray,
) -> None:
    """Find the differences in standard deviations, and their variance over ours."""
    for x in range(len(ours)):
        first, second = min(ours[x], ceiling), min(theirs[x], ceiling)
        level = max(real(0.5) * (first + second), real(0))
        own = our_noise[0, x] * level + our_noise[1, x]
        other = left[x] * (their_noise[0, x] * level + their_noise[1, x])
        scores[0, x] = (second - first) / np.sqrt(own + other + (slack * level) * (slack * level))
        scores[1, x] = other / own


@kernel(distinct=True)
def _block_sums(
    reference: Layer,
    layer: Layer,
    pattern: np.ndarray,
    slack: float,
    sums: np.ndarray,
    first: int,
    end: int,
) -> None:
    """Sum and count the differences in standard deviations: by colour, and last their squares."""
    ceiling, limit = real(min(reference.ceiling, layer.ceiling)), real(_OUTLIER)
    columns, (height, width), colors = layer.planes.shape[2], pattern.shape, sums.shape[1] - 1
    scores = np.empty((2, columns), np.float32)
    for plane in range(len(layer.planes)):
        our_noise = _noise_rows(reference.noise, pattern, plane, columns)
        their_noise = _noise_rows(layer.noise, pattern, plane, columns)
        for row in range(first, end):
            ours, theirs = reference.planes[plane, row], layer.planes[plane, row]
            left, phase, blocks = layer.noise_left[row], row % height, row // _BLOCK
            _score_row(
                ours, theirs, left, our_noise[phase], their_noise[phase], ceiling, slack, scores
            )
            squares = sums[0, colors, blocks]
            for site in range(width):
                color = plane + pattern[phase, site]
                totals, counts = sums[0, color, blocks], sums[1, color, blocks]
                for x in range(site, columns, width):
                    if left[at(x)] > 0:
                        score, block = clamp(scores[0, at(x)], -limit, limit), at(x // _BLOCK)
                        totals[block] += score
                        counts[block] += real(1)
                        squares[block] += score * score


@kernel(distinct=True)
def _add(
    reference: Layer,
    layer: Layer,
    pattern: np.ndarray,
    blocks: np.ndarray,
    worth: float,
    slack: float,
    rest: float,
    sums: np.ndarray,
    first: int,
    end: int,
) -> None:
    ceiling, zero, one = real(min(reference.ceiling, layer.ceiling)), real(0), real(1)
    columns = layer.planes.shape[2]
    # In a bracket, a darker frame must replace what the reference clipped. In a burst it must not,
    # or noise would pull the highlights below white.
    is_darker = layer.ceiling > 1.3 * reference.ceiling or rest > 0
    kept_from = real(1e30 if is_darker else reference.ceiling)
    line, scores = np.empty(columns, np.float32), np.empty((2, columns), np.float32)
    for plane in range(len(layer.planes)):
        our_noise = _noise_rows(reference.noise, pattern, plane, columns)
        their_noise = _noise_rows(layer.noise, pattern, plane, columns)
        for row in range(first, end):
            ours, theirs = reference.planes[plane, row], layer.planes[plane, row]
            left, phase = layer.noise_left[row], row % len(pattern)
            _score_row(
                ours, theirs, left, our_noise[phase], their_noise[phase], ceiling, slack, scores
            )
            _interpolate_row(blocks, row, line)
            _fade_near_clipping(layer.planes[plane], row, real(layer.ceiling), line)
            total, weights, variance = sums[0, plane, row], sums[1, plane, row], sums[2, plane, row]
            for x in range(columns):
                alone = clamp(real(2) - scores[0, x] * scores[0, x] / real(_OUTLIER**2), zero, one)
                counts = (left[x] > 0) & (ours[x] < kept_from)
                weight = (line[x] * worth * alone if counts else zero) + rest
                total[x] += weight * theirs[x]
                weights[x] += weight
                variance[x] += weight * weight * scores[1, x]


@kernel(distinct=True)
def _fade_near_clipping(plane: np.ndarray, row: int, ceiling: float, line: np.ndarray) -> None:
    """Lower a row's weights as any of 3×3 pixels nears the ceiling: resampling has mixed them."""
    above, here, below = plane[max(row - 1, 0)], plane[row], plane[min(row + 1, len(plane) - 1)]
    peaks = np.zeros(len(line) + 2, np.float32)
    for x in range(len(line)):
        peaks[x + 1] = max(above[x], here[x], below[x])
    for x in range(len(line)):
        peak = max(peaks[x], peaks[x + 1], peaks[x + 2])
        line[x] *= clamp(real(8) - real(8) * peak / ceiling, real(0), real(1))


@kernel(distinct=True)
def _interpolate_row(blocks: np.ndarray, row: int, line: np.ndarray) -> None:
    y = max((row + 0.5) / _BLOCK - 0.5, 0.0)
    upper, lower = blocks[int(y)], blocks[min(int(y) + 1, len(blocks) - 1)]
    down, last = real(y - int(y)), len(upper) - 1
    for west in range(-1, last + 1):
        this, following = at(max(west, 0)), at(min(west + 1, last))
        here = upper[this] + down * (lower[this] - upper[this])
        there = upper[following] + down * (lower[following] - upper[following])
        for step in range(_BLOCK):
            x = west * _BLOCK + _BLOCK // 2 + step
            if 0 <= x < len(line):
                line[at(x)] = here + real((step + 0.5) / _BLOCK) * (there - here)
