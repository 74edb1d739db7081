"""An ordered list of stages that develops RAW frames."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from isp.engine.compiling import seconds_since, work_clock
from isp.engine.executor import Executor, Schedule
from isp.engine.kernels.quantize import quantize_step
from isp.errors import SettingError, unknown_name, wrong_type
from isp.files import PathLike, read_toml, write_file
from isp.frame import RawFrame
from isp.inputs import FrameLike, as_frame
from isp.notes import as_notes
from isp.pipeline import configuration
from isp.pipeline.configuration import Entry, Operation
from isp.pipeline.context import Context
from isp.pipeline.omissions import omissions
from isp.pipeline.sensor import TunedSensor
from isp.pipeline.stage import STAGES, Domain, Stage
from isp.pipeline.taps import Tap
from isp.settings.parameters import normal_key
from isp.settings.paths import located

if TYPE_CHECKING:
    from isp.vision import Outcome


@dataclass(frozen=True, eq=False)
class Result:
    """A developed frame.

    Attributes
    ----------
    image
        (rows, columns, 3) sRGB, upright.
    timings
        Each stage's share of the elapsed seconds. "input" and "output" are the conversions from
        counts and to the picture's type; the first is part of "levels" when black is one number.
    notes
        Sentences for the user about what was wrong, assumed or left out, each an `isp.Note`.
    white_balance, exposure_stops
        The gains that were applied, whether stated or estimated.
    outcome
        What the pipeline's downstream operations made of `image`, if it has any.
    in_use
        What automatic settings and tables came to for this frame, by keys such as "tone.white".
    """

    image: np.ndarray
    timings: dict[str, float]
    notes: tuple[str, ...]
    white_balance: tuple[float, ...]
    exposure_stops: float
    outcome: "Outcome | None" = None
    in_use: Mapping[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Result {self.image.shape[1]}x{self.image.shape[0]} {self.image.dtype}>"

    def _repr_html_(self) -> str:
        from isp.pipeline import _display

        return _display.result_html(self)

    def _repr_png_(self) -> bytes:
        from isp import notebook

        return notebook.png(self.image)


class Pipeline:
    """Stages in order, then any downstream operations. Immutable, and safe to share by threads.

    Parameters
    ----------
    stages
        `Stage` objects, or names for stages with their defaults.
    operations
        (name, settings) pairs from `isp.vision`.
    sensor
        What the settings were made for. A frame of another size, depth or pattern gets a note.
    """

    def __init__(
        self,
        stages: Iterable[Stage | str | Entry],
        operations: Iterable[Operation] = (),
        sensor: TunedSensor | None = None,
    ) -> None:
        self.sensor = sensor
        self._entries = tuple(map(_as_entry, stages))
        self.stages = tuple(entry.stage for entry in self._entries)
        self.operations = tuple((name, dict(settings)) for name, settings in operations)
        configuration.check_order(self.stages)
        self._enabled = frozenset(stage.name for stage in self.stages if stage.enabled)
        self._operation_files: list[Path] = []
        if self.operations:
            from isp.vision import check_operations

            self._operation_files = check_operations(self.operations)

    def __reduce__(self) -> tuple[type, tuple]:
        return Pipeline, (self._entries, self.operations, self.sensor)

    def __repr__(self) -> str:
        return f"<Pipeline {' → '.join(stage.name for stage in self.stages if stage.enabled)}>"

    def _repr_html_(self) -> str:
        from isp.pipeline import _display

        return _display.pipeline_html(self)

    @staticmethod
    @cache
    def preset(name: str) -> "Pipeline":
        """Return "realtime", "photo", "best" or "neutral"."""
        return Pipeline.load(configuration.preset_file(name))

    @staticmethod
    def of(pipeline: "PipelineLike") -> "Pipeline":
        """Return a pipeline as it is, a preset by its name, or the one in a TOML file."""
        if isinstance(pipeline, Pipeline):
            return pipeline
        if not isinstance(pipeline, str | os.PathLike):
            raise wrong_type("pipeline", pipeline, "a Pipeline, a preset's name or a TOML file")
        if isinstance(pipeline, str) and not any(mark in pipeline for mark in "./\\"):
            return Pipeline.preset(pipeline)
        return Pipeline.load(pipeline)

    @staticmethod
    def load(path: PathLike) -> "Pipeline":
        """Read a pipeline TOML. One that names a `file.py:name` runs that file."""
        table = read_toml(path)
        try:
            return Pipeline(*configuration.read_table(table, Path(path)))
        except SettingError as error:
            raise SettingError(f"{path}: {error}") from error

    def to_toml(self) -> str:
        """Return the text that `load` reads."""
        return configuration.write_table(self._entries, self.operations, self.sensor)

    def save(self, path: PathLike) -> None:
        """Write the pipeline as TOML."""
        write_file(path, self.to_toml())

    @property
    def files(self) -> list[Path]:
        """The calibration files and plug-ins that the pipeline reads."""
        names = [entry.reference for entry in self._entries] + [name for name, _ in self.operations]
        values = [*names, *(value for stage in self.stages for _, value in stage)]
        values += [table.values for stage in self.stages for table in stage.tables.values()]
        return configuration.files_named(values) + self._operation_files

    def updated(self, settings: Mapping[str, Any]) -> "Pipeline":
        """Return a copy with settings such as `{"denoise.strength": 2}`."""
        changes: dict[str, dict[str, Any]] = {}
        names = [stage.name for stage in self.stages] + [name for name, _ in self.operations]
        for path, value in settings.items():
            given, _, key = path.partition(".")
            name = normal_key(given)
            if name not in names and name in STAGES.names():
                raise SettingError(
                    f"{path}: this pipeline has no {name} stage; it has {', '.join(names)}"
                )
            if name not in names:
                raise unknown_name("stage", given, names)
            if not key:
                raise SettingError(f"'{path}' names no parameter: write {name}.key=value")
            changes.setdefault(name, {})[key] = value
        entries = [
            Entry(entry.reference, entry.stage.updated(changes[entry.stage.name]))
            if entry.stage.name in changes
            else entry
            for entry in self._entries
        ]
        for stage in self.stages:
            changes.pop(stage.name, None)
        operations = [(name, old | changes.get(name, {})) for name, old in self.operations]
        return Pipeline(entries, operations, self.sensor)

    def with_operations(self, operations: Iterable[Operation]) -> "Pipeline":
        """Return a copy that ends in these downstream operations."""
        return Pipeline(self._entries, operations, self.sensor)

    def with_sensor(self, sensor: TunedSensor | None) -> "Pipeline":
        """Return a copy that is made for this sensor, or for any."""
        return Pipeline(self._entries, self.operations, sensor)

    def with_absolute_paths(self) -> "Pipeline":
        """Return a copy that finds its plug-ins and files from any working folder."""
        here = Path.cwd()
        entries = [configuration.located_entry(entry, here) for entry in self._entries]
        operations = [
            (located(name, here), {key: located(value, here) for key, value in settings.items()})
            for name, settings in self.operations
        ]
        return Pipeline(entries, operations, self.sensor)

    def process(
        self,
        frame: FrameLike,
        *,
        dtype: DTypeLike = "uint8",
        threads: int | None = None,
        strip_rows: int | None = None,
        strip_columns: int | None = None,
    ) -> Result:
        """Develop a frame.

        Parameters
        ----------
        dtype
            Of the picture: uint8, uint16, or float32 with white at 1. For uint8, `realtime` works
            in 16-bit fixed point where it can.
        threads, strip_rows, strip_columns
            How the work is cut up. They change the speed, never the result.
        """
        frame = as_frame(frame)
        if str(getattr(dtype, "__name__", dtype)) not in ("uint8", "uint16", "float32"):
            raise SettingError(f"dtype must be uint8, uint16 or float32, not {dtype}")
        context, executor = _begin(frame, self.stages, Schedule(threads, strip_rows, strip_columns))
        if self.sensor is not None:
            context.notes += self.sensor.differences(TunedSensor.of(frame))
        for stage in self.stages:
            if stage.enabled:
                _plan(stage, context, executor)
        image = executor.picture(np.dtype(dtype), context.orientation)
        if image.dtype.kind == "f" and any(s.enabled and s.gives == "display" for s in self.stages):
            np.clip(image, 0, 1, out=image)
        outcome = None
        if self.operations:
            from isp.vision import run_operations

            started = work_clock()
            outcome = run_operations(image, self.operations)
            executor.timings["operations"] = seconds_since(started)
        gains, stops = (
            tuple(context.gains.tolist()),
            float(np.log2(context.exposure)) + context.hdr_stops,
        )
        notes = as_notes([*context.notes, *omissions(frame, self._enabled)])
        return Result(image, dict(executor.timings), notes, gains, stops, outcome, context.in_use)

    def taps(self, frame: FrameLike, only: Iterable[str] | None = None) -> Iterator[Tap]:
        """Yield the "input", then the image after each enabled stage, or only the named ones."""
        frame = as_frame(frame)
        wanted = None if only is None else set(only)
        context, executor = _begin(frame, self.stages, Schedule())
        domain: Domain = "mosaic"
        for stage in (None, *(stage for stage in self.stages if stage.enabled)):
            if stage is not None:
                _plan(stage, context, executor)
                domain = stage.gives or domain
            name = "input" if stage is None else stage.name
            if wanted is None or name in wanted:
                data = executor.picture(np.dtype(np.float32))
                data = data[..., 0] if data.shape[2] == 1 else data
                yield Tap(name, domain, data, context.frame.cfa, frame.orientation)


PipelineLike = Pipeline | PathLike


def _as_entry(item: Stage | str | Entry) -> Entry:
    if isinstance(item, str):
        return configuration.make_entry(item, {})
    return item if isinstance(item, Entry) else Entry(item.name, item)


def _begin(
    frame: RawFrame, stages: Sequence[Stage], schedule: Schedule
) -> tuple[Context, Executor]:
    started = work_clock()
    planes = frame.counts[None] if frame.counts.ndim == 2 else frame.counts.transpose(2, 0, 1)
    executor = Executor(
        np.ascontiguousarray(planes), 1 / frame.white_level, frame.cfa.period, schedule
    )
    executor.timings["input"] = seconds_since(started)
    return Context(frame, schedule.threads, stages), executor


def _plan(stage: Stage, context: Context, executor: Executor) -> None:
    started = work_clock()
    tables, stage = stage.tables, stage.looked_up(context)
    for key in tables:
        context.in_use[f"{stage.name}.{key}"] = getattr(stage, key)
    work = list(stage.plan(context))
    if stage.gives is not None:
        context.planes = 3
    if stage.bits is not None:
        work.append(quantize_step(stage.bits, context.planes))
    executor.add(stage.name, work, context.planes)
    context.shape = executor.shape[1:]
    executor.timings[stage.name] += seconds_since(started)
