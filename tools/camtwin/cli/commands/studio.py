"""`camtwin studio`: a live camera in the browser."""

from contextlib import suppress
from importlib.util import find_spec
from threading import Thread
from typing import Annotated

import typer

from camtwin.cli.terminal import say
from isp.errors import CamtwinError

DEFAULT_PORT = 8765
_EXTRA = ("fastapi", "uvicorn", "websockets")


def studio(
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port on 127.0.0.1; 0 takes any free one.")
    ] = DEFAULT_PORT,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address; open no browser.")
    ] = False,
) -> None:
    """Work the camera and its pipeline live in the browser."""
    if missing := [name for name in _EXTRA if find_spec(name) is None]:
        raise CamtwinError(
            f"the studio needs {', '.join(missing)}: install its extra with "
            "pip install 'camtwin[studio]'"
        )
    import webbrowser

    from camtwin.studio.server import address, build_server, listen

    with listen(port) as listener, suppress(KeyboardInterrupt):
        from camtwin.studio.app import create_app

        server = build_server(create_app())
        say(f"The studio is at {address(listener)} (Ctrl-C stops it)")
        if not no_browser:
            # Opening a browser that lives in the terminal blocks until it quits.
            Thread(target=webbrowser.open, args=(address(listener),), daemon=True).start()
        server.run([listener])


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(studio)
