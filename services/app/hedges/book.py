"""The hedge book: what was approved, what was traded, and why."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import UTC, date, datetime, time
from typing import Any

from sqlalchemy import Connection

from hedgetree.services.app.session import Answer, Session
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError, JobError
from hedgetree.services.domain.products import POWER
from hedgetree.services.store import book, lineage, runs, summaries, verification, versions
from hedgetree.services.store.log import lock_log
from hedgetree.services.store.provenance import Provenance

_MONTH = r"[0-9]{4}-(0[1-9]|1[0-2])"
_TRADE = re.compile(
    r"(?P<month>\S+?)[ :/]+(?P<profile>[a-z]+)[ =:]+(?P<trade>\S+?) *@ *(?P<price>\S+)"
)


def approve(session: Session, run: int, *, reason: str) -> Answer:
    """Enter a run's first trades in the book, even if there are none."""
    result = session.read(runs.find, run).solved("approved")
    if problems := session.read(verification.verify_behind, result).problems:
        raise JobError(
            f"run {run} cannot be approved, because {problems[0].subject} was altered "
            "after it was stored: see 'hedgetree audit verify'"
        )
    with session.database.transaction() as connection:
        lock_log(connection)
        summary = summaries.run_summary(connection, run)
        for other in book.standing(book.hedges(connection)):
            if other["run"] == run:
                raise InputError(
                    f"run {run} is already in the book as hedge {other['id']}: "
                    "withdraw that before approving it again"
                )
        trades = [trade for trade in summary["trades"] if trade["trade"]]
        _warn_before_approval(summary)
        inputs = [("run", result)]
        if evaluation := summaries.latest_evaluation(connection, run):
            inputs.append(("evaluation", evaluation))
        provenance = Provenance("hedge approve", tuple(inputs))
        actor = session.database.actor
        number = book.add_event(connection, actor, provenance, "approved", reason, trades, run=run)
        return book.find(connection, number)


def book_trades(
    session: Session,
    hedge: int | None = None,
    *,
    trades: Sequence[str | Mapping[str, Any]] | None = None,
    reason: str | None = None,
    traded_at: datetime | str | None = None,
) -> Answer:
    """Record what was really traded for a hedge, or trades that rest on no run.

    A trade is `"2024-03 base 25 @ 81.5"`, or has the keys month, profile, trade and price.
    Without trades the hedge is booked as approved. Booking again replaces the earlier booking.
    """
    if hedge is None and not (trades and reason):
        raise InputError("name the hedge that was traded, or give both --trade and --reason")
    given = None if trades is None else [_trade(each) for each in trades]
    when = None if traded_at is None else _moment(traded_at, "--traded-at")
    with session.database.transaction() as connection:
        lock_log(connection)
        if hedge is not None:
            found = _open_hedge(connection, hedge)
            if found["status"] == "booked" and (given is None or not reason):
                raise InputError(
                    f"hedge {hedge} is already booked: to correct that, "
                    "give all its trades again with --trade, and a --reason"
                )
            if given is None:
                given = found["trades"]
                progress.notice("booked at the approved volumes and the plan's own prices")
            elif found["run"] is not None:
                _warn_of_slips(book.events(connection, hedge)[0], given)
        reason = reason or ("traded as approved" if trades is None else "traded")
        provenance, actor = Provenance("hedge book"), session.database.actor
        number = book.add_event(
            connection, actor, provenance, "booked", reason, given or (), hedge, traded_at=when
        )
        return book.find(connection, number)


def withdraw(session: Session, hedge: int, *, reason: str) -> Answer:
    """Take a hedge out of the book from now on. Its history stays."""
    with session.database.transaction() as connection:
        lock_log(connection)
        if _open_hedge(connection, hedge)["status"] == "booked":
            progress.notice(
                f"hedge {hedge} was booked as traded. Withdrawing trades nothing back: "
                "it only removes those positions from the book"
            )
        provenance, actor = Provenance("hedge withdraw"), session.database.actor
        book.add_event(connection, actor, provenance, "withdrawn", reason, number=hedge)
        return book.find(connection, hedge)


def list_hedges(
    session: Session, *, as_of: datetime | date | str | None = None, month: str | None = None
) -> list[Answer]:
    """The book as it stands, or stood. A time without a zone is UTC; a date means its end."""
    hedges = session.read(book.hedges, None if as_of is None else _moment(as_of, "--as-of"))
    if month is None:
        return hedges
    _check_month(month)
    narrowed = (h | {"trades": [t for t in h["trades"] if t["month"] == month]} for h in hedges)
    return [hedge for hedge in narrowed if hedge["trades"]]


