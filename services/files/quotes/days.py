"""Cells that hold days: trading days, and the start and end of delivery."""

import re
from dataclasses import replace
from datetime import datetime

import numpy as np
import polars as pl

from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Times
from hedgetree.services.files.tables import dates
from hedgetree.services.files.tables.table import Column, Table, encode
from hedgetree.services.files.times.stamps import is_counted_time, parse_dated

_SLASHED = r"^(?:[^\W\d]+,? )?(\d\d?)(?:/(\d\d?)/\d\d|-(\d\d?)-\d{4})"
_DATE = f"(?:{dates.LONG_DATE}|{dates.SHORT_DATE})"
_SPAN = re.compile(rf"({_DATE}.*?) ?(?:[-–/]|\.\.|to|bis) ?({_DATE}.*)")


def is_day(cell: str) -> bool:
    return dates.is_dated(cell) or is_counted_time(cell) or bool(_SPAN.fullmatch(cell))


def holds_days(table: Table, column: Column) -> bool:
    """Whether most cells are dates. A spreadsheet's day numbers could be volumes."""
    cells = table.sample(column)
    return 2 * sum(dates.is_dated(cell) for cell in cells) > len(cells)


def with_date_order(table: Table) -> Table:
    """One column's 31/03/2027 settles another's 01/02/2027."""
    cells = (
        table.text(column).unique().drop_nulls()
        for column in table.columns
        if any(re.match(_SLASHED, cell) for cell in table.sample(column))
    )
    found = [day for column in cells for cell in column if (day := re.match(_SLASHED, cell))]
    day_first = any(int(day[1]) > 12 for day in found)
    month_first = any(int(day[2] or day[3]) > 12 for day in found)
    if table.options.date_order or day_first == month_first:
        return table
    return replace(table, options=replace(table.options, date_order="dmy" if day_first else "mdy"))


def read_times(table: Table, column: Column, text: pl.Series) -> Times:
    """The local time in each of the column's cells, or in these parts of them."""
    first, codes = encode(text.fill_null(""))
    stamps = parse_dated(table.take(first), column, text.gather(first))
    wall = stamps.wall.astype("datetime64[s]")
    zone = table.options.timezone or calendar.DEFAULT_ZONE
    return np.where(stamps.offset == 0, calendar.to_local(wall, zone), wall)[codes]


def read_periods(table: Table, column: Column) -> list[tuple[datetime, datetime | None]]:
    """Cells that hold a day, or the two ends of a period."""
    text = table.text(column)
    halves = [_SPAN.fullmatch(cell) for cell in text]
    starts = [found[1] if found else cell for found, cell in zip(halves, text, strict=True)]
    ends = [found[2] if found else cell for found, cell in zip(halves, text, strict=True)]
    twice = table.take(np.tile(np.arange(table.height), 2))
    first, last = read_times(twice, column, pl.Series(starts + ends)).reshape(2, -1).tolist()
    return [(a, b if found else None) for a, b, found in zip(first, last, halves, strict=True)]
