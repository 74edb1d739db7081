"""Measuring a part of the picture with the lab's functions."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from camtwin.lab import measure
from camtwin.lab.measure._levels import patch_levels
from camtwin.lab.measure._linear import Linear
from camtwin.lab.measure._reference import reference_colors
from camtwin.studio import limits
from camtwin.studio.darkroom import Darkroom
from camtwin.studio.messages import Area, Measure
from camtwin.studio.sheet import COUNTS, DISPLAY, Sheet
from isp import Pipeline, RawFrame
from isp.cfa import Cfa
from isp.color import Encoding, srgb_encode, unit_float
from isp.errors import CamtwinError, InputError
from isp.metadata import Box

Found = TypeVar("Found")
WHOLE: Area = (0.0, 0.0, 1.0, 1.0)
# The search for a chart needs to see the card around the patches.
_CHART_MARGIN = 0.12
_FEWEST_SAMPLES = 12


def measured(wish: Measure, sheets: dict[str, Sheet], frame: RawFrame) -> dict[str, Any]:
    """Measure a region or an edge on each side. A side that cannot be measured gives its cause."""
    work = _region if wish.kind == "region" else _edge
    return {
        side: _or_cause(lambda sheet=sheet: work(sheet, wish.area or WHOLE, frame))  # type: ignore[misc]
        for side, sheet in sheets.items()
    }


def measured_chart(wish: Measure, darkroom: Darkroom, pipeline: Pipeline) -> dict[str, Any]:
    """Measure a chart in the finished picture, and just after the matrix, before any curve."""

    def error_of(sheet: Sheet) -> tuple[measure.ColorError, Box]:
        return on_chart(
            sheet,
            wish.area,
            lambda values, **how: measure.color_error(values, edition=wish.edition, **how),
        )

    def work() -> dict[str, Any]:
        sheet = darkroom.picture(pipeline)
        error, box = error_of(sheet)
        linear = None
        if any(stage.name == "color_matrix" for stage in pipeline.stages):
            after_matrix = darkroom.tap(pipeline, "color_matrix")
            linear = _or_cause(lambda: {"mean": error_of(after_matrix)[0].mean_delta_e})
        return {
            "mean": error.mean_delta_e,
            "max": error.max_delta_e,
            "after_matrix": linear and linear.get("mean"),
            "grays": error.white_balance_delta_e,
            "saturation": error.saturation,
            "delta_e": error.delta_e,
            "names": measure.PATCH_NAMES,
            "seen": _swatches(error.chart.colors / 2**error.exposure_stops),
            "wanted": _swatches(reference_colors(wish.edition)),
            "outlines": sheet.on_sensor(error.chart.outlines + np.array([box.left, box.top])),
            "notes": error.chart.notes,
        }

    return _or_cause(work)


def on_chart(sheet: Sheet, area: Area | None, read: Callable[..., Found]) -> tuple[Found, Box]:
    """Call `read(values, encoding=, corners=)` on the area, and return what was cut out for it.

    A chart that the search misses is taken to fill the area.
    """
    left, top, right, bottom = area or WHOLE
    across, down = _CHART_MARGIN * (right - left), _CHART_MARGIN * (bottom - top)
    box = sheet.box((left - across, top - down, right + across, bottom + down))
    values, encoding = sheet.as_sensor[box.slices], _encoding(sheet)
    try:
        return read(values, encoding=encoding), box
    except InputError as error:
        if "ColorChecker" not in str(error):
            raise
        if area is None:
            raise InputError("no ColorChecker was found; drag a box around its patches") from None
    inner = sheet.box(area)
    x, y = inner.left - box.left, inner.top - box.top
    corners = [(x + i * inner.columns, y + j * inner.rows) for i, j in np.ndindex(2, 2)]
    try:
        return read(values, encoding=encoding, corners=corners), box
    except CamtwinError:
        raise InputError("no ColorChecker is in the box; drag it around all 24 patches") from None


def color_levels(picture: Linear) -> list[tuple[float, float] | None]:
    """Return each colour's mean and its noise about a plane; None where it is clipped."""
    rows, columns = picture.shape
    outline = np.array([[(0, 0), (columns, 0), (columns, rows), (0, rows)]]) - 0.5
    return [
        (float(levels.signal[0]), math.sqrt(levels.variance[0])) if levels.signal.size else None
        for levels in patch_levels(picture, outline)
    ]


