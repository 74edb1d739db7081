"""What to evaluate, and its expansion into entrants and cases."""

import json
import math
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from camtwin.idle_settings import idle_in_pipeline, no_effect
from camtwin.lab.captures import Case, Lux, Rig, list_cases, list_scenes, plugin_files, shoot
from camtwin.lab.evaluate._program import split_name
from camtwin.lab.evaluate._task import Entrant, Task, load_task
from camtwin.lab.jobs import check_job_count
from camtwin.lab.models import idle_width
from camtwin.rig import settings_for
from isp.errors import SettingError
from isp.pipeline import TunedSensor
from isp.settings.parameters import Parameters, normal_key
from isp.settings.specs import model_file
from scenes import load as load_scene

MAX_TRIALS = 1_000_000
# Each is a row of the report, with its pictures.
_MAX_ENTRANTS = 500
_PIPELINE_OPTIONS = ("time_limit", "model", "labels", "metric")

Kind = Literal["focus", "demosaic", "denoise", "white-balance", "exposure", "edges", "pipeline"]


class Sweep(Parameters):
    """Algorithms × scenes × cameras × light × seeds. What is left out takes the kind's default."""

    kind: Kind
    algorithms: tuple[str, ...] = ()
    """Names with options, as `canny:sigma=2`, in place of the default ones."""
    plugins: tuple[str, ...] = ()
    """Further algorithms, as `file.py:name`."""
    scenes: tuple[str | Path, ...] = ()
    """Scene names, pictures, and folders of pictures."""
    cameras: tuple[str | Path, ...] = ()
    lux: tuple[Lux, ...] = ()
    illuminants: tuple[str, ...] = ()
    seeds: int | None = Field(default=None, ge=1)
    """How often each combination is repeated with other noise and drawn conditions."""
    seed: int = Field(default=0, ge=0)
    width: int | None = Field(default=None, ge=64, le=16384)
    """The columns of a simulated frame."""
    preset: str | None = None
    config: Path | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    """`camera.*`, `scene.*`, and where the kind develops its frames, `stage.key`."""
    vary: dict[str, Annotated[tuple[Any, ...], Field(min_length=1)]] = Field(default_factory=dict)
    """Settings whose values are ranked against each other, each with every algorithm."""
    commands: tuple[str, ...] = ()
    """For pipeline: outside programs, as `NAME=program {input} {output}`."""
    time_limit: float | None = Field(default=None, gt=0, le=86_400)
    """The seconds that a program may take for one frame; 60 by default."""
    model: str | None = None
    """For pipeline: rank by how well `barcodes`, or `file.py:name` of a picture, does."""
    labels: Path | None = None
    """A COCO file, or JSON with a label for each picture's name."""
    metric: str | None = None
    """accuracy, map, or `file.py:name` of (prediction, label) or (predictions, labels)."""
    stacks: tuple[str | Path, ...] = ()
    """For focus: folders of recorded focal stacks, in place of simulated scenes."""

    def command(self) -> str:
        """Return the command line that runs this sweep, less its output folder."""
        varied = {key: values for key, values in self.vary.items() if key != "measure"}
        options: list[tuple[str, Any]] = [
            *(("algorithm", name) for name in self.algorithms),
            *(("plugin", name) for name in self.plugins),
            *(("stack", name) for name in self.stacks),
            *(("camera", name) for name in self.cameras),
            *(("lux", lux) for lux in self.lux),
            *(("illuminant", name) for name in self.illuminants),
            *((key, getattr(self, key)) for key in ("seeds", "seed", "width", "preset", "config")),
            *(("command", command) for command in self.commands),
            *((key.replace("_", "-"), getattr(self, key)) for key in _PIPELINE_OPTIONS),
            *(("set", f"{key}={json.dumps(value)}") for key, value in self.settings.items()),
            *(("vary", f"{key}={json.dumps(of)}") for key, of in varied.items()),
            *(("measure", name) for name in self.vary.get("measure", ())),
        ]
        words = ["camtwin", "eval", self.kind]
        words += [f"./{name}" if str(name)[0] == "-" else str(name) for name in self.scenes]
        for key, value in options:
            words += [] if value is None else [f"--{key}", str(value)]
        return shlex.join(words)


