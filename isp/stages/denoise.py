"""Noise reduction on the mosaic, where the noise is still white and its size is known."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from isp.engine.steps import Work, clamp, real
from isp.metadata import NoiseProfile
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, kernel
from isp.pipeline.context import noise_terms
from isp.pipeline.stage import Domain
from isp.stages._learned_denoise import learned_barrier
from isp.stages._noise_steps import around_noise_steps
from isp.stages._nonlocal_means import nonlocal_steps
from isp.stages._range_filter import range_filter, stepped_range_step

_LEAST_VARIANCE = 1e-12
# A frame counts as dark if its median signal is under this many times the noise.
_DARK_SNR = 6
# The network does this much of the work of colour denoising, and more would only blur.
_LEARNED_COLOR_SHARE = 0.85


@STAGES.register
class Denoise(Stage):
    """Reduce noise by the frame's noise profile, which is estimated if the frame has none."""

    name: ClassVar[str] = "denoise"
    takes: ClassVar[tuple[Domain, ...]] = ("mosaic",)
    after: ClassVar[tuple[str, ...]] = ("levels",)

    method: Literal["range", "median", "nonlocal", "learned"] = "nonlocal"
    """A 3×3 range filter, a centre-weighted median, non-local means, or a network for Bayer."""
    strength: float = Field(default=1.0, ge=0, le=10)
    """How much noise to assume, relative to the profile."""
    radius: int = Field(default=4, ge=1, le=16)
    """How far non-local means looks for similar patches, in pixels."""
    grain: float = Field(default=0.0, ge=0, le=1)
    """The share of the removed noise that `nonlocal` and `learned` put back, as fine texture."""
    shot: float | None = Field(default=None, ge=0, le=1)
    """Variance per unit of signal (white is 1), in place of the frame's."""
    read: float | None = Field(default=None, ge=0, le=1)
    """Variance at black, in place of the frame's."""
    bright_grain: float = Field(default=0.0, ge=0, le=1)
    """The grain where the signal is far above the noise, and lost detail would show more."""
    dark_radius: int | None = Field(default=None, ge=1, le=16)
    """The radius for a frame that is mostly noise, where it is worth the time."""
    unclip: bool = False
    """Whether `learned` also lowers shadows that were lifted by clipping their noise at black."""

    def plan(self, context: Context) -> list[Work]:
        if self.method != "range":
            context.refine_noise()
        if self.shot is not None or self.read is not None:
            colors, gain = len(context.frame.cfa.colors), 2**context.hdr_stops
            context.stated_noise = NoiseProfile(
                context.noise.shot if self.shot is None else (gain * self.shot,) * colors,
                context.noise.read if self.read is None else (gain**2 * self.read,) * colors,
            )
        if not self.strength:
            return []
        noise, scale = context.noise, 2**context.hdr_stops
        context.in_use["denoise.shot"] = sum(noise.shot) / len(noise.shot) / scale
        context.in_use["denoise.read"] = sum(noise.read) / len(noise.read) / scale**2
        if self.method == "range" and context.noise.steps:
            return [stepped_range_step(context, self.strength)]
        before, after = around_noise_steps(context)
        return [*before, *self._filter(context), *after]

    def _filter(self, context: Context) -> list[Work]:
        cfa = context.frame.cfa
        shot, read = (self.strength**2 * sum(terms) / len(terms) for terms in noise_terms(context))
        read = max(read, _LEAST_VARIANCE)
        grains = self.grain, max(self.grain, self.bright_grain)
        if self.method == "learned":
            if cfa.is_bayer:
                context.color_noise_left *= 1 - _LEARNED_COLOR_SHARE * min(self.strength, 1)
                return [learned_barrier(context, shot, read, grains, self.unclip)]
            text = "learned denoising needs a Bayer pattern, so non-local means was used"
            context.note(text, "changed", "denoise.method")
        elif self.method != "nonlocal":
            function = range_filter if self.method == "range" else _weighted_median
            arguments = {
                "plane_count": context.planes,
                "shot": shot,
                "read": read,
                "period_down": cfa.period[0],
                "period_across": cfa.period[1],
            }
            return [Step(function, arguments=arguments, halo=max(cfa.period), scratch=1)]
        radius = self._radius(context, shot, read)
        return [*nonlocal_steps(cfa, context.planes, shot, read, radius, *grains)]

    def _radius(self, context: Context, shot: float, read: float) -> int:
        if self.dark_radius is None:
            return self.radius
        typical = max(float(np.median(context.thumbnail()[::2, ::2])), 0.0)
        return (
            self.dark_radius if typical**2 < _DARK_SNR**2 * (shot * typical + read) else self.radius
        )


@kernel(distinct=True)
def _weighted_median(
    tile: Tile, *, plane_count: int, shot: float, read: float, period_down: int, period_across: int
) -> None:
    """Take the median of four neighbours and the pixel counted three times, within the noise."""
    down, across = period_down * tile.stride, period_across
    for plane in range(plane_count):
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
