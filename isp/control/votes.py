"""How a picture's bright surfaces and its shadows vote for the colour of the light.

These are kernels because a video frame without a white balance waits for them: the same in NumPy
takes a sixth of a whole 1080p frame's time. Colours are `log_chroma`, in which a light is a shift.
"""

import math
from typing import NamedTuple

import numpy as np

from isp.control.statistics import Statistics
from isp.engine.jit import kernel
from isp.engine.kernels.fast_math import exp2, log2
from isp.engine.steps import real

_BRIGHTEST_ZONES = 4
_LEAST_WEIGHT = 0.003
# In log chroma: 0.1 is a colour cast of about a tenth.
_CHROMA_BIN = 0.06
# A step loses this much of its contrast for each unit by which the colours' contrasts differ.
_TOLERANCE = 0.55
# Below this, contrast is noise or falling light.
_LEAST_CONTRAST = 0.004

# (votes, colours) log chroma, and the share of the whole vote that each has.
Votes = tuple[np.ndarray, np.ndarray]


class Zones(NamedTuple):
    """The zones as the kernels read them."""

    levels: np.ndarray
    """(colours, zones), row after row. A clipped zone is -1."""
    columns: int
    highest: np.ndarray
    """Each colour's top level."""
    top: float
    mean: float


def usable_zones(statistics: Statistics) -> Zones:
    """Lay the zones out colour by colour, so that the loops over them vectorise."""
    colors = len(statistics.colors)
    zones = np.ascontiguousarray(statistics.zones, np.float32).reshape(-1, colors)
    clipped = np.ascontiguousarray(statistics.clipped, np.float32).ravel()
    levels, highest = np.empty(zones.shape[::-1], np.float32), np.empty(colors)
    top, mean = _split(zones, clipped, levels, highest)
    return Zones(levels, statistics.zones.shape[1], highest, top, mean)


def bright_votes(zones: Zones, power: float) -> Votes:
    """Let each zone vote with its brightness to this power."""
    return _bright_votes(zones.levels, zones.top, float(power))


def shading_votes(zones: Zones) -> Votes:
    """Let the steps between neighbours vote where the level changes and the colour does not.

    Such a step is shading or texture on one surface. Many are on pale surfaces that are not the
    brightest, and sky, windows and lamps, which mislead the bright zones, have hardly any.
    """
    return _shading_votes(zones.levels, zones.columns, zones.top)


@kernel(distinct=True)
def _split(
    zones: np.ndarray, clipped: np.ndarray, levels: np.ndarray, highest: np.ndarray
) -> tuple[float, float]:
    colors, count = levels.shape
    total, top, samples = real(0), 0.0, 0
    for zone in range(count):
        samples += colors * (clipped[zone] == 0)
    for color in range(colors):
        for zone in range(count):
            levels[color, zone] = zones[zone, color]
        # Floats that are not negative are in the order of their bits, whose maximum vectorises.
        most = np.int32(0)
        for zone in range(count):
            level = max(levels[color, zone], real(0)) if clipped[zone] == 0 else real(-1)
            levels[color, zone] = level
            total += max(level, real(0))
            most = max(most, real(level).view(np.int32))
        highest[color] = np.int32(most).view(np.float32)
        top = max(top, highest[color])
    return top, total / max(samples, 1)


@kernel
def _bright_votes(levels: np.ndarray, top: float, power: float) -> Votes:
    colors, count = levels.shape
    # Products rank the zones without a logarithm, which only the few that vote then need.
    products, leaders = np.ones(count, np.float32), np.zeros(_BRIGHTEST_ZONES, np.float32)
    scale, floor = real(1 / max(top, 1e-30)), real(0.003)
    for color in range(colors):
        for zone in range(count):
            level = levels[color, zone]
            products[zone] *= level * scale + floor if level >= 0 and top > 0 else real(0)
    for zone in range(count):
        product = products[zone]
        if product > leaders[_BRIGHTEST_ZONES - 1]:
            for place in range(_BRIGHTEST_ZONES):
                leaders[place], product = max(leaders[place], product), min(leaders[place], product)
    # The few brightest count alike, so that no single lamp or hot pixel decides.
    full = real(1)
    for leader in leaders:
        full = leader if leader > 0 else full
    least, places, voters = (
        real(full * _LEAST_WEIGHT ** (colors / power)),
        np.empty(count, np.uint32),
        0,
    )
    for zone in range(count):
        places[voters], products[voters], is_voter = zone, products[zone], products[zone] > least
        voters += is_voter
    samples, weights = np.empty((colors, voters), np.float32), np.empty(voters, np.float32)
    for color in range(colors):
        for voter in range(voters):
            samples[color, voter] = levels[color, places[voter]] * scale + floor
    for voter in range(voters):
        weights[voter] = exp2(real(power / colors) * min(log2(products[voter] / full), real(0)))
    return _tally(samples, weights, 0.0, 0.7)


