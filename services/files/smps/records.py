"""An MPS-like file as sections of records, in the free or the fixed layout."""

import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple, TypeVar

from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError, suggestion
from hedgetree.services.files.tables import limits
from hedgetree.services.files.tables.decoding import open_text

T = TypeVar("T")

INFINITE = 1e30
"""MPS writes an infinite bound as this, or more."""

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([ed][+-]?[0-9]+)?|[+-]?inf(inity)?")
_COMMENT = re.compile(r"\s\$(\s.*)?$")
_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) *")
_QUALIFIERS = ("DISCRETE", "IMPLICIT", "EXPLICIT", "LP")
_UNSUPPORTED = {
    **dict.fromkeys(["QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"], "quadratic terms"),
    **dict.fromkeys(["SOS", "SETS"], "special ordered sets"),
    **dict.fromkeys(["SIMPLE", "ROBUST", "PLINQUAD"], "implicit recourse penalties"),
    **dict.fromkeys(["CHANCE", "ICC"], "chance constraints"),
    **dict.fromkeys(["NODES", "ARCS"], "networks, or a tree listed by nodes"),
    "CSECTION": "cones",
    "INDICATORS": "indicator constraints",
    "DISTRIB": "named distributions",
}


class LineError(InputError):
    def __init__(self, path: Path, line: int, problem: str) -> None:
        super().__init__(f"{path}, line {line}: {problem}")
        self.line = line


class Record(NamedTuple):
    """The fields of one line that are not blank."""

    path: Path
    line: int
    fields: list[str]

    def error(self, problem: str) -> LineError:
        return LineError(self.path, self.line, problem)

    def expect(self, counts: Collection[int], layout: str) -> None:
        if len(self.fields) not in counts:
            raise self.error(f"expected {layout}, but found {' '.join(self.fields)[:80]!r}")

    def number(self, position: int, *, finite: bool = False) -> float:
        """Clipped to ±`INFINITE`."""
        text = self.fields[position]
        if not is_number(text):
            raise self.error(f"{text!r} is not a number: write it as 12.5 or 1.25e1")
        value = float(text.lower().replace("d", "e"))
        if finite and abs(value) >= INFINITE:
            raise self.error(f"{text} counts as infinite, which only a bound or a side may be")
        return max(-INFINITE, min(value, INFINITE))

    def known(self, name: str, names: Collection[str], kind: str, source: str = "core") -> str:
        if name not in names:
            raise self.error(f"the {source} file has no {kind} {name!r}{suggestion(name, names)}")
        return name


class Section(NamedTuple):
    header: Record
    records: list[Record]

    @property
    def name(self) -> str:
        return self.header.fields[0].upper()


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text.lower()) is not None


def parsed(path: Path, kind: str, names: tuple[str, ...], parse: Callable[[list[Section]], T]) -> T:
    """Parse in the free layout, or else by columns, where names may hold blanks.

    `names` are the sections of this `kind` of file. If both layouts fail, the error is that of the
    one that got further.
    """
    with open_text(path) as source:
        limits.enforce(path, path.stat().st_size, limits.TABLE_BYTES, "bytes")
        text = source.read()
    lines = text.rstrip("\x1a\n").split("\n")
    # Scenarios that are cut off do not sum to 1, unless the cut is within the last of them.
    is_open = text.rstrip("\x1a").endswith("\n") and "ENDATA" not in text.upper()
    if is_open and "SCENARIOS" in names and re.search(r"(?im)^\s*SCENARIOS\b", text):
        progress.notice(f"{path} ends without ENDATA: check that its last scenario is whole")
        lines.append("ENDATA")
    try:
        return parse(_sections(path, lines, kind, names, str.split))
    except LineError as free:
        try:
            return parse(_sections(path, lines, kind, names, _fixed_fields))
        except LineError as fixed:
            raise (fixed if fixed.line > free.line else free) from None


def _fixed_fields(line: str) -> list[str]:
    """The six fields; what follows column 72 is a card number."""
    match = _FIXED.fullmatch(line[:72].ljust(61))
    return [field.strip() for field in match.groups() if field.strip()] if match else line.split()


def _sections(
    path: Path,
    lines: list[str],
    kind: str,
    names: tuple[str, ...],
    split: Callable[[str], list[str]],
) -> list[Section]:
    sections: list[Section] = []
    ended = False
    for number, line in enumerate(lines, 1):
        record = Record(path, number, split(_COMMENT.sub("", line) if "$" in line else line))
        if not record.fields or line[0] in "*#" or not record.fields[0].strip("*"):
            continue
        word, alone, flush = record.fields[0].upper(), len(record.fields) == 1, line[0] > " "
        if flush and word in _UNSUPPORTED:
            raise record.error(f"the section {word} ({_UNSUPPORTED[word]}) is not supported")
        is_header = alone or flush or not sections or _is_indented_header(record)
        if ended or (alone and word == "ENDATA"):
            ended = True
        elif word in names and is_header and not _is_flush_data(record):
            sections.append(Section(record, []))
        elif not sections or (flush and alone and sections[-1].name not in ("OBJSENSE", "PERIODS")):
            raise record.error(
                f"{record.fields[0][:40]!r} is no section of a {kind} file, which has "
                f"{', '.join(names)} and ENDATA: give the files in the order core, time, stoch"
            )
        else:
            sections[-1].records.append(record)
    if not ended:
        problem = "the file ends without ENDATA and may be cut off: if it is whole, add that line"
        raise LineError(path, len(lines), problem)
    if not sections:
        raise LineError(path, 1, f"the {kind} file has no section before ENDATA")
    for section in sections:
        if section.name in ("NAME", "TIME", "STOCH") and section.records:
            raise section.records[0].error(
                f"expected a section of a {kind} file, one of {', '.join(names)}"
            )
    return sections


def _is_indented_header(record: Record) -> bool:
    words = [word.upper() for word in record.fields]
    return len(words) <= 3 and words[1] in _QUALIFIERS and not is_number(words[-1])


def _is_flush_data(record: Record) -> bool:
    """In the free layout a line of data may start in column 1, with a vector named RHS."""
    return record.fields[0].upper() in ("RHS", "RANGES", "BOUNDS") and len(record.fields) > 2
