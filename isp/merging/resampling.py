"""Moving a mosaic by fractions of a pixel, so that it stays a mosaic of the same pattern.

Each colour alone is sampled too thinly to be moved without blur or aliasing. So a value is the best
linear estimate (kriging) from its neighbours of every colour, for scenes whose fine detail is
mostly the same in all colours. The weights follow from the pattern, whatever it is. They act on the
roots of the values, where photon noise is even, so a bright colour spills none into a dark one.
"""

import itertools

import numpy as np

from isp.engine.jit import kernel
from isp.engine.steps import at, clamp, real
from isp.engine.threads import for_strips
from isp.merging.align import SPACING

_PHASES = 8
_TAPS = 6
# Covariances over distance, as the (variance, width in pixels) of Gaussians.
_BRIGHTNESS = ((0.1, 0.8), (1.0, 2.0))
_COLOR = ((0.002, 0.8), (0.06, 2.5))


class Resampler:
    """Moves frames of one pattern.

    `balance` is the scene's mean level in each colour, and `black_sigma` the noise at black.
    """

    def __init__(self, pattern: np.ndarray, balance: np.ndarray, black_sigma: float) -> None:
        # The root is taken well above the noise, where its bend cannot shift a mean.
        self._offset = real(5 * black_sigma + 1e-6)
        self._pattern, colors, taps = pattern, np.arange(len(balance)), _TAPS
        while any(np.unique(window).size < colors.size for window in _windows(pattern, taps)):
            taps += 2
        self._taps = tuple(range(taps))
        places = np.indices((taps, taps)).reshape(2, -1).T - (taps // 2 - 1)
        targets = np.indices((_PHASES, _PHASES)).reshape(2, -1).T / _PHASES
        tables = []
        for window in _windows(pattern, taps):
            weights = _weights(places, window, targets, colors)
            tables.append(weights * np.sqrt(balance[:, None] / balance[window]))
        self._weights = np.array(tables, np.float32).ravel()
        self._noise = np.square(tables).sum(axis=-1).astype(np.float32).ravel()

    def moved(self, planes: np.ndarray, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the planes as the reference sees them, and the share of variance that is left.

        That share is 0 where the frame does not cover the reference. `planes` is overwritten.
        """
        moved, noise = np.empty_like(planes), np.empty(planes.shape[1:], np.float32)
        tables = self._pattern, self._taps, self._weights, self._noise
        for source, target in zip(planes, moved, strict=True):
            _take_roots(source.ravel(), self._offset)
            arguments = source, flow, *tables, self._offset, target, noise
            for_strips(lambda *rows, given=arguments: _move(*given, *rows), len(noise))
        return moved, noise


def _windows(pattern: np.ndarray, taps: int) -> list[np.ndarray]:
    """Return the colours under a window that starts at each place of the pattern."""
    tiled = np.pad(pattern, (0, taps), "wrap")
    corners = itertools.product(*map(range, pattern.shape))
    return [tiled[top : top + taps, left : left + taps].ravel() for top, left in corners]


def _weights(
    places: np.ndarray, window: np.ndarray, targets: np.ndarray, colors: np.ndarray
) -> np.ndarray:
    """Return (targets, colours, places) weights. Those of other colours add up to nothing."""

    def covariance(others: np.ndarray, other_colors: np.ndarray) -> np.ndarray:
        squares = ((places[:, None] - others) ** 2).sum(axis=2)
        shared, own = (
            sum(variance * np.exp(-squares / (2 * width**2)) for variance, width in parts)
            for parts in (_BRIGHTNESS, _COLOR)
        )
        return shared + own * (window[:, None] == other_colors)

    members, wanted = window[:, None] == colors, np.tile(colors, len(targets))
    system = np.block([[covariance(places, window), members], [members.T, np.diag(0 * colors)]])
    goals = [covariance(targets.repeat(colors.size, axis=0), wanted), colors[:, None] == wanted]
    solved = np.linalg.solve(system, np.vstack(goals))[: window.size]
    return solved.T.reshape(len(targets), colors.size, -1)


@kernel
def _take_roots(values: np.ndarray, black: float) -> None:
    for i in range(len(values)):
        value = values[i] + black
        values[i] = np.copysign(np.sqrt(abs(value)), value)


@kernel(distinct=True)
def _move(
    source: np.ndarray,
    flow: np.ndarray,
    pattern: np.ndarray,
    offsets: tuple[int, ...],
    weights: np.ndarray,
    noise_shares: np.ndarray,
    black: float,
    target: np.ndarray,
    noise: np.ndarray,
    first: int,
    end: int,
) -> None:
    # The length of a tuple is known when compiling, so the loops over the window are unrolled.
    taps, (rows, columns), (height, width) = len(offsets), source.shape, pattern.shape
    colors, before, flat = pattern.max() + 1, taps // 2 - 1, source.ravel()
    row_phase, column_phase = np.arange(rows) % height, np.arange(columns) % width
    places = np.empty((2, columns), np.int32)
    for row in range(first, end):
        _places(flow, row, places)
        wanted = pattern[row % height]
        for column in range(columns):
            y, x = places[0, column], places[1, column]
            top, left = y // _PHASES - before, x // _PHASES - before
            inside = 0 <= top <= rows - taps and 0 <= left <= columns - taps
            if inside:
                corner = row_phase[at(top)] * width + column_phase[at(left)]
            else:
                corner = top % height * width + left % width
            phase = (corner * _PHASES + y % _PHASES) * _PHASES + x % _PHASES
            entry = phase * colors + wanted[at(column_phase[column])]
            start, total = entry * taps * taps, real(0)
            noise[row, column] = noise_shares[at(entry)]
            if inside:
                for i in range(taps):
                    line, part = (top + i) * columns + left, real(0)
                    for j in range(taps):
                        part += weights[at(start + i * taps + j)] * flat[at(line + j)]
                    total += part
            else:
                for i in range(taps):
                    line = _within(top + i, rows, height) * columns
                    for j in range(taps):
                        value = flat[line + _within(left + j, columns, width)]
                        total += weights[start + i * taps + j] * value
                if not (-1 <= top + before < rows and -1 <= left + before < columns):
                    noise[row, column] = 0
            target[row, column] = total * abs(total) - black


@kernel
def _within(index: int, length: int, period: int) -> int:
    """Return the nearest index inside the frame that has the same place in the pattern."""
    if index >= length:
        index = length - 1 - (length - 1 - index) % period
    return min(index % period, length - 1) if index < 0 else index


@kernel(distinct=True)
def _places(flow: np.ndarray, row: int, places: np.ndarray) -> None:
    """Find where a row's pixels lie in the other frame, in phases. The flow is extrapolated."""
    last_row, last_column, columns = flow.shape[0] - 1, flow.shape[1] - 1, places.shape[1]
    y = (row + 0.5) / SPACING - 0.5
    upper = clamp(int(y), 0, max(last_row - 1, 0))
    lower, down = min(upper + 1, last_row), y - upper
    for axis in range(2):
        for west in range(max(last_column, 1)):
            east, center = min(west + 1, last_column), west * SPACING + SPACING // 2
            here = (1 - down) * flow[upper, west, axis] + down * flow[lower, west, axis]
            there = (1 - down) * flow[upper, east, axis] + down * flow[lower, east, axis]
            slope = (there - here) / SPACING
            start = here + (0.5 - center) * slope + (row if axis == 0 else 0)
            stop = columns if east == last_column else min(center + SPACING, columns)
            for column in range(center if west else 0, stop):
                place = start + column * (slope + axis)
                places[axis, at(column)] = np.int32(np.floor(place * _PHASES + 0.5))
