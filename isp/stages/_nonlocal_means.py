"""Non-local means (Buades, Coll and Morel, 2005), with 5×5 patches that span all the colours."""

from functools import cache

import numpy as np

from isp.cfa import Cfa
from isp.engine.steps import clamp, real
from isp.pipeline import Step, Tile, at, inline, kernel

_PATCH_RADIUS = 2
# All shifts are done on this many rows before the next, so that they stay in the level 2 cache.
_BAND_ROWS = 48
# Between these ratios of signal to noise, `grain` gives way to `bright_grain`.
_DIM_SNR, _BRIGHT_SNR = 6, 16


def nonlocal_steps(
    cfa: Cfa,
    plane_count: int,
    shot: float,
    read: float,
    radius: int,
    grain: float,
    bright_grain: float,
) -> list[Step]:
    """Return the steps for noise whose variance is `shot` × signal + `read`."""
    radius = max(radius, *cfa.period)
    offsets, halo = _like_offsets(cfa, radius), radius + _PATCH_RADIUS
    noise = {"shot": shot, "read": read}
    arguments = {**noise, "plane_count": plane_count, "radius": radius}
    arguments |= {"grain": grain, "bright_grain": bright_grain}
    steps = [Step(_nonlocal_means, arguments=arguments, table=offsets, halo=halo, scratch=6)]
    if cfa.is_bayer:
        arguments = {**noise, "first_green_column": int(cfa.name[0] != "g")}
        steps.append(Step(_join_greens, arguments=arguments, halo=1))
    return steps


@inline
def kept_grain(even: float, grain: float, bright_grain: float) -> float:
    """Return the share of its noise that a pixel keeps. `even` is twice its signal over noise."""
    light = (real(0.5) * even - real(_DIM_SNR)) * real(1 / (_BRIGHT_SNR - _DIM_SNR))
    return grain + (bright_grain - grain) * clamp(light, real(0), real(1))


