"""Layouts by day: a row, a column or a block of rows for each day."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from hedgetree.services.files.tables.dates import LONG_DATE, is_dated
from hedgetree.services.files.tables.numbers import Numbers, read_numbers
from hedgetree.services.files.tables.table import LINE, WIDTH, Column, Table
from hedgetree.services.files.times.clocks import parse_clocks, parse_numbered
from hedgetree.services.files.times.time_columns import TimeColumns

_FEWEST_PERIODS = 23


def with_heading_dates(table: Table) -> Table:
    """Where each day's hours stand under a heading with its date, a date in every row instead."""
    first = table.columns[0]
    text = table.text(first)
    is_clock = text.str.contains(r"^\d\d?:\d\d").fill_null(False)
    opening = [note for note in table.notes if re.fullmatch(LONG_DATE, note)]
    is_heading = text.str.contains(f"^(?:{LONG_DATE})$").fill_null(False)
    if 2 * is_clock.sum() < table.height or not (opening or is_heading.any()):
        return table
    date = Column(max(column.position for column in table.columns) + 1, "date")
    days = text.set(~is_heading, None).fill_null(strategy="forward")
    days = days.fill_null(opening[-1]) if opening else days
    cells = table.cells.with_columns(days.alias(date.key)).drop(WIDTH, strict=False)
    table = replace(table, columns=(*table.columns, date), cells=cells).take(~is_heading)
    return table.without(~table.text(first).str.contains(r"^\d").fill_null(False), "without a time")


def with_stacked_days(table: Table) -> Table:
    """Where each day has a column, a row per day and period instead."""
    first, *others = table.columns
    days = [column for column in others if is_dated(column.name)]
    if len(days) < 2 or any(map(is_dated, table.sample(first))):
        return table
    table = table.without_footer([first], r"(?i)^(hour|stunde|h)? ?\d")
    table.require_whole_rows()
    clock, date = Column(0, "period", (first.name,)), Column(1, "date")
    value = Column(2, f"{days[0].name} … {days[-1].name}", (first.name, *days[0].details))
    blocks = [
        table.cells.select(
            LINE,
            pl.col(first.key).alias(clock.key),
            pl.lit(day.name).alias(date.key),
            pl.col(day.key).alias(value.key),
            pl.col(f"^{day.number_key}$").alias(value.number_key),
        )
        for day in days
    ]
    cells = pl.concat(blocks, how="vertical_relaxed")
    return replace(table, columns=(clock, date, value), cells=cells)


def named_periods(table: Table) -> list[Column]:
    """The columns that are named after a time of day, if they make a day."""
    numbered = [column for column in table.columns if parse_numbered(period_name(column))]
    timed = [
        column
        for column in table.columns
        if re.match(r"\d\d?[AB]?\s*[-–:]", column.name) and parse_clocks([period_name(column)])[0]
    ]
    periods = max(numbered, timed, key=len)
    return periods if len(periods) >= _FEWEST_PERIODS else []


def period_columns(table: Table, times: TimeColumns) -> list[Column]:
    """The periods of a table with a row per day; none if the layout is another."""
    has_clock = times.clocks or any(
        re.search(r"(?<![\d:])(?!00:00|12:00(:00)? AM)\d\d?:\d\d", cell[:17])
        for cell in table.sample(times.dates[0])
    )
    return [] if has_clock else named_periods(table)


def unstack(
    table: Table, times: TimeColumns, periods: list[Column]
) -> tuple[Table, TimeColumns, Column, Numbers]:
    """A table with a row per period, its time columns, its value column, and the values."""
    numbers = read_numbers(table, periods)
    others = tuple(column for column in table.columns if column not in periods)
    remarks = (*periods[0].details, *re.findall(r"[(\[].*", periods[0].name))
    free = max(column.position for column in table.columns) + 1
    clock = Column(free, "period")
    value = Column(free + 1, f"{periods[0].name} … {periods[-1].name}", remarks)
    days = np.repeat(np.arange(table.height), len(periods))
    names = pl.Series(clock.key, [period_name(column) for column in periods] * table.height)
    cells = table.cells.select(LINE, *(column.key for column in others))[days].with_columns(names)
    long = replace(table, columns=(*others, clock), cells=cells)
    flat = replace(numbers, values=numbers.values.reshape(-1, 1))
    return long, replace(times, clocks=(clock,)), value, flat


def period_name(column: Column) -> str:
    return re.sub(r"\s*[(\[].*", "", column.name)
