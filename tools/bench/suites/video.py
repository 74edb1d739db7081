"""The whole recording loop's rate and memory, and what denoising and steadying achieve."""

import math
import os
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import scenes
from bench.timing import Figure
from camtwin import recording
from isp import Pipeline, RawFrame
from isp.control import Firmware, FirmwareSettings
from isp.video import TemporalDenoiser, steady_pipeline, steady_sequence
from sensor_sim import Camera, SimulatedCamera

FPS = 30
LONG_FRAMES = 5000


def run() -> Iterator[Figure]:
    for part in (rates, denoising, steadying, memory):
        yield from part()


def _firmware(columns: int, rows: int, scene: str = "motorcycle") -> Firmware:
    device = SimulatedCamera(Camera.load().resized(columns, rows), scenes.load(scene))
    return Firmware(device, FirmwareSettings().updated({"focus.mode": "continuous"}))


def _record(firmware: Firmware, frames: int, **options: Any) -> tuple[Any, dict[str, np.ndarray]]:
    with tempfile.TemporaryDirectory() as folder:
        clip, log = Path(folder, "clip.mp4"), Path(folder, "log.csv")
        report = recording.record(firmware, clip, seconds=frames / FPS, log=log, **options)
        return report, recording.read_log(log)


def _focus_pulls(firmware: Firmware, frames: range) -> list[recording.Cue]:
    """Send the lens to ever new places, so that no cache of the simulator helps."""

    def pull(frame: int) -> None:
        position = 0.9 + 0.8 * math.sin(0.37 * frame)
        firmware.settings = firmware.settings.updated({"focus.position": position})

    return [recording.Cue(frame / FPS, "", partial(pull, frame)) for frame in frames]


def rates() -> Iterator[Figure]:
    for label, size, moving, aim in (
        ("1280×720, lens still", (1280, 720), False, 30),
        ("640×360, lens moving", (640, 360), True, 15),
    ):
        firmware = _firmware(*size)
        _record(firmware, 5)
        cues = _focus_pulls(firmware, range(150 if moving else 0))
        report, log = _record(firmware, 150, cues=cues)
        moves = np.count_nonzero(np.diff(log["lens_position"]))
        assert moves > 140 if moving else moves == 0
        yield Figure(f"whole loop into MP4, {label}", report["loop_fps"], "frames/s", at_least=aim)
        for part in ("camera", "temporal", "isp", "encode"):
            yield Figure(f"  {part}, p50", 1e3 * report["loop"][part]["p50_seconds"], "ms")


def _resident_megabytes() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def memory() -> Iterator[Figure]:
    if not Path("/proc/self/statm").exists():
        return
    firmware, sizes = _firmware(640, 360), []
    _record(
        firmware,
        LONG_FRAMES,
        cues=_focus_pulls(firmware, range(0, LONG_FRAMES, 40)),
        budget="2ms",
        on_frame=lambda: sizes.append(_resident_megabytes()),
    )
    growth = float(np.median(sizes[-500:]) - np.median(sizes[500:1000]))
    yield Figure("memory growth over 5,000 frames at 640×360", growth, "MB", at_most=5)


def dim_clip(scene: str, columns: int = 640) -> tuple[RawFrame, RawFrame, RawFrame]:
    """Return the 24th frame of a phone's clip at 5 lux: raw, denoised, and without noise."""
    camera, view = Camera.load("phone").resized(columns), scenes.load(scene, lux=5)
    clean = camera.switched("shot_noise", False).switched("read_noise", False)
    noisy, ideal = SimulatedCamera(camera, view), SimulatedCamera(clean, view)
    exposure, focus, denoiser = noisy.ideal_exposure(), noisy.truth().focus(), TemporalDenoiser()
    for _ in range(24):
        frame, truth = noisy.shoot(exposure, focus), ideal.shoot(exposure, focus)
        denoised = denoiser.process(frame)
    return frame, denoised, truth


def denoising() -> Iterator[Figure]:
    for label, scene in (("still scene", "coffee"), ("sliding print", "moving")):
        *frames, truth = (frame.normalized() for frame in dim_clip(scene))
        before, after = (np.mean((frame - truth) ** 2) for frame in frames)
        gain = 10 * math.log10(before / after)
        yield Figure(f"temporal denoising at 5 lux, {label}: PSNR gain", gain, "dB", at_least=0)


def steadying() -> Iterator[Figure]:
    device = SimulatedCamera(Camera.load().resized(480, 320), scenes.load("motorcycle"))
    exposure, pipeline = device.ideal_exposure(), Pipeline.preset("photo")
    frames = []
    for stops in np.random.default_rng(0).normal(0, 0.15, (60, 3)):
        frame = device.shoot(exposure.updated({"seconds": exposure.seconds * 2 ** stops[0]}))
        gains = np.array(device.truth().white_balance) * 2 ** (stops * (0, 0.3, 0.3))
        # The frames state the exposure that was asked for, not the one that they had.
        frames.append(frame.replace(exposure=exposure, white_balance=gains, baseline_stops=0.0))
    changes = steady_sequence(frames, pipeline)
    steadied = [frame.replace(**change) for frame, change in zip(frames, changes, strict=True)]
    for label, clip, limit in (("frame by frame", frames, None), ("steadied", steadied, 0.5)):
        develop = steady_pipeline(pipeline).process
        colors = np.array([develop(frame).image.mean(axis=(0, 1)) for frame in clip])
        flicker = float(np.sqrt(np.mean(np.diff(colors, axis=0) ** 2)))
        yield Figure(f"flicker of a jittering sequence, {label}", flicker, "of 255", at_most=limit)
