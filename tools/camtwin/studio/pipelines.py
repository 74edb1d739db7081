"""From a page's pipeline settings to a `Pipeline`, within the allow-lists and limits."""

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
from isp.pipeline import STAGES
from isp.pipeline.configuration import PRESETS
from isp.settings.registry import parameter_model
from isp.stages.demosaic.method import DEMOSAICERS
from isp.vision import OPERATIONS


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


def build_pipeline(settings: PipelineSettings) -> Pipeline:
    """Return the pipeline that a page asks for. Nothing reaches the library unchecked."""
    pipeline = Pipeline.preset(listed("preset", settings.preset, PRESETS))
    changes: dict[str, Any] = {}
    for name, values in settings.stages.items():
        controls = stage_controls()[listed("stage", name, stage_controls())]
        changes |= {f"{name}.{key}": item for key, item in checked(values, controls, name).items()}
    operations = []
    for operation in settings.operations:
        name = listed("operation", operation.name, operation_controls())
        values = checked(operation.values, operation_controls()[name], name)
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
        if stage.name == "crop" and (values["box"] or frame.crop):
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
    return bool(pipeline.operations or values.get("crop.box") or values.get("scale.longest_side"))
