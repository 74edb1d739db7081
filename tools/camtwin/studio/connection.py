"""One tab's WebSocket: one answer for each request, and only ever for the newest.

Nothing is sent unasked but a notice of compiling, and a page asks again only once it has drawn the
last picture. So a slow, hidden or closed tab costs nothing, and no queue can form.
"""

import asyncio
import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from starlette.websockets import WebSocket, WebSocketDisconnect

from camtwin.studio.messages import Request, pack
from camtwin.studio.session import Session
from camtwin.studio.shelf import Shelf
from camtwin.studio.uploads import without_folders
from isp.engine.compiling import on_compilation
from isp.errors import CamtwinError
from isp.settings.plugins import explain_bug, is_users_bug

Value = TypeVar("Value")
_log = logging.getLogger(__name__)


def explain(error: Exception) -> str:
    """Return what the page shows for a failure. A fault of ours also goes to the log."""
    if isinstance(error, CamtwinError):
        return without_folders(str(error))
    if isinstance(error, MemoryError):
        return "out of memory; try a smaller picture, or close other tabs of the studio"
    if is_users_bug(error):
        return explain_bug(error)
    _log.error("the studio could not answer a request", exc_info=error)
    return f"internal error ({type(error).__name__}: {error}); the terminal has the details"


async def in_thread(work: Callable[[], Value]) -> Value:
    """Run blocking work on a daemon thread, so that Ctrl-C need not wait for a long compilation."""
    loop = asyncio.get_running_loop()
    future: asyncio.Future[Value] = loop.create_future()

    def settle(setter: Callable[[Any], None], value: Any) -> None:
        if not future.done():
            setter(value)

    def run() -> None:
        outcome: tuple[Callable[[Any], None], Any]
        try:
            outcome = future.set_result, work()
        except Exception as error:
            outcome = future.set_exception, error
        with suppress(RuntimeError):  # The server has stopped meanwhile.
            loop.call_soon_threadsafe(settle, *outcome)

    threading.Thread(target=run, name="camtwin-studio", daemon=True).start()
    return await future


class Connection:
    """A session, and the lock that its requests, uploads and downloads take turns at."""

    def __init__(self, socket: WebSocket, shelf: Shelf) -> None:
        self.session = Session(shelf)
        self.turn = asyncio.Lock()
        self.uploading = False
        self._socket = socket
        self._newest: str | bytes | None = None
        self._arrived = asyncio.Event()
        self._closed = False

    async def run(self) -> None:
        """Serve until the tab has closed and the work in hand has ended."""
        listening = asyncio.create_task(self._listen())
        try:
            while await self._arrived.wait() and not self._closed:
                async with self.turn:
                    self._arrived.clear()
                    answer = await self._answer(self._newest or "")
                await self._send(answer)
        finally:
            listening.cancel()
            self.session.close()

    async def _listen(self) -> None:
        try:
            while (message := await self._socket.receive())["type"] == "websocket.receive":
                self._newest = message.get("text") or message.get("bytes")
                self._arrived.set()
        finally:
            self._closed = True
            self._arrived.set()

    async def _answer(self, text: str | bytes) -> bytes:
        compiling = threading.Event()

        def work() -> bytes:
            serial = None
            try:
                request = Request.parse(text)
                serial = request.serial
                with on_compilation(compiling.set):
                    return pack({"serial": serial, **self.session.answer(request)})
            except Exception as error:
                return pack({"serial": serial, "error": explain(error)})

        working = asyncio.ensure_future(in_thread(work))
        while not compiling.is_set() and not working.done():
            await asyncio.wait([working], timeout=0.2)
        if not working.done():
            await self._send(pack({"compiling": True}))
        return await working

    async def _send(self, message: bytes) -> None:
        # The tab may close at any moment; the listener then ends the loop.
        with suppress(WebSocketDisconnect, RuntimeError):
            await self._socket.send_bytes(message)
