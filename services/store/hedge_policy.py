"""A book's policy. The database enforces it, by the view `hedge_breaches`."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from hedgetree.models.hedges import book_policy
from hedgetree.services.domain.errors import InputError, JobError
from hedgetree.services.store.book import require_reason
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.records import new_record
from hedgetree.services.store.rows import fetch

NO_RULES: dict[str, Any] = {"four_eyes": False, "current_runs": False, "max_mw": None}
_REFUSALS = {"HT001": JobError, "HT002": InputError}


def history(connection: Connection, book: str) -> list[dict[str, Any]]:
    """Oldest first, so the last one is in force."""
    query = """SELECT seq, four_eyes, current_runs, max_mw, reason, actor, at
               FROM book_policy JOIN audit_entry USING (record_id)
               WHERE book = :book ORDER BY seq"""
    return fetch(connection, query, book=book)


def in_force(connection: Connection, book: str) -> dict[str, Any]:
    latest = [NO_RULES, *history(connection, book)][-1]
    return {rule: latest[rule] for rule in NO_RULES}


def add(
    connection: Connection, actor: str | None, book: str, rules: dict[str, Any], reason: str
) -> None:
    require_reason(reason)
    provenance = Provenance("hedge policy", options=rules)
    with refusals(), new_record(connection, actor, provenance, f"book {book}") as record:
        record.insert(book_policy, book=book, reason=reason, **rules)


def breaches(connection: Connection, book: str, entries: Iterable[int]) -> list[dict[str, Any]]:
    """Those of the events at these entries of the log."""
    if not history(connection, book):
        return []
    # Compiling this query would take longer than running it.
    connection.exec_driver_sql("SET LOCAL jit = off")
    query = """SELECT seq, hedge, rule, month, profile, breach FROM hedge_breaches
               WHERE seq = ANY(:entries) ORDER BY seq, rule, month, profile"""
    return fetch(connection, query, entries=list(entries))


@contextmanager
def refusals() -> Iterator[None]:
    """Pass on what the policy's triggers say."""
    try:
        yield
    except DBAPIError as error:
        cause: Any = error.orig
        if cause.sqlstate in _REFUSALS:
            said = f"{cause.diag.message_primary}. See 'hedgetree hedge policy'"
            raise _REFUSALS[cause.sqlstate](said) from None
        raise
