"""A delivery period as it was traded: the result, the slippage, and an even buyer's prices."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from hedgetree.services.app.hedges.listing import approved_trades, entered
from hedgetree.services.app.hedges.prices import Prices, lacking, name_stand_ins
from hedgetree.services.app.session import Answer, Session
from hedgetree.services.domain import progress, valuation
from hedgetree.services.domain.calendar import DEFAULT_ZONE, zone_named
from hedgetree.services.domain.deals import (
    DEFAULT_BOOK,
    Deal,
    by_position,
    contract_name,
    months_of,
    position_name,
)
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.fills import approved_prices
from hedgetree.services.domain.marks import Marks
from hedgetree.services.domain.products import Product, Quotes
from hedgetree.services.domain.quotes import (
    QuoteDay,
    QuoteHistory,
    delivery_hours,
    end_of,
    start_of,
)
from hedgetree.services.files.deals.typed import read_day, read_months
from hedgetree.services.store import book as books
from hedgetree.services.store.rows import fetch, plain


class _Fill(NamedTuple):
    """A deal's `part` that delivers in the period, the `product` that was traded, and the price at
    which that was `approved`."""

    product: Product
    part: Deal
    approved: float | None


def review_hedges(
    session: Session,
    *,
    delivery: str,
    quotes: str,
    since: dt.date | str | None = None,
    spot: str | None = None,
    gas: str | None = None,
    co2: str | None = None,
    date: dt.date | str | None = None,
    timezone: str = DEFAULT_ZONE,
    book: str | None = None,
) -> Answer:
    """Judge the booked deals for a period: their value as `result`, their `slippage` on the
    approved prices, and what they saved beside an even buyer from `since` on, as `against_even`.

    `date` is by default the last day that the prices reach. A figure that lacks a price is None.
    """
    zone_named(timezone)
    period = Product("base", *read_months(delivery))
    with session.database.transaction(snapshot=True) as connection:
        booked = books.standing(entered(connection, book, None), "booked")
        prices = Prices.named(connection, quotes=quotes, spot=spot, gas=gas, co2=co2)
        if prices.quotes is None or not (days := prices.quotes.dates):
            raise InputError(f"the quotes {quotes} have no dates, but a review goes by trading day")
        today = max(days[-1], _reach(prices, period)) if date is None else read_day(date, "--date")
        fills = [*_fills(connection, booked, period, today, timezone)]
    first = days[0] if since is None else read_day(since, "--since")
    if not (days := [day for day in days if first <= day <= today]):
        raise InputError(f"the quotes have no trading day from {first} to {today}: correct --since")
    if first < prices.quotes.dates[0] - dt.timedelta(7):
        progress.notice(f"the quotes begin on {days[0]}, so the even buyer starts only then")

    marks, by_product = prices.marks((f.part for f in fills), today, timezone), defaultdict(list)
    for fill in fills:
        by_product[fill.product].append(fill)
    even = _even_prices(prices.quotes, days, by_product, timezone)
    rows = [_row(p, by_product[p], marks, even.get(p, [])) for p in sorted(by_product)]
    valued = valuation.value((fill.part for fill in fills), marks)
    name_stand_ins(valued)
    missing = lacking(valued)
    if unquoted := [position_name(p) for p in sorted(by_product) if p not in even]:
        missing.append(f"no trading day from {days[0]} on quotes {', '.join(unquoted)}")
    for problem in missing:
        progress.notice(f"the review is not complete: {problem}")
    figures = valuation.results(valued)
    return {
        "book": book or DEFAULT_BOOK,
        "delivery": period.label,
        "date": plain(today),
        "since": plain(days[0]),
        "inputs": prices.listed,
        "result": figures.pop("total"),
        **figures,
        "slippage": sum((row["slippage"] for row in rows), 0.0),
        "against_even": valuation.known_sum([row["against_even"] for row in rows]),
        "missing": missing,
        "products": rows,
    }


def _reach(prices: Prices, period: Product) -> dt.date:
    """The day after the last real price of the period."""
    series = next(iter(prices.series.values()), None)
    if series is None:
        return dt.date.min
    last: dt.date = series.dates[-1].item()
    return min(last + dt.timedelta(1), end_of(period))


def _fills(
    connection: Connection,
    booked: Sequence[books.Hedge],
    period: Product,
    today: dt.date,
    zone: str,
) -> Iterator[_Fill]:
    """An allowance contract belongs to the period that has its December."""
    held = books.deals(connection, (hedge.traded for hedge in booked))
    for hedge in booked:
        query = "SELECT month, profile, price FROM run_trades WHERE run = :run"
        planned = fetch(connection, query, run=hedge.run) if hedge.run else []
        months = {Product.monthly(row["month"], row["profile"]): row["price"] for row in planned}
        approved = approved_prices(approved_trades(connection, hedge) if hedge.run else [])
        for deal in held[hedge.traded.record_id]:
            if not deal.trade or (deal.traded_on and deal.traded_on > today):
                continue
            is_co2 = deal.product.profile == "co2"
            for product in by_position([deal]) if is_co2 else [deal.product]:
                begins = product.last if is_co2 else product.first
                if begins <= period.last and period.first <= product.last:
                    span = product if is_co2 else period
                    first, last = (
                        max(deal.product.first, span.first),
                        min(deal.product.last, span.last),
                    )
                    part = deal._replace(product=replace(product, first=first, last=last))
                    yield _Fill(product, part, approved.get(product, _mean(product, months, zone)))


def _mean(product: Product, months: Quotes, zone: str) -> float | None:
    """By delivery hours, if all its months have a price."""
    own = months_of(product)
    if not all(month in months for month in own):
        return None
    hours = [delivery_hours(month, zone) for month in own]
    return float(np.average([months[month] for month in own], weights=hours))


def _even_prices(
    history: QuoteHistory, days: Sequence[dt.date], traded: Mapping[Product, object], zone: str
) -> dict[Product, list[float]]:
    """Each product's quote on the days that have one. One that the file never quotes takes what
    the others imply, on the days before its delivery."""
    quoted = [(day, QuoteDay(day, history.days[day]).traded) for day in days]
    found = {p: own for p in traded if (own := [q[p] for _, q in quoted if p in q])}
    if implied := [p for p in traded if p not in found and p.profile != "co2"]:
        for day, prices in quoted:
            ahead = {p: price for p, price in prices.items() if start_of(p) > day}
            months = QuoteDay(None, ahead).monthly(zone, day)
            for product in implied:
                if (price := _mean(product, months, zone)) is not None:
                    found.setdefault(product, []).append(price)
    return found


def _row(product: Product, fills: Sequence[_Fill], marks: Marks, even: Sequence[float]) -> Answer:
    volumes = np.array([_volume(fill.part, marks.zone) for fill in fills])
    paid = np.array([fill.part.price for fill in fills])
    approved = np.array([fill.approved for fill in fills], np.float64)
    ruled, is_co2 = ~np.isnan(approved), product.profile == "co2"

    def mean(prices: np.ndarray, chosen: np.ndarray) -> float | None:
        return (
            float(np.average(prices[chosen], weights=abs(volumes[chosen])))
            if chosen.any()
            else None
        )

    net = round(float(volumes.sum()), 6) + 0.0
    return {
        "product": product.label,
        "first": product.first,
        "last": product.last,
        "profile": product.profile,
        **({"contract": contract_name(product)} if is_co2 else {}),
        "deals": len(fills),
        "volume": net,
        "unit": "t" if is_co2 else "MWh",
        "average_price": float(volumes @ paid / net) if net else None,
        "bought_price": mean(paid, volumes > 0),
        "sold_price": mean(paid, volumes < 0),
        "approved_price": mean(approved, ruled),
        "even_price": fmean(even) if even else None,
        "even_days": len(even),
        "result": valuation.results(valuation.value((f.part for f in fills), marks))["total"],
        "slippage": float(volumes[ruled] @ (paid - approved)[ruled]) + 0.0,
        "against_even": float(volumes @ (fmean(even) - paid)) if even else None,
    }


def _volume(deal: Deal, zone: str) -> float:
    is_co2 = deal.product.profile == "co2"
    return deal.trade * delivery_hours(deal.product, DEFAULT_ZONE if is_co2 else zone)
