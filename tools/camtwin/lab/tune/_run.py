"""Tuning on some scenes, and testing the outcome on others."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from camtwin.idle_settings import idle_in_pipeline
from camtwin.lab.captures import Rig, idle_in_captures, list_cases, plugin_files
from camtwin.lab.held_exposure import HeldExposure, split_exposure
from camtwin.lab.intervals import Estimate, Jackknife
from camtwin.lab.jobs import check_job_count
from camtwin.lab.models import ModelScore, barcodes, idle_width
from camtwin.lab.tune._samples import Sample, Samples
from camtwin.lab.tune._scoring import (
    METRICS,
    Scorer,
    full_hd_frame,
    milliseconds,
)
from camtwin.lab.tune._search import Cost, Search, Settings
from camtwin.lab.tune._space import read_axes, usual_parameters
from camtwin.lab.tune._tuning import Tuning
from isp import Pipeline
from isp.errors import SettingError
from isp.files import PathLike, check_outputs, write_file
from isp.io import read_picture
from isp.pipeline import TunedSensor

# All frames and targets stay in memory, at about 14 bytes a pixel.
_MOST_MEGAPIXELS = 500
# Frames of other exposures are kept for the search's next settings, up to this.
_KEPT_MEGAPIXELS = 30


@dataclass(frozen=True)
class Gain:
    """One metric before and after tuning, over a set of scenes."""

    before: float
    after: float
    change: Estimate
    """After less before, with its 95 % interval over the scenes."""
    scenes_improved: int | None
    """None for a metric of the whole set."""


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
    def exposure(self) -> dict[str, Any]:
        """The tuned settings that are the firmware's, which a pipeline cannot hold."""
        own = split_exposure(self.settings)[0]
        return {key: value for key, value in own.items() if value is not None}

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
        lines += [f"Shoot with --set {key}={value}" for key, value in self.exposure.items()]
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
    given, tuning = tuning, tuning.with_defaults()
    chosen = (tuning.settings, tuning.width, tuning.preset, tuning.config)
    rig = Rig.make(*chosen, develops=True, exposes=True)
    model = tuning.model and ModelScore.of(tuning.model, tuning.metric, tuning.labels, rig.home)
    start = rig.pipeline()
    scorer = Scorer(model.metric, 1, model) if model else Scorer.named(tuning.metric)
    # Downstream operations would only cost time: the picture is what is scored.
    bare = start.with_operations(())
    specs = list(tuning.parameters)
    if model and not (specs or tuning.labels):
        specs = [barcodes.EXPOSURE_TIMES] * (not rig.exposure.seconds) + usual_parameters(bare)
    axes = read_axes(bare, specs, rig.exposure)
    switches = {axis.path: True for axis in axes if axis.path.endswith(".enabled")}
    for note in idle_in_pipeline(bare.updated(switches), (axis.path for axis in axes)):
        raise SettingError(f"--param {note}")
    tuning_scenes, test_scenes = tuning.split_scenes()
    scenes = [*tuning_scenes, *test_scenes]
    notes = model.check(rig, scenes) if model else []
    notes += idle_width(given.model, "width" in given.model_fields_set, rig, scenes)
    if output is not None:
        own_files = model.files if model else plugin_files([tuning.metric])
        _check_output(Path(output), tuning, rig, scenes, own_files)
    seen, unseen = _samples(tuning, rig, bare, tuning_scenes, test_scenes)
    timed_frame = full_hd_frame(seen.at_start[0].frame)
    start_loss = -scorer.sign * scorer.pooled(scorer.outcomes(bare, seen.at_start))

    def applied(settings: Settings) -> tuple[Pipeline, HeldExposure]:
        firmware, stages = split_exposure(settings)
        return bare.updated(stages), rig.exposure.with_settings(firmware)

    def excess_ms(pipeline: Pipeline) -> float:
        if tuning.budget_ms is None:
            return 0.0
        return max(milliseconds(pipeline, timed_frame) - tuning.budget_ms, 0.0)

    def cost(settings: Settings) -> Cost:
        if on_evaluation:
            on_evaluation()
        try:
            pipeline, exposure = applied(settings)
        except SettingError:
            # Values that are each valid may not go together.
            return math.inf, math.inf
        if excess := excess_ms(pipeline):
            return excess, math.inf
        return 0.0, -scorer.sign * scorer.pooled(scorer.outcomes(pipeline, seen.at(exposure)))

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
    after, exposure = applied(best)

    def gain(metric: Scorer, samples: Samples) -> Gain:
        return _gain(metric, (bare, samples.at_start), (after, samples.at(exposure)))

    scorers = {one.name: one for one in (scorer, *map(Scorer.named, METRICS))}
    notes += idle_in_captures(tuning.settings, bare.updated(switches))
    notes += ["the pipeline's operations are kept, but not scored"] * bool(start.operations)
    sensor = _shared_sensor(tuning, rig, seen.at_start)
    if start.sensor is not None:
        # Its measured values still belong to the sensor that it names.
        notes += start.sensor.differences(sensor)
    elif "cameras" in tuning.model_fields_set:
        start = start.with_sensor(sensor)
    tuned = Tuned(
        start.updated({key: rig.located(value) for key, value in split_exposure(best)[1].items()}),
        scorer.name,
        own,
        best,
        tuning_scenes,
        test_scenes,
        gain(scorer, seen),
        {name: gain(one, unseen) for name, one in scorers.items()},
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


def _check_output(
    output: Path, tuning: Tuning, rig: Rig, scenes: Sequence[str], own_files: list[Path]
) -> None:
    if output.is_dir():
        raise SettingError(f"{output}: this is a folder; name a file, such as tuned.toml")
    inputs = [*rig.pipeline_files, *own_files]
    inputs += [file for scene in scenes for file in rig.scene_files(scene)]
    inputs += [file for camera in tuning.cameras for file in rig.camera_files(str(camera))]
    check_outputs([output], inputs)


def _samples(tuning: Tuning, rig: Rig, start: Pipeline, *groups: list[str]) -> list[Samples]:
    cameras, labelled = [str(camera) for camera in tuning.cameras], tuning.model is not None
    usual = sum(math.prod(rig.camera(camera).shape) for camera in cameras)

    def pixels(scene: str) -> int:
        file = rig.picture_file(scene) if labelled else None
        return len(cameras) * math.prod(read_picture(file).shape[:2]) if file else usual

    repeats = len(tuning.lux) * (len(tuning.illuminants) or 1) * tuning.seeds
    sizes = [repeats * sum(map(pixels, scenes)) for scenes in groups]
    check_job_count(sum(sizes) // 10**6, "megapixels of frames to tune on", limit=_MOST_MEGAPIXELS)
    conditions = (cameras, tuning.lux, tuning.illuminants, tuning.seeds, tuning.seed)
    kept = max(_KEPT_MEGAPIXELS * 10**6 // sizes[0], 1)
    return [
        Samples(rig, list_cases(rig, scenes, *conditions), start, labelled=labelled, kept=kept)
        for scenes in groups
    ]


def _gain(scorer: Scorer, *runs: tuple[Pipeline, Sequence[Sample]]) -> Gain:
    """Compare the run before tuning with the one after, scene by scene."""
    by_scene: dict[str, list[Any]] = {}
    outcomes = (scorer.outcomes(*run) for run in runs)
    for sample, *pair in zip(runs[0][1], *outcomes, strict=True):
        by_scene.setdefault(sample.scene, []).append(pair)

    def score(side: int, pairs: list[Any]) -> float:
        return scorer.pooled([pair[side] for pair in pairs])

    scenes = list(by_scene.values())
    if not scorer.is_mean:
        before, after = (Jackknife.of_set(scenes, partial(score, side)) for side in (0, 1))
        return Gain(before.value, after.value, (after - before).estimate(), None)
    means = np.array([[score(side, pairs) for side in (0, 1)] for pairs in scenes])
    change = _mean_change(means)
    if scorer.name == "accuracy" and change.low is not None:
        # Scenes that all go from wrong to right have no spread, and yet leave doubt. Bonett and
        # Price's remedy is to add one that gains and one that loses.
        wider = _mean_change(np.vstack([means, np.eye(2)]))
        low, high = np.clip([wider.low or 0, wider.high or 0], -1, 1).tolist()
        change = Estimate(change.value, min(low, change.value), max(high, change.value))
    improved = int((scorer.sign * np.diff(means) > 0).sum())
    return Gain(float(means[:, 0].mean()), float(means[:, 1].mean()), change, improved)


def _mean_change(pairs: np.ndarray) -> Estimate:
    return Jackknife.of(pairs, lambda pair: float(pair[1] - pair[0])).estimate()
