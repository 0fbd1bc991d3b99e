"""The first page, a book on any date, and a hedge's story."""

from collections.abc import Mapping
from datetime import date, datetime
from pathlib import Path

from sqlalchemy import text

from hedgetree.services.app.evidence.writing import evidence
from hedgetree.services.app.hedges import needs
from hedgetree.services.app.hedges.book import explain, story
from hedgetree.services.app.hedges.export import write_valuation
from hedgetree.services.app.hedges.exposure import exposure
from hedgetree.services.app.hedges.listing import entered, left_of, positions
from hedgetree.services.app.hedges.prices import ROLES
from hedgetree.services.app.hedges.value import value_book
from hedgetree.services.app.reports.report import figures_of
from hedgetree.services.app.session import Answer, stated
from hedgetree.services.app.site import prices
from hedgetree.services.app.site.visit import Visit
from hedgetree.services.domain.deals import DEFAULT_BOOK
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Product
from hedgetree.services.files.deals.typed import read_day, read_moment
from hedgetree.services.policies.advice.ranking import best_first
from hedgetree.services.report.content import Exposure
from hedgetree.services.report.decision import decisions
from hedgetree.services.store import book as books
from hedgetree.services.store import hedge_policy, runs, summaries, verdicts, verification
from hedgetree.services.store.rows import fetch, plain

MOST_RANKED = 8

_EVALUATED = """
WITH approval AS (
    SELECT run, coalesce(book, :default) = :book AS is_here
    FROM hedge JOIN audit_entry USING (record_id) WHERE at <= CAST(:moment AS timestamptz)
), judged AS (
    SELECT e.run, e.record_id, r.facts ->> 'basis' AS basis,
           coalesce(approved.is_here, started.facts ->> 'book' = :book) AS is_own
    FROM evaluation e JOIN record r USING (record_id) JOIN run_evaluations USING (run, evaluation)
    JOIN run ON run.run = e.run JOIN record started ON started.record_id = run.record_id
    LEFT JOIN (SELECT run, bool_or(is_here) AS is_here FROM approval GROUP BY run) approved
           ON approved.run = e.run
    WHERE r.facts ->> 'fresh' = 'true' AND e.scenario_count * (r.facts ->> 'tail')::numeric >= 1
      AND r.created_at <= CAST(:moment AS timestamptz)
), eligible AS (SELECT * FROM judged WHERE coalesce(is_own, :book = :default))
SELECT record_id, is_own FROM eligible
WHERE basis = (SELECT basis FROM eligible ORDER BY is_own IS NULL, run DESC LIMIT 1)"""
"""The evaluations that are like that of a book's newest run. A run is a book's own if it was
approved there, or else started from it. Others stand in only where the default book has none."""

_NOTE = """
SELECT note FROM runs WHERE run = ANY(CAST(:runs AS bigint[])) AND note <> ''
ORDER BY array_position(CAST(:runs AS bigint[]), CAST(run AS bigint)) LIMIT 1"""


def overview(visit: Visit) -> Answer:
    connection, state = visit.connection, _state(visit)
    ranked, standing = state["ranked"], books.standing(state["hedges"])
    approval = next((each for each in standing if each.run), None)
    is_decided = approval is not None and (approval.run or 0) >= min(ranked, default=0)
    # A newer run that knew of an approval's fills has ordered the rest anew.
    known = runs.find(connection, ranked[0]).inputs.book_entry if ranked else None
    is_due = approval and (is_decided or (known and approval.traded.seq > known))
    unfilled = (h for h in standing if h.status == "approved" or (is_due and h is approval))
    is_open = ranked and not is_decided and not state["moment"]
    report = figures_of(connection, ranked[:MOST_RANKED]) if is_open else None
    shown = ranked[:MOST_RANKED] if is_open else [state["followed"]]
    return state | {
        "note": connection.scalar(text(_NOTE), {"runs": shown}),
        "report": report,
        "decisions": decisions(report)[:1] if report else [],
        "orders": [(each, left_of(connection, each)) for each in unfilled],
        "entries": verification.head(connection)[0],
        "verdict": verdicts.last(connection, visit.session.database.home),
        "lost": (recalled := visit.session.database.recall()).is_lost and recalled.last,
    }


def book(visit: Visit) -> Answer:
    state = _state(visit)
    return state | {
        "hedges": visit.paged(state["hedges"]),
        "breach_page": visit.paged(state["breaches"][::-1], "breaches"),
        "positions": positions(visit.session, as_of=state["moment"], book=state["name"]),
    }


