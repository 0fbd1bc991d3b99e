"""A single day's table, with its date in the title above."""

import re
from dataclasses import replace

import polars as pl

from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.series.day_rows import named_periods, period_name
from hedgetree.services.files.tables.dates import LONG_DATE
from hedgetree.services.files.tables.table import LINE, Column, Table, listing
from hedgetree.services.files.times.time_columns import find_time_columns

_ISSUED = re.compile(
    r"(?i)(emis|emit|issue|creat|generat|export|print|publi|updat|download|erstell|erzeug|abruf"
    r"|\bstand\b|as of)[^\d]{0,15}$"
)
_DELIVERED = re.compile(r"(?i)(deliver|liefer|entrega|livraison|\bfor\b|\bfür\b)[^\d]{0,12}$")


def with_title_day(table: Table) -> Table:
    """Where no column has dates, the title's day in every row, and a row per period."""
    found = [
        (note[: m.start()], m[0]) for note in table.notes for m in re.finditer(LONG_DATE, note)
    ]
    if not found or _has_dates(table):
        return table
    days = [day for before, day in found if _DELIVERED.search(before[-60:])]
    days = days or [day for before, day in found if not _ISSUED.search(before[-60:])]
    if len(set(days)) != 1:
        raise table.error(
            f"no column has dates, and of those above the header ({listing(d for _, d in found)}) "
            "none is plainly the day of delivery: add a column with the date"
        )
    table.notice(f"took the day, {days[0]}, from above the header")
    if periods := named_periods(table):
        table = _turned(table, periods)
    date = Column(max(column.position for column in table.columns) + 1, "date")
    cells_with_day = table.cells.with_columns(pl.lit(days[0]).alias(date.key))
    return replace(table, columns=(*table.columns, date), cells=cells_with_day)


def _has_dates(table: Table) -> bool:
    try:
        return bool(find_time_columns(table, table.columns))
    except InputError:
        return False


def _turned(table: Table, periods: list[Column]) -> Table:
    """A column for each row, named by the row's first cell."""
    table.require_whole_rows()
    if table.height > 300:
        raise table.error("it has a row for each of too many quantities: remove those not needed")
    first = table.columns[0]
    names = [""] * table.height if first in periods else table.labels(table.cells[first.key])
    columns = [Column(index, name or "") for index, name in enumerate(names, start=1)]
    cells = {"0": pl.Series(map(period_name, periods))}
    texts = table.cells.select(pl.col(period.key).cast(pl.String) for period in periods)
    for column, row in zip(columns, texts.rows(), strict=True):
        cells[column.key] = pl.Series(row, dtype=pl.String)
    if periods[0].number_key in table.cells.columns:
        numbers = table.cells.select(period.number_key for period in periods)
        for column, row in zip(columns, numbers.rows(), strict=True):
            cells[column.number_key] = pl.Series(row, dtype=pl.Float64)
    frame = pl.DataFrame(cells).with_columns(pl.lit(table.cells[LINE][0]).alias(LINE))
    return replace(table, columns=(Column(0, "period"), *columns), cells=frame)
