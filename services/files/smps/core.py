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

    `vectors` has the names within RHS, RANGES and BOUNDS; the first of each counts. `sources` has
    the line of each number, and `remarks` what the user should be told. `ignored` lists what the
    later vectors state, each with its section and name.
    """

    objective: str = ""
    maximises: bool = False
    rows: dict[str, str] = field(default_factory=dict)
    columns: dict[str, bool] = field(default_factory=dict)
    numbers: dict[Entry, float] = field(default_factory=dict)
    sources: dict[Entry, Record] = field(default_factory=dict)
    vectors: dict[str, list[str]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    ignored: list[tuple[str, str, Entry, Record]] = field(default_factory=list)

    def value(self, entry: Entry) -> float:
        return self.numbers.get(entry, INFINITE if entry.kind == "UP" else 0.0)

    def is_unused(self, row: str) -> bool:
        return self.rows.get(row) == "N" and row != self.objective

    def is_ignored(self, section: str, name: str) -> bool:
        return name in self.vectors.get(section, [])[1:]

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
    _refuse_lone_alternatives(core)
    _default_bounds(core)
    for section_name, names in core.vectors.items():
        if len(names) > 1:
            core.remarks.append(
                f"of the {section_name} vectors {', '.join(names)} only the first is used"
            )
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


def _counts(core: Core, section: Section, name: str, entry: Entry, record: Record) -> bool:
    """Whether `entry` belongs to the section's first vector, as one without a name does."""
    if name and name not in core.vectors.setdefault(section.name, []):
        core.vectors[section.name].append(name)
    if core.is_ignored(section.name, name):
        core.ignored.append((section.name, name, entry, record))
        return False
    return True


def _refuse_lone_alternatives(core: Core) -> None:
    """Some solvers skip a later vector, and others take from it what the first leaves open."""
    for section, name, entry, record in core.ignored:
        if entry not in core.numbers:
            raise record.error(
                f"the {section} vector {name} gives {entry}, which the first, "
                f"{core.vectors[section][0]}, does not, and solvers differ on whether it counts: "
                "give both one name to use both, or delete one"
            )


def _sides(core: Core, section: Section) -> None:
    kind: Kind = "RHS" if section.name == "RHS" else "RANGES"
    for record in section.records:
        record.expect([2, 3, 4, 5], "a name, then one or two pairs of a row and a number")
        first = len(record.fields) % 2
        for position in range(first, len(record.fields), 2):
            row = record.known(record.fields[position], core.rows, "row")
            value = record.number(position + 1, finite=row == core.objective)
            if _counts(core, section, record.fields[0] * first, Entry(kind, row=row), record):
                core.put(Entry(kind, row=row), value, record)


def _bounds(core: Core, section: Section) -> None:
    restated = []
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
        for side, value in sides.items():
            entry = Entry(side, column)
            if _counts(core, section, fields[1] * (position == 2), entry, record):
                core.columns[column] |= kind in ("LI", "UI", "BV")
                if core.numbers.get(entry, value) != value:
                    restated.append(f"{entry} in line {record.line}")
                core.numbers[entry] = value
    if restated:
        core.remarks.append(f"of a bound that is given twice, as {restated[0]}, the last counts")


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
