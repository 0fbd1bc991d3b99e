"""The stress tests and reviews of runs, for the report and the site."""

from collections.abc import Sequence
from typing import Any, Literal

from sqlalchemy import Connection

from hedgetree.services.policies.advice.outcome_sheets import review_sheet, stress_sheet
from hedgetree.services.report.content import Outcome, Outcomes
from hedgetree.services.store.reviews import review_summary
from hedgetree.services.store.rows import fetch, plain
from hedgetree.services.store.summaries import stress_summary

Kind = Literal["stress", "review"]
KINDS: tuple[Kind, ...] = ("stress", "review")
MOST_OUTCOMES = 12


def listing(kind: Kind) -> str:
    """A query for those of `:runs`, the newest first."""
    return f"""SELECT record_id, {kind} AS number, note, created_by, created_at
               FROM {kind} JOIN record USING (record_id) WHERE run = ANY(:runs)
               ORDER BY number DESC"""


def read(connection: Connection, kind: Kind, rows: Sequence[Any], count: int) -> Outcomes:
    """`rows` are some of the `count` that a listing has."""
    found = []
    for row in rows:
        if kind == "stress":
            sheet = stress_sheet(plain(stress_summary(connection, row["record_id"])))
        else:
            sheet = review_sheet(review_summary(connection, row["record_id"]))
        found.append(Outcome.of({**row, "sheet": sheet}))
    return Outcomes(found, count)


def latest(connection: Connection, kind: Kind, runs: Sequence[int]) -> Outcomes:
    rows = fetch(connection, listing(kind), runs=list(runs))
    return read(connection, kind, rows[:MOST_OUTCOMES], len(rows))
