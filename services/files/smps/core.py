"""The core file: one deterministic instance of the problem, in MPS."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from hedgetree.services.domain import progress
from hedgetree.services.files.smps.records import INFINITE, Record, Section, parsed

Kind = Literal["coefficient", "RHS", "RANGES", "LO", "UP"]

_SECTIONS = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
BOUND_SIDES: dict[str, tuple[Kind, ...]] = {
    "LO": ("LO",),
    "UP": ("UP",),
    "FX": ("LO", "UP"),
    "LI": ("LO",),
    "UI": ("UP",),
}
_IMPLIED_BOUNDS: dict[str, dict[Kind, float]] = {
    "FR": {"LO": -INFINITE, "UP": INFINITE},
    "MI": {"LO": -INFINITE},
    "PL": {"UP": INFINITE},
    "BV": {"LO": 0.0, "UP": 1.0},
}


class Entry(NamedTuple):
    """The place of one number. A side has no column, and a bound has no row."""

    kind: Kind
    column: str = ""
    row: str = ""

    def __str__(self) -> str:
        return "/".join(filter(None, self[1:] if self.kind == "coefficient" else self))


@dataclass
class Core:
    """`rows` maps each name to N, L, G or E, and `columns` each to whether it is integer.

    `vectors` says whether a name is that of RHS, RANGES or BOUNDS. `sources` has the line of each
    number, and `remarks` what the user should be told.
    """

    objective: str = ""
    maximises: bool = False
    rows: dict[str, str] = field(default_factory=dict)
    columns: dict[str, bool] = field(default_factory=dict)
    numbers: dict[Entry, float] = field(default_factory=dict)
    sources: dict[Entry, Record] = field(default_factory=dict)
    vectors: dict[str, list[str]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)

    def value(self, entry: Entry) -> float:
        return self.numbers.get(entry, INFINITE if entry.kind == "UP" else 0.0)

    def is_unused(self, row: str) -> bool:
        return self.rows.get(row) == "N" and row != self.objective

    def put(self, entry: Entry, value: float, record: Record) -> None:
        if self.numbers.setdefault(entry, value) != value:
            raise record.error(
                f"{entry} has another value in line {self.sources[entry].line}: keep one"
            )
        self.sources[entry] = record


def read_core(path: Path) -> Core:
    core = parsed(path, "core", _SECTIONS, _core_of)
    for remark in core.remarks:
        progress.notice(f"{path}: {remark}")
    return core


def _core_of(sections: list[Section]) -> Core:
    core = Core()
    readers = {
        "OBJSENSE": _sense,
        "OBJNAME": _objective_name,
        "ROWS": _rows,
        "COLUMNS": _columns,
        "RHS": _sides,
        "RANGES": _sides,
        "BOUNDS": _bounds,
    }
    for section in sections:
        if section.name in readers:
            readers[section.name](core, section)
    if not core.columns or core.rows.get(core.objective) != "N":
        raise sections[-1].header.error(
            "a core file needs an objective, of type N, in ROWS, and a column in COLUMNS"
        )
    _default_bounds(core)
    for section_name, names in core.vectors.items():
        if len(names) > 1:
            core.remarks.append(f"the {section_name} vectors {', '.join(names)} are read as one")
    return core


def _only_word(section: Section) -> str:
    words = section.header.fields[1:] + [w for record in section.records for w in record.fields]
    if len(words) != 1:
        raise section.header.error(f"{section.name} must be followed by one word")
    return words[0]


def _sense(core: Core, section: Section) -> None:
    word = _only_word(section).upper()
    if word not in ("MIN", "MINIMIZE", "MINIMISE", "MAX", "MAXIMIZE", "MAXIMISE"):
        raise section.header.error(f"OBJSENSE is {word!r}: write MIN or MAX")
    core.maximises = word.startswith("MAX")
    if core.maximises:
        core.remarks.append("the objective is maximised, so the cost reported is its negative")


def _objective_name(core: Core, section: Section) -> None:
    core.objective = _only_word(section)


def _rows(core: Core, section: Section) -> None:
    for record in section.records:
        record.expect([2], "a row's type and name")
        sense, name = record.fields[0].upper(), record.fields[1]
        if sense not in ("N", "L", "G", "E"):
            raise record.error(f"the row type {sense!r} is not supported: use N, L, G or E")
        if name in core.rows:
            raise record.error(f"two rows are named {name!r}: rename one")
        core.rows[name] = sense
        if sense == "N":
            core.objective = core.objective or name


def _columns(core: Core, section: Section) -> None:
    integer = False
    for record in section.records:
        column, *rest = record.fields
        if len(rest) == 2 and rest[0].upper().strip("'") == "MARKER" and rest[0] not in core.rows:
            marker = rest[1].upper().strip("'")
            if marker not in ("INTORG", "INTEND"):
                raise record.error(f"the marker {marker} is not supported, only INTORG and INTEND")
            integer = marker == "INTORG"
            continue
        record.expect([3, 5], "a column, then one or two pairs of a row and a number")
        core.columns.setdefault(column, integer)
        for position in range(1, len(record.fields), 2):
            row = record.known(record.fields[position], core.rows, "row")
            value = record.number(position + 1, finite=True)
            core.put(Entry("coefficient", column, row), value, record)


def _name_vector(core: Core, section: Section, name: str) -> None:
    if name not in core.vectors.setdefault(section.name, []):
        core.vectors[section.name].append(name)


def _sides(core: Core, section: Section) -> None:
    kind: Kind = "RHS" if section.name == "RHS" else "RANGES"
    for record in section.records:
        record.expect([2, 3, 4, 5], "a name, then one or two pairs of a row and a number")
        first = len(record.fields) % 2
        if first:
            _name_vector(core, section, record.fields[0])
        for position in range(first, len(record.fields), 2):
            row = record.known(record.fields[position], core.rows, "row")
            value = record.number(position + 1, finite=row == core.objective)
            core.put(Entry(kind, row=row), value, record)


def _bounds(core: Core, section: Section) -> None:
    for record in section.records:
        kind, fields = record.fields[0].upper(), record.fields
        if kind in BOUND_SIDES:
            record.expect([3, 4], "a bound's type, a name, a column and a number")
            position, sides = len(fields) - 2, dict.fromkeys(BOUND_SIDES[kind], record.number(-1))
        elif kind in _IMPLIED_BOUNDS:
            record.expect([2, 3, 4], "a bound's type, a name and a column")
            position, sides = min(len(fields) - 1, 2), _IMPLIED_BOUNDS[kind]
        else:
            known = ", ".join([*BOUND_SIDES, *_IMPLIED_BOUNDS])
            raise record.error(f"the bound type {kind!r} is not supported: use one of {known}")
        column = record.known(fields[position], core.columns, "column")
        if position == 2:
            _name_vector(core, section, fields[1])
        core.columns[column] |= kind in ("LI", "UI", "BV")
        for side, value in sides.items():
            core.numbers[Entry(side, column)] = value


def _default_bounds(core: Core) -> None:
    """Two old conventions that solvers keep, and that surprise."""
    binary, negative = [], []
    for column, integer in core.columns.items():
        lower, upper = Entry("LO", column), Entry("UP", column)
        if lower in core.numbers:
            continue
        if integer and upper not in core.numbers:
            core.numbers[upper] = 1.0
            binary.append(column)
        elif core.value(upper) < 0:
            core.numbers[lower] = -INFINITE
            negative.append(column)
    if binary:
        core.remarks.append(f"integer columns without bounds, such as {binary[0]}, are 0 or 1")
    if negative:
        core.remarks.append(
            f"columns with only a negative upper bound, such as {negative[0]}, have no lower bound"
        )
