"""A book as a file."""

from pathlib import Path

import numpy as np
import polars as pl

from hedgetree.services.app.hedges.listing import Time, list_hedges
from hedgetree.services.app.session import Answer, File, Session
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.export import write_table
from hedgetree.services.store.book import TRADE

_OF_THE_DEAL = ("deal", "traded_on", "product", "kind", "counterparty")


def export_hedges(
    session: Session, file: File, *, as_of: Time | None = None, book: str | None = None
) -> Answer:
    """Write a book, a row per trade and month, in the format that the suffix names."""
    hedges = list_hedges(session, as_of=as_of, book=book)
    if not hedges:
        raise InputError("the book holds no hedge, so there is nothing to export")
    rows = []
    for hedge in hedges:
        state = {key: value for key, value in hedge.items() if not isinstance(value, list)}
        number = state.pop("id")
        for line in _lines(hedge) or [dict.fromkeys((*TRADE, *_OF_THE_DEAL))]:
            trade, deal = ({key: line[key] for key in keys} for keys in (TRADE, _OF_THE_DEAL))
            rows.append({"hedge": number, **trade, **state, **deal})
    write_table(pl.DataFrame(rows, infer_schema_length=None), Path(file))
    return {"file": str(file), "hedges": len(hedges)}


def _lines(hedge: Answer) -> list[Answer]:
    lines = (
        deal | {"month": str(month)}
        for deal in hedge["deals"]
        for month in np.arange(np.datetime64(deal["first"]), np.datetime64(deal["last"]) + 1)
    )
    return sorted(lines, key=lambda t: (t["month"], t["profile"], t["price"], t["trade"]))
