"""Frame-wide statistics from a decimated first pass over the counts."""

import numpy as np

from isp.frame import RawFrame
from isp.jit import kernel
from isp.metadata import NoiseProfile

_THUMBNAIL_CELLS = 128
_NOISE_BLOCKS = 20
_NOISE_BLOCK_SIDE = 6
_NOISE_LEVELS = 8


def thumbnail(frame: RawFrame) -> np.ndarray:
    """Return (rows, columns, colours) means of a grid of patches, with black 0 and white 1."""
    counts = np.atleast_3d(frame.counts)
    period = frame.cfa.period
    cell = max(*period, 4, max(frame.shape) // _THUMBNAIL_CELLS)
    grid = [max(1, length // cell) for length in frame.shape]
    pattern = np.array(frame.cfa.pattern or ((0,),))
    sums = np.zeros((*grid, len(frame.cfa.colors), 2), np.float32)
    black = np.ascontiguousarray(frame.black_tile, np.float32)
    _sum_patches(_unlocked(counts), pattern, black, min(cell, max(*period, 8)), sums)
    means = sums[..., 0] / np.maximum(sums[..., 1], 1)
    return means / np.float32(frame.white_level - black.mean())


def _unlocked(counts: np.ndarray) -> np.ndarray:
    """Give read-only and writable counts one type, so that a kernel is compiled once."""
    view = counts.view()
    view.flags.writeable = False
    return view


@kernel
def _sum_patches(
    counts: np.ndarray, pattern: np.ndarray, black: np.ndarray, side: int, sums: np.ndarray
) -> None:
    rows, columns, planes = counts.shape
    down, across = pattern.shape
    for cell_row in range(sums.shape[0]):
        top = max(0, (2 * cell_row + 1) * rows // (2 * sums.shape[0]) - side // 2)
        for y in range(top, min(top + side, rows)):
            colors, blacks = pattern[y % down], black[:, y % black.shape[1]]
            for cell_column in range(sums.shape[1]):
                left = max(0, (2 * cell_column + 1) * columns // (2 * sums.shape[1]) - side // 2)
                for x in range(left, min(left + side, columns)):
                    for plane in range(planes):
                        color = colors[x % across] + plane
                        level = counts[y, x, plane] - blacks[plane, x % black.shape[2]]
                        sums[cell_row, cell_column, color, 0] += level
                        sums[cell_row, cell_column, color, 1] += 1


def estimate_noise(frame: RawFrame) -> NoiseProfile:
    """Fit variance = shot × signal + read to the flattest patches at each brightness.

    Texture can only add to a patch's variance, so the line is fitted under the patches and not
    through them. Before white balance, all colours share one line.
    """
    black = float(np.mean(frame.black_level))
    span = frame.white_level - black
    counts = _unlocked(np.atleast_3d(frame.counts))
    patches = np.empty((2, 4 * _NOISE_BLOCKS**2))
    found = _measure_patches(counts, *frame.cfa.period, black + 0.95 * span, patches)
    per_level = found // _NOISE_LEVELS
    shot = read = 0.0
    if per_level >= 4:
        order = np.argsort(patches[0, :found])[: per_level * _NOISE_LEVELS]
        means, variances = patches[:, order].reshape(2, _NOISE_LEVELS, per_level)
        # The lower quartile of this variance estimate on pure noise is 0.69 of the truth.
        floors = np.partition(variances, per_level // 4, axis=1)[:, per_level // 4] / 0.69
        signals = [max(mean - black, 0) / span for mean in means[:, per_level // 2].tolist()]
        shot, read = _line_under(signals, (floors / span**2).tolist())
    colors = len(frame.cfa.colors)
    return NoiseProfile((shot,) * colors, (read,) * colors)


def _line_under(signals: list[float], variances: list[float]) -> tuple[float, float]:
    """Return the highest line with no negative term that no level lies clearly below."""
    points = list(zip(signals, variances, strict=True))
    lines = [(0.0, variance) for _, variance in points]
    lines += [(variance / signal, 0.0) for signal, variance in points if signal > 0]
    for index, (low, low_variance) in enumerate(points):
        for high, high_variance in points[index + 1 :]:
            slope = (high_variance - low_variance) / max(high - low, 1e-12)
            if slope > 0 and low_variance >= slope * low:
                lines.append((slope, low_variance - slope * low))
    lines.sort(
        key=lambda line: (
            -(line[0] * signals[len(signals) // 2] + line[1]) * (line[0] * signals[-1] + line[1])
        )
    )
    for shot, read in lines:
        if all(shot * signal + read <= 1.1 * variance for signal, variance in points):
            return shot, read
    return 0.0, 0.0


@kernel
def _measure_patches(
    counts: np.ndarray, down: int, across: int, ceiling: float, patches: np.ndarray
) -> int:
    """Store the mean and noise variance of single-colour patches; return how many there are."""
    side = _NOISE_BLOCK_SIDE
    free_rows, free_columns = counts.shape[0] - side * down, counts.shape[1] - side * across
    blocks_down = min(_NOISE_BLOCKS, free_rows // down)
    blocks_across = min(_NOISE_BLOCKS, free_columns // across)
    found = 0
    for block in range(4 * max(blocks_down, 0) * max(blocks_across, 0)):
        top = block // 4 // blocks_across * (free_rows - 1) // blocks_down + block % 2
        left = block // 4 % blocks_across * (free_columns - 1) // blocks_across + block // 2 % 2
        plane = block % counts.shape[2]
        total = energy = 0.0
        for y in range(top, top + (side - 1) * down, down):
            for x in range(left, left + (side - 1) * across, across):
                value = np.float64(counts[y, x, plane])
                # This mixed difference is blind to gradients and to level or upright edges.
                mixed = value - counts[y, x + across, plane] - counts[y + down, x, plane]
                mixed += counts[y + down, x + across, plane]
                total += value
                energy += mixed * mixed
        samples = (side - 1) * (side - 1)
        if total < ceiling * samples:
            patches[0, found], patches[1, found] = total / samples, energy / (4 * samples)
            found += 1
    return found
