"""Read noise with heavier tails than a normal distribution's."""

import math

import numpy as np


def tukey_lambda(shape: float, size: tuple[int, ...], random: np.random.Generator) -> np.ndarray:
    """Return float32 numbers from Tukey's lambda distribution, scaled to a variance of 1."""
    chance = random.random(size).clip(2.0**-53)
    if abs(shape) < 1e-4:
        values, variance = np.log(chance / (1 - chance)), math.pi**2 / 3
    else:
        values = (chance**shape - (1 - chance) ** shape) / shape
        beta = math.gamma(shape + 1) ** 2 / math.gamma(2 * shape + 2)
        variance = 2 / shape**2 * (1 / (1 + 2 * shape) - beta)
    return (values / math.sqrt(variance)).astype(np.float32)
