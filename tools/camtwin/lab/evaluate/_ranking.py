"""From the trials' records to the ranking."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from camtwin.lab.evaluate._task import Curves, Metric, Record, Task
from camtwin.lab.intervals import Estimate, Jackknife


@dataclass(frozen=True)
class Standing:
    """One row of the ranking."""

    algorithm: str
    rank: int | None
    """None if it failed where others did not, since its scores then leave out hard cases."""
    scores: dict[str, Estimate]
    """By metric, with 95 % intervals. Empty if no trial succeeded; a chart's may be missing."""
    time: float | None
    """The mean of the middle half of the trials' times, which an interrupted one cannot sway."""
    gap: Estimate | None
    """The ranking metric less the leader's, paired scene by scene."""
    trials: int
    failed: int

    @property
    def is_level_with_leader(self) -> bool:
        """Whether these scenes cannot tell it from the leader."""
        gap = self.gap
        if gap is None or gap.low is None or gap.high is None:
            return False
        return gap.low <= 0 <= gap.high


def grouped(records: Iterable[Record], key: str) -> dict[Any, list[Record]]:
    """Group records by one field, in the order of first appearance."""
    groups = defaultdict(list)
    for record in records:
        groups[record[key]].append(record)
    return dict(groups)


def succeeded(records: Iterable[Record]) -> list[Record]:
    """Leave out the failed trials."""
    return [record for record in records if record["error"] is None]


def pooled(metric: Metric, records: Sequence[Record]) -> Jackknife:
    """Return a metric over successful trials, with each scene weighing the same."""
    if metric.of_set:
        return Jackknife.of_set(list(grouped(records, "scene").values()), metric.of_set)
    means = [
        np.mean([metric.parts(record) for record in trials], axis=0)
        for trials in grouped(records, "scene").values()
    ]
    return Jackknife.of(np.array(means), metric.pool)


def trial_score(metric: Metric, record: Record) -> float:
    """Return a metric on one trial."""
    return metric.pool(metric.parts(record))


def by_light(metric: Metric) -> Curves:
    """Return the plot of a metric against the light."""

    def line(records: Sequence[Record]) -> tuple[np.ndarray, np.ndarray]:
        levels = sorted(grouped(records, "lux").items())
        values = [pooled(metric, trials).value * metric.scale for _, trials in levels]
        return np.array([lux for lux, _ in levels]), np.array(values)

    return Curves(f"{metric.label} against light", "Light (lux)", metric.title, line, log_x=True)


def rank(task: Task, records: Sequence[Record]) -> list[Standing]:
    """Order the entrants by the first metric, then by the second; incomplete ones come last."""
    # A case on which all fail, such as a broken file, counts against nobody.
    usable = len({record["case"] for record in succeeded(records)})
    entrants = grouped(records, "algorithm")
    standings = [_standing(task, name, trials) for name, trials in entrants.items()]

    def is_complete(standing: Standing) -> bool:
        return 0 < usable == standing.trials - standing.failed

    def merits(standing: Standing) -> list[float]:
        scored = [one for one in task.metrics[:2] if one.is_of_scenes and standing.scores]
        return [round(metric.merit(standing.scores[metric.key].value), 9) for metric in scored]

    standings.sort(key=lambda standing: (is_complete(standing), merits(standing)), reverse=True)
    complete = [standing for standing in standings if is_complete(standing)]
    first = [pooled(task.metrics[0], succeeded(entrants[one.algorithm])) for one in complete]
    widest = 1.0 if task.metrics[0].is_success_rate else task.metrics[0].highest
    ranked = [
        replace(
            standing,
            rank=place,
            gap=(own - first[0]).estimate(-widest, widest) if place > 1 else None,
        )
        for place, (standing, own) in enumerate(zip(complete, first, strict=True), 1)
    ]
    return ranked + standings[len(ranked) :]


def _standing(task: Task, name: str, trials: Sequence[Record]) -> Standing:
    good = succeeded(trials)
    scores = {}
    for metric in task.metrics if good else ():
        if not metric.is_of_scenes:
            readings = [record[metric.key] for record in good]
            if None not in readings:
                scores[metric.key] = Estimate(float(np.mean(readings)))
            continue
        values = pooled(metric, good)
        if metric.is_success_rate:
            scores[metric.key] = values.rate_estimate(len(good))
        else:
            scores[metric.key] = values.estimate(metric.lowest, metric.highest)
    times, quarter = sorted(record[task.time.key] for record in good), len(good) // 4
    time = float(np.mean(times[quarter : len(times) - quarter])) if good else None
    return Standing(name, None, scores, time, None, len(trials), len(trials) - len(good))
