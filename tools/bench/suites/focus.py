"""Autofocus on awkward hardware and on lamps, and continuous focus with a camera that moves."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

import scenes
from bench.suites.firmware import BASELINES, SEEDS
from bench.timing import Figure
from camtwin.lab import trials

CONDITIONS = ("prompt", "delay", "open_loop", "lamps")
COLUMNS = 320


@cache
def _trial(seed: int, search: str, condition: Any) -> dict[str, Any]:
    if condition != "lamps":
        return trials.focus_trial(seed, search, hardware=condition, columns=COLUMNS)
    lights, brightness = (40, 15, 100)[seed % 3], (3000, 300, 30000, 3000)[seed // 4 % 4]
    scene = scenes.load("lamps", seed=seed, lights=lights, brightness=brightness)
    return trials.focus_trial(
        seed, search, "lamps", scene=scene, lux=10, hardware="prompt", columns=COLUMNS
    )


def _mean(search: str, condition: str, key: str) -> float:
    chosen = CONDITIONS if condition == "mix" else (condition,)
    return float(np.mean([_trial(seed, search, chosen[seed % len(chosen)])[key] for seed in SEEDS]))


def run() -> Iterator[Figure]:
    for search in ("default", "hill_climbing", "fibonacci"):
        ours = search == "default"
        for condition in CONDITIONS:
            label, least = f"{search}, {condition}", 97
            if condition == "lamps":
                least = 90 if ours else 85
            success, claims = (
                100 * _mean(search, condition, k) for k in ("success", "false_claim")
            )
            yield Figure(f"{label}: in focus", success, "%", at_least=least)
            yield Figure(f"{label}: false claims", claims, "%", at_most=1 if ours else None)
            yield Figure(f"{label}: captures", _mean(search, condition, "frames"), "")
    captures = _mean("default", "mix", "frames")
    yield Figure("default, mix: captures", captures, "", at_most=7)
    for search in BASELINES:
        yield Figure(
            f"{search}, mix: captures", _mean(search, "mix", "frames"), "", at_least=captures
        )
    for motion in ("pan", "hand"):
        runs = [trials.motion_trial(s, motion, hardware="prompt", columns=COLUMNS) for s in SEEDS]
        yield Figure(
            f"continuous, {motion}: restarts", sum(r["restarts"] for r in runs), "", at_most=0
        )
    runs = [trials.motion_trial(s, "approach", hardware="prompt", columns=COLUMNS) for s in SEEDS]
    error = float(np.median([abs(run["error"]) for run in runs]))
    yield Figure("continuous, approach: median last error", error, "depths", at_most=1)
