"""The hedge book's rows."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import datetime
from itertools import groupby
from typing import Any

from sqlalchemy import Connection, text

from hedgetree.models.hedges import hedge, hedge_event, hedge_trade
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Product
from hedgetree.services.store.provenance import Provenance, require_text
from hedgetree.services.store.records import new_record, next_number
from hedgetree.services.store.rows import fetch

TRADE = ("month", "profile", "trade", "price")


def add_event(
    connection: Connection,
    actor: str | None,
    provenance: Provenance,
    status: str,
    reason: str,
    trades: Iterable[Mapping[str, Any]] = (),
    number: int | None = None,
    run: int | None = None,
    traded_at: datetime | None = None,
) -> int:
    """Log an event of the hedge with this `number`, or of a new one that rests on `run`."""
    if not require_text(reason, "the reason").strip():
        raise InputError("the reason is empty: say with --reason why this is done")
    is_new = number is None
    number = next_number(connection, hedge.c.hedge) if number is None else number
    with new_record(connection, actor, provenance, f"hedge {number}") as record:
        if is_new:
            record.insert(hedge, hedge=number, run=run)
        record.insert(hedge_event, hedge=number, status=status, reason=reason, traded_at=traded_at)
        record.insert_rows(hedge_trade, trades)
    return number


def hedges(connection: Connection, moment: datetime | None = None) -> list[dict[str, Any]]:
    """The book as it stood at a moment, or stands now: each hedge with its trades."""
    query = """SELECT * FROM hedges_as_of(CAST(:moment AS timestamptz))
               ORDER BY hedge, month, profile, price, trade"""
    rows = fetch(connection, query, moment=moment or "infinity")
    return _nested(rows, "hedge")


def find(connection: Connection, number: int) -> dict[str, Any]:
    for each in hedges(connection):
        if each["id"] == number:
            return each
    raise InputError(f"there is no hedge {number}: see 'hedgetree hedge list'")


def events(connection: Connection, number: int) -> list[dict[str, Any]]:
    query = """SELECT seq, status, actor, at, traded_at, reason, month, profile, trade, price
               FROM hedge_events WHERE hedge = :hedge ORDER BY seq, month, profile"""
    return [_without(e, "id") for e in _nested(fetch(connection, query, hedge=number), "seq")]


def event_records(connection: Connection, numbers: Iterable[int]) -> tuple[int, ...]:
    """By the rows and by the log, so that an event which lost its row is still found."""
    query = text("""
        SELECT record_id FROM hedge_event WHERE hedge = ANY(:hedges)
        UNION SELECT record_id FROM audit_entry
        WHERE subject IN (SELECT 'hedge ' || unnest(CAST(:hedges AS integer[]))) ORDER BY 1""")
    return tuple(connection.scalars(query, {"hedges": list(numbers)}))


def hedges_of(connection: Connection, events: Iterable[int]) -> list[int]:
    query = text("SELECT DISTINCT hedge FROM hedge_event WHERE record_id = ANY(:events) ORDER BY 1")
    return list(connection.scalars(query, {"events": list(events)}))


def standing(book: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    return [each for each in book if each["status"] != "withdrawn"]


def net_positions(book: Iterable[dict[str, Any]]) -> dict[Product, float]:
    """MW held in each product, over the hedges that are not withdrawn."""
    held: dict[Product, float] = defaultdict(float)
    for each in standing(book):
        for trade in each["trades"]:
            held[Product.monthly(trade["month"], trade["profile"])] += trade["trade"]
    return {product: mw for product, mw in sorted(held.items()) if abs(mw) > 1e-9}


def _nested(rows: list[dict[str, Any]], key: str) -> list[dict[str, Any]]:
    """One item per value of `key`, with the trade columns of its rows gathered under `trades`."""
    items = []
    for value, group in groupby(rows, lambda row: row[key]):
        lines = list(group)
        trades = [{name: line[name] for name in TRADE} for line in lines if line["month"]]
        items.append({"id": value, **_without(lines[0], "hedge", *TRADE), "trades": trades})
    return items


def _without(row: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name, value in row.items() if name not in names}
