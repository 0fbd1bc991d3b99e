"""Prices by calendar day, trading day or gas day."""

import re

import numpy as np
import polars as pl

from hedgetree.services.domain.arrays import Floats, Ints, sorted_unique
from hedgetree.services.files.tables import units
from hedgetree.services.files.tables.table import Column, Table
from hedgetree.services.files.times import zones
from hedgetree.services.files.times.clock_changes import has_offsets
from hedgetree.services.files.times.clocks import UNKNOWN
from hedgetree.services.files.times.stamps import DAY
from hedgetree.services.files.times.time_columns import Timeline

HOUR = 3600
GAS_DAY_START = 6 * HOUR
_LONGEST_PRODUCT = 7
"""Days. A price for a weekend with its holidays holds on each of them."""
_DATE_NAMES = ("date", "datum", "day", "tag", "tradingday", "tradedate", "handelstag")
_GAS_DAY = re.compile(r"(?i)gas[ _-]?(day|tag|dag|døgn|date)|journée gazière")
_AMOUNT = re.compile(
    r"(?i)(?<![a-z])(load|demand|heat|consumption|volume)(?![a-z])|(netz|gesamt|rest)last"
    r"|lastgang|verbrauch|bedarf|w(ä|ae)rme|forbrug"
)


def is_daily(timeline: Timeline) -> bool:
    """Whether each row stands for a day or more."""
    stamps = timeline.stamps
    if (stamps.start == UNKNOWN).all():
        return True
    if (timeline.length != UNKNOWN).all() and (timeline.length != 0).any():
        return bool(np.median(timeline.length) >= DAY - 2 * HOUR)
    steps = np.diff(sorted_unique(stamps.wall))
    if not len(steps):
        # A workbook's date cell reads as a midnight.
        is_date = stamps.start[0] == 0 and timeline.columns[-1].is_called(_DATE_NAMES)
        return bool(is_date or _names_gas_days(timeline) or (timeline.length == 0).all())
    return bool(steps.min() > DAY / 2)


def refuse_numbered_periods(table: Table, timeline: Timeline, own: Column, values: Floats) -> None:
    """Values of one day may differ by the hour or quarter-hour, under a heading that is unknown."""
    day = timeline.stamps.wall == timeline.stamps.wall[0]
    for column in table.columns[:50] if len(set(values[day & ~np.isnan(values)])) > 1 else ():
        cells = table.text(column).filter(day)
        numbers = cells.cast(pl.Int64, strict=False).fill_null(-9).sort()
        if column != own and numbers[0] in (0, 1) and (numbers.diff() == 1).all():
            cure = table.renaming(column, "period")
            raise table.error(
                f"its dates repeat: if {column.label!r} counts the hours, give {cure}"
            )


def require_prices(table: Table, column: Column, unit: units.Unit) -> None:
    is_amount = _AMOUNT.search(column.name) and not units.PRICE_WORD.search(column.title)
    if unit.rate == "MW" or (is_amount and not unit.rate):
        raise table.error(
            f"{column.label!r} has one value for 24 hours or more, which suits only prices of gas "
            "and CO2: download the data by hour or quarter-hour. If these are prices, give --unit"
        )


def readings(
    table: Table, timeline: Timeline, values: Floats, are_ends: bool
) -> tuple[Ints, Ints, Ints]:
    """For each day with a value, in order: its row, its start in UTC, and its seconds."""
    zone = zones.calendar_zone(table, timeline.zone)
    rows = np.flatnonzero(~np.isnan(values))
    stamps, spans = timeline.stamps, _days_spanned(table, timeline)[rows]
    is_utc = (stamps.offset == 0).all() or timeline.zone.name == "UTC"
    length = timeline.length[rows]
    if is_utc and (np.abs(length - DAY) <= HOUR).all() and not (length % HOUR).any():
        starts, seconds = stamps.wall[rows], length
    else:
        days, opening = _days(table, timeline, zone, are_ends)
        within = np.arange(spans.sum()) - np.repeat(np.cumsum(spans) - spans, spans)
        rows = np.repeat(rows, spans)
        wall = (days[rows] + within) * DAY + opening
        starts = zones.instants(wall, zone).early
        seconds = zones.instants(wall + DAY, zone).early - starts
    order = np.argsort(starts, kind="stable")
    kept = order[_without_repeats(table, rows[order], starts[order], seconds[order], values)]
    _check_spacing(table, starts[kept] + zones.offsets(starts[kept], zone))
    return rows[kept], starts[kept], seconds[kept]


def _names_gas_days(timeline: Timeline) -> bool:
    return any(_GAS_DAY.search(column.title) for column in timeline.columns)


def _days_spanned(table: Table, timeline: Timeline) -> Ints:
    """Where a row ends on the date on which it starts, the file counts last days in."""
    spans = np.round(np.maximum(timeline.length, 0) / DAY).astype(np.int64)
    if (timeline.stamps.start <= 0).all() and (timeline.length == 0).any():
        spans += 1
    if (spans > _LONGEST_PRODUCT).any():
        row = int(np.argmax(spans))
        raise table.error(
            f"the row holds for {spans[row]} days, but a series needs a price per day: download "
            "daily prices, or read futures with `hedgetree quotes import`",
            row,
        )
    return np.maximum(spans, 1)


def _days(table: Table, timeline: Timeline, zone: str, are_ends: bool) -> tuple[Ints, int]:
    """Each row's date, and the time of day at which the days start."""
    stamps = timeline.stamps
    wall = stamps.wall
    is_absolute = has_offsets(table, timeline) or timeline.zone.name == "UTC"
    if is_absolute and (wall % DAY).any():
        utc = wall - np.where(stamps.offset == UNKNOWN, 0, stamps.offset)
        wall = utc + zones.offsets(utc, zone)
    clock = np.unique(wall % DAY)
    if np.isin(clock, GAS_DAY_START + np.array([-HOUR, 0, HOUR])).all():
        return wall // DAY - are_ends, int(clock[0]) if len(clock) == 1 else GAS_DAY_START
    if clock.any():
        table.notice("it has one value a day, so each was read as the price of its whole date")
    closes = are_ends or (stamps.start == DAY).all()
    return (wall - closes) // DAY, GAS_DAY_START * _names_gas_days(timeline)


def _without_repeats(table: Table, rows: Ints, starts: Ints, seconds: Ints, values: Floats) -> Ints:
    repeats = np.flatnonzero(np.diff(starts) < seconds[:-1])
    for index in repeats:
        earlier, later = rows[index], rows[index + 1]
        if values[earlier] != values[later] or starts[index] != starts[index + 1]:
            raise table.error(
                f"this day has the value {values[later]:.10g}, but {values[earlier]:.10g} in "
                f"{table.line(earlier)}: remove one, pick rows with --where, or add the times of "
                "day if these are hours",
                later,
            )
    if len(repeats) > 10 * (len(rows) - len(repeats)):
        raise table.error("its dates repeat, as if each row were an hour: add the times of day")
    if len(repeats):
        table.notice(f"left out {len(repeats)} repeated rows", rows[repeats[0] + 1])
    return np.delete(np.arange(len(rows)), repeats + 1)


def _check_spacing(table: Table, wall: Ints) -> None:
    steps = np.diff(wall) / DAY
    if len(steps) >= 2 and steps.min() > 27 and np.median(steps) < 32:
        raise table.error("it has one value a month, but a series needs days: get daily prices")
    if len(steps) >= 2 and steps.min() > 4:
        table.notice(
            f"its dates lie {steps.min():.0f} days or more apart; each was read as one day"
        )
