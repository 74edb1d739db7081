"""`camtwin list`: everything that has a name, with its parameters."""

import importlib
from enum import StrEnum
from typing import Annotated, Any

import typer

from camtwin.cli.options import AsJson
from camtwin.cli.terminal import say, say_json, say_table

# Where each kind's `describe()` is found.
_SOURCES = {
    "stages": ("isp.pipeline", "STAGES"),
    "demosaic": ("isp.stages.demosaic.method", "DEMOSAICERS"),
    "measures": ("isp.control", "MEASURES"),
    "searches": ("isp.control", "SEARCHES"),
    "metering": ("isp.control", "METERING"),
    "estimators": ("isp.control", "ESTIMATORS"),
    "operations": ("isp.vision", "OPERATIONS"),
    "cameras": ("sensor_sim", "Camera"),
    "scenes": ("scenes", "SCENES"),
}
Kind = StrEnum("Kind", list(_SOURCES))  # type: ignore[misc]


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command("list")(list_names)


def list_names(
    kind: Annotated[Kind, typer.Argument(case_sensitive=False, help="What to list.")],
    name: Annotated[str | None, typer.Argument(help="Show this one's parameters.")] = None,
    as_json: AsJson = False,
) -> None:
    """List stages, algorithms, operations, cameras or scenes, or one's parameters."""
    from isp.errors import unknown_name
    from isp.settings.parameters import normal_key

    module, attribute = _SOURCES[kind]
    entries = getattr(importlib.import_module(module), attribute).describe()
    if name is not None:
        names = [entry["name"] for entry in entries]
        if normal_key(name) not in names:
            raise unknown_name(f"name among the {kind}:", name, names)
        entries = [entries[names.index(normal_key(name))]]
    if as_json:
        say_json(entries)
    elif name is None:
        say_table((entry["name"], entry["summary"]) for entry in entries)
    else:
        say(f"{entries[0]['name']}: {entries[0]['summary']}\n")
        say_table(parameter_rows(entries[0]), ("parameter", "default", "values", "meaning"))


def parameter_rows(entry: dict[str, Any]) -> list[tuple[str, str, str, str]]:
    """Return the name, default, allowed values and meaning of each of an entry's parameters."""
    import json

    return [
        (
            key,
            json.dumps(schema["default"]).replace("null", "none") if "default" in schema else "",
            _allowed(schema),
            " ".join(schema.get("description", "").split()),
        )
        for key, schema in entry.get("parameters", {}).items()
    ]


def _allowed(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return " or ".join(dict.fromkeys(map(_allowed, schema["anyOf"])))
    if "enum" in schema:
        return ", ".join(map(str, schema["enum"]))
    low = schema.get("minimum", schema.get("exclusiveMinimum"))
    if low is not None:
        return f"{low:g} to {schema['maximum']:g}" if "maximum" in schema else f"from {low:g}"
    kind = schema.get("format", schema.get("type", "any"))
    return {"null": "none", "array": "list", "boolean": "true, false", "string": "text"}.get(
        kind, kind
    )
