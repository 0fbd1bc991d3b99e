"""What takes the store's space, and giving freed space back."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

import psycopg
from sqlalchemy import BigInteger, Boolean, Connection, Date, DateTime, Double, Integer, Table, text

from hedgetree.models import metadata
from hedgetree.services.store.database import Database, explained
from hedgetree.services.store.pruning import OF_RUNS, OF_VERSIONS

LEAST_REWRITTEN = 16 * 10**6
"""Bytes. A table is written anew if that gives back at least so many, and at least half of it."""

_WIDTHS = {BigInteger: 8, Double: 8, DateTime: 8, Integer: 4, Date: 4, Boolean: 1}
_ROW_BYTES, _KEY_BYTES = 32, 22
_SPLITTING = 1.05
"""Long values are stored in pieces, each with a header and an entry in an index."""


def record_bytes(connection: Connection, tables: Iterable[str]) -> dict[int, dict[str, int]]:
    """By record and table, about what its rows take with their keys."""
    query = " UNION ALL ".join(_measuring(metadata.tables[name]) for name in sorted(tables))
    found = defaultdict[int, dict[str, int]](dict)
    for table, record_id, size in connection.execute(text(query)):
        found[record_id][table] = int(size)
    return found


def _measuring(table: Table) -> str:
    fixed, varying = _ROW_BYTES + _KEY_BYTES, ["0"]
    for column in table.columns:
        if width := _WIDTHS.get(type(column.type)):
            fixed += width * (2 if column.primary_key else 1)
        else:
            varying.append(f'coalesce(pg_column_size("{column.name}"), 0)::bigint')
    return f"""SELECT '{table.name}', record_id,
                      count(*) * {fixed} + {_SPLITTING} * sum({" + ".join(varying)})
               FROM "{table.name}" GROUP BY record_id"""


def database_bytes(connection: Connection) -> int:
    return int(connection.scalar(text("SELECT pg_database_size(current_database())")))


def reclaim(database: Database) -> None:
    """Let new rows take the place of pruned ones, and shrink the tables that are now mostly empty.

    Only the tables' owner can; for any other user the server skips this, and autovacuum makes the
    space reusable later. A table that someone is reading is not shrunk.
    """
    tables, mostly_empty = sorted(OF_RUNS | OF_VERSIONS), []
    with database.transaction(snapshot=True) as connection:
        records = record_bytes(connection, tables).values()
        for table in tables:
            size = connection.scalar(text("SELECT pg_total_relation_size(:t)"), {"t": table})
            used = sum(each.get(table, 0) for each in records)
            if size - used >= max(used, LEAST_REWRITTEN):
                mostly_empty.append(table)
    with explained(), database.connect() as own:
        own.autocommit = True
        for table in mostly_empty:
            with suppress(psycopg.errors.DiskFull):
                own.execute(f"VACUUM (FULL, SKIP_LOCKED) {table}".encode())
        own.execute(f"VACUUM (ANALYZE) {', '.join(tables)}".encode())
