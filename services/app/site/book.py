"""The first page, a book on any date, and a hedge's story."""

from datetime import datetime
from pathlib import Path

from sqlalchemy import text

from hedgetree.services.app.evidence.writing import evidence
from hedgetree.services.app.hedges.book import explain, story
from hedgetree.services.app.hedges.exposure import exposure
from hedgetree.services.app.hedges.listing import entered, positions
from hedgetree.services.app.hedges.value import value_book
from hedgetree.services.app.reports.report import figures_of
from hedgetree.services.app.session import Answer, stated
from hedgetree.services.app.site.visit import Visit
from hedgetree.services.domain.deals import DEFAULT_BOOK
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.deals.typed import read_moment
from hedgetree.services.policies.advice.ranking import best_first
from hedgetree.services.report.content import Exposure
from hedgetree.services.report.decision import decisions
from hedgetree.services.store import book as books
from hedgetree.services.store import hedge_policy, lineage, runs, summaries, verdicts, verification
from hedgetree.services.store.rows import fetch, plain

MOST_RANKED = 8
PRICES = ("quotes", "spot", "gas", "co2")

_EVALUATED = """
WITH judged AS (
    SELECT e.run, e.record_id, r.facts ->> 'basis' AS basis
    FROM run_evaluations JOIN evaluation e USING (run, evaluation) JOIN record r USING (record_id)
    JOIN run ON run.run = e.run JOIN record started ON started.record_id = run.record_id
    WHERE r.facts ->> 'fresh' = 'true' AND e.scenario_count * (r.facts ->> 'tail')::numeric >= 1
      AND started.created_at <= CAST(:moment AS timestamptz)
      AND coalesce(started.facts ->> 'book', :default) = :book
)
SELECT record_id FROM judged WHERE basis = (SELECT basis FROM judged ORDER BY run DESC LIMIT 1)"""
"""The evaluations that are like that of a book's newest run."""


def overview(visit: Visit) -> Answer:
    connection = visit.connection
    state = _state(visit, None)
    report = figures_of(connection, state["ranked"][:MOST_RANKED]) if state["ranked"] else None
    return state | {
        "report": report,
        "decisions": decisions(report)[:1] if report else [],
        "entries": verification.head(connection)[0],
        "verdict": verdicts.last(connection, visit.session.database.home),
        "lost": (recalled := visit.session.database.recall()).is_lost and recalled.last,
    }


def book(visit: Visit) -> Answer:
    as_of = visit.text("as_of")
    state = _state(visit, None if as_of is None else read_moment(as_of, "the date"))
    stored = "SELECT DISTINCT kind, name FROM version WHERE kind IN ('quotes', 'series') ORDER BY 2"
    return state | {
        "hedges": visit.paged(state["hedges"]),
        "breach_page": visit.paged(state["breaches"][::-1], "breaches"),
        "stored": fetch(visit.connection, stored),
    }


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


def _state(visit: Visit, moment: datetime | None) -> Answer:
    """A book as it stood, beside the run that was the one to follow then."""
    session, connection = visit.session, visit.connection
    name = books.existing(connection, visit.text("book"))
    rows = fetch(
        connection, _EVALUATED, book=name, default=DEFAULT_BOOK, moment=moment or "infinity"
    )
    alike = summaries.evaluation_figures(connection, [row["record_id"] for row in rows])
    ranked = [each.run for each in best_first(alike)]
    run = visit.number("run", ranked[0] if ranked else 0)
    open_position = exposure(session, run, as_of=moment, book=name) if run else None
    hedges = entered(connection, name, moment)[::-1]
    entries = [event.seq for each in hedges for event in each.events]
    policies = hedge_policy.history(connection, name)
    breaches = hedge_policy.breaches(connection, name, entries)
    return {
        "name": name,
        "names": books.names(connection),
        "moment": plain(moment),
        "hedges": hedges,
        "counts": {
            status: len(books.standing(hedges, status)) for status in ("approved", "booked")
        },
        "positions": positions(session, as_of=moment, book=name),
        "policies": [
            p for p in policies if not moment or datetime.fromisoformat(p["at"]) <= moment
        ],
        "breaches": breaches,
        "breach_count": len({(each["seq"], each["rule"]) for each in breaches}),
        "ranked": ranked,
        "open": open_position,
        "exposure": open_position and Exposure.of(open_position),
        **_valued(visit, name, run, moment),
    }


def _valued(visit: Visit, name: str, run: int, moment: datetime | None) -> Answer:
    """At the prices that the address names, or else the latest of those that the run rests on."""
    latest = "SELECT name FROM version WHERE kind = 'quotes' ORDER BY record_id DESC LIMIT 1"
    usual, zone = {"quotes": visit.connection.scalar(text(latest))}, None
    if run:
        stored = runs.find(visit.connection, run)
        zone = stored.inputs.portfolio and stored.inputs.portfolio.facts["timezone"]
        for version in lineage.versions_behind(visit.connection, stored.record):
            usual |= {source["role"]: source["name"] for source in version["inputs"]}
    prices = {role: visit.text(role) or usual.get(role) for role in PRICES}
    day = visit.text("date") or (moment and moment.date())
    try:
        options = stated(**prices, date=day, as_of=moment, timezone=zone)
        return {"usual": usual, "value": value_book(visit.session, book=name, **options)}
    except InputError as error:
        return {"usual": usual, "value": None, "unvalued": str(error)}
