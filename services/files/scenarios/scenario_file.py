"""Scenario files: a row per scenario and step, or a row per step and a column per scenario."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import polars as pl

from hedgetree.services.domain import calendar, progress
from hedgetree.services.domain.arrays import Ints, Times
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.files.scenarios import fields
from hedgetree.services.files.scenarios.long_scenarios import LongScenarios
from hedgetree.services.files.tables import limits, units
from hedgetree.services.files.tables.numbers import read_complete
from hedgetree.services.files.tables.options import NO_OPTIONS, TableOptions
from hedgetree.services.files.tables.table import LINE, Column, Table
from hedgetree.services.files.tables.table_file import read_parts

_KEYWORDS = {*fields.SCENARIO, *fields.TIME, *fields.STEP, *fields.PROBABILITY}
_WEIGHTS = (
    r"(?i)^(\D*[ _])?(pi?|prob\w*|\w*wahrsch\w*|likelihoods?|weights?|gewicht(ung)?|chances?"
    r"|shares?|anteil)\W*([(\[].*)?$"
)
"""What heads a row of probabilities. No option could rename it."""


def read_scenarios(
    path: Path, options: TableOptions = NO_OPTIONS, component: str = "value"
) -> ScenarioSet:
    """`component` names the quantity in a file with a column per scenario."""
    parts = read_parts(path, replace(options, most_columns=limits.SCENARIO_COLUMNS), _KEYWORDS)
    first = next(parts)
    when, scenario = fields.find_when(first), first.find(*fields.SCENARIO)
    if not when.columns:
        raise first.lacks("a column 'time' or 'step'", "step", fields.unknown(first, True))
    tables = _within_limit(chain([first], parts), when, scenario is None)
    if scenario is None and not first.find(*fields.MARKET_COMPONENTS):
        return _read_wide(first, tables, when, component)
    if scenario is None:
        first.notice("it has no column 'scenario', and was read as a single scenario")
        steps = first.cells.select(column.key for column in when.columns)
        if 2 * steps.n_unique() <= first.height:
            raise first.lacks("a column 'scenario'", "scenario", fields.unknown(first))
    scenarios = LongScenarios(first, scenario, when)
    for table in tables:
        scenarios.add(table)
    return scenarios.finish()


def _within_limit(parts: Iterable[Table], when: fields.When, is_wide: bool) -> Iterator[Table]:
    rows, share = 0, 0.0
    with progress.task("Reading scenarios", 1) as advance:
        for part in parts:
            keys = len(when.columns) + (0 if is_wide else 1 + bool(part.find(*fields.PROBABILITY)))
            rows, share = rows + part.height, share + part.share
            expected = max(rows, 0.9 * rows / share) * max(len(part.columns) - keys, 1)
            limits.enforce(part.origin.path, expected, limits.SCENARIO_VALUES, "values")
            table = part.without_footer(when.columns, rf"\d|{_WEIGHTS}") if part.is_last else part
            table.require_whole_rows()
            yield table
            advance(part.share)


def _read_wide(
    first: Table, tables: Iterable[Table], when: fields.When, component: str
) -> ScenarioSet:
    if fields.find_probability(first):
        what = "a column 'scenario' to go with the probabilities"
        raise first.lacks(what, "scenario", fields.unknown(first))
    columns = fields.data_columns(first, when.columns)
    if not columns:
        raise first.lacks("a column 'scenario' and components, or a column per scenario")
    labels = tuple(column.name for column in columns)
    fields.require_distinct(first, dict(zip(columns, labels, strict=True)))
    fields.note_encoding(first, labels)
    probabilities = np.full(len(columns), 1 / len(columns))
    blocks, keys = [], []
    for table in tables:
        is_weight = _probability_rows(table, when.columns[0])
        if is_weight.any():
            weights = table.take(is_weight)
            if weights.height > 1:
                raise weights.error("it has a second row of probabilities: remove one", 1)
            probabilities = read_complete(weights, columns, percent=True).values[0]
            fields.require_positive(weights, probabilities.min(keepdims=True))
            table = table.take(~is_weight)
        blocks.append(read_complete(table, columns).values)
        keys.append(table.cells.select(LINE, *(column.key for column in when.columns)))
    steps = replace(first, columns=when.columns, cells=pl.concat(keys))
    if not steps.height:
        raise first.error("it has probabilities but no steps: add a row per step")
    other = next(fields.unknown(first), columns[0])
    order, times, zone = _order_of_steps(steps, when, first.renaming(other, "scenario"))
    values = np.empty((len(columns), steps.height, 1))
    place = np.argsort(order)
    while blocks:
        block = blocks.pop()
        values[:, place[len(place) - len(block) :], 0] = block.T
        place = place[: len(place) - len(block)]
    stated = units.units_in(" ".join((*columns[0].details, *first.notes)))
    fields.to_rates(first, values, stated[0] if len(stated) == 1 else units.NO_UNIT, times)
    probabilities = fields.normalised(first, probabilities)
    return ScenarioSet(values, probabilities, labels, (component,), times, zone)


def _probability_rows(table: Table, key: Column) -> pl.Series:
    return table.text(key).str.contains(_WEIGHTS).fill_null(False)


def _order_of_steps(table: Table, when: fields.When, cure: str) -> tuple[Ints, Times | None, str]:
    if when.times:
        keys, zone = fields.read_times(table, when.times)
    else:
        keys = fields.read_steps(table, when.columns[0])
        zone = table.options.timezone or calendar.DEFAULT_ZONE
    order = np.argsort(keys, kind="stable")
    if (repeats := np.flatnonzero(np.diff(keys[order]) == 0)).size:
        raise table.error(
            f"this step is also in {table.line(order[repeats[0]])}: remove one or, if the file has "
            f"a row per scenario and step, name the scenarios' column, as in {cure}",
            order[repeats[0] + 1],
        )
    if when.times:
        return order, fields.check_times(table, keys[order], zone), zone
    fields.check_steps(table, keys[order])
    return order, None, zone
