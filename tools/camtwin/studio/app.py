"""The routes."""

import mimetypes
import secrets
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from fastapi import FastAPI, HTTPException, Query, Request, Response, WebSocket, WebSocketDisconnect
from fastapi.staticfiles import StaticFiles
from starlette.requests import ClientDisconnect

from camtwin.studio import limits
from camtwin.studio.catalog import catalog
from camtwin.studio.connection import Connection, explain, in_thread
from camtwin.studio.exports import FILES, export
from camtwin.studio.guard import Guard
from camtwin.studio.messages import Problem, pack
from camtwin.studio.start import Start
from camtwin.studio.uploads import Upload
from isp.errors import InputError

_PAGE = Path(__file__).with_name("page")
_TRY_AGAIN_LATER = 1013


def create_app(start: Start | None = None) -> FastAPI:
    """Return the application. `state.tabs` holds the open connections by their secret."""
    start = start or Start()
    # Browsers refuse a module of any other type, and Windows' registry may name another.
    mimetypes.add_type("text/javascript", ".js")
    app = FastAPI(openapi_url=None, docs_url=None, redoc_url=None)
    app.add_middleware(Guard)
    tabs: dict[str, Connection] = {}
    app.state.tabs = tabs

    def find(tab: str) -> Connection:
        if tab not in tabs:
            raise HTTPException(404, "this tab is not connected; reload the page")
        return tabs[tab]

    @app.get("/api/catalog")
    def describe() -> Response:
        return Response(catalog(), media_type="application/json")

    @app.websocket("/api/live")
    async def live(socket: WebSocket) -> None:
        await socket.accept()
        if len(tabs) >= limits.MAX_TABS:
            cause = f"The studio is already open in {limits.MAX_TABS} tabs. Close one of them."
            await socket.close(_TRY_AGAIN_LATER, cause)
            return
        tab = secrets.token_urlsafe(16)
        tabs[tab] = Connection(socket, start.shelf.for_tab())
        try:
            with suppress(WebSocketDisconnect):
                await socket.send_bytes(pack({"tab": tab, "opened": start.opened}))
                await tabs[tab].run()
        finally:
            del tabs[tab]

    @app.put("/api/tabs/{tab}/upload")
    async def upload(tab: str, request: Request, name: str = "") -> dict[str, str]:
        connection = find(tab)
        received = await _receive(connection, name, request)
        async with connection.turn:
            return {"token": connection.session.offer(received), "name": received.name}

    @app.put("/api/tabs/{tab}/open")
    async def open_files(
        tab: str,
        request: Request,
        name: Annotated[list[str], Query()],
        size: Annotated[list[int], Query()],
    ) -> Response:
        """Open files of any kind that belong together. The body has one after the other."""
        connection = find(tab)
        whole = await _receive(connection, name[0], request)
        session = connection.session
        return await _answer(
            connection, lambda: session.open(session.shelf.store.split(whole, name, size))
        )

    @app.post("/api/tabs/{tab}/solve")
    async def solve(tab: str, request: Request) -> Response:
        connection, body = find(tab), b""
        async for chunk in request.stream():
            if len(body := body + chunk) > limits.MAX_MESSAGE_BYTES:
                raise HTTPException(413, "the request is too long")
        return await _answer(connection, lambda: connection.session.solve(Problem.parse(body)))

    @app.get("/api/tabs/{tab}/files/{name}")
    async def download(tab: str, name: str) -> Response:
        connection = find(tab)
        if name not in FILES:
            raise HTTPException(404, f"the downloads are {', '.join(FILES)}")
        async with connection.turn:
            try:
                content = await in_thread(lambda: export(connection.session, name))
            except Exception as error:
                raise HTTPException(409, explain(error)) from None
        headers = {"content-disposition": f'attachment; filename="{name}"'}
        return Response(content, media_type="application/octet-stream", headers=headers)

    app.mount("/", StaticFiles(directory=_PAGE, html=True))
    return app


async def _receive(connection: Connection, name: str, request: Request) -> Upload:
    if connection.uploading:
        raise HTTPException(409, "another file is still uploading")
    connection.uploading = True
    try:
        length = int(request.headers.get("content-length", 0))
        return await connection.session.shelf.store.receive(name, length, request.stream())
    except InputError as error:
        raise HTTPException(413, str(error)) from None
    except ClientDisconnect:
        raise HTTPException(400, "the upload was broken off") from None
    except OSError as error:
        raise HTTPException(507, f"the upload cannot be stored: {error.strerror}") from None
    finally:
        connection.uploading = False


async def _answer(connection: Connection, work: Callable[[], dict[str, Any]]) -> Response:
    """Answer as the WebSocket does: with the packed result, or with its `error`."""
    async with connection.turn:
        try:
            answer = await in_thread(work)
        except Exception as error:
            answer = {"error": explain(error)}
    return Response(pack(answer), media_type="application/octet-stream")
