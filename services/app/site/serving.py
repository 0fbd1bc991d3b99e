"""Starting and stopping the site."""

import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from copy import copy
from threading import Thread

import uvicorn
from starlette.types import ASGIApp

from hedgetree.services.app.session import Answer, Session
from hedgetree.services.app.site.guard import Guard, token_of
from hedgetree.services.app.site.routes import application
from hedgetree.services.domain.errors import InputError, JobError
from hedgetree.services.store.viewer import Viewer

LOOPBACK = "127.0.0.1"


def serve(session: Session, *, port: int = 8765, new_token: bool = False) -> Answer:
    """Serve the store read-only, in the background, until the workspace is closed.

    Port 0 takes a free one. The token in `url` stays the same until `new_token` replaces it.
    """
    with ExitStack() as started:
        listener = started.enter_context(_listener(port))
        viewing = copy(session)
        viewing.database = Viewer(session.database)
        started.callback(viewing.database.close)
        session.database.close()
        token = token_of(viewing, new_token)
        started.enter_context(_running(Guard(application(viewing), token), listener))
        port = listener.getsockname()[1]
        [login] = viewing.fetch("SELECT session_user AS login")
        session.started.push(started.pop_all())
    return {
        "url": f"http://{LOOPBACK}:{port}/?token={token}",
        "port": port,
        "token": token,
        **login,
    }


def _listener(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except (OSError, OverflowError) as error:
        why = getattr(error, "strerror", None) or "ports go from 0 to 65535"
        raise InputError(
            f"cannot listen on port {port} ({why.partition(' (')[0]}): choose another with --port, "
            "or any free one with --port 0"
        ) from None


@contextmanager
def _running(app: ASGIApp, listener: socket.socket) -> Iterator[None]:
    # An access log would hold the token.
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=2,
    )
    server = uvicorn.Server(config)
    thread = Thread(target=server.run, args=([listener],), name="hedgetree site", daemon=True)
    thread.start()
    try:
        while not server.started:
            if not thread.is_alive():
                raise JobError("the web server did not start: see the messages above")
            time.sleep(0.01)
        yield
    finally:
        server.should_exit = True
        thread.join()
