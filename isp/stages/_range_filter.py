"""The cheapest denoiser: a mean of the neighbours that lie within the noise."""

from typing import Any

import numpy as np

from isp.engine.fixed_point import MOSAIC_LIMIT, ONE, WHOLE, FixedStep, fixed_point_of, word
from isp.engine.intrinsics.vectors import LANES, get, part, plus, put, where
from isp.engine.steps import clamp, real, ring
from isp.pipeline import Context, Step, Tile, at, inline, kernel
from isp.stages._noise_steps import PARTS, noise_parts

# Two pixels differ by √2 σ, and 2.5 times that is still noise: this many variances.
_VARIANCES = 12.5
_NEIGHBOR_SHARE = 0.32


@kernel(distinct=True)
def range_filter(
    tile: Tile, *, plane_count: int, shot: float, read: float, period_down: int, period_across: int
) -> None:
    """Average three of a colour down, then across, leaving out neighbours beyond the noise."""
    shot, read = real(_VARIANCES) * shot, real(_VARIANCES) * read
    stride, down, across = tile.stride, period_down * tile.stride, period_across
    line, margin = tile.scratch[0], ring(0, stride)
    for plane in range(plane_count):
        source, target = tile.source[plane], tile.target[plane]
        for row in range(tile.first_row, tile.end_row):
            for x in range(stride):
                line[at(margin + x)] = _near_mean(source, row * stride + x, down, shot, read)
            for x in range(stride):
                target[at(row * stride + x)] = _near_mean(line, margin + x, across, shot, read)


@inline
def _near_mean(values: np.ndarray, i: int, step: int, shot: float, read: float) -> float:
    value = values[at(i)]
    before, beyond = values[at(i - step)] - value, values[at(i + step)] - value
    # The noise is taken at each pair's mean. At the pixel's own value, the picture would darken.
    limit, half = shot * value + read, real(0.5) * shot
    change = before if before * (before - half) < limit else real(0)
    return value + real(_NEIGHBOR_SHARE) * (
        change + beyond if beyond * (beyond - half) < limit else change
    )


def stepped_range_step(context: Context, strength: float) -> Step:
    """Return the filter for an HDR sensor. It reads the steps itself, which is twice as fast."""
    parts, factor = noise_parts(context), _VARIANCES * strength**2
    parts += parts[-1:] * (PARTS + 1 - len(parts))
    down, across = period = context.frame.cfa.period
    arguments = {
        "plane_count": context.planes,
        "period_down": down,
        "period_across": across,
        # A pixel that noise took just under a step still has the noise above it.
        "starts": [0.9 * start for start, _, _ in parts],
        "shots": [factor * size**2 for _, size, _ in parts],
        "reads": [factor * size**2 * offset for _, size, offset in parts],
    }
    return Step(_stepped_range_filter, arguments=arguments, halo=max(period), scratch=2)


@kernel(distinct=True)
def _stepped_range_filter(
    tile: Tile,
    *,
    plane_count: int,
    period_down: int,
    period_across: int,
    starts: np.ndarray,
    shots: np.ndarray,
    reads: np.ndarray,
) -> None:
    stride, down, across = tile.stride, period_down * tile.stride, period_across
    line, limits, margin = tile.scratch[0], tile.scratch[1], ring(0, stride)
    zero, shot, read = real(0), shots[0], reads[0]
    first, second = (starts[1], shots[1], reads[1]), (starts[2], shots[2], reads[2])
    third, fourth = (starts[3], shots[3], reads[3]), (starts[4], shots[4], reads[4])
    for plane in range(plane_count):
        source, target = tile.source[plane], tile.target[plane]
        for start in range(tile.start, tile.stop, stride):
            for x in range(stride):
                value = source[at(start + x)]
                low = max(
                    shot * max(value, zero) + read, max(_limit(value, first), _limit(value, second))
                )
                limits[at(x)] = max(low, max(_limit(value, third), _limit(value, fourth)))
            for x in range(stride):
                line[at(margin + x)] = _near_mean(source, start + x, down, zero, limits[at(x)])
            for x in range(stride):
                target[at(start + x)] = _near_mean(line, margin + x, across, zero, limits[at(x)])


@inline
def _limit(value: float, terms: tuple[float, float, float]) -> float:
    return terms[1] * value + terms[2] if value > terms[0] else real(0)


@fixed_point_of(range_filter)
def _range_in_fixed_point(
    step: Step, *, plane_count: int, shot: float, read: float, period_down: int, period_across: int
) -> FixedStep | None:
    shot, read = _VARIANCES * shot * ONE / 2, _VARIANCES * read * ONE**2
    # Changes are squared on a scale at which the largest that can be noise, at white, just fits.
    largest = int((shot * WHOLE + read) ** 0.5) + 1
    zoom = (WHOLE - 1) // largest
    arguments = {
        "down": period_down,
        "across": period_across,
        "largest": largest,
        "zoom": zoom,
        "shot": word(shot * zoom**2),
        "read": word(read * zoom**2 / WHOLE),
    }
    fixed = Step(_range_filter_fixed, arguments=arguments, halo=step.halo, scratch=3)
    return FixedStep(fixed, MOSAIC_LIMIT) if zoom else None


@kernel(distinct=True)
def _range_filter_fixed(
    tile: Tile, *, down: int, across: int, largest: int, zoom: int, shot: int, read: int
) -> None:
    """Test each pair once: what one of its pixels gains, the other loses."""
    source, target, stride = tile.source[0], tile.target[0], tile.stride
    downward, line, sideways = tile.scratch[0], tile.scratch[1], tile.scratch[2]
    noise = largest, zoom, shot, read
    # A row is smoothed down, a turn later tested across, and another turn later smoothed across.
    for row in range(tile.first_row - down, tile.end_row + 2):
        above, here = ring(row - down, stride), ring(row, stride)
        tested, done = ring(row - 1, stride), ring(row - 2, stride)
        start, finished = min(row, tile.end_row) * stride, max(row - 2, 0) * stride
        for x in range(0, stride, LANES):
            value = get(source, start + x)
            flow = _flow(value, get(source, start + down * stride + x), noise)
            put(line, here + x, value + (flow - get(downward, above + x)))
            put(downward, here + x, flow)
            i, j = tested + x, done + x
            put(sideways, i, _flow(get(line, i), get(line, i + across), noise))
            flow = get(sideways, j) - get(sideways, j - across)
            put(target, finished + x, get(line, j) + flow)


@inline
def _flow(value: Any, neighbor: Any, noise: tuple[int, int, int, int]) -> Any:
    largest, zoom, shot, read = noise
    change = neighbor - value
    distance = clamp(change, -largest, largest) * zoom
    is_noise = part(distance, distance) < part(plus(value, neighbor), shot) + read
    return where(is_noise, part(change, int(_NEIGHBOR_SHARE * WHOLE)), 0)
