"""The hedge books' rows. They are read from the sealed tables, never through a view or function."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, select, text

from hedgetree.models.hedges import hedge, hedge_event, hedge_kept, hedge_trade
from hedgetree.services.domain.deals import DEFAULT_BOOK, Deal, in_tonnes, months_of
from hedgetree.services.domain.errors import InputError, suggestion
from hedgetree.services.domain.products import Product, Profile
from hedgetree.services.store.provenance import Provenance, require_text
from hedgetree.services.store.records import Record, new_record, next_number
from hedgetree.services.store.rows import plain
from hedgetree.services.store.sharing import shared_runs

TRADE = ("month", "profile", "trade", "price")
FEWEST_SHARED, MOST_OWN = 50, 1 / 4
"""A small hedge is stored whole with each event, which is easier to read in its evidence."""

_LINES = """(
    SELECT k.record_id, t.position + moved AS position, month, profile, trade, price, months,
           is_forward, deal, traded_on, counterparty
    FROM (SELECT record_id, source_id, position - first AS moved, first, last FROM hedge_kept
          UNION ALL SELECT record_id, record_id, 0, 0, 2147483647 FROM hedge_event) k
    JOIN hedge_trade t ON t.record_id = source_id AND t.position BETWEEN first AND last) lines"""
"""Each event's trades: its own, and those that it keeps of an earlier event."""


@dataclass(frozen=True)
class Hedge:
    """A hedge with its events up to some time, oldest first."""

    number: int
    book: str
    run: int | None
    events: Sequence[Row[Any]]

    @property
    def status(self) -> str:
        return str(self.events[-1].status)

    @property
    def traded(self) -> Row[Any]:
        """The event whose trades it holds, or held when it was withdrawn."""
        return next((e for e in reversed(self.events) if e.status != "withdrawn"), self.events[-1])


def add_event(
    connection: Connection,
    actor: str | None,
    provenance: Provenance,
    status: str,
    reason: str,
    deals: Iterable[Deal] = (),
    *,
    number: int | None = None,
    book: str = DEFAULT_BOOK,
    run: int | None = None,
    traded_at: datetime | None = None,
) -> int:
    """Log an event of the hedge with this `number`, or of a new one in `book`, on `run`."""
    require_reason(reason)
    is_new = number is None
    number = next_number(connection, hedge.c.hedge) if number is None else number
    with new_record(connection, actor, provenance, f"hedge {number}") as record:
        if is_new:
            record.insert(hedge, hedge=number, run=run, book=None if book == DEFAULT_BOOK else book)
        record.insert(hedge_event, hedge=number, status=status, reason=reason, traded_at=traded_at)
        _write_trades(record, number, list(map(_stored, deals)))
    return number


def _write_trades(record: Record, number: int, rows: list[dict[str, Any]]) -> None:
    """Where few trades of a large hedge change, the others are kept of its last whole event."""
    runs, whole = (
        [],
        text("""
        SELECT max(record_id) FROM hedge_event e WHERE hedge = :hedge AND record_id < :id
          AND NOT EXISTS (SELECT FROM hedge_kept WHERE record_id = e.record_id)"""),
    )
    if len(rows) >= FEWEST_SHARED and (
        source := record.connection.scalar(whole, {"hedge": number, "id": record.id})
    ):
        query = select(hedge_trade.c.position, *hedge_trade.c[tuple(rows[0])])
        stored = record.connection.execute(query.where(hedge_trade.c.record_id == source))
        known = {tuple(row[1:]): row[0] for row in stored}
        places = np.array([known.get(tuple(row.values()), -1) for row in rows])
        runs = shared_runs(places, FEWEST_SHARED, MOST_OWN)
        kept = (run._asdict() | {"source_id": source} for run in runs)
        record.insert_rows(hedge_kept, kept, [run.position for run in runs])
    own = [i for i in range(len(rows)) if not runs or places[i] < 0]
    record.insert_rows(hedge_trade, (rows[i] for i in own), own)


def require_reason(reason: str) -> None:
    if not require_text(reason, "the reason").strip():
        raise InputError("the reason is empty: say with --reason why this is done")


