"""Reading what `camtwin measure` measures: pictures, and RAW files as they are or developed."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from typer import Context

from camtwin.cli.inputs import choose_pipeline
from camtwin.cli.options import note_no_effect, typed
from camtwin.cli.terminal import tell

if TYPE_CHECKING:
    from isp.io import DumpLayout


def read_inputs(
    context: Context,
    paths: list[Path],
    dump: "DumpLayout | None",
    preset: str | None,
    config: Path | None,
    settings: list[str] | None,
    *,
    develop: bool = False,
    reference: Path | None = None,
) -> list[tuple[Any, str | None]]:
    """Return each picture or frame, then the reference's, with its encoding if that is known.

    RAW is developed if any pipeline option is given.
    """
    from isp.io import is_raw, read_picture, read_raw

    everything = [*paths, *([reference] if reference else [])]
    # A layout describes the files that are RAW by name. Without one, it says that these are.
    raw = [path for path in everything if is_raw(path)] or (paths if dump is not None else [])
    pipeline = None
    if not raw:
        cause = "the ISP does not run on a finished picture"
        note_no_effect(typed(context, "--preset", "--config", "--set"), cause)
    elif develop or preset or config or settings:
        pipeline = choose_pipeline(preset, config, settings, default="neutral")
        if pipeline.operations:
            note_no_effect(["the pipeline's [[operations]]"], "its picture is measured")
            pipeline = pipeline.with_operations(())
    if paths[0] in raw:
        cause = "RAW is developed to sRGB" if pipeline else "RAW is linear"
        note_no_effect(typed(context, "--encoding"), cause)

    def read(path: Path) -> tuple[Any, str | None]:
        if path not in raw:
            return read_picture(path), None
        frame = read_raw(path, dump=dump)
        result = pipeline.process(frame, dtype="uint16") if pipeline else None
        for note in (result or frame).notes:
            tell(f"note: {path}: {note}")
        return (result.image, "srgb") if result else (frame, "linear")

    return [read(path) for path in everything]
