"""Periods that are numbered within their day: hours 1 to 24, quarter-hours 1 to 96, `3A`, `3B`."""

from dataclasses import replace

import numpy as np

from hedgetree.services.domain.arrays import Bools, Ints
from hedgetree.services.files.tables.table import Column, Table, encode
from hedgetree.services.files.times import zones
from hedgetree.services.files.times.clocks import UNKNOWN, parse_numbered
from hedgetree.services.files.times.stamps import DAY, Stamps


def parse_periods(
    table: Table, column: Column, days: Stamps, zone: str, present: Bools | None
) -> tuple[Stamps, int]:
    """Each period's start, and the periods' length in seconds.

    On the day of a clock change, numbers follow the clock (1, 2, 4 or 3A, 3B) unless they run to
    exactly the day's length (23 or 25), in which case they count the time since midnight.
    """
    text = table.text(column).fill_null("")
    first, codes = encode(text)
    parsed = [parse_numbered(cell) for cell in text.gather(first)]
    if None in parsed:
        row = int(first[parsed.index(None)])
        raise table.error(f"{text[row]!r} is not the number of a period: correct it", row)
    number, fold, quarter, is_hour = np.array(parsed, dtype=np.int64)[codes].T
    index = number - min(int(number.min()), 1)
    says_hours = is_hour.any() or column.is_called(("hour", "hours", "stunde", "hourending", "he"))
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
