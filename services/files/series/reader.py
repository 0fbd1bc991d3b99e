"""Histories from users' files: a portal's download, a meter's export or a workbook."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from hedgetree.services.domain import calendar, progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.series import Series
from hedgetree.services.files.series import columns, day_rows, plausibility, resolution, rows
from hedgetree.services.files.series import editing as series_edit
from hedgetree.services.files.series.placing import Placed, place
from hedgetree.services.files.series.title_day import with_title_day
from hedgetree.services.files.tables import headings, limits, portals, units
from hedgetree.services.files.tables.archives import unpacked
from hedgetree.services.files.tables.decoding import Source, first_text
from hedgetree.services.files.tables.numbers import Numbers, read_numbers
from hedgetree.services.files.tables.options import SeriesOptions
from hedgetree.services.files.tables.table import Column, Table, listing
from hedgetree.services.files.tables.table_file import table_in
from hedgetree.services.files.times import zones
from hedgetree.services.files.times.time_columns import (
    TimeColumns,
    Timeline,
    find_time_columns,
    read_timeline,
    with_joined_dates,
    without_blocks,
)

__all__ = ["SeriesOptions", "SeriesReading", "Understanding", "read_series"]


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


_Part = tuple[Series, Understanding]


def read_series(paths: Sequence[Path], options: SeriesOptions) -> SeriesReading:
    """One series from all the files, which may overlap where they agree."""
    if not paths:
        raise InputError("no file was given: name at least one")
    parts, options = [], replace(options, is_shared=len(paths) > 1)
    with progress.task("Reading", len(paths)) as advance:
        for path in paths:
            parts += _read_download(path, options)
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


def _read_download(path: Path, options: SeriesOptions) -> list[_Part]:
    """A file, or each file in an archive that holds readings.

    Notes on the data are passed over. A file that fails is not taken for such notes if it is named
    or headed like one that was read, or if it is the largest and no column was named.
    """
    with unpacked(path, options) as (files, options):
        parts: dict[Source, _Part] = {}
        failures: dict[Source, InputError] = {}
        for file in sorted(files, key=lambda file: -file.size):
            try:
                parts[file] = _read_file(file, options)
            except InputError as error:
                if len(files) == 1:
                    raise
                if not parts and not options.column:
                    raise InputError(
                        f"{error}. --sheet picks another file of the archive"
                    ) from None
                failures[file] = error
            readings = sum(each.readings for _, each in parts.values())
            limits.enforce(path, readings, limits.TABLE_ROWS, "readings or more")
        looks = {look for file in parts for look in _looks(file)} if failures else set()
        for file, failure in failures.items():
            if not parts or looks & _looks(file):
                raise failure
        if failures:
            names = listing((file.name.name for file in failures), 5)
            progress.notice(f"{path}: found no such readings in {names}; --sheet picks a file")
    if len({each.column for _, each in parts.values()}) > 1 and not options.column:
        names = listing(file.name.name for file in parts)
        raise InputError(f"{path} holds different series ({names}): choose one with --sheet")
    return [parts[file] for file in files if file in parts]


def _looks(file: Source) -> set[str]:
    """Its name and the start of its text, both without their figures."""
    start = first_text(file.path).partition("\n")[0][:60]
    return {re.sub(r"\d+", "", text) for text in (file.name.name, start)}


def _read_file(file: Source, options: SeriesOptions) -> _Part:
    table, found, column, numbers = _values(table_in(file, options), options)
    values = plausibility.without_marks(table, numbers.values[:, 0])
    if np.isnan(values).all():
        raise table.error(f"{column.label!r} holds no values: choose another with --column")
    timeline = read_timeline(table, found, ~np.isnan(values))
    others = [other for other in table.columns if other not in (*found.all, column)]
    auction = partial(rows.coupled_auction, values=column)
    for choose in (auction, partial(rows.single_group, others=others)):
        if not (kept := choose(table, timeline, ~np.isnan(values))).all():
            table, values = table.take(kept), values[kept]
            timeline = read_timeline(table, found, ~np.isnan(values))
    placed = place(table, timeline, column, values, options)
    portals.refuse_lost_thousands(table, column, placed.values)
    if units.is_foreign_money(placed.unit):
        table.notice(f"the prices are in {placed.unit.rate}, and were not converted to euros")
    with np.errstate(over="ignore"):
        rates = placed.unit.convert(placed.values, placed.seconds) * options.scale
    if np.isinf(rates).any():
        row = placed.rows[np.argmax(np.isinf(rates))]
        raise table.error("the value is too large: correct it", row)
    zone = zones.regional(options.timezone or timeline.zone.name)
    times = placed.starts.astype("datetime64[s]")
    series = Series(times, placed.seconds, rates, placed.unit.rate, zone)
    plausibility.remark_on(table, series, placed.rows)
    return series, _understanding(table, column, numbers, timeline, placed, series)


def _values(table: Table, options: SeriesOptions) -> tuple[Table, TimeColumns, Column, Numbers]:
    table = day_rows.with_heading_dates(with_joined_dates(day_rows.with_stacked_days(table)))
    table = with_title_day(table)
    found = find_time_columns(table, [c for c in table.columns if c not in table.keys])
    table = table.without_footer(found.dates[:1] + found.clocks[:1], r"^\W?(\w+\.?,? ){0,2}\d")
    comments = table.text(table.columns[0]).str.starts_with("#").fill_null(False)
    if comments.any() and not comments.all():
        table = table.without(comments, "as a comment")
    periods = day_rows.period_columns(table, found)
    if not periods:
        table.require_whole_rows()
    table = without_blocks(headings.rows_where(table, options.where), found)
    if periods:
        if options.column:
            table.notice("it has a column per time of day, so --column was not needed")
        return day_rows.unstack(table, found, periods)
    table = columns.with_units_in_header(table, found.all)
    column = columns.choose_column(table, options.column_names, found.all)
    numbers = read_numbers(table, [column])
    has_value = ~np.isnan(numbers.values[:, 0])  # Empty rows in between are reported as gaps.
    is_inside = np.maximum.accumulate(has_value) & np.maximum.accumulate(has_value[::-1])[::-1]
    table.without(~is_inside, f"for lack of a value in {column.label!r}")
    return table, found, column, numbers


def _resolution(series: Series) -> str:
    if not series.is_daily:
        return ", ".join(map(resolution.duration, np.unique(series.seconds)[::-1].tolist()))
    return "1 gas day" if series.has_gas_days else "1 day"


def _understanding(
    table: Table,
    column: Column,
    numbers: Numbers,
    timeline: Timeline,
    placed: Placed,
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
