"""What a book is worth on a day."""

import datetime as dt
from collections.abc import Sequence

from sqlalchemy import Connection

from hedgetree.services.app.hedges.listing import Time, entered
from hedgetree.services.app.hedges.notices import warn_of_trade_dates
from hedgetree.services.app.session import Answer, Session, stated
from hedgetree.services.domain import progress, valuation
from hedgetree.services.domain.calendar import DEFAULT_ZONE, zone_named
from hedgetree.services.domain.deals import DEFAULT_BOOK, months_of
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.quotes import QuoteDay, QuoteHistory, named, real_prices
from hedgetree.services.domain.series import Series
from hedgetree.services.domain.valuation import Valued
from hedgetree.services.files.deals.typed import read_day
from hedgetree.services.store import book as books
from hedgetree.services.store import versions
from hedgetree.services.store.quotes import load_quotes
from hedgetree.services.store.rows import plain
from hedgetree.services.store.series import load_series
from hedgetree.services.store.versions import Version

_UNITS = {"spot": "EUR/MWh", "gas": "EUR/MWh", "co2": "EUR/t"}


def value_book(
    session: Session,
    *,
    quotes: str | None = None,
    spot: str | None = None,
    gas: str | None = None,
    co2: str | None = None,
    date: dt.date | str | None = None,
    as_of: Time | None = None,
    timezone: str = DEFAULT_ZONE,
    book: str | None = None,
) -> Answer:
    """Value the deals traded by `date`: delivered hours at real prices, and the others at quotes.

    `date` is by default the quotes' latest trading day, or today if they have none. Approved trades
    that are not booked yet are valued apart. A price that a booked deal lacks raises `InputError`.
    """
    now = dt.datetime.now(zone_named(timezone)).date()
    with session.database.transaction(snapshot=True) as connection:
        hedges = entered(connection, book, as_of)
        used = {
            role: versions.find(connection, "quotes" if role == "quotes" else "series", reference)
            for role, reference in stated(quotes=quotes, spot=spot, gas=gas, co2=co2).items()
        }
        history = load_quotes(connection, used["quotes"].record_id) if quotes else None
        series = {role: _history(connection, role, used[role]) for role in _UNITS if role in used}
        latest = history.latest.date if history else None
        today = read_day(date, "--date") if date is not None else latest or now
        booked, waiting = (books.standing(hedges, status) for status in ("booked", "approved"))
        deals, due = books.summed(connection, booked, today), books.summed(connection, waiting)
        warn_of_trade_dates(connection, booked, today)

    ahead = [deal for deal in (*deals, *due) if deal.product.last >= f"{today:%Y-%m}"]
    day, real = _quotes_of(history if ahead else None, today), real_prices(series)
    prices = valuation.bearing_on(day, ahead).monthly(timezone, today, real)
    months, approved = (valuation.value(d, timezone, today, prices, real) for d in (deals, due))
    if lacking := _lacking(months):
        raise InputError(f"the book cannot be valued on {today}: {lacking}")
    if lacking := _lacking(approved):
        progress.notice(f"the approved trades are not valued: {lacking}")
    return {
        "book": book or DEFAULT_BOOK,
        "date": plain(today),
        "quote_date": plain(day.date),
        "inputs": [
            {"role": role, "name": v.name, "version": v.version} for role, v in used.items()
        ],
        **_figures(months, day),
        "approved": {"hedges": [hedge.number for hedge in waiting], **_figures(approved, day)},
    }


def _quotes_of(history: QuoteHistory | None, today: dt.date) -> QuoteDay:
    return history.up_to(today) if history else QuoteDay(None, {})


def _history(connection: Connection, role: str, version: Version) -> Series:
    series = load_series(connection, version.record_id)
    if series.unit not in ("", _UNITS[role]):
        raise InputError(
            f"--{role} names {version.name}, which is in {series.unit}, not in {_UNITS[role]}"
        )
    if role == "spot" and series.is_daily:
        raise InputError(f"--spot names {version.name}, which has one value per day: give hours")
    return series


def _figures(months: Sequence[Valued], day: QuoteDay) -> Answer:
    """`quoted` is false where a month's price is a flat share of longer products' quotes."""
    shared = {m for p in day.prices for m in months_of(p)} - day.prices.keys()
    rows = [month.row() | {"quoted": month.product not in shared} for month in months]
    return valuation.results(months) | {"products": rows}


def _lacking(months: Sequence[Valued]) -> str:
    problems = []
    if unquoted := [month.product for month in months if month.unrealised is None]:
        problems.append(f"no quote covers {named(unquoted)}: give --quotes that do")
    for component in _UNITS:
        own = [m for m in months if m.realised is None and m.product.component == component]
        if own:
            problems.append(
                f"the real price of {named(month.product for month in own)} is not known, first on "
                f"{own[0].first_unknown}: give a --{component} series that covers the delivered "
                "hours without gaps"
            )
    return "; and ".join(problems)
