"""Recorded valuations, to and from their tables."""

import datetime as dt
from collections.abc import Mapping
from typing import Any, NamedTuple

from sqlalchemy import Connection, select, text

from hedgetree.models.hedges import valuation, valuation_product
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.records import made_like, new_record, next_number

RESULTS = ("total", "realised", "unrealised")
FIGURES = ("position", "average_price", "real_price", "price", "realised", "unrealised")


class Valuation(NamedTuple):
    """That of `book` as it stood after the log's `entry`. `seq` is its own entry."""

    number: int
    record: int
    seq: int
    book: str
    entry: int
    date: dt.date
    timezone: str
    results: dict[str, Any]
    products: list[dict[str, Any]]


def save(
    connection: Connection, actor: str | None, answer: Mapping[str, Any], provenance: Provenance
) -> int:
    number = next_number(connection, valuation.c.valuation)
    with new_record(connection, actor, provenance, f"valuation {number}") as record:
        figures = {key: answer[key] for key in RESULTS}
        record.insert(valuation, valuation=number, **provenance.options, **figures)
        rows = (row | {"mw": row["position"]} for row in answer["products"])
        record.insert_rows(valuation_product, rows)
    return number


def made_by(connection: Connection, provenance: Provenance) -> int | None:
    same = select(valuation.c.valuation).filter_by(record_id=made_like(connection, provenance))
    found: int | None = connection.scalar(same)
    return found


def load_all(connection: Connection) -> list[Valuation]:
    query = text("""
        SELECT v.*, a.seq,
               (SELECT json_agg(p) FROM valuation_product p WHERE record_id = v.record_id) AS months
        FROM valuation v JOIN audit_entry a USING (record_id) ORDER BY valuation""")
    return [
        Valuation(
            *(row.valuation, row.record_id, row.seq, row.book, row.entry, row.date, row.timezone),
            {key: getattr(row, key) for key in RESULTS},
            [each | {"position": each["mw"]} for each in row.months or ()],
        )
        for row in connection.execute(query)
    ]
