"""Denoising a Bayer mosaic with a small network, for any noise profile.

The generalised Anscombe transform gives the noise a variance of 1 at every brightness, so one
network serves every sensor and gain. It sees the cells at three scales, and of their values only
the contrast. Further channels tell it how near each colour is to black, where counts may have been
clipped, and how skewed the noise is there. For each site it gives the change that leads to the
counts' mean, and the further one that undoes what clipping added to that mean.
`python -m bench.training.denoise` makes the weights.
"""

from functools import cache, partial
from importlib.resources import files

import numpy as np

from isp.engine.networks.barrier import network_barrier
from isp.engine.networks.layers import blind_to_flat, read_network
from isp.engine.networks.program import Program
from isp.engine.steps import Barrier, at, inline, kernel, real
from isp.pipeline.context import Context
from isp.stages._nonlocal_means import kept_grain
from isp.stages.demosaic.method import red_site

SCALES = {"fine": 1, "medium": 2, "coarse": 4}
# An input has the four sites of an RGGB cell, each colour's darkness, and the skew.
CHANNELS, COLORS = 8, ((0,), (1, 2), (3,))
WEIGHTS_FILE = "_learned_denoise.npz"


def learned_barrier(
    context: Context, shot: float, read: float, grains: tuple[float, float], unclip: bool
) -> Barrier:
    """Return the work that denoises a Bayer frame."""
    noise = noise_numbers(shot, read)
    return network_barrier(
        _program(),
        partial(prepare, *noise),
        partial(_correct, *noise, real(grains[0]), real(grains[1]), real(unclip)),
        (1, *context.shape),
        red_site(context.frame.cfa),
        context.threads,
    )


def noise_numbers(shot: float, read: float) -> tuple[float, float]:
    """Return the shot term and the standard deviation at black, as the kernels take them."""
    # The network has met no sensor with less than half an electron of read noise.
    return real(shot), real(max(read**0.5, shot / 2))


@cache
def _program() -> Program:
    with (files(__package__) / WEIGHTS_FILE).open("rb") as file:
        return Program(blind_to_flat(read_network(file), dict.fromkeys(SCALES, COLORS)), SCALES)


@inline
def _even(value: float, shot: float, floor: float) -> float:
    """Return a value on the scale where its noise has a standard deviation of 1."""
    return real(2) * value / (np.sqrt(shot * max(value, real(0)) + floor * floor) + floor)


@kernel(distinct=True)
def prepare(
    shot: float,
    floor: float,
    pixels: np.ndarray,
    fine: np.ndarray,
    medium: np.ndarray,
    coarse: np.ndarray,
) -> None:
    """Fill the network's inputs from (1, rows, columns) pixels. The sites hold half of `_even`."""
    halves = np.empty(pixels.shape[2], np.float32)
    for y in range(pixels.shape[1]):
        for x in range(len(halves)):
            halves[at(x)] = real(0.5) * _even(pixels[0, y, at(x)], shot, floor)
        for x in range(fine.shape[1]):
            for site in range(2):
                fine[at(y // 2), at(x), at(y % 2 * 2 + site)] = halves[at(2 * x + site)]
    _shrink(fine, medium)
    _shrink(medium, coarse)
    skew = shot / np.sqrt(shot * shot + floor * floor)
    for image in (fine, medium, coarse):
        for y in range(image.shape[0]):
            for x in range(image.shape[1]):
                cell = image[y, at(x)]
                green = real(0.5) * (_darkness(cell[1]) + _darkness(cell[2]))
                cell[4], cell[5], cell[6], cell[7] = (
                    _darkness(cell[0]),
                    green,
                    _darkness(cell[3]),
                    skew,
                )


@inline
def _darkness(half: float) -> float:
    return real(1) - half / (real(1) + abs(half))


@inline
def _shrink(image: np.ndarray, smaller: np.ndarray) -> None:
    for y in range(smaller.shape[0]):
        upper, lower = image[2 * y], image[2 * y + 1]
        for x in range(smaller.shape[1]):
            left, right = at(2 * x), at(2 * x + 1)
            for site in range(4):
                total = (
                    upper[left, site] + upper[right, site] + lower[left, site] + lower[right, site]
                )
                smaller[y, at(x), site] = real(0.25) * total


@kernel(distinct=True)
def _correct(
    shot: float,
    floor: float,
    grain: float,
    bright_grain: float,
    unclip: float,
    pixels: np.ndarray,
    corrections: np.ndarray,
) -> None:
    values = np.empty(2 * corrections.shape[1], np.float32)
    changes = np.empty_like(values)
    for y in range(2 * corrections.shape[0]):
        for x in range(len(values)):
            values[at(x)] = pixels[0, y, at(x)]
            cell, site = corrections[at(y // 2), at(x // 2)], y % 2 * 2 + x % 2
            changes[at(x)] = cell[at(site)] + unclip * cell[at(4 + site)]
        for x in range(len(values)):
            even = _even(values[at(x)], shot, floor) + changes[at(x)]
            clean = even * (floor + real(0.25) * shot * max(even, real(0)))
            share = real(1) - kept_grain(even, grain, bright_grain)
            values[at(x)] += share * (clean - values[at(x)])
        for x in range(len(values)):
            pixels[0, y, at(x)] = values[at(x)]
