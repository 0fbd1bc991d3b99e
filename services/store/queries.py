"""Users' own SQL, which can read and nothing else."""

import re
from typing import Any

import psycopg

from hedgetree.services.domain.errors import InputError
from hedgetree.services.store.database import Database, explained
from hedgetree.services.store.embedded import QUERY_USER
from hedgetree.services.store.provenance import require_text

_BECOME_READER = """
SELECT set_config('role', rolname, true) FROM pg_roles
WHERE rolname = 'hedgetree_reader' AND pg_has_role(oid, 'member')
  AND has_table_privilege(oid, 'record', 'select') AND current_setting('is_superuser')::boolean
"""
_ONLY_READS = "sql is read-only, and runs one SELECT, WITH, TABLE, VALUES, EXPLAIN or SHOW"


def read_only(database: Database, query: str) -> tuple[list[str], list[tuple[Any, ...]]]:
    """Column names and rows of one statement.

    The statement runs as a cursor, which only a query can be; alone, by the extended protocol;
    without a superuser's rights; and in a read-only transaction that is never committed.
    """
    require_text(query, "the query")
    database.check()
    connection = database.connect(QUERY_USER)
    try:
        with explained():
            connection.read_only = True
            connection.execute(_BECOME_READER)
            # A server's limit on statements is meant for queries like these.
            connection.execute("RESET statement_timeout")
            return _run(connection, query.encode())
    finally:
        connection.close()


def _run(connection: psycopg.Connection[Any], query: bytes) -> tuple[list[str], list[Any]]:
    words = re.sub(rb"--[^\n]*|/\*.*?\*/|[(;]", b" ", query, flags=re.DOTALL).lower().split()
    first = words[0].decode() if words else ""
    if first not in ("select", "with", "table", "values", "explain", "show"):
        raise InputError(f"{_ONLY_READS}, not {first.upper() or 'an empty statement'}")
    is_query = first not in ("explain", "show")
    options: dict[str, Any] = {} if is_query else {"prepare": True}
    try:
        with connection.cursor("query") if is_query else connection.cursor() as cursor:
            cursor.execute(query, **options)
            return [column.name for column in cursor.description or ()], cursor.fetchall()
    except psycopg.OperationalError as error:
        if not error.sqlstate:
            raise
        raise _refusal(error) from None
    except psycopg.Error as error:
        raise _refusal(error) from None


def _refusal(error: psycopg.Error) -> InputError:
    said = " ".join(
        filter(None, (error.diag.message_primary or str(error), error.diag.message_hint))
    )
    if error.sqlstate in ("25006", "42501", "42P11") or re.search(
        "CURSOR|multiple commands|INTO", said
    ):
        return InputError(f"{_ONLY_READS} ({said})")
    return InputError(f"the query failed: {said}")
