"""`camtwin import`: a camera and a tuning from another system's file."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from camtwin.cli.options import AsJson
from camtwin.cli.terminal import say_json, say_table, tell


def register(app: Typer) -> None:
    """Add the command."""
    app.command("import")(import_camera)


def import_camera(
    file: Annotated[
        Path,
        Argument(metavar="FILE", help="An OpenCV or ROS calibration, or a Raspberry Pi tuning."),
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="FOLDER", help="Where to write.")],
    camera: Annotated[
        str | None, Option(metavar="NAME|FILE", help="A camera that supplies what the file lacks.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Turn another system's camera file into camera.toml and tuning.toml."""
    from camtwin.importing import import_file

    result = import_file(file, base=camera)
    files = result.save(output)
    tell(f"Read {result.kind}. Wrote {', '.join(path.name for path in files)} to {output}")
    if as_json:
        entries = [entry._asdict() for entry in result.entries]
        say_json({"kind": result.kind, "entries": entries, "files": files})
    else:
        say_table(list(result.entries), ("", "status", "detail"))
