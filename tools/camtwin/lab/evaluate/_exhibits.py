"""Choosing the trials whose pictures the report shows."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field

from camtwin.lab.evaluate._ranking import grouped, succeeded, trial_score
from camtwin.lab.evaluate._results import Results
from camtwin.lab.evaluate._task import Record, Task
from isp.settings.plugins import is_plugin

_MOST_ALGORITHMS = 17
_COMPARED_CASES = 3


@dataclass(frozen=True)
class Exhibit:
    """One trial, and the place in its pictures to enlarge."""

    algorithm: str
    case: int
    spot: tuple[int, int] | None
    record: Record = field(compare=False)


@dataclass(frozen=True)
class Exhibits:
    """Rows of all algorithms on one case, and each algorithm's worst case."""

    compared: list[list[Exhibit]]
    worst: list[Exhibit]

    def all(self) -> list[Exhibit]:
        return list(dict.fromkeys([*(one for row in self.compared for one in row), *self.worst]))


def featured(results: Results, most: int) -> list[str]:
    """Name the algorithms to show where there is no room for all: the user's own and the best."""
    names = [standing.algorithm for standing in results.ranking if standing.scores]
    chosen = sorted(names, key=lambda name: not is_plugin(name))[:most]
    return [name for name in names if name in chosen]


def choose_exhibits(task: Task, results: Results) -> Exhibits:
    """Pick the hardest case, and those of other scenes on which the algorithms differ most."""
    metric = task.metrics[task.case_metric]
    names = featured(results, _MOST_ALGORITHMS)
    by_algorithm = grouped(succeeded(results.trials), "algorithm")
    records = [record for name in names for record in by_algorithm[name]]

    def merit(record: Record) -> float:
        return metric.merit(trial_score(metric, record))

    def interest(trials: Sequence[Record]) -> tuple[int, float]:
        return len(trials), statistics.pstdev(map(merit, trials))

    def hardness(trials: Sequence[Record]) -> tuple[int, float]:
        return len(trials), -statistics.fmean(map(merit, trials))

    hardest = max(grouped(records, "case").values(), key=hardness, default=None)
    if hardest is None:
        return Exhibits([], [])
    others = (own for name, own in grouped(records, "scene").items() if name != hardest[0]["scene"])
    telling = [max(grouped(trials, "case").values(), key=interest) for trials in others]
    compared = []
    for trials in [hardest, *sorted(telling, key=interest, reverse=True)][:_COMPARED_CASES]:
        spot = statistics.mode(map(_spot, trials))
        compared.append([Exhibit(one["algorithm"], one["case"], spot, one) for one in trials])
    worst = (min(by_algorithm[name], key=merit) for name in names)
    return Exhibits(
        compared, [Exhibit(one["algorithm"], one["case"], _spot(one), one) for one in worst]
    )


def _spot(record: Record) -> tuple[int, int] | None:
    return tuple(record["spot"]) if "spot" in record else None
