"""Reading an uploaded tuning or camera, so that it can name no path and no plug-in.

Only text can name either. So every piece of text has to be a choice of its setting, or the name of
a file that came in the same upload, and is then replaced by the place where that file is stored.
The library sees the table only after that.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import tomli_w

from camtwin.studio import limits
from camtwin.studio.uploads import Upload, name_parts
from isp import Pipeline, io
from isp.cfa import Cfa
from isp.control import ESTIMATORS
from isp.errors import SettingError, suggestion, unknown_name
from isp.files import check_format
from isp.pipeline import STAGES, configuration
from isp.settings.parameters import Parameters, normal_key
from isp.settings.plugins import is_plugin
from isp.settings.registry import Registry, parameter_model
from isp.settings.specs import model_file, parse_spec, with_model_in
from isp.stages.demosaic.method import DEMOSAICERS
from isp.vision import OPERATIONS
from sensor_sim import Camera


class SideFiles:
    """The files of one upload, which are all that a tuning or a camera among them can name."""

    def __init__(self, uploads: Sequence[Upload]) -> None:
        self._uploads = uploads
        self.used: dict[Upload, tuple[str, ...]] = {}

    def find(self, name: str, place: str) -> Path:
        """Return the upload whose name ends most like this one. The disk is never asked."""
        parts = name_parts(name)
        shared = {upload: _shared_ending(upload.parts, parts) for upload in self._uploads}
        best = [upload for upload in shared if shared[upload] == max(1, *shared.values())]
        if not best:
            raise SettingError(
                f"{place} names {parts[-1]}, and the studio opens no file by name; "
                "open both together, or as one folder or ZIP"
            )
        if len(best) > 1 or self.used.setdefault(best[0], parts) != parts:
            raise SettingError(f"{place}: several files are called {parts[-1]}; rename one")
        _refuse_plugin(best[0].path.name)
        _check_pixels(best[0])
        return best[0].path


def vetted_tuning(table: dict[str, Any], upload: Upload, sides: SideFiles) -> Pipeline:
    """Return the pipeline of an uploaded TOML's table."""
    check_format(table, upload.name, configuration.FORMAT)
    clean = {normal_key(key): value for key, value in table.items()}
    for section, registry in (("stages", STAGES), ("operations", OPERATIONS)):
        entries = clean.get(section, [])
        if not isinstance(entries, list) or not all(isinstance(item, dict) for item in entries):
            raise SettingError(f"write each of the {section} as a [[{section}]] table with a name")
        if len(entries) > (limits.MAX_STAGES if registry is STAGES else limits.MAX_OPERATIONS):
            raise SettingError(f"it has more {section} than the studio takes")
        clean[section] = [_vetted_entry(entry, registry, sides) for entry in entries]
    # Nothing in [sensor] can be a file, and any other key is refused there.
    return Pipeline(*configuration.read_table(clean, upload.path))


def vetted_camera(table: dict[str, Any], upload: Upload, sides: SideFiles, folder: Path) -> Camera:
    """Return the camera of an uploaded TOML's table, by way of a clean copy in an empty folder."""
    clean: dict[str, Any] = {}
    labels = {}
    for key, value in _dotted(table):
        group, _, rest = key.partition(".")
        if key in ("name", "summary"):
            labels[key] = value
        elif key == "base":
            clean[key] = _chosen("base camera", value, Camera.names())
        elif key == "color.cfa" and isinstance(value, str):
            clean[key] = Cfa.parse(value).name
        else:
            schema = _camera_schemas().get(group, {})
            clean[key] = _vetted(value, schema, rest.partition(".")[0], key, sides)
    # The oldest version's curves depend on what the file states, so this keeps its tables.
    nested: dict[str, Any] = {}
    for key, value in clean.items():
        group, _, rest = key.partition(".")
        if rest and isinstance(nested.setdefault(group, {}), dict):
            nested[group][rest] = value
        else:
            nested[key] = value
    copy = folder / upload.path.with_suffix(".toml").name
    copy.write_text(tomli_w.dumps(nested), "utf-8")
    return Camera.load(copy).updated(labels)


