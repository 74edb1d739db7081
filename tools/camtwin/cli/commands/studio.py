"""`camtwin studio`: a live camera and a tuning tool in the browser."""

from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from threading import Thread
from typing import TYPE_CHECKING, Annotated

import typer

from camtwin.cli.dump_options import reads_dumps
from camtwin.cli.terminal import say
from isp.errors import CamtwinError

if TYPE_CHECKING:
    from isp.io import DumpLayout

DEFAULT_PORT = 8765
_EXTRA = ("fastapi", "uvicorn", "websockets")


@reads_dumps
def studio(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="A RAW file or dump, a picture as the scene, or a ZIP of files."
        ),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="TUNING", help="A pipeline TOML, or a file that `import` reads."),
    ] = None,
    camera: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FILE", help="A camera, its TOML, or a file that `import` reads."
        ),
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port on 127.0.0.1; 0 takes any free one.")
    ] = DEFAULT_PORT,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address; open no browser.")
    ] = False,
    dump: "DumpLayout | None" = None,
) -> None:
    """Work a camera, or tune the pipeline on a file, in the browser."""
    if missing := [name for name in _EXTRA if find_spec(name) is None]:
        raise CamtwinError(
            f"the studio needs {', '.join(missing)}: install its extra with "
            "pip install 'camtwin[studio]'"
        )
    import webbrowser

    from camtwin.studio.server import address, build_server, listen

    with listen(port) as listener, suppress(KeyboardInterrupt):
        from camtwin.studio.app import create_app
        from camtwin.studio.start import Start

        start = Start.of(file, config, camera, dump)
        server = build_server(create_app(start))
        say(f"The studio is at {address(listener)} (Ctrl-C stops it)")
        if not no_browser:
            # Opening a browser that lives in the terminal blocks until it quits.
            Thread(target=webbrowser.open, args=(address(listener),), daemon=True).start()
        try:
            server.run([listener])
        finally:
            start.shelf.store.close()


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(studio)
