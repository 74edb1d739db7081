"""Turning a command's arguments into a pipeline and a picture."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from camtwin.cli.first_run import FirstRun
from camtwin.cli.terminal import tell
from camtwin.idle_settings import idle_in_pipeline
from camtwin.rig import build_pipeline, parsed_settings

if TYPE_CHECKING:
    import numpy as np

    from isp import Pipeline
    from isp.io import DumpLayout


def choose_pipeline(
    preset: str | None,
    config: Path | None,
    settings: list[str] | Mapping[str, Any] | None,
    *,
    default: str = "photo",
) -> "Pipeline":
    """Return the pipeline that --preset, --config and --set ask for."""
    if preset and config:
        raise typer.BadParameter("give --preset or --config, not both")
    pipeline = build_pipeline(preset, config, settings, default=default)
    FirstRun.current.preset = preset or default
    for note in idle_in_pipeline(pipeline, parsed_settings(settings)):
        tell(f"note: {note}")
    return pipeline


def load_image(
    path: Path, pipeline: "Pipeline", *, dtype: str = "uint8", dump: "DumpLayout | None" = None
) -> "np.ndarray":
    """Read a picture as it is, or develop a RAW file to this type."""
    from camtwin import develop
    from isp import io

    if dump is None and not io.is_raw(path):
        return io.read_picture(path)
    result = develop(path, config=pipeline, dump=dump, dtype=dtype)
    for note in result.notes:
        tell(f"note: {path}: {note}")
    return result.image
