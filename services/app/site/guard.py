"""Who gets an answer: a request to this machine's own name, with the token."""

import json
import re
import secrets
from contextlib import suppress

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hedgetree.services.app.session import Session
from hedgetree.services.store import client_files, heads

_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:[0-9]+)?", re.IGNORECASE)
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
        "img-src data: blob:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def token_of(session: Session, renew: bool) -> str:
    """The client keeps one for each store, so that bookmarks outlive the server."""
    file = client_files.of_store("site", session.read(heads.place_of, session.database.home))
    with suppress(OSError, ValueError, KeyError, TypeError):
        if not renew and re.fullmatch(
            r"[\w-]{32,}", kept := json.loads(file.read_bytes())["token"]
        ):
            return str(kept)
    token = secrets.token_urlsafe(24)
    client_files.write(file, json.dumps({"token": token}))
    return token


class Guard:
    """The token travels in each link, not in a cookie: browsers send cookies to every port of a
    host, and so to other users' servers. A proxy gives it in a header, and links then lack it."""

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        request, app = Request(scope), self._app
        bearer = request.headers.get("authorization", "").removeprefix("Bearer ")
        if not _OWN_HOST.fullmatch(",".join(request.headers.getlist("host"))):
            app = PlainTextResponse("This server answers only as 127.0.0.1 or localhost.", 403)
        elif self._is_token(bearer):
            scope["carried"] = {}
        elif self._is_token(request.query_params.get("token", "")):
            scope["carried"] = {"token": self._token}
        else:
            app = PlainTextResponse("Open the whole address that the server printed.", 403)
        await app(scope, receive, send_guarded)

    def _is_token(self, given: str) -> bool:
        return secrets.compare_digest(given.encode(errors="replace"), self._token.encode())
