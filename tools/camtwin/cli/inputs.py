"""Turning a command's arguments into a pipeline and a picture."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from camtwin.cli.terminal import tell
from isp.settings.specs import parse_settings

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
    from isp import Pipeline

    if preset and config:
        raise typer.BadParameter("give --preset or --config, not both")
    pipeline = Pipeline.load(config) if config else Pipeline.preset(preset or default)
    return pipeline.updated(
        settings if isinstance(settings, Mapping) else parse_settings(settings or ())
    )


def load_image(
    path: Path, pipeline: "Pipeline", *, dtype: str = "uint8", dump: "DumpLayout | None" = None
) -> "np.ndarray":
    """Read a picture as it is, or develop a RAW file to this type."""
    from isp import io

    if dump is None and not io.is_raw(path):
        return io.read_picture(path)
    result = pipeline.process(io.read_raw(path, dump=dump), dtype=dtype)
    for note in result.notes:
        tell(f"note: {path}: {note}")
    return result.image
