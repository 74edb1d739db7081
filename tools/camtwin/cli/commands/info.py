"""`camtwin info`: what a file holds."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from camtwin.cli.dump_options import reads_dumps
from camtwin.cli.options import AsJson
from camtwin.cli.terminal import plain, say, say_json, say_table, tell
from isp.errors import InputError, UnknownLayoutError
from isp.notes import Note

if TYPE_CHECKING:
    from isp import RawFrame
    from isp.io import DumpLayout


def register(app: typer.Typer) -> None:
    app.command()(info)


@reads_dumps
def info(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="RAW files, dumps or pictures.")
    ],
    as_json: AsJson = False,
    dump: Any = None,
) -> None:
    """Print what a RAW file, a sensor dump or a picture holds."""
    reports = []
    for file in files:
        try:
            report = plain(_describe(file, dump))
        except InputError as error:
            if len(files) == 1:
                raise
            tell(f"error: {error}")
            reports.append({"file": str(file), "error": str(error)})
            continue
        if not as_json:
            if reports:
                say()
            say_table(_rows(report))
            if "command" in report:
                say(f"\nTo develop it:\n{report['command']}")
        reports.append(report)
    if as_json:
        say_json(reports if len(files) > 1 else reports[0])
    if any("error" in report for report in reports):
        raise typer.Exit(1)


def _describe(file: Path, dump: "DumpLayout | None") -> dict[str, Any]:
    from isp import io

    suffix = file.suffix.lower()
    is_mosaic = io.is_raw(file) or (dump is not None and suffix in io.MOSAIC_SUFFIXES)
    if is_mosaic or suffix not in io.PICTURE_SUFFIXES:
        return {"file": file, "kind": "raw", **_describe_raw(file, dump)}
    if dump is not None:
        raise InputError(f"{file}: this is a finished picture, to which dump options cannot apply")
    picture = io.read_picture(file)
    return {
        "file": file,
        "kind": "picture",
        "width": picture.shape[1],
        "height": picture.shape[0],
        "colors": "RGB" if picture.ndim == 3 else "gray",
        "dtype": picture.dtype.name,
        "minimum": picture.min(),
        "maximum": picture.max(),
    }


def _describe_raw(file: Path, dump: "DumpLayout | None") -> dict[str, Any]:
    """Describe a file's first frame, or the one asked for. A nameless dump's layout is guessed."""
    from isp import io

    guess: dict[str, Any] = {}
    try:
        frame = io.read_raw(file, dump=dump)
    except UnknownLayoutError:
        layouts = io.guess_layouts(file, dump=dump)
        if not layouts:
            raise
        dump = layouts[0]
        frame = io.read_raw(file, dump=dump)
        guess = {"layout": dump.model_dump(exclude_none=True), "command": _command(file, dump)}
        text = "The layout is guessed from the data, which cannot tell red from blue."
        frame.notes += (Note(text, "assumed", "layout"),)
    frames = io.count_frames(file, dump=dump)
    return {"frames": frames, **_describe_frame(frame), **guess}


def _command(file: Path, dump: "DumpLayout") -> str:
    # A name that starts with a dash would be read as a flag.
    source, picture = (
        f"./{name}" if name.startswith("-") else name for name in (str(file), f"{file.stem}.jpg")
    )
    return shlex.join(["camtwin", "develop", source, *dump.flags(), "-o", picture])


def _describe_frame(frame: "RawFrame") -> dict[str, Any]:
    from isp.linearization import linear_frame

    shot, exposure, noise, counts = (
        frame.shot,
        frame.exposure,
        frame.noise,
        linear_frame(frame).counts,
    )
    return {
        "make": shot.make or None,
        "model": shot.model or None,
        "lens": shot.lens or None,
        "taken": shot.taken and shot.taken.isoformat(),
        "width": frame.shape[1],
        "height": frame.shape[0],
        "cfa": frame.cfa.name,
        "colors": frame.cfa.colors,
        "dtype": counts.dtype.name,
        "black_level": frame.black_level,
        "white_level": frame.white_level,
        "clip_level": frame.clip_level,
        "minimum": counts.min(),
        "maximum": counts.max(),
        "clipped_fraction": (counts >= (frame.clip_level or frame.white_level)).mean(),
        "exposure_seconds": exposure and exposure.seconds,
        "f_number": exposure and exposure.f_number,
        "iso": shot.iso,
        "focal_length_mm": shot.focal_length_mm,
        "baseline_stops": frame.baseline_stops,
        "baseline_offset_stops": frame.baseline_offset_stops,
        "gain_table": frame.gain_table is not None,
        "white_balance": frame.white_balance,
        "color_matrix": frame.color_matrix,
        "calibrations_kelvin": [item.kelvin for item in frame.calibrations],
        "noise": noise and {"shot": noise.shot, "read": noise.read},
        "orientation": frame.orientation,
        "pixel_aspect": frame.pixel_aspect,
        "crop": frame.crop and frame.crop._asdict(),
        "masked_rows": 0 if frame.masked_rows is None else len(frame.masked_rows),
        "masked_columns": 0 if frame.masked_columns is None else frame.masked_columns.shape[1],
        "gain_maps": len(frame.gain_maps),
        "warp": frame.warp is not None,
        "notes": frame.notes,
    }


def _rows(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for key, value in report.items():
        if key == "notes":
            yield from (("note", note) for note in value)
        elif key == "width":
            yield "size", f"{value}x{report['height']}"
        elif key not in ("height", "layout", "command") and value not in (None, []):
            yield key.replace("_", " "), _text(value)


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_text(item)}" for key, item in value.items())
    if isinstance(value, list):
        return (" / " if isinstance(value[0], list) else " ").join(map(_text, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1e4 else f"{value:.4g}"
    return " ".join(str(value).splitlines())
