"""Focus, exposure and white balance over seeded simulator trials, and what the firmware costs."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, get_args

import numpy as np

import scenes
from bench.data import DATA
from bench.timing import Figure, race
from camtwin.lab import trials
from camtwin.lab.trials.exposure import snow
from camtwin.lab.trials.timing import Driver
from camtwin.lab.trials.white_balance import ONE_COLOR_SCENES
from isp import Exposure, Pipeline, RawFrame
from isp.control import Firmware, FirmwareSettings
from sensor_sim import Camera, SimulatedCamera

TRIALS = int(os.environ.get("CAMTWIN_TRIALS") or 200)
# The algorithms were tuned on seeds under 1,000.
SEEDS = range(10_000, 10_000 + TRIALS)
ORDINARY_SCENES = ("motorcycle", "astronaut", "cat", "coffee", "color_checker", "layered", "text")
BASELINES = ("hill_climbing", "fibonacci", "libcamera")
# Half the cameras' width takes a quarter of the time. The default search also runs at full size.
COLUMNS = 600


def run() -> Iterator[Figure]:
    for part in (
        cost,
        stacks,
        exposure,
        unequal_delays,
        metering,
        white_balance,
        changing_light,
        searches,
        blank_wall,
        full_size,
        continuous,
    ):
        yield from part()


def _mean(records: Iterable[dict[str, Any]], key: str) -> float:
    return float(np.mean([record[key] for record in records]))


def _default_search(records: list[dict[str, Any]], label: str, dim: bool) -> Iterator[Figure]:
    success = 100 * _mean(records, "success")
    yield Figure(f"default, {label}: in focus", success, "%", at_least=90 if dim else 97)
    yield Figure(f"default, {label}: captures", _mean(records, "frames"), "", at_most=8)
    claims = 100 * _mean(records, "false_claim")
    yield Figure(f"default, {label}: false claims", claims, "%", at_most=1)


def searches() -> Iterator[Figure]:
    for label, lux in (("good light", None), ("5 lux", 5.0)):
        ours = [trials.focus_trial(seed, lux=lux, columns=COLUMNS) for seed in SEEDS]
        yield from _default_search(ours, label, lux is not None)
        for search in BASELINES:
            theirs = [trials.focus_trial(seed, search, lux=lux, columns=COLUMNS) for seed in SEEDS]
            success, bar = (100 * _mean(records, "success") for records in (theirs, ours))
            yield Figure(f"{search}, {label}: in focus", success, "%", at_most=bar)
            frames, bar = (_mean(records, "frames") for records in (theirs, ours))
            yield Figure(f"{search}, {label}: captures", frames, "", at_least=bar + 0.01)
            looks = float(np.mean([len(record["path"]) for record in theirs]))
            yield Figure(f"{search}, {label}: captures with the lens still", looks, "")


def blank_wall() -> Iterator[Figure]:
    walls = [
        trials.focus_trial(seed, scene="blank_wall", lux=(None, 5.0)[seed % 2], columns=COLUMNS)
        for seed in SEEDS
    ]
    yield Figure("default, blank wall: claims focus", 100 * _mean(walls, "focused"), "%", at_most=1)


def full_size() -> Iterator[Figure]:
    for label, lux in (("full size, good light", None), ("full size, 5 lux", 5.0)):
        records = [trials.focus_trial(seed, lux=lux) for seed in SEEDS]
        yield from _default_search(records, label, lux is not None)


def stacks() -> Iterator[Figure]:
    folders = sorted(folder for folder in DATA.glob("focus/*") if folder.is_dir())
    records = [record for folder in folders for record in trials.stack_trial(str(folder))]
    if records:
        worst = 100 * min(record["sharpness"] for record in records)
        yield Figure("recorded stacks: lowest share of peak Tenengrad", worst, "%", at_least=95)
        yield Figure("recorded stacks: captures", _mean(records, "frames"), "", at_most=8)


def continuous() -> Iterator[Figure]:
    stills = [trials.still_scene_trial(seed, columns=COLUMNS // 2) for seed in SEEDS]
    moves = sum(record["moves"] for record in stills)
    yield Figure("continuous, 300 still frames at 5 lux: lens moves", moves, "", at_most=0)
    records = [trials.continuous_trial(seed, columns=COLUMNS) for seed in SEEDS]
    for change in ("enter", "leave"):
        frames = [record[f"{change}_frames"] or math.inf for record in records]
        yield Figure(f"continuous, object {change}s: median", float(np.median(frames)), "frames")
        yield Figure(f"continuous, object {change}s: slowest", max(frames), "frames", at_most=20)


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
        yield Figure(f"{label}: trades finished", 100 * _mean(records, "traded"), "%", at_least=99)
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
        stops = _mean((trials.metering_trial(seed, name) for seed in SEEDS), "stops")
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
