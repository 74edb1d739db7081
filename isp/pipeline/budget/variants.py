"""The cheaper variants of each stage, and the choice of the least harmful that fit a budget.

No variant changes the picture's size, geometry, brightness or colour.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from isp.pipeline.budget.deadlines import TOTAL
from isp.pipeline.stage import STAGES, Stage
from isp.settings.parameters import normal_key

# A saving under this share of the time is not worth any loss.
_NEGLIGIBLE = 0.005
_LINEAR_METHODS = ("realtime", "hamilton_adams", "malvar", "bicubic", "constant_difference")


class Variant(NamedTuple):
    """A stage with some settings changed."""

    settings: dict[str, Any]
    harm: float
    """How much worse the picture looks, on one scale for all stages."""
    cost: float
    """A guess at its time relative to the stage's other variants, until it has been measured."""


def _demosaic(stage: Any) -> tuple[float, list[Variant]]:
    method = normal_key(stage.method)
    cheaper = [
        Variant({"method": "photo"}, 1, 5),
        Variant({"method": "realtime"}, 4, 1),
        Variant({"method": "bilinear"}, 16, 0.6),
    ]
    costs = {"best": 100, "learned": 100, "bilinear": 0.6, "nearest": 0.4}
    return costs.get(method, 1 if method in _LINEAR_METHODS else 5), cheaper


def _denoise(stage: Any) -> tuple[float, list[Variant]]:
    plainer = {"method": "nonlocal"} if stage.method == "learned" else {}
    cheaper = [
        Variant({**plainer, "radius": 4}, 1, 12),
        Variant({**plainer, "radius": 2}, 2.5, 5),
        Variant({"method": "range"}, 5, 1),
        # Not disabled, because later stages use the noise that its settings state.
        Variant({"strength": 0}, 10, 0),
    ]
    costs = {"learned": 150, "nonlocal": 0.5 * (stage.radius + 1) ** 2 - 0.5}
    cost = costs.get(stage.method, 1)
    return cost if stage.strength else 0, cheaper


def _defects(stage: Any) -> tuple[float, list[Variant]]:
    no_columns = [Variant({"detect_columns": False}, 2, stage.detect)]
    no_search = [Variant({"detect": False, "detect_columns": False}, 12, 0)]
    return stage.detect + stage.detect_columns, no_columns + no_search


def _scale(stage: Any) -> tuple[float, list[Variant]]:
    taps = {"nearest": 1, "linear": 2, "catmull_rom": 4}.get(stage.kernel, 6)
    return taps, [Variant({"kernel": "linear"}, 3, 2)]


def _optional(harm: float) -> Callable[[Any], tuple[float, list[Variant]]]:
    return lambda _: (1, [Variant({"enabled": False}, harm, 0)])


_OFFERS: dict[str, Callable[[Any], tuple[float, list[Variant]]]] = {
    "demosaic": _demosaic,
    "denoise": _denoise,
    "defects": _defects,
    "scale": _scale,
    "gamma": lambda stage: (1 if stage.fast else 3, [Variant({"fast": True}, 0.05, 1)]),
    "color_denoise": lambda stage: (
        stage.scales,
        [Variant({"scales": 2}, 2, 2), Variant({"enabled": False}, 4, 0)],
    ),
    "deblur": lambda stage: (
        stage.rounds,
        [Variant({"rounds": 2}, 2, 2), Variant({"enabled": False}, 5, 0)],
    ),
    "green_equalization": _optional(1),
    "false_color": _optional(1.5),
    "sharpen": _optional(6),
}


def ladder(stage: Stage) -> list[Variant]:
    """Return the stage as it is, then its ever cheaper variants."""
    # A user's own stage may bear a built-in's name, but not its parameters.
    if not stage.enabled or stage.name not in _OFFERS or type(stage) is not STAGES.get(stage.name):
        return [Variant({}, 0, 1)]
    cost, offers = _OFFERS[stage.name](stage)
    return [Variant({}, 0, cost), *(offer for offer in offers if offer.cost < cost)]


def choose(
    ladders: Mapping[str, list[Variant]],
    seconds: Mapping[str, list[float]],
    limits: Mapping[str, float],
    start: Mapping[str, int],
) -> dict[str, int]:
    """Return each stage's rung, from `start` down, that keeps the limits or comes nearest.

    `seconds` has the expected time of every rung, also for stages without a ladder.
    """
    rungs = {name: start.get(name, 0) for name in seconds}
    for name in limits.keys() & seconds.keys():
        times = seconds[name]
        goal = max(limits[name], min(times[rungs[name] :]))
        rungs[name] = next(rung for rung in range(rungs[name], len(times)) if times[rung] <= goal)
    if TOTAL not in limits:
        return rungs
    highest = dict(rungs)

    def excess() -> float:
        return sum(seconds[name][rung] for name, rung in rungs.items()) - limits[TOTAL]

    while (over := excess()) > 0:
        # Time saved beyond the excess is worth nothing, so a small excess costs a small loss.
        offers = [
            ((ladders[name][lower].harm - ladders[name][rung].harm) / min(saved, over), name, lower)
            for name, rung in rungs.items()
            for lower in range(rung + 1, len(seconds[name]))
            if (saved := seconds[name][rung] - seconds[name][lower])
            > _NEGLIGIBLE * (over + limits[TOTAL])
        ]
        if not offers:
            break
        _, name, rungs[name] = min(offers)
    # A late, large saving may have made earlier ones needless.
    lowered = (name for name in rungs if rungs[name] > highest[name])
    for name in sorted(lowered, key=lambda name: -ladders[name][rungs[name]].harm):
        times, room = seconds[name], seconds[name][rungs[name]] - min(excess(), 0)
        rungs[name] = next(rung for rung in range(highest[name], len(times)) if times[rung] <= room)
    return rungs