def value_file(visit: Visit, folder: Path) -> Path:
    state = _state(visit)
    if state["value"] is None:
        raise InputError(state["unvalued"])
    write_valuation(state["value"], file := folder / f"value-{state['value']['date']}.xlsx")
    return file


def hedge(visit: Visit) -> Answer:
    number = visit.number("id")
    told = (
        explain(visit.session, number) if visit.text("verify") else story(visit.connection, number)
    )
    deals = [visit.paged(event["deals"], f"deals{event['seq']}") for event in told["events"]]
    return {"hedge": told, "deals": deals}


def evidence_file(visit: Visit, folder: Path) -> Path:
    number = visit.number("id")
    file = folder / f"hedge-{number}.zip"
    evidence(visit.session, number, out=file)
    return file


def _state(visit: Visit) -> Answer:
    """A book as it stood, beside the run that it followed then."""
    session, connection, as_of = visit.session, visit.connection, visit.text("as_of")
    name = books.existing(connection, visit.text("book"))
    moment = None if as_of is None else read_moment(as_of, "the date")
    hedges = entered(connection, name, moment)
    rows = fetch(
        connection, _EVALUATED, book=name, default=DEFAULT_BOOK, moment=moment or "infinity"
    )
    alike = summaries.evaluation_figures(connection, [row["record_id"] for row in rows])
    ranked = [each.run for each in best_first(alike)]
    is_own = any(row["is_own"] for row in rows) or not books.standing(hedges)
    followed = needs.last_approved(hedges) or (ranked[0] if ranked and is_own else 0)
    run = visit.number("run", followed)
    has_need = run and needs.evaluated(connection, run) is not None
    is_shown = has_need or visit.text("run")
    open_position = exposure(session, run, as_of=moment, book=name) if is_shown else None
    entries = [event.seq for each in hedges for event in each.events]
    approved = [each.events[0].seq for each in books.standing(hedges) if each.run]
    policies = hedge_policy.history(connection, name)
    breaches = hedge_policy.breaches(connection, name, entries)
    usual, zone = prices.usual(connection, name, run or None, max(approved, default=0), moment)
    stored = "SELECT DISTINCT kind, name FROM version WHERE kind IN ('quotes', 'series') ORDER BY 2"
    options = {"book": name, "timezone": zone, "run": run if has_need else None}
    valued = _valued(visit, usual, moment, options)
    return {
        "name": name,
        "names": books.names(connection),
        "followed": run,
        "moment": plain(moment),
        "now": plain(connection.scalar(text("SELECT max(at) FROM audit_entry"))),
        "hedges": hedges[::-1],
        "counts": {
            status: len(books.standing(hedges, status)) for status in ("approved", "booked")
        },
        "policies": [
            p for p in policies if not moment or datetime.fromisoformat(p["at"]) <= moment
        ],
        "breaches": breaches,
        "breach_count": len({(each["seq"], each["rule"]) for each in breaches}),
        "ranked": ranked,
        "open": open_position,
        "exposure": open_position and Exposure.of(open_position),
        "usual": usual,
        "stored": fetch(connection, stored),
        "ahead": open_position and _ahead(visit, open_position, valued["value"], zone),
        **valued,
    }


def _ahead(visit: Visit, position: Answer, value: Answer | None, zone: str) -> list[Answer]:
    """The open months, less the hours that are over on the day of the book's value."""
    start = date.fromisoformat(runs.find(visit.connection, position["run"]).inputs.first_day)
    day = date.fromisoformat(value["date"]) if value and value["inputs"] else start
    return [
        row | {"open_volume": row["open"] * hours}
        for row in position["months"]
        for month in [Product.monthly(row["month"], row["profile"])]
        if (hours := needs.hours_ahead(month, start, day, zone))
    ]


def _valued(
    visit: Visit, usual: Mapping[str, str], moment: datetime | None, options: Answer
) -> Answer:
    """At the prices that the address names, or else at the book's own, as the page showed them on
    the day. Unless a day is named, the change is that since the trading day before."""
    connection, asked = visit.connection, visit.text("date")
    try:
        day = None if asked is None else read_day(asked, "the date")
        used = {
            role: prices.of_its_time(connection, role, named, moment, day)
            for role in ROLES
            if (named := visit.text(role) or usual.get(role))
        }
        day = day or prices.last_day(connection, used.get("quotes"), moment)
        since: date | str | None = visit.text("since")
        if since is None and "quotes" in used:
            since = prices.day_before(connection, used["quotes"], day)
        options = options | stated(**used, date=day, since=since, as_of=moment)
        return {"value": value_book(visit.session, **options, by=visit.text("by") or "commodity")}
    except InputError as error:
        return {"value": None, "unvalued": str(error)}
