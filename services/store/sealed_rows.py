"""Reading a seal's bytes with no database.

A column's type comes from the models, never from the bytes' sender: it is not sealed, and eight
bytes read as another type would tell another story. A sealed column's type cannot change.
"""

import json
import struct
from collections.abc import Callable, Iterator
from datetime import UTC, date, datetime, timedelta
from io import BytesIO
from typing import Any

from sqlalchemy import ARRAY, JSON, Double

from hedgetree.models import metadata
from hedgetree.services.store.binary_copy import HEADER


def _integer(data: bytes) -> int:
    return int.from_bytes(data, signed=True)


_DECODERS: dict[type, Callable[[bytes], Any]] = {
    int: _integer,
    bool: any,
    float: lambda data: struct.unpack(">d", data)[0],
    str: bytes.decode,
    date: lambda data: date(2000, 1, 1) + timedelta(days=_integer(data)),
    datetime: lambda data: datetime(2000, 1, 1, tzinfo=UTC) + timedelta(0, 0, _integer(data)),
}


def is_bulk(table: str) -> bool:
    """Whether it holds paths, nodes or readings by the thousand. No table ever changes sides."""
    columns = metadata.tables[table].columns
    has_paths = any(isinstance(getattr(c.type, "item_type", None), Double) for c in columns)
    return has_paths or not (table == "record" or columns["record_id"].foreign_keys)


def decode(table: str, columns: list[str], data: bytes) -> Iterator[dict[str, Any]]:
    """The rows in binary COPY `data`."""
    decoders = {name: decoder(metadata.tables[table].columns[name].type) for name in columns}
    source = BytesIO(data[len(HEADER) :])
    while _integer(source.read(2)) == len(columns) > 0:
        yield {name: _field(source, read) for name, read in decoders.items()}


def decoder(kind: Any) -> Callable[[bytes], Any]:
    if isinstance(kind, JSON):
        return json.loads
    if not isinstance(kind, ARRAY):
        return _DECODERS[kind.python_type]
    read = decoder(kind.item_type)

    def elements(data: bytes) -> list[Any]:
        source, found = BytesIO(data[12 + 8 * _integer(data[:4]) :]), []
        while source.tell() < len(source.getbuffer()):
            found.append(_field(source, read))
        return found

    return elements


def _field(source: BytesIO, read: Callable[[bytes], Any]) -> Any:
    [length] = struct.unpack(">i", source.read(4))
    return None if length < 0 else read(source.read(length))
