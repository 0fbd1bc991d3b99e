"""Stored versions, decisions and query results, as frames."""

import json
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any

import polars as pl

from hedgetree.services.app.catalogue import kind_named
from hedgetree.services.app.database import table_of
from hedgetree.services.app.exports import version_table
from hedgetree.services.app.runs.problems import PROBLEMS
from hedgetree.services.app.session import Session
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.frames import in_library
from hedgetree.services.store import runs
from hedgetree.services.store.rows import plain


def frame(session: Session, kind: str, reference: str, *, library: str = "polars") -> Any:
    """A series, scenarios, a tree or quotes, with the rows and columns that `export` writes."""
    if kind_named(kind) in ("portfolio", "model"):
        raise InputError(f"a {kind} is no table: use show or export")
    table = session.read(version_table, session.find(kind_named(kind), reference))
    return in_library(table.slice(0, table.height), library)


def decisions(session: Session, run: int, *, library: str = "polars") -> Any:
    """A row per node with every decision; for a hedging rule, its coefficients."""
    stored = session.read(runs.find, run)
    return in_library(session.read(PROBLEMS[stored.inputs.approach].table, stored), library)


def sql_frame(session: Session, query: str, *, library: str = "polars") -> Any:
    """As `sql`, as a frame. Times stay times, in UTC, and JSON becomes text."""
    names, rows = table_of(session, query)
    columns = (
        pl.Series(name, [_cell(row[index]) for row in rows], strict=False)
        for index, name in enumerate(names)
    )
    return in_library(pl.DataFrame(list(columns)), library)


def _cell(value: Any) -> Any:
    match value:
        case datetime() if value.tzinfo:
            return value.astimezone(UTC)
        case float() | date():
            return value
        case Decimal():
            return float(value)
        case dict() | list():
            return json.dumps(plain(value), ensure_ascii=False)
    return plain(value)
