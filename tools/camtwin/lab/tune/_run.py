"""Tuning on some scenes, and testing the outcome on others."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from camtwin.idle_settings import idle_in_pipeline
from camtwin.lab.captures import Rig, idle_in_captures, list_cases, plugin_files
from camtwin.lab.intervals import Estimate, Jackknife
from camtwin.lab.jobs import check_job_count
from camtwin.lab.tune._scoring import (
    METRICS,
    Sample,
    Scorer,
    full_hd_frame,
    make_sample,
    milliseconds,
)
from camtwin.lab.tune._search import Cost, Search, Settings
from camtwin.lab.tune._space import read_axes
from camtwin.lab.tune._tuning import Tuning
from isp import Pipeline
from isp.errors import SettingError
from isp.files import PathLike, check_outputs, write_file
from isp.pipeline import TunedSensor

# All frames and targets stay in memory, at about 14 bytes a pixel.
_MOST_MEGAPIXELS = 500


@dataclass(frozen=True)
class Gain:
    """One metric before and after tuning, as means over scenes."""

    before: float
    after: float
    change: Estimate
    """After less before, with its 95 % interval over the scenes."""
    scenes_improved: int


@dataclass(frozen=True)
class Tuned:
    """A tuned pipeline, and the evidence for it."""

    pipeline: Pipeline
    metric: str
    start: dict[str, Any]
    settings: dict[str, Any]
    """The value that was chosen for each searched parameter."""
    tuning_scenes: list[str]
    test_scenes: list[str]
    seen: Gain
    """The metric on the scenes that it was tuned on, which flatters."""
    unseen: dict[str, Gain]
    """Every metric on the test scenes, which the search never saw."""
    evaluations: int
    start_milliseconds: float
    milliseconds: float
    """For a 1920×1080 frame on this machine, since better settings may be slower ones."""
    notes: tuple[str, ...] = ()

    @property
    def improved(self) -> bool:
        """Whether the metric became better on the test scenes."""
        return METRICS.get(self.metric, 1) * self.unseen[self.metric].change.value > 0

    def to_toml(self) -> str:
        """Return the pipeline's file, under a comment that says what was tuned."""
        gain = self.unseen[self.metric]
        lines = [
            f"Tuned by camtwin tune: {', '.join(self.settings)}.",
            f"On unseen scenes, {self.metric} went from {gain.before:.4g} to {gain.after:.4g}.",
        ]
        printable = ("".join(filter(str.isprintable, line)) for line in lines)
        return "".join(f"# {line}\n" for line in printable) + self.pipeline.to_toml()


def tune(
    tuning: Tuning,
    output: PathLike | None = None,
    *,
    on_evaluation: Callable[[], None] | None = None,
) -> Tuned:
    """Search the parameters, test the best on unseen scenes, and write it to `output` as TOML.

    Without `seconds` and `budget_ms`, the same tuning always gives the same result.
    """
    rig = Rig.make(tuning.settings, tuning.width, tuning.preset, tuning.config, develops=True)
    start, scorer = rig.pipeline(), Scorer.named(tuning.metric)
    # Downstream operations would only cost time: the picture is what is scored.
    bare = start.with_operations(())
    axes = read_axes(bare, tuning.parameters)
    switches = {axis.path: True for axis in axes if axis.path.endswith(".enabled")}
    for note in idle_in_pipeline(bare.updated(switches), (axis.path for axis in axes)):
        raise SettingError(f"--param {note}")
    tuning_scenes, test_scenes = tuning.split_scenes()
    if output is not None:
        _check_output(Path(output), tuning, rig, [*tuning_scenes, *test_scenes])
    seen, unseen = _samples(tuning, rig, bare, tuning_scenes, test_scenes)
    timed_frame = full_hd_frame(seen[0].frame)
    start_loss = -scorer.sign * float(np.mean(scorer.scores(bare, seen)))

    def excess_ms(pipeline: Pipeline) -> float:
        if tuning.budget_ms is None:
            return 0.0
        return max(milliseconds(pipeline, timed_frame) - tuning.budget_ms, 0.0)

    def cost(settings: Settings) -> Cost:
        if on_evaluation:
            on_evaluation()
        try:
            pipeline = bare.updated(settings)
        except SettingError:
            # Values that are each valid may not go together.
            return math.inf, math.inf
        if excess := excess_ms(pipeline):
            return excess, math.inf
        return 0.0, -scorer.sign * float(np.mean(scorer.scores(pipeline, seen)))

    search = Search(axes, cost)
    search.run(tuning.evaluations, tuning.seconds, tuning.seed)
    own = {axis.path: axis.start for axis in axes}
    # The start may lie outside the ranges, and it is kept if nothing in them is better.
    start_cost = (excess_ms(bare), start_loss)
    best, excess = (
        (own, start_cost[0])
        if start_cost <= search.best_cost
        else (search.best, search.best_cost[0])
    )
    if excess and tuning.budget_ms:
        raise SettingError(
            f"no setting fits {tuning.budget_ms:g} ms a frame; the fastest took "
            f"{tuning.budget_ms + excess:.1f} ms. Tune cheaper methods, or start from realtime"
        )
    after = bare.updated(best)
    scorers = {one.name: one for one in (scorer, *map(Scorer.named, METRICS))}
    notes = idle_in_captures(tuning.settings, bare.updated(switches))
    notes += ["the pipeline's operations are kept, but not scored"] * bool(start.operations)
    sensor = _shared_sensor(tuning, rig, seen)
    if start.sensor is not None:
        # Its measured values still belong to the sensor that it names.
        notes += start.sensor.differences(sensor)
    elif "cameras" in tuning.model_fields_set:
        start = start.with_sensor(sensor)
    tuned = Tuned(
        start.updated({key: rig.located(value) for key, value in best.items()}),
        scorer.name,
        own,
        best,
        tuning_scenes,
        test_scenes,
        _gain(scorer, bare, after, seen),
        {name: _gain(one, bare, after, unseen) for name, one in scorers.items()},
        search.evaluations,
        milliseconds(bare, timed_frame),
        milliseconds(after, timed_frame),
        tuple(notes),
    )
    if output is not None:
        write_file(output, tuned.to_toml())
    return tuned


