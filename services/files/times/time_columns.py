"""Find the columns that say when a row holds, and read them as one timeline."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from hedgetree.services.domain.arrays import Bools, Ints
from hedgetree.services.files.tables.dates import is_dated
from hedgetree.services.files.tables.table import Column, Table
from hedgetree.services.files.times import zones
from hedgetree.services.files.times.clocks import (
    OFFSET,
    UNKNOWN,
    ZONE_NAMES,
    parse_clocks,
    parse_numbered,
)
from hedgetree.services.files.times.numbered_periods import numbers_in, overruling, parse_periods
from hedgetree.services.files.times.stamps import (
    DAY,
    Stamps,
    is_counted_time,
    parse_clock_times,
    parse_dated,
)

_END = re.compile(
    r"(?i)(?:\b|_|(?-i:(?<=[a-z])(?=[A-Z])))"
    r"(bis|to|until|end|ende|ending|slut|till?|tot|de fin)(?![a-z])"
)
_START = re.compile(r"(?i)start|begin|anfang|début|(?<![a-z])(von|from|ab|fra|från|van)(?![a-z])")
_BOOKKEEPING = re.compile(
    r"(?i)creat|updat|publi|modif|submi|export|erstellt|geändert|\bstand\b|issue|retriev|download"
    r"|(last|first)[ _]?(trad|deal|price)|letzte|trade[ _]?time|time of trade|execut|gate clos"
)
_DELIVERY = re.compile(r"(?i)gas[ _-]?(day|tag)|deliver|liefer")
_TRADING = re.compile(r"(?i)trad(e|ing)|handels")
_COUNTED = re.compile(
    r"(?i)time|date|datum|zeit|utc|epoch|unix|start|\b(von|bis|ende?|ts)\b|(day|tag)\b|^$"
)
_PERIOD = re.compile(
    r"(?i)(delivery|settlement|liefer)?[ _]?(hours?|hr|he|h|(viertel)?stunde|period[eo]?|quarter"
    r"|h?ora|heure|uur|qh|mtu|interval+|time|zeit|uhrzeit)"
    r"([ _]?(ending|of day|number|no\.?|from|to|von|bis))?( ?[(\[].*)?"
)
_DATE_PARTS = (
    ("year", "jahr"),
    ("month", "monat"),
    ("day", "tag"),
    ("hour", "stunde"),
    ("minute",),
)
_MARK, _DRIFT = 300, 5
_ZONE_CELL = re.compile(rf"(?i){ZONE_NAMES}|(?=UTC|GMT|[-+]\d\d:)(?:{OFFSET})")


@dataclass(frozen=True)
class TimeColumns:
    """The columns that hold dates, times of day or periods' numbers, and zone names."""

    dates: tuple[Column, ...]
    clocks: tuple[Column, ...] = ()
    zones: tuple[Column, ...] = ()

    @property
    def all(self) -> tuple[Column, ...]:
        return self.dates + self.clocks + self.zones


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each row's clock reading, and its interval's `length` on the clock (or `UNKNOWN`).

    `are_ends` is None where the file does not say which end of an interval it stamps.
    """

    stamps: Stamps
    length: Ints
    zone: zones.Zone
    columns: tuple[Column, ...]
    are_ends: bool | None


def with_joined_dates(table: Table) -> Table:
    """The table with its year, month and day, and its hour and minute, in one column each."""
    parts = [next((c for c in table.columns if c.is_called(n)), None) for n in _DATE_PARTS]
    if any(is_dated(cell) for column in table.columns[:10] for cell in table.sample(column)[:3]):
        return table
    for group, mark, name in ((parts[:3], "-", "date"), (parts[3:], ":", "time of day")):
        columns = [column for column in group if column]
        if len(columns) < len(group):
            break
        cells = pl.DataFrame([table.text(column).str.zfill(2) for column in columns])
        joined = cells.select(pl.concat_str(pl.all(), separator=mark)).to_series()
        whole = Column(columns[0].position, name)
        kept = (whole if c == columns[0] else c for c in table.columns if c not in columns[1:])
        table = replace(table, columns=tuple(kept), cells=table.cells.with_columns(joined))
    return table


def find_time_columns(table: Table, among: Sequence[Column]) -> TimeColumns:
    """A number counts as a date only under a fitting name, and if no column spells dates out."""
    dated, clocks, named = [], [], []
    counted: list[Column] = []
    unnamed: list[Column] = []
    for column in among[:300]:
        cells = table.sample(column)
        figures = [cell for cell in cells if re.search(r"\d", cell)]
        if _most([is_dated(cell) and not cell.isdigit() for cell in figures]):
            dated.append(column)
        elif _most([is_dated(cell) or is_counted_time(cell) for cell in figures]):
            (counted if _COUNTED.search(column.name) else unnamed).append(column)
        elif _most([bool(_ZONE_CELL.fullmatch(cell)) for cell in cells]):
            named.append(column)
        elif _most([_is_clock(cell, column) for cell in figures]):
            clocks.append(column)
    if not dated and not counted:
        raise table.lacks("a column of dates or times, such as 2024-03-31 14:00", "time", unnamed)
    return TimeColumns(tuple(dated or counted), tuple(clocks), tuple(named))


def read_timeline(table: Table, found: TimeColumns, present: Bools | None = None) -> Timeline:
    """`present` marks the rows that have a value."""
    dated = [c for c in found.dates if not _BOOKKEEPING.search(c.title)] or list(found.dates)
    clocks = [column for column in found.clocks if not _BOOKKEEPING.search(column.name)]
    timed = [column for column in dated if _has_times(table, column)]
    if any(_holds_delivery_days(table, column) for column in dated if column not in timed):
        fixings = [
            c for c in timed if not any(w.search(c.title) for w in (_START, _END, _DELIVERY))
        ]
        dated, timed = ([c for c in each if c not in fixings] for each in (dated, timed))
    if timed or not clocks:
        spelled = [c for c in dated if timed and (c in timed or ":" in table.sample(c)[0])]
        first, last = _start_and_end(table, spelled or dated)
        stamps = parse_dated(table, first, _with_zone(table, first, found))
        ends = parse_dated(table, last, table.text(last)) if last else None
        used: tuple[Column, ...] = (first,)
    else:
        date = _start_and_end(table, dated)[0]
        first, last = _start_and_end(table, clocks)
        days = parse_dated(table, date, _carried_down(table, date))
        used = (date, first)
        if _is_numbered(table, first):
            named = " ".join(cell for column in found.zones for cell in table.sample(column))
            zone = zones.choose_zone(table, f"{date.title} {first.title} {named}", ())
            stamps, length = parse_periods(table, first, days, zone.name, present, last)
            return Timeline(stamps, np.full(table.height, length), zone, used, False)
        stamps = days.at_times_of(parse_clock_times(table, first, _with_zone(table, first, found)))
        ends = parse_clock_times(table, last, table.text(last)) if last else None
    if ends is not None:
        stamps = replace(stamps, end_day=ends.day, end=np.maximum(ends.start, 0))
    last_seconds = bool(((stamps.start + 1) % _MARK == 0).all())
    stamps = _with_closing_midnights(table, _without_drift(table, stamps))
    title = " ".join(column.title for column in used)
    zone = zones.choose_zone(table, title, stamps.zones)
    numbered = [column for column in clocks if timed and _is_numbered(table, column)]
    if numbered and (counted := overruling(table, numbered[0], stamps, zone.name, present)):
        return Timeline(
            counted[0], np.full(table.height, counted[1]), zone, (*used, numbered[0]), False
        )
    is_stated = (stamps.end != UNKNOWN).any() or _START.search(first.title)
    are_ends = False if is_stated else (True if _is_end(first) or last_seconds else None)
    return Timeline(stamps, _lengths(stamps), zone, (*used, last) if last else used, are_ends)


def without_blocks(table: Table, found: TimeColumns) -> Table:
    """Less the rows for several hours, such as from 9 to 20, among those for one."""
    numbered = [column for column in found.clocks if _is_numbered(table, column)]
    ends = [column for column in numbered if _is_end(column)]
    if len(numbered) != 2 or len(ends) != 1:
        return table
    first = numbered[1 - numbered.index(ends[0])]
    spans = numbers_in(table, ends[0]) - numbers_in(table, first)
    return table.without((spans > spans.median()).fill_null(False), "for blocks of hours")


def _most(answers: Sequence[bool]) -> bool:
    return 2 * sum(answers) > len(answers)


def _is_clock(cell: str, column: Column) -> bool:
    is_named = bool(_PERIOD.fullmatch(column.name))
    if numbered := parse_numbered(cell):
        return is_named or (numbered.is_hour and not cell[0].isdigit())
    is_clear = ":" in cell or bool(re.fullmatch(r"\d\d\s*[-–]\s*\d\d", cell))
    return (is_named or is_clear) and parse_clocks([cell])[0] is not None


def _is_numbered(table: Table, column: Column) -> bool:
    cells = table.sample(column)
    is_hhmm = any(re.fullmatch(r"\d{4}", cell) for cell in cells)
    return _most([bool(parse_numbered(cell)) for cell in cells]) and not is_hhmm


def _holds_delivery_days(table: Table, column: Column) -> bool:
    """With a row for each such day, a time beside it says only when the price was fixed."""
    return (
        bool(_DELIVERY.search(column.title)) and table.text(column).n_unique() == table.height > 1
    )


def _has_times(table: Table, column: Column) -> bool:
    """Whether the cells have a time of day other than midnight."""
    return any(
        re.search(r"[T\s]\d\d?[AB]?([:.h]\d\d|$)|^\d{5}[.,]\d*[1-9]|^\d{9}|T\d{4}", cell)
        and not re.search(r"[T\s]00:00(:00(\.0+)?)?$|^\d\d?\.? [^\W\d]+\.? \d\d$|\. \d\d?\. ", cell)
        for cell in table.sample(column)
    )


def _is_end(column: Column) -> bool:
    return bool(_END.search(column.title)) and not _START.search(column.title)


def _start_and_end(table: Table, columns: Sequence[Column]) -> tuple[Column, Column | None]:
    """Of several ways to tell the time, UTC is the one that no clock change disturbs."""

    def is_absolute(column: Column) -> bool:
        cell = table.sample(column)[0]
        return zones.names_utc(column.title) or bool(
            re.search(r":\d\d(Z|\+\d\d:?\d\d)$|^\d{9}", cell)
        )

    alike = [column for column in columns if is_absolute(column)] or list(columns)
    starts = [column for column in alike if not _is_end(column)]
    if not starts:
        return alike[0], None
    has_own_start = any(_START.search(column.title) for column in starts)
    if len(starts) > 1:
        counts = [table.cells[column.key].n_unique() for column in starts]
        least = 0.9 * max(counts) - 1  # the dates of ends reach one day further
        starts = [c for c, count in zip(starts, counts, strict=True) if count >= least]
        starts = [column for column in starts if not _TRADING.search(column.title)] or starts
        starts = [column for column in starts if _START.search(column.title)] or starts
    if len(starts) > 1:
        said = f"took the times from {starts[0].label!r}, not from {starts[1].label!r}"
        table.notice(f"{said}; {table.ignoring(starts[0])} changes that")
    if has_own_start and not _START.search(starts[0].title):  # the end is another start's
        return starts[0], None
    return starts[0], next((column for column in alike if _is_end(column)), None)


def _with_zone(table: Table, column: Column, found: TimeColumns) -> pl.Series:
    text = table.text(column)
    named = [zone for zone in found.zones if not _is_end(zone)] or found.zones
    if not named or re.search(r"(?i)[a-z)]$|\+|:\d\d-\d\d:?\d\d$", table.sample(column)[0]):
        return text
    return text + " " + table.text(named[0]).fill_null("")


def _carried_down(table: Table, column: Column) -> pl.Series:
    """A date that is written once for all the hours of its day."""
    text = table.text(column)
    return text.fill_null(strategy="forward") if 2 * text.null_count() > len(text) else text


def _without_drift(table: Table, stamps: Stamps) -> Stamps:
    """Loggers and spreadsheets' sums miss the five-minute marks by seconds."""
    miss = (np.maximum(stamps.start, 0) + _MARK // 2) % _MARK - _MARK // 2
    if not 0 < np.abs(miss).max() <= _DRIFT or len(miss) < 3:
        return stamps
    if len(np.unique(stamps.wall - miss)) < 0.9 * len(np.unique(stamps.wall)):
        return stamps
    table.notice("times within seconds of a full minute were rounded", int(np.argmax(miss != 0)))
    start = stamps.start - miss
    is_next_day = (start == DAY) & (miss != 0)
    end = np.where(stamps.end == UNKNOWN, UNKNOWN, (stamps.end + _DRIFT) // 60 * 60)
    return replace(stamps, day=stamps.day + is_next_day, start=start - DAY * is_next_day, end=end)


def _with_closing_midnights(table: Table, stamps: Stamps) -> Stamps:
    """Some meters end a day with 00:00 under that day's own date, which means 24:00."""
    midnights = (stamps.start == 0) & (stamps.end == UNKNOWN)
    if len(midnights) < 23:
        return stamps
    way = -1 if np.sign(np.diff(stamps.wall)).sum() < 0 else 1
    same_day, start = np.diff(stamps.day[::way]) == 0, stamps.start[::way]
    opens = midnights & np.append(same_day, False)[::way]
    closes = midnights & ~opens & np.append(False, same_day & (start[:-1] >= DAY - 3600))[::way]
    if 2 * closes.sum() > midnights.sum():
        closes = midnights & ~opens
    if closes.any() and opens.any():
        said = "midnight has the date of the day that it ends, unlike others, and was read as 24:00"
        table.notice(said, int(np.argmax(closes)))
    return replace(stamps, start=np.where(closes, DAY, stamps.start))


def _lengths(stamps: Stamps) -> Ints:
    on_clock = stamps.end - np.maximum(stamps.start, 0)
    within_day = (on_clock + DAY // 2) % DAY - DAY // 2
    length = np.where(
        stamps.end_day == UNKNOWN, within_day, on_clock + (stamps.end_day - stamps.day) * DAY
    )
    return np.where(stamps.end == UNKNOWN, UNKNOWN, length)