def names(connection: Connection) -> list[str]:
    """The default book, and those that have a hedge or a policy."""
    query = "SELECT book FROM hedge WHERE book IS NOT NULL UNION SELECT book FROM book_policy"
    return [DEFAULT_BOOK, *sorted(set(connection.scalars(text(query))) - {DEFAULT_BOOK})]


def existing(connection: Connection, name: str | None) -> str:
    """A mistyped name must not pass for an empty book."""
    if name is not None and name not in (known := names(connection)):
        raise InputError(
            f"there is no book {name!r}{suggestion(name, known)}: see 'hedgetree hedge books'"
        )
    return name or DEFAULT_BOOK


def hedges(
    connection: Connection, book: str, moment: datetime | None = None, entry: int | None = None
) -> list[Hedge]:
    """A book as it stands, or as it stood at a moment or after an entry of the log."""
    chosen = """coalesce(h.book, :default) = :book AND a.at <= CAST(:moment AS timestamptz)
                AND a.seq <= coalesce(CAST(:entry AS bigint), a.seq)"""
    return _hedges(connection, chosen, book=book, moment=moment or "infinity", entry=entry)


def find(connection: Connection, number: int, book: str | None = None) -> Hedge:
    """Hedges are numbered across all books, so `book` only checks."""
    found = _hedges(connection, "h.hedge = :hedge", hedge=number) if abs(number) < 2**31 else []
    if not found:
        raise InputError(f"there is no hedge {number}: see 'hedgetree hedge list'")
    if book not in (None, found[0].book):
        raise InputError(
            f"hedge {number} is in the book {found[0].book!r}, not in {book!r}: "
            "correct the number or --book"
        )
    return found[0]


def standing(book: Iterable[Hedge], status: str | None = None) -> list[Hedge]:
    """The hedges that are not withdrawn, or those of them with this status."""
    return [each for each in book if each.status != "withdrawn" and status in (None, each.status)]


def deals(connection: Connection, events: Iterable[Row[Any]]) -> dict[int, list[Deal]]:
    """Each event's trades as they were given, by its record."""
    dates = {e.record_id: e.traded_at and e.traded_at.astimezone(UTC).date() for e in events}
    query = text(f"""
        SELECT record_id, profile, month, months, trade, price, is_forward, deal, traded_on,
               counterparty
        FROM {_LINES} WHERE record_id = ANY(:records) ORDER BY record_id, position""")
    found = defaultdict(list)
    for row in connection.execute(query, {"records": list(dates)}).all():
        record, profile, month, months, trade, price, is_forward, name, day, counterparty = row
        product, day = _product(profile, month, months), day or dates[record]
        found[record].append(Deal(product, trade, price, bool(is_forward), name, day, counterparty))
    return found


def summed(
    connection: Connection,
    book: Iterable[Hedge],
    traded_by: date | None = None,
    by_counterparty: bool = False,
) -> list[Deal]:
    """The hedges' trades, merged by product, kind and side at their average price.

    `traded_by` leaves out those with a later trade date.
    """
    query = text(f"""
        SELECT profile, month, coalesce(months, 1), coalesce(is_forward, false),
               CASE WHEN :apart THEN counterparty END,
               sum(trade ORDER BY record_id, position),
               sum(trade * price ORDER BY record_id, position)
        FROM {_LINES} JOIN hedge_event USING (record_id)
        WHERE record_id = ANY(:records) AND trade <> 0 AND coalesce(
            coalesce(traded_on, (traded_at AT TIME ZONE 'UTC')::date) <= CAST(:day AS date), true)
        GROUP BY 1, 2, 3, 4, 5, trade > 0 ORDER BY 1, 2, 3, 4, 5, trade > 0""")
    records = [each.traded.record_id for each in book]
    return [
        Deal(_product(profile, month, months), mw, cost / mw, is_forward, counterparty=party)
        for profile, month, months, is_forward, party, mw, cost in connection.execute(
            query, {"records": records, "day": traded_by, "apart": by_counterparty}
        )
    ]