def _shared_sensor(tuning: Tuning, rig: Rig, samples: Sequence[Sample]) -> TunedSensor:
    """Describe what the cameras have in common, at their own size and not the samples'."""
    shapes = [replace(rig, width=None).camera(str(camera)).shape for camera in tuning.cameras]
    values: dict[str, set[Any]] = {
        "width": {columns for _, columns in shapes},
        "height": {rows for rows, _ in shapes},
        "white_level": {sample.frame.white_level for sample in samples},
        "cfa": {sample.frame.cfa.name for sample in samples},
    }
    return TunedSensor(**{key: found.pop() for key, found in values.items() if len(found) == 1})


def _check_output(output: Path, tuning: Tuning, rig: Rig, scenes: Sequence[str]) -> None:
    if output.is_dir():
        raise SettingError(f"{output}: this is a folder; name a file, such as tuned.toml")
    inputs = [*rig.pipeline_files, *plugin_files([tuning.metric])]
    inputs += [file for scene in scenes for file in rig.scene_files(scene)]
    inputs += [file for camera in tuning.cameras for file in rig.camera_files(str(camera))]
    check_outputs([output], inputs)


def _samples(tuning: Tuning, rig: Rig, start: Pipeline, *groups: list[str]) -> list[list[Sample]]:
    cameras = [str(camera) for camera in tuning.cameras]
    pixels = sum(math.prod(rig.camera(camera).shape) for camera in cameras)
    repeats = len(tuning.lux) * (len(tuning.illuminants) or 1) * tuning.seeds
    megapixels = sum(map(len, groups)) * repeats * pixels // 10**6
    check_job_count(megapixels, "megapixels of frames to tune on", limit=_MOST_MEGAPIXELS)
    conditions = (cameras, tuning.lux, tuning.illuminants, tuning.seeds, tuning.seed)
    return [
        [make_sample(rig, case, start) for case in list_cases(rig, scenes, *conditions)]
        for scenes in groups
    ]


def _gain(scorer: Scorer, start: Pipeline, tuned: Pipeline, samples: Sequence[Sample]) -> Gain:
    scores = np.array([scorer.scores(pipeline, samples) for pipeline in (start, tuned)]).T
    # Every scene has the same number of samples, one after another.
    means = scores.reshape(len({sample.scene for sample in samples}), -1, 2).mean(axis=1)
    change = Jackknife.of(means, lambda pair: float(pair[1] - pair[0])).estimate()
    improved = int((scorer.sign * np.diff(means) > 0).sum())
    before, after = means.mean(axis=0).tolist()
    return Gain(before, after, change, improved)
