"""Stages, algorithms, cameras and scenes, from their registries and parameter models."""

from collections.abc import Iterable
from typing import Any

import isp
from bench.figures.reference.markdown import code, joined, one_of, prose, table
from camtwin.cli.commands.listing import parameter_rows
from isp import control
from isp.pipeline import STAGES, Stage
from isp.pipeline.configuration import PRESETS
from isp.settings.parameters import Parameters
from isp.stages.demosaic.method import DEMOSAICERS
from isp.stages.demosaic.stage import PRESET_METHODS
from scenes import ILLUMINANTS, SCENES, Scene
from sensor_sim import EFFECTS, Camera


def stages() -> str:
    """Return stages.md."""
    presets = {name: [stage.name for stage in isp.Pipeline.preset(name).stages] for name in PRESETS}
    entries = {entry["name"]: entry for entry in STAGES.describe()}
    blocks = [
        "# Stages",
        "These are in the order of the `photo` preset. Every stage also has `enabled`, and `bits`, "
        "which clips its output to 0..1 and rounds it to that depth. A stage with nothing to do "
        "for a frame, such as `smear` without masked rows, costs nothing.",
    ]
    for name in dict.fromkeys([*presets["photo"], *entries]):
        stage = STAGES.get(name)
        users = ", ".join(code(preset) for preset in PRESETS if name in presets[preset])
        rows = (
            (code(key), code(default), values, prose(meaning))
            for key, default, values, meaning in parameter_rows(entries[name])
            if key not in Stage.model_fields
        )
        blocks += [f"## {name}", prose(stage.__doc__)]
        blocks.append(f"Takes: {' or '.join(stage.takes)}. In: {users or 'no preset'}.")
        blocks.append(table(("parameter", "default", "values", "meaning"), rows))
    return joined(blocks)


def algorithms() -> str:
    """Return algorithms.md."""
    presets = (f"`{preset}` uses `{method}`" for preset, method in PRESET_METHODS.items())
    blocks = [
        "# Algorithms and firmware settings",
        "Name an algorithm as `name`, `name:key=value` or `file.py:name`.",
        "## Demosaicers",
        f"Set `demosaic.method`. The preset {', '.join(presets)}.",
        _entries(DEMOSAICERS.describe()),
        "![A photograph and a zone plate by eight methods, at 400 %](../images/demosaic.png)",
    ]
    for title, registry in (
        ("Focus searches", control.SEARCHES),
        ("Focus measures", control.MEASURES),
        ("Metering", control.METERING),
        ("White-balance estimators", control.ESTIMATORS),
    ):
        blocks += [f"## {title}", _entries(registry.describe())]
    blocks += ["## Firmware settings", "Change one with `--set firmware.TABLE.KEY=VALUE`."]
    return joined([*blocks, *_tables(control.FirmwareSettings())])


def cameras() -> str:
    """Return cameras.md."""
    return joined(
        [
            "# Cameras",
            _entries(Camera.describe()),
            "![One scene through each camera](../images/simulator-cameras.jpg)",
            "## Effects",
            "`Camera.switched` and `Camera.only` take these names:",
            ", ".join(map(code, EFFECTS)),
            "## Settings",
            "Write them in a camera file, or change one with `--set camera.TABLE.KEY=VALUE`.",
            *_tables(Camera()),
        ]
    )


def scenes() -> str:
    """Return scenes.md."""
    return joined(
        [
            "# Scenes",
            "![Every scene](../images/simulator-scenes.jpg)",
            _entries(SCENES.describe()),
            "## Settings",
            "Change one with `--set scene.KEY=VALUE`. `distance_m` scales all of a scene's depths, "
            "so that its middle lies there.",
            _settings(Scene, skip=("layers", "name")),
            "## Illuminants",
            f"{', '.join(map(code, ILLUMINANTS))}, or 1,000 to 25,000 kelvin.",
        ]
    )


def _entries(entries: list[dict[str, Any]]) -> str:
    columns = 3 if any(entry.get("parameters") for entry in entries) else 2
    rows = (
        (
            code(entry["name"]),
            prose(entry["summary"]),
            " ".join(code(f"{key}={default}") for key, default, *_ in parameter_rows(entry)),
        )[:columns]
        for entry in entries
    )
    return table(("name", "what", "options")[:columns], rows)


def _tables(model: Parameters) -> Iterable[str]:
    for name, part in model:
        if isinstance(part, Parameters):
            yield from (f"### {name}", prose(part.__doc__), _settings(type(part)))


def _settings(model: type[Parameters], skip: tuple[str, ...] = ()) -> str:
    def row(key: str, field: Any) -> tuple[str, str, str]:
        meaning = prose(field.description) + one_of(field.annotation)
        return code(key), _typed(None if field.default_factory else field.default), meaning

    fields = model.model_fields.items()
    return table(("key", "default", "meaning"), (row(*it) for it in fields if it[0] not in skip))


def _typed(value: object) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_typed, value))}]"
    return value if isinstance(value, str) else str(value).lower()
