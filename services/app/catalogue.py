"""Listing and showing stored versions of every kind, and what rests on them."""

from datetime import date
from typing import cast, get_args

from sqlalchemy import Connection

from hedgetree.services.app.session import Answer, Session
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.store import lineage, pruning, quotes, versions
from hedgetree.services.store.rows import fetch
from hedgetree.services.store.versions import Kind

_DETAILS = {
    "portfolio": ("portfolio", "SELECT content FROM portfolio WHERE record_id = :id"),
    "tree": (
        "stage_errors",
        """SELECT s.first_step AS step, t.time, s.clusters, s.error
           FROM tree_stage s
           JOIN horizon_step t ON (t.record_id, t.step) = (s.record_id, s.first_step)
           WHERE s.record_id = :id ORDER BY s.stage""",
    ),
}


def list_versions(session: Session, kind: str) -> list[Answer]:
    """Every version of `series`, `scenarios`, `tree`, `portfolio`, `quotes` or `model`."""
    query = """SELECT name, version, digest, facts, note, created_by, created_at, pruned,
                      coalesce(tags, '{}') AS tags
               FROM versions LEFT JOIN (
                   SELECT name, version, array_agg(tag ORDER BY tag) AS tags FROM version_tags
                   WHERE kind = :kind GROUP BY 1, 2) tagged USING (name, version)
               WHERE kind = :kind ORDER BY name, version"""
    rows = session.fetch(query, kind=kind_named(kind))
    for row in rows:
        row.update(row.pop("facts"))
    return rows


def show(session: Session, kind: str, reference: str) -> Answer:
    """One version, with its provenance."""
    return session.read(_show, kind_named(kind), reference)


def uses(session: Session, kind: str, reference: str) -> Answer:
    """The versions, runs, hedges and tests of every kind that rest on a version."""
    answer = session.read(_uses, kind_named(kind), reference)
    if "@" not in reference and answer["version"] > 1:
        progress.notice(
            f"this is for version {answer['version']} alone: for an earlier one, name it, as in "
            f"{answer['name']}@{answer['version'] - 1}"
        )
    return answer


def kind_named(kind: str) -> Kind:
    if kind not in get_args(Kind):
        raise InputError(f"there is no kind {kind!r}: choose from {', '.join(get_args(Kind))}")
    return cast(Kind, kind)


def _show(connection: Connection, kind: Kind, reference: str) -> Answer:
    version = versions.find(connection, kind, reference)
    answer = version.summary() | lineage.provenance(connection, version.record_id)
    answer["pruned"] = pruning.is_pruned(connection, version.record_id)
    tags = versions.tags(connection, kind, version.name)
    answer["tags"] = [tag for tag, number in tags.items() if number == version.version]
    if kind == "quotes":
        day = date.fromisoformat(version.facts["date"]) if version.facts.get("date") else None
        answer |= quotes.latest_listed(quotes.load_quotes(connection, version.record_id, day))
    if kind in _DETAILS:
        key, query = _DETAILS[kind]
        rows = fetch(connection, query, id=version.record_id)
        answer[key] = rows[0]["content"] if kind == "portfolio" else rows
    return answer


def _uses(connection: Connection, kind: Kind, reference: str) -> Answer:
    version = versions.find(connection, kind, reference)
    named = {"kind": kind, "name": version.name, "version": version.version}
    rows = fetch(
        connection,
        """SELECT *, (SELECT status FROM hedge_event WHERE hedge = u.hedge
                      ORDER BY record_id DESC LIMIT 1)
           FROM version_uses u WHERE (kind, name, version) = (:kind, :name, :version)
           ORDER BY used_by, used_by_name, used_by_version, hedge, evaluation, backtest,
                    stress, review, run""",
        **named,
    )
    twins = fetch(
        connection,
        """SELECT name, version FROM version WHERE kind = :kind AND digest = :digest
           AND (name, version) <> (:name, :version) ORDER BY record_id""",
        **named,
        digest=version.digest,
    )
    numbers = {
        f"{what}s": [row[what] for row in rows if row["used_by"] == what]
        for what in ("run", "evaluation", "backtest", "review")
    }
    return named | {
        "digest": version.digest,
        "versions": [
            {"kind": row["used_by"], "name": row["used_by_name"], "version": row["used_by_version"]}
            for row in rows
            if row["used_by_name"]
        ],
        **numbers,
        "stress_tests": [row["stress"] for row in rows if row["stress"]],
        "hedges": [
            {
                "id": row["hedge"],
                "run": row["run"],
                "status": row["status"],
                "through": "run" if row["run"] in numbers["runs"] else "evaluation",
            }
            for row in rows
            if row["used_by"] == "hedge"
        ],
        "same_content": [f"{twin['name']}@{twin['version']}" for twin in twins],
    }
