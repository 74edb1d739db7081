"""Keeping a stream of frames inside a budget, at the least loss of quality."""

import os
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from statistics import median
from typing import Any

from isp.engine.compiling import on_compilation
from isp.errors import unknown_name
from isp.inputs import FrameLike, as_frame
from isp.notes import Note
from isp.pipeline.budget.deadlines import TOTAL, Budget, Latency, Timekeeper
from isp.pipeline.budget.variants import choose, ladder
from isp.pipeline.pipeline import Pipeline, PipelineLike, Result

# It steps down after three misses among the last twelve frames, to what needs 90 % of the budget.
_WINDOW, _MISSES, _MARGIN = 12, 3, 0.9
# It steps up after this many frames without an overload, and waits longer each time that fails.
_PATIENCE, _BACKOFF, _MOST_PATIENCE = 30, 4, 7680
_PROBATION = 300
_KEPT_DECISIONS = 100

Timings = Mapping[str, float]


@dataclass(frozen=True)
class Decision:
    """A step down or up, or the finding that nothing is left to give up."""

    frame: int
    """The count of frames before it took effect."""
    given_up: dict[str, Any]
    """All the settings that differ from the wanted pipeline's from then on."""
    message: str


@dataclass(frozen=True)
class BudgetReport:
    """How a stream kept its budget.

    Attributes
    ----------
    frames, missed
        The frames that were timed, and those of them that missed a deadline.
    warm_up_frames
        Frames left out because they loaded or compiled kernels.
    stages
        The times of each stage and of the "total".
    given_up, unmet
        As on the `Governor`.
    decisions
        The last hundred.
    """

    frames: int
    missed: int
    warm_up_frames: int
    stages: dict[str, Latency]
    given_up: dict[str, Any]
    unmet: tuple[str, ...]
    decisions: tuple[Decision, ...]


