"""What a run expects to need, what a book holds of it, and what is open."""

from datetime import date

from sqlalchemy import Connection

from hedgetree.services.app.hedges.listing import Time, entered
from hedgetree.services.app.session import Answer, Session
from hedgetree.services.domain.deals import DEFAULT_BOOK, Holding, holdings, net_positions
from hedgetree.services.domain.products import Positions, Product
from hedgetree.services.domain.quotes import delivery_hours
from hedgetree.services.policies.outlook import baseline_on
from hedgetree.services.store import book as books
from hedgetree.services.store import summaries
from hedgetree.services.store.holdings import first_day
from hedgetree.services.store.plans import load_outlook, portfolio_run
from hedgetree.services.store.portfolios import planned_portfolio
from hedgetree.services.store.runs import StoredRun


def exposure(
    session: Session, run: int, *, as_of: Time | None = None, book: str | None = None
) -> Answer:
    """The open position by month: the run's need, less what is approved or booked.

    The need is the volume hedge, whatever `limit_mw` says. The book is by default the one that the
    run started from. Held months for which the run states no need are listed as `outside`.
    """
    stored = session.read(portfolio_run, run, "hedged")
    if (need := session.read(evaluated_need, stored)) is None:
        portfolio = session.read(planned_portfolio, stored.inputs)
        need = baseline_on(session.read(load_outlook, stored), portfolio).need
        forwards = portfolio.mandate.forwards
        need = {p: mw + (forwards[p].mw if p in forwards else 0.0) for p, mw in need.items()}
    return session.read(open_position, stored, need, as_of, book)


def evaluated_need(connection: Connection, run: StoredRun) -> Positions | None:
    """Evaluations of earlier releases kept only what `limit_mw` left of it."""
    record = summaries.latest_evaluation(connection, run.number)
    if record is None:
        return None
    [found] = summaries.evaluation_figures(connection, [record])
    return {line.product: line.position for line in found.need or found.volume_hedge}


def open_position(
    connection: Connection,
    run: StoredRun,
    need: Positions,
    as_of: Time | None = None,
    book: str | None = None,
) -> Answer:
    assert run.inputs.portfolio is not None
    name = run.inputs.book_name if book is None else book
    hedges, zone = entered(connection, name, as_of), run.inputs.portfolio.facts["timezone"]
    held = holdings(books.summed(connection, books.standing(hedges)))
    waiting = net_positions(books.summed(connection, books.standing(hedges, "approved")))

    def holding(month: Product) -> Answer:
        mw, cost, *_ = held.get(month, Holding(0.0))
        price = cost / mw if mw and cost is not None else None
        return {"held": mw, "approved": waiting.get(month, 0.0), "average_price": price}

    months, start = [], first_day(run.inputs)
    for month, needed in sorted(need.items()):
        row = month.row() | {"need": needed} | holding(month)
        left = needed - row["held"]
        hours = delivery_hours(month, zone, date.fromisoformat(start))
        months.append(row | {"open": left, "open_volume": left * hours})
    others = [p for p, each in held.items() if each.mw and p not in need and p.first >= start[:7]]
    return {
        "run": run.number,
        "book": name or DEFAULT_BOOK,
        "months": months,
        "outside": [month.row() | holding(month) for month in others],
    }