@cache
def _like_offsets(cfa: Cfa, radius: int) -> np.ndarray:
    """Return one of each opposite pair of shifts that map the pattern onto itself.

    They are worked on two at a time, so (0, 0) fills up an odd number.
    """
    if cfa.period == (1, 1):
        radius = min(radius, 2 + radius // 4)
    shifts = [
        (down, across)
        for down in range(radius + 1)
        for across in range(-radius, radius + 1)
        if (down, across) > (0, 0)
        and down**2 + across**2 <= max((radius + 1) ** 2, 2 * max(cfa.period) ** 2)
        and cfa.shifted(down, across) == cfa
    ]
    return np.array([shifts + [(0, 0)] * (len(shifts) % 2)], np.int64)


@kernel(distinct=True)
def _nonlocal_means(
    tile: Tile,
    *,
    plane_count: int,
    shot: float,
    read: float,
    grain: float,
    bright_grain: float,
    radius: int,
) -> None:
    stride = tile.stride
    shifts, reach = tile.table[0], (radius + _PATCH_RADIUS) * stride
    even, columns, weights = tile.scratch[0], tile.scratch[1], (tile.scratch[2], tile.scratch[3])
    changes, totals = tile.scratch[4], tile.scratch[5]
    # Where a band's first pixel lies among the weights, which begin some rows before it.
    origin = reach + 2 * stride
    # A (0, 0) shift that pads the list adds 2 to the pixel's own weight, so that is taken off here.
    own = real(0.6) if shifts[-1, 0] or shifts[-1, 1] else real(0.6 - 2)
    for plane in range(plane_count):
        source, target = tile.source[plane], tile.target[plane]
        # The generalised Anscombe transform gives the noise a variance of 1 at every brightness.
        for i in range(tile.start - reach, tile.stop + reach):
            sigma = np.sqrt(shot * max(source[at(i)], real(0)) + read)
            even[at(i)] = real(2) * source[at(i)] / (sigma + np.sqrt(read))
        for start in range(tile.start, tile.stop, _BAND_ROWS * stride):
            count = min(_BAND_ROWS * stride, tile.stop - start)
            for i in range(count):
                changes[at(i)], totals[at(i)] = real(0), own
            for index in range(len(shifts)):
                down = shifts[index, 0] * stride
                offset, rows = down + shifts[index, 1], (origin - down, origin + count, stride)
                _weigh(even[start - origin :], columns, weights[index & 1], *rows, offset)
                if index & 1:
                    other = shifts[index - 1, 0] * stride + shifts[index - 1, 1]
                    band = source[start - origin :]
                    _accumulate(band, *weights, changes, totals, origin, count, other, offset)
            for i in range(count):
                kept = kept_grain(even[at(start + i)], grain, bright_grain)
                change = (real(1) - kept) * changes[at(i)] / totals[at(i)]
                target[at(start + i)] = source[at(start + i)] + change


@inline
def _square(even: np.ndarray, i: int, offset: int) -> float:
    change = even[at(i + offset)] - even[at(i)]
    return change * change


@kernel(distinct=True)
def _weigh(
    even: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    start: int,
    stop: int,
    stride: int,
    offset: int,
) -> None:
    group = 4 * stride
    rows = (
        columns[16:],
        columns[16 + stride :],
        columns[16 + 2 * stride :],
        columns[16 + 3 * stride :],
    )
    for wanted in range(start, stop, group):
        first = min(wanted, stop - group)
        _sum_down(even, *rows, first, stride, offset)
        for i in range(16, 16 + group):
            near = columns[at(i - 1)] + columns[at(i)] + columns[at(i + 1)]
            distance = near + (columns[at(i - 2)] + columns[at(i + 2)])
            # Equal patches lie 25 × 2 apart. The weight falls like a Gaussian from there on.
            fall = clamp(real(1.4) - distance * real(0.01), real(0), real(1))
            weights[at(first + i - 16)] = fall * fall * fall


# Fused multiply-adds would round each of the four rows in another way.
@kernel(distinct=True, fastmath=False)
def _sum_down(
    even: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    third: np.ndarray,
    fourth: np.ndarray,
    start: int,
    stride: int,
    offset: int,
) -> None:
    """Sum five squares down for each of four rows, which share most of them."""
    for x in range(stride):
        i = start + x
        a, b = _square(even, i - 2 * stride, offset), _square(even, i - stride, offset)
        c, d = _square(even, i, offset), _square(even, i + stride, offset)
        e, f = _square(even, i + 2 * stride, offset), _square(even, i + 3 * stride, offset)
        g, h = _square(even, i + 4 * stride, offset), _square(even, i + 5 * stride, offset)
        first[at(x)], second[at(x)] = (a + b) + (c + d) + e, (b + c) + (d + e) + f
        third[at(x)], fourth[at(x)] = (c + d) + (e + f) + g, (d + e) + (f + g) + h


@kernel(distinct=True)
def _accumulate(
    source: np.ndarray,
    weights: np.ndarray,
    other_weights: np.ndarray,
    changes: np.ndarray,
    totals: np.ndarray,
    origin: int,
    count: int,
    offset: int,
    other_offset: int,
) -> None:
    for i in range(count):
        change, total = _both_sides(source, weights, origin + i, offset)
        other_change, other_total = _both_sides(source, other_weights, origin + i, other_offset)
        changes[at(i)] += change + other_change
        totals[at(i)] += total + other_total


@inline
def _both_sides(
    source: np.ndarray, weights: np.ndarray, i: int, offset: int
) -> tuple[float, float]:
    """Take the neighbours on both sides, since a pair of patches has one weight."""
    value, ahead, behind = source[at(i)], weights[at(i)], weights[at(i - offset)]
    change = ahead * (source[at(i + offset)] - value) + behind * (source[at(i - offset)] - value)
    return change, ahead + behind


@kernel(distinct=True)
def _join_greens(tile: Tile, *, shot: float, read: float, first_green_column: int) -> None:
    """Level the two greens within the noise. They are denoised apart, which would leave a grid."""
    source, target, stride = tile.source[0], tile.target[0], tile.stride
    for row in range(tile.first_row, tile.end_row):
        parity = np.int32((row + first_green_column) & 1)
        for x in range(stride):
            i = row * stride + x
            value = source[at(i)]
            above = source[at(i - stride - 1)] + source[at(i - stride + 1)]
            below = source[at(i + stride - 1)] + source[at(i + stride + 1)]
            change = real(0.125) * (above + below) - real(0.5) * value
            variance = real(0.6) * (shot * max(value, real(0)) + read)
            joined = value + change * variance / (variance + change * change)
            target[at(i)] = joined if np.int32(np.int32(x) & 1) == parity else value
