"""NumPy columns to and from PostgreSQL's binary COPY format, without a Python loop over rows."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from psycopg import Connection
from psycopg.errors import error_from_result
from psycopg.pq import ExecStatus
from psycopg.sql import SQL, Composable
from sqlalchemy import ARRAY, BigInteger, Boolean, DateTime, Double, Integer, Table, Text

from hedgetree.services.domain.errors import InputError

HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
TRAILER = b"\xff\xff"
CHUNK_BYTES = 2**20
MOST_ELEMENTS = 89_000_000
"""In one row's arrays. Each travels as 12 bytes, and PostgreSQL handles no row of 1 GB."""

Block = Mapping[str, Any] | Sequence[Mapping[str, Any]]
"""Rows as columns. Several of these give a row each in turn, so rows may differ in length."""

_EPOCH = np.datetime64("2000-01-01", "us")
_FORMATS = {BigInteger: ">i8", Integer: ">i4", Double: ">f8", Boolean: "?", DateTime: ">i8"}
_ELEMENT_IDS = {">i8": 20, ">f8": 701}


def encode(table: Table, block: Block, **shared: Any) -> Iterator[tuple[int, memoryview]]:
    """Chunks of rows, each with its row count, byte for byte as the server would send them back.

    A column is None (NULL), one value for all rows, or an array with a row axis first. An array
    column always has that axis, and text is always one value.
    """
    turns = [block] if isinstance(block, Mapping) else block
    fields = [field for columns in turns for field in _row(table, {**shared, **columns})]
    count = max((len(value) for _, value, varies in fields if varies), default=1)
    layout = np.dtype([(f"f{place}", kind) for place, (kind, _, _) in enumerate(fields)])
    stride = max(1, CHUNK_BYTES // layout.itemsize)
    for start in range(0, count, stride):
        rows = np.empty(min(stride, count - start), layout)
        for place, (_, value, varies) in enumerate(fields):
            target = rows[f"f{place}"]
            if target.dtype.names:
                target["length"] = 8
                target = target["value"]
            target[...] = value[start : start + stride] if varies else value
        yield len(rows) * len(turns), rows.view(np.uint8).data


def _row(table: Table, columns: Mapping[str, Any]) -> list[tuple[Any, Any, bool]]:
    arrays = (columns[c.name] for c in table.columns if isinstance(c.type, ARRAY))
    if (elements := sum(each.shape[1] for each in arrays if each is not None)) > MOST_ELEMENTS:
        raise InputError(
            f"{columns.get('name', table.name)} needs {elements:,} numbers in one row, but "
            f"PostgreSQL's limit of 1 GB allows {MOST_ELEMENTS:,}. Nothing was stored: "
            "use fewer scenarios or leaves, or a shorter horizon"
        )
    fields: list[tuple[Any, Any, bool]] = [(">i2", len(table.columns), False)]
    for column in table.columns:
        fields += _fields(column.type, columns[column.name])
    return fields


def _fields(kind: Any, value: Any) -> list[tuple[Any, Any, bool]]:
    """A column's pieces within a row: (format, content, whether it varies by row)."""
    if value is None:
        return [(">i4", -1, False)]
    if isinstance(kind, Text):
        text = np.frombuffer(value.encode(), np.uint8)
        return [(">i4", len(text), False), (("u1", (len(text),)), text, False)]
    if isinstance(kind, ARRAY):
        element, width = _FORMATS[type(kind.item_type)], value.shape[1]
        head = [1, 0, _ELEMENT_IDS[element], width, 1] if width else [0, 0, _ELEMENT_IDS[element]]
        head.insert(0, 4 * len(head) + 12 * width)
        return [((">i4", (len(head),)), head, False), (array_of(element, width), value, True)]
    if isinstance(kind, DateTime):
        value = (value - _EPOCH).astype(np.int64)
    element = _FORMATS[type(kind)]
    return [(">i4", np.dtype(element).itemsize, False), (element, value, np.ndim(value) > 0)]


def array_of(element: str, width: int) -> Any:
    """The format of an array's elements, each behind its length."""
    return ([("length", ">i4"), ("value", element)], (width,))


def stream(connection: Connection[Any], query: Composable) -> Iterator[memoryview]:
    """A query's result as binary COPY, header and trailer included; each row is one piece."""
    statement = SQL("COPY ({}) TO STDOUT (FORMAT binary)").format(query)
    with connection.cursor() as cursor, cursor.copy(statement) as copy:
        server = connection.pgconn
        for piece in copy:
            # Further rows that have arrived are taken from libpq itself, which is far faster.
            size = len(piece)
            while size > 0:
                yield piece  # type: ignore[misc]
                size, piece = server.get_copy_data(1)
            if size < 0:
                outcome, *_ = iter(server.get_result, None)
                if outcome.status != ExecStatus.COMMAND_OK:
                    raise error_from_result(outcome, connection.info.encoding)
                return


def read(connection: Connection[Any], query: Composable, *formats: Any) -> list[NDArray[Any]]:
    """The columns of a query without NULLs. A format is `i4`, `i8`, `f8`, `?`, `time`, or
    (`f8`, width) for an array column."""
    chunks = list(read_chunks(connection, query, *formats))
    return [np.concatenate(column) for column in zip(*chunks, strict=True)]


def read_chunks(
    connection: Connection[Any], query: Composable, *formats: Any
) -> Iterator[list[NDArray[Any]]]:
    """As `read`, a few megabytes at a time."""
    fields: list[tuple[str, Any]] = [("count", ">i2")]
    for place, kind in enumerate(formats):
        if isinstance(kind, tuple):
            fields.append((f"head{place}", (">i4", (6 if kind[1] else 4,))))
            fields.append((f"f{place}", array_of(">" + kind[0], kind[1])))
        else:
            fields.append((f"head{place}", ">i4"))
            fields.append((f"f{place}", ">i8" if kind == "time" else ">" + kind))
    layout = np.dtype(fields)

    def columns(data: bytearray) -> list[NDArray[Any]]:
        rows = np.frombuffer(data, layout)
        if np.any(rows["count"] != len(formats)):
            raise ValueError("the rows do not have the stated layout")
        return [_native(rows[f"f{place}"], kind) for place, kind in enumerate(formats)]

    pieces = stream(connection, query)
    pending = bytearray(next(pieces)[len(HEADER) :])
    for piece in pieces:
        if len(pending) >= 4 * CHUNK_BYTES:
            yield columns(pending)
            pending = bytearray()
        pending += piece
    yield columns(pending[: -len(TRAILER)])


def _native(column: NDArray[Any], kind: Any) -> NDArray[Any]:
    if isinstance(kind, tuple):
        column, kind = column["value"], kind[0]
    if kind == "time":
        return np.asarray(_EPOCH + column.astype("timedelta64[us]"), "datetime64[s]")
    return column.astype("i8" if kind == "i4" else kind)
