"""Settings worked out on request: gains from a grey or a temperature, and a matrix from a chart.

The lab takes seconds to import, which a slider's first move should not wait for.
"""

from typing import Any

import numpy as np

from camtwin.studio.darkroom import Darkroom
from camtwin.studio.light import Locus
from camtwin.studio.messages import Problem
from camtwin.studio.sheet import Sheet
from isp import Pipeline
from isp.errors import InputError, SettingError

_CLIPPED = 0.97
_POOR_DELTA_E = 5
_DIGITS = 4


def solve(problem: Problem, darkroom: Darkroom, pipeline: Pipeline) -> dict[str, Any]:
    """Return `gains`, a `matrix` or both, and perhaps `notes`."""
    if len(darkroom.frame.cfa.colors) == 1:
        raise InputError("this sensor sees only one colour")
    _need(pipeline, "white_balance")
    if problem.kind == "light":
        locus = Locus.of(darkroom.frame, pipeline)
        if locus is None:
            raise InputError("nothing states how this sensor sees a colour temperature")
        return {"gains": locus.gains(problem.kelvin, problem.tint).round(_DIGITS)}
    return (_gray if problem.kind == "gray" else _matrix)(problem, darkroom, pipeline)


def _gray(problem: Problem, darkroom: Darkroom, pipeline: Pipeline) -> dict[str, Any]:
    from camtwin.studio.measuring import color_levels, unbounded

    if problem.area is None:
        raise SettingError("a grey needs its area")
    # Lens correction moves things, so the place is looked up on the side on which it was picked.
    is_rgb = darkroom.frame.cfa.colors in ("RGB", "RGBI")
    has_matrix = any(stage.name == "color_matrix" for stage in pipeline.stages)
    stage = "color_matrix" if is_rgb and has_matrix and not problem.on_mosaic else "demosaic"
    sheet, gains = _camera_colors(darkroom, pipeline, stage)
    picture = unbounded(sheet, sheet.box(problem.area, least=4 * max(darkroom.frame.cfa.period)))
    levels = np.array([level[0] if level else 0 for level in color_levels(picture)]) / gains
    if levels.max() > _CLIPPED:
        raise InputError("that spot is clipped, so its colour is unknown; pick a darker grey")
    if not levels.min() > levels.max() / 64:
        raise InputError("that spot is black or strongly coloured; pick a lighter grey")
    return {"gains": (levels[max(picture.cfa.colors.find("G"), 0)] / levels).round(_DIGITS)}


def _matrix(problem: Problem, darkroom: Darkroom, pipeline: Pipeline) -> dict[str, Any]:
    from camtwin.lab.calibrate._matrix import fit_color, neutral_gains
    from camtwin.lab.measure import find_chart
    from camtwin.lab.measure._reference import reference_colors
    from camtwin.studio.measuring import on_chart

    _need(pipeline, "color_matrix")
    sheet, gains = _camera_colors(darkroom, pipeline, "color_matrix")

    def read(values: np.ndarray, **how: Any) -> np.ndarray:
        # The search expects a picture's brightness, and an HDR frame is nearly black.
        peak = max(float(np.percentile(values[::4, ::4], 95)), 1e-9)
        return find_chart(values / peak, **how).colors * peak

    colors = on_chart(sheet, problem.area, read)[0]
    is_rgb = darkroom.frame.cfa.colors in ("RGB", "RGBI")
    usable = (colors / (gains if is_rgb else gains.max())).max(axis=1) < _CLIPPED
    # Other colours than RGB have been reduced to three, which no longer tell their gains.
    correction = neutral_gains(colors, usable, 1) if is_rgb else np.ones(3)
    fit = fit_color(colors * correction, reference_colors(problem.edition), usable)
    if fit.matrix[0, 2] > fit.matrix[0, 0] and fit.matrix[2, 0] > fit.matrix[2, 2]:
        raise InputError("red and blue are swapped in this chart; choose the other pattern first")
    matrix = fit.matrix.round(_DIGITS)
    matrix[np.diag_indices(3)] += 1 - matrix.sum(axis=1)
    notes = [
        f"Fitted to {usable.sum()} patches. Each left out in turn, at the best exposure: "
        f"mean ΔE {fit.held_out_delta_e:.2f}."
    ]
    if fit.held_out_delta_e > _POOR_DELTA_E:
        notes.append("The matrix fits poorly: check the black level, glare and uneven light.")
    balanced = (gains * correction / gains[1]).round(_DIGITS) if is_rgb else None
    locus = Locus.of(darkroom.frame, pipeline)
    # In a table over colour temperature, the matrix belongs where these gains will look it up.
    kelvin = locus and locus.light((gains * correction if is_rgb else gains).tolist())[0]
    return {"gains": balanced, "matrix": matrix.round(_DIGITS), "kelvin": kelvin, "notes": notes}


def _camera_colors(darkroom: Darkroom, pipeline: Pipeline, stage: str) -> tuple[Sheet, np.ndarray]:
    """Return a stage's input, unclipped and without tone mapping, and the gains that it has had."""
    names = {item.name for item in pipeline.stages}
    changes = {"white_balance.clip": False, "dynamic_range.enabled": False}
    gains = darkroom.result(pipeline).in_use["white_balance.gains"]
    settings: dict[str, Any] = {k: x for k, x in changes.items() if k.partition(".")[0] in names}
    linear = pipeline.updated(settings | {"white_balance.gains": gains})
    return darkroom.tap(linear, stage, before=True), np.array(gains) / min(gains)


def _need(pipeline: Pipeline, name: str) -> None:
    if not any(stage.name == name and stage.enabled for stage in pipeline.stages):
        raise SettingError(f"this needs the {name} stage, which is not running")