class Governor:
    """Develops a stream's frames, with cheaper variants of the stages while time is short.

    The budget covers the pipeline only. Each decision is a sentence in that frame's notes.

    - After three misses in twelve frames, it picks the variants that should fit 90 % of the budget
      with the least harm, by their measured costs.
    - After 30 frames without an overload, it restores what fits 90 % at the machine's present
      speed. If that fails within 300 frames, the next wait is four times as long, up to 7,680
      frames.
    - It may cheapen `demosaic`, `denoise`, `color_denoise`, `deblur`, `gamma` and `scale`, stop
      `defects` searching, and switch off `green_equalization`, `false_color` and `sharpen`. It
      never changes size, geometry, brightness or colour, nor your own stages and operations.

    Parameters
    ----------
    budget
        A `Budget`, seconds for the whole pipeline, or text such as "10ms,denoise=3ms".
    adapt
        False only keeps the times and counts the misses.
    clock
        Returns seconds. It times each frame, which the stages share as they report.

    Attributes
    ----------
    pipeline, given_up
        The variant that the next frame gets, and the settings that lead to it.
    unmet
        The deadlines, a stage's or the "total", that even the cheapest variant misses.
    decision
        What the last frame led to, if anything.
    warming_up
        Whether the last frame may have loaded or compiled kernels, and so was not counted.
    """

    def __init__(
        self,
        pipeline: PipelineLike,
        budget: Budget | float | str | None = None,
        *,
        adapt: bool = True,
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        pipeline = Pipeline.of(pipeline)
        if not isinstance(budget, Budget):
            budget = Budget.parse(budget) if isinstance(budget, str) else Budget(seconds=budget)
        names = [stage.name for stage in pipeline.stages]
        timed = ["input", *names, "output", *["operations"] * bool(pipeline.operations)]
        for name in sorted(budget.stages.keys() - timed):
            raise unknown_name("stage in the budget", name, timed)
        self.budget, self.pipeline = budget, pipeline
        self.given_up: dict[str, Any] = {}
        self.unmet: tuple[str, ...] = ()
        self.decision: Decision | None = None
        self.warming_up = False
        self._wanted, self._adapt, self._clock = pipeline, adapt, clock
        # Settings reach every stage of a name, so two of one name cannot be varied apart.
        self._ladders = {s.name: ladder(s) for s in pipeline.stages if names.count(s.name) == 1}
        self._rungs = dict.fromkeys(self._ladders, 0)
        self._warm: set[tuple[str, int]] = set()
        self._is_cold = True
        self._times = Timekeeper(budget)
        self._recent: deque[Timings] = deque(maxlen=_WINDOW)
        self._measured: dict[tuple[str, int], Timings] = {}
        self._decisions: deque[Decision] = deque(maxlen=_KEPT_DECISIONS)
        self._frames = self._calm = 0
        self._patience = _PATIENCE
        self._raised_at: int | None = None

    def process(self, frame: FrameLike, **options: Any) -> Result:
        """Develop the next frame as `Pipeline.process` does; a decision joins its notes."""
        # Reading a file is not part of the time that is governed.
        frame = as_frame(frame) if isinstance(frame, str | os.PathLike) else frame
        compiled: list[None] = []
        with on_compilation(lambda: compiled.append(None)):
            started = self._clock()
            result = self.pipeline.process(frame, **options)
            scale = (self._clock() - started) / (sum(result.timings.values()) or 1)
        timings = {name: scale * seconds for name, seconds in result.timings.items()}
        self._frames += 1
        self.decision = None
        self.warming_up = self._is_cold or bool(compiled)
        if self.warming_up:
            self._is_cold = False
            self._warm.update(self._rungs.items())
        else:
            self._times.add(timings)
            if self._adapt and self.budget.limits:
                self._govern(timings)
        said = (Note(self.decision.message, "changed", "budget"),) if self.decision else ()
        return replace(result, timings=timings, notes=result.notes + said)

    def report(self) -> BudgetReport:
        """Return the times so far, and what was given up."""
        times = self._times
        return BudgetReport(
            times.frames,
            times.missed,
            self._frames - times.frames,
            times.latencies(),
            dict(self.given_up),
            self.unmet,
            tuple(self._decisions),
        )

    def _govern(self, timings: Timings) -> None:
        self._recent.append(timings)
        late = [frame for frame in self._recent if self.budget.overruns(frame)]
        if self._raised_at is not None and self._frames - self._raised_at > _PROBATION:
            self._raised_at, self._patience = None, _PATIENCE
        self._calm += 1
        if len(late) >= _MISSES:
            self._step_down(late)
        elif self._calm >= self._patience and self._calm % _WINDOW == _PATIENCE % _WINDOW:
            self._step_up()
        if self._calm >= _PATIENCE:
            self.unmet = ()

    def _step_down(self, late: list[Timings]) -> None:
        failed = self._raised_at is not None
        if failed:
            self._raised_at, self._patience = None, min(_BACKOFF * self._patience, _MOST_PATIENCE)
        costs = _typical(late)
        self._remember(costs, overrule=failed)
        rungs = self._choose(costs, self._rungs)
        missed = sorted({name for frame in late for name in self.budget.overruns(frame)})
        self._calm = 0
        self._recent.clear()
        if rungs != self._rungs:
            self._adopt(rungs, self._overrun(self.budget.overruns(costs) or missed, costs))
        # By the typical costs: stalls that fall on another stage each time are no lack of speed.
        elif unmet := sorted({*self.budget.overruns(costs)} - {*self.unmet}):
            self.unmet += tuple(unmet)
            self._say(f"the budget cannot be met: at its cheapest, {self._overrun(unmet, costs)}")

    def _step_up(self) -> None:
        # Judge by the slower frames, since they are the ones that would miss.
        costs = _typical(sorted(self._recent, key=lambda frame: sum(frame.values()))[-5:])
        self._remember(costs, overrule=False)
        rungs = self._choose(costs, {})
        if self._harm(rungs) < self._harm(self._rungs):
            self._raised_at, self._calm = self._frames, 0
            self._recent.clear()
            self._adopt(rungs, "there is time to spare")

    def _choose(self, costs: Timings, start: Mapping[str, int]) -> dict[str, int]:
        seconds = {name: [cost] for name, cost in costs.items()}
        for name, variants in self._ladders.items():
            seconds[name] = [self._expected(name, rung, costs) for rung in range(len(variants))]
        limits = {name: _MARGIN * limit for name, limit in self.budget.limits.items()}
        rungs = choose(self._ladders, seconds, limits, start)
        return {name: rungs[name] for name in self._ladders}

    def _expected(self, name: str, rung: int, costs: Timings) -> float:
        """Return what a variant would take at the machine's present speed."""
        variants = self._ladders[name]
        if rung == self._rungs[name]:
            return costs.get(name, 0.0)
        known = [
            other
            for other, variant in enumerate(variants)
            if (name, other) in self._measured and (variant.cost or other == rung)
        ]
        nearest = min(known, key=lambda other: abs(other - rung))
        then = self._measured[name, nearest]
        guess = 1 if nearest == rung else variants[rung].cost / variants[nearest].cost
        return guess * then.get(name, 0.0) * self._slowdown(then, costs)

    def _slowdown(self, then: Timings, now: Timings) -> float:
        """Compare the machine's speed at two times, by the stages that never change."""
        fixed = [name for name in now if len(self._ladders.get(name, ())) < 2 and then.get(name)]
        # Stages with nothing to do take microseconds, which tell little.
        busiest = sorted(fixed, key=lambda name: then[name] + now[name])[-5:]
        return median([now[name] / then[name] for name in busiest] or [1.0])

    def _remember(self, costs: Timings, *, overrule: bool) -> None:
        """Keep each variant's best showing, since a disturbance only ever adds time."""
        for name, rung in self._rungs.items():
            then = self._measured.get((name, rung), costs)
            before = then.get(name, 0.0) * self._slowdown(then, costs)
            if overrule or then is costs or costs.get(name, 0.0) < before:
                self._measured[name, rung] = costs

    def _harm(self, rungs: Mapping[str, int]) -> float:
        return sum(self._ladders[name][rung].harm for name, rung in rungs.items())

    def _adopt(self, rungs: dict[str, int], reason: str) -> None:
        before, self._rungs = self.given_up, rungs
        self.given_up = {
            f"{name}.{key}": value
            for name, rung in rungs.items()
            for key, value in self._ladders[name][rung].settings.items()
        }
        self.pipeline = self._wanted.updated(self.given_up)
        self._is_cold = not self._warm.issuperset(rungs.items())
        now = self.given_up.items()
        changed = [f"{key}={str(value).lower()}" for key, value in now if before.get(key) != value]
        restored = [key for key in before if not rungs[key.partition(".")[0]]]
        parts = {"set": changed, "restored": list(dict.fromkeys(restored))}
        actions = (f"{verb} {', '.join(items)}" for verb, items in parts.items() if items)
        self._say(f"{reason}: {'; '.join(actions)}")

    def _overrun(self, names: list[str], costs: Timings) -> str:
        spent = {**costs, TOTAL: sum(costs.values())}
        return " and ".join(
            f"{'a frame' if name == TOTAL else name} took {1e3 * spent.get(name, 0):.3g} ms "
            f"of {1e3 * self.budget.limits[name]:.3g}"
            for name in names
        )

    def _say(self, message: str) -> None:
        self.decision = Decision(self._frames, dict(self.given_up), message)
        self._decisions.append(self.decision)


def _typical(frames: list[Timings]) -> dict[str, float]:
    return {name: median(frame.get(name, 0.0) for frame in frames) for name in frames[-1]}
