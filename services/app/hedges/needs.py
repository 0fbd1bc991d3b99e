"""A book beside what a run expects to need: what is held of it, and the hedge ratios."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, text

from hedgetree.services.app.hedges import corridors
from hedgetree.services.app.hedges.corridors import Handbook, Volume
from hedgetree.services.app.session import Answer
from hedgetree.services.domain.allowances import allowances, spread
from hedgetree.services.domain.deals import Deal, Holding, holdings
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Positions, Product
from hedgetree.services.domain.quotes import delivery_hours
from hedgetree.services.domain.valuation import names_of
from hedgetree.services.store import book as books
from hedgetree.services.store import runs

NONE: Answer = dict.fromkeys(("need", "held", "open", "hedge_ratio")) | corridors.NONE
"""For a period in which no need is known."""


class Need(NamedTuple):
    """A run's volume hedge by month from its `start` on, and the portfolio's `futures`, as JSON."""

    run: int
    start: date
    rates: Positions
    futures: Mapping[str, Any]

    @classmethod
    def of(cls, connection: Connection, run: runs.StoredRun, rates: Positions) -> "Need":
        assert run.inputs.portfolio is not None
        query = text("SELECT content -> 'futures' FROM portfolio WHERE record_id = :id")
        futures = connection.scalar(query, {"id": run.inputs.portfolio.record_id})
        return cls(run.number, date.fromisoformat(run.inputs.first_day), rates, futures or {})

    @property
    def emitted(self) -> float | None:
        tonnes: float | None = (self.futures.get("co2") or {}).get("emitted_t")
        return tonnes

    def standing(self, months: Mapping[Product, Volume], day: date) -> Answer:
        """The hedge ratio of some months together, beside their corridor on a day."""
        needed, has = (sum(each[k] * each.hours for each in months.values()) for k in (0, 1))
        ratio = has / needed + 0.0 if abs(needed) >= 1 else None
        return {"hedge_ratio": ratio} | Handbook(self.futures).standing(months, day)

    def held(self, deals: Sequence[Deal]) -> dict[Product, Holding]:
        """By month, with the allowances spread as a plan would, at their contract's mean price."""
        held = {month: each for month, each in holdings(deals).items() if month.profile != "co2"}
        for each in allowances(deals, self.start, self.emitted):
            for month, own in spread([each], deals, self.start, self.rates).items():
                cost = own.mw * each.cost / each.tonnes if each.tonnes else None
                held[month] = own._replace(cost=cost)
        return dict(sorted(held.items()))


def evaluated(connection: Connection, run: int, moment: datetime | None = None) -> Positions | None:
    """By the evaluation that speaks for the run, or else by the last one known at a moment."""
    chosen = """
        SELECT evaluation FROM evaluation e JOIN audit_entry a USING (record_id) WHERE run = :run
        ORDER BY a.at <= CAST(:moment AS timestamptz) DESC,
                 evaluation IN (SELECT evaluation FROM run_evaluations WHERE run = :run) DESC,
                 evaluation DESC LIMIT 1"""
    number = connection.scalar(text(chosen), {"run": run, "moment": moment or "infinity"})
    query = text("SELECT month, profile, need FROM evaluation_needs WHERE evaluation = :number")
    rows = connection.execute(query, {"number": number})
    return None if number is None else {Product.monthly(m, p): need for m, p, need in rows}


def last_approved(hedges: Sequence[books.Hedge]) -> int | None:
    """The run that a book follows."""
    return next((hedge.run for hedge in reversed(books.standing(hedges)) if hedge.run), None)


def of_book(
    connection: Connection, hedges: Sequence[books.Hedge], run: int | None, moment: datetime | None
) -> Need | None:
    """The need of the run that is named, or else of the book's own if that was evaluated."""
    if (number := last_approved(hedges) if run is None else run) is None:
        return None
    stored, rates = runs.find(connection, number), evaluated(connection, number, moment)
    if rates is not None and stored.inputs.portfolio:
        return Need.of(connection, stored, rates)
    if run is None:
        return None
    raise InputError(
        f"run {run} states no need: name a portfolio's run, after 'hedgetree run evaluate {run}'"
    )


def ratios(
    need: Need, held: Mapping[Product, Holding], since: date, zone: str, day: date | None = None
) -> dict[tuple[str, str], Answer]:
    """By commodity and quarter or year, in MWh or tonnes, over the needed hours from `since` on.
    The corridors are those of that day, or of another `day`."""
    periods, found = defaultdict[tuple[str, str], dict[Product, Volume]](dict), {}
    for month, rate in need.rates.items():
        names, hours = names_of(month), hours_ahead(month, need.start, since, zone)
        for length in ("year",) if month.profile == "co2" else ("quarter", "year"):
            if hours:
                volume = Volume(rate, held.get(month, Holding(0.0)).mw, hours)
                periods[names["commodity"], names[length]][month] = volume
    for key, months in periods.items():
        needed, has = (sum(each[k] * each.hours for each in months.values()) for k in (0, 1))
        found[key] = {"need": needed, "held": has, "open": needed - has}
        found[key] |= need.standing(months, day or since)
    return found


def hours_ahead(month: Product, start: date, since: date, zone: str) -> float:
    """Those of a run that starts on `start`. A month's allowances are owed until its year ends."""
    is_owed = month.profile == "co2" and month.first[:4] >= str(since.year)
    return delivery_hours(month, zone, start if is_owed else max(since, start))
