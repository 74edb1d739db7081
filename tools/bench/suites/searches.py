"""Focus searches on a prompt motor: in good and dim light, on a blank wall, and continuously."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bench.seeds import SEEDS, mean_of
from bench.timing import Figure
from camtwin.lab import trials

BASELINES = ("hill_climbing", "fibonacci", "libcamera")
# Half the cameras' width takes a quarter of the time. The default search also runs at full size.
COLUMNS = 600


def run() -> Iterator[Figure]:
    for part in (searches, blank_wall, full_size, continuous):
        yield from part()


def _default_search(records: list[dict[str, Any]], label: str, dim: bool) -> Iterator[Figure]:
    success = 100 * mean_of(records, "success")
    yield Figure(f"default, {label}: in focus", success, "%", at_least=90 if dim else 97)
    yield Figure(f"default, {label}: captures", mean_of(records, "frames"), "", at_most=8)
    claims = 100 * mean_of(records, "false_claim")
    yield Figure(f"default, {label}: false claims", claims, "%", at_most=1)


def searches() -> Iterator[Figure]:
    for label, lux in (("good light", None), ("5 lux", 5.0)):
        ours = [trials.focus_trial(seed, lux=lux, columns=COLUMNS) for seed in SEEDS]
        yield from _default_search(ours, label, lux is not None)
        for search in BASELINES:
            theirs = [trials.focus_trial(seed, search, lux=lux, columns=COLUMNS) for seed in SEEDS]
            success, bar = (100 * mean_of(records, "success") for records in (theirs, ours))
            yield Figure(f"{search}, {label}: in focus", success, "%", at_most=bar)
            frames, bar = (mean_of(records, "frames") for records in (theirs, ours))
            yield Figure(f"{search}, {label}: captures", frames, "", at_least=bar + 0.01)
            looks = float(np.mean([len(record["path"]) for record in theirs]))
            yield Figure(f"{search}, {label}: captures with the lens still", looks, "")


def blank_wall() -> Iterator[Figure]:
    walls = [
        trials.focus_trial(seed, scene="blank_wall", lux=(None, 5.0)[seed % 2], columns=COLUMNS)
        for seed in SEEDS
    ]
    yield Figure(
        "default, blank wall: claims focus", 100 * mean_of(walls, "focused"), "%", at_most=1
    )


def full_size() -> Iterator[Figure]:
    for label, lux in (("full size, good light", None), ("full size, 5 lux", 5.0)):
        records = [trials.focus_trial(seed, lux=lux) for seed in SEEDS]
        yield from _default_search(records, label, lux is not None)


def continuous() -> Iterator[Figure]:
    stills = [trials.still_scene_trial(seed, columns=COLUMNS // 2) for seed in SEEDS]
    moves = sum(record["moves"] for record in stills)
    yield Figure("continuous, 300 still frames at 5 lux: lens moves", moves, "", at_most=0)
    records = [trials.continuous_trial(seed, columns=COLUMNS) for seed in SEEDS]
    for change in ("enter", "leave"):
        frames = [record[f"{change}_frames"] or math.inf for record in records]
        yield Figure(f"continuous, object {change}s: median", float(np.median(frames)), "frames")
        yield Figure(f"continuous, object {change}s: slowest", max(frames), "frames", at_most=20)
