"""The stoch file: independent random blocks, or scenarios."""

from dataclasses import dataclass, field
from pathlib import Path

from hedgetree.services.domain.errors import suggestion
from hedgetree.services.files.smps.core import BOUND_SIDES, Core, Entry, Kind
from hedgetree.services.files.smps.periods import Periods
from hedgetree.services.files.smps.records import INFINITE, Record, Section, is_number, parsed

_SECTIONS = ("STOCH", "NAME", "INDEP", "BLOCKS", "SCENARIOS")
_MODIFIERS = ("REPLACE", "ADD", "MULTIPLY")


@dataclass
class Outcome:
    """Some numbers and their chance. `period` is when they become known, where it is stated.

    A scenario has a `parent`, None for the root, and differs from it from `period` on.
    """

    header: Record
    probability: float
    period: int | None
    parent: str | None = None
    numbers: dict[Entry, float] = field(default_factory=dict)


@dataclass
class Stoch:
    """An entry under INDEP is a block of its own."""

    blocks: dict[str, list[Outcome]] = field(default_factory=dict)
    scenarios: dict[str, Outcome] = field(default_factory=dict)


def read_stoch(path: Path, core: Core, periods: Periods) -> Stoch:
    return parsed(path, "stoch", _SECTIONS, lambda found: _Reader(core, periods).stoch(found))


class _Reader:
    def __init__(self, core: Core, periods: Periods) -> None:
        self.core, self.periods, self.found = core, periods, Stoch()
        self.modifier = "REPLACE"

    def stoch(self, sections: list[Section]) -> Stoch:
        for section in sections:
            if section.name in ("STOCH", "NAME"):
                continue
            self.modifier = _modifier(section)
            if section.name == "INDEP":
                for record in section.records:
                    self.independent(record)
            else:
                self.grouped(section)
            if self.found.blocks and self.found.scenarios:
                raise section.header.error(
                    "SCENARIOS beside INDEP or BLOCKS is not supported: use one or the other"
                )
        return self.found

    def independent(self, record: Record) -> None:
        width = 4 if self.is_bound(record) else 3
        record.expect(
            [width + 1, width + 2], "a column, a row, a number, a period and a probability"
        )
        period = self.periods.named(record, width) if len(record.fields) == width + 2 else None
        outcome = Outcome(record, _probability(record, -1), period)
        self.add_numbers(outcome, record._replace(fields=record.fields[:width]))
        if outcome.numbers:
            name = " and ".join(map(str, outcome.numbers))
            self.found.blocks.setdefault(name, []).append(outcome)

    def grouped(self, section: Section) -> None:
        code, start = ("BL", self.block) if section.name == "BLOCKS" else ("SC", self.scenario)
        outcome = None
        for record in section.records:
            first, *rest = record.fields
            is_column = first in self.core.columns and rest and rest[0] in self.core.rows
            if first.upper() == code and not is_column:
                outcome = start(record)
            elif outcome is None:
                raise record.error(f"{section.name} must start with a line that starts with {code}")
            else:
                self.add_numbers(outcome, record)

    def block(self, record: Record) -> Outcome:
        record.expect([3, 4], "BL, a block's name, its period and a probability")
        period = self.periods.named(record, 2) if len(record.fields) == 4 else None
        outcome = Outcome(record, _probability(record, -1), period)
        name = " of ".join(record.fields[1:-1])
        self.found.blocks.setdefault(f"the block {name}", []).append(outcome)
        return outcome

    def scenario(self, record: Record) -> Outcome:
        scenarios = self.found.scenarios
        counts = [4, 5, 6] if len(self.periods.names) == 2 else [5, 6]
        record.expect(counts, "SC, a scenario's name, its parent, a probability and a period")
        _, name, parent, *_ = record.fields
        if name in scenarios:
            raise record.error(f"two scenarios are named {name!r}: rename one")
        if parent not in scenarios and parent.strip("'\"").upper() != "ROOT":
            raise record.error(
                f"the parent {parent!r} is neither ROOT nor a scenario above"
                f"{suggestion(parent, scenarios)}"
            )
        if len(record.fields) == 6:
            record.number(5)  # SCIP's bound on the scenario's cost, a hint that changes no optimum
        period = self.periods.named(record, 4) if len(record.fields) > 4 else 1
        known_parent = parent if parent in scenarios else None
        scenarios[name] = Outcome(record, _probability(record, 3), period, known_parent)
        return scenarios[name]

    def is_bound(self, record: Record) -> bool:
        first, *rest = record.fields
        if first.upper() not in BOUND_SIDES or len(rest) < 3:
            return False
        return not (first in self.core.columns and rest[0] in self.core.rows and is_number(rest[1]))

    def add_numbers(self, outcome: Outcome, record: Record) -> None:
        if self.is_bound(record):
            record.expect([4], "a bound's type, a name, a column and a number")
            self.refuse_ignored(record, "BOUNDS", record.fields[1])
            column = record.known(record.fields[2], self.core.columns, "column")
            places = [(Entry(side, column), 3) for side in BOUND_SIDES[record.fields[0].upper()]]
        else:
            record.expect([3, 5], "a column, then one or two pairs of a row and a number")
            places = [(self.entry(record, k), k + 1) for k in range(1, len(record.fields), 2)]
        for entry, position in places:
            finite = entry.kind == "coefficient" or entry.row == self.core.objective
            value = self.modified(entry, record.number(position, finite=finite))
            if self.core.is_unused(entry.row):
                continue
            self.periods.check_order(entry, record)
            if outcome.numbers.setdefault(entry, value) != value:
                raise record.error(
                    f"{entry} has a second value since line {outcome.header.line}: keep one"
                )

    def entry(self, record: Record, position: int) -> Entry:
        core, name = self.core, record.fields[0]
        row = record.known(record.fields[position], core.rows, "row")
        coefficient = Entry("coefficient", name, row)
        if coefficient in core.numbers:
            return coefficient
        kinds: tuple[Kind, ...] = ("RHS", "RANGES")
        for kind in kinds:
            if name in core.vectors.get(kind, ()):
                self.refuse_ignored(record, kind, name)
                return Entry(kind, row=row)
        if name in core.columns:
            return coefficient
        if name.upper() == "RHS" or "RHS" not in core.vectors:
            return Entry("RHS", row=row)
        known = [*core.columns, *core.vectors["RHS"]]
        raise record.error(
            f"the core file has no column or vector {name!r}{suggestion(name, known)}"
        )

    def refuse_ignored(self, record: Record, section: str, name: str) -> None:
        if self.core.is_ignored(section, name):
            raise record.error(
                f"{name} is not the first {section} vector of the core file, and only "
                f"{self.core.vectors[section][0]} is used: put {name} first, or delete the other"
            )

    def modified(self, entry: Entry, value: float) -> float:
        if self.modifier == "REPLACE":
            return value
        base = self.core.value(entry)
        return max(
            -INFINITE, min(base + value if self.modifier == "ADD" else base * value, INFINITE)
        )


def _modifier(section: Section) -> str:
    words = [word.upper() for word in section.header.fields[1:]]
    for word in words:
        if word not in ("DISCRETE", *_MODIFIERS):
            raise section.header.error(
                f"{section.name} {word} is not supported: only DISCRETE distributions are, with "
                "REPLACE, ADD or MULTIPLY. Sample the distribution, and list the outcomes"
            )
    return next((word for word in words if word in _MODIFIERS), "REPLACE")


def _probability(record: Record, position: int) -> float:
    probability = record.number(position)
    if not 0 <= probability <= 1:
        raise record.error(f"the probability {record.fields[position]} is not between 0 and 1")
    return probability
