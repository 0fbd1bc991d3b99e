"""Cells that hold days: trading days, and the start and end of delivery."""

import re
from dataclasses import replace
from datetime import date, datetime
from typing import Any

import numpy as np
import polars as pl

from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Times
from hedgetree.services.files.tables import dates
from hedgetree.services.files.tables.table import Column, Table, encode
from hedgetree.services.files.times.stamps import is_counted_time, parse_dated

_SLASHED = r"^(?:[^\W\d]+,? )?(\d\d?)(?:/(\d\d?)/\d\d|-(\d\d?)-\d{4})"
DATE = f"(?:{dates.LONG_DATE}|{dates.SHORT_DATE})"
_SPAN = re.compile(rf"({DATE}.*?) ?(?:[-–/]|\.\.|to|bis) ?({DATE}.*)")
_DAY_WORD = re.compile(
    r"(?i)trad(e|ing)|handels|settle|abrechnung|clos(e|ing)|as (of|at)|\b(stand|vom|date|datum)\b"
    r"|stichtag"
)
TRADING_DAY = (
    *("tradedate", "tradingday", "tradingdate", "tradeday", "handelstag", "handelsdatum"),
    *("börsentag", "tradedatetime", "tradedatetimegmt", "businessdate", "businessday"),
    "trddate",
    *("pricedate", "quotedate", "curvedate", "kursdatum", "preisdatum", "asof", "asofdate"),
    *("valuationdate", "referencedate", "refdate", "reportdate", "stichtag", "stand"),
)
ANY_DAY = (
    *("date", "datum", "day", "tag", "timestamp", "datetime", "time", "zeitstempel"),
    *("settlementdate", "settledate", "abrechnungstag", "lasttime"),
)
"""Simplified names of columns that hold the trading day, unless one has a clearer name."""


def is_day(cell: str) -> bool:
    return dates.is_dated(cell) or is_counted_time(cell) or bool(_SPAN.fullmatch(cell))


def day_in(column: Column) -> str:
    """The date in a heading, or nothing."""
    if is_day(column.name):
        return column.name
    if found := re.search(dates.LONG_DATE, column.title):
        return found[0]
    found = re.search(rf"(?<![\w:-])(?:{dates.SHORT_DATE})\b", column.title)
    is_range = found and any(map(dates.month_number, column.title[: found.start()].split()))
    return found[0] if found and not is_range else ""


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
    times: list[Any] = read_times(twice, column, pl.Series(starts + ends)).reshape(2, -1).tolist()
    first, last = times
    return [(a, b if found else None) for a, b, found in zip(first, last, halves, strict=True)]


def trading_day_column(table: Table) -> Column | None:
    """The column with the most telling name, or an unnamed first one, that holds dates."""
    for name in (*TRADING_DAY, *ANY_DAY):
        column = table.find(name)
        if column and (cells := table.sample(column)) and 2 * sum(map(is_day, cells)) > len(cells):
            return column
    first = table.columns[0]
    return first if not first.name and holds_days(table, first) else None


def titled_day(table: Table) -> date | None:
    """The trading day in the lines above the header, as in `Settlement prices of 18.12.2026`."""
    dated = [note for note in table.notes if re.search(DATE, note)]
    labelled = [note for note in dated if _DAY_WORD.search(note)] or dated
    found = list({day: None for note in labelled for day in re.findall(DATE, note)})
    if len(found) == 1 and _DAY_WORD.search(labelled[0]):
        times = read_times(table.take(np.array([0])), Column(0, "the title"), pl.Series(found))
        day: date = times.astype("datetime64[D]")[0].item()
        table.notice(f"took the trading day {day} from above the header; --date overrides that")
        return day
    if found:
        table.notice(f"the title names {found[0]}: if that is the trading day, give it with --date")
    return None