def _dotted(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield a camera file's settings under the keys that `Camera.updated` makes of them."""
    for name, value in table.items():
        inner = value.items() if isinstance(value, dict) else [(None, value)]
        for key, item in inner:
            whole = name if key is None else f"{name}.{key}"
            yield ".".join(map(normal_key, whole.split("."))), item


@cache
def _camera_schemas() -> dict[str, dict[str, Any]]:
    models = {name: field.annotation for name, field in Camera.model_fields.items()}
    schemas = {
        name: model.model_json_schema()
        for name, model in models.items()
        if isinstance(model, type) and issubclass(model, Parameters)
    }
    # This one is read while it is validated, so its type does not show that it takes a file.
    schemas["color"]["properties"]["sensitivities"] = {"format": "path"}
    return schemas


@cache
def _schema(registry: Registry[Any], name: str) -> dict[str, Any]:
    return parameter_model(registry.get(name)).model_json_schema()


def _vetted_entry(entry: dict[str, Any], registry: Registry[Any], sides: SideFiles) -> dict:
    settings = {normal_key(key): value for key, value in entry.items()}
    name = _chosen(registry.kind, settings.pop("name", ""), registry.names())
    schema = _schema(registry, name)
    for key, value in settings.items():
        place = f"{name}.{key[:60]}"
        if key not in schema["properties"]:
            raise SettingError(f"unknown key '{place}': {suggestion(key, schema['properties'])}")
        if place == "demosaic.method":
            names = [*DEMOSAICERS.names(), *configuration.PRESETS]
            settings[key] = _texts(value, partial(_chosen, "method", names=names))
        elif place == "white_balance.method":
            settings[key] = _texts(value, lambda text: _estimator(text, sides))
        else:
            settings[key] = _vetted(value, schema, key, place, sides)
    return {"name": name, **settings}


def _vetted(value: Any, model: dict[str, Any], key: str, place: str, sides: SideFiles) -> Any:
    """Check all the text in one setting against that setting's schema."""
    forms = list(_forms(model.get("properties", {}).get(key, {}), model.get("$defs", {})))
    choices = {"none", *(str(choice) for form in forms for choice in form.get("enum", ()))}
    takes_files = any(form.get("format") == "path" for form in forms)

    def vet(text: str) -> str:
        _refuse_plugin(text)
        if takes_files and (normal_key(text) != "none" or key == "sensitivities"):
            return sides.find(text, place).as_posix()
        if normal_key(text) not in map(normal_key, choices):
            cause = suggestion(text[:60], sorted(choices)) if choices - {"none"} else "give numbers"
            raise SettingError(f"{place[:80]} cannot be {text[:60]!r}: {cause}")
        return text

    return _texts(value, vet)


def _estimator(text: str, sides: SideFiles) -> str:
    """Check `name` or `name:key=value`."""
    _refuse_plugin(text)
    if (model := model_file(text)) is not None:
        path = sides.find(str(model), "white_balance.method")
        return with_model_in(path.parent, f"learned:model={path.name!r}")
    name, options = parse_spec(text)
    name = _chosen("method", name, ["as_shot", *ESTIMATORS.names()])
    schema = {} if name == "as_shot" else _schema(ESTIMATORS, name)
    for key, value in options.items():
        _vetted(value, schema, normal_key(key), f"{name}.{key}", SideFiles(()))
        if "path" in str(schema.get("properties", {}).get(normal_key(key))):
            raise SettingError(f"white_balance.method: {name} cannot name a file in this way")
    return text


def _chosen(kind: str, name: Any, names: Sequence[str]) -> str:
    _refuse_plugin(str(name))
    if normal_key(str(name)) not in names:
        raise unknown_name(kind, str(name)[:60], names)
    return normal_key(str(name))


def _refuse_plugin(text: str) -> None:
    if is_plugin(text.strip()):
        raise SettingError(
            "it names a plug-in, and an uploaded file runs no code; "
            "if you trust it, start camtwin studio with --config"
        )


def _texts(value: Any, change: Callable[[str], str]) -> Any:
    """Send every string in a value through a function, however deep it lies."""
    if isinstance(value, dict):
        return {key: _texts(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [_texts(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def _forms(schema: Any, definitions: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield a schema and all that lie inside it."""
    if isinstance(schema, dict):
        yield schema
        if isinstance(reference := schema.get("$ref"), str):
            yield from _forms(definitions.get(reference.rpartition("/")[2]), {})
        schema = list(schema.values())
    if isinstance(schema, list):
        for inner in schema:
            yield from _forms(inner, definitions)


def _shared_ending(first: Sequence[str], second: Sequence[str]) -> int:
    pairs = list(zip(first[::-1], second[::-1], strict=False))
    return next((count for count, (a, b) in enumerate(pairs) if a != b), len(pairs))


def _check_pixels(upload: Upload) -> None:
    """Hold a dark frame or an operation's picture to the studio's limit, not the library's."""
    if upload.suffix == ".npy":
        return
    if io.is_raw(upload.path):
        io.read_raw(upload.path, max_pixels=limits.MAX_PIXELS)
    elif upload.suffix in io.PICTURE_SUFFIXES:
        io.read_picture(upload.path, max_pixels=limits.MAX_PIXELS)