@dataclass(frozen=True)
class Plan:
    """A checked sweep with its defaults filled in."""

    sweep: Sweep
    task: Task
    rig: Rig
    entrants: list[Entrant]
    cases: list[Case]
    scene_files: dict[str, list[Path]]
    entrant_files: dict[str, list[Path]]
    notes: tuple[str, ...] = ()

    def files(self, case: Case, entrant: Entrant) -> tuple[Path, ...]:
        """List what one trial reads."""
        own = (*self.scene_files[case.scene], *self.entrant_files[entrant.label])
        return (*own, *self.rig.camera_files(case.camera), *self.rig.pipeline_files)

    def trials(self) -> Iterator[tuple[int, Case, Entrant]]:
        """Go case by case, so that a worker can use one capture for several entrants."""
        for number, case in enumerate(self.cases):
            for entrant in self.entrants:
                yield number, case, entrant


def task_of(sweep: Sweep, home: Path | None = None) -> Task:
    """Return a sweep's kind of evaluation, with the sweep's own score if it has one."""
    task = load_task(sweep.kind)
    if sweep.stacks:
        if task.on_stacks is None:
            raise SettingError(f"{sweep.kind} takes no stacks; only the kind focus does")
        task = task.on_stacks
    if task.for_sweep:
        return task.for_sweep(sweep, home or Path.cwd())
    if given := [key for key in ("commands", *_PIPELINE_OPTIONS) if getattr(sweep, key)]:
        raise SettingError(f"{sweep.kind} takes no {given[0]}; only the kind pipeline does")
    return task


def plan_sweep(given: Sweep) -> Plan:
    """Fill in the defaults, and refuse whatever is wrong or too large before any trial runs."""
    task = task_of(given)
    if given.stacks and given.scenes:
        raise SettingError("give recorded stacks or scenes to simulate, not both")
    real = task.real_scenes(given.stacks or given.scenes)
    simulating = ("cameras", "lux", "illuminants", "seeds", "seed", "width", "settings")
    if real and (unused := [key for key in simulating if getattr(given, key)]):
        raise SettingError(f"real scenes are scored as they were shot; give no {', '.join(unused)}")
    sweep = _with_defaults(given, task, is_real=bool(real))
    names = list(dict.fromkeys([*sweep.algorithms, *sweep.plugins]))
    entrant_count = (len(names) + len(sweep.commands)) * math.prod(map(len, sweep.vary.values()))
    check_job_count(entrant_count, "algorithms and variations", limit=_MAX_ENTRANTS)
    scenes = real or list_scenes(sweep.scenes)
    if not scenes:
        raise SettingError(f"name the pictures, or their folder, that {sweep.labels} labels")
    axes = (scenes, sweep.cameras, sweep.lux, sweep.illuminants)
    repeats = task.seeds if sweep.stacks else sweep.seeds
    count = entrant_count * (repeats or 1) * math.prod(len(axis) or 1 for axis in axes)
    check_job_count(
        count, "trials (algorithms × scenes × cameras × light × seeds)", limit=MAX_TRIALS
    )

    chosen = (sweep.settings, sweep.width, sweep.preset, sweep.config)
    if task.is_whole_isp and (sweep.preset or sweep.config or settings_for("stages", chosen[0])):
        raise SettingError(
            "each ISP has its own settings: write --algorithm photo:STAGE.KEY=VALUE, or use --vary"
        )
    rig = Rig.make(*chosen, develops=task.develops, exposes=task.is_whole_isp)
    if sweep.lux and not task.takes_lux:
        raise SettingError(f"{sweep.kind} trials draw their own light from the seed; give no lux")
    for key in sweep.vary:
        if key not in task.varies and not ((task.develops or task.is_whole_isp) and "." in key):
            raise SettingError(f"{sweep.kind} cannot vary '{key}'")
    entrants = list(_entrants(rig, names, sweep.commands, sweep.vary))
    for entrant in entrants:
        task.check(rig, entrant)
    cameras = [str(camera) for camera in sweep.cameras]
    cases = list_cases(rig, scenes, cameras, sweep.lux, sweep.illuminants, repeats, sweep.seed)
    find_files = task.scene_files or Rig.scene_files
    own_files = task.entrant_files or _entrant_files
    return Plan(
        sweep,
        task,
        rig,
        entrants,
        cases,
        {scene: find_files(rig, scene) for scene in scenes},
        {one.label: own_files(rig, one) for one in entrants},
        (*task.check_scenes(rig, scenes), *idle_width(given.model, bool(given.width), rig, scenes)),
    )


