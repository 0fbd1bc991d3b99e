"""What the workbook library does not tell: the date system, and how far a sheet reaches.

It would fill all of that reach in memory, or abort.
"""

import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import PurePosixPath
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat

from hedgetree.services.files.tables import limits
from hedgetree.services.files.tables.decoding import Source

DAMAGE = (expat.ExpatError, ElementTree.ParseError, LookupError, ValueError)
_XLS_SHEET = b"\x09\x08\x10\x00\x00\x06\x10\x00"
_XLS_CELL = re.compile(rb"(?s)(?:\xfd\x00\x0a|\x03\x02\x0e|\x7e\x02\x0a)\x00(..)(.)\x00")
"""[MS-XLS]: the records BOF of a worksheet, and LabelSst, Number and RK with row and column."""
_Parts = dict[str, Callable[[], IO[bytes]]]


def counts_from_1904(file: Source) -> bool:
    with _parts(file) as parts:
        return any(each.get("date1904") in ("1", "true") for each in _tags(parts, "workbook.xml"))


def check_sheet(file: Source, name: str, most_columns: int) -> None:
    """A sheet of XLSX is loaded only when it is asked for."""
    with _parts(file) as parts:
        book, links = _tags(parts, "workbook.xml"), _tags(parts, "workbook.xml.rels")
        ids = {v for e in book if e.get("name") == name for k, v in e.items() if k.endswith("}id")}
        for target in (link.attrib["Target"] for link in links if link.get("Id") in ids):
            stream = parts[PurePosixPath(target).name.lower()]()
            _Extent(f"{file}, sheet {name!r}", most_columns).read_xml(stream)


def check_book(file: Source, most_columns: int) -> None:
    """Every sheet of XLS, ODS and XLSB."""
    with _parts(file) as parts:
        for sheet in () if parts else file.path.read_bytes().split(_XLS_SHEET)[1:]:
            _Extent(str(file), most_columns).read_xls(sheet)
        for name, opened in parts.items():
            if name == "content.xml":
                _Extent(str(file), most_columns).read_xml(opened())
            elif re.fullmatch(r"sheet\d*\.bin", name):
                _Extent(str(file), most_columns).read_records(opened())


@contextmanager
def _parts(file: Source) -> Iterator[_Parts]:
    """XLS has none."""
    if not zipfile.is_zipfile(file.path):
        yield {}
        return
    with zipfile.ZipFile(file.path) as archive:
        names = sorted(archive.namelist(), key=len, reverse=True)  # A chart has a content.xml too.
        yield {PurePosixPath(name).name.lower(): partial(archive.open, name) for name in names}


def _tags(parts: _Parts, name: str) -> Iterable[ElementTree.Element]:
    return ElementTree.parse(parts[name]()).iter() if name in parts else ()


class _Extent:
    """The lowest and the rightmost cell that hold a value, as row and column from 1."""

    def __init__(self, place: str, most_columns: int) -> None:
        self._place, self._most_columns = place, most_columns
        self._lowest = self._rightmost = (1, 1)
        self._row = self._column = self._filled = 0

    def read_xml(self, stream: IO[bytes]) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        parser.ParseFile(stream)
        self._end_sheet()

    def read_records(self, stream: IO[bytes]) -> None:
        """[MS-XLSB]: record 0 starts with its row, and records 2 to 11 with a value's column."""
        while stream.peek(1):  # type: ignore[attr-defined]
            kind, content = _varying(stream), stream.read(_varying(stream))
            if kind == 0:
                self._row = int.from_bytes(content[:4], "little") + 1
            elif 2 <= kind <= 11:
                self._column = int.from_bytes(content[:4], "little") + 1
                self._add()
        self._end_sheet()

    def read_xls(self, sheet: bytes) -> None:
        for row, column in _XLS_CELL.findall(sheet):
            self._row, self._column = int.from_bytes(row, "little") + 1, column[0] + 1
            self._add()
        self._filled = len(sheet) // 6  # Other records hold runs of cells.
        self._end_sheet()

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "c":
            cell, self._column = attributes.get("r", ""), self._column + 1
            if letters := cell.rstrip("0123456789"):
                self._row, self._column = int(cell[len(letters) :]), _number(letters)
        elif tag in ("v", "is"):
            self._add()
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif tag == "table-row":
            self._row += int(attributes.get("table:number-rows-repeated", 1))
            self._column = 0
        elif tag.endswith("table-cell"):
            self._column += int(attributes.get("table:number-columns-repeated", 1))
            if "office:value-type" in attributes:
                self._add()
        elif tag == "table":
            self._end_sheet()

    def _add(self) -> None:
        self._filled += 1
        if self._row > self._lowest[0]:
            self._lowest = self._row, self._column
        if self._column > self._rightmost[1]:
            self._rightmost = self._row, self._column

    def _end_sheet(self) -> None:
        far = {self._lowest, self._rightmost}
        names = " and ".join(sorted(f"{_letters(column)}{row}" for row, column in far))
        shape = self._lowest[0], self._rightmost[1], self._filled
        where = f"{self._place}, with cells as far as {names},"
        limits.enforce_shape(where, *shape, self._most_columns)
        self._lowest = self._rightmost = (1, 1)
        self._row = self._filled = 0


def _varying(stream: IO[bytes]) -> int:
    """A number of up to four bytes, seven bits to each."""
    number = 0
    for shift in (0, 7, 14, 21):
        byte = stream.read(1)[0]
        number |= (byte & 127) << shift
        if byte < 128:
            break
    return number


def _letters(column: int) -> str:
    return _letters((column - 1) // 26) + chr(65 + (column - 1) % 26) if column > 0 else ""


@cache
def _number(letters: str) -> int:
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        raise ValueError(letters)
    return sum((int(letter, 36) - 9) * 26**power for power, letter in enumerate(letters[::-1]))
