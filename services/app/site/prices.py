"""The versions of quotes and real prices at which a page values its book."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta

import numpy as np
from sqlalchemy import Connection, text

from hedgetree.services.app.hedges.prices import ROLES, kind_of
from hedgetree.services.app.session import Answer
from hedgetree.services.domain.calendar import DEFAULT_ZONE
from hedgetree.services.domain.errors import InputError
from hedgetree.services.store import lineage, runs, versions
from hedgetree.services.store.rows import fetch

_RECORDED = """
SELECT * FROM valuations WHERE book = :book AND at <= CAST(:moment AS timestamptz) AND seq > :seq
ORDER BY seq DESC LIMIT 1"""
_VERSIONS = """
SELECT version, at, coalesce(facts ->> 'first_date', '') AS first,
       left(facts ->> CASE kind WHEN 'quotes' THEN 'date' ELSE 'last' END, 10) AS last
FROM version JOIN record USING (record_id) JOIN audit_entry USING (record_id)
WHERE kind = :kind AND name = :name AND at <= CAST(:moment AS timestamptz) ORDER BY version"""


def usual(
    connection: Connection, book: str, run: int | None, approved: int, moment: datetime | None
) -> tuple[dict[str, str], str]:
    """The names of a book's own prices, and its zone: those that its `run` rests on, or those of
    a valuation that was recorded after the log's entry `approved`."""
    for found in fetch(connection, _RECORDED, book=book, moment=moment or "infinity", seq=approved):
        return {r: found[r].partition("@")[0] for r in ROLES if found[r]}, found["timezone"]
    if run is None:
        return {}, DEFAULT_ZONE
    stored = runs.find(connection, run)
    behind = lineage.versions_behind(connection, stored.record)
    names = {each["role"]: each["name"] for version in behind for each in version["inputs"]}
    zone = stored.inputs.portfolio.facts["timezone"] if stored.inputs.portfolio else DEFAULT_ZONE
    return {role: names[role] for role in ROLES if role in names}, zone


def of_its_time(
    connection: Connection, role: str, name: str, moment: datetime | None, day: date | None
) -> str:
    """The version that existed at the `moment`. For a past `day`, one that later imports do not
    replace: the last that ended with that day, or else the first that reached beyond it."""
    if "@" in name:
        return name
    versions.find(connection, kind_of(role), name)
    known = fetch(connection, _VERSIONS, kind=kind_of(role), name=name, moment=moment or "infinity")
    if not known:
        raise InputError(f"{name!r} had not been imported by then: choose other prices")
    return f"{name}@{(known[-1] if day is None else _for_day(known, role, day))['version']}"


def _for_day(known: Sequence[Answer], role: str, day: date) -> Answer:
    if known[-1]["last"] is None:
        existed = [
            v for v in known if datetime.fromisoformat(v["at"]).astimezone(UTC).date() <= day
        ]
        return existed[-1] if existed else known[0]
    needed = day if role == "quotes" else day - timedelta(1)
    oldest = str(needed if role == "spot" else np.busday_offset(needed, 0, "backward"))
    dated = [each for each in known if each["last"]]
    ended = sorted((v for v in dated if v["last"] <= str(day)), key=lambda v: v["last"])
    if ended and ended[-1]["last"] >= oldest:
        return ended[-1]
    beyond = (each for each in dated if each["first"] <= str(day) < each["last"])
    return next(beyond, (ended or known)[-1])


def last_day(connection: Connection, quotes: str | None, moment: datetime | None) -> date | None:
    """The day that a valuation took by default at a past moment."""
    if quotes and (day := versions.find(connection, "quotes", quotes).facts.get("date")):
        return min(date.fromisoformat(day), moment.date() if moment else date.max)
    return moment.date() if moment else None


def day_before(connection: Connection, quotes: str, day: date | None) -> date | None:
    """The trading day before the last one up to `day`."""
    version = versions.find(connection, "quotes", quotes)
    query = text("""
        SELECT DISTINCT q.date FROM quote_parts p
        JOIN version v ON (v.kind, v.name, v.version) = ('quotes', p.quotes, p.part)
        JOIN product_quote q USING (record_id)
        WHERE (p.quotes, p.version) = (:name, :version) AND q.date <= :day
        ORDER BY 1 DESC OFFSET 1 LIMIT 1""")
    asked = {"name": version.name, "version": version.version, "day": day or date.max}
    found: date | None = connection.scalar(query, asked)
    return found
