"""Portfolios in."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hedgetree.services.app.session import Answer, File, Session
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import progress
from hedgetree.services.files.toml_file import read_toml, read_toml_text
from hedgetree.services.store.portfolios import portfolio_content
from hedgetree.services.store.provenance import Provenance, SourceFile
from hedgetree.services.store.rows import plain


def import_portfolio(
    session: Session,
    name: str,
    file: File,
    *,
    changes: Mapping[str, Any] | None = None,
    note: str | None = None,
) -> Answer:
    """Read a portfolio file. `changes` replaces some of its values, nested as in the file."""
    path = Path(file)
    portfolio = Portfolio.checked(_changed(read_toml(path), changes or {}), str(path))
    for asset in (each for each in portfolio.assets if each.doubt):
        progress.notice(f"{path}: {asset.caption}: {asset.doubt}")
    provenance = Provenance(
        "portfolio import",
        options={"changes": plain(changes)} if changes else {},
        files=(SourceFile.at(path, read_toml_text(path)),),
        note=note,
    )
    return session.save(name, portfolio_content(portfolio), provenance)


def _changed(content: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(content)
    for key, value in changes.items():
        is_section = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _changed(merged[key], value) if is_section else value
    return merged
