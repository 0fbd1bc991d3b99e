"""Quotes that were read, put together by day, and named where they are implausible."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from hedgetree.services.domain.products import Product, Quotes
from hedgetree.services.domain.quotes import (
    QuoteDay,
    QuoteHistory,
    contradictions,
    delivery_hours,
    named,
)
from hedgetree.services.files.tables.table import Column, Table, option

USUAL = {"base": (12, 1500), "peak": (12, 2000), "gas": (4, 400), "co2": (2, 500)}
"""Futures have stayed within these, so a price outside hints at a wrong unit or decimal mark."""


class Quote(NamedTuple):
    day: date | None
    product: Product
    kind: str
    price: float
    table: Table
    row: int
    column: Column

    def __str__(self) -> str:
        return str(self.product) + (f" on {self.day}" if self.day else "")


def checked(found: Iterable[Quote], zone: str) -> QuoteHistory:
    quotes = list(found)
    zeros = [quote for quote in quotes if quote.price == 0]
    name(zeros, "is 0, which was left out as no quote")
    days: dict[date | None, dict[Product, Quote]] = {}
    for quote in _middles(_distinct(quote for quote in quotes if quote.price)):
        days.setdefault(quote.day, {})[quote.product] = quote
    if None in days and len(days) > 1:
        quote = next(iter(days[None].values()))
        raise quote.table.error("it has no trading day, unlike the others: add one, or give --date")
    _drop_contradictory(days, zone)
    kept = [quote for day in days.values() for quote in day.values()]
    unusual = [
        q for q in kept if not USUAL[q.product.profile][0] <= q.price <= USUAL[q.product.profile][1]
    ]
    if unusual:
        name(unusual, f"is {unusual[0].price:g}, which is unusual: check the price and its unit")
    _name_negative_off_peak(days, kept, zone)
    history = QuoteHistory({day: {p: q.price for p, q in own.items()} for day, own in days.items()})
    if len(days) > 1:
        _name_dropped(history, kept[0].table)
    return history


def by_day(balances: Iterable[Quote]) -> dict[date, Quotes]:
    days: dict[date, dict[Product, float]] = {}
    for quote in _middles(_distinct(quote for quote in balances if quote.price)):
        if quote.day:
            days.setdefault(quote.day, {})[quote.product] = quote.price
    return dict(days)


def name(quotes: Sequence[Quote], problem: str) -> None:
    """One notice for all, at the first."""
    if quotes:
        first = quotes[0]
        first.table.notice(f"{first} {problem}{others(len(quotes))}", first.row)


def name_rolls(quotes: Sequence[Quote]) -> None:
    """Of products such as M+1, those that were quoted between a roll and the calendar's turn.

    A month's future may expire two trading days before its delivery, and a longer one three.
    """

    def is_late(quote: Quote, day: date) -> bool:
        length, first = len(quote.product.months), np.datetime64(quote.product.first)
        front = first - ((first - np.datetime64(day, "M")).astype(int) - 1) // length * length
        left = np.busday_count(day, front.astype("M8[D]"), holidays=[date(day.year, 12, 31)])
        return bool(left < (2 if length == 1 else 3))

    late = [q for q in quotes if q.day and q.day.day > 23 and is_late(q, q.day)]
    name(
        sorted(late, key=lambda quote: str(quote.day), reverse=True),
        "was counted as the exchange rolls, on a day when sources differ: if the file counts "
        "otherwise, this is another period's price, so take another day with --date",
    )


def others(count: int) -> str:
    return f" (likewise {count - 1:,} more)" if count > 1 else ""


def _distinct(quotes: Iterable[Quote]) -> dict[tuple[date | None, Product, str], Quote]:
    found: dict[tuple[date | None, Product, str], Quote] = {}
    repeats = []
    for quote in quotes:
        side = quote.kind if quote.kind in ("bid", "ask") else ""
        first = found.setdefault((quote.day, quote.product, side), quote)
        if first.price != quote.price:
            other = "" if first.table is quote.table else f" of {first.table.origin.path}"
            other += ": keep one price" + _way_to_choose(first, quote)
            raise quote.table.error(
                f"{quote} is quoted at {quote.price:g}, but at {first.price:g} in "
                f"{first.table.line(first.row)}{other}",
                quote.row,
            )
        if first is not quote:
            repeats.append(quote)
    name(repeats, "is repeated, and counts once")
    return found


def _way_to_choose(first: Quote, second: Quote) -> str:
    if first.table is second.table and first.column != second.column:
        return first.table.or_ignoring([second.column, first.column])
    if first.table is second.table:
        pair = first.table.take(np.array([first.row, second.row]))
        for column in pair.columns:
            one, other = pair.text(column).fill_null("")
            if one != other and not any(map(str.isdigit, one + other)):
                return f", as with {option('--where', f'{column.label}={one}')}"
    return ""


def _middles(found: dict[tuple[date | None, Product, str], Quote]) -> list[Quote]:
    quotes, lone, crossed = [], [], []
    for (day, product, side), quote in found.items():
        other = found.get((day, product, "ask" if side == "bid" else "bid")) if side else None
        if not side:
            quotes.append(quote)
        elif other is None:
            lone.append(quote)
        elif side == "bid" and (day, product, "") not in found:
            quotes.append(quote._replace(price=round((quote.price + other.price) / 2, 10)))
            crossed += [quote] * (quote.price > other.price)
    name(lone, "has only a bid or only an ask, and was left out")
    name(crossed, "has a bid above its ask: check both")
    return quotes


def _drop_contradictory(days: dict[date | None, dict[Product, Quote]], zone: str) -> None:
    found = [
        (own[one.product], one)
        for day, own in days.items()
        for one in contradictions(QuoteDay(day, {p: q.price for p, q in own.items()}).traded, zone)
    ]
    grave = {quote.day: (quote, one) for quote, one in reversed(found) if not one.is_tolerated}
    if grave:
        quote, one = grave[max(grave, key=lambda day: day or date.min)]
        if len(grave) == len(days):
            raise quote.table.error(f"{one}: correct or remove one of them", quote.row)
        quote.table.notice(f"left out {quote.day}: {one}{others(len(grave))}", quote.row)
    for day in grave:
        del days[day]
    if slight := [(quote, one) for quote, one in found if quote.day in days]:
        quote, one = slight[-1]
        quote.table.notice(f"{one}; the shorter products win{others(len(slight))}", quote.row)


def _name_negative_off_peak(
    days: dict[date | None, dict[Product, Quote]], quotes: list[Quote], zone: str
) -> None:
    found = []
    for peak in (quote for quote in quotes if quote.product.profile == "peak"):
        if base := days[peak.day].get(Product("base", peak.product.first, peak.product.last)):
            whole, part = (delivery_hours(quote.product, zone) for quote in (base, peak))
            if (off_peak := (whole * base.price - part * peak.price) / (whole - part)) < 0:
                found.append((peak, off_peak))
    if found:
        problem = f"puts the off-peak hours at {found[0][1]:.2f}: check it against base"
        name([peak for peak, _ in found], problem)


def _name_dropped(history: QuoteHistory, table: Table) -> None:
    """Products of the day before that the latest day lacks, though they still trade."""
    before, latest = history.dates[-2:]
    soon = str(np.datetime64(latest, "D") + 7)[:7]
    dropped = [
        product
        for product in history.days[before].keys() - history.days[latest].keys()
        if (product.last if product.profile == "co2" else product.first) > soon
    ]
    if dropped:
        table.notice(
            f"the latest trading day, {latest}, has no quote for {named(dropped)}; those of "
            f"{before} are stale, and do not stand in"
        )
