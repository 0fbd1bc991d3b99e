"""Stored versions and query results, as files."""

import json
from pathlib import Path
from typing import Any

import polars as pl
import tomli_w
from sqlalchemy import Connection

from hedgetree.services.app.catalogue import kind_named
from hedgetree.services.app.database import table_of
from hedgetree.services.app.session import Answer, File, Session
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.files import replacing
from hedgetree.services.files import export as tables
from hedgetree.services.files.export import csv_text
from hedgetree.services.files.quotes.writer import quote_frame
from hedgetree.services.store import lineage, quotes, scenarios, series, trees
from hedgetree.services.store.portfolios import load_portfolio
from hedgetree.services.store.rows import plain
from hedgetree.services.store.versions import Version


def export(session: Session, kind: str, reference: str, file: File) -> Answer:
    """Write a version in the format that the suffix names; it imports again unchanged."""
    version, path = session.find(kind_named(kind), reference), Path(file)
    files = list(map(str, session.read(_export, version, path)))
    return version.summary() | {"file": files[0], "files": files}


def _export(connection: Connection, version: Version, path: Path) -> list[Path]:
    if version.kind in ("portfolio", "model"):
        texts = _texts(connection, version, path)
        for target, text in texts.items():
            with replacing(target) as partial:
                partial.write_text(text, encoding="utf-8", newline="")
        return list(texts)
    tables.write_table(version_table(connection, version), path)
    return [path]


def version_table(connection: Connection, version: Version) -> pl.DataFrame | tables.LongTable:
    """The rows of a series, scenarios, a tree or quotes."""
    frames: dict[str, tuple[Any, Any]] = {
        "series": (series.load_series, tables.series_frame),
        "scenarios": (scenarios.load_scenarios, tables.scenario_frame),
        "tree": (trees.load_tree, tables.tree_frame),
        "quotes": (quotes.load_quotes, quote_frame),
    }
    load, as_frame = frames[version.kind]
    table: pl.DataFrame | tables.LongTable = as_frame(load(connection, version.record_id))
    return table


def _texts(connection: Connection, version: Version, path: Path) -> dict[Path, str]:
    """A portfolio as TOML; a model's source, or its three SMPS files."""
    if version.kind == "portfolio":
        if path.suffix.lower() != ".toml":
            raise InputError(f"a portfolio is exported as TOML: end the name {path} in .toml")
        portfolio = load_portfolio(connection, version.record_id)
        return {path: tomli_w.dumps(portfolio.model_dump(exclude_none=True))}
    texts = [file["content"] for file in lineage.file_contents(connection, version.record_id)]
    if not texts:
        raise InputError(f"model {version} was made from a function whose source was not available")
    paths = [path] if len(texts) == 1 else [path.with_suffix(s) for s in (".cor", ".tim", ".sto")]
    return dict(zip(paths, texts, strict=True))


def sql_csv(session: Session, query: str) -> str:
    """As `sql`, as CSV in which no text becomes a formula."""

    names, rows = table_of(session, query)
    columns = []
    for index, name in enumerate(names):
        cells = [plain(row[index]) for row in rows]
        cells = [json.dumps(c) if isinstance(c, list | dict) else c for c in cells]
        columns.append(pl.Series(name, cells, strict=False))
    return csv_text(pl.DataFrame(columns))
