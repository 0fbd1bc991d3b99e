"""From a table's rows to readings: when each starts, how long it lasts, and what it amounts to."""

from typing import NamedTuple

import numpy as np

from hedgetree.services.domain.arrays import Bools, Floats, Ints, sorted_unique
from hedgetree.services.files.series import columns, daily, registers, resolution
from hedgetree.services.files.series.resolution import HOUR
from hedgetree.services.files.tables.options import SeriesOptions
from hedgetree.services.files.tables.table import Column, Table
from hedgetree.services.files.tables.units import Unit
from hedgetree.services.files.times import zones
from hedgetree.services.files.times.clock_changes import Located, has_offsets, locate
from hedgetree.services.files.times.clocks import UNKNOWN
from hedgetree.services.files.times.time_columns import Timeline


class Placed(NamedTuple):
    """The rows that are readings, in order of time. `zone` is None if the stamps have offsets."""

    rows: Ints
    starts: Ints
    seconds: Ints
    values: Floats
    unit: Unit
    are_ends: bool
    zone: zones.Zone | None


def place(
    table: Table, timeline: Timeline, column: Column, values: Floats, options: SeriesOptions
) -> Placed:
    by = _by_day if daily.is_daily(timeline) else _by_clock
    return by(table, timeline, column, values, options)


def _by_day(
    table: Table, timeline: Timeline, column: Column, values: Floats, options: SeriesOptions
) -> Placed:
    unit = columns.choose_daily_unit(table, column, options.unit)
    daily.refuse_numbered_periods(table, timeline, column, values)
    daily.require_prices(table, column, unit)
    if options.meter:
        raise table.error("it has one value a day, which suits only prices: drop --meter")
    has_times = (timeline.stamps.start != UNKNOWN).any()
    are_ends = options.stamps == "end" if options.stamps else bool(timeline.are_ends and has_times)
    zone = None if has_offsets(table, timeline) else timeline.zone
    rows, starts, seconds = daily.readings(table, timeline, values, are_ends)
    return Placed(rows, starts, seconds, values[rows], unit, are_ends, zone)


