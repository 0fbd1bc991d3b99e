"""Users' own SQL, which can read and nothing else."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psycopg
from psycopg.sql import SQL, Identifier

from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.store.database import Database, explained
from hedgetree.services.store.embedded import QUERY_USER
from hedgetree.services.store.provenance import require_text

_BECOME_READER = """
SELECT set_config('role', rolname, true) FROM pg_roles
WHERE rolname = 'hedgetree_reader' AND pg_has_role(oid, 'member')
  AND has_table_privilege(oid, 'record', 'select')
"""
_ONLY_READS = "sql is read-only, and runs one SELECT, WITH, TABLE, VALUES, EXPLAIN or SHOW"
_ONLY_VIEWS = "the site only reads views, with one SELECT, WITH, TABLE or VALUES"
_QUERIES = ("select", "with", "table", "values")
_SEMICOLON = re.compile(
    r"""( [eE]'(?:[^'\\]|\\.|'')*' | '[^']*' | "[^"]*" | \w[\w$]* | (\$\w*\$).*?\2
        | --[^\n]* | /\*.*?\*/ ) | ;""",
    re.DOTALL | re.VERBOSE,
)
"""Its first group is what a semicolon may stand in without ending the statement."""
_NUMBERS = {
    psycopg.postgres.types[name].oid
    for name in ("int2", "int4", "int8", "float4", "float8", "numeric")
}


def read_only(database: Database, query: str) -> tuple[list[str], list[tuple[Any, ...]]]:
    """Column names and rows of one statement.

    The statement runs as a cursor, which only a query can be; alone, by the extended protocol;
    without a superuser's rights; and in a read-only transaction that is never committed.
    """
    require_text(query, "the query")
    database.check()
    connection = database.connect(QUERY_USER)
    try:
        with explained(), _warnings(connection):
            connection.read_only = True
            if connection.info.parameter_status("is_superuser") == "on":
                connection.execute(_BECOME_READER)
            # A server's limit on statements is meant for queries like these.
            connection.execute("RESET statement_timeout")
            return _run(connection, query.encode())
    finally:
        connection.close()


def limited(
    database: Database, query: str, rows: int, seconds: float, characters: int
) -> tuple[list[tuple[str, bool]], list[tuple[Any, ...]]]:
    """The first rows of one query as text, and each column's name and whether it holds numbers.

    The server cuts the values so that all together have at most so many `characters`.
    """
    if _first_word(require_text(query, "the query").encode()) not in _QUERIES:
        raise InputError(_ONLY_VIEWS)
    # Not from the pool: a query may take locks and change settings, which must end with it.
    connection = database.connect()
    try:
        with explained(), _refusals(_ONLY_VIEWS), _warnings(connection):
            connection.read_only = True
            connection.execute(SQL("SET search_path = public"))
            connection.execute(SQL("SET statement_timeout = {}").format(round(1000 * seconds)))
            with connection.cursor("alone") as alone:
                columns = alone.execute(query.encode()).description or []
            if not columns:
                raise InputError("the query has no columns: name some after SELECT")
            names = [Identifier(f"c{place}") for place in range(len(columns))]
            cut = SQL(
                "left({0}::text, {1}) || CASE WHEN length({0}::text) > {1} THEN '…' ELSE '' END"
            )
            width = characters // (rows * len(columns))
            outer = SQL("SELECT {} FROM ({}\n) AS query ({}) LIMIT {}").format(
                SQL(", ").join(cut.format(name, width) for name in names),
                SQL(_SEMICOLON.sub(r"\1", query)),
                SQL(", ").join(names),
                rows,
            )
            with connection.cursor("query") as cursor:
                found = cursor.execute(outer).fetchall()
            return [(column.name, column.type_code in _NUMBERS) for column in columns], found
    finally:
        connection.close()


def _first_word(query: bytes) -> str:
    words = re.sub(rb"--[^\n]*|/\*.*?\*/|[(;]", b" ", query, flags=re.DOTALL).lower().split()
    return words[0].decode() if words else ""


def _run(connection: psycopg.Connection[Any], query: bytes) -> tuple[list[str], list[Any]]:
    if (first := _first_word(query)) not in (*_QUERIES, "explain", "show"):
        raise InputError(f"{_ONLY_READS}, not {first.upper() or 'an empty statement'}")
    is_query = first in _QUERIES
    options: dict[str, Any] = {} if is_query else {"prepare": True}
    with (
        _refusals(_ONLY_READS),
        connection.cursor("query") if is_query else connection.cursor() as cursor,
    ):
        cursor.execute(query, **options)
        return [column.name for column in cursor.description or ()], cursor.fetchall()


@contextmanager
def _warnings(connection: psycopg.Connection[Any]) -> Iterator[None]:
    """Pass on what the server warns of, once each."""
    said: dict[str, None] = {}

    def note(message: psycopg.errors.Diagnostic) -> None:
        if message.severity_nonlocalized == "WARNING" and message.message_primary:
            said[message.message_primary] = None

    connection.add_notice_handler(note)
    yield
    for each in said:
        progress.notice(each)


@contextmanager
def _refusals(rule: str) -> Iterator[None]:
    try:
        yield
    except psycopg.OperationalError as error:
        if not error.sqlstate:
            raise
        raise _refusal(error, rule) from None
    except psycopg.Error as error:
        raise _refusal(error, rule) from None


def _refusal(error: psycopg.Error, rule: str) -> InputError:
    said = " ".join(
        filter(None, (error.diag.message_primary or str(error), error.diag.message_hint))
    )
    if error.sqlstate in ("25006", "42501", "42P11") or re.search(
        "CURSOR|multiple commands|INTO", said
    ):
        return InputError(f"{rule} ({said})")
    return InputError(f"the query failed: {said}")
