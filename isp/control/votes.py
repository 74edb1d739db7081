"""How a picture's bright surfaces and its shadows vote for the colour of the light.

These are kernels because a video frame without a white balance waits for them: the same in NumPy
takes a sixth of a whole 1080p frame's time. Colours are `log_chroma`, in which a light is a shift.
"""

import math
from typing import NamedTuple

import numpy as np

from isp.control.statistics import Statistics
from isp.engine.jit import kernel

_BRIGHTEST_ZONES = 4
_LEAST_WEIGHT = 0.003
# In log chroma: 0.1 is a colour cast of about a tenth.
_CHROMA_BIN = 0.06
_ZONES_PER_EDGE = 8
# A step loses this much of its contrast for each unit by which the colours' contrasts differ.
_TOLERANCE = 0.55
_ZERO, _ONE = np.float32(0), np.float32(1)

# (votes, colours) log chroma, and the share of the whole vote that each has.
Votes = tuple[np.ndarray, np.ndarray]


class Zones(NamedTuple):
    """The zones as the kernels read them."""

    levels: np.ndarray
    """(colours, zones), row after row. A clipped zone is -1."""
    columns: int
    highest: np.ndarray
    """Each colour's top level."""
    mean: float


def usable_zones(statistics: Statistics) -> Zones:
    """Lay the zones out colour by colour, so that the loops over them vectorise."""
    colors = len(statistics.colors)
    zones = np.ascontiguousarray(statistics.zones, np.float32).reshape(-1, colors)
    clipped = np.ascontiguousarray(statistics.clipped, np.float32).ravel()
    levels, highest = np.empty(zones.shape[::-1], np.float32), np.empty(colors)
    return Zones(levels, statistics.zones.shape[1], highest, _split(zones, clipped, levels, highest))


def bright_votes(zones: Zones, power: float) -> Votes:
    """Let each zone vote with its brightness to this power."""
    return _bright_votes(zones.levels, zones.highest.max(), float(power))


def shading_votes(zones: Zones) -> Votes:
    """Let the steps between neighbours vote where the level changes and the colour does not.

    Such a step is shading or texture on one surface. Many are on pale surfaces that are not the
    brightest, and sky, windows and lamps, which mislead the bright zones, have hardly any.
    """
    return _shading_votes(zones.levels, zones.columns, zones.highest.max())


@kernel(distinct=True)
def _split(
    zones: np.ndarray, clipped: np.ndarray, levels: np.ndarray, highest: np.ndarray
) -> float:
    colors, count = levels.shape
    total, samples = _ZERO, 0
    for color in range(colors):
        for zone in range(count):
            levels[color, zone] = zones[zone, color]
        for zone in range(count):
            level = max(levels[color, zone], _ZERO)
            levels[color, zone] = level if clipped[zone] == 0 else -_ONE
            total += level if clipped[zone] == 0 else _ZERO
            samples += clipped[zone] == 0
        # Floats that are not negative are in the order of their bits, whose maximum vectorises.
        bits, top = levels[color].view(np.int32), np.zeros(1, np.int32)
        most = np.int32(0)
        for zone in range(count):
            most = max(most, bits[zone])
        top[0] = most
        highest[color] = top.view(np.float32)[0]
    return total / max(samples, 1)


@kernel
def _bright_votes(levels: np.ndarray, top: float, power: float) -> Votes:
    colors, count = levels.shape
    # Products rank the zones without a logarithm, which only the few that vote then need.
    products, leaders = np.ones(count, np.float32), np.zeros(_BRIGHTEST_ZONES, np.float32)
    scale, floor = np.float32(1 / max(top, 1e-30)), np.float32(0.003)
    for color in range(colors):
        for zone in range(count):
            products[zone] *= max(levels[color, zone] * scale + floor, _ZERO)
    for zone in range(count if top > 0 else 0):
        product = products[zone]
        if product > leaders[_BRIGHTEST_ZONES - 1]:
            for place in range(_BRIGHTEST_ZONES):
                leaders[place], product = max(leaders[place], product), min(leaders[place], product)
    # The few brightest count alike, so that no single lamp or hot pixel decides.
    full = _ONE
    for leader in leaders:
        full = leader if leader > 0 else full
    least, voters = full * _LEAST_WEIGHT ** (colors / power), 0
    samples, weights = np.empty((count, colors), np.float32), np.empty(count, np.float32)
    for zone in range(count):
        if products[zone] > least:
            for color in range(colors):
                samples[voters, color] = levels[color, zone] * scale + floor
            weights[voters] = min(products[zone] / full, _ONE) ** np.float32(power / colors)
            voters += 1
    return _tally(samples[:voters], weights[:voters], 0.0, 0.7)