def positions(
    session: Session, *, as_of: datetime | date | str | None = None, month: str | None = None
) -> list[Answer]:
    """MW held in each product, over the approved and the booked hedges."""
    held = book.net_positions(list_hedges(session, as_of=as_of, month=month))
    return [product.row() | {"position": mw} for product, mw in held.items()]


def show_hedge(session: Session, hedge: int) -> Answer:
    """One hedge as it stands."""
    return session.read(book.find, hedge)


def explain(session: Session, hedge: int) -> Answer:
    """Walk from a hedge back to the source files, and verify everything on the way."""
    return session.read(_explain, hedge)


def _open_hedge(connection: Connection, number: int) -> Answer:
    found = book.find(connection, number)
    if found["status"] == "withdrawn":
        raise InputError(f"hedge {number} is withdrawn, and that is final: approve a run anew")
    return found


def _warn_before_approval(summary: Answer) -> None:
    if summary["trades"] and not (summary["evaluation"] or {}).get("fresh"):
        progress.notice(f"run {summary['id']} has not been evaluated on fresh scenarios")
    if any(summary["volumes"].values()):
        progress.notice(
            "the book holds futures only: once a supply contract is signed, set its min_mw and "
            "max_mw in the portfolio to the signed volume"
        )
    for warning in filter(None, [*summary["warnings"], summary["book_warning"]]):
        progress.notice(warning)


def _warn_of_slips(approved: Answer, trades: list[Answer]) -> None:
    """Point out booked trades that are so far from the approved ones that they may be mistyped."""
    planned = {(line["month"], line["profile"]): line for line in approved["trades"]}
    for trade in trades:
        line = planned.get((trade["month"], trade["profile"]))
        if not (line and _is_near(trade, line)):
            was = f"{line['trade']:,.2f} MW at {line['price']:,.2f}" if line else "no trade"
            progress.notice(
                f"{trade['month']} {trade['profile']} is booked with {trade['trade']:,.2f} MW at "
                f"{trade['price']:,.2f}, but {was} was approved. If that is a slip, book again"
            )


def _is_near(booked: Answer, approved: Answer) -> bool:
    """The same direction, at most twice the volume, and a price within half the approved one."""
    same_price = abs(booked["price"] - approved["price"]) <= abs(approved["price"]) / 2
    return bool(same_price and 0 <= booked["trade"] / approved["trade"] <= 2)


def _explain(connection: Connection, number: int) -> Answer:
    hedge = book.find(connection, number)
    records = book.event_records(connection, [number])
    verdict = verification.verify_behind(connection, *records)
    run = None if hedge["run"] is None else runs.find(connection, hedge["run"])
    known = dict(versions.inputs_of(connection, records[0])).get("evaluation")
    return hedge | {
        "events": book.events(connection, number),
        "run_details": run and summaries.run_summary(connection, run.number),
        "earlier_hedges": book.hedges_of(connection, run.inputs.book) if run else [],
        "evaluation_at_approval": known and summaries.evaluation_summary(connection, known),
        "versions": lineage.versions_behind(connection, *records),
        "verified": not verdict.problems,
        "problems": [asdict(problem) for problem in verdict.problems],
        "head": verdict.head,
    }


def _trade(given: str | Mapping[str, Any]) -> Answer:
    match = _TRADE.fullmatch(given.strip().lower()) if isinstance(given, str) else None
    fields = given if isinstance(given, Mapping) else match.groupdict() if match else {}
    try:
        numbers = {name: float(fields[name]) for name in ("trade", "price")}
        if fields["profile"] in POWER and all(map(math.isfinite, numbers.values())):
            return {"month": _check_month(fields["month"]), "profile": fields["profile"], **numbers}
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(
        f"cannot read the trade {given!r}: write month, base or peak, MW (negative if sold) "
        "and EUR/MWh, as in '2024-03 base 25 @ 81.5'"
    )


def _check_month(month: str) -> str:
    if not re.fullmatch(_MONTH, month):
        raise InputError(f"{month!r} is no month: write it as 2024-03")
    return month


def _moment(given: datetime | date | str, option: str) -> datetime:
    text = str(given).strip().removesuffix(" UTC")
    try:
        is_day = len(text) <= len("2024-03-01")
        moment = (
            datetime.combine(date.fromisoformat(text), time.max)
            if is_day
            else datetime.fromisoformat(text)
        )
    except ValueError:
        raise InputError(
            f"{option} is {given!r}: write a date as 2024-03-01, or a time as "
            "2024-03-01T12:00+01:00"
        ) from None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
