"""Seals and the hash chain. These definitions are part of the stored format, and never change.

A seal is the SHA-256 of one record's rows in one table, as PostgreSQL's binary COPY gives them in
key order: every column, bit for bit. It names its columns, so a later revision may add others.
"""

import hashlib
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, TypedDict

from psycopg import Connection
from psycopg.sql import SQL, Identifier

from hedgetree.services.store import binary_copy

GENESIS = "0" * 64


class Seal(TypedDict):
    columns: list[str]
    key: list[str]
    rows: int
    sha256: str


def stream(
    connection: Connection[Any], table: str, record: int, columns: Sequence[str], key: Sequence[str]
) -> Iterator[memoryview]:
    """The bytes that a seal hashes."""
    query = SQL("SELECT {} FROM {} WHERE record_id = {} ORDER BY {}").format(
        SQL(", ").join(map(Identifier, columns)),
        Identifier(table),
        record,
        SQL(", ").join(map(Identifier, key)),
    )
    return binary_copy.stream(connection, query)


def compute(
    connection: Connection[Any], table: str, record: int, columns: Sequence[str], key: Sequence[str]
) -> Seal:
    digest, pieces = hashlib.sha256(), 0
    for piece in stream(connection, table, record, columns, key):
        digest.update(piece)
        pieces += 1
    return Seal(columns=list(columns), key=list(key), rows=pieces - 1, sha256=digest.hexdigest())


def entry_hash(entry: Any) -> str:
    """An audit entry's hash, computed independently of the trigger that wrote it."""
    microseconds = (entry.at - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)
    fields = (entry.previous_hash, entry.seq, entry.record_id, microseconds)
    texts = (
        str(f).encode() for f in (*fields, entry.actor, entry.action, entry.subject, entry.seals)
    )
    return hashlib.sha256(b"".join(b"%d:%s" % (len(text), text) for text in texts)).hexdigest()
