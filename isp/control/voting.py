"""How a picture's surfaces vote for the colour of the light.

These are kernels because a video frame without a white balance waits for them: the same in NumPy
takes a sixth of a whole 1080p frame's time. Colours are `log_chroma`, in which a light is a shift.
"""

import math

import numpy as np

from isp.control.statistics import Statistics
from isp.engine.jit import inline, kernel

# How many independent surfaces a picture's vote is worth against the prior.
EVIDENCE = 2.5
_AGREEMENT = 0.6
_BRIGHTEST_ZONES = 4
_LEAST_WEIGHT = 0.003
# In log chroma: 0.1 is a colour cast of about a tenth.
_CHROMA_BIN, _GRAY_RADIUS = 0.06, 0.1


def count_votes(
    statistics: Statistics, power: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Gather the unclipped zones by colour.

    A zone counts as its brightness to this power, and a colour less than in step with its area.
    Returns each colour's log chroma and share of the vote, each channel's top, and the mean level.
    """
    colors = len(statistics.colors)
    zones = np.ascontiguousarray(statistics.zones, np.float32).reshape(-1, colors)
    clipped = np.ascontiguousarray(statistics.clipped, np.float32).ravel()
    chroma, votes, highest = np.zeros(zones.shape), np.zeros(len(zones)), np.zeros(colors)
    # A hash table at most half full.
    slots = np.zeros((2 << len(zones).bit_length(), 2), np.int32)
    count, mean = _gather(zones, clipped, float(power), slots, chroma, votes, highest)
    return chroma[:count], votes[:count], highest, mean


@kernel
def _gather(
    zones: np.ndarray,
    clipped: np.ndarray,
    power: float,
    slots: np.ndarray,
    chroma: np.ndarray,
    votes: np.ndarray,
    highest: np.ndarray,
) -> tuple[int, float]:
    count, colors = zones.shape
    total, samples, top = 0.0, 0, 0.0
    for zone in range(count):
        for color in range(colors if clipped[zone] == 0 else 0):
            level = max(zones[zone, color], 0.0)
            highest[color], top = max(highest[color], level), max(top, level)
            total, samples = total + level, samples + 1
    if top == 0:
        return 0, 0.0
    # Products rank the zones without a logarithm, which only the few that vote then need.
    products, leaders = np.zeros(count), np.zeros(_BRIGHTEST_ZONES)
    for zone in range(count):
        product = 1.0 if clipped[zone] == 0 else 0.0
        for color in range(colors):
            product *= max(zones[zone, color], 0.0) + 0.003 * top
        products[zone] = product
        for place in range(_BRIGHTEST_ZONES if product > leaders[-1] else 0):
            leaders[place], product = max(leaders[place], product), min(leaders[place], product)
    # The few brightest count alike, so that no single lamp or hot pixel decides.
    full = leaders[min(samples // colors, _BRIGHTEST_ZONES) - 1]
    least, log_full = full * _LEAST_WEIGHT ** (colors / power), math.log(full) / colors
    groups, logs, mask = 0, np.zeros(colors), len(slots) - 1
    for zone in range(count):
        if products[zone] <= least:
            continue
        brightness, key = 0.0, 0
        for color in range(colors):
            logs[color] = math.log(max(zones[zone, color], 0.0) + 0.003 * top)
            brightness += logs[color] / colors
        for color in range(1, colors):
            key = 1009 * key + int(np.rint((logs[color] - brightness) / _CHROMA_BIN))
        slot = 41 * key & mask
        while slots[slot, 0] and slots[slot, 1] != key:
            slot = (slot + 1) & mask
        if not slots[slot, 0]:
            groups += 1
            slots[slot, 0], slots[slot, 1] = groups, key
        group, weight = slots[slot, 0] - 1, math.exp(power * min(brightness - log_full, 0.0))
        votes[group] += weight
        for color in range(colors):
            chroma[group, color] += weight * (logs[color] - brightness)
    cast = 0.0
    for group in range(groups):
        for color in range(colors):
            chroma[group, color] /= votes[group]
        votes[group] **= 0.7
        cast += votes[group]
    for group in range(groups):
        votes[group] /= cast
    return groups, total / samples


@inline
def _grayness(square_distance: float) -> float:
    """Return from 1 to 0 how near to grey a colour is under a light."""
    nearness = _GRAY_RADIUS**2 / (square_distance + _GRAY_RADIUS**2)
    return nearness * nearness


@kernel
def support(lights: np.ndarray, chroma: np.ndarray, votes: np.ndarray) -> np.ndarray:
    """Return the share of the vote that is grey under each light."""
    count, colors = lights.shape
    # Colour by colour, so that the loops over the lights vectorise.
    work = np.zeros((colors + 1, count))
    totals = np.zeros(count)
    for color in range(colors):
        for light in range(count):
            work[color, light] = lights[light, color]
    for group in range(votes.size):
        for color in range(colors):
            value = chroma[group, color]
            for light in range(count):
                work[colors, light] += (work[color, light] - value) * (work[color, light] - value)
        for light in range(count):
            totals[light] += votes[group] * _grayness(work[colors, light])
            work[colors, light] = 0
    return totals


@kernel
def elect(
    lights: np.ndarray,
    prior: np.ndarray,
    chroma: np.ndarray,
    votes: np.ndarray,
    highest: np.ndarray,
) -> np.ndarray:
    """Return the mean of the lights by their odds, moved towards the surfaces that are near it."""
    count, colors = lights.shape
    shares, agreement = support(lights, chroma, votes), 0.0
    for index in range(count):
        agreement = max(agreement, shares[index])
    # Bright surfaces that disagree are petals and leaves, not whites, and leave more to the prior.
    trust = min(agreement / _AGREEMENT, 1.0) ** 2
    top, light, answer = np.zeros(colors), np.zeros(colors), np.zeros(colors)
    brightness = beliefs = 0.0
    for color in range(colors):
        top[color] = math.log(highest[color] + 1e-6)
        brightness += top[color] / colors
    for index in range(count):
        # Without any grey surface, each colour's highest level still hints at the light.
        distance = 0.0
        for color in range(colors):
            distance += (lights[index, color] - top[color] + brightness) ** 2
        odds = prior[index] + trust * EVIDENCE * math.log(shares[index] + 0.003)
        belief = math.exp(odds) / (1 + distance / 0.3**2)
        beliefs += belief
        for color in range(colors):
            light[color] += belief * lights[index, color]
    weights = 0.2
    for group in range(votes.size):
        distance = 0.0
        for color in range(colors):
            distance += (light[color] / beliefs - chroma[group, color]) ** 2
        weight = trust * votes[group] * _grayness(distance)
        weights += weight
        for color in range(colors):
            answer[color] += weight * chroma[group, color]
    for color in range(colors):
        answer[color] = math.exp((answer[color] + 0.2 * light[color] / beliefs) / weights)
    return answer
