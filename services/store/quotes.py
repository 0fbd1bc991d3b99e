"""Quotes, to and from their tables.

Undated base and peak prices of single months have a table and a digest of their own.
"""

from datetime import date
from functools import cache
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Connection, select

from hedgetree.models import inputs
from hedgetree.services.domain.products import Product, Quotes
from hedgetree.services.domain.quotes import QuoteDay, QuoteHistory
from hedgetree.services.store.digests import digest
from hedgetree.services.store.rows import plain
from hedgetree.services.store.versions import Content, Version, inputs_of


def quotes_content(history: QuoteHistory) -> Content:
    latest, dates = history.latest, history.dates
    facts: dict[str, Any] = {
        "count": len(latest.prices),
        "first": min(product.first for product in latest.prices),
        "last": max(product.last for product in latest.prices),
        "date": plain(latest.date),
    }
    if dates:
        facts |= {"days": len(dates), "first_date": plain(dates[0])}
    days: list[date | None] = [*dates] or [None]
    found = [(day, *quote) for day in days for quote in sorted(history.days[day].items())]
    if history.is_plain:
        table, keys = inputs.quote, [product.row() for _, product, _ in found]
    else:
        table = inputs.product_quote
        keys = [
            {"date": plain(day), "first": p.first, "last": p.last, "profile": p.profile}
            for day, p, _ in found
        ]
    prices = [price for *_, price in found]
    rows = (key | {"price": price} for key, price in zip(keys, prices, strict=True))
    return Content(
        "quotes",
        digest(["quotes", [list(key.values()) for key in keys]], np.array(prices, np.float64)),
        facts,
        lambda record: record.insert_rows(table, rows),
    )


def load_quotes(connection: Connection, record_id: int) -> QuoteHistory:
    return _load(connection, record_id)


def load_day(connection: Connection, record_id: int, day: date | None) -> Quotes:
    return _load(connection, record_id, inputs.product_quote.c.date == day).days[day]


def _load(connection: Connection, record_id: int, *only: ColumnElement[bool]) -> QuoteHistory:
    own = select(inputs.quote).filter_by(record_id=record_id).order_by("position")
    if months := {Product.monthly(r.month, r.profile): r.price for r in connection.execute(own)}:
        return QuoteHistory({None: months})
    table = inputs.product_quote
    query = select(table.c.date, table.c.profile, table.c.first, table.c.last, table.c.price)
    query = query.filter_by(record_id=record_id).where(*only).order_by(table.c.position)
    days: dict[date | None, dict[Product, float]] = {}
    shared = cache(Product)
    for row in connection.execute(query):
        days.setdefault(row.date, {})[shared(row.profile, row.first, row.last)] = row.price
    return QuoteHistory(days)


def quote_facts(met: QuoteDay) -> dict[str, Any]:
    """What a sample records of the quotes that it meets."""
    return {"quote_date": plain(met.date), "quoted_products": list(map(str, sorted(met.prices)))}


def quotes_behind(connection: Connection, sample: Version) -> QuoteDay:
    """The quotes that a sample was shifted to; none if its prices are the model's own."""
    source = dict(inputs_of(connection, sample.record_id)).get("quotes")
    if source is None:
        return QuoteDay(None, {})
    day = date.fromisoformat(text) if (text := sample.facts.get("quote_date")) else None
    prices, met = load_day(connection, source, day), sample.facts.get("quoted_products")
    return QuoteDay(day, {p: x for p, x in prices.items() if met is None or str(p) in met})


def listed(quotes: Quotes) -> list[dict[str, Any]]:
    return [
        {"product": p.label, "first": p.first, "last": p.last}
        | ({"month": p.first} if p.first == p.last else {})
        | {"profile": p.profile, "price": price}
        for p, price in sorted(quotes.items())
    ]
