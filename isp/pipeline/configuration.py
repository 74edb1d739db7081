"""Pipelines as TOML: reading, checking the order of stages, and writing."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import tomli_w
from pydantic import create_model

from isp.errors import SettingError, suggestion, unknown_name
from isp.files import check_format
from isp.pipeline.context import Context
from isp.pipeline.sensor import TunedSensor
from isp.pipeline.stage import DOMAINS, STAGES, Domain, Stage
from isp.settings.parameters import normal_key
from isp.settings.paths import located
from isp.settings.plugins import is_plugin
from isp.settings.registry import parameter_model
from isp.settings.specs import model_file, parse_spec, with_model_in

# Format 2 adds [sensor], and parameters as tables. A pipeline without them is written as format 1.
FORMAT = 2
PRESET_FOLDER = Path(__file__).with_name("presets")
PRESETS = ("realtime", "photo", "best", "neutral")
_WORDS = {"mosaic": "a mosaic", "linear": "linear RGB", "display": "display RGB"}

Operation = tuple[str, dict[str, Any]]


@dataclass(frozen=True)
class Entry:
    """A stage, with the name under which it was found: its own, or `file.py:name`."""

    reference: str
    stage: Stage

    def __reduce__(self) -> tuple[Any, tuple]:
        # Another process cannot import a plug-in's class, but it can load the same file.
        if is_plugin(self.reference):
            return make_entry, (self.reference, settings_of(self.stage))
        return Entry, (self.reference, self.stage)


def settings_of(stage: Stage) -> dict[str, Any]:
    """Return every parameter's value, or its table."""
    return dict(stage) | dict(stage.tables)


def _with_values(stage: Stage, change: Callable[[Any], Any]) -> Stage:
    """Send every value, also those in tables, through a function."""
    changes = {}
    for key, old in settings_of(stage).items():
        new = old.updated({"values": change(old.values)}) if key in stage.tables else change(old)
        if new is not old and new != old:
            changes[key] = new
    return stage.updated(changes) if changes else stage


def make_entry(reference: str, settings: Mapping[str, Any]) -> Entry:
    """Find a stage by name or in a user's file, and validate its settings."""
    found = STAGES.get(reference)
    if not isinstance(found, type):
        found = _function_stage(found)
    elif not issubclass(found, Stage) or not hasattr(found, "name"):
        raise SettingError(f"{reference}: a stage class derives from Stage and sets its name")
    return Entry(reference if is_plugin(reference) else found.name, found(**settings))


@cache
def _function_stage(function: Any) -> type[Stage]:
    """Make a stage of `function(image, *, parameters)`, which works wherever it is placed."""
    fields: dict[str, Any] = {
        key: (field.annotation, field)
        for key, field in parameter_model(function).model_fields.items()
    }

    class FunctionStage(Stage):
        name: ClassVar[str] = function.__name__
        takes: ClassVar[tuple[Domain, ...]] = DOMAINS

        def apply(self, image: np.ndarray, context: Context) -> np.ndarray:
            return function(image, **{key: getattr(self, key) for key in fields})

    return create_model(function.__name__, __base__=FunctionStage, **fields)


def check_order(stages: Sequence[Stage]) -> None:
    """Refuse an order in which a stage would get data that it cannot use."""
    names = [stage.name for stage in stages]
    domain: Domain = "mosaic"
    for index, stage in enumerate(stages):
        # A disabled stage still marks the place where the domain changes.
        if (stage.enabled or stage.gives) and domain not in stage.takes:
            wanted = stage.takes[0]
            side = "after" if DOMAINS.index(wanted) > DOMAINS.index(domain) else "before"
            bound = wanted if side == "after" else DOMAINS[DOMAINS.index(stage.takes[-1]) + 1]
            neighbour = "demosaic" if bound == "linear" else "gamma"
            raise SettingError(
                f"impossible order: {stage.name} takes {_WORDS[wanted]} but would get "
                f"{_WORDS[domain]}; it belongs {side} {neighbour}"
            )
        later = {other.name for other in stages[index + 1 :] if other.enabled} - {*names[:index]}
        if stage.enabled and (early := sorted(later.intersection(stage.after))):
            raise SettingError(f"impossible order: {stage.name} belongs after {early[0]}")
        domain = stage.gives or domain
    if not any(stage.enabled and stage.gives == "linear" for stage in stages):
        raise SettingError(
            "a pipeline needs an enabled demosaic stage to make a picture; "
            "its taps show the mosaic itself"
        )


