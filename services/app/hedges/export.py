"""The book as a file."""

from datetime import date, datetime
from pathlib import Path

import polars as pl

from hedgetree.services.app.hedges.book import list_hedges
from hedgetree.services.app.session import Answer, File, Session
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.export import write_table
from hedgetree.services.store import book


def export_hedges(
    session: Session, file: File, *, as_of: datetime | date | str | None = None
) -> Answer:
    """Write the book, a row per trade, in the format that the suffix names."""

    hedges = list_hedges(session, as_of=as_of)
    if not hedges:
        raise InputError("the book holds no hedge, so there is nothing to export")
    rows = []
    for hedge in hedges:
        number, trades = hedge.pop("id"), hedge.pop("trades") or [dict.fromkeys(book.TRADE)]
        rows += [{"hedge": number, **trade, **hedge} for trade in trades]
    write_table(pl.DataFrame(rows, infer_schema_length=None), Path(file))
    return {"file": str(file), "hedges": len(hedges)}
