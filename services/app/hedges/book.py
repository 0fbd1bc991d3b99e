"""Writing in a hedge book: what was traded, and why."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import datetime
from typing import Any

from sqlalchemy import Connection

from hedgetree.services.app.hedges import notices
from hedgetree.services.app.hedges.listing import approved_trades, shown
from hedgetree.services.app.session import Answer, Session
from hedgetree.services.domain import progress
from hedgetree.services.domain.calendar import DEFAULT_ZONE
from hedgetree.services.domain.deals import DEFAULT_BOOK, Deal, by_month, months_of
from hedgetree.services.domain.errors import InputError, suggestion
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.quotes import delivery_hours
from hedgetree.services.files.deals.typed import read_moment, read_trade
from hedgetree.services.store import book as books
from hedgetree.services.store import holdings, lineage, runs, summaries, verification, versions
from hedgetree.services.store.log import lock_log
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.rows import plain


def book_trades(
    session: Session,
    hedge: int | None = None,
    *,
    trades: Sequence[str | Mapping[str, Any]] | None = None,
    reason: str | None = None,
    traded_at: datetime | str | None = None,
    book: str | None = None,
) -> Answer:
    """Record what was really traded for a hedge, or trades that rest on no run.

    A trade is `"Q2-27 base 25 @ 81.5"`, or has the keys month or product, profile, trade and price,
    and may have kind. Without trades the hedge is booked as approved. Booking again replaces the
    earlier booking.
    """
    if hedge is None and not (trades and reason):
        raise InputError("name the hedge that was traded, or give both --trade and --reason")
    when = None if traded_at is None else read_moment(traded_at, "--traded-at")
    day = when.date() if when else None
    given = [read_trade(each, day) for each in trades or ()]
    with session.database.transaction() as connection:
        lock_log(connection)
        if hedge is None:
            name = opened(connection, book)
            notices.warn_of_open_approvals(connection, name, given)
            notices.warn_of_repeat(connection, name, given)
        else:
            found = open_hedge(connection, hedge, book)
            name, approved = found.book, approved_trades(connection, found)
            if found.status == "booked" and (trades is None or not reason):
                raise InputError(
                    f"hedge {hedge} is already booked: to correct that, "
                    "give all its trades again with --trade, and a --reason"
                )
            if trades is None:
                given = [deal._replace(traded_on=day) for deal in approved]
                progress.notice("booked at the approved volumes and the plan's own prices")
            elif found.run is not None:
                forwards = {deal.product.profile for deal in approved if deal.is_forward}
                given = [as_approved(read_trade(each, day, forwards), approved) for each in trades]
                notices.warn_of_slips(approved, given)
        notices.warn_of_oddities(given)
        number = books.add_event(
            connection,
            session.database.actor,
            Provenance("hedge book"),
            "booked",
            reason or ("traded as approved" if trades is None else "traded"),
            given,
            number=hedge,
            book=name,
            traded_at=when,
        )
        return _flagged(connection, number)


def withdraw(session: Session, hedge: int, *, reason: str, book: str | None = None) -> Answer:
    """Take a hedge out of its book from now on. Its history stays."""
    with session.database.transaction() as connection:
        lock_log(connection)
        if open_hedge(connection, hedge, book).status == "booked":
            progress.notice(
                f"hedge {hedge} was booked as traded. Withdrawing trades nothing back: "
                "it only removes those positions from the book"
            )
        provenance, actor = Provenance("hedge withdraw"), session.database.actor
        books.add_event(connection, actor, provenance, "withdrawn", reason, number=hedge)
        return _flagged(connection, hedge)


def explain(session: Session, hedge: int, *, book: str | None = None) -> Answer:
    """Walk from a hedge back to the source files, and verify everything on the way."""
    return session.read(_explain, hedge, book)


def opened(connection: Connection, name: str | None) -> str:
    """The book to write in. The first entry under a name opens that book."""
    if name is not None and name not in (known := books.names(connection)):
        versions.check_name(name)
        progress.notice(f"this opens the new book {name!r}{suggestion(name, known)}")
    return name or DEFAULT_BOOK


def open_hedge(connection: Connection, number: int, book: str | None) -> books.Hedge:
    found = books.find(connection, number, book)
    if found.status == "withdrawn":
        raise InputError(f"hedge {number} is withdrawn, and that is final: approve a run anew")
    return found


def as_approved(deal: Deal, approved: Sequence[Deal]) -> Deal:
    """Allowances that are spread to the end of a year move to the months they were approved for.

    Otherwise a plan of part of that year would find too few in the book, and buy them again.
    """
    product = deal.product
    if product.profile != "co2" or product.last != f"{product.first[:4]}-12":
        return deal
    months = sorted(by_month(approved).keys() & months_of(product))
    if not months:
        return deal
    span = Product("co2", months[0].first, months[-1].last)
    ratio = delivery_hours(product, DEFAULT_ZONE) / delivery_hours(span, DEFAULT_ZONE)
    return deal._replace(product=span, trade=deal.trade * ratio)


def _flagged(connection: Connection, number: int) -> Answer:
    """The hedge, with a notice of what its latest event breached."""
    found, latest = shown(connection, number), books.find(connection, number).events[-1].seq
    notices.warn_of_breaches(each for each in found["breaches"] if each["seq"] == latest)
    return found


def _explain(connection: Connection, number: int, book: str | None) -> Answer:
    told = story(connection, number, book)
    verdict = verification.verify_behind(connection, *books.event_records(connection, [number]))
    run = None if told["run"] is None else runs.find(connection, told["run"])
    problems = verdict.problems or (holdings.false_holdings(connection, run) if run else [])
    return told | {
        "verified": not problems,
        "problems": [asdict(problem) for problem in problems],
        "head": verdict.head,
    }


def story(connection: Connection, number: int, book: str | None = None) -> Answer:
    """A hedge and all that it rests on, unverified."""
    hedge = shown(connection, number, book)
    records = books.event_records(connection, [number])
    run = None if hedge["run"] is None else runs.find(connection, hedge["run"])
    known = dict(versions.inputs_of(connection, records[0])).get("evaluation")
    return hedge | {
        "events": books.events(connection, number),
        "run_details": run and plain(summaries.run_summary(connection, run.number)),
        "earlier_hedges": books.hedges_of(connection, run.inputs.book) if run else [],
        "evaluation_at_approval": known and plain(summaries.evaluation_summary(connection, known)),
        "versions": lineage.versions_behind(connection, *records),
        "files": [f for record in records for f in lineage.provenance(connection, record)["files"]],
    }
