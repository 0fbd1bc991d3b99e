"""Periods that are numbered within their day: hours 1 to 24, quarter-hours 1 to 96, `3A`, `3B`."""

from dataclasses import replace

import numpy as np
import polars as pl

from hedgetree.services.domain.arrays import Bools, Ints
from hedgetree.services.files.tables.table import Column, Table, encode
from hedgetree.services.files.times import zones
from hedgetree.services.files.times.clocks import UNKNOWN, parse_numbered
from hedgetree.services.files.times.stamps import DAY, Stamps

_HOUR_NAMES = ("hour", "hours", "stunde", "hourending", "he", "hourfrom", "stundevon")


def parse_periods(
    table: Table,
    column: Column,
    days: Stamps,
    zone: str,
    present: Bools | None,
    ends: Column | None = None,
) -> tuple[Stamps, int]:
    """Each period's start, and the periods' length in seconds.

    On the day of a clock change, numbers follow the clock (1, 2, 4 or 3A, 3B) unless they run to
    exactly the day's length (23 or 25), in which case they count the time since midnight. Where
    `ends` lie one higher, as in 'from 8 to 9', the numbers are the clock's hours.
    """
    text = table.text(column).fill_null("")
    first, codes = encode(text)
    parsed = [parse_numbered(cell) for cell in text.gather(first)]
    if None in parsed:
        row = int(first[parsed.index(None)])
        raise table.error(f"{text[row]!r} is not the number of a period: correct it", row)
    number, fold, quarter, is_hour = np.array(parsed, dtype=np.int64)[codes].T
    index = number - min(int(number.min()), 1)
    if ends and (numbers_in(table, ends) - numbers_in(table, column)).median() == 1:
        index = number - (number.min() == 1 and number.max() == 24)
    says_hours = is_hour.any() or column.is_called(_HOUR_NAMES)
    period = _period(table, column, int(index.max()) + 1, bool(says_hours))
    start = index * period + np.maximum(quarter - 1, 0) * 900

    day_numbers, day_of = np.unique(days.day, return_inverse=True)
    midnight = zones.instants(day_numbers * DAY, zone).early
    day_length = zones.instants((day_numbers + 1) * DAY, zone).early - midnight
    counted = np.ones(len(index), dtype=bool) if present is None else present
    reach = np.zeros(len(day_numbers), dtype=np.int64)
    np.maximum.at(reach, day_of[counted], (index[counted] + 1) * period)
    is_counted = (reach == day_length) & (day_length != DAY)
    elapsed = np.flatnonzero(is_counted[day_of])
    utc = midnight[day_of[elapsed]] + start[elapsed]
    is_long = is_counted & (day_length > DAY)
    if is_long.any() and ((reach == DAY) & (day_length < DAY)).any():
        utc = _extra_hour_last(start[elapsed], days.day[elapsed], zone)
    elif is_long.any() and not (is_counted & ~is_long).any():
        table.notice(
            "the periods of the 25-hour day were read as following one another; if the last "
            "hour is the doubled one, call it 3B",
            int(np.argmax(is_long[day_of])),
        )
    wall = utc + zones.offsets(utc, zone)
    start[elapsed] = wall - days.day[elapsed] * DAY
    fold[elapsed] = utc != zones.instants(wall, zone).early
    if (beyond := counted & (start >= DAY)).any():
        row = int(np.argmax(beyond))
        raise table.error(f"this day has no period {text[row]!r}: remove its value", row)
    unknown = np.full(len(start), UNKNOWN)
    stamps = replace(days, start=start, fold=fold, offset=unknown)
    return stamps, 900 if quarter.any() else period


def numbers_in(table: Table, column: Column) -> pl.Series:
    return table.text(column).cast(pl.Float64, strict=False)


def overruling(
    table: Table, column: Column, stamps: Stamps, zone: str, present: Bools | None
) -> tuple[Stamps, int] | None:
    """As `parse_periods`, if the times beside the numbers ignore a clock change that they follow.

    Such times were made by adding so many periods to midnight.
    """
    numbers = numbers_in(table, column).fill_null(np.nan).to_numpy()
    steps = np.diff(np.unique(stamps.wall))
    if zone == "UTC" or (stamps.offset != UNKNOWN).any() or not len(steps):
        return None
    period = int(np.sort(steps)[len(steps) // 2].item())
    if not (numbers == np.round(numbers)).all() or not 23 <= numbers.max() * period / 3600 <= 25:
        return None
    elapsed = (numbers - min(numbers.min(), 1)).astype(np.int64) * period
    lead = (stamps.wall - elapsed) % DAY
    day, day_of = np.unique((stamps.wall - elapsed) // DAY, return_inverse=True)
    lengths = zones.instants((day + 1) * DAY, zone).early - zones.instants(day * DAY, zone).early
    is_odd = (lengths != DAY)[day_of]
    if (lead == lead[0]).all() and lead[0] in (0, period):
        skipped = zones.instants(stamps.wall - lead, zone).skipped
        filled = skipped if present is None else skipped & present
        is_short = filled.any() and elapsed[np.isin(day_of, day_of[filled])].max() < DAY - 3600
        if is_short or (is_odd & (elapsed >= DAY)).any():
            table.notice(f"the times ignore a clock change, so {column.label!r} was followed")
            unknown = np.full(len(lead), UNKNOWN)
            days = replace(stamps, day=day[day_of], end_day=unknown, end=unknown)
            return parse_periods(table, column, days, zone, present)
    elif np.mean(np.isin(lead, (0, period, 3600, DAY - 3600))) > 0.9:
        plain = np.flatnonzero(~is_odd)
        if len(astray := plain[lead[plain] != lead[plain[:1]]]):
            table.notice(f"{column.label!r} disagrees with the time, which was followed", astray[0])
    return None


def _extra_hour_last(start: Ints, day: Ints, zone: str) -> Ints:
    """Where the numbers follow the clock in spring, hour 25 is the doubled hour."""
    placed = zones.instants(day * DAY + start, zone).early
    for row in np.flatnonzero(start >= DAY):
        same_minute = zones.instants(day[row] * DAY + np.arange(start[row] - DAY, DAY, 3600), zone)
        placed[row] = same_minute.late[np.argmax(same_minute.doubled)]
    return placed


def _period(table: Table, column: Column, count: int, says_hours: bool) -> int:
    for period in (3600, 1800, 900, 300):
        if DAY - 3600 <= count * period <= DAY + 3600:
            return period
    if says_hours and count < 24:
        return 3600
    raise table.error(
        f"{column.label!r} counts {count} periods a day, which are neither hours, half-hours nor "
        "quarter-hours of a whole day: give times of day instead"
    )
