"""Whole ISPs behind one interface: presets, tunings, functions and outside programs."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from camtwin.lab.captures import Rig, plugin_files
from camtwin.lab.evaluate._answers import check_scale, checked_result
from camtwin.lab.evaluate._program import Program
from camtwin.lab.evaluate._task import Entrant, timed
from camtwin.lab.held_exposure import split_exposure
from isp import Pipeline, RawFrame
from isp.errors import InputError, SettingError
from isp.io import write_dng
from isp.pipeline import Result
from isp.settings.plugins import is_plugin, load_plugin
from isp.settings.registry import parameter_model
from isp.settings.specs import parse_spec

# Many converters cut off the rim that they cannot demosaic. No score looks this far out.
RIM = 12


@dataclass(frozen=True)
class Developed:
    """An ISP's picture, with the seconds that it took and what it had to say."""

    image: np.ndarray
    seconds: float
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Developer:
    """One entrant's ISP, and the files that decide what it does."""

    label: str
    run: Callable[[RawFrame], Developed]
    files: list[Path]

    @classmethod
    def of(cls, rig: Rig, entrant: Entrant, time_limit: float | None = None) -> "Developer":
        """Read a preset or a tuning with options, a plug-in, or a command."""
        stages = split_exposure(entrant.variation)[1]
        if stages and (entrant.is_command or is_plugin(parse_spec(entrant.algorithm)[0])):
            raise SettingError(f"{entrant.label}: only presets and tunings have stages to vary")
        if entrant.is_command:
            program = Program.parse(entrant.algorithm, rig.home, time_limit)
            return cls(entrant.label, lambda one: Developed(*program.develop(one)), program.files)
        name, options = parse_spec(entrant.algorithm)
        if is_plugin(name):
            run = partial(_by_function, entrant.label, _function(name, options))
            return cls(entrant.label, run, plugin_files([name]))
        tuning = [rig.home / name] if (rig.home / name).is_file() else []
        pipeline = Pipeline.of(tuning[0] if tuning else name).updated(options | stages)
        values = (value for stage in pipeline.stages for _, value in stage)
        files = [*tuning, *pipeline.files, *plugin_files(values)]
        return cls(entrant.label, partial(_by_pipeline, entrant.label, pipeline), files)

    def develop(self, frame: RawFrame, truth: np.ndarray) -> Developed:
        """Return a picture like the truth in size, type and scale, or say why there is none."""
        done = self.run(frame)
        image = np.atleast_3d(checked_result(done.image, None, self.label))
        lost = np.subtract(frame.shape, image.shape[:2])
        fits = 0 <= lost.min() <= lost.max() <= 2 * RIM and not (lost % 2).any()
        if not fits or image.shape[2:] not in ((1,), (3,)):
            raise InputError(
                f"{self.label} must give a picture of {(*frame.shape, 3)}, less at most {RIM} "
                f"pixels on each side, not {np.shape(done.image)}"
            )
        check_scale(image, truth, self.label)
        image = np.pad(image, [*((count // 2,) * 2 for count in lost), (0, 0)], "edge")
        return replace(done, image=np.clip(image * np.ones(3, np.float32), 0, 1))


def _by_pipeline(label: str, pipeline: Pipeline, frame: RawFrame) -> Developed:
    # 8 bits, as users mostly get them, and as `realtime` needs for its speed.
    result, seconds = timed(label, partial(pipeline.with_operations(()).process, frame, threads=1))
    idle = ("its [[operations]] have no effect: the picture is scored",) * bool(pipeline.operations)
    return Developed(result.image, seconds, (*result.notes, *idle))


def _function(name: str, options: dict[str, Any]) -> Callable[..., Any]:
    function = load_plugin(name)
    if not callable(function):
        raise SettingError(f"{name} must be a function of a RAW frame, or of a DNG's `path`")
    checked = parameter_model(function)(**options)
    return partial(function, **{key: getattr(checked, key) for key in checked.model_fields_set})


def _by_function(label: str, function: Callable[..., Any], frame: RawFrame) -> Developed:
    if [*inspect.signature(function).parameters][:1] == ["path"]:
        with TemporaryDirectory(prefix="camtwin-") as folder:
            write_dng(path := Path(folder, "input.dng"), frame)
            result, seconds = timed(label, partial(function, str(path)))
    else:
        # A copy, since the next entrant gets the same capture.
        result, seconds = timed(label, lambda: function(frame.replace(counts=frame.counts.copy())))
    if isinstance(result, Result):
        return Developed(result.image, seconds, result.notes)
    return Developed(result, seconds)
