"""A COMMIT whose answer does not arrive may have happened all the same. The log tells."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psycopg
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import HedgetreeError, JobError
from hedgetree.services.store import log

PATIENCE = 20.0
"""Seconds for which to ask what became of a commit."""

_LOST = "the connection to the database was lost during the commit"
# A server that has not noticed the loss would keep the transaction open, and the log locked.
_END = """
SELECT pg_terminate_backend(pid) FROM pg_stat_activity
WHERE pid = %s AND backend_xid = %s::xid8::xid AND state = 'idle in transaction'"""


def commit(connection: Connection, connect: Callable[[], psycopg.Connection[Any]]) -> None:
    """Return if the transaction is stored, and otherwise say whether it may be."""
    entry = log.last_appended(connection)
    try:
        connection.commit()
    except KeyboardInterrupt:
        if entry and (is_stored := _is_stored(entry, connect)) is not False:
            progress.notice(f"{entry.subject} {'is' if is_stored else 'may be'} stored already")
        raise
    except DBAPIError as error:
        if not error.connection_invalidated:
            raise
        if entry is None or (is_stored := _is_stored(entry, connect)) is None:
            raise JobError(
                f"{_LOST}, and it is unknown whether {entry.subject if entry else 'the work'} was "
                "stored: look at 'hedgetree audit log' before you run the command again"
            ) from error
        if not is_stored:
            raise JobError(
                f"{_LOST}. The log shows that {entry.subject} was not stored: run the command again"
            ) from error
        progress.notice(f"{_LOST}, but the log shows that {entry.subject} is stored")


def _is_stored(entry: log.Appended, connect: Callable[[], psycopg.Connection[Any]]) -> bool | None:
    """The transaction holds the log's lock until it is decided. Its hash is looked for, since a
    server that crashed may give the transaction's number to another."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with suppress(HedgetreeError, psycopg.Error), connect() as connection:
            connection.autocommit = True
            with suppress(psycopg.errors.InsufficientPrivilege):
                connection.execute(_END, [entry.session, entry.transaction])
            connection.execute("SET lock_timeout = '2s'; SELECT lock_log()")
            found = connection.execute("SELECT FROM audit_entry WHERE hash = %s", [entry.hash])
            return found.rowcount > 0
        time.sleep(0.2)
    return None
