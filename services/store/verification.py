"""Recomputing every seal and every link of the audit log."""

import json
from collections.abc import Container
from dataclasses import dataclass, field, replace
from typing import Any

import psycopg
from sqlalchemy import Connection, exists, or_, select, text
from sqlalchemy.exc import DBAPIError

from hedgetree.models import metadata, records
from hedgetree.services.domain import progress
from hedgetree.services.store import lineage, pruning, seals
from hedgetree.services.store.definitions import comparison
from hedgetree.services.store.rows import driver


@dataclass(frozen=True)
class Problem:
    seq: int | None
    subject: str
    table: str
    problem: str


@dataclass(frozen=True)
class Verdict:
    """`own_objects` are the users' tables, views and functions, of which it says nothing."""

    head: str
    entries: int
    rows: int
    problems: list[Problem]
    own_objects: list[str] = field(default_factory=list)


def head(connection: Connection) -> tuple[int, str]:
    """The place and hash of the latest entry."""
    latest = connection.execute(text("SELECT seq, hash FROM audit_entry ORDER BY seq DESC LIMIT 1"))
    seq, found = latest.first() or (0, seals.GENESIS)
    return seq, found


def verify(
    connection: Connection, kept_head: str | None = None, only: set[int] | None = None
) -> Verdict:
    """Check the whole chain, and the rows of all records or of `only` those.

    The connection must see one snapshot throughout.
    """
    entries = connection.execute(select(records.audit_entry).order_by("seq")).all()
    problems = broken_links(entries)
    if kept_head is not None and kept_head not in {seals.GENESIS, *(e.hash for e in entries)}:
        rewritten = f"no entry has the hash {kept_head}: the log was rewritten or shortened"
        problems.append(Problem(None, "the audit log", "audit_entry", rewritten))

    counts, freed = _row_counts(connection, only), pruning.freed(connection)
    chosen = [entry for entry in entries if only is None or entry.record_id in only]
    total = sum(sum(tables.values()) for tables in counts.values())
    with progress.task("Verifying the audit trail", total) as advance:
        for entry in chosen:
            stored = counts.pop(entry.record_id, {})
            found = _altered_rows(connection, entry, stored, freed.get(entry.record_id, ()))
            problems += [Problem(entry.seq, entry.subject, *each) for each in found]
            advance(sum(stored.values()))
    for record_id, tables in counts.items():
        unlogged = "has rows, but no entry in the log"
        problems += [Problem(None, f"record {record_id}", table, unlogged) for table in tables]
    return Verdict(entries[-1].hash if entries else seals.GENESIS, len(entries), total, problems)


def verify_store(
    connection: Connection, kept_head: str | None = None, only: set[int] | None = None
) -> Verdict:
    """As `verify`, and check the definitions through which the rows are read and written."""
    differences, own = comparison.compare(connection)
    altered = [Problem(None, subject, "", problem) for subject, problem in differences]
    try:
        with connection.begin_nested():
            rows = verify(connection, kept_head, only)
    except (DBAPIError, psycopg.Error, TypeError):
        if not altered:
            raise
        unread = Problem(None, "the stored rows", "", "they cannot be read from these tables")
        rows = Verdict(seals.GENESIS, 0, 0, [unread])
    return replace(rows, problems=altered + rows.problems, own_objects=own)


def verify_behind(connection: Connection, *records: int) -> Verdict:
    """Check the definitions, the chain, and the rows of these records and all that they rest on."""
    behind = lineage.ancestors(connection, *records)
    return verify_store(connection, only={*behind, *lineage.lenders(connection, behind)})


def broken_links(entries: Any) -> list[Problem]:
    problems, seq, previous = [], 0, seals.GENESIS
    for entry in entries:
        found = []
        if entry.seq != seq + 1:
            found.append(f"entry {seq + 1} of the log is missing")
        elif entry.previous_hash != previous:
            found.append("the entry does not link to the one before it")
        if seals.entry_hash(entry) != entry.hash:
            found.append("the entry was altered: it does not match its hash")
        problems += [Problem(entry.seq, entry.subject, "audit_entry", each) for each in found]
        seq, previous = entry.seq, entry.hash
    return problems


def _row_counts(connection: Connection, only: set[int] | None) -> dict[int, dict[str, int]]:
    counts: dict[int, dict[str, int]] = {}
    chosen = "" if only is None else "WHERE record_id = ANY(:only)"
    query = " UNION ALL ".join(
        f"""SELECT '{table}', record_id, count(*) FROM "{table}" {chosen} GROUP BY record_id"""
        for table in sorted(metadata.tables.keys() - {"audit_entry"})
    )
    for table, record_id, count in connection.execute(text(query), {"only": list(only or ())}):
        counts.setdefault(record_id, {})[table] = count
    return counts


def _altered_rows(
    connection: Connection, entry: Any, stored: dict[str, int], freed: Container[str]
) -> list[tuple[str, str]]:
    """(table, problem) for each table where a record's rows are not those that were sealed."""
    if seals.entry_hash(entry) != entry.hash:
        return []  # already reported, and its seals prove nothing
    try:
        sealed = {table: seals.Seal(**seal) for table, seal in json.loads(entry.seals).items()}  # type: ignore[typeddict-item]
    except (ValueError, TypeError, AttributeError):
        return [("audit_entry", "the entry's seals cannot be read")]
    sealed = {table: seal for table, seal in sealed.items() if table not in freed}
    problems = []
    for table in sorted(sealed.keys() | stored.keys()):
        seal, count = sealed.get(table), stored.get(table, 0)
        expected = seal.get("rows", 0) if seal else 0
        if count != expected:
            change = "added" if count > expected else "removed"
            problems.append((table, f"rows were {change}: {expected:,} sealed, {count:,} stored"))
        elif seal and count and not _matches(connection, table, entry.record_id, seal):
            problems.append((table, "a stored value was altered"))
    return problems


def _matches(connection: Connection, table: str, record_id: int, seal: seals.Seal) -> bool:
    """A column that was added after the seal was made must still be empty."""
    columns, key, stored = seal.get("columns", []), seal.get("key", []), metadata.tables[table]
    if not (columns and key and {*columns, *key} <= set(stored.columns.keys())):
        return False
    filled = [column.is_not(None) for column in stored.columns if column.name not in columns]
    if filled and connection.scalar(
        select(exists().where(stored.c.record_id == record_id, or_(*filled)))
    ):
        return False
    return seals.compute(driver(connection), table, record_id, columns, key) == seal
