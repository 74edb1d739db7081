"""Autofocus on awkward hardware and on lamps, and continuous focus with a camera that moves."""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Any

import numpy as np

import scenes
from bench.seeds import SEEDS, mean_of
from bench.suites.searches import BASELINES
from bench.timing import Figure
from camtwin.lab import trials

CONDITIONS = ("prompt", "delay", "open_loop", "delay_open_loop", "lamps")
SEARCHES = ("default", "hill_climbing", "fibonacci")
COLUMNS = 320
# Continuous focus was also tuned on the other trials' seeds.
MOTION_SEEDS = [seed + 10_000 for seed in SEEDS]


@cache
def _trial(seed: int, search: str, condition: Any) -> dict[str, Any]:
    if condition != "lamps":
        return trials.focus_trial(seed, search, hardware=condition, columns=COLUMNS)
    lights, brightness = (40, 15, 100)[seed % 3], (3000, 300, 30000, 3000)[seed // 4 % 4]
    scene = scenes.load("lamps", seed=seed, lights=lights, brightness=brightness)
    # The baselines are told to expect lamps. The default has to notice them.
    measure = "tenengrad" if search == "default" else "lamps"
    return trials.focus_trial(
        seed, search, measure, scene=scene, lux=10, hardware="prompt", columns=COLUMNS
    )


def _mix(search: str) -> list[dict[str, Any]]:
    """Return all of a search's trials. One that is scored on the mix alone has one a seed."""
    if search in SEARCHES:
        return [_trial(seed, search, condition) for condition in CONDITIONS for seed in SEEDS]
    return [_trial(seed, search, CONDITIONS[seed % len(CONDITIONS)]) for seed in SEEDS]


def run() -> Iterator[Figure]:
    yield from conditions()
    yield from mix()
    yield from motion()


def conditions() -> Iterator[Figure]:
    for search, condition in product(SEARCHES, CONDITIONS):
        ours, label = search == "default", f"{search}, {condition}"
        least = 97 if condition != "lamps" else 90 if ours else 85
        records = [_trial(seed, search, condition) for seed in SEEDS]
        success, claims = (100 * mean_of(records, key) for key in ("success", "false_claim"))
        yield Figure(f"{label}: in focus", success, "%", at_least=least)
        yield Figure(f"{label}: false claims", claims, "%", at_most=1 if ours else None)
        yield Figure(f"{label}: captures", mean_of(records, "frames"), "")


def mix() -> Iterator[Figure]:
    ours = mean_of(_mix("default"), "frames")
    for search in ("default", *BASELINES):
        records, label = _mix(search), f"{search}, mix"
        yield Figure(f"{label}: in focus", 100 * mean_of(records, "success"), "%")
        yield Figure(f"{label}: false claims", 100 * mean_of(records, "false_claim"), "%")
        if search == "default":
            yield Figure(f"{label}: captures", ours, "", at_most=7)
        else:
            yield Figure(f"{label}: captures", mean_of(records, "frames"), "", at_least=ours + 0.01)


def motion() -> Iterator[Figure]:
    for kind in ("pan", "hand"):
        runs = [
            trials.motion_trial(s, kind, hardware="prompt", columns=COLUMNS) for s in MOTION_SEEDS
        ]
        yield Figure(
            f"continuous, {kind}: restarts", sum(r["restarts"] for r in runs), "", at_most=0
        )
        retries = sum(run["retries"] for run in runs)
        yield Figure(f"continuous, {kind}: of them, after a search had failed", retries, "")
    runs = [
        trials.motion_trial(s, "approach", hardware="prompt", columns=COLUMNS) for s in MOTION_SEEDS
    ]
    errors = np.abs([run["error"] for run in runs])
    yield Figure(
        "continuous, approach: median last error", float(np.median(errors)), "depths", at_most=1
    )
    yield Figure(
        "continuous, approach: in focus at the end", 100 * float(np.mean(errors <= 1)), "%"
    )
