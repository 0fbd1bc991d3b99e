"""A query on one run, as a sheet of its workbook."""

import polars as pl
from sqlalchemy import Connection, text

from hedgetree.services.store.runs import StoredRun


def sheet(connection: Connection, query: str, run: StoredRun) -> pl.DataFrame:
    result = connection.execute(text(query), {"run": run.number})
    rows = [tuple(row) for row in result]
    frame = pl.DataFrame(rows, list(result.keys()), orient="row", infer_schema_length=None)
    if "month" in frame.columns and "co2" in frame["profile"].to_list():
        return frame.rename(_with_tonnes)
    return frame


def _with_tonnes(heading: str) -> str:
    heading = heading.replace("[MW", "[MW (co2: t/h)")
    return heading.replace("price [EUR/MWh]", "price [EUR/MWh (co2: EUR/t)]")
