"""A book, or its valuation, as a file."""

from pathlib import Path

import numpy as np
import polars as pl

from hedgetree.services.app.hedges.listing import Time, list_hedges
from hedgetree.services.app.session import Answer, File, Session
from hedgetree.services.domain.deals import in_tonnes
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Product
from hedgetree.services.files.export import write_table, write_workbook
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
            rows.append({"hedge": number, **trade, **state, **deal, **_tonnes(line)})
    write_table(pl.DataFrame(rows, infer_schema_length=None), Path(file))
    return {"file": str(file), "hedges": len(hedges)}


def write_valuation(answer: Answer, path: Path) -> None:
    """A workbook has a sheet for each table; other formats hold the groups, or else the months."""
    head = {key: value for key, value in answer.items() if not isinstance(value, list | dict)}
    head |= {each["role"]: f"{each['name']}@{each['version']}" for each in answer["inputs"]}
    tables = {
        "Value": [head | {"missing": "; ".join(answer["missing"]) or None}],
        "Groups": answer.get("groups"),
        "Periods": answer["periods"],
        "Months": answer["products"],
        "Allowances": answer["allowances"],
        "Approved": answer["approved"]["products"],
        "Settlements": answer["settlements"],
    }
    sheets = {n: pl.DataFrame(rows, infer_schema_length=None) for n, rows in tables.items() if rows}
    if path.suffix.lower() == ".xlsx":
        write_workbook(sheets, path)
    else:
        write_table(next(sheets[n] for n in ("Groups", "Months", "Value") if n in sheets), path)


def _tonnes(line: Answer) -> Answer:
    month = line["month"] and Product.monthly(line["month"], line["profile"])
    return {"contract": None, "tonnes": None} | (in_tonnes(month, line["trade"]) if month else {})


def _lines(hedge: Answer) -> list[Answer]:
    lines = (
        deal | {"month": str(month)}
        for deal in hedge["deals"]
        for month in np.arange(np.datetime64(deal["first"]), np.datetime64(deal["last"]) + 1)
    )
    return sorted(lines, key=lambda t: (t["month"], t["profile"], t["price"], t["trade"]))
