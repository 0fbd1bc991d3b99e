"""Valuations that are sealed with their inputs, and computed again when the store is verified."""

from collections.abc import Sequence
from datetime import date
from math import isclose

from sqlalchemy import Connection

from hedgetree.services.app.hedges.prices import ROLES, Prices
from hedgetree.services.app.session import Answer, Session
from hedgetree.services.domain import progress, valuation
from hedgetree.services.domain.errors import HedgetreeError
from hedgetree.services.store import book as books
from hedgetree.services.store import valuations, versions
from hedgetree.services.store.log import lock_log
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.verification import Problem


def record(
    session: Session,
    answer: Answer,
    hedges: Sequence[books.Hedge],
    prices: Prices,
    zone: str,
    note: str | None,
) -> int:
    """The valuation's number. One of the same book, day and prices is stored only once."""
    entry = max((event.seq for hedge in hedges for event in hedge.events), default=0)
    inputs = [(role, version.record_id) for role, version in prices.used.items()]
    inputs += [("hedge", hedge.traded.record_id) for hedge in books.standing(hedges, "booked")]
    options = {"book": answer["book"], "date": answer["date"], "timezone": zone, "entry": entry}
    provenance = Provenance("hedge value", tuple(inputs), options, note=note)
    with session.database.transaction() as connection:
        lock_log(connection)
        if known := valuations.made_by(connection, provenance):
            progress.notice(f"this is already recorded as valuation {known}, so nothing was stored")
            return known
        return valuations.save(connection, session.database.actor, answer, provenance)


def false_valuations(connection: Connection) -> list[Problem]:
    """The recorded valuations whose figures do not follow from their sealed deals and prices."""
    problems = []
    for stored in valuations.load_all(connection):
        try:
            with progress.quiet():
                problem = _departure(connection, stored)
        except HedgetreeError as error:
            problem = f"it cannot be computed again: {error}"
        if problem:
            problems.append(Problem(stored.seq, f"valuation {stored.number}", "valuation", problem))
    return problems


def _departure(connection: Connection, stored: valuations.Valuation) -> str | None:
    sources = versions.inputs_of(connection, stored.record)
    used = {role: versions.by_record(connection, each) for role, each in sources if role in ROLES}
    booked = books.standing(books.hedges(connection, stored.book, entry=stored.entry), "booked")
    deals = books.summed(connection, booked, stored.date)
    marks = Prices.of(connection, used).marks(deals, stored.date, stored.timezone)
    valued = valuation.value(deals, marks)
    months = [each.row() for each in valuation.by_months(deals, valued)]
    again = _figures(stored.date, valuation.results(valued), months)
    sealed = _figures(stored.date, stored.results, stored.products)
    for name in sealed | again:
        was, now = sealed.get(name), again.get(name)
        if was != now and (was is None or now is None or not isclose(was, now, abs_tol=0.005)):
            said = ("nothing" if each is None else f"{each:,.2f}" for each in (was, now))
            return "{} is recorded as {}, but its deals and prices give {}".format(name, *said)
    return None


def _figures(day: date, results: Answer, months: Sequence[Answer]) -> dict[str, float | None]:
    return {f"the {key} value on {day}": figure for key, figure in results.items()} | {
        f"{key} of {month['month']} {month['profile']}": month[key]
        for month in months
        for key in valuations.FIGURES
    }
