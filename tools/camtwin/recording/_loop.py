"""The live loop: device → firmware → temporal denoising → ISP → MP4, with its log."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from camtwin.plots import plot_format
from camtwin.recording._clip import ClipWriter
from camtwin.recording._log import LogWriter, read_log
from camtwin.recording._sequence import shown
from isp import Budget, Governor, Pipeline, SettingError
from isp.control import Firmware
from isp.files import PathLike, atomic_path, check_outputs
from isp.pipeline import Timekeeper
from isp.pipeline.pipeline import PipelineLike
from isp.video import TemporalDenoiser

_MOST_FRAMES = 1_000_000
_MOST_NOTES = 100


@dataclass(frozen=True)
class Cue:
    """Something that happens this many seconds into a clip, and its label in log and plot."""

    seconds: float
    label: str
    action: Callable[[], object]


def frame_count(seconds: float, fps: float) -> int:
    """Return the frames of a clip of this length, which has at least one."""
    if not 0 < seconds * fps <= _MOST_FRAMES:
        raise SettingError(
            f"seconds must be above 0 and give at most {_MOST_FRAMES:,} frames, not {seconds:g}"
        )
    return max(1, round(seconds * fps))


def record(
    firmware: Firmware,
    path: PathLike,
    *,
    seconds: float = 5,
    fps: float | None = None,
    pipeline: PipelineLike | None = None,
    budget: Budget | float | str | None = None,
    temporal_frames: float = 8,
    cues: Iterable[Cue] = (),
    settled: bool = True,
    log: PathLike | None = None,
    timeline: PathLike | None = None,
    annotate: Callable[[], Mapping[str, float]] = dict,
    on_frame: Callable[[], object] | None = None,
    prepare: Callable[[int], bool] | None = None,
) -> dict[str, Any]:
    """Run a camera into an MP4, and return a report. On any error no file is written.

    Parameters
    ----------
    fps
        The clip's rate; by default the device's. A picture is repeated while the next is late.
    pipeline, budget
        As for `isp.Governor`. The default pipeline is `realtime`.
    temporal_frames
        As for `isp.video.TemporalDenoiser`.
    settled
        Let exposure and focus come to rest before the clip starts.
    log, timeline
        Where to write the CSV, and the plot that is drawn from it.
    annotate
        Returns further numbers for the log, after each capture.
    on_frame
        Called for each frame of the clip.
    prepare
        Called with the number of the clip's next frame before each capture. False ends the clip.
    """
    from camtwin.recording._timeline import draw_timeline

    if timeline is not None and log is None:
        raise SettingError("the timeline is drawn from the log, so name a log too")
    timeline_format = plot_format(timeline) if timeline is not None else ""
    clip = ClipWriter(path, 1 / firmware.device.capabilities.frame_seconds if fps is None else fps)
    total = frame_count(seconds, float(clip.rate))
    pipeline = Pipeline.of("realtime" if pipeline is None else pipeline)
    check_outputs([path, log, timeline], pipeline.files)
    governor = Governor(pipeline, budget)
    loop = _Loop(firmware, TemporalDenoiser(temporal_frames), governor, clip, total, on_frame)
    waiting = deque(sorted(cues, key=lambda cue: cue.seconds))
    with ExitStack() as files:
        log_file, plot_file = (
            None if name is None else files.enter_context(atomic_path(name))
            for name in (log, timeline)
        )
        text = log_file and files.enter_context(log_file.open("w", encoding="utf-8", newline=""))
        writer = LogWriter(text) if text else None
        files.enter_context(clip)
        if settled:
            firmware.settle()
        started = time.perf_counter()
        while clip.frames < total and (prepare is None or prepare(clip.frames)):
            labels = []
            while waiting and waiting[0].seconds <= clip.frames / clip.rate + 1e-9:
                waiting[0].action()
                labels.append(waiting.popleft().label)
            row = loop.step()
            if row is not None and writer is not None:
                writer.write({**row, **annotate(), "event": "; ".join(labels)})
        elapsed = time.perf_counter() - started
        if text and log_file and plot_file:
            text.flush()
            draw_timeline(read_log(log_file), governor.budget, plot_file, timeline_format)
    if loop.captures < clip.frames:
        loop.notes[
            f"the camera gave {loop.captures} frames for the clip's {clip.frames}, so some are "
            "repeated: its exposure or readout takes longer than a frame"
        ] = None
    return {
        "frames": clip.frames,
        "captures": loop.captures,
        "fps": float(clip.rate),
        "seconds": float(clip.frames / clip.rate),
        "width": clip.size[0],
        "height": clip.size[1],
        "loop_fps": loop.captures / elapsed,
        "loop": {name: asdict(times) for name, times in loop.times.latencies().items()},
        "budget": asdict(governor.report()),
        "notes": list(loop.notes),
    }


class _Loop:
    """Takes one frame at a time from the sensor to the clip."""

    def __init__(
        self,
        firmware: Firmware,
        denoiser: TemporalDenoiser,
        governor: Governor,
        clip: ClipWriter,
        total: int,
        on_frame: Callable[[], object] | None,
    ) -> None:
        self.captures = 0
        self.times = Timekeeper()
        self.notes: dict[str, None] = {}
        self._firmware, self._denoiser, self._governor = firmware, denoiser, governor
        self._clip, self._total, self._on_frame = clip, total, on_frame
        self._picture = np.empty(0)
        self._start = math.nan
        names = [stage.name for stage in governor.pipeline.stages if stage.enabled]
        self._stages = [
            "input",
            *names,
            "output",
            *["operations"] * bool(governor.pipeline.operations),
        ]

    def step(self) -> dict[str, Any] | None:
        """Return the frame's row of the log, or None if it came after the clip's end."""
        governor, clip = self._governor, self._clip
        marks = [time.perf_counter()]
        frame, status = self._firmware.step()
        marks.append(time.perf_counter())
        # A frame exists from the end of its exposure.
        ready = status.clock_seconds + status.exposure_seconds
        self._start = self._start if self.captures else ready
        self._fill(min(round((ready - self._start) * clip.rate), self._total))
        if clip.frames == self._total:
            return None
        marks[0] += time.perf_counter() - marks[1]
        marks[1] = time.perf_counter()
        frame = self._denoiser.process(frame)
        marks.append(time.perf_counter())
        given_up = governor.given_up
        result = governor.process(frame)
        self._picture = shown(result)
        marks.append(time.perf_counter())
        self._fill(clip.frames + 1)
        marks.append(time.perf_counter())
        parts = ("camera", "temporal", "isp", "encode")
        spent = dict(zip(parts, np.diff(marks).tolist(), strict=True))
        if not governor.warming_up:
            self.times.add(spent)
        if len(self.notes) < _MOST_NOTES:
            self.notes |= dict.fromkeys(result.notes[: -1 if governor.decision else None])
        self.captures += 1
        state = asdict(status)
        gains = zip(frame.cfa.colors, state.pop("white_balance"), strict=True)
        del state["index"]
        missed = [] if governor.warming_up else governor.budget.overruns(result.timings)
        return {
            "frame": clip.frames - 1,
            "seconds": float((clip.frames - 1) / clip.rate),
            **state,
            **{f"white_balance_{color.lower()}": gain for color, gain in gains},
            "noise_share": self._denoiser.noise_share,
            **{f"{name}_ms": 1e3 * seconds for name, seconds in spent.items()},
            **{f"stage_{name}_ms": 1e3 * result.timings.get(name, 0.0) for name in self._stages},
            "warm_up": governor.warming_up,
            "missed": " ".join(missed),
            "given_up": " ".join(f"{key}={str(value).lower()}" for key, value in given_up.items()),
        }

    def _fill(self, frames: int) -> None:
        while self._clip.frames < frames:
            self._clip.write(self._picture)
            if self._on_frame is not None:
                self._on_frame()
