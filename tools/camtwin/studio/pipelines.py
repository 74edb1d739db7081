"""From a page's pipeline settings to a `Pipeline`, within the allow-lists and limits."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from camtwin.studio import limits
from camtwin.studio.controls import Controls, checked, choices_of, controls_of, listed
from camtwin.studio.messages import PipelineSettings
from isp import Pipeline, RawFrame
from isp.control import ESTIMATORS
from isp.errors import SettingError
from isp.limits import check_size
from isp.pipeline import STAGES, Stage
from isp.pipeline.configuration import PRESETS
from isp.settings.registry import describe, parameter_model
from isp.stages.demosaic.method import DEMOSAICERS
from isp.vision import OPERATIONS

# The settings whose files hold something for each pixel of the frame, and their values without any.
PIXEL_FILES: dict[str, Any] = {
    "dark_frame.files": (),
    "defects.map": None,
    "defects.dark_frames": (),
}


@cache
def stage_controls() -> dict[str, Controls]:
    """Return every stage's controls."""
    by_preset = {name: f"The method of the {name} preset." for name in PRESETS}
    as_shot = {"as_shot": "The frame's own gains, or an estimate if it has none."}
    names = {
        "demosaic": {"method": by_preset | choices_of(DEMOSAICERS)},
        "white_balance": {"method": as_shot | choices_of(ESTIMATORS)},
    }
    return {
        stage["name"]: controls_of(stage["parameters"], names.get(stage["name"]))
        for stage in STAGES.describe()
    }


@cache
def operation_controls() -> dict[str, Controls]:
    """Return every downstream operation's controls."""
    return {
        operation["name"]: controls_of(operation["parameters"], inline_arrays=True)
        for operation in OPERATIONS.describe()
    }


def controls_for(stage: Stage) -> Controls:
    """Return a stage's controls, also for a plug-in that the command line has loaded."""
    if stage.name in stage_controls() and type(stage) is STAGES.get(stage.name):
        return stage_controls()[stage.name]
    return controls_of(describe(stage.name, type(stage))["parameters"])


def build_pipeline(settings: PipelineSettings, tunings: Mapping[str, Pipeline]) -> Pipeline:
    """Return the pipeline that a page asks for. Nothing reaches the library unchecked."""
    pipeline = tunings.get(settings.preset)
    pipeline = pipeline or Pipeline.preset(listed("preset", settings.preset, PRESETS))
    known = stage_controls() | {stage.name: controls_for(stage) for stage in pipeline.stages}
    changes: dict[str, Any] = {}
    for name, values in settings.stages.items():
        values = checked(values, known[listed("stage", name, known)], name, tables=True)
        changes |= {f"{name}.{key}": item for key, item in values.items()}
    operations = []
    for operation in settings.operations:
        own: dict[str, Any] = {}
        if operation.kept is None:
            name = listed("operation", operation.name, operation_controls())
        elif operation.kept < len(pipeline.operations):
            name, own = pipeline.operations[operation.kept]
        else:
            raise SettingError(f"this tuning has no operation number {operation.kept}")
        values = own | checked(operation.values, operation_controls().get(name, {}), name)
        # TOML has no null, and the library reads this word as one.
        operations.append(
            (name, {key: "none" if value is None else value for key, value in values.items()})
        )
    return pipeline.updated(changes).with_operations(operations)


def check_cost(pipeline: Pipeline, frame: RawFrame) -> None:
    """Refuse a pipeline that would make too large a picture of this frame, or take too long."""
    rows, columns = frame.shape
    for stage in (stage for stage in pipeline.stages if stage.enabled):
        values = dict(stage)
        if stage.name == "scale" and stage.tables:
            raise SettingError("scale: the studio takes one size, and no table")
        if stage.name == "crop" and not stage.tables and (values["box"] or frame.crop):
            box = values["box"]
            rows, columns = (box[3], box[2]) if box else (frame.crop or box)[2:]
        elif stage.name == "scale":
            height, width = rows / min(frame.pixel_aspect, 1), columns * max(frame.pixel_aspect, 1)
            side = values["longest_side"]
            factor = side / max(height, width) if side else values["factor"]
            rows, columns = max(1, round(height * factor)), max(1, round(width * factor))
            check_size(rows, columns, "scale", limit=limits.MAX_PIXELS)
    picture = np.broadcast_to(np.uint8(0), (rows, columns, 3))
    seconds = 0.0
    for name, values in pipeline.operations:
        function = OPERATIONS.get(name)
        if traits := getattr(function, "traits", None):
            seconds += traits.seconds(parameter_model(function)(**values), picture)
        if seconds > limits.MAX_OPERATION_SECONDS:
            raise SettingError(
                f"{name}: this would take about {seconds:,.0f} s on {columns}x{rows} pixels, and "
                f"the studio allows {limits.MAX_OPERATION_SECONDS}; use `camtwin apply` for it"
            )


def counts_pixels(pipeline: Pipeline) -> bool:
    """Tell whether settings are in the frame's own pixels, and so do not fit a reduced frame."""
    values = {f"{stage.name}.{key}": value for stage in pipeline.stages for key, value in stage}
    keys = ("crop.box", "scale.longest_side", *PIXEL_FILES)
    return bool(pipeline.operations or any(map(values.get, keys)))
