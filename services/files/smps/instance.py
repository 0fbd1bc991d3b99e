"""An SMPS instance as a tree and a compiled model, with one part for each period."""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from typing import TypeVar

import numpy as np

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.files.smps.core import Core, Entry, Kind, read_core
from hedgetree.services.files.smps.event_tree import event_tree
from hedgetree.services.files.smps.periods import Periods, read_periods
from hedgetree.services.files.smps.records import INFINITE
from hedgetree.services.files.smps.stoch import read_stoch
from hedgetree.services.optimization.compiled import CompiledModel, Part, Reference, Table

MOST_NODES = 200_000
MOST_NUMBERS = 20_000_000
"""Of coefficients in the deterministic equivalent, and of random values in the tree."""

Number = float | Floats
T = TypeVar("T")


def read_smps(core: Path, time: Path, stoch: Path) -> tuple[ScenarioTree, CompiledModel]:
    """A node's cash is minus its cost, so a risk-neutral objective is the minimised cost."""
    problem = read_core(core)
    periods = read_periods(time, problem)

    def check_size(widths: list[int], random_entries: int) -> None:
        coefficients = sum(widths[periods.of(entry)] for entry in problem.sources)
        for amount, most, what in (
            (sum(widths), MOST_NODES, "nodes"),
            (sum(widths) * random_entries, MOST_NUMBERS, "random values"),
            (coefficients, MOST_NUMBERS, "coefficients"),
        ):
            if amount > most:
                raise InputError(
                    f"{stoch} is too large: its tree of {_rounded(widths[-1])} scenarios has "
                    f"{_rounded(amount)} {what}, and the limit is {most:,}. "
                    "Sample fewer scenarios, and list them under SCENARIOS"
                )

    tree, entries = event_tree(read_stoch(stoch, problem, periods), problem, periods, check_size)
    random = {entry: position for position, entry in enumerate(entries)}
    terms = _by_period(
        (entry, periods.of(entry))
        for entry in {**problem.numbers, **random}
        if entry.kind == "coefficient"
        and entry.row in periods.of_row
        and (entry in random or problem.numbers[entry])
    )
    rows, columns = _by_period(periods.of_row.items()), _by_period(periods.of_column.items())
    place = {name: k for names in columns.values() for k, name in enumerate(names)}
    parts = (
        _Period(problem, periods, tree, random, t).part(rows[t], columns[t], terms[t], place)
        for t in range(tree.steps)
    )
    return tree, CompiledModel(tuple(parts))


def _rounded(count: int) -> str:
    return f"{count:,}" if count < 10**12 else f"{Decimal(count):.1e}"


def _by_period(items: Iterable[tuple[T, int]]) -> defaultdict[int, list[T]]:
    grouped = defaultdict(list)
    for item, period in items:
        grouped[period].append(item)
    return grouped


class _Period:
    def __init__(
        self, core: Core, periods: Periods, tree: ScenarioTree, random: dict[Entry, int], step: int
    ) -> None:
        self.core, self.periods, self.random, self.step = core, periods, random, step
        self.nodes = tree.nodes_at(step)
        self.values = tree.values[self.nodes]

    def part(
        self, rows: list[str], columns: list[str], terms: list[Entry], place: dict[str, int]
    ) -> Part:
        """`place` is each column's position within its own period."""
        names, of_column = self.periods.names, self.periods.of_column
        earlier = list(dict.fromkeys(t.column for t in terms if of_column[t.column] < self.step))
        row_number = {row: k for k, row in enumerate(rows)}
        column_number = {column: k for k, column in enumerate(columns + earlier)}
        sides = [self.sides(row) for row in rows]
        return Part(
            name=names[self.step],
            nodes=self.nodes,
            variables=tuple(columns),
            integer=np.array([self.core.columns[column] for column in columns], dtype=bool),
            lower=self.bounds("LO", columns),
            upper=self.bounds("UP", columns),
            references=tuple(Reference(names[of_column[c]], place[c]) for c in earlier),
            constraints=tuple(rows),
            row_lower=self.table([lower for lower, _ in sides]),
            row_upper=self.table([upper for _, upper in sides]),
            term_rows=np.array([row_number[term.row] for term in terms], np.int64),
            term_columns=np.array([column_number[term.column] for term in terms], np.int64),
            coefficients=self.table([self.number(term) for term in terms]),
            cash=self.cash(columns, len(earlier)),
        )

    def table(self, entries: list[Number]) -> Table:
        return Table.of(entries, len(self.nodes))

    def number(self, entry: Entry) -> Number:
        if entry in self.random:
            values = self.values[:, self.random[entry]]
            return np.where(np.abs(values) < INFINITE, values, np.copysign(np.inf, values))
        value = self.core.value(entry)
        return value if abs(value) < INFINITE else value * np.inf

    def bounds(self, side: Kind, columns: list[str]) -> Table:
        return self.table([self.number(Entry(side, column)) for column in columns])

    def sides(self, row: str) -> tuple[Number, Number]:
        sense, side = self.core.rows[row], self.number(Entry("RHS", row=row))
        ranged = Entry("RANGES", row=row)
        if ranged not in self.core.numbers and ranged not in self.random:
            return -np.inf if sense == "L" else side, np.inf if sense == "G" else side
        width = self.number(ranged)
        offset = width if sense == "E" else np.copysign(width, 1 if sense == "G" else -1)
        other = np.where(np.isinf(offset), 0.0, side) + offset
        return np.minimum(side, other), np.maximum(side, other)

    def cash(self, columns: list[str], references: int) -> Table:
        """The objective's right-hand side is minus its constant."""
        objective, sign = self.core.objective, 1.0 if self.core.maximises else -1.0
        income = [sign * self.number(Entry("coefficient", c, objective)) for c in columns]
        constant = Entry("RHS", row=objective)
        due = self.periods.of(constant) if constant in self.random else 0
        fixed = -sign * self.number(constant) if due == self.step else 0.0
        return self.table([*income, *[0.0] * references, fixed])
