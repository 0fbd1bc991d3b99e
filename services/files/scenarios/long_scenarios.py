"""Gather a long scenario file part by part, keeping only numbers and each distinct key once."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats, Ints, Times
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.files.scenarios import fields
from hedgetree.services.files.tables.numbers import read_complete, read_numbers
from hedgetree.services.files.tables.table import LINE, Column, Table, encode
from hedgetree.services.files.times import zones
from hedgetree.services.files.times.clock_changes import has_offsets, is_newest_first
from hedgetree.services.files.times.clocks import UNKNOWN
from hedgetree.services.files.times.time_columns import TimeColumns, read_timeline

_WEIGHT = ".*(prob|probabilit.*|wahrscheinlich.*|weights?|gewicht(ung)?)"


class LongScenarios:
    """Call `add` with each part of the table, then `finish`."""

    def __init__(self, first: Table, scenario: Column | None, when: fields.When) -> None:
        self._table = replace(first, cells=first.cells.clear())
        self._scenario, self._when = scenario, when
        self._probability = fields.find_probability(first)
        keys = [column for column in (scenario, self._probability, *when.columns) if column]
        self._components = fields.find_components(first, keys)
        if not self._components:
            raise first.lacks("at least one column of values")
        self._labels: dict[Hashable, int] = {}
        self._stamps: dict[Hashable, int] = {}
        self._stamp_rows: list[pl.DataFrame] = []
        self._probabilities = np.empty(0)
        self._parts: list[tuple[Ints, Ints, Floats]] = []

    def add(self, table: Table) -> None:
        self._table = replace(self._table, origin=table.origin)
        scenarios = self._scenario_indices(table)
        stamps = self._stamp_indices(table)
        if self._probability:
            self._add_probabilities(table, self._probability, scenarios)
        columns = [component.column for component in self._components]
        try:
            values = read_complete(table, columns).values
        except InputError:
            for column in columns if self._probability is None else ():
                if column.matches(_WEIGHT) or "%" in "".join(table.sample(column)):
                    fields.refuse_as_probability(table, column, "looks like them")
            raise
        self._parts.append((scenarios.astype(np.int32), stamps.astype(np.int32), values))

    def finish(self) -> ScenarioSet:
        stamps = replace(self._table, columns=self._when.columns, cells=pl.concat(self._stamp_rows))
        labels = tuple(map(str, self._labels))
        if self._when.times:
            early, late, zone = self._instants(stamps, self._when.times)
        else:
            early = late = fields.read_steps(stamps, self._when.columns[0])
            zone = stamps.options.timezone or calendar.DEFAULT_ZONE
        keys = np.union1d(early, late)
        first, second = np.searchsorted(keys, early), np.searchsorted(keys, late)
        names = (
            [calendar.iso(k) for k in keys.astype("datetime64[s]")]
            if self._when.times
            else [f"step {k}" for k in keys]
        )
        values = self._values(labels, names, first, second)
        times: Times | None = None
        if self._when.times:
            times = fields.check_times(stamps, keys, zone)
            self._check_steps_follow_times(stamps, first, second)
        else:
            fields.check_steps(stamps, keys)
        for index, component in enumerate(self._components):
            if self._probability is None and component.name not in fields.MARKET_COMPONENTS:
                _question_weights(self._table, component, values[:, :, index])
            fields.to_rates(self._table, values[:, :, index], component.unit, times)
        components = tuple(component.name for component in self._components)
        fields.note_encoding(self._table, (*labels, *components))
        return ScenarioSet(
            values, self._checked_probabilities(labels), labels, components, times, zone
        )

    def _scenario_indices(self, table: Table) -> Ints:
        if self._scenario is None:
            return np.full(table.height, self._labels.setdefault("1", 0))
        cells = table.cells[self._scenario.key]
        rows, codes = encode(cells)
        labels = table.labels(cells.gather(rows))
        if labels.has_nulls():
            raise table.error("the row names no scenario: add one", rows[labels.is_null()][0])
        return _indices(self._labels, labels.to_list())[codes]

    def _stamp_indices(self, table: Table) -> Ints:
        keys = table.cells.select(column.key for column in self._when.columns)
        rows, codes = encode(keys.to_series())
        for cells in keys.get_columns()[1:]:
            rows, codes = encode(pl.Series(codes * table.height + encode(cells)[1]))
        known = len(self._stamps)
        distinct = keys[rows].select(pl.all().to_physical())
        indices = _indices(self._stamps, distinct.rows())
        self._stamp_rows.append(table.cells[rows[indices >= known]].select(LINE, *keys.columns))
        return indices[codes]

    def _add_probabilities(self, table: Table, column: Column, scenarios: Ints) -> None:
        """A scenario's probability may stand in one of its rows or in all."""
        given = read_numbers(table, [column], percent=True).values[:, 0]
        fields.require_positive(table, given)
        known = np.full(len(self._labels), np.nan)
        known[: len(self._probabilities)] = self._probabilities
        rows = np.flatnonzero(~np.isnan(given) & np.isnan(known[scenarios]))[::-1]
        known[scenarios[rows]] = given[rows]
        differs = np.abs(given - known[scenarios]) > fields.EXACT * given
        if differs.any():
            row = int(np.argmax(differs))
            raise table.error(
                f"the probability is {given[row]:.10g}, but {known[scenarios[row]]:.10g} in the "
                "scenario's other rows: give each scenario one probability"
                + table.or_ignoring([column]),
                row,
            )
        self._probabilities = known

    def _checked_probabilities(self, labels: Sequence[str]) -> Floats:
        if self._probability is None:
            return np.full(len(labels), 1 / len(labels))
        if np.isnan(self._probabilities).any():
            label = labels[int(np.argmax(np.isnan(self._probabilities)))]
            raise self._table.error(f"scenario {label!r} has no probability: give it one")
        return fields.normalised(self._table, self._probabilities)

    def _instants(self, stamps: Table, columns: TimeColumns) -> tuple[Ints, Ints, str]:
        """What each distinct stamp means when a scenario first has it, and the second time."""
        timeline = read_timeline(stamps, columns)
        wall, fold = timeline.stamps.wall, timeline.stamps.fold
        zone = zones.calendar_zone(stamps, timeline.zone)
        if has_offsets(stamps, timeline):
            return wall - timeline.stamps.offset, wall - timeline.stamps.offset, zone
        found = zones.instants(wall, timeline.zone.name)
        fields.refuse_skipped(stamps, found.skipped, wall, timeline.zone)
        if self._when.step:
            steps = fields.read_steps(stamps, self._when.step)
            for row in np.flatnonzero(found.doubled & (fold == UNKNOWN)):
                fold[row] = steps[row] > steps[wall == wall[row]].min()
        seen = np.zeros(len(wall), dtype=np.int64)
        for scenarios, indices, _ in self._parts if found.doubled.any() else ():
            seen += np.bincount(indices[scenarios == 0], minlength=len(wall))
        fold = np.where((fold == UNKNOWN) & (seen < 2), int(found.doubled[wall.argmin()]), fold)
        early = np.where(fold == 1, found.late, found.early)
        late = np.where(fold == 0, found.early, found.late)
        return (late, early, zone) if is_newest_first(wall) else (early, late, zone)

    def _check_steps_follow_times(self, stamps: Table, first: Ints, second: Ints) -> None:
        if self._when.step:
            lag = fields.read_steps(stamps, self._when.step) - first
            if (wrong := (lag != lag[0]) | (first != second)).any():
                row = int(np.argmax(wrong))
                raise stamps.error(
                    "the step and the time disagree with the other rows: correct one", row
                )

    def _values(
        self, labels: Sequence[str], steps: Sequence[str], first: Ints, second: Ints
    ) -> Floats:
        """Put every row in its place; `first` and `second` are each stamp's steps."""
        size, rows = len(labels) * len(steps), sum(len(part[0]) for part in self._parts)
        if size > 2 * rows + 1_000_000:
            raise self._table.error(
                f"its {len(labels):,} scenarios have {len(steps):,} different steps in only "
                f"{rows:,} rows: give every scenario the same steps"
            )
        values = np.empty((size, len(self._components)))
        filled = np.zeros(size, dtype=bool)
        while self._parts:
            scenarios, stamps, block = self._parts.pop(0)
            starts = scenarios.astype(np.int64) * len(steps)
            places = starts + first[stamps]
            again = filled[places] | ~pl.Series(places).is_first_distinct().to_numpy()
            if again.any():
                places = np.where(again, starts + second[stamps], places)
                again = filled[places] | ~pl.Series(places).is_first_distinct().to_numpy()
            if again.any():
                scenario, step = divmod(int(places[np.argmax(again)]), len(steps))
                raise self._table.error(
                    f"scenario {labels[scenario]!r} has two rows for {steps[step]}: remove one"
                )
            values[places], filled[places] = block, True
        if not filled.all():
            scenario, step = divmod(int(np.argmin(filled)), len(steps))
            raise self._table.error(
                f"scenario {labels[scenario]!r} has no row for {steps[step]}: give every scenario "
                "the same steps, or export the file again if it is cut off"
            )
        return values.reshape(len(labels), len(steps), -1)


def _question_weights(table: Table, component: fields.Component, paths: Floats) -> None:
    """A component with one value for each scenario may be their probabilities."""
    first, column = paths[:, 0], component.column
    if component.unit.name or column.is_renamed or len(first) < 2 or first.min() < 0:
        return
    if (paths != first[:, None]).any():
        return
    if column.matches(_WEIGHT) or any(abs(first.sum() / whole - 1) < 0.02 for whole in (1, 100)):
        fields.refuse_as_probability(table, column, "is constant in each scenario, as they are")
    if paths.shape[1] > 1 and first.min() < first.max():
        table.notice(
            f"{column.label!r} has one value for each scenario, but was read as a component, and "
            "the scenarios as equally likely; `hedgetree scenarios derive --weights` weights them"
        )


def _indices(known: dict[Hashable, int], keys: Sequence[Hashable]) -> Ints:
    """Each key's number, in order of first appearance over all calls."""
    return np.array([known.setdefault(key, len(known)) for key in keys], dtype=np.int64)