def unbounded(sheet: Sheet, box: Box) -> Linear:
    """Return a box of a sheet's own values, none of which counts as clipped."""
    if box.rows * box.columns > limits.MAX_MEASURED_PIXELS:
        raise InputError("the region is too large; drag a smaller one")
    values = np.atleast_3d(sheet.as_sensor[box.slices]).astype(np.float32)
    picture = Linear(values, _pattern(sheet, box), math.inf, -math.inf)
    if min(picture.channel(c)[1].sum() for c in range(len(picture.cfa.colors))) < _FEWEST_SAMPLES:
        raise InputError("the region is too small; drag a larger one")
    return picture


def _region(sheet: Sheet, area: Area, frame: RawFrame) -> dict[str, Any]:
    box = sheet.box(area)
    picture = unbounded(sheet, box)
    light = Linear.of(_source(sheet, box, frame), _encoding(sheet))
    # Noise that crosses black is kept by the pipeline, so only display values clip there.
    light = light if sheet.unit == DISPLAY else replace(light, floor=-math.inf)
    rows = []
    for letter, shown, linear in zip(
        picture.cfa.colors, color_levels(picture), color_levels(light), strict=True
    ):
        mean, noise = np.multiply(shown or (math.nan,) * 2, sheet.scale)
        is_known = linear is not None and linear[0] > 0 and linear[1] > 1e-7 * linear[0]
        snr = 20 * math.log10(linear[0] / linear[1]) if linear and is_known else None
        rows.append({"color": letter, "mean": mean, "noise": noise, "snr_db": snr})
    notes = ["A colour that is clipped, black or free of noise has no SNR."]
    return {
        "colors": rows,
        "unit": sheet.unit,
        "size": (box.columns, box.rows),
        "notes": notes if any(row["snr_db"] is None for row in rows) else [],
    }


def _edge(sheet: Sheet, area: Area, frame: RawFrame) -> dict[str, Any]:
    box = sheet.box(area)
    unbounded(sheet, box)
    whole = Box(0, 0, box.rows, box.columns)
    edge = measure.mtf(_source(sheet, box, frame), encoding=_encoding(sheet), roi=whole)
    return {
        "mtf50": edge.mtf50,
        "at_nyquist": edge.at_nyquist,
        "peak": edge.peak,
        "rise": edge.rise_pixels,
        "degrees": edge.degrees,
        "curve": np.column_stack([edge.frequencies, edge.response])[::5].round(4),
        "notes": edge.notes,
    }


def _source(sheet: Sheet, box: Box, frame: RawFrame) -> np.ndarray | RawFrame:
    """Return a box of a sheet as the lab takes it, with black at 0."""
    values = frame.normalized(box) if sheet.unit == COUNTS else sheet.as_sensor[box.slices]
    if sheet.filters is None:
        return values
    # After a gain, values pass 1 without being clipped.
    white = 1.0 if values.max() <= 1 else 2 * float(values.max())
    return RawFrame(np.ascontiguousarray(unit_float(values)), _pattern(sheet, box), 0, white)


def _pattern(sheet: Sheet, box: Box) -> Cfa:
    if sheet.cfa is not None and sheet.filters is not None:
        return sheet.cfa.shifted(box.top, box.left)
    planes = np.atleast_3d(sheet.data).shape[2]
    return Cfa({1: "W", 3: "RGB"}.get(planes) or (sheet.cfa.colors if sheet.cfa else ""), ())


def _encoding(sheet: Sheet) -> Encoding:
    return "srgb" if sheet.unit == DISPLAY else "linear"


def _swatches(linear: np.ndarray) -> np.ndarray:
    return np.rint(255 * srgb_encode(linear.clip(0, 1))).astype(int)


def _or_cause(work: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    try:
        return work()
    except CamtwinError as error:
        return {"problem": re.sub(r"^\w", lambda first: first[0].upper(), str(error))}