def _by_clock(
    table: Table, timeline: Timeline, column: Column, values: Floats, options: SeriesOptions
) -> Placed:
    are_ends = resolution.stamps_are_ends(table, timeline, options.stamps)
    located = locate(table, timeline, values, are_ends)
    rows = _rows_in_order(table, timeline, located, values)
    seconds = _lengths(table, timeline, located, rows, are_ends)
    unit = columns.choose_unit(table, column, options.unit, set(np.unique(seconds)))
    stamps, values = located.utc[rows], values[rows]
    _check_grid(table, timeline, rows, stamps - seconds * are_ends, seconds)
    is_total = registers.is_total(
        table, column, unit, stamps - seconds * are_ends, values, options.meter
    )
    if unit.is_energy and not is_total and (timeline.length == UNKNOWN).all():
        way = -1 if are_ends else 1
        turned = rows[::way], way * located.utc, seconds[::way], values[::way]
        seconds = resolution.widened(table, *turned)[::way]
    starts = stamps - seconds * are_ends
    if is_total:
        if not unit.is_energy:
            raise table.error(f"{column.label!r} is a running total: give --unit kWh or MWh")
        at_ends = are_ends or bool((timeline.length != UNKNOWN).any())
        values = registers.differences(table, rows, starts, seconds, values, at_ends)
        known = ~np.isnan(values)
        rows, starts, seconds, values = rows[known], starts[known], seconds[known], values[known]
    elif (lone := _alone_in_their_hours(starts, seconds, are_ends)).any():
        problem = f"{lone.sum():,} hours have a value in only one of their parts"
        if unit.is_energy:
            raise table.error(
                f"{problem}: if it is the whole hour's energy, export the file by hour",
                rows[np.argmax(lone)],
            )
        table.notice(f"{problem}, which was taken for the whole hour", rows[np.argmax(lone)])
        starts, seconds = (
            np.where(lone, starts // HOUR * HOUR, starts),
            np.where(lone, HOUR, seconds),
        )
    if "/" in unit.rate:
        _refuse_padded_hours(table, rows, starts, seconds, values)
    return Placed(rows, starts, seconds, values, unit, are_ends, located.zone)


def _alone_in_their_hours(starts: Ints, seconds: Ints, are_ends: bool) -> Bools:
    """Hourly values among empty quarter-hours: in the hour's first part, for hours on end."""
    hours = starts // HOUR
    is_alone = (np.diff(hours, prepend=hours[0] - 1) > 0) & (
        np.diff(hours, append=hours[-1] + 1) > 0
    )
    is_lone = is_alone & (seconds < HOUR) & ((starts + seconds * are_ends) % HOUR == 0)
    run = np.cumsum(~is_lone | ~np.append(False, is_lone[:-1]))
    return np.asarray(is_lone & (np.bincount(run)[run] >= max(min(3, len(starts)), 2)))


def _refuse_padded_hours(
    table: Table, rows: Ints, starts: Ints, seconds: Ints, values: Floats
) -> None:
    """An hourly price and three zeros would average to a quarter of it."""
    day, is_first = np.unique(starts // (24 * HOUR), return_inverse=True)[1], starts % HOUR == 0
    priced = np.bincount(day, is_first & (seconds < HOUR) & (values != 0))
    padding = np.bincount(day, ~is_first & (values == 0))
    is_padded = (priced >= 4) & (padding >= priced) & (padding == np.bincount(day, ~is_first))
    if is_padded.any():
        raise table.error(
            "only the first quarter of each hour has a price, and the others have 0: empty those "
            "cells, or download the prices by hour",
            rows[np.argmax(is_padded[day])],
        )


def _rows_in_order(table: Table, timeline: Timeline, located: Located, values: Floats) -> Ints:
    """The rows with a value, by time, less exact repeats and the hour that never was."""
    wall, present = timeline.stamps.wall, ~np.isnan(values)
    if (filled := present & located.skipped).any():
        row = int(np.argmax(filled))
        table.notice(f"left out {zones.wall_text(wall[row])}, an hour that the clock skipped", row)
    rows = np.flatnonzero(present & ~located.skipped)
    if not len(rows):
        raise table.error("its only values lie in an hour that the clock skipped: check --timezone")
    rows = rows[np.argsort(located.utc[rows], kind="stable")]
    repeats = np.flatnonzero(np.diff(located.utc[rows]) == 0)
    for earlier, later in zip(rows[repeats], rows[repeats + 1], strict=True):
        if values[earlier] != values[later]:
            raise table.error(
                f"{zones.wall_text(wall[later])} has the value {values[later]:.10g}, but "
                f"{values[earlier]:.10g} in {table.line(earlier)}: remove one, pick rows with "
                "--where, or give --timezone if the clock changed then",
                later,
            )
    if len(repeats):
        table.notice(f"left out {len(repeats)} repeated rows", rows[repeats[0] + 1])
    return np.delete(rows, repeats + 1)


def _lengths(
    table: Table, timeline: Timeline, located: Located, rows: Ints, are_ends: bool
) -> Ints:
    """The seconds that each of `rows` lasts: as stated, or by the spacing of all stamps."""
    if (timeline.length != UNKNOWN).any():
        return resolution.stated_lengths(table, timeline, located.utc)[rows]
    sign = -1 if are_ends else 1
    grid = sorted_unique(sign * located.utc[~located.skipped])
    return resolution.inferred_lengths(table, grid)[np.searchsorted(grid, sign * located.utc[rows])]


def _check_grid(table: Table, timeline: Timeline, rows: Ints, starts: Ints, seconds: Ints) -> None:
    astray = (starts % seconds != 0) | np.append(False, np.diff(starts) < seconds[:-1])
    if astray.any():
        index = int(np.argmax(astray))
        raise table.error(
            f"{zones.wall_text(timeline.stamps.wall[rows[index]])} is out of step with readings of "
            f"{resolution.duration(seconds[max(index - 1, 0)])}: correct the time, or pick rows "
            "with --where",
            rows[index],
        )
