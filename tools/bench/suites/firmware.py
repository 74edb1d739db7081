"""Exposure and white balance in seeded trials, recorded focus stacks, and the firmware's cost."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import get_args

import numpy as np

import scenes
from bench.data import DATA
from bench.seeds import SEEDS, mean_of
from bench.timing import Figure, race
from camtwin.lab import trials
from camtwin.lab.trials.exposure import snow
from camtwin.lab.trials.timing import Driver
from camtwin.lab.trials.white_balance import ONE_COLOR_SCENES
from isp import Exposure, Pipeline, RawFrame
from isp.control import Firmware, FirmwareSettings
from sensor_sim import Camera, SimulatedCamera

ORDINARY_SCENES = ("motorcycle", "astronaut", "cat", "coffee", "color_checker", "layered", "text")


def run() -> Iterator[Figure]:
    for part in (
        cost,
        stacks,
        exposure,
        unequal_delays,
        metering,
        white_balance,
        changing_light,
    ):
        yield from part()


def stacks() -> Iterator[Figure]:
    folders = sorted(folder for folder in DATA.glob("focus/*") if folder.is_dir())
    records = [record for folder in folders for record in trials.stack_trial(str(folder))]
    if records:
        worst = 100 * min(record["sharpness"] for record in records)
        yield Figure("recorded stacks: lowest share of peak Tenengrad", worst, "%", at_least=95)
        yield Figure("recorded stacks: captures", mean_of(records, "frames"), "", at_most=8)


def exposure() -> Iterator[Figure]:
    records = [trials.exposure_trial(seed) for seed in SEEDS]
    slowest = max(record["settle_frames"] or math.inf for record in records)
    yield Figure("exposure, 6-stop step: slowest to settle", slowest, "frames", at_most=8)
    overshoot = max(record["overshoot_stops"] for record in records)
    yield Figure("exposure, 6-stop step: largest overshoot", overshoot, "stops", at_most=1 / 6)


def unequal_delays() -> Iterator[Figure]:
    for driver, dropped in itertools.product(get_args(Driver), (0.0, 0.1)):
        records = [trials.flash_trial(seed, driver, dropped=dropped) for seed in SEEDS]
        label = f"unequal delays, {driver}, {dropped:.0%} dropped"
        yield Figure(
            f"{label}: trades finished", 100 * mean_of(records, "traded"), "%", at_least=99
        )
        for kind in ("flash", "overshoot", "hunting"):
            worst = max(record[f"{kind}_stops"] for record in records)
            yield Figure(f"{label}: largest {kind}", worst, "stops", at_most=0.25)


def metering() -> Iterator[Figure]:
    def worst(scene: Callable[[int], scenes.SceneLike]) -> float:
        return max(abs(trials.metering_trial(seed, scene(seed))["stops"]) for seed in SEEDS)

    yield Figure(
        "metering, backlit: largest error", worst(lambda _: "backlit"), "stops", at_most=1.5
    )
    yield Figure("metering, snow: largest error", worst(snow), "stops", at_most=1)
    ordinary = worst(lambda seed: ORDINARY_SCENES[seed % len(ORDINARY_SCENES)])
    yield Figure("metering, ordinary scenes: largest error", ordinary, "stops", at_most=1.25)
    for name in ("night", "rocket", "flat"):
        stops = mean_of((trials.metering_trial(seed, name) for seed in SEEDS), "stops")
        yield Figure(f"metering, {name}: mean error", stops, "stops")


def changing_light() -> Iterator[Figure]:
    records = [trials.saturated_trial(seed) for seed in SEEDS]
    for color in sorted({record["color"] for record in records}):
        drift = max(record["drift_degrees"] for record in records if record["color"] == color)
        yield Figure(f"white balance, a {color} frame: largest drift", drift, "degrees", at_most=1)
    for label, across in (("evenly", False), ("across the frame", True)):
        records = [trials.mixed_light_trial(seed, across=across) for seed in SEEDS]
        step = max(record["largest_step_degrees"] for record in records)
        yield Figure(f"daylight to tungsten {label}: largest step", step, "degrees", at_most=1.5)
        error = float(np.median([record["error_degrees"] for record in records]))
        yield Figure(
            f"daylight to tungsten {label}: median error after", error, "degrees", at_most=3
        )


def white_balance() -> Iterator[Figure]:
    medians = {}
    for method in ("gray_world", "default"):
        records = [trials.white_balance_trial(seed, method) for seed in SEEDS]
        errors = np.array([record["error_degrees"] for record in records])
        one_color = np.array([record["scene"] in ONE_COLOR_SCENES for record in records])
        medians[method] = float(np.median(errors)), float(np.median(errors[one_color]))
    theirs, ours = medians["gray_world"], medians["default"]
    yield Figure("white balance, default: median error", ours[0], "degrees", at_most=3)
    yield Figure("white balance, grey world: median error", theirs[0], "degrees")
    yield Figure("one dominant colour, default", ours[1], "degrees", at_most=theirs[1])
    yield Figure("one dominant colour, grey world", theirs[1], "degrees")


class _Replay:
    """Passes a simulator's frames on until `freeze`, then repeats its last ones at no cost."""

    def __init__(self, device: SimulatedCamera) -> None:
        self._device = device
        self.capabilities = device.capabilities
        self.frames: Iterator[RawFrame] = iter(device.capture, None)

    def freeze(self) -> None:
        self.frames = itertools.cycle([self._device.capture() for _ in range(4)])

    def set_exposure(self, exposure: Exposure) -> None:
        self._device.set_exposure(exposure)

    def move_lens(self, position: float) -> None:
        self._device.move_lens(position)

    def capture(self) -> RawFrame:
        return next(self.frames)


def cost() -> Iterator[Figure]:
    camera = Camera.load().resized(1920, 1080).updated({"sensor.dual_pixel": False})
    device = _Replay(SimulatedCamera(camera, scenes.load("astronaut")))
    firmware = Firmware(device, FirmwareSettings().updated({"focus.mode": "continuous"}))
    firmware.settle()
    device.freeze()
    pipeline, batch = Pipeline.preset("realtime"), 8
    frames = [firmware.step()[0] for _ in range(batch)]
    rivals = {
        "firmware": lambda: [firmware.step()[1] for _ in range(batch)],
        "realtime": lambda: [pipeline.process(frame).timings for frame in frames],
    }
    seconds = race(rivals, rounds=15)
    yield Figure("statistics and control, 1080p", 1e3 * seconds["firmware"] / batch, "ms")
    share = 100 * seconds["firmware"] / seconds["realtime"]
    yield Figure("statistics and control over realtime", share, "%", at_most=20)
