"""A file's rows below its header, with what is needed to point at a cell in a message."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl

from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Bools, Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.tables.formulas import unguard
from hedgetree.services.files.tables.options import TableOptions

LINE = "line"
WIDTH = "width"
_PLACES = {"xml": "line", "edifact": "segment", "json": "entry"}


def simplified(name: str) -> str:
    """A name without letter case, spaces and punctuation, for comparing."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def composed(text: str) -> str:
    """An accented letter as one character, however it was typed."""
    return unicodedata.normalize("NFC", text)


def listing(names: Iterable[str], most: int = 25) -> str:
    quoted = [repr(name[:80]) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


@dataclass(frozen=True)
class Column:
    """`details` are what further header rows say about the column, such as its unit."""

    position: int
    name: str
    details: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        return str(self.position)

    @property
    def number_key(self) -> str:
        """Where a workbook's cells that are stored as numbers are kept."""
        return f"number {self.position}"

    @property
    def label(self) -> str:
        return self.name or f"column {self.position + 1}"

    @property
    def title(self) -> str:
        return " ".join((self.name, *self.details)).strip()

    def is_called(self, words: Iterable[str]) -> bool:
        """Whether the name, less any bracketed remark, is one of these simplified words."""
        return simplified(re.sub(r"[(\[].*", "", self.name)) in words


@dataclass(frozen=True)
class Origin:
    """`separator` and `encoding` belong to text files, and `sheet` to workbooks."""

    path: Path
    container: str
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None


@dataclass(frozen=True, eq=False)
class Table:
    """`cells` has a column per `Column.key`, each row's `LINE` and, for text, its `WIDTH`.

    `notes` are the lines above the header. `share` is the part of the file that these rows are,
    and `is_last` whether they end it. `keys` are the columns known to tell its series apart.
    """

    origin: Origin
    options: TableOptions
    columns: tuple[Column, ...]
    cells: pl.DataFrame
    notes: tuple[str, ...] = ()
    share: float = 1.0
    is_last: bool = True
    keys: tuple[Column, ...] = ()

    @property
    def height(self) -> int:
        return self.cells.height

    def text(self, column: Column) -> pl.Series:
        """The trimmed cells; empty ones are null."""
        return as_text(self.cells[column.key])

    def labels(self, cells: pl.Series) -> pl.Series:
        """Cells as the names that they stand for."""
        text = as_text(cells).str.normalize("NFC")
        return unguard(text) if self.origin.separator else text

    def sample(self, column: Column) -> list[str]:
        """Some filled cells from all over the column."""
        cells = self.cells[column.key].drop_nulls()
        rows = np.unique(np.append(np.linspace(0, len(cells) - 1, 41), range(9)).astype(np.int64))
        return as_text(cells.gather(rows[(rows >= 0) & (rows < len(cells))])).drop_nulls().to_list()

    def take(self, rows: Bools | Ints | pl.Series) -> Self:
        chosen = pl.Series(rows)
        cells = self.cells.filter(chosen) if chosen.dtype == pl.Boolean else self.cells[chosen]
        return replace(self, cells=cells)

    def find(self, *spellings: str) -> Column | None:
        """The column with the first of these simplified names that there is."""
        for spelling in spellings:
            found = [column for column in self.columns if column.is_called((spelling,))]
            if len(found) > 1:
                raise self.error(f"two columns are named {found[0].name!r}: rename or remove one")
            if found:
                return found[0]
        return None

    def lacks(self, what: str) -> InputError:
        names = listing(column.label for column in self.columns)
        return self.error(f"it needs {what}, but its columns are {names}: add or rename one")

    def line(self, row: int) -> str:
        word = "line" if self.origin.separator else _PLACES.get(self.origin.container, "row")
        return f"{word} {self.cells[LINE][int(row)]}"

    def error(self, message: str, row: int | None = None) -> InputError:
        return InputError(self._placed(message, row))

    def notice(self, message: str, row: int | None = None) -> None:
        progress.notice(self._placed(message, row))

    def _placed(self, message: str, row: int | None) -> str:
        return f"{self.origin.path}{'' if row is None else ', ' + self.line(row)}: {message}"

    def without_footer(self, keys: Sequence[Column], pattern: str) -> Self:
        """Less the last rows, such as totals and sources, in which no key matches `pattern`."""
        tail = replace(self, cells=self.cells.tail(30))
        keyed = np.zeros(tail.height, dtype=bool)
        for key in keys:
            keyed |= tail.text(key).str.contains(pattern).fill_null(False).to_numpy()
        if not keyed.any() or keyed[-1]:
            return self
        end = self.height - int(np.argmax(keyed[::-1]))
        words = (cell for column in self.columns if (cell := self.cells[column.key][end]))
        self.notice(f"left out the rows from here on as a footer ({next(words, '')!r})", end)
        return replace(self, cells=self.cells.head(end))

    def require_whole_rows(self) -> None:
        """Refuse a row with too few cells, unless what it lacks is usually empty anyway."""
        if WIDTH not in self.cells.columns or self.cells[WIDTH].min() == self.cells[WIDTH].max():
            return
        widths = self.cells[WIDTH].to_numpy()
        for column in reversed(self.columns):
            short = widths <= column.position
            if short.any() and self.text(column).null_count() < self.height / 2:
                row = int(np.argmax(short))
                raise self.error(
                    f"the row ends after {widths[row]} of {len(self.columns)} cells: the file is "
                    "cut off or damaged here, so download it again or complete the row",
                    row,
                )


def as_text(cells: pl.Series) -> pl.Series:
    kind = cells.dtype
    if isinstance(kind, pl.Datetime):
        moments = cells.dt.convert_time_zone("UTC") if kind.time_zone else cells
        return moments.dt.to_string("%Y-%m-%dT%H:%M:%S%.f" + ("Z" if kind.time_zone else ""))
    text = cells.cast(pl.String).str.strip_chars()
    return text.set(text == "", None) if (text == "").any() else text


def encode(cells: pl.Series) -> tuple[Ints, Ints]:
    """The rows where each distinct cell first appears, in order, and each row's index in them."""
    first = cells.arg_unique()
    codes = cells.replace_strict(cells.gather(first), np.arange(len(first)), return_dtype=pl.Int64)
    return first.to_numpy().astype(np.int64), codes.to_numpy()
