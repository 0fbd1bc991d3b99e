"""Reading the hedge books: what they hold, and what they held."""

from collections.abc import Sequence
from datetime import date, datetime

from sqlalchemy import Connection

from hedgetree.services.app.hedges.notices import warn_of_trade_dates
from hedgetree.services.app.session import Answer, Session
from hedgetree.services.domain.deals import (
    Deal,
    by_position,
    contract_of,
    in_tonnes,
    net_positions,
    sums,
)
from hedgetree.services.domain.fills import orders_left
from hedgetree.services.files.deals.typed import read_day, read_moment, read_months
from hedgetree.services.store import book as books
from hedgetree.services.store import hedge_policy

Time = datetime | date | str


def list_hedges(
    session: Session,
    *,
    as_of: Time | None = None,
    month: str | None = None,
    book: str | None = None,
) -> list[Answer]:
    """A book as it stands, or stood. A time without a zone is UTC; a date means its end."""
    with session.database.transaction(snapshot=True) as connection:
        hedges = described(connection, entered(connection, book, as_of))
    if month is None:
        return hedges
    first, last = read_months(month)
    for hedge in hedges:
        hedge["trades"] = [t for t in hedge["trades"] if first <= t["month"] <= last]
        hedge["deals"] = [d for d in hedge["deals"] if d["first"] <= last and first <= d["last"]]
    return [hedge for hedge in hedges if hedge["trades"]]


def positions(
    session: Session,
    *,
    as_of: Time | None = None,
    month: str | None = None,
    traded_by: date | str | None = None,
    book: str | None = None,
) -> list[Answer]:
    """MW held in each month and profile, over the approved and the booked hedges.

    Rows of CO2 are in t/h, and their `tonnes` add up to the `contract_tonnes` that are held.
    `as_of` goes by the time of entry. `traded_by` goes by the trade date, over the booked ones.
    """
    day = None if traded_by is None else read_day(traded_by, "--traded-by")
    first, last = ("", "9999-12") if month is None else read_months(month)
    with session.database.transaction(snapshot=True) as connection:
        hedges = books.standing(entered(connection, book, as_of), "booked" if day else None)
        deals = books.summed(connection, hedges, day)
        if day:
            warn_of_trade_dates(connection, hedges, day)
    rows, contracts = [], by_position(deal for deal in deals if deal.product.profile == "co2")
    for product, mw in net_positions(deals).items():
        if first <= product.first <= last:
            rows.append(product.row() | {"position": mw} | in_tonnes(product, mw))
            if product.profile == "co2":
                rows[-1]["contract_tonnes"] = round(sums(contracts[contract_of(product)])[0], 6)
    return rows


def show_hedge(session: Session, hedge: int, *, book: str | None = None) -> Answer:
    """One hedge as it stands."""
    return session.read(shown, hedge, book)


def list_books(session: Session) -> list[Answer]:
    """Each book, with the numbers of its approved and booked hedges, and its policy."""
    found = []
    with session.database.transaction(snapshot=True) as connection:
        for name in books.names(connection):
            statuses = [hedge.status for hedge in books.hedges(connection, name)]
            counts = {status: statuses.count(status) for status in ("approved", "booked")}
            found.append({"book": name, **counts, **hedge_policy.in_force(connection, name)})
    return found


def entered(connection: Connection, book: str | None, as_of: Time | None) -> list[books.Hedge]:
    return books.hedges(connection, books.existing(connection, book), moment_of(as_of))


def moment_of(as_of: Time | None) -> datetime | None:
    return None if as_of is None else read_moment(as_of, "--as-of")


def approved_trades(connection: Connection, hedge: books.Hedge) -> list[Deal]:
    approvals = [event for event in hedge.events if event.status == "approved"]
    return [deal for deals in books.deals(connection, approvals).values() for deal in deals]


def left_of(connection: Connection, hedge: books.Hedge) -> list[Answer]:
    """The approved orders that are not filled yet."""
    if hedge.run is None or hedge.status == "withdrawn":
        return []
    filled = books.summed(connection, books.standing([hedge], "booked"))
    return [
        {"product": product.label, "first": product.first, "last": product.last}
        | {"profile": product.profile, "trade": trade, "price": price}
        | {"unit": "t" if product.profile == "co2" else "MW"}
        for product, trade, price, *_ in orders_left(approved_trades(connection, hedge), filled)
    ]


def shown(connection: Connection, number: int, book: str | None = None) -> Answer:
    return described(connection, [books.find(connection, number, book)])[0]


def described(connection: Connection, hedges: Sequence[books.Hedge]) -> list[Answer]:
    """Hedges of one book, each with the orders that are left and the breaches of all its events."""
    found: dict[int, Answer] = {
        each["id"]: each | {"breaches": []} for each in books.described(connection, hedges)
    }
    for hedge in hedges:
        found[hedge.number]["left"] = left_of(connection, hedge)
    entries = [event.seq for hedge in hedges for event in hedge.events]
    for breach in hedge_policy.breaches(connection, hedges[0].book, entries) if hedges else ():
        found[breach["hedge"]]["breaches"].append(breach)
    return list(found.values())
