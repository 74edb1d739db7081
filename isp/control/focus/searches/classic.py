"""The textbook searches of a sharpness curve, and libcamera's scan."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from isp.control.focus.probe import Probe
from isp.control.focus.searches import SEARCHES

Steps = Annotated[int, Field(ge=2, le=200)]
Ratio = Annotated[float, Field(gt=0, le=1)]


def _stride(lens: Probe, steps: int) -> float:
    return max((lens.maximum - lens.minimum) / steps, lens.resolution)


def _from_nearer_end(lens: Probe, positions: list[float]) -> list[float]:
    return positions if lens.start <= (lens.minimum + lens.maximum) / 2 else positions[::-1]


def _vertex(places: Sequence[float], values: Sequence[float]) -> float:
    """Return the top of the parabola through the highest value and the two nearest to it."""
    best = int(np.argmax(values))
    middle = min(max(best, 1), len(places) - 2)
    near = slice(max(middle - 1, 0), middle + 2)
    if len(set(places[near])) < 3:
        return places[best]
    curvature, slope, _ = np.polyfit(np.subtract(places[near], places[best]), values[near], 2)
    top = places[best] - slope / (2 * curvature) if curvature < 0 else places[best]
    return float(np.clip(top, min(places[near]), max(places[near])))


def global_search(lens: Probe) -> float:
    """Look at every position, and take the sharpest."""
    return max(_from_nearer_end(lens, lens.positions()), key=lens.sharpness)


global_search.name = "global"  # type: ignore[attr-defined]
SEARCHES.register(global_search)


@SEARCHES.register
def binary(lens: Probe) -> float:
    """Halve the range again and again, keeping the half towards which sharpness rises."""
    places = lens.positions()
    low, high = 0, len(places) - 1
    while low < high:
        middle = (low + high) // 2
        # Far from focus, next-door positions differ by less than noise does.
        reach = (high - low) // 8
        rises = lens.sharpness(places[middle - reach]) < lens.sharpness(places[middle + 1 + reach])
        low, high = (middle + 1, high) if rises else (low, middle)
    return places[low]


@SEARCHES.register
def fibonacci(lens: Probe) -> float:
    """Narrow the range by the golden section, with one new frame for each step."""
    places = lens.positions()

    def value(index: int) -> float:
        return lens.sharpness(places[index]) if index < len(places) else -math.inf

    short, long = 1, 1
    while short + long <= len(places):
        short, long = long, short + long
    # The peak lies strictly between `low` and `low + short + long`.
    low = -1
    while long > 1:
        if value(low + short) < value(low + long):
            low += short
        short, long = long - short, short
    return places[low + 1]


def _climb(lens: Probe, start: float, stride: float, drop: float) -> float:
    """Step on until sharpness falls under `drop` of the best so far; return the best place."""
    best = place = start
    while (onward := lens.nearest(place + stride)) != place:
        place = onward
        if lens.sharpness(place) > lens.sharpness(best):
            best = place
        elif lens.sharpness(place) < drop * lens.sharpness(best):
            break
    return best


@SEARCHES.register
def hill_climbing(lens: Probe, *, steps: Steps = 10, drop: Ratio = 0.95) -> float:
    """Climb in coarse steps until sharpness falls, then turn back in fine ones."""
    stride = _stride(lens, steps)
    if lens.start > (lens.minimum + lens.maximum) / 2:
        stride = -stride
    best = _climb(lens, lens.start, stride, drop)
    if best == lens.start:
        stride = -stride
        best = _climb(lens, best, stride, drop)
    fine = math.copysign(max(abs(stride) / 4, lens.resolution), -stride)
    beyond = lens.nearest(best + stride + fine)
    return max(_climb(lens, beyond, fine, drop), best, key=lens.sharpness)


@SEARCHES.register
def rule_based(lens: Probe, *, steps: Steps = 10) -> float:
    """Sweep once, in steps that shrink as the curve steepens (after Kehtarnavaz and Oh 2003)."""
    ends = _from_nearer_end(lens, [lens.minimum, lens.maximum])
    coarse, fine = _stride(lens, steps), lens.resolution
    middle = max(coarse / 3, fine)
    best = place = ends[0]
    stride, falls = middle, 0
    while place != ends[1]:
        before = lens.sharpness(place)
        place = lens.nearest(place + math.copysign(stride, ends[1] - ends[0]))
        value = lens.sharpness(place)
        best = max(best, place, key=lens.sharpness)
        falls = falls + 1 if value < before else 0
        if value < 0.25 * lens.sharpness(best) or falls >= 3:
            stride = coarse
        elif value - before > 0.25 * abs(before):
            stride = fine
        elif falls or (stride > fine and value - before < 0.05 * abs(before)):
            stride = middle
    return best


@SEARCHES.register
def function_fitting(lens: Probe, *, steps: Steps = 4, rounds: Steps = 3) -> float:
    """Fit a Lorentzian to a few spread frames, look at its peak, and fit again."""
    places = _from_nearer_end(lens, lens.positions(_stride(lens, steps)))
    peak = max(places, key=lens.sharpness)
    for _ in range(rounds):
        places = sorted({*places, peak})
        values = np.array([lens.sharpness(place) for place in places])
        # A Lorentzian's reciprocal is a parabola.
        lifted = values - values.min() + 0.05 * np.ptp(values) + 1e-30
        best = int(values.argmax())
        peak = lens.nearest(_vertex(places, (-1 / lifted).tolist()))
        if best in (0, len(places) - 1) and len(places) > 1:
            peak = lens.nearest((2 * places[best] + places[1 if best == 0 else -2]) / 3)
    return max([*places, peak], key=lens.sharpness)


@SEARCHES.register
def libcamera(lens: Probe, *, steps: Steps = 12, drop: Ratio = 0.75) -> float:
    """Scan from far to near until contrast drops, fit a parabola, then again in quarter steps."""
    stride = max((lens.maximum - lens.minimum) / steps, lens.step)
    if lens.depth_of_focus is not None and lens.maximum - lens.minimum >= 6:
        # Its own steps are whole dioptres, which suit a lens with as long a range as a phone's.
        stride = 12 / steps
    coarse = np.arange(lens.minimum, lens.maximum + stride * 0.999, stride)
    peak = _scan(lens, coarse.tolist(), drop)
    fine = max(stride / 4, lens.step)
    first = min(peak + fine, lens.maximum)
    return _scan(lens, [first - count * fine for count in range(3)], drop)


def _scan(lens: Probe, route: list[float], drop: float) -> float:
    """Follow a route until contrast drops, and return where its peak lies."""
    places: list[float] = []
    values: list[float] = []
    for place in dict.fromkeys(map(lens.nearest, route)):
        places.append(place)
        values.append(lens.sharpness(place))
        if values[-1] < drop * max(values):
            break
    return _vertex(places, values)
