"""Quotes, to and from their tables.

Undated base and peak prices of single months have a table and a digest of their own. An appended
version has rows only for what it adds. The rest are those of its name's earlier versions, from the
one in its fact `rows_from` on.
"""

from collections.abc import Mapping
from datetime import date
from functools import cache
from typing import Any

import numpy as np
from sqlalchemy import Connection, select, text

from hedgetree.models import inputs
from hedgetree.services.domain.products import Product, Quotes
from hedgetree.services.domain.quotes import Day, QuoteDay, QuoteHistory
from hedgetree.services.store.digests import digest
from hedgetree.services.store.records import Record
from hedgetree.services.store.rows import plain
from hedgetree.services.store.versions import Content, Version, inputs_of

_PARTS = """
SELECT part.record_id FROM version own JOIN record USING (record_id)
JOIN version part ON (part.kind, part.name) = (own.kind, own.name) AND part.version
     BETWEEN coalesce(CAST(facts ->> 'rows_from' AS integer), own.version) AND own.version
WHERE own.record_id = :id"""


def quotes_content(
    history: QuoteHistory, base: tuple[Version, QuoteHistory] | None = None
) -> Content:
    """`base` is the version that these are appended to, with its quotes. The digest is that of all
    the quotes, however they came."""
    latest, dates = history.latest, history.dates
    facts: dict[str, Any] = {
        "count": len(latest.prices),
        "first": min(product.first for product in latest.prices),
        "last": max(product.last for product in latest.prices),
        "date": plain(latest.date),
    }
    if dates:
        facts |= {"days": len(dates), "first_date": plain(dates[0])}
    if base:
        facts["rows_from"] = base[0].facts.get("rows_from", base[0].version)
    is_plain, own = history.is_plain, history - base[1] if base else history

    def write(record: Record) -> None:
        record.insert_rows(
            inputs.quote if is_plain else inputs.product_quote, _rows(own.days, is_plain)
        )
        record.insert_rows(inputs.balance_quote, _rows(own.balances, by_month=True))

    rows = [*_rows(history.days, is_plain), *_rows(history.balances, by_month=True)]
    prices = np.array([row.pop("price") for row in rows], np.float64)
    return Content(
        "quotes", digest(["quotes", [[*row.values()] for row in rows]], prices), facts, write
    )


def _rows(days: Mapping[Day, Quotes], by_month: bool) -> list[dict[str, Any]]:
    rows = []
    for day in sorted(days, key=str):
        dated = {"date": plain(day)} if day or not by_month else {}
        for p, price in sorted(days[day].items()):
            period = (
                p.row() if by_month else {"first": p.first, "last": p.last, "profile": p.profile}
            )
            rows.append(dated | period | {"price": price})
    return rows


def load_quotes(connection: Connection, record_id: int, day: date | None = None) -> QuoteHistory:
    """All trading days, or only one."""
    own = select(inputs.quote).filter_by(record_id=record_id).order_by("position")
    if months := {Product.monthly(r.month, r.profile): r.price for r in connection.execute(own)}:
        return QuoteHistory({None: months})
    shared = cache(Product)
    asked = {"parts": list(connection.scalars(text(_PARTS), {"id": record_id})), "day": day}

    def by_day(table: str, period: str) -> dict[Any, Quotes]:
        query = f"""SELECT date, profile, {period}, price FROM {table}
                    WHERE record_id = ANY(:parts) {"AND date = :day" if day else ""}
                    ORDER BY record_id, position"""
        days: dict[Any, Any] = {}
        for quoted, *product, price in connection.execute(text(query), asked).all():
            days.setdefault(quoted, {})[shared(*product)] = price
        return days

    return QuoteHistory(
        by_day("product_quote", "first, last"), by_day("balance_quote", "month, month")
    )


def quote_facts(met: QuoteDay) -> dict[str, Any]:
    """What a sample records of the quotes that it meets."""
    return {"quote_date": plain(met.date), "quoted_products": list(map(str, sorted(met.prices)))}


def quotes_behind(connection: Connection, sample: Version) -> QuoteDay:
    """The quotes that a sample was shifted to; none if its prices are the model's own."""
    source = dict(inputs_of(connection, sample.record_id)).get("quotes")
    if source is None:
        return QuoteDay(None, {})
    day = date.fromisoformat(given) if (given := sample.facts.get("quote_date")) else None
    prices, met = (
        load_quotes(connection, source, day).days[day],
        sample.facts.get("quoted_products"),
    )
    return QuoteDay(day, {p: x for p, x in prices.items() if met is None or str(p) in met})


def latest_listed(history: QuoteHistory) -> dict[str, Any]:
    """The latest trading day's quotes."""
    return {"quotes": listed(history.latest.prices), "balances": listed(history.latest.balances)}


def listed(quotes: Quotes) -> list[dict[str, Any]]:
    return [
        {"product": p.label, "first": p.first, "last": p.last}
        | ({"month": p.first} if p.first == p.last else {})
        | {"profile": p.profile, "price": price}
        for p, price in sorted(quotes.items())
    ]
