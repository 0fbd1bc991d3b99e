"""Listing and showing stored versions of every kind."""

from typing import cast, get_args

from sqlalchemy import Connection

from hedgetree.services.app.session import Answer, Session
from hedgetree.services.domain.errors import InputError
from hedgetree.services.store import lineage, versions
from hedgetree.services.store.rows import fetch
from hedgetree.services.store.versions import Kind

_DETAILS = {
    "portfolio": ("portfolio", "SELECT content FROM portfolio WHERE record_id = :id"),
    "quotes": (
        "quotes",
        "SELECT month, profile, price FROM quote WHERE record_id = :id ORDER BY position",
    ),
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
    query = """SELECT name, version, digest, facts, note, created_by, created_at FROM versions
               WHERE kind = :kind ORDER BY name, version"""
    rows = session.fetch(query, kind=kind_named(kind))
    for row in rows:
        row.update(row.pop("facts"))
    return rows


def show(session: Session, kind: str, reference: str) -> Answer:
    """One version, with its provenance."""
    return session.read(_show, kind_named(kind), reference)


def kind_named(kind: str) -> Kind:
    if kind not in get_args(Kind):
        raise InputError(f"there is no kind {kind!r}: choose from {', '.join(get_args(Kind))}")
    return cast(Kind, kind)


def _show(connection: Connection, kind: Kind, reference: str) -> Answer:
    version = versions.find(connection, kind, reference)
    answer = version.summary() | lineage.provenance(connection, version.record_id)
    if kind in _DETAILS:
        key, query = _DETAILS[kind]
        rows = fetch(connection, query, id=version.record_id)
        answer[key] = rows[0]["content"] if kind == "portfolio" else rows
    return answer
