"""Everything that the page can offer, from the registries and their parameter models."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from functools import cache
from typing import Any

import scenes
from camtwin.cli.terminal import plain
from camtwin.studio import equipment, limits
from camtwin.studio.controls import Controls
from camtwin.studio.pipelines import operation_controls, stage_controls
from isp import Pipeline
from isp.pipeline import STAGES
from isp.pipeline.configuration import PRESETS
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
            "message_bytes": limits.MAX_MESSAGE_BYTES,
            "operations": limits.MAX_OPERATIONS,
        },
    }
    return json.dumps(plain(everything))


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