def _entrant_files(rig: Rig, entrant: Entrant) -> list[Path]:
    plugins = plugin_files([entrant.algorithm, *entrant.variation.values()])
    return [*plugins, *filter(None, [model_file(entrant.algorithm)])]


def idle_in_sweep(plan: Plan) -> tuple[str, ...]:
    """Say which of a sweep's settings change none of its trials."""
    sweep, task = plan.sweep, plan.task
    notes: list[str] = [
        no_effect(key, task.overrides[normal_key(key)])
        for key in sweep.settings
        if normal_key(key) in task.overrides
    ]
    if sweep.time_limit and not sweep.commands:
        notes.append(no_effect("--time-limit", "it limits only a --command"))
    if sweep.seed and not sweep.cameras:
        notes.append(no_effect("--seed", "without --camera or --lux, pictures get no noise"))
    if task.develops and sweep.cameras:
        pipeline = plan.rig.pipeline()
        switches = {key: True for key in sweep.vary if normal_key(key).endswith(".enabled")}
        notes += idle_in_pipeline(pipeline.updated(switches), [*sweep.settings, *sweep.vary])
        if pipeline.operations:
            notes.append(no_effect("the pipeline's [[operations]]", "its picture is scored"))
        if pipeline.sensor is not None:
            # A picture is shot at its own size, so only depth and pattern are the camera's.
            for name in map(str, sweep.cameras):
                frame = shoot(plan.rig.camera(name, (64, 64)), load_scene("color_checker"), 0).frame
                met = TunedSensor(white_level=frame.white_level, cfa=frame.cfa.name)
                notes += [f"{name}: {note}" for note in pipeline.sensor.differences(met)]
    return (*notes, *plan.notes)


def _with_defaults(sweep: Sweep, task: Task, *, is_real: bool) -> Sweep:
    conditions = (sweep.cameras, sweep.lux, sweep.illuminants, sweep.settings, sweep.vary)
    repeats = (sweep.seeds or 1) > 1
    captures = not task.camera_is_optional or any(
        (*conditions, sweep.preset, sweep.config, repeats)
    )
    defaults: dict[str, Any] = {"algorithms": task.algorithms(), "scenes": task.scenes}
    if captures and not is_real:
        defaults |= {"cameras": task.cameras, "seeds": task.seeds, "width": task.width}
        defaults |= {"lux": task.lux, "illuminants": task.illuminants}
    return sweep.updated({key: value for key, value in defaults.items() if not getattr(sweep, key)})


def _entrants(
    rig: Rig, names: Sequence[str], commands: Sequence[str], vary: Mapping[str, Sequence[Any]]
) -> Iterator[Entrant]:
    plain = {name: Entrant(name, rig.located(name)) for name in names}
    for name, command in map(split_name, dict.fromkeys(commands)):
        if name in plain:
            raise SettingError(f"two entrants are called '{name}'; give the command another name")
        plain[name] = Entrant(name, command, is_command=True)
    labels = set()
    for name, *values in product(plain, *vary.values()):
        chosen = dict(zip(vary, values, strict=True))
        label = " · ".join([name, *(f"{key}={value}" for key, value in chosen.items())])
        if label not in labels:
            labels.add(label)
            located = {key: rig.located(value) for key, value in chosen.items()}
            yield replace(plain[name], label=label, variation=located)
