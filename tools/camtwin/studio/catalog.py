"""Everything that the page can offer, from the registries and their parameter models."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

import scenes
from camtwin.cli.terminal import plain
from camtwin.studio import equipment, limits
from camtwin.studio.controls import Controls
from camtwin.studio.pipelines import controls_for, operation_controls, stage_controls
from camtwin.studio.raw_files import layout_controls
from camtwin.studio.uploads import without_folders
from isp import Pipeline
from isp.pipeline import STAGES
from isp.pipeline.configuration import PRESETS, settings_of
from isp.pipeline.parameter_tables import ParameterTable
from isp.projection import Intrinsics
from isp.settings.registry import describe
from isp.vision import OPERATIONS
from sensor_sim import EFFECTS, Camera
from sensor_sim.camera import DEFAULT_CAMERA


@cache
def catalog() -> str:
    """Return it as JSON."""
    operations = _entries(OPERATIONS.describe(), operation_controls())
    for name, operation in operations.items():
        operation["group"] = getattr(OPERATIONS.get(name), "group", "Other")
    everything = {
        "defaults": {"scene": scenes.DEFAULT_SCENE, "camera": DEFAULT_CAMERA},
        "scenes": _entries(scenes.SCENES.describe(), equipment.own_scene_controls()),
        "scene_controls": _listed(equipment.scene_controls()),
        "picture_controls": _listed(equipment.picture_controls()),
        "layout_controls": _listed(layout_controls()),
        "cameras": {camera["name"]: camera for camera in Camera.describe()},
        "camera_controls": _listed(equipment.camera_controls()),
        "effects": {
            name: {"summary": effect.summary, "keys": sorted({*effect.on, *effect.off})}
            for name, effect in EFFECTS.items()
        },
        "firmware_controls": _listed(equipment.firmware_controls()),
        "stages": _entries(STAGES.describe(), stage_controls()),
        "presets": {
            name: {stage.name: dict(stage) for stage in Pipeline.preset(name).stages}
            for name in PRESETS
        },
        "operations": operations,
        "limits": {
            "upload_bytes": limits.MAX_UPLOAD_BYTES,
            "files": limits.MAX_FILES,
            "message_bytes": limits.MAX_MESSAGE_BYTES,
            "operations": limits.MAX_OPERATIONS,
        },
    }
    return json.dumps(plain(everything))


def describe_tuning(tuning: Pipeline) -> dict[str, Any]:
    """Return an open tuning as the catalogue has a preset, with what only it brings."""
    plugins = [x for x in tuning.stages if controls_for(x) is not stage_controls().get(x.name)]
    return {
        "stages": {stage.name: _shown(settings_of(stage)) for stage in tuning.stages},
        "operations": [
            {"name": name.rpartition(":")[2], "values": _shown(values)}
            for name, values in tuning.operations
        ],
        "plugins": {
            stage.name: {
                "summary": describe(stage.name, type(stage))["summary"],
                "controls": _listed(controls_for(stage)),
            }
            for stage in plugins
        },
    }


def _shown(value: Any) -> Any:
    """Return a setting as JSON can hold it. What has no control is only named."""
    if isinstance(value, ParameterTable):
        return {value.axis: value.places, "values": _shown(value.values)}
    if isinstance(value, Intrinsics):
        return f"{value.model}, {value.columns} × {value.rows}"
    if isinstance(value, dict):
        return {key: _shown(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_shown(item) for item in value]
    if isinstance(value, Path):
        return value.name
    if isinstance(value, str):
        return without_folders(value)
    return value if isinstance(value, int | float | None) else str(value)


def _listed(controls: Controls) -> list[dict[str, Any]]:
    return [asdict(control) for control in controls.values()]


def _entries(
    described: Iterable[dict[str, Any]], controls: dict[str, Controls]
) -> dict[str, dict[str, Any]]:
    return {
        entry["name"]: {
            "summary": entry["summary"].replace("`", ""),
            "controls": _listed(controls[entry["name"]]),
        }
        for entry in described
    }
