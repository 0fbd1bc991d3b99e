"""The time file: the period of each row and column."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hedgetree.services.files.smps.core import Core, Entry
from hedgetree.services.files.smps.records import Record, Section, parsed

_SECTIONS = ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS")


@dataclass(frozen=True)
class Periods:
    """Periods count from 0. `of_row` holds the constraints only."""

    names: list[str]
    of_row: dict[str, int]
    of_column: dict[str, int]

    def named(self, record: Record, position: int) -> int:
        return self.names.index(record.known(record.fields[position], self.names, "period", "time"))

    def of(self, entry: Entry) -> int:
        """The period that needs a number. The objective's constant is needed last."""
        return self.of_row.get(entry.row, self.of_column.get(entry.column, len(self.names) - 1))

    def check_order(self, entry: Entry, record: Record) -> None:
        if self.of_column.get(entry.column, 0) > self.of(entry):
            raise record.error(
                f"the row {entry.row} of {self.names[self.of(entry)]} uses the column "
                f"{entry.column} of the later {self.names[self.of_column[entry.column]]}, which is "
                "not supported: check the time file, or move the row to the later period"
            )


def read_periods(path: Path, core: Core) -> Periods:
    periods = parsed(path, "time", _SECTIONS, lambda sections: _periods_of(sections, core))
    for entry, record in core.sources.items():
        if core.numbers[entry]:
            periods.check_order(entry, record)
    return periods


def _periods_of(sections: list[Section], core: Core) -> Periods:
    def records(name: str) -> list[Record]:
        return [record for part in sections if part.name == name for record in part.records]

    listed, last = records("PERIODS"), sections[-1].header
    if not listed:
        raise last.error("the time file lists no period under PERIODS")
    names: list[str] = []
    explicit = any(section.name in ("ROWS", "COLUMNS") for section in sections)
    for record in listed:
        record.expect([1, 3] if explicit else [3], "a period's first column, first row and name")
        if record.fields[-1] in names:
            raise record.error(f"two periods are named {record.fields[-1]!r}: rename one")
        names.append(record.fields[-1])
    if explicit:
        of_row = _explicit(records("ROWS"), core.rows, "row", names)
        of_column = _explicit(records("COLUMNS"), core.columns, "column", names)
    else:
        of_row = _implicit(listed, core, "row")
        of_column = _implicit(listed, core, "column")
    constraints = [row for row, sense in core.rows.items() if sense != "N"]
    for kind, needed, given in (("row", constraints, of_row), ("column", core.columns, of_column)):
        if missing := [name for name in needed if name not in given]:
            raise last.error(f"the {kind} {missing[0]} has no period: list it")
    return Periods(
        names,
        {row: of_row[row] for row in constraints},
        {column: of_column[column] for column in core.columns},
    )


def _explicit(
    records: list[Record], known: Collection[str], kind: str, names: list[str]
) -> dict[str, int]:
    found: dict[str, int] = {}
    for record in records:
        record.expect([2], f"a {kind} and its period")
        name = record.known(record.fields[0], known, kind)
        period = names.index(record.known(record.fields[1], names, "period", "time"))
        if found.setdefault(name, period) != period:
            raise record.error(f"the {kind} {name} is in two periods: keep one")
    return found


def _implicit(records: list[Record], core: Core, kind: str) -> dict[str, int]:
    """Each period runs from its own first name to the next period's, in the core's order."""
    order = {name: k for k, name in enumerate(core.rows if kind == "row" else core.columns)}
    names = [record.known(record.fields[kind == "row"], order, kind) for record in records]
    starts = [order[name] for name in names]
    if kind == "row" and names[0] == core.objective:
        starts[0] = 0
    for period in range(1, len(records)):
        if starts[period] < starts[period - 1]:
            raise records[period].error(
                f"the {kind} {names[period]} stands before {names[period - 1]} in the core file: "
                "list the periods in the core's order, or use the explicit form"
            )
    periods = np.searchsorted(starts[1:], np.arange(len(order)), side="right")
    return dict(zip(order, periods.tolist(), strict=True))
