"""Noise reduction on the mosaic, where the noise is still white and its size is known."""

from functools import cache
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from isp.cfa import Cfa
from isp.metadata import NoiseProfile
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, kernel
from isp.pipeline.context import noise_terms
from isp.pipeline.stage import Domain
from isp.pipeline.steps import clamp, real
from isp.stages._range_filter import range_filter

_PATCH_RADIUS = 2
_LEAST_VARIANCE = 1e-12


@STAGES.register
class Denoise(Stage):
    """Reduce noise by the frame's noise profile, which is estimated if the frame has none."""

    name: ClassVar[str] = "denoise"
    takes: ClassVar[tuple[Domain, ...]] = ("mosaic",)
    after: ClassVar[tuple[str, ...]] = ("levels",)

    method: Literal["range", "median", "nonlocal"] = "nonlocal"
    """A 3×3 range filter, a centre-weighted median, or non-local means."""
    strength: float = Field(default=1.0, ge=0, le=10)
    """How much noise to assume, relative to the profile."""
    radius: int = Field(default=4, ge=1, le=16)
    """How far non-local means looks for similar patches, in pixels."""
    grain: float = Field(default=0.0, ge=0, le=1)
    """The share of the removed noise that non-local means puts back, for a natural texture."""
    shot: float | None = Field(default=None, ge=0, le=1)
    """Variance per unit of signal (white is 1), in place of the frame's."""
    read: float | None = Field(default=None, ge=0, le=1)
    """Variance at black, in place of the frame's."""

    def plan(self, context: Context) -> list[Step]:
        cfa = context.frame.cfa
        if self.shot is not None or self.read is not None:
            colors = len(cfa.colors)
            context.stated_noise = NoiseProfile(
                context.noise.shot if self.shot is None else (self.shot,) * colors,
                context.noise.read if self.read is None else (self.read,) * colors,
            )
        if not self.strength:
            return []
        shot, read = (self.strength**2 * sum(terms) / len(terms) for terms in noise_terms(context))
        noise = (context.planes, shot, max(read, _LEAST_VARIANCE))
        if self.method != "nonlocal":
            function = range_filter if self.method == "range" else _weighted_median
            return [Step(function, (*noise, *cfa.period), halo=max(cfa.period), scratch=1)]
        radius = max(self.radius, *cfa.period)
        offsets = _like_offsets(cfa, radius)
        halo = radius + _PATCH_RADIUS
        steps = [Step(_nonlocal_means, (*noise, self.grain, radius), offsets, halo, scratch=5)]
        if cfa.is_bayer:
            steps.append(Step(_join_greens, (*noise, cfa.name[0] != "g"), halo=1))
        return steps


@cache
def _like_offsets(cfa: Cfa, radius: int) -> np.ndarray:
    """Return one of each opposite pair of shifts that map the pattern onto itself."""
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
    return np.array([shifts], np.int64)


@kernel(distinct=True)
def _weighted_median(tile: Tile) -> None:
    """Take the median of four neighbours and the pixel counted three times, within the noise."""
    shot, read = tile.values[1], tile.values[2]
    down, across = int(tile.values[3]) * tile.stride, int(tile.values[4])
    for plane in range(int(tile.values[0])):
        source, target = tile.source[plane], tile.target[plane]
        for i in range(tile.start, tile.stop):
            value = source[at(i)]
            north, south = source[at(i - down)], source[at(i + down)]
            west, east = source[at(i - across)], source[at(i + across)]
            # With that weight, the median is the pixel kept within its neighbours' range.
            low, high = (
                min(min(north, south), min(west, east)),
                max(max(north, south), max(west, east)),
            )
            limit = real(4) * np.sqrt(shot * max(value, real(0)) + read)
            target[at(i)] = clamp(clamp(value, low, high), value - limit, value + limit)


