"""What the workbook library does not tell: the date system, and how far a sheet reaches.

It would fill all of that reach in memory, or abort.
"""

import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from pathlib import PurePosixPath
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat

from hedgetree.services.files.tables import limits
from hedgetree.services.files.tables.decoding import Source

DAMAGE = (expat.ExpatError, ElementTree.ParseError, LookupError, ValueError)
_Parts = dict[str, Callable[[], IO[bytes]]]


def counts_from_1904(file: Source) -> bool:
    with _parts(file) as part:
        return any(each.get("date1904") in ("1", "true") for each in _tags(part, "workbook.xml"))


def check_sheet(file: Source, name: str, most_columns: int) -> None:
    with _parts(file) as part:
        book, links = _tags(part, "workbook.xml"), _tags(part, "workbook.xml.rels")
        ids = {v for e in book if e.get("name") == name for k, v in e.items() if k.endswith("}id")}
        extent = _Extent()
        for target in (link.attrib["Target"] for link in links if link.get("Id") in ids):
            parser = expat.ParserCreate()
            parser.StartElementHandler = extent.start
            parser.ParseFile(part[PurePosixPath(target).name.lower()]())
    (rows, lowest), (columns, rightmost) = extent.lowest, extent.rightmost
    far = " and ".join(dict.fromkeys(filter(None, (lowest, rightmost))))
    where = f"{file}, whose sheet {name!r} has cells as far as {far or 'its edge'},"
    limits.enforce_shape(where, rows, columns, extent.filled, most_columns)


@contextmanager
def _parts(file: Source) -> Iterator[_Parts]:
    """Only XLSX has any. An XLS sheet ends at 256 columns and 65,536 rows anyway."""
    if not zipfile.is_zipfile(file.path):
        yield {}
        return
    with zipfile.ZipFile(file.path) as archive:
        yield {PurePosixPath(n).name.lower(): partial(archive.open, n) for n in archive.namelist()}


def _tags(parts: _Parts, name: str) -> Iterable[ElementTree.Element]:
    return ElementTree.parse(parts[name]()).iter() if name in parts else ()


@dataclass
class _Extent:
    """The last row and column that hold a value, each with such a cell's name."""

    lowest: tuple[int, str] = (0, "")
    rightmost: tuple[int, str] = (0, "")
    filled: int = 0
    _row: int = 0
    _column: int = 0
    _cell: str = ""

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "c":
            self._cell, self._column = attributes.get("r", ""), self._column + 1
            if letters := self._cell.rstrip("0123456789"):
                self._row, self._column = int(self._cell[len(letters) :]), _number(letters)
        elif tag in ("v", "is"):
            self.filled += 1
            if self._row > self.lowest[0]:
                self.lowest = self._row, self._cell
            if self._column > self.rightmost[0]:
                self.rightmost = self._column, self._cell
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0


@cache
def _number(letters: str) -> int:
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        raise ValueError(letters)
    return sum((int(letter, 36) - 9) * 26**power for power, letter in enumerate(letters[::-1]))
