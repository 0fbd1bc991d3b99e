"""A file's rows below its header, with what is needed to point at a cell in a message."""

import re
import shlex
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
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
DITTOS = '〃"„“”'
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


def rows_text(count: int) -> str:
    return "this row" if count == 1 else f"this row and {count - 1:,} more"


def option(flag: str, value: str) -> str:
    """Ready to paste. Every shell takes double quotes, unless they hold what it would expand."""
    quoted = shlex.quote(value) if re.search(r'["$`\\!]', value) else f'"{value}"'
    return f"{flag}{'=' if value.startswith('-') else ' '}{quoted}"


@dataclass(frozen=True)
class Column:
    """`details` are what further header rows say about the column, such as its unit."""

    position: int
    name: str
    details: tuple[str, ...] = ()
    is_renamed: bool = False

    @property
    def key(self) -> str:
        return str(self.position)

    @property
    def number_key(self) -> str:
        """Where a workbook's cells that are stored as numbers are kept."""
        return f"number {self.position}"

    @property
    def place(self) -> str:
        return f"column {self.position + 1}"

    @property
    def label(self) -> str:
        return self.name or self.place

    @property
    def title(self) -> str:
        return " ".join((self.name, *self.details)).strip()

    @cached_property
    def heading(self) -> str:
        """What every reader knows a column by: its simplified name, less any bracketed remark."""
        return simplified(re.sub(r"[(\[].*", "", self.name))

    def is_called(self, words: Iterable[str]) -> bool:
        return self.heading in words

    def matches(self, pattern: str) -> bool:
        return bool(self.heading and re.fullmatch(pattern, self.heading))


@dataclass(frozen=True)
class Origin:
    """`separator` and `encoding` belong to text files, and `sheet` to workbooks.

    `day_1970` is the number that a spreadsheet gives to 1 January 1970.
    """

    path: Path
    container: str
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    day_1970: int = 25569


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

    def distinct(self, column: Column) -> list[str]:
        """Each filled cell once."""
        return self.text(column).drop_nulls().unique(maintain_order=True).to_list()

    def sample(self, column: Column) -> list[str]:
        """Some filled cells from all over the column."""
        cells = self.cells[column.key].drop_nulls()
        rows = np.unique(np.append(np.linspace(0, len(cells) - 1, 41), range(9)).astype(np.int64))
        return as_text(cells.gather(rows[(rows >= 0) & (rows < len(cells))])).drop_nulls().to_list()

    def take(self, rows: Bools | Ints | pl.Series) -> Self:
        chosen = pl.Series(rows)
        cells = self.cells.filter(chosen) if chosen.dtype == pl.Boolean else self.cells[chosen]
        return replace(self, cells=cells)

    def without(self, rows: Bools | pl.Series, reason: str) -> Self:
        """Less these rows, which a notice accounts for."""
        gone = pl.Series(rows)
        if count := gone.sum():
            self.notice(f"left out {rows_text(int(count))} {reason}", gone.arg_true()[0])
        return self.take(~gone) if count else self

    def find(self, *spellings: str) -> Column | None:
        """The column with the first of these simplified names that there is."""
        for spelling in spellings:
            if found := [column for column in self.columns if column.heading == spelling]:
                return self.only(found, f"are named {found[0].name!r}")
        return None

    def only(self, columns: Sequence[Column], problem: str) -> Column:
        """The one column that may say something. One that the user named goes before others."""
        first, *others = [column for column in columns if column.is_renamed] or columns
        if others:
            raise self.error(
                f"both {self.name_of(first)!r} and {self.name_of(others[0])!r} {problem}: give "
                f"{self.ignoring(others[0])} or {self.ignoring(first)}"
            )
        return first

    def name_of(self, column: Column) -> str:
        """How an option can name the column, and no other."""
        twins = [other for other in self.columns if other.label == column.label and other != column]
        if not twins:
            return column.label
        return column.place if column.title in (t.title for t in twins) else column.title

    def names(self, columns: Sequence[Column]) -> str:
        return listing([*map(self.name_of, columns[:25]), *(c.label for c in columns[25:])])

    def guessed(self, column: Column, what: str) -> None:
        """Say that a column with an unknown heading gave meaning."""
        self.notice(f"took {what} from {column.label!r}; {self.ignoring(column)} leaves it out")

    def renaming(self, column: Column, name: str) -> str:
        return option("--rename", f"{self.name_of(column)}={name}")

    def ignoring(self, column: Column) -> str:
        return option("--ignore", self.name_of(column))

    def or_ignoring(self, columns: Iterable[Column]) -> str:
        """The end of a remedy, if there are columns whose leaving out is one too."""
        cures = " or ".join(map(self.ignoring, islice(columns, 3)))
        return cures and f", or give {cures}"

    def lacks(self, what: str, name: str = "", among: Iterable[Column] = ()) -> InputError:
        """`among` are the columns that may be the one which should have this `name`."""
        cures = [self.renaming(column, name) for column in islice(among, 4)]
        remedy = f"if one of them is that, give {' or '.join(cures)}" if cures else "add one"
        names = listing(column.label for column in self.columns)
        if name and not cures:
            remedy += f", or name it as in {option('--rename', f'COLUMN={name}')}"
        return self.error(f"it needs {what}, but its columns are {names}: {remedy}")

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
        rows = self.cells[end:].select(column.key for column in self.columns).rows()
        words = (str(next(filter(None, row), "")) for row in rows)
        return self.without(np.arange(self.height) >= end, f"as a footer ({listing(words, 4)})")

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
