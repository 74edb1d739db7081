"""What one kind of evaluation must define, and what its trials take and give."""

import importlib
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from camtwin.lab.captures import Case, Rig
from camtwin.lab.intervals import Estimate

if TYPE_CHECKING:
    from camtwin.lab.evaluate._sweep import Sweep

Record = dict[str, Any]
Value = TypeVar("Value")

_LONGEST_REPEATED_SECONDS = 0.02
_warm: set[str] = set()


LINED_UP = {"camera.lens.distortion": "frames must line up with their ground truth"}
# No learned method has been trained on these.
HELD_OUT = ("foliage", "porch", "city", "room", "dead_leaves", "text", "siemens_star")


@dataclass(frozen=True)
class Metric:
    """One column of the ranking."""

    key: str
    label: str
    unit: str = ""
    higher_is_better: bool = False
    digits: int = 2
    scale: float = 1.0
    """From the stored value to the one that is shown."""
    highest: float = math.inf
    """The most that it can be."""
    is_success_rate: bool = False
    """Whether each trial gives true or false, which needs another kind of interval."""
    source: str | None = None
    """The list in a trial's record from which `pool` computes the value, if not a plain mean."""
    pool: Callable[[np.ndarray], float] = lambda means: float(means[0])
    lowest: float = 0.0
    of_set: Callable[[Sequence[Record]], float] | None = None
    """Computes the value from all the trials at once, if no mean can."""
    is_of_scenes: bool = True
    """If not, it is measured on a chart: it has no interval, and is None where that failed."""

    @property
    def title(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def text(self, value: float) -> str:
        return f"{round(value * self.scale, self.digits) + 0:.{self.digits}f}"

    def interval_text(self, estimate: Estimate) -> str:
        if estimate.low is None or estimate.high is None:
            return ""
        return f"{self.text(estimate.low)} to {self.text(estimate.high)}"

    def parts(self, record: Record) -> np.ndarray:
        """Return what a trial adds to the mean."""
        return np.ravel(np.asarray(record[self.source or self.key], float))

    def merit(self, value: float) -> float:
        """Return the value with the sign that makes more better."""
        return value if self.higher_is_better else -value


COMPUTE_TIME = Metric("seconds_per_megapixel", "Time", "ms/MP", digits=1, scale=1000)


@dataclass(frozen=True)
class Entrant:
    """An algorithm with one choice of the varied settings: a row of the ranking."""

    label: str
    algorithm: str
    """Its name and options, with the path of a plug-in made absolute."""
    variation: Mapping[str, Any] = field(default_factory=dict)
    is_command: bool = False
    """Whether `algorithm` is an outside program's command line."""

    def __hash__(self) -> int:
        return hash(repr(self))


@dataclass(frozen=True)
class Trial:
    """One entrant's work on one case."""

    scores: Record
    pictures: Callable[[], tuple[np.ndarray, np.ndarray]]
    """Gives the result and the truth as sRGB. Only the few trials in the report are asked."""
    spot: tuple[int, int] | None = None
    """The (row, column) that is worth enlarging. None shows the whole picture."""
    notes: tuple[str, ...] = ()
    """What the ISP or the scoring has to tell the user."""


@dataclass(frozen=True)
class Curves:
    """A plot with one line for each entrant."""

    title: str
    x_label: str
    y_label: str
    line: Callable[[Sequence[Record]], tuple[np.ndarray, np.ndarray]]
    """Turns an entrant's records into x and y."""
    log_x: bool = False


@dataclass(frozen=True, kw_only=True)
class Task:
    """A kind of evaluation, with the defaults of its sweep."""

    title: str
    method: str
    """A paragraph for the report on what a trial does and how it is scored."""
    metrics: tuple[Metric, ...]
    """The first one ranks."""
    case_metric: int = 0
    """The index of the one that tells single trials apart, for choosing pictures."""
    time: Metric
    check: Callable[[Rig, Entrant], object]
    """Raises if the entrant cannot run, before any trial does."""
    trial: Callable[[Rig, Case, Entrant], Trial]
    algorithms: Callable[[], Sequence[str]]
    scenes: Sequence[str]
    cameras: Sequence[str]
    lux: Sequence[float] = ()
    takes_lux: bool = True
    illuminants: Sequence[str] = ()
    seeds: int = 1
    width: int | None = 480
    camera_is_optional: bool = False
    """Whether pictures are scored as they are, unless the sweep asks for a capture."""
    develops: bool = False
    """Whether the sweep's pipeline takes part."""
    varies: Sequence[str] = ()
    """The keys that `vary` may name, besides the pipeline's."""
    overrides: Mapping[str, str] = field(default_factory=dict)
    """The settings that its trials replace, each with the reason."""
    entrant_files: Callable[[Rig, Entrant], list[Path]] | None = None
    """Finds the files that an entrant reads, if they are not just its plug-ins."""
    check_scenes: Callable[[Rig, Sequence[str]], list[str]] = lambda rig, scenes: []
    """Raises if a scene cannot be scored, before any trial runs; returns notes."""
    is_whole_isp: bool = False
    """Whether entrants are pipelines, whose stages and exposure may be varied."""
    for_sweep: "Callable[[Sweep, Path], Task] | None" = None
    """Adapts the task to a sweep's outside programs and model. Without it, those are refused."""
    curves: Curves | None = None
    scene_files: Callable[[Rig, str], list[Path]] | None = None
    """Finds a scene's other files, such as its ground truth. Without it, scenes are the usual."""
    real_scenes: Callable[[Sequence[str | Path]], list[str]] = lambda given: []
    """Lists the shots, if the scenes are real ones with their truth. No camera then takes part."""
    on_stacks: "Task | None" = None
    """What takes its place for recorded focal stacks. Without it, those are refused."""


def load_task(kind: str) -> Task:
    """Import one kind's module, and with it only the libraries that it needs."""
    return importlib.import_module(f"{__package__}.tasks.{kind.replace('-', '_')}").TASK


def timed(
    name: str, work: Callable[[], Value], part: Callable[[Value], float] | None = None
) -> tuple[Value, float]:
    """Return the work's result and seconds, without the compiling or loading of a first call.

    `part` reads from a result the seconds that count, if not all do.
    """
    if name not in _warm:
        work()
        _warm.add(name)
    times: list[float] = []
    enough = time.perf_counter() + _LONGEST_REPEATED_SECONDS
    while not times or (len(times) < 3 and time.perf_counter() < enough):
        started = time.perf_counter()
        result = work()
        times.append(part(result) if part else time.perf_counter() - started)
    return result, min(times)
