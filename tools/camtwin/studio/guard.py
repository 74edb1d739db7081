"""Keeps other web sites away from the server.

Any page in the user's browser can send requests to loopback, and by rebinding its own domain to
127.0.0.1 it could read the answers too. The first shows in Origin, the second in Host.
"""

import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Any port will do, so that the studio works through an SSH tunnel.
_LOOPBACK = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:[0-9]{1,5})?")
_RESPONSE_HEADERS = {
    "content-security-policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "cross-origin-resource-policy": "same-origin",
    "x-content-type-options": "nosniff",
    # The page must always match the server, also after an upgrade.
    "cache-control": "no-cache",
}


def refusal(headers: Headers) -> str | None:
    """Return why a request is foreign, or None if it comes from the studio's own page."""
    hosts = [host.lower() for host in headers.getlist("host")]
    if len(hosts) != 1 or not _LOOPBACK.fullmatch(hosts[0]):
        return "the studio answers only as localhost, 127.0.0.1 or [::1]"
    if any(origin.lower() != f"http://{hosts[0]}" for origin in headers.getlist("origin")):
        return "the studio answers only its own page"
    # Images and scripts that another site embeds carry no Origin. A link to the studio is fine.
    is_own = headers.get("sec-fetch-site", "none") in ("same-origin", "none")
    if not is_own and headers.get("sec-fetch-dest") != "document":
        return "the studio answers only its own page"
    return None


class Guard:
    """Middleware that refuses foreign requests and WebSockets, and hardens every response."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_hardened(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_RESPONSE_HEADERS)
            await send(message)

        cause = None if scope["type"] == "lifespan" else refusal(Headers(scope=scope))
        if cause is None:
            await self._app(scope, receive, send_hardened)
        elif scope["type"] == "websocket":
            # Closing before the handshake answers 403.
            await send({"type": "websocket.close", "code": 1008})
        else:
            await PlainTextResponse(cause, 403)(scope, receive, send_hardened)
