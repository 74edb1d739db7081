"""Listening on loopback."""

import errno
import logging
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Thread
from types import FrameType

import uvicorn
from starlette.types import ASGIApp

from camtwin.studio.limits import MAX_MESSAGE_BYTES
from isp.errors import SettingError

_HOST = "127.0.0.1"


class _Server(uvicorn.Server):
    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # Work that Ctrl-C cuts short fails, which is no news to the user.
        logging.disable()
        super().handle_exit(sig, frame)


def listen(port: int) -> socket.socket:
    """Take a port, or with 0 any free one. Browsers can connect from now on, and will wait."""
    try:
        return socket.create_server((_HOST, port))
    except OSError as error:
        busy = error.errno == errno.EADDRINUSE
        cause = "is in use" if busy else f"cannot be opened ({os.strerror(error.errno or 0)})"
        raise SettingError(
            f"port {port} {cause}; choose another with --port, or any free one with --port 0"
        ) from None


def address(listener: socket.socket) -> str:
    """Return the page's URL."""
    return f"http://{_HOST}:{listener.getsockname()[1]}/"


def build_server(app: ASGIApp) -> uvicorn.Server:
    """Return a quiet server; start it with `run([listener])`."""
    config = uvicorn.Config(
        app,
        log_level="warning",
        lifespan="off",
        proxy_headers=False,
        ws_max_size=MAX_MESSAGE_BYTES,
        # Pictures are compressed already.
        ws_per_message_deflate=False,
        timeout_graceful_shutdown=1,
    )
    return _Server(config)


@contextmanager
def running(app: ASGIApp) -> Iterator[str]:
    """Serve on a free port in the background, and yield the URL."""
    with listen(0) as listener:
        server = build_server(app)
        thread = Thread(target=server.run, args=([listener],), daemon=True)
        url = address(listener)
        thread.start()
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join()