@kernel
def _shading_votes(levels: np.ndarray, columns: int, top: float) -> Votes:
    colors = len(levels)
    steps = _steps(levels, columns, real(0.01 * top + 1e-30))
    # One vote from each run of eight zones spreads the votes over the picture, and bounds the cost.
    places, voters = np.empty((2, steps.size // 8), np.uint32), 0
    weights = np.empty(steps.size // 8, np.float32)
    for run in range(steps.size // 8):
        best = np.int32(0)
        for zone in range(8):
            best = max(best, steps[8 * run + zone])
        places[0, voters] = 8 * run + (best & 7)
        places[1, voters] = places[0, voters] + (columns if best & 8 else 1)
        weights[voters] = np.int32(best).view(np.float32)
        voters += int(best > 15)
    samples = np.empty((colors, voters), np.float32)
    for color in range(colors):
        for voter in range(voters):
            samples[color, voter] = abs(
                levels[color, places[0, voter]] - levels[color, places[1, voter]]
            )
    # The fourth root lets many faint steps outvote a few strong ones.
    for voter in range(voters):
        weights[voter] = math.sqrt(math.sqrt(weights[voter] / real(colors * top)))
    return _tally(samples, weights[:voters], 1.0, 1.3)


@kernel(distinct=True)
def _steps(levels: np.ndarray, columns: int, floor: float) -> np.ndarray:
    """Rate each zone's steps to the right and down by how much they look like shading.

    Returns the bits of the higher rating, a float32. Its last four are replaced by 8 for down plus
    the zone's place in its run of eight, so that one integer maximum also says where it was.
    """
    colors, count = levels.shape
    steps = np.zeros((count + 7) // 8 * 8, np.int32)
    least, most = np.empty(count, np.float32), np.empty(count, np.float32)
    level = np.empty(count, np.float32)
    for down in range(2):
        for zone in range(count):
            least[zone], most[zone], level[zone] = 1, -1, 0
        for color in range(colors):
            here, there = levels[color], levels[color, columns if down else 1 :]
            for zone in range(there.size):
                both = here[zone] + there[zone] + floor
                # Black is a mask or a border, and says no more than a clipped zone does.
                is_usable = min(here[zone], there[zone]) > 0
                contrast = (here[zone] - there[zone]) / both if is_usable else real(0)
                least[zone], most[zone] = min(least[zone], contrast), max(most[zone], contrast)
                level[zone] += both if is_usable else real(0)
        for row_end in range(columns - 1, 0 if down else count, columns):
            level[row_end] = 0
        for zone in range(count):
            common = max(least[zone], -most[zone]) - real(_LEAST_CONTRAST)
            rating = (common - real(_TOLERANCE) * (most[zone] - least[zone])) * level[zone]
            marked = real(rating).view(np.int32) & ~15 | 8 * down | zone & 7
            steps[zone] = max(steps[zone], np.int32(marked))
    return steps


@kernel
def _tally(samples: np.ndarray, weights: np.ndarray, abstaining: float, crowding: float) -> Votes:
    """Gather (colours, samples) levels by colour; they are overwritten.

    A colour counts as its weight to the power `crowding`: above 1, agreement counts for more. The
    `abstaining` weight goes to no colour, so that a few faint votes do not pass for a majority.
    """
    colors, count = samples.shape
    brightness, keys = np.zeros(count, np.float32), np.zeros(count, np.int32)
    for color in range(colors):
        for sample in range(count):
            samples[color, sample] = real(math.log(2)) * log2(samples[color, sample])
            brightness[sample] += samples[color, sample] * real(1 / colors)
    for color in range(colors):
        for sample in range(count):
            value = samples[color, sample] - brightness[sample]
            samples[color, sample] = weights[sample] * value
            if color:
                keys[sample] = 1009 * keys[sample] + np.int32(np.rint(value / real(_CHROMA_BIN)))
    # A hash table at most half full.
    size = 2
    while size < 2 * count:
        size *= 2
    slots, groups = np.zeros((size, 2), np.int32), 0
    chroma, shares = np.zeros((count, colors), np.float32), np.zeros(count, np.float32)
    for sample in range(count):
        slot = 41 * keys[sample] & (size - 1)
        while slots[slot, 0] and slots[slot, 1] != keys[sample]:
            slot = (slot + 1) & (size - 1)
        if not slots[slot, 0]:
            groups += 1
            slots[slot, 0], slots[slot, 1] = groups, keys[sample]
        group = int(slots[slot, 0] - 1)
        shares[group] += weights[sample]
        for color in range(colors):
            chroma[group, color] += samples[color, sample]
    for color in range(colors):
        for group in range(groups):
            chroma[group, color] /= shares[group]
    cast = real(abstaining)
    for group in range(groups):
        shares[group] = exp2(real(crowding) * log2(shares[group]))
        cast += shares[group]
    for group in range(groups):
        shares[group] /= cast
    return chroma[:groups], shares[:groups]