@kernel(distinct=True)
def _nonlocal_means(tile: Tile) -> None:
    """Buades, Coll and Morel (2005), with 5×5 patches that span all the mosaic's colours."""
    shot, read, grain = tile.values[1], tile.values[2], tile.values[3]
    stride, start, stop = tile.stride, tile.start, tile.stop
    reach = (int(tile.values[4]) + _PATCH_RADIUS) * stride
    even, weights, totals = tile.scratch[0], tile.scratch[3], tile.scratch[4]
    for plane in range(int(tile.values[0])):
        source, target = tile.source[plane], tile.target[plane]
        # The generalised Anscombe transform gives the noise a variance of 1 at every brightness.
        for i in range(start - reach, stop + reach):
            sigma = np.sqrt(shot * max(source[at(i)], real(0)) + read)
            even[at(i)] = real(2) * source[at(i)] / (sigma + np.sqrt(read))
        for i in range(start, stop):
            target[at(i)], totals[at(i)] = real(0), real(0.6)
        for shift in range(tile.table.shape[1]):
            down = tile.table[0, shift, 0] * stride
            offset = down + tile.table[0, shift, 1]
            _patch_weights(
                even, tile.scratch[1], tile.scratch[2], weights, start - down, stop, stride, offset
            )
            _accumulate(source, weights, target, totals, start, stop, offset)
        for i in range(start, stop):
            target[at(i)] = source[at(i)] + (real(1) - grain) * target[at(i)] / totals[at(i)]


@kernel(distinct=True)
def _patch_weights(
    even: np.ndarray,
    squares: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    start: int,
    stop: int,
    stride: int,
    offset: int,
) -> None:
    for i in range(start - 2 * stride, stop + 2 * stride):
        change = even[at(i + offset)] - even[at(i)]
        squares[at(i)] = change * change
    for i in range(start, stop):
        near = squares[at(i - stride)] + squares[at(i)] + squares[at(i + stride)]
        columns[at(i)] = near + (squares[at(i - 2 * stride)] + squares[at(i + 2 * stride)])
    for i in range(start, stop):
        near = columns[at(i - 1)] + columns[at(i)] + columns[at(i + 1)]
        distance = near + (columns[at(i - 2)] + columns[at(i + 2)])
        # Equal patches lie 25 × 2 apart. The weight falls like a Gaussian from there on.
        fall = clamp(real(1.4) - distance * real(0.01), real(0), real(1))
        weights[at(i)] = fall * fall * fall


@kernel(distinct=True)
def _accumulate(
    source: np.ndarray,
    weights: np.ndarray,
    changes: np.ndarray,
    totals: np.ndarray,
    start: int,
    stop: int,
    offset: int,
) -> None:
    """Add the neighbours on both sides, since a pair of patches has one weight."""
    for i in range(start, stop):
        value, ahead, behind = source[at(i)], weights[at(i)], weights[at(i - offset)]
        change = ahead * (source[at(i + offset)] - value) + behind * (
            source[at(i - offset)] - value
        )
        changes[at(i)] += change
        totals[at(i)] += ahead + behind


@kernel(distinct=True)
def _join_greens(tile: Tile) -> None:
    """Level the two greens within the noise; what each keeps would show as a grid."""
    source, target, stride = tile.source[0], tile.target[0], tile.stride
    shot, read = tile.values[1], tile.values[2]
    for row in range(tile.first_row, tile.end_row):
        parity = np.int32((row + int(tile.values[3])) & 1)
        for x in range(stride):
            i = row * stride + x
            value = source[at(i)]
            above = source[at(i - stride - 1)] + source[at(i - stride + 1)]
            below = source[at(i + stride - 1)] + source[at(i + stride + 1)]
            change = real(0.125) * (above + below) - real(0.5) * value
            variance = real(0.6) * (shot * max(value, real(0)) + read)
            joined = value + change * variance / (variance + change * change)
            target[at(i)] = joined if np.int32(np.int32(x) & 1) == parity else value
