"""One column's cells as days and clock times, before any zone is applied.

A column has few distinct dates and few distinct times of day, so each is parsed once.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from hedgetree.services.domain.arrays import Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.tables import dates, portals
from hedgetree.services.files.tables.options import DateOrder
from hedgetree.services.files.tables.table import Column, Table, encode
from hedgetree.services.files.times.clocks import DATE, SUMMER_ZONES, UNKNOWN, parse_clocks

DAY = 86400
_SERIAL = r"^[2-7][0-9]{4}(?:[.,][0-9]+)?$"
_EPOCH = r"^[0-9]{9,10}(?:000)?(?:\.0+)?$"
_DATE_AND_HOUR = r"^(?:19|20)[0-9]{2}(?:0[1-9]|1[0-2])[0-3][0-9](?:[01][0-9]|2[0-4])$"


@dataclass(frozen=True, eq=False)
class Stamps:
    """Per row, with `UNKNOWN` for what a cell does not say.

    `day` and `end_day` count from 1970; `start` and `end` are seconds since midnight; `offset` is
    the seconds ahead of UTC; `fold` is 1 in the second of two equal hours. `zones` are the zone
    names in the cells.
    """

    day: Ints
    start: Ints
    end_day: Ints
    end: Ints
    offset: Ints
    fold: Ints
    zones: frozenset[str] = frozenset()

    @property
    def wall(self) -> Ints:
        """The clock's reading in seconds since 1970. A date alone means its midnight."""
        return self.day * DAY + np.maximum(self.start, 0)

    def at_times_of(self, clock: "Stamps") -> "Stamps":
        return replace(clock, day=self.day, end_day=self.end_day)


def is_counted_time(text: str) -> bool:
    """Whether a number could be a spreadsheet's date or a Unix time."""
    return bool(re.match(f"{_SERIAL}|{_EPOCH}", text))


def parse_dated(table: Table, column: Column, text: pl.Series) -> Stamps:
    """Cells that hold a date, with or without a time or an interval."""
    _require_filled(table, column, text)
    text = _spelled_out(table, text)
    pattern = dates.LONG_DATE
    if not text.str.contains(pattern).all():
        pattern += "|" + dates.SHORT_DATE
    found = text.str.extract_all(pattern)
    counts = found.list.len()
    if not counts.is_between(1, 2).all():
        raise _unreadable(table, column, text, (~counts.is_between(1, 2)).arg_true()[0])
    clock = _clocks(table, column, text, text.str.replace_all(pattern, DATE))
    day, end_day = _days(table, column, pl.concat([found.list.first(), found.list.last()]))
    return replace(clock, day=day, end_day=np.where(counts.to_numpy() == 2, end_day, UNKNOWN))


def parse_clock_times(table: Table, column: Column, text: pl.Series) -> Stamps:
    """Cells that hold a time of day or an interval."""
    _require_filled(table, column, text)
    return _clocks(table, column, text, text)


def _require_filled(table: Table, column: Column, text: pl.Series) -> None:
    if text.has_nulls():
        row = text.is_null().arg_true()[0]
        raise table.error(f"{column.label!r} is empty: give the row its time, or remove it", row)


def _unreadable(table: Table, column: Column, text: pl.Series, row: int) -> InputError:
    return table.error(
        f"{text[int(row)][:60]!r} in {column.label!r} is not a valid date or time: correct it, "
        "for example to 2024-03-31 14:00, or download the file again if it is cut off",
        row,
    )


def _spelled_out(table: Table, text: pl.Series) -> pl.Series:
    """Spreadsheet dates and Unix times as ISO text."""
    if not is_counted_time(text[0]) or text.str.contains(_DATE_AND_HOUR).all():
        return text
    number = text.str.replace(",", ".").cast(pl.Float64, strict=False).fill_null(0).to_numpy()
    if text.str.contains(_SERIAL).all():
        seconds, zone = (number - table.origin.day_1970) * DAY, ""
        minutes = np.round(seconds / 60) * 60
        seconds = np.where(np.abs(seconds - minutes) < 5, minutes, seconds)
    elif text.str.contains(_EPOCH).all():
        seconds, zone = np.where(number > 1e11, number / 1000, number), "Z"
    else:
        return text
    moments = pl.Series((np.round(seconds).astype(np.int64) * 1000).astype("datetime64[ms]"))
    return moments.dt.to_string(f"%Y-%m-%dT%H:%M:%S{zone}")


def _clocks(table: Table, column: Column, text: pl.Series, rests: pl.Series) -> Stamps:
    first, codes = encode(rests)
    parsed = parse_clocks(rests.gather(first).to_list())
    if None in parsed:
        raise _unreadable(table, column, text, first[parsed.index(None)])
    clocks = [clock for clock in parsed if clock]
    zones = frozenset(clock.zone for clock in clocks if clock.zone)
    if zones & SUMMER_ZONES.keys():
        clocks = [c._replace(fold=c.zone not in SUMMER_ZONES) if c.zone else c for c in clocks]
    start, end, offset, fold = np.array([clock[:4] for clock in clocks], dtype=np.int64)[codes].T
    unknown = np.full(len(codes), UNKNOWN)
    return Stamps(unknown, start, unknown, end, offset, fold, zones)


def _days(table: Table, column: Column, both: pl.Series) -> Ints:
    """The day of each row's first date, and of its last: (2, rows)."""
    first, codes = encode(both)
    texts = both.gather(first).to_list()
    stated = table.options.date_order
    orders: tuple[DateOrder, ...] = (stated,) if stated else ("dmy", "mdy")
    readings = [dates.day_numbers(texts, order, bool(stated)) for order in orders]
    readings.sort(key=lambda days: int((days == dates.NO_DAY).sum()))
    if dates.NO_DAY in readings[0]:
        index = int(np.argmax(readings[0] == dates.NO_DAY))
        raise table.error(
            f"{texts[index]!r} in {column.label!r} is no date"
            f"{f' with --date-order {stated}' if stated else ' in the order of the others'}: "
            "correct it",
            first[index] % table.height,
        )
    possible = [days[codes].reshape(2, -1) for days in readings if dates.NO_DAY not in days]
    # An interval that passes midnight ends on the next day, which settles the order.
    possible = [days for days in possible if (np.abs(days[1] - days[0]) <= 1).all()] or possible
    if portals.puts_day_first(table):
        possible = possible[:1]
    differs = (possible[0] != possible[-1]).ravel()
    if not stated:
        differs |= np.array([dates.could_start_with_year(text) for text in texts])[codes]
    if differs.any():
        index = int(np.argmax(differs))
        raise table.error(
            f"{both[index]!r} may have the day first or the month first, and no date in the file "
            "settles it: give --date-order dmy or --date-order mdy",
            index % table.height,
        )
    _refuse_swapped(table, texts, first, possible[0][0])
    return possible[0]


def _refuse_swapped(table: Table, texts: list[str], rows: Ints, days: Ints) -> None:
    """A spreadsheet that expects the other order converts days 1 to 12 only, and wrongly."""
    converted = [i for i, text in enumerate(texts) if re.fullmatch(r"\d{4}-\d\d-\d\d", text)]
    if not 0 < len(converted) < len(texts) or any(int(texts[i][-2:]) > 12 for i in converted):
        return
    if np.abs(np.diff(days)).max(initial=0) > 25:
        raise table.error(
            "only the dates up to the 12th are date cells, and they jump between months: a "
            "spreadsheet seems to have swapped day and month, so import the download as it came",
            rows[converted[0]] % table.height,
        )