def trade_dates(connection: Connection, book: Iterable[Hedge]) -> list[Row[Any]]:
    """How many `trades` each `hedge` has on each `day`, which is None where none was given."""
    query = text(f"""
        SELECT hedge, coalesce(traded_on, (traded_at AT TIME ZONE 'UTC')::date) AS day,
               count(*) AS trades
        FROM {_LINES} JOIN hedge_event USING (record_id)
        WHERE record_id = ANY(:records) GROUP BY 1, 2 ORDER BY 1, 2""")
    return list(connection.execute(query, {"records": [each.traded.record_id for each in book]}))


def delivering(connection: Connection, book: Sequence[Hedge], month: str) -> list[Hedge]:
    """The hedges with a trade that delivers from this month on, or with its year's allowances."""
    query = text(f"""SELECT DISTINCT record_id, profile, month, months FROM {_LINES}
                    WHERE record_id = ANY(:records)""")
    rows = connection.execute(query, {"records": [each.traded.record_id for each in book]})
    found = {
        record
        for record, profile, *months in rows
        if _product(profile, *months).last >= (month[:4] if profile == "co2" else month)
    }
    return [each for each in book if each.traded.record_id in found]


def described(connection: Connection, book: Sequence[Hedge]) -> list[dict[str, Any]]:
    """Each hedge with its trades, as `deals` and by month."""
    held = deals(connection, (each.traded for each in book))
    return [_state(each) | _lines(held[each.traded.record_id]) for each in book]


def events(connection: Connection, number: int) -> list[dict[str, Any]]:
    found = find(connection, number).events
    held, shown = deals(connection, found), ("seq", "status", "actor", "at", "traded_at", "reason")
    return [
        {name: plain(getattr(event, name)) for name in shown} | _lines(held[event.record_id])
        for event in found
    ]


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


def _hedges(connection: Connection, condition: str, **parameters: Any) -> list[Hedge]:
    query = text(f"""
        SELECT h.hedge, coalesce(h.book, :default) AS book, h.run, e.record_id, e.status, e.reason,
               e.traded_at, a.seq, a.actor, a.at
        FROM hedge h JOIN hedge_event e USING (hedge)
        JOIN audit_entry a ON a.record_id = e.record_id
        WHERE {condition} ORDER BY h.hedge, a.seq""")
    rows = connection.execute(query, {"default": DEFAULT_BOOK, **parameters})
    grouped = groupby(rows, lambda row: (row.hedge, row.book, row.run))
    return [Hedge(*key, list(found)) for key, found in grouped]


@cache
def _product(profile: Profile, month: str, months: int | None) -> Product:
    return Product(profile, month, str(np.datetime64(month) + ((months or 1) - 1)))


def _stored(deal: Deal) -> dict[str, Any]:
    return {
        "month": deal.product.first,
        "months": len(months_of(deal.product)),
        "profile": deal.product.profile,
        "trade": deal.trade,
        "price": deal.price,
        "is_forward": deal.is_forward,
        "deal": deal.id,
        "traded_on": deal.traded_on,
        "counterparty": deal.counterparty,
    }


def _state(found: Hedge) -> dict[str, Any]:
    opening, latest = found.events[0], found.events[-1]
    return {
        "id": found.number,
        "run": found.run,
        "status": found.status,
        "approved_by": opening.actor,
        "approved_at": plain(opening.at),
        "reason": opening.reason,
        "traded_at": plain(found.traded.traded_at),
        "changed_by": latest.actor,
        "changed_at": plain(latest.at),
        "last_reason": latest.reason,
        "book": found.book,
    }


def _lines(held: Sequence[Deal]) -> dict[str, Any]:
    monthly = sorted(
        (month.first, month.profile, deal.price, deal.trade)
        for deal in held
        for month in months_of(deal.product)
    )
    return {
        "trades": [
            {"month": month, "profile": profile, "trade": trade, "price": price}
            | in_tonnes(_product(profile, month, 1), trade)
            for month, profile, price, trade in monthly
        ],
        "deals": [deal.row() for deal in held],
    }
