"""Histories from users' files: a portal's download, a meter's export or a workbook."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hedgetree.services.domain import calendar, progress
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.series import Series
from hedgetree.services.files.series import columns as series_columns
from hedgetree.services.files.series import daily, day_rows, resolution
from hedgetree.services.files.series import editing as series_edit
from hedgetree.services.files.tables import portals, units
from hedgetree.services.files.tables.numbers import Numbers, read_numbers
from hedgetree.services.files.tables.options import SeriesOptions
from hedgetree.services.files.tables.table import Column, Table
from hedgetree.services.files.tables.table_file import read_table
from hedgetree.services.files.tables.units import Unit
from hedgetree.services.files.times import zones
from hedgetree.services.files.times.clock_changes import Located, has_offsets, locate
from hedgetree.services.files.times.clocks import UNKNOWN
from hedgetree.services.files.times.time_columns import (
    TimeColumns,
    Timeline,
    find_time_columns,
    read_timeline,
    with_joined_dates,
)

__all__ = ["SeriesOptions", "SeriesReading", "Understanding", "read_series"]

_REGISTER = re.compile(r"(?i)z(ä|ae)hlerstand|meter ?reading|register|[ck]umul")


@dataclass(frozen=True)
class Understanding:
    """How one file was read. `first` and `last` are the starts of readings, in UTC.

    `unit` is the file's, and `stored_unit` the result's. `zone_source` is `--timezone`, `file` or
    `default`. `resolution` reads like `1 h, 15 min`.
    """

    file: str
    container: str
    encoding: str | None
    separator: str | None
    sheet: str | None
    column: str
    time_columns: tuple[str, ...]
    unit: str
    stored_unit: str
    decimal: str | None
    zone: str
    zone_source: str
    resolution: str
    stamps: str
    first: str
    last: str
    readings: int
    gaps: int
    missing_hours: float


@dataclass(frozen=True, eq=False)
class SeriesReading:
    series: Series
    files: tuple[Understanding, ...]


class _Placed(NamedTuple):
    """The rows that are readings, in order of time. `zone` is None if the stamps have offsets."""

    rows: Ints
    starts: Ints
    seconds: Ints
    unit: Unit
    are_ends: bool
    zone: zones.Zone | None


def read_series(paths: Sequence[Path], options: SeriesOptions) -> SeriesReading:
    """One series from all the files, which may overlap where they agree."""
    if not paths:
        raise InputError("no file was given: name at least one")
    parts = []
    with progress.task("Reading", len(paths)) as advance:
        for path in paths:
            parts.append(_read_file(path, options))
            advance(1)
    files = tuple(understanding for _, understanding in parts)
    merged = parts[0][0]
    if len(parts) > 1:
        # The finest resolution comes last, and so is the one that is kept.
        for series, understanding in sorted(parts, key=lambda part: -part[0].seconds.mean()):
            merged = _merge(merged, series, understanding, files)
    return SeriesReading(merged, files)


def _merge(
    merged: Series, series: Series, this: Understanding, files: Sequence[Understanding]
) -> Series:
    if series.unit != merged.unit:
        raise InputError(
            f"{files[0].file} is in {merged.unit or 'no stated unit'}, but {this.file} is in "
            f"{series.unit or 'no stated unit'}: check --column, or give the unit with --unit"
        )
    joined, revisions = series_edit.append(merged, series)
    if revisions:
        time, old, new = revisions[0]
        others = [
            f
            for f in files
            if f is not this and f.first[:13] <= calendar.iso(time)[:13] <= f.last[:13]
        ]
        raise InputError(
            f"{' and '.join(f.file for f in (*others, this))} disagree about "
            f"{calendar.local_text(time, merged.timezone)} ({calendar.iso(time)}), with {old:.10g} "
            f"and {new:.10g}, and about {len(revisions) - 1} more: import the older file first, "
            "then the newer one with --append"
        )
    return joined


def _read_file(path: Path, options: SeriesOptions) -> tuple[Series, Understanding]:
    table, found, column, numbers = _values(read_table(path, options), options)
    values = numbers.values[:, 0]
    if np.isnan(values).all():
        raise table.error(f"{column.label!r} holds no values: choose another with --column")
    timeline = read_timeline(table, found, ~np.isnan(values))
    others = [other for other in table.columns if other not in (*found.all, column)]
    group = series_columns.single_group(table, timeline, others, ~np.isnan(values))
    if not group.all():
        table, values = table.take(group), values[group]
        timeline = read_timeline(table, found, ~np.isnan(values))
    place = _by_day if daily.is_daily(timeline) else _by_clock
    placed = place(table, timeline, column, values, options)
    rows, starts, seconds, unit = placed[:4]
    _check_values(table, column, unit, values[rows])
    with np.errstate(over="ignore"):
        rates = unit.convert(values[rows], seconds) * options.scale
    if np.isinf(rates).any():
        raise table.error("the value is too large: correct it", rows[np.argmax(np.isinf(rates))])
    zone = zones.regional(options.timezone or timeline.zone.name)
    series = Series(starts.astype("datetime64[s]"), seconds, rates, unit.rate, zone)
    return series, _understanding(table, column, numbers, timeline, placed, series)


def _by_clock(
    table: Table, timeline: Timeline, column: Column, values: Floats, options: SeriesOptions
) -> _Placed:
    are_ends = resolution.stamps_are_ends(table, timeline, options.stamps)
    located = locate(table, timeline, values, are_ends)
    rows = _rows_in_order(table, timeline, located, values)
    seconds = _lengths(table, timeline, located, rows, are_ends, located.utc[~located.skipped])
    unit = series_columns.choose_unit(table, column, options.unit, set(np.unique(seconds)))
    if not unit.is_energy:  # an hourly price may stand among empty quarter-hours
        seconds = np.maximum(seconds, _sparse_lengths(table, timeline, located, rows, are_ends))
    starts = located.utc[rows] - seconds * are_ends
    _check_grid(table, timeline, rows, starts, seconds)
    return _Placed(rows, starts, seconds, unit, are_ends, located.zone)


def _by_day(
    table: Table, timeline: Timeline, column: Column, values: Floats, options: SeriesOptions
) -> _Placed:
    unit = series_columns.choose_daily_unit(table, column, options.unit)
    daily.require_prices(table, column, unit)
    has_times = (timeline.stamps.start != UNKNOWN).any()
    are_ends = options.stamps == "end" if options.stamps else bool(timeline.are_ends and has_times)
    zone = None if has_offsets(table, timeline) else timeline.zone
    return _Placed(*daily.readings(table, timeline, values, are_ends), unit, are_ends, zone)


def _values(table: Table, options: SeriesOptions) -> tuple[Table, TimeColumns, Column, Numbers]:
    table = day_rows.with_heading_dates(with_joined_dates(day_rows.with_stacked_days(table)))
    found = find_time_columns(table, table.columns)
    table = table.without_footer(found.dates[:1] + found.clocks[:1], r"^\W?(\w+\.?,? ){0,2}\d")
    comments = table.text(table.columns[0]).str.starts_with("#").fill_null(False)
    if comments.any() and not comments.all():
        table = table.take(~comments)
    periods = day_rows.period_columns(table, found)
    if not periods:
        table.require_whole_rows()
    table = series_columns.filter_rows(table, options.where)
    if periods:
        if options.column is not None:
            table.notice("it has a column per time of day, so --column was not needed")
        return day_rows.unstack(table, found, periods)
    table = series_columns.with_units_in_header(table, found.all)
    column = series_columns.choose_column(table, options.column, found.all)
    return table, found, column, read_numbers(table, [column])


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
    table: Table, timeline: Timeline, located: Located, rows: Ints, are_ends: bool, stamps: Ints
) -> Ints:
    """The seconds that each of `rows` lasts: as stated, or by the spacing of `stamps`."""
    if (timeline.length != UNKNOWN).any():
        return resolution.stated_lengths(table, timeline, located.utc)[rows]
    sign = -1 if are_ends else 1
    grid = np.unique(sign * stamps)
    return resolution.inferred_lengths(table, grid)[np.searchsorted(grid, sign * located.utc[rows])]


def _sparse_lengths(
    table: Table, timeline: Timeline, located: Located, rows: Ints, are_ends: bool
) -> Ints:
    stamps = located.utc[rows]
    if len(rows) == table.height or (np.diff(stamps) == resolution.HOUR).sum() < 6:
        return np.zeros(len(rows), dtype=np.int64)
    return _lengths(table, timeline, located, rows, are_ends, stamps)


def _check_grid(table: Table, timeline: Timeline, rows: Ints, starts: Ints, seconds: Ints) -> None:
    astray = (starts % seconds != 0) | np.append(False, np.diff(starts) < seconds[:-1])
    if astray.any():
        index = int(np.argmax(astray))
        raise table.error(
            f"{zones.wall_text(timeline.stamps.wall[rows[index]])} is out of step with readings of "
            f"{_duration(seconds[max(index - 1, 0)])}: correct the time, or pick rows with --where",
            rows[index],
        )


def _check_values(table: Table, column: Column, unit: Unit, values: Floats) -> None:
    portals.refuse_lost_thousands(table, column, values)
    rises = np.diff(values)
    if unit.is_energy and len(rises) >= 23 and rises.min() >= 0 < rises.max():
        problem = f"{column.label!r} only ever rises, like a meter's register"
        if _REGISTER.search(column.title):
            raise table.error(f"{problem}: export the energy per interval instead")
        table.notice(f"{problem}, but was read as energy per interval")
    for marker in (-999, -9999, -99999):
        if (values == marker).any():
            table.notice(f"{marker} was read as a value; empty such cells if it means 'missing'")
    if units.is_foreign_money(unit):
        table.notice(f"the prices are in {unit.rate}, and were not converted to euros")


def _duration(seconds: int) -> str:
    if seconds == resolution.HOUR:
        return "1 h"
    return f"{seconds} s" if seconds % 60 else f"{seconds // 60} min"


def _resolution(series: Series) -> str:
    if not series.is_daily:
        return ", ".join(map(_duration, np.unique(series.seconds)[::-1].tolist()))
    return "1 gas day" if series.has_gas_days else "1 day"


def _understanding(
    table: Table,
    column: Column,
    numbers: Numbers,
    timeline: Timeline,
    placed: _Placed,
    series: Series,
) -> Understanding:
    origin = table.origin
    holes = np.diff(series.times).astype(np.int64) - series.seconds[:-1]
    as_written = "offsets as written" if timeline.stamps.offset.any() else "UTC"
    zone = placed.zone or replace(timeline.zone, name=as_written, source="file")
    return Understanding(
        file=str(origin.path),
        container=origin.container,
        encoding=origin.encoding,
        separator=origin.separator,
        sheet=origin.sheet,
        column=column.label,
        time_columns=tuple(used.label for used in timeline.columns),
        unit=placed.unit.name,
        stored_unit=placed.unit.rate,
        decimal=numbers.mark,
        zone=zone.name,
        zone_source=zone.source,
        resolution=_resolution(series),
        stamps="end" if placed.are_ends else "start",
        first=calendar.iso(series.times[0]),
        last=calendar.iso(series.times[-1]),
        readings=len(series.times),
        gaps=int(np.count_nonzero(holes)),
        missing_hours=float(holes.sum() / resolution.HOUR),
    )
