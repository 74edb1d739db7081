"""Finding and repairing single bad pixels in each frame, without a map."""

from typing import Any

import numpy as np

from isp.engine.fixed_point import MOSAIC_LIMIT, ONE, WHOLE, FixedStep, fixed_point_of, word
from isp.engine.intrinsics.vectors import LANES, any_lane, get, minus, part, plus, put, size, where
from isp.engine.intrinsics.views import flat_as
from isp.engine.steps import real
from isp.pipeline import Step, Tile, at, inline, kernel

# A pixel this many times darker than all around it is dead.
_DEAD_BITS = 3
_DEAD = 2**_DEAD_BITS


def search_step(period: tuple[int, int], planes: int, contrast: float, least: float) -> Step:
    """Repair pixels that stand out of their like neighbours by `least` + `contrast` × signal."""
    arguments = {
        "period_down": period[0],
        "period_across": period[1],
        "plane_count": planes,
        "ratio": 1 + contrast,
        "least": least,
    }
    return Step(_detect, arguments=arguments, halo=max(period) + 1, in_place=True, scratch=3)


@kernel(distinct=True)
def _detect(
    tile: Tile,
    *,
    period_down: int,
    period_across: int,
    plane_count: int,
    ratio: float,
    least: float,
) -> None:
    """Flag suspects in one cheap vector pass, then examine those few alone."""
    planes, stride = tile.source, tile.stride
    down, across = period_down * stride, period_across
    flags, repairs = flat_as(tile.scratch[0], np.uint8), tile.scratch[1]
    words, places = flat_as(tile.scratch[0], np.uint64), flat_as(tile.scratch[2], np.int32)
    for plane in range(plane_count):
        image = planes[plane]
        for i in range(tile.start, tile.stop):
            value = image[at(i)]
            north, south = image[at(i - down)], image[at(i + down)]
            west, east = image[at(i - across)], image[at(i + across)]
            low = min(min(north, south), min(west, east))
            high = max(max(north, south), max(west, east))
            apart = max(value - high * ratio, low - value * ratio) - real(0.75) * (high - low)
            flags[at(i)] = max(apart, low - real(_DEAD) * abs(value)) > least
        # Repairs wait until all are known, so that none depends on where a tile starts.
        count = 0
        for index in range(tile.start // 8, tile.stop // 8, 2):
            if words[at(index)] | words[at(index + 1)]:
                for i in range(8 * index, 8 * index + 16):
                    places[at(count)] = i
                    count += flags[at(i)]
        for index in range(count):
            repairs[index] = _examined(image, places[index], stride, down, across)
        for index in range(count):
            image[at(places[index])] = repairs[index]


@inline
def _examined(image: np.ndarray, i: int, stride: int, down: int, across: int) -> float:
    """Return a suspect's own value if it belongs to the scene, else its replacement."""
    value = image[at(i)]
    # The second lowest and highest of the eight, so that one bad neighbour hides nothing.
    lowest = low = least_change = real(1e30)
    highest = high = real(-1e30)
    estimate = value
    for offset in (across, down, down + across, down - across):
        first, second = image[at(i - offset)], image[at(i + offset)]
        for other in (first, second):
            lowest, low = min(lowest, other), min(low, max(lowest, other))
            highest, high = max(highest, other), max(high, min(highest, other))
        if abs(first - second) < least_change:
            estimate, least_change = real(0.5) * (first + second), abs(first - second)
    # No lens draws one black pixel between lit ones, however busy the scene around it.
    beside = min(
        min(image[at(i - 1)], image[at(i + 1)]), min(image[at(i - stride)], image[at(i + stride)])
    )
    if real(_DEAD) * abs(value) < min(lowest, beside):
        return estimate
    apart = max(value - highest, lowest - value) > real(0.75) * (highest - lowest)
    if not apart and max(value - high, low - value) < real(4) * (high - low):
        return value
    # A lens spreads even a star over the adjacent pixels; a defect leaves them as they were.
    lift = real(0)
    for offset, beyond in ((1, across), (-1, -across), (stride, down), (-stride, -down)):
        lift += image[at(i + offset)] - image[at(i + offset + beyond)]
    excess = value - estimate
    return value if lift * excess > real(0.2) * excess * excess else estimate


@fixed_point_of(_detect)
def _detect_in_fixed_point(
    step: Step,
    *,
    period_down: int,
    period_across: int,
    plane_count: int,
    ratio: float,
    least: float,
) -> FixedStep | None:
    arguments = {
        "period_down": period_down,
        "period_across": period_across,
        "contrast": word(WHOLE * (ratio - 1)),
        "least": word(ONE * least),
    }
    fixed = Step(_detect_fixed, arguments=arguments, halo=step.halo, in_place=True, scratch=2)
    return FixedStep(fixed, MOSAIC_LIMIT) if ratio <= 2 and least < 0.5 else None


@kernel(distinct=True)
def _detect_fixed(
    tile: Tile, *, period_down: int, period_across: int, contrast: int, least: int
) -> None:
    """List the vectors that have a suspect, then examine those whole."""
    image, stride = tile.source[0], tile.stride
    down, across = period_down * stride, period_across
    search = (down, across, contrast, least)
    repairs, places, count = tile.scratch[0], flat_as(tile.scratch[1], np.int32), 0
    for i in range(tile.start, tile.stop, LANES):
        places[at(count)] = i
        count += any_lane(_suspects(image, i, search))
    for index in range(count):
        i = places[at(index)]
        examined = _examined_fixed(image, i, stride, down, across)
        put(repairs, index * LANES, where(_suspects(image, i, search), examined, get(image, i)))
    for index in range(count):
        put(image, places[at(index)], get(repairs, index * LANES))


@inline
def _suspects(image: np.ndarray, i: int, search: tuple[int, int, int, int]) -> Any:
    down, across, contrast, least = search
    value, north, south = get(image, i), get(image, i - down), get(image, i + down)
    west, east = get(image, i - across), get(image, i + across)
    low = min(min(north, south), min(west, east))
    high = max(max(north, south), max(west, east))
    apart = minus(max(value - high, low - value), part(min(value, high), contrast))
    is_apart = least + part(high - low, 3 * WHOLE // 4) < apart
    return is_apart | _is_dead(value, low - least)


@inline
def _is_dead(value: Any, around: Any) -> Any:
    return size(value) < (around + (_DEAD - 1)) >> _DEAD_BITS


@inline
def _examined_fixed(image: np.ndarray, i: int, stride: int, down: int, across: int) -> Any:
    value, first, second = get(image, i), get(image, i - across), get(image, i + across)
    lowest = high = min(first, second)
    highest = low = max(first, second)
    least_change = highest - lowest
    estimate = lowest + (least_change >> 1)
    for offset in (down, down + across, down - across):
        first, second = get(image, i - offset), get(image, i + offset)
        lesser, greater = min(first, second), max(first, second)
        lowest, low = min(lowest, lesser), min(min(low, greater), max(lowest, lesser))
        highest, high = max(highest, greater), max(max(high, lesser), min(highest, greater))
        change = greater - lesser
        estimate = where(change < least_change, lesser + (change >> 1), estimate)
        least_change = min(least_change, change)
    west, east = get(image, i - 1), get(image, i + 1)
    north, south = get(image, i - stride), get(image, i + stride)
    beside = min(min(west, east), min(north, south))
    is_dead = _is_dead(value, min(lowest, beside))
    is_apart = part(highest - lowest, 3 * WHOLE // 4) < max(value - highest, lowest - value)
    is_apart = is_apart | (high - low - 1 < max(value - high, low - value) >> 2)
    lift = plus(
        plus(west - get(image, i - 1 - across), east - get(image, i + 1 + across)),
        plus(north - get(image, i - stride - down), south - get(image, i + stride + down)),
    )
    excess = value - estimate
    is_spread = part(size(excess), WHOLE // 5) < where(excess < 0, minus(0, lift), lift)
    return where(is_dead, estimate, where(is_apart, where(is_spread, value, estimate), value))
