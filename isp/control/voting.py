"""From the votes to the most likely light.

The constants were chosen on `bench.training.lit_scenes` and on the simulator's trials.
"""

import math

import numpy as np

from isp.engine.jit import inline, kernel
from isp.engine.kernels.fast_math import exp2, log2
from isp.engine.steps import real

# Radii are in log chroma, where 0.1 is a colour cast of about a tenth.
GRAY_RADIUS = 0.1
_SHADING_RADIUS, _TOP_RADIUS, _REFINING_RADIUS = 0.12, 0.06, 0.07
# How many independent surfaces each vote is worth against the prior.
_BRIGHT_EVIDENCE, _SHADING_EVIDENCE = 0.1, 3.0
# In the refined answer, the weights of the elected light and of the bright zones; shading has 1.
_ELECTED_PULL, _BRIGHT_PULL = 0.17, 5.4


@inline
def _grayness(square_distance: float, square_radius: float) -> float:
    """Return from 1 to 0 how near to grey a colour is under a light."""
    nearness = square_radius / (square_distance + square_radius)
    return nearness * nearness


@kernel
def support(
    lights: np.ndarray, chroma: np.ndarray, shares: np.ndarray, radius: float
) -> np.ndarray:
    """Return the share of the vote that is grey, within about this radius, under each light."""
    count, colors = lights.shape
    # Colour by colour, so that the loops over the lights vectorise.
    work, totals = np.zeros((colors + 1, count), np.float32), np.zeros(count, np.float32)
    square_radius = real(radius * radius)
    for color in range(colors):
        for light in range(count):
            work[color, light] = lights[light, color]
    for group in range(shares.size):
        share = shares[group]
        # Nearly every sensor has three colours, and one pass takes a third of the time.
        if colors == 3:
            first, second, third = chroma[group, 0], chroma[group, 1], chroma[group, 2]
            for light in range(count):
                x, y, z = work[0, light] - first, work[1, light] - second, work[2, light] - third
                totals[light] += share * _grayness(x * x + y * y + z * z, square_radius)
            continue
        for color in range(colors):
            value = chroma[group, color]
            for light in range(count):
                work[colors, light] += (work[color, light] - value) * (work[color, light] - value)
        for light in range(count):
            totals[light] += share * _grayness(work[colors, light], square_radius)
            work[colors, light] = 0
    return totals


@inline
def _largest(values: np.ndarray) -> float:
    largest = real(0)
    for index in range(values.size):
        largest = max(largest, values[index])
    return largest


@kernel
def elect(
    lights: np.ndarray,
    prior: np.ndarray,
    bright: tuple[np.ndarray, np.ndarray],
    shading: tuple[np.ndarray, np.ndarray],
    highest: np.ndarray,
) -> np.ndarray:
    """Return the mean of the lights by their odds, moved towards the votes that are near it."""
    count, colors = lights.shape
    by_bright = support(lights, bright[0], bright[1], GRAY_RADIUS)
    by_shading = support(lights, shading[0], shading[1], _SHADING_RADIUS)
    # Bright surfaces that disagree are petals and leaves, not whites, and count for less.
    trust = _largest(by_bright) ** 2
    for_bright, for_shading = real(trust * _BRIGHT_EVIDENCE), real(_SHADING_EVIDENCE)
    # Without any grey surface, each colour's highest level still hints at the light.
    brightness, beliefs = 0.0, np.zeros(count, np.float32)
    for color in range(colors):
        brightness += math.log(highest[color] + 1e-6) / colors
    for color in range(colors):
        top = real(math.log(highest[color] + 1e-6) - brightness)
        for index in range(count):
            beliefs[index] += ((lights[index, color] - top) / real(_TOP_RADIUS)) ** 2
    total = real(0)
    for index in range(count):
        odds = real(prior[index] / math.log(2)) + for_bright * log2(by_bright[index] + real(0.003))
        odds += for_shading * log2(by_shading[index] + real(0.007))
        beliefs[index] = exp2(odds) / (real(1) + beliefs[index])
        total += beliefs[index]
    light, answer = np.empty(colors), np.zeros(colors)
    for color in range(colors):
        moment = real(0)
        for index in range(count):
            moment += beliefs[index] * lights[index, color]
        light[color] = moment / total
    weights = _ELECTED_PULL
    for (chroma, shares), pull in ((bright, trust * _BRIGHT_PULL), (shading, 1.0)):
        for group in range(shares.size):
            distance = 0.0
            for color in range(colors):
                distance += (light[color] - chroma[group, color]) ** 2
            weight = pull * shares[group] * _grayness(distance, _REFINING_RADIUS**2)
            weights += weight
            for color in range(colors):
                answer[color] += weight * chroma[group, color]
    for color in range(colors):
        answer[color] = math.exp((answer[color] + _ELECTED_PULL * light[color]) / weights)
    return answer
