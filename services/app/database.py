"""SQL, and the care of the store."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sqlalchemy import text

from hedgetree import migrations
from hedgetree.services.app.session import Answer, File, Session
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.store import backups, queries, schema, verification
from hedgetree.services.store.psql import run_psql
from hedgetree.services.store.rows import plain


def sql(session: Session, query: str) -> list[Answer]:
    """The rows of one read-only query. A repeated column name gets `_2`, `_3` and so on."""
    names, rows = table_of(session, query)
    return [dict(zip(names, row, strict=True)) for row in plain(rows)]


def table_of(session: Session, query: str) -> tuple[list[str], list[tuple[Any, ...]]]:
    given, rows = queries.read_only(session.database, query)
    names: list[str] = []
    for name in given:
        numbered = (name if n == 1 else f"{name}_{n}" for n in range(1, len(given) + 2))
        names.append(next(each for each in numbered if each not in names))
    return names, rows


def url(session: Session, *, with_password: bool = False) -> Answer:
    """A URL for psql, psycopg and other tools."""
    if session.database.server:
        session.database.check()
    return {"url": session.database.address().url(with_password)}


def psql(session: Session, arguments: Sequence[str] = ()) -> int:
    """Run psql on the store, and return its exit code."""
    if session.database.server:
        session.database.check()
    return run_psql(session.database, arguments)


def upgrade(session: Session) -> Answer:
    """Create or migrate the schema, and grant the reader and writer roles their rights."""
    server = session.database.server
    with session.database.unchecked() as connection:
        previous = backups.upgrade(connection, server.backups if server else None)
        if not connection.scalar(text("SELECT grant_roles()")):
            progress.notice(
                "this user may not create roles: to share the store, have hedgetree_reader and "
                "hedgetree_writer created, then run 'hedgetree db upgrade' again"
            )
    return url(session) | {"previous": previous, "revision": migrations.revisions()[-1]}


def backup(session: Session, file: File) -> Answer:
    """Write the whole store, as it stands at one moment, to one file."""
    server = session.database.server
    if server and not server.data.exists():
        raise InputError(f"there is no store in {server.home}, so there is nothing to back up")
    with session.database.unchecked(snapshot=True) as connection:
        manifest = backups.write(connection, Path(file))
        if not schema.is_behind(connection) and verification.verify(connection).problems:
            progress.notice(
                "the backup is written, but its audit trail is broken: see 'hedgetree audit verify'"
            )
    return _located(session) | {"file": str(file)} | manifest


def restore(session: Session, file: File, *, keep_broken: bool = False) -> Answer:
    """Fill an empty store from a backup. One that does not verify needs `keep_broken`."""
    with session.database.unchecked() as connection:
        verdict = backups.restore(connection, Path(file), keep_broken)
        schema.refresh_statistics(connection)
    return _located(session) | {"file": str(file), "ok": not verdict.problems, **asdict(verdict)}


def stop(session: Session) -> Answer:
    """Shut the embedded server down. The next use starts it again."""
    if session.database.server is None:
        raise InputError("only the embedded server can be stopped, but --db names another")
    session.database.close()
    return {"stopped": session.database.server.stop()}


def _located(session: Session) -> Answer:
    return {"url": session.database.address().url()}