@kernel
def _shading_votes(levels: np.ndarray, columns: int, top: float) -> Votes:
    colors, count = levels.shape
    floor, tolerance = np.float32(0.01 * top + 1e-30), np.float32(_TOLERANCE)
    strengths, work = np.zeros((2, count), np.float32), np.empty((3, count), np.float32)
    least, most, level = work[0], work[1], work[2]
    for direction in range(2):
        step = columns if direction else 1
        least[:], most[:], level[:] = _ONE, -_ONE, _ZERO
        for color in range(colors):
            here, there = levels[color], levels[color, step:]
            for zone in range(there.size):
                both = here[zone] + there[zone] + floor
                is_usable = min(here[zone], there[zone]) > 0
                contrast = (here[zone] - there[zone]) / both if is_usable else _ZERO
                least[zone], most[zone] = min(least[zone], contrast), max(most[zone], contrast)
                level[zone] += both if is_usable else _ZERO
        for zone in range(count):
            common = max(least[zone], -most[zone]) - np.float32(0.02)
            excess = max(common - tolerance * (most[zone] - least[zone]), _ZERO)
            strengths[direction, zone] = excess * level[zone]
    # The last zone of a row is no neighbour of the first in the next.
    strengths[0, columns - 1 :: columns] = 0
    # One vote from each run of zones spreads the votes over the picture, and bounds their cost.
    runs, voters = -(-count // _ZONES_PER_EDGE), 0
    samples, weights = np.empty((runs, colors), np.float32), np.empty(runs, np.float32)
    for start in range(0, count, _ZONES_PER_EDGE):
        best, place = _ZERO, 0
        for zone in range(start, min(start + _ZONES_PER_EDGE, count)):
            strength = max(strengths[0, zone], strengths[1, zone])
            place, best = (zone, strength) if strength > best else (place, best)
        if best > 0:
            step = 1 if strengths[0, place] == best else columns
            for color in range(colors):
                samples[voters, color] = abs(levels[color, place] - levels[color, place + step])
            weights[voters] = math.sqrt(best / np.float32(colors * top))
            voters += 1
    return _tally(samples[:voters], weights[:voters], 1.0, 0.85)


@kernel
def _tally(
    samples: np.ndarray, weights: np.ndarray, abstaining: float, crowding: float
) -> Votes:
    """Gather (samples, colours) levels by colour.

    A colour counts as its weight to the power `crowding`, so less than in step with its area. The
    `abstaining` weight goes to no colour, so that a few faint votes do not pass for a majority.
    """
    count, colors = samples.shape
    chroma, shares = np.zeros((count, colors), np.float32), np.zeros(count, np.float32)
    # A hash table at most half full.
    size = 2
    while size < 2 * count:
        size *= 2
    slots, logs, groups = np.zeros((size, 2), np.int32), np.empty(colors, np.float32), 0
    for sample in range(count):
        brightness, key = _ZERO, 0
        for color in range(colors):
            logs[color] = math.log(samples[sample, color])
            brightness += logs[color] / np.float32(colors)
        for color in range(1, colors):
            key = 1009 * key + int(np.rint((logs[color] - brightness) / _CHROMA_BIN))
        slot = 41 * key & (size - 1)
        while slots[slot, 0] and slots[slot, 1] != key:
            slot = (slot + 1) & (size - 1)
        if not slots[slot, 0]:
            groups += 1
            slots[slot, 0], slots[slot, 1] = groups, key
        group = slots[slot, 0] - 1
        shares[group] += weights[sample]
        for color in range(colors):
            chroma[group, color] += weights[sample] * (logs[color] - brightness)
    cast = abstaining
    for group in range(groups):
        for color in range(colors):
            chroma[group, color] /= shares[group]
        shares[group] **= np.float32(crowding)
        cast += shares[group]
    for group in range(groups):
        shares[group] /= cast
    return chroma[:groups], shares[:groups]
