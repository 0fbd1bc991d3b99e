"""What a run expects to need, what a book holds of it, and what is open."""

import datetime as dt

from sqlalchemy import Connection

from hedgetree.services.app.hedges import needs
from hedgetree.services.app.hedges.corridors import Volume
from hedgetree.services.app.hedges.listing import Time, entered, moment_of
from hedgetree.services.app.session import Answer, Session
from hedgetree.services.domain.deals import (
    DEFAULT_BOOK,
    Holding,
    contract_name,
    net_positions,
)
from hedgetree.services.domain.products import Positions, Product
from hedgetree.services.domain.quotes import delivery_hours
from hedgetree.services.domain.valuation import in_order
from hedgetree.services.files.deals.typed import read_day
from hedgetree.services.policies.outlook import baseline_on
from hedgetree.services.store import book as books
from hedgetree.services.store.plans import load_outlook, portfolio_run
from hedgetree.services.store.portfolios import planned_portfolio
from hedgetree.services.store.runs import StoredRun


def exposure(
    session: Session,
    run: int,
    *,
    as_of: Time | None = None,
    book: str | None = None,
    date: dt.date | str | None = None,
) -> Answer:
    """The open position by month: the run's need, less what is approved or booked.

    The need is the volume hedge, whatever `limit_mw` says. The book is by default the one that the
    run started from. Held months for which the run states no need are listed as `outside`.
    Corridors are those of `date`, by default of the run's start.
    """
    day = None if date is None else read_day(date, "--date")
    stored = session.read(portfolio_run, run, "hedged")
    if (need := session.read(needs.evaluated, run, moment_of(as_of))) is None:
        portfolio = session.read(planned_portfolio, stored.inputs)
        need = baseline_on(session.read(load_outlook, stored), portfolio).need
        need = {p: mw + portfolio.mandate.fixed(p) for p, mw in need.items()}
    return session.read(open_position, stored, need, as_of, book, day)


def open_position(
    connection: Connection,
    run: StoredRun,
    rates: Positions,
    as_of: Time | None = None,
    book: str | None = None,
    day: dt.date | None = None,
) -> Answer:
    assert run.inputs.portfolio is not None
    name, need = (
        run.inputs.book_name if book is None else book,
        needs.Need.of(connection, run, rates),
    )
    hedges, zone = entered(connection, name, as_of), run.inputs.portfolio.facts["timezone"]
    held = need.held(books.summed(connection, books.standing(hedges)))
    waiting = net_positions(books.summed(connection, books.standing(hedges, "approved")))
    booked = need.held(books.summed(connection, books.standing(hedges, "booked")))

    def holding(month: Product) -> Answer:
        mw, cost, *_ = held.get(month, Holding(0.0))
        price = cost / mw if mw and cost is not None else None
        row = month.row() | {
            "held": mw,
            "approved": waiting.get(month, 0.0),
            "average_price": price,
        }
        if month.profile == "co2":
            row["approved"] = mw - booked.get(month, Holding(0.0)).mw
            hours = delivery_hours(month, zone, need.start)
            row |= {"contract": contract_name(month), "tonnes": mw * hours}
        return row

    months = []
    for month, needed in sorted(rates.items()):
        row = holding(month) | {"need": needed}
        left, hours = needed - row["held"], delivery_hours(month, zone, need.start)
        row |= need.standing({month: Volume(needed, row["held"], hours)}, day or need.start)
        months.append(row | {"open": left, "open_volume": left * hours})
    ahead = (p for p, each in held.items() if each.mw and p.first >= f"{need.start:%Y-%m}")
    ratios = needs.ratios(need, held, need.start, zone, day)
    return {
        "run": run.number,
        "book": name or DEFAULT_BOOK,
        "date": (day or need.start).isoformat(),
        "months": months,
        "outside": [holding(month) for month in ahead if month not in rates],
        "periods": [{"commodity": k[0], "period": k[1]} | ratios[k] for k in in_order(ratios)],
    }
