"""Writing a record: its rows, their seals and its entry in the log, in one transaction."""

import hashlib
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray
from psycopg.sql import SQL, Identifier
from sqlalchemy import Column, Connection, Table, func, select

from hedgetree.models import records
from hedgetree.services.domain.software import software
from hedgetree.services.store import binary_copy, log, seals
from hedgetree.services.store.provenance import Provenance, computed_with
from hedgetree.services.store.rows import driver

Arrays = Mapping[str, NDArray[Any]]


class Record:
    """An open record. Each table takes its rows in one call."""

    def __init__(self, connection: Connection, record_id: int) -> None:
        self.connection = connection
        self.id = record_id
        self.seals: dict[str, seals.Seal] = {}

    def insert(self, table: Table, **row: Any) -> None:
        """One row."""
        self.connection.execute(table.insert(), {"record_id": self.id, **row})
        self.seal_stored(table)

    def insert_rows(
        self, table: Table, rows: Iterable[Mapping[str, Any]], positions: Iterable[int] = ()
    ) -> None:
        """Rows with text. A `position` column numbers them, from 0 or as `positions` say."""
        columns = table.columns.keys()
        statement = SQL("COPY {} FROM STDIN").format(Identifier(table.name))
        with driver(self.connection).cursor() as cursor, cursor.copy(statement) as copy:
            for position, row in zip(positions or itertools.count(), rows, strict=False):
                whole = {**row, "record_id": self.id, "position": position}
                copy.write_row([whole[name] for name in columns])
        self.seal_stored(table)

    def copy(self, table: Table, blocks: Iterable[binary_copy.Block]) -> None:
        """Bulk rows, as blocks of columns (see `binary_copy.encode`) in the table's key order.

        The seal is the hash of the bytes sent, taken while the server stores them.
        """
        digest, count = hashlib.sha256(binary_copy.HEADER), 0
        statement = SQL("COPY {} FROM STDIN (FORMAT binary)").format(Identifier(table.name))
        with (
            ThreadPoolExecutor(1) as hasher,
            driver(self.connection).cursor() as cursor,
            cursor.copy(statement) as copy,
        ):
            copy.write(binary_copy.HEADER)
            for block in blocks:
                for rows, chunk in binary_copy.encode(table, block, record_id=self.id):
                    hashed = hasher.submit(digest.update, chunk)
                    copy.write(chunk)
                    hashed.result()
                    count += rows
            copy.write(binary_copy.TRAILER)
        digest.update(binary_copy.TRAILER)
        if count:
            self.seals[table.name] = seals.Seal(
                columns=table.columns.keys(), key=_key(table), rows=count, sha256=digest.hexdigest()
            )

    def add_arrays(self, arrays: Arrays) -> None:
        """Named arrays of any shape, such as a fitted model."""
        self.copy(
            records.record_array,
            (
                {
                    "position": position,
                    "name": name,
                    "shape": np.array([array.shape], dtype=np.int64),
                    "reals": array.reshape(1, -1) if array.dtype.kind == "f" else None,
                    "integers": None if array.dtype.kind == "f" else array.reshape(1, -1),
                }
                for position, (name, array) in enumerate(arrays.items())
            ),
        )

    def seal_stored(self, table: Table) -> None:
        columns = table.columns.keys()
        seal = seals.compute(driver(self.connection), table.name, self.id, columns, _key(table))
        if seal["rows"]:
            self.seals[table.name] = seal


def _key(table: Table) -> list[str]:
    return table.primary_key.columns.keys()


@contextmanager
def new_record(
    connection: Connection,
    actor: str | None,
    provenance: Provenance,
    subject: str,
    facts: Mapping[str, Any] | None = None,
) -> Iterator[Record]:
    """Open a record, let the caller add its rows, then seal it in the log."""
    values = {
        "action": provenance.action,
        "created_by": actor,
        "note": provenance.note,
        "options": dict(provenance.options),
        "facts": dict(facts or {}),
        "software": computed_with.get() or software(),
        "recipe": provenance.recipe,
    }
    inserted = connection.execute(
        records.record.insert().returning(records.record.c.record_id), values
    )
    record = Record(connection, inserted.scalar_one())
    record.seal_stored(records.record)
    if provenance.inputs:
        inputs = ({"role": role, "input_id": source} for role, source in provenance.inputs)
        record.insert_rows(records.record_input, inputs)
    if provenance.files:
        record.insert_rows(records.record_file, map(asdict, provenance.files))
    yield record
    log.append(connection, record.id, subject, record.seals)


def next_number(connection: Connection, column: Column[int]) -> int:
    """The next run, hedge or evaluation number, without gaps or races."""
    log.lock_log(connection)
    return (connection.scalar(select(func.max(column))) or 0) + 1


def made_like(connection: Connection, provenance: Provenance) -> int | None:
    """The latest record of the same work on the same inputs."""
    same = records.record.c.recipe == provenance.recipe
    found: int | None = connection.scalar(select(func.max(records.record.c.record_id)).where(same))
    return found


def load_arrays(
    connection: Connection, record_id: int, prefix: str = ""
) -> dict[str, NDArray[Any]]:
    """The arrays whose names begin with `prefix`, named without it."""
    table = records.record_array
    listed: Sequence[Any] = connection.execute(
        select(table.c.position, table.c.name, table.c.shape, table.c.reals.is_not(None))
        .where(table.c.record_id == record_id, table.c.name.startswith(prefix))
        .order_by(table.c.position)
    ).all()
    arrays = {}
    for position, name, shape, is_real in listed:
        query = SQL("SELECT {} FROM record_array WHERE record_id = {} AND position = {}").format(
            Identifier("reals" if is_real else "integers"), record_id, position
        )
        kind = ("f8" if is_real else "i8", int(np.prod(shape)))
        values = binary_copy.read(driver(connection), query, kind)[0]
        arrays[name.removeprefix(prefix)] = values.reshape(shape)
    return arrays
