"""What the pipeline's automatic settings and tables came to, and the curves that it applied."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from camtwin.studio.light import Locus
from isp import Pipeline, RawFrame
from isp.cfa import Cfa, repeat_tile
from isp.pipeline import Context

# Evenly spaced in their root, since both curves bend most in the shadows.
_CURVE_INPUTS = np.linspace(0, 1, 65) ** 2


def describe_in_use(frame: RawFrame, pipeline: Pipeline, values: Mapping[str, Any]) -> dict:
    """Return a result's `in_use` as a page can hold it, with the gain and the light."""
    described = dict(values)
    if "levels.black" in values:
        described["levels.black"] = _by_color(values["levels.black"], frame.cfa)
    if frame.crop is not None:
        top, left, rows, columns = frame.crop
        described.setdefault("crop.box", (left, top, columns, rows))
    light = None
    locus, gains = Locus.of(frame, pipeline), values.get("white_balance.gains")
    if locus and gains and len(gains) == len(locus.gains(5000, 0)):
        kelvin, tint = locus.light(gains)
        light = {"kelvin": kelvin, "tint": tint, "range": locus.kelvin_range}
        light["is_typical"] = not (locus.calibrations or _states_curve(pipeline))
    return {"in_use": described, "light": light, "gain": Context(frame).sensor_gain}


def stage_curve(pipeline: Pipeline, name: str | None, values: Mapping[str, Any]) -> Any:
    """Return (input, output) points of `tone` or `gamma`, by running it on a grey ramp."""
    stage = next((stage for stage in pipeline.stages if stage.name == name), None)
    if stage is None or name not in ("tone", "gamma"):
        return None
    own = {key.partition(".")[2]: x for key, x in values.items() if key.startswith(f"{name}.")}
    stage = stage.updated(own | {"enabled": True})
    inputs = _CURVE_INPUTS * max(own.get("white") or 1, 1)
    ramp = np.broadcast_to(inputs[None, :, None], (8, len(inputs), 3)).astype(np.float32)
    tap = next(Pipeline(["demosaic", stage]).taps(RawFrame(ramp, "rgb"), only=[name]))
    points = np.column_stack([inputs, tap.data[0, :, 1].clip(0, 1)]).round(5)
    return {"stage": name, "points": points}


def _states_curve(pipeline: Pipeline) -> bool:
    return any(stage.name == "white_balance" and dict(stage)["curve"] for stage in pipeline.stages)


def _by_color(black: Any, cfa: Cfa) -> Any:
    """Return a black level as `levels.black` takes it: one number, or one for each colour."""
    if np.ndim(black) < 2:
        return black
    if not cfa.pattern:
        return np.mean(black)
    shape = tuple(np.lcm(black.shape, cfa.period))
    tile, colors = repeat_tile(black, shape), cfa.color_map(shape)
    return [tile[colors == color].mean() for color in range(len(cfa.colors))]
