"""The few numbers that steadying keeps of each frame."""

import bisect
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from isp.control.program import sensitivity
from isp.errors import InputError
from isp.frame import RawFrame
from isp.metadata import NoiseProfile
from isp.notes import is_assumed
from isp.pipeline import Context, Pipeline
from isp.pipeline.statistics import thumbnail
from isp.video._matching import level_change

_LINEAR_RANGE = (0.0005, 0.85)


@dataclass(frozen=True, eq=False, slots=True)
class Reading:
    """One frame as the pipeline would take it alone. Levels are in DN, and gains in stops."""

    mode: tuple
    """Equal for frames that share their levels and their noise."""
    change: np.ndarray | None
    """Of each colour's counts since the last frame; None at a cut."""
    green: int
    metered: float
    """The frame's median brightness, which clipped highlights leave alone."""
    sensitivity: float | None
    balance: np.ndarray
    stops: float
    """The frame's baseline, or the exposure stage's own choice if `automatic`."""
    automatic: bool
    black: float
    guessed_black: float | None
    """The sequence's best guess so far, if the frame states no black level."""
    white: float
    stated_white: float
    noise: NoiseProfile | None
    """With `white` as 1."""
    guessed_noise: bool


def read_frames(frames: Iterable[RawFrame], pipeline: Pipeline) -> Iterator[Reading]:
    """Measure each frame against the one before, of which only a thumbnail is kept."""
    pedestals: list[float] = []
    last: tuple[np.ndarray, float, object] | None = None
    for frame in frames:
        if not isinstance(frame, RawFrame):
            raise InputError(f"a sequence consists of RawFrames, not {type(frame).__name__}")
        guess = None
        if is_assumed(frame.notes, "black_level"):
            # Zero means that this frame's shadows told nothing.
            if found := float(np.mean(frame.black_level)):
                bisect.insort(pedestals, found)
            guess = pedestals[len(pedestals) // 2] if pedestals else 0.0
            frame = frame.replace(black_level=guess) if guess < frame.white_level else frame
        context, stops = _planned(frame, pipeline)
        seen = context.frame
        black = float(np.mean(seen.black_level))
        hdr_gain = 2**context.hdr_stops
        span = (seen.white_level - black) * hdr_gain
        seen = seen.replace(white_level=black + span) if context.hdr_stops else seen
        estimated = context.stated_noise and context.stated_noise.amplified(1 / hdr_gain)
        picture = thumbnail(seen) * span
        ceiling = _LINEAR_RANGE[1] * (min(seen.clip_level or math.inf, seen.white_level) - black)
        layout, floor, change = (frame.shape, frame.cfa), _LINEAR_RANGE[0] * span / hdr_gain, None
        # A guess that has changed holds for the last frame too.
        if last is not None and last[2] == layout:
            change = level_change(last[0] - (guess or 0), picture, floor, (last[1], ceiling))
        last = picture + (guess or 0), ceiling, layout
        guessed_white = is_assumed(frame.notes, "white_level")
        green = max(frame.cfa.colors.find("G"), 0)
        gain = (frame.exposure and frame.exposure.gain, frame.shot.iso)
        yield Reading(
            mode=(*layout, gain, None if guessed_white else frame.white_level),
            change=change,
            green=green,
            metered=math.log2(max(float(np.median(picture[..., green])), floor)),
            sensitivity=math.log2(sensitivity(frame.exposure)) if frame.exposure else None,
            balance=np.log2(context.gains),
            stops=stops + context.hdr_stops,
            automatic=frame.baseline_stops is None,
            black=black,
            guessed_black=guess,
            white=seen.white_level,
            stated_white=frame.white_level,
            noise=frame.noise or estimated,
            guessed_noise=frame.noise is None,
        )


def _planned(frame: RawFrame, pipeline: Pipeline) -> tuple[Context, float]:
    """Let the stages make their estimates without developing; return the baseline they chose."""
    context, stops = Context(frame, stages=pipeline.stages), 0.0
    mosaic = None
    for stage in pipeline.stages:
        if stage.enabled:
            before = context.exposure
            if context.frame.cfa.has_infrared:
                mosaic = context.frame, context.stated_noise
            stage = stage.looked_up(context)
            stage.plan(context)
            context.planes = 3 if stage.gives else context.planes
            if stage.name == "exposure":
                stops = math.log2(context.exposure / before) - getattr(stage, "stops", 0.0)
                break
    if mosaic is not None and not context.frame.cfa.has_infrared:
        # Readings go back into the frames, which still have their four colours.
        context.frame, context.stated_noise = mosaic
        context.gains = np.append(np.broadcast_to(context.gains, 3), 1)
    return context, stops
