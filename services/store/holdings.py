"""What a run takes from a hedge book, and whether it took what the book held."""

from dataclasses import replace
from math import isclose

from sqlalchemy import Connection, text

from hedgetree.services.domain.deals import DEFAULT_BOOK, Holding, amount, holdings
from hedgetree.services.domain.opening import Opening
from hedgetree.services.store import book, openings
from hedgetree.services.store.runs import RunInputs, StoredRun
from hedgetree.services.store.verification import Problem


def with_book(
    connection: Connection, inputs: RunInputs, name: str, entry: int | None = None
) -> RunInputs:
    """The inputs, with what the book holds in the months that are not over when they start.

    With `entry`, what it held after that entry of the log.
    """
    if entry is None:
        entry = connection.scalar(text("SELECT coalesce(max(seq), 0) FROM audit_entry"))
    month = inputs.first_day[:7]
    standing = book.standing(book.hedges(connection, name, entry=entry))
    standing = book.delivering(connection, standing, month)
    held = {
        p: h for p, h in holdings(book.summed(connection, standing)).items() if p.first >= month
    }
    events = book.event_records(connection, (hedge.number for hedge in standing))
    return replace(inputs, holdings=held, book=events, book_name=name, book_entry=entry)


def false_holdings(connection: Connection, run: StoredRun) -> list[Problem]:
    found = departures(connection, run)
    return [Problem(None, f"run {run.number}", "run_holding", each) for each in found]


def departures(connection: Connection, run: StoredRun) -> list[str]:
    """In words, where a run's holdings are not those of the sealed book of its moment."""
    inputs = run.inputs
    if inputs.opening and (false := _false_opening(connection, inputs, inputs.opening)):
        return false
    if inputs.book_name is None and not inputs.holdings:
        return []
    found = [_departures(connection, inputs, entry) for entry in _moments(connection, run)]
    return found[0] if all(found) else []


def _false_opening(connection: Connection, inputs: RunInputs, stated: Opening) -> list[str]:
    sealed = openings.derived(connection, inputs, stated.need)
    if not isclose(stated.owed, sealed.owed, abs_tol=0.005):
        return [
            f"it owed {stated.owed:,.2f} EUR at its start, but the book gives {sealed.owed:,.2f}"
        ]
    taken, held = (
        {(each.contract, k): x for each in own.allowances for k, x in enumerate(each[1:])}
        | {(m.first[:4] + "-12", m, k): x for m, h in own.spread.items() for k, x in enumerate(h)}
        for own in (stated, sealed)
    )
    wrong = {
        key[0]
        for key in taken | held
        if not isclose(taken.get(key) or 0.0, held.get(key) or 0.0, abs_tol=1e-6)
    }
    return [f"its allowances of the contract {name} are not the book's" for name in sorted(wrong)]


def _moments(connection: Connection, run: StoredRun) -> list[int]:
    """The entry at which the run read the book.

    Earlier releases did not keep it. It lies between the last event that the run names and the
    run's own entry, which a sweep stores only after solving.
    """
    if run.inputs.book_entry is not None:
        return [run.inputs.book_entry]
    query = text("""
        SELECT seq FROM audit_entry
        WHERE (record_id = :run OR record_id IN (SELECT record_id FROM hedge_event))
          AND seq BETWEEN (SELECT min(seq) FROM audit_entry WHERE record_id IN (:run, :event))
                      AND (SELECT seq FROM audit_entry WHERE record_id = :run)
        ORDER BY seq DESC""")
    event = max(run.inputs.book, default=run.record)
    return list(connection.scalars(query, {"run": run.record, "event": event})) or [0]


def _departures(connection: Connection, inputs: RunInputs, entry: int) -> list[str]:
    sealed = with_book(connection, inputs, inputs.book_name or DEFAULT_BOOK, entry).holdings
    found = []
    for product in sorted({*sealed, *inputs.holdings}):
        taken, held = (each.get(product, Holding(0.0)) for each in (inputs.holdings, sealed))
        pairs = ((a, b or 0.0) for a, b in zip(taken, held, strict=True) if a is not None)
        if not isclose(taken.mw, held.mw, abs_tol=1e-6):
            found.append(
                f"it started from {amount(product, taken.mw)} of {product}, but the book held "
                f"{amount(product, held.mw)} at entry {entry} of the log"
            )
        elif not all(isclose(a, b, abs_tol=1e-6) for a, b in pairs):
            found.append(
                f"its deal prices or forwards in {product} are not the book's at entry {entry} "
                "of the log"
            )
    return found
