"""Appending to the audit log. The database numbers, stamps and chains each entry."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from sqlalchemy import Connection, text

from hedgetree.services.store.seals import Seal

_APPEND = text("""
    INSERT INTO audit_entry (record_id, subject, seals) VALUES (:id, :subject, :seals)
    RETURNING subject, hash, pg_backend_pid(), pg_current_xact_id()::text""")


class Appended(NamedTuple):
    """An entry that is not yet committed, and where on the server it waits."""

    subject: str
    hash: str
    session: int
    transaction: str


def append(connection: Connection, record: int, subject: str, seals: Mapping[str, Seal]) -> None:
    entry = {"id": record, "subject": subject, "seals": json.dumps(seals, sort_keys=True)}
    if "deferred" in connection.info:
        connection.info["deferred"].append(entry)
    else:
        _insert(connection, entry)


def _insert(connection: Connection, entry: Mapping[str, object]) -> None:
    appended = Appended(*connection.execute(_APPEND, entry).one())
    connection.info["appended"] = (connection.get_transaction(), appended)


def last_appended(connection: Connection) -> Appended | None:
    """The open transaction's latest entry."""
    transaction, appended = connection.info.pop("appended", (None, None))
    return appended if transaction is connection.get_transaction() else None


@contextmanager
def deferred(connection: Connection) -> Iterator[None]:
    """Append entries only at the end: the first one locks the log until the transaction is over."""
    info, entries = connection.info, list[dict[str, object]]()
    info["deferred"] = entries
    try:
        yield
    finally:
        info.pop("deferred", None)
    for entry in entries:
        _insert(connection, entry)


def lock_log(connection: Connection) -> None:
    """Keep other writers from finishing until this transaction ends."""
    connection.execute(text("SELECT lock_log()"))
