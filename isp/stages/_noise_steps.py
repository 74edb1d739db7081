"""Bending an HDR sensor's values so that the noise of its first reading holds at every level.

A denoiser then needs to know nothing of the steps. This is a variance-stabilising transform of the
stepped profile, followed by the inverse of that for its first part.
"""

import math
from itertools import pairwise

import numpy as np

from isp.engine.steps import Step, Tile, at, kernel, real
from isp.pipeline import Context

PARTS = 4


def noise_parts(context: Context) -> list[tuple[float, float, float]]:
    """Return the profile's parts after the gains so far, as (start, a, b) in σ = a √(value + b).

    Only the four highest steps are kept, since the rest come from companding and are slight.
    """
    noise, gain = context.noise, float(context.gains.mean()) * context.exposure
    parts = []
    for level, shot, read in ((0.0, noise.shot, noise.read), *noise.steps):
        variance = gain * gain * sum(read) / len(read)
        slope = max(gain * sum(shot) / len(shot), 1e-3 * variance / (gain * level or 1), 1e-12)
        parts.append((gain * level, math.sqrt(slope), variance / slope))
    return [parts[0], *sorted(above for _, above in sorted(pairwise(parts), key=_jump)[-PARTS:])]


def around_noise_steps(context: Context) -> tuple[list[Step], list[Step]]:
    """Return the steps to run before and after a denoiser: none for a plain sensor."""
    if not context.noise.steps:
        return [], []
    parts = noise_parts(context)
    _, first_size, first_offset = parts[0]
    forward, backward = [], []
    # In each part, √(bent + first_offset) = ratio √(value + offset) + shift.
    ratio, shift, offset = 1.0, 0.0, first_offset
    for level, size, next_offset in parts[1:]:
        root = ratio * math.sqrt(level + offset) + shift
        ratio, offset = first_size / size, next_offset
        shift = root - ratio * math.sqrt(level + offset)
        forward.append((level, offset, ratio, shift, first_offset))
        backward.append(
            (root * root - first_offset, first_offset, 1 / ratio, -shift / ratio, offset)
        )
    return [_step(forward, context.planes)], [_step(backward, context.planes)]


def _jump(pair: tuple[tuple[float, float, float], ...]) -> float:
    before, after = (size * math.sqrt(pair[1][0] + offset) for _, size, offset in pair)
    return abs(math.log(after / before))


def _step(parts: list[tuple[float, float, float, float, float]], planes: int) -> Step:
    terms = [term for part in parts + parts[-1:] * (PARTS - len(parts)) for term in part]
    return Step(_bend, arguments={"plane_count": planes, "terms": terms}, in_place=True)


@kernel(distinct=True)
def _bend(tile: Tile, *, plane_count: int, terms: np.ndarray) -> None:
    """Each of the four parts has five terms: its start, and a to d in (b √(x + a) + c)² - d."""
    first = terms[0], terms[1], terms[2], terms[3], terms[4]
    second = terms[5], terms[6], terms[7], terms[8], terms[9]
    third = terms[10], terms[11], terms[12], terms[13], terms[14]
    fourth = terms[15], terms[16], terms[17], terms[18], terms[19]
    for plane in range(plane_count):
        values = tile.source[plane]
        for start in range(tile.start, tile.stop, tile.stride):
            is_bright = False
            for i in range(start, start + tile.stride):
                is_bright |= values[at(i)] > first[0]
            for i in range(start, start + tile.stride * is_bright):
                value = values[at(i)]
                part = second if value > second[0] else first
                part = third if value > third[0] else part
                part = fourth if value > fourth[0] else part
                root = part[2] * np.sqrt(max(value + part[1], real(0))) + part[3]
                values[at(i)] = root * root - part[4] if value > first[0] else value
