"""The site's addresses. All lie side by side, so relative links work behind any proxy."""

import logging
import os
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from shutil import rmtree
from tempfile import mkdtemp

from anyio import CapacityLimiter, to_thread
from starlette.applications import Starlette
from starlette.background import BackgroundTask
from starlette.datastructures import QueryParams
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, Response
from starlette.routing import Route

from hedgetree.services.app.session import Answer, Session
from hedgetree.services.app.site import book, pictures, queries, runs, versions
from hedgetree.services.app.site.visit import Visit
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import HedgetreeError, InputError
from hedgetree.services.report import site
from hedgetree.services.store.viewer import Viewer

PAGES: dict[str, Callable[[Visit], Answer]] = {
    "": book.overview,
    "book": book.book,
    "hedge": book.hedge,
    "runs": runs.runs,
    "run": runs.run,
    "compare": runs.compare,
    "backtest": runs.backtest,
    "courses": pictures.courses,
    "dispatch": pictures.dispatch,
    "versions": versions.versions,
    "version": versions.version,
    "clusters": versions.clusters,
    "diff": versions.diff,
    "log": queries.log,
    "sql": queries.sql,
}
"""Each has the template of its function's name."""
DOWNLOADS: dict[str, Callable[[Visit, Path], Path]] = {
    "evidence": book.evidence_file,
    "report": runs.report_file,
    "value": book.value_file,
}

_notices: ContextVar[list[str] | None] = ContextVar("notices", default=None)


def _onto_the_page(record: logging.LogRecord) -> bool:
    """What a command would print as a notice, a page shows."""
    if (notices := _notices.get()) is not None:
        notices.append(record.getMessage())
    return notices is None


def application(session: Session) -> Starlette:
    progress.log.addFilter(_onto_the_page)
    site.prepare()
    # A page keeps one core busy, here or in the database, so readers leave a core to the solver.
    # Long work queues apart, so that it holds up no page.
    width = 1 if (os.cpu_count() or 1) <= 4 else 2
    quick, slow = CapacityLimiter(width), CapacityLimiter(width)

    async def answer(request: Request) -> Response:
        name = request.path_params["name"]
        if name in site.ASSETS:
            kept = {"Cache-Control": "private, max-age=31536000, immutable"}
            return Response(site.asset_text(name), media_type=site.ASSETS[name], headers=kept)
        limiter = slow if _is_slow(name, request.query_params) else quick
        return await to_thread.run_sync(_respond, session, name, request, limiter=limiter)

    return Starlette(routes=[Route("/{name:path}", answer)])


def _is_slow(name: str, asked: QueryParams) -> bool:
    if name == "courses":
        return len(asked.getlist("run")) > 2
    return name in (*DOWNLOADS, "diff") or any(
        name == page and key in asked
        for page, key in (("sql", "q"), ("hedge", "verify"), ("version", "all"))
    )


def _respond(session: Session, name: str, request: Request) -> Response:
    assert isinstance(session.database, Viewer)
    links = site.Links(name, request.query_params.multi_items(), request.scope["carried"])
    _notices.set(notices := list[str]())

    def failure(message: str, status: int) -> Response:
        return HTMLResponse(site.render("failure", links, [], message=message), status)

    if name not in PAGES | DOWNLOADS:
        return failure("there is no such page", 404)
    try:
        with session.database.still() as connection:
            visit = Visit(session, connection, request.query_params)
            if name in DOWNLOADS:
                return _download(DOWNLOADS[name], visit)
            values = PAGES[name](visit)
    except HedgetreeError as error:
        return failure(str(error), 400 if isinstance(error, InputError) else 500)
    html = site.render(PAGES[name].__name__, links, notices, **values)
    return HTMLResponse(html, 400 if values.get("refusal") else 200)


def _download(write: Callable[[Visit, Path], Path], visit: Visit) -> Response:
    folder = Path(mkdtemp(prefix="hedgetree-"))
    try:
        file = write(visit, folder)
    except BaseException:
        rmtree(folder)
        raise
    return FileResponse(file, filename=file.name, background=BackgroundTask(rmtree, folder))
