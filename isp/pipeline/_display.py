"""Pipelines, their results and their taps in a notebook."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from isp import notebook
from isp.notebook import numbers, quantity
from isp.pipeline.configuration import settings_of
from isp.pipeline.pipeline import Pipeline, Result
from isp.pipeline.taps import Tap


def pipeline_html(pipeline: Pipeline) -> str:
    """List the stages and operations, with the settings that differ from their defaults."""
    rows = []
    for stage in pipeline.stages:
        fields = type(stage).model_fields
        changed = [
            (key, value)
            for key, value in settings_of(stage).items()
            if isinstance(value, np.ndarray)
            or value != fields[key].get_default(call_default_factory=True)
        ]
        rows.append((stage.name, _settings(changed) if stage.enabled else "off"))
    rows += [(f"then {name}", _settings(given.items())) for name, given in pipeline.operations]
    return notebook.html("Pipeline", rows=rows)


def result_html(result: Result) -> str:
    """Show the picture and how it came about, and below it any outcome."""
    slowest = sorted(result.timings.items(), key=lambda item: -item[1])[:3]
    rows = [
        ("Image", f"{notebook.size(result.image.shape)}, {result.image.dtype}"),
        ("White balance", numbers(result.white_balance)),
        ("Exposure", quantity(result.exposure_stops, "stops", "+.2f")),
        ("Time", quantity(1000 * sum(result.timings.values()), "ms", ".1f")),
        ("Slowest", ", ".join(f"{name} {1000 * seconds:.1f} ms" for name, seconds in slowest)),
    ]
    outcome = "" if result.outcome is None else result.outcome._repr_html_()
    return notebook.html("Developed frame", result.image, rows, result.notes) + outcome


def tap_html(tap: Tap) -> str:
    """Show a tap's picture and the range of its values."""
    rows = [
        ("Data", f"{notebook.size(tap.data.shape)}, {tap.data.dtype}"),
        ("Domain", tap.domain),
        ("Pattern", tap.cfa if tap.domain == "mosaic" else None),
        ("Range", f"{tap.data.min():.4g} to {tap.data.max():.4g} (white is 1)"),
    ]
    return notebook.html(f"Tap: {tap.name}", tap_picture(tap), rows)


def tap_picture(tap: Tap) -> np.ndarray:
    """Return `Tap.picture` of the reduced data."""
    period = tap.cfa.period if tap.domain == "mosaic" else (1, 1)
    return replace(tap, data=np.ascontiguousarray(notebook.reduced(tap.data, period))).picture()


def _settings(settings: Iterable[tuple[str, Any]]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in settings) or "defaults"
