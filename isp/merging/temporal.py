"""Temporal noise reduction on RAW frames, where the noise is white and its size is known.

Each cell of 8×8 samples has a Kalman filter. Its past counts for less the more the new frame
differs from it beyond the noise, so what stands still is averaged and what moves is left alone.
"""

from dataclasses import replace

import numpy as np

from isp.cfa import repeat_tile
from isp.control.program import sensitivity
from isp.engine.jit import kernel
from isp.engine.steps import at, clamp, real
from isp.errors import SettingError
from isp.frame import RawFrame
from isp.inputs import FrameLike, as_frame
from isp.linearization import linear_frame
from isp.pipeline.noise import estimate_noise

_CELL = 8
_MOST_FRAMES = 256
_TYPICAL_SIGNAL = 0.1
# An error that trails an object shows far more than noise of the same size.
_GHOST_PENALTY = 6.0


class TemporalDenoiser:
    """Averages a stream of frames where nothing moves. Use one for each stream.

    It takes RAW frames of any pattern, and scales the past to each frame's stated exposure. It does
    not track motion: a moving object, its trail and a rim of up to 16 pixels keep their noise, and
    so does the whole picture in a pan.

    Parameters
    ----------
    frames
        The noise falls at most as far as in the mean of this many frames; 1 changes nothing.

    Attributes
    ----------
    noise_share
        The share of the noise's variance that is left in the last frame.
    """

    def __init__(self, frames: float = 8) -> None:
        if not 1 <= frames <= _MOST_FRAMES:
            raise SettingError(f"temporal denoising takes 1 to {_MOST_FRAMES} frames, not {frames}")
        self._least_weight = 2 / (frames + 1)
        self.reset()

    def reset(self) -> None:
        """Forget the past. A cut or a new size needs no call: they are noticed."""
        self.noise_share = 1.0
        self._layout: object = None
        self._history = self._variance = np.empty((0, 0), np.float32)
        self._sensitivity: float | None = None
        self._noise = (0.0, 0.0)

    def process(self, frame: FrameLike) -> RawFrame:
        """Return the next frame with less noise, and with a noise profile that says so."""
        frame = as_frame(frame)
        if self._least_weight == 1:
            return frame
        frame = linear_frame(frame)
        noise = frame.noise or estimate_noise(frame)
        counts = frame.counts.reshape(frame.shape[0], -1).view()
        counts.flags.writeable = False
        tiles = frame.black_tile
        lines = [repeat_tile(tile, (tiles.shape[1], frame.shape[1])) for tile in tiles]
        black = np.stack(lines, axis=-1).reshape(tiles.shape[1], -1).astype(np.float32)
        span = frame.white_level - float(tiles.mean())
        ceiling = min(frame.clip_level or frame.white_level, frame.white_level) - tiles.max()
        shot, read = (
            max(noise.shot) * span,
            max(noise.read) * span**2 + 1e-12 * min(span, 2**16) ** 2,
        )
        scale = self._follow(frame, shot, read, _TYPICAL_SIGNAL * span)
        values = np.array([scale, shot, read, 0.98 * ceiling], np.float32)

        cells = self._variance.shape
        sums = np.empty((5, *cells), np.float32)
        _compare(counts, self._history, black, values, sums)
        doubt = self._variance + _GHOST_PENALTY * _mismatch(sums, self._variance)
        weights = np.maximum(doubt / (doubt + 1), np.float32(self._least_weight))
        result = np.empty_like(counts)
        is_whole = counts.dtype.kind == "u"
        limits = np.array((0, 65535, 0.5) if is_whole else (-1e30, 1e30, 0), np.float32)
        _blend(counts, self._history, black, values, weights, limits, result)
        self._variance = (1 - weights) ** 2 * self._variance + weights**2

        self.noise_share = share = min(float(self._variance.mean()), 1.0)
        rounding = is_whole * (1 - share) / (12 * span**2)
        lowered = noise.amplified(1, share)
        lowered = replace(lowered, read=tuple(term + rounding for term in lowered.read))
        return frame.replace(counts=result.reshape(frame.counts.shape), noise=lowered)

    def _follow(self, frame: RawFrame, shot: float, read: float, signal: float) -> float:
        """Return the gain that brings the past to this frame's exposure, and restate its noise."""
        layout = frame.counts.shape, frame.cfa, frame.white_level
        now = sensitivity(frame.exposure) if frame.exposure else None
        scale = (
            float(np.clip(now / self._sensitivity, 1e-3, 1e3)) if now and self._sensitivity else 1
        )
        if layout == self._layout:
            before = scale * self._noise[0] * signal + scale**2 * self._noise[1]
            ratio = np.float32(min(before / (shot * signal + read), 1e6))
            self._variance = np.minimum(self._variance * ratio, np.float32(1e6))
        else:
            shape = frame.shape[0], frame.counts[0].size
            self._history = np.zeros(shape, np.float32)
            self._variance = np.full([-(-length // _CELL) for length in shape], 1e9, np.float32)
        self._layout, self._sensitivity, self._noise = layout, now, (shot, read)
        return scale


def _around(cells: np.ndarray, combine: np.ufunc) -> np.ndarray:
    """Combine each cell of the last two axes with its eight neighbours."""
    for _ in range(2):
        joined = cells.copy()
        combine(joined[..., 1:], cells[..., :-1], out=joined[..., 1:])
        combine(joined[..., :-1], cells[..., 1:], out=joined[..., :-1])
        cells = joined.swapaxes(-1, -2)
    return cells


def _mismatch(sums: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return each cell's squared change beyond the noise, in units of a frame's variance.

    Energy finds moving texture and edges. Sums of one colour find changes of level far under the
    noise, in one cell and in nine. Each margin is about four standard deviations of its test.
    """
    samples, expected = _CELL**2, 1 + variance
    wide = _around(sums, np.add) / 9

    def excess(means: np.ndarray, cells: int, energy_margin: float) -> np.ndarray:
        level = (means[:4] ** 2).sum(axis=0) * (4 / samples**2) - 24 / (cells * samples) * expected
        return np.maximum(means[4] / samples - energy_margin * expected, 4 * level)

    # An object's edge may reach only just into the next cell.
    near = _around(excess(sums, 1, 2.0), np.maximum)
    return np.ascontiguousarray(np.maximum(near, excess(wide, 9, 1.4)).clip(0))


@kernel(distinct=True)
def _compare(
    counts: np.ndarray, history: np.ndarray, black: np.ndarray, values: np.ndarray, sums: np.ndarray
) -> None:
    """Sum the differences in standard deviations: by place in a 2×2 square, and their squares."""
    scale, shot, read, ceiling = values[0], values[1], values[2], values[3]
    rows, columns = counts.shape
    lines = np.zeros((3, sums.shape[2] * _CELL), np.float32)
    for cell_row in range(sums.shape[1]):
        for row in range(cell_row * _CELL, min(rows, (cell_row + 1) * _CELL)):
            new, old, dark = counts[row], history[row], black[row % black.shape[0]]
            level, energy = lines[row & 1], lines[2]
            for x in range(columns):
                now = min(real(new[at(x)]) - dark[at(x)], ceiling)
                past = min(scale * old[at(x)], ceiling)
                signal = max(real(0.5) * (now + past), real(0))
                score = clamp((now - past) / np.sqrt(shot * signal + read), real(-99), real(99))
                level[at(x)] += score
                energy[at(x)] += score * score
        for cell in range(sums.shape[2]):
            for part in range(6):
                total = real(0)
                for x in range(_CELL // 2):
                    place = at(cell * _CELL + 2 * x + (part & 1))
                    total += lines[part >> 1, place]
                    lines[part >> 1, place] = 0
                earlier = sums[4, cell_row, cell] if part == 5 else real(0)
                sums[min(part, 4), cell_row, cell] = earlier + total


@kernel(distinct=True)
def _blend(
    counts: np.ndarray,
    history: np.ndarray,
    black: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    limits: np.ndarray,
    result: np.ndarray,
) -> None:
    scale, shot, read, ceiling = values[0], values[1], values[2], values[3]
    lowest, highest, half = limits[0], limits[1], limits[2]
    rows, columns = counts.shape
    line = np.empty(columns, np.float32)
    for row in range(rows):
        if row % _CELL == 0:
            for x in range(columns):
                line[at(x)] = weights[row // _CELL, at(x >> 3)]
        new, old, dark, out = counts[row], history[row], black[row % black.shape[0]], result[row]
        for x in range(columns):
            now, before = real(new[at(x)]) - dark[at(x)], old[at(x)]
            past = scale * before
            change = now - past
            # A speck too small to stir its cell shows from four standard deviations.
            excess = change * change / (shot * max(real(0.5) * (now + past), real(0)) + read)
            weight = clamp(excess * real(1 / 16) - real(1), line[at(x)], real(1))
            # A saturated sample tells nothing at another exposure, and must stay saturated.
            weight = real(1) if max(now, before) >= ceiling else weight
            mean = now - (real(1) - weight) * change
            old[at(x)] = mean
            out[at(x)] = clamp(mean + dark[at(x)] + half, lowest, highest)