def read_table(
    table: dict[str, Any], file: Path
) -> tuple[list[Entry], list[Operation], TunedSensor | None]:
    """Read a pipeline file's table. Paths in it are relative to the file."""
    sections = {
        normal_key(key): value for key, value in check_format(table, str(file), FORMAT).items()
    }
    for key in sections.keys() - {"stages", "operations", "sensor"}:
        raise SettingError(
            f"unknown key '{key}': {suggestion(key, ['stages', 'operations', 'sensor', 'format'])}"
        )
    folder = file.resolve().parent
    entries = []
    for name, settings in _named_tables(sections, "stages", folder):
        entry = make_entry(name, settings)
        stage = _with_values(entry.stage, lambda x: _rebased(x, folder) if _has_path(x) else x)
        entries.append(Entry(entry.reference, stage))
    operations = _named_tables(sections, "operations", folder)
    operations = [_with_rebased_files(operation, folder) for operation in operations]
    sensor = sections.get("sensor", {})
    if not isinstance(sensor, dict):
        raise SettingError("write the sensor as one [sensor] table")
    return entries, operations, TunedSensor(**sensor) if sensor else None


def _with_rebased_files(operation: Operation, folder: Path) -> Operation:
    from isp.vision import check_operations

    files, (name, settings) = check_operations([operation]), operation
    return name, {
        key: str(_rebased(value, folder))
        if isinstance(value, str) and Path(value) in files
        else value
        for key, value in settings.items()
    }


def _named_tables(sections: dict[str, Any], section: str, folder: Path) -> list[Operation]:
    tables = sections.get(section, [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise SettingError(f"write each of the {section} as a [[{section}]] table with a name")
    named = []
    for number, table in enumerate(tables, 1):
        settings = {key: value for key, value in table.items() if normal_key(key) != "name"}
        name = next((value for key, value in table.items() if key not in settings), None)
        if not isinstance(name, str):
            raise SettingError(f'[[{section}]] number {number} needs a line name = "..."')
        named.append(
            (
                name.strip(),
                {key: _rebased_reference(value, folder) for key, value in settings.items()},
            )
        )
    return [(_rebased_reference(name, folder), settings) for name, settings in named]


def _rebased_reference(value: Any, folder: Path) -> Any:
    is_reference = isinstance(value, str) and is_plugin(value)
    return str(folder / value.replace("\\", "/")) if is_reference else with_model_in(folder, value)


def _has_path(value: Any) -> bool:
    return isinstance(value, Path) or (isinstance(value, tuple) and any(map(_has_path, value)))


def _rebased(value: Any, folder: Path) -> Any:
    if isinstance(value, tuple):
        return tuple(_rebased(item, folder) for item in value)
    return value and folder / Path(str(value).replace("\\", "/")).expanduser()


def located_entry(entry: Entry, folder: Path) -> Entry:
    """Return an entry whose plug-ins and files are found from any working folder."""
    stage = _with_values(entry.stage, lambda value: located(value, folder))
    return Entry(located(entry.reference, folder), stage)


def files_named(values: Iterable[Any]) -> list[Path]:
    """List the files that parameter values name, as paths, `file.py:name` or `learned:model=`."""
    files = []
    for value in values:
        if isinstance(value, tuple):
            files += files_named(value)
        elif isinstance(value, Path):
            files.append(value)
        elif isinstance(value, str) and is_plugin(value):
            files.append(Path(parse_spec(value)[0].rpartition(":")[0]))
        elif model := model_file(value):
            files.append(model)
    return files


def write_table(
    entries: Sequence[Entry], operations: Sequence[Operation], sensor: TunedSensor | None = None
) -> str:
    """Return TOML that states every parameter, so that later defaults cannot change its meaning."""
    tables = [("stages", entry.reference, _stated(entry.stage)) for entry in entries]
    tables += [("operations", name, settings) for name, settings in operations]
    known = sensor.model_dump(exclude_none=True) if sensor else {}
    parts = [f"format = {2 if known or any(entry.stage.tables for entry in entries) else 1}\n"]
    parts += [tomli_w.dumps({"sensor": known})] * bool(known)
    for section, name, settings in tables:
        # A nested table's header has to name the section that it is in.
        text = tomli_w.dumps({section: {"name": name, **settings}})
        parts.append(text.replace(f"[{section}]", f"[[{section}]]", 1))
    return "\n".join(parts)


def _stated(stage: Stage) -> dict[str, Any]:
    fields = type(stage).model_fields
    stated = {
        key: "none" if value is None else value
        for key, value in stage.model_dump(mode="json").items()
        if value is not None or fields[key].default is not None
    }
    for key, table in stage.tables.items():
        values = [
            "none" if item is None else item for item in table.model_dump(mode="json")["values"]
        ]
        stated[key] = {table.axis: list(table.places), "values": values}
    return stated


def preset_file(name: str) -> Path:
    """Return the TOML file of a preset."""
    if normal_key(name) not in PRESETS:
        raise unknown_name("preset", name, PRESETS)
    return PRESET_FOLDER / f"{normal_key(name)}.toml"
