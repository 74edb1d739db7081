"""A sweep's results, and their JSON and CSV."""

import hashlib
import json
import platform
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from camtwin.lab.evaluate._ranking import Standing
from camtwin.lab.evaluate._sweep import Plan, Sweep, task_of
from camtwin.lab.evaluate._task import Record
from camtwin.lab.tables import to_csv

FORMAT = 1
FILE_NAMES = ("report.html", "results.csv", "results.json")
_LIBRARIES = ("camtwin", "numpy", "scipy", "numba", "scikit-image")


@dataclass(frozen=True, repr=False)
class Results:
    """What a sweep found."""

    sweep: Sweep
    """With every default filled in."""
    ranking: list[Standing]
    trials: list[Record]
    """One flat record for each trial. `error` is None unless it failed."""
    setup: dict[str, Any]
    """Versions, the full cameras and pipeline, and a checksum of every file that was read."""
    notes: tuple[str, ...] = ()
    """Sentences for the user, from the ISP and on settings that had no effect."""

    def __repr__(self) -> str:
        return f"<Results of {len(self.trials)} {self.sweep.kind} trials>"

    @property
    def failures(self) -> list[Record]:
        """The trials that failed."""
        return [record for record in self.trials if record["error"] is not None]

    def table(self) -> tuple[list[list[str]], list[str]]:
        """Return the ranking's rows and header as text."""
        task = task_of(self.sweep)
        first, *others = task.metrics
        header = ["", "Algorithm", first.title, "95 % interval"]
        header += [metric.title for metric in (*others, task.time)]
        rows = []
        for standing in self.ranking:
            row, scores = [str(standing.rank or "-"), standing.algorithm], standing.scores
            if scores and standing.time is not None:
                row += [first.text(scores[first.key].value), first.interval_text(scores[first.key])]
                row += [
                    one.text(scores[one.key].value) if one.key in scores else "-" for one in others
                ]
                row.append(task.time.text(standing.time))
            rows.append(row + ["-"] * (len(header) - len(row)))
        return rows, header

    def summary(self) -> dict[str, Any]:
        """Return all but the trials and the setup, as what JSON holds."""
        return {
            "format": FORMAT,
            "kind": self.sweep.kind,
            "command": self.sweep.command(),
            "sweep": self.sweep.model_dump(mode="json"),
            "ranking": [asdict(standing) for standing in self.ranking],
            "failed": len(self.failures),
            "notes": list(self.notes),
        }

    def to_json(self) -> str:
        """Return the text of results.json, with one trial a line."""
        head = json.dumps(self.summary() | {"setup": self.setup}, indent=2).removesuffix("\n}")
        trials = ",\n    ".join(map(json.dumps, self.trials))
        return f'{head},\n  "trials": [\n    {trials}\n  ]\n}}\n'

    def to_csv(self) -> str:
        """Return the text of results.csv: one row a trial, without the fields that are lists."""
        return to_csv(self.trials)


def describe_setup(plan: Plan, inputs: Iterable[Path]) -> dict[str, Any]:
    """Note what, besides the sweep itself, decides the results."""
    checksums = {}
    for file in inputs:
        # A file that cannot be read is reported by the trials that need it.
        with suppress(OSError), file.open("rb") as data:
            name = file.relative_to(plan.rig.home) if file.is_relative_to(plan.rig.home) else file
            checksums[str(name)] = hashlib.file_digest(data, "sha256").hexdigest()
    cameras = map(str, plan.sweep.cameras)
    return {
        "versions": {name: version(name) for name in _LIBRARIES}
        | {"python": platform.python_version()},
        "cameras": {name: plan.rig.camera(name).to_toml() for name in cameras},
        "pipeline": plan.rig.pipeline_toml if plan.sweep.cameras else None,
        "sha256": checksums,
    }
