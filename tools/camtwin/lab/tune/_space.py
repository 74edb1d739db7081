"""The parameters to search, each as an axis from 0 to 1."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from camtwin.lab.captures import parse_values
from camtwin.lab.held_exposure import PREFIX, HeldExposure
from isp import Pipeline
from isp.errors import SettingError, unknown_name
from isp.settings.parameters import Parameters, normal_key
from isp.settings.specs import parse_value

_USUAL = (
    *("denoise.method", "denoise.strength=0:4", "color_denoise.strength=0:4"),
    *("sharpen.amount=0:3", "sharpen.threshold=0:0.1"),
)
_FACTORS = (f"{PREFIX}seconds", f"{PREFIX}gain")
_DIGITS = 3


@dataclass(frozen=True)
class Axis:
    """One parameter: a list of choices, or else a range of real numbers."""

    path: str
    start: Any
    choices: Sequence[Any] = ()
    low: float = 0.0
    high: float = 1.0
    is_logarithmic: bool = False
    """Whether equal steps are equal factors, as for an exposure time."""

    def value(self, place: float) -> Any:
        """Return the setting at a place from 0 to 1. Numbers are rounded to what a person types."""
        if self.choices:
            return self.choices[min(int(place * len(self.choices)), len(self.choices) - 1)]
        if self.is_logarithmic:
            # Two digits are finer than a tenth of a stop, and let settings share their captures.
            rounded = float(f"{self.low * (self.high / self.low) ** place:.2g}")
        else:
            rounded = float(f"{self.low + place * (self.high - self.low):.{_DIGITS}g}")
        return min(max(rounded, self.low), self.high)

    @property
    def start_place(self) -> float:
        """Where the pipeline's own value lies, as nearly as the axis holds it."""
        if self.choices and self.start in self.choices:
            return (self.choices.index(self.start) + 0.5) / len(self.choices)
        if self.choices or not isinstance(self.start, int | float):
            return 0.5
        scale: Any = math.log if self.is_logarithmic else float
        start, low, high = map(scale, (self.start, self.low, self.high))
        return min(max((start - low) / (high - low), 0.0), 1.0)


def usual_parameters(pipeline: Pipeline) -> list[str]:
    """List what is searched unless the user says otherwise."""
    enabled = {stage.name for stage in pipeline.stages if stage.enabled}
    return [spec for spec in _USUAL if spec.partition(".")[0] in enabled]


def read_axes(
    pipeline: Pipeline, specs: Sequence[str], exposure: HeldExposure | None = None
) -> list[Axis]:
    """Read `stage.key`, `stage.key=LOW:HIGH` and `stage.key=A,B,C`, and check both ends of each."""
    specs, held = specs or usual_parameters(pipeline), exposure or HeldExposure()
    if not specs:
        raise SettingError("this pipeline neither denoises nor sharpens; say what to tune: --param")

    def check(path: str, value: Any) -> object:
        return (held.with_settings if path.startswith(PREFIX) else pipeline.updated)({path: value})

    axes = {axis.path: axis for axis in (_axis(pipeline, held, spec, check) for spec in specs)}
    for axis in axes.values():
        is_list = axis.choices and not isinstance(axis.choices, range)
        for value in axis.choices if is_list else (axis.value(0), axis.value(1)):
            check(axis.path, value)
    return list(axes.values())


def _axis(
    pipeline: Pipeline, held: HeldExposure, spec: str, check: Callable[[str, Any], object]
) -> Axis:
    given, _, values = spec.partition("=")
    name, _, key = map(normal_key, given.partition("."))
    stages: dict[str, Parameters] = {stage.name: stage for stage in pipeline.stages}
    if name == "firmware":
        name, _, key = map(normal_key, given.rpartition("."))
    stages[PREFIX.rstrip(".")] = held
    if name not in stages:
        raise unknown_name("stage of this pipeline", name, stages)
    fields = stages[name].model_json_schema()["properties"]
    if key not in fields:
        raise unknown_name(f"parameter of {name}", key, fields)
    # An optional parameter is a union with null.
    schema = fields[key].get("anyOf", [fields[key]])[0]
    path, start, kind = f"{name}.{key}", getattr(stages[name], key), schema.get("type")
    is_number = kind in ("number", "integer") and "enum" not in schema
    if values.strip() and not (is_number and ":" in values):
        return Axis(path, start, parse_values(values))
    if "enum" in schema or kind == "boolean":
        return Axis(path, start, schema.get("enum", (False, True)))
    ends = [*map(parse_value, values.split(":"))] if values.strip() else _own_range(schema)
    if not is_number or ends == []:
        example = "LOW:HIGH" if is_number else "A,B,C"
        raise SettingError(f"{path} has no range of its own; write {path}={example}")
    wanted = int if kind == "integer" else int | float
    if len(ends) != 2 or not all(isinstance(end, wanted) for end in ends) or not ends[0] < ends[1]:
        numbers = "whole numbers" if kind == "integer" else "numbers with a decimal point"
        raise SettingError(f"{spec}: write a range as LOW:HIGH, two {numbers}, the smaller first")
    for end in ends:
        check(path, end)
    if kind == "integer":
        return Axis(path, start, range(ends[0], ends[1] + 1))
    return Axis(
        path, start, low=float(ends[0]), high=float(ends[1]), is_logarithmic=path in _FACTORS
    )


def _own_range(schema: dict[str, Any]) -> list[Any]:
    low = schema.get("minimum", schema.get("exclusiveMinimum"))
    high = schema.get("maximum", schema.get("exclusiveMaximum"))
    if low is None or high is None:
        return []
    inset = 1 if schema["type"] == "integer" else (high - low) / 1000
    return [low + inset * ("minimum" not in schema), high - inset * ("maximum" not in schema)]
