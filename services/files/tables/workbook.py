"""Workbooks, and the HTML tables that some portals hand out under a workbook's name."""

import csv
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import fastexcel
import polars as pl

from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.tables import extents, limits
from hedgetree.services.files.tables.archives import check_workbook
from hedgetree.services.files.tables.decoding import Source, open_text
from hedgetree.services.files.tables.delimited import find_separator
from hedgetree.services.files.tables.header import HEAD_ROWS, find_header
from hedgetree.services.files.tables.numbers import EITHER_WAY
from hedgetree.services.files.tables.options import TableOptions
from hedgetree.services.files.tables.table import LINE, Origin, Table, composed, listing


@contextmanager
def opened(file: Source, options: TableOptions) -> Iterator[fastexcel.ExcelReader]:
    limits.enforce(file.name, file.size, limits.TABLE_BYTES, "bytes")
    check_workbook(file)
    try:
        extents.check_book(file, options.most_columns)
        yield fastexcel.read_excel(file.path.read_bytes())
    except (fastexcel.FastExcelError, NotImplementedError, *extents.DAMAGE):
        raise InputError(
            f"{file} is not a readable workbook: it is cut off, damaged or protected by a "
            "password, so download or save it again"
        ) from None


def read_workbook(file: Source, options: TableOptions, keywords: Collection[str]) -> Table:
    path = file.name
    with opened(file, options) as book:
        sheet, text = _choose_sheet(file, book, options)
        numbers, origin = _stored_numbers(book, sheet, text), Origin(path, "workbook", sheet=sheet)
        if extents.counts_from_1904(file):
            origin = replace(origin, day_1970=24107)
    if text.width == 1:
        text, numbers = _split_lines(path, text.to_series().fill_null("").to_list(), options), []
    # A time of day is stored as a time on day 0 of either date system, and 24:00 as day 1.
    text = text.with_columns(
        pl.all()
        .str.replace(r"^(1899-12-3[01]|1904-01-01) ", "")
        .str.replace(r"^(1900-01-01|1904-01-02) 00:00:00$", "24:00:00")
    )
    return _table(origin, options, text, numbers, keywords)


def read_html(file: Source, options: TableOptions, keywords: Collection[str]) -> Table:
    parser = _HtmlRows()
    with open_text(file) as source:
        parser.feed(source.read())
    if not any(parser.rows) or not parser.is_closed:
        raise InputError(f"{file} is a web page without a whole table: download the data as CSV")
    origin = Origin(file.name, "html", source.encoding)
    return _table(origin, options, _frame(file.name, parser.rows, options), [], keywords)


def _frame(path: Path, rows: list[list[str]], options: TableOptions) -> pl.DataFrame:
    width, filled = max([1, *map(len, rows)]), sum(len(row) - row.count("") for row in rows)
    limits.enforce_shape(path, len(rows), width, filled, options.most_columns)
    schema = dict.fromkeys(map(str, range(width)), pl.String)
    return pl.DataFrame([row + [""] * (width - len(row)) for row in rows], schema, orient="row")


def _split_lines(path: Path, lines: list[str], options: TableOptions) -> pl.DataFrame:
    """A spreadsheet that expected another separator has put each line in one cell."""
    separator = find_separator("\n".join(lines[:HEAD_ROWS])).replace(" ", "\t")
    try:
        rows = [next(csv.reader([line], delimiter=separator, strict=True)) for line in lines]
        return _frame(path, rows, options)
    except csv.Error:
        raise InputError(f"{path} has only one column: give each value its own cell") from None


def _table(
    origin: Origin,
    options: TableOptions,
    text: pl.DataFrame,
    numbers: list[pl.Series],
    keywords: Collection[str],
) -> Table:
    head = text.head(HEAD_ROWS).fill_null("").rows()
    header = find_header(head, keywords, origin.path, [p for p in options.places if p < text.width])
    stored = [cells.alias(c.number_key) for c, cells in zip(header.columns, numbers, strict=False)]
    cells = text.with_columns(stored).with_row_index(LINE, offset=1).slice(header.body)
    return Table(origin, options, header.columns, cells, header.notes)


def _load(book: fastexcel.ExcelReader, sheet: str, kind: fastexcel.DType) -> pl.DataFrame:
    frame = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind).to_polars()
    return frame.rename({name: str(index) for index, name in enumerate(frame.columns)})


def _choose_sheet(
    file: Source, book: fastexcel.ExcelReader, options: TableOptions
) -> tuple[str, pl.DataFrame]:
    """The sheet that the user names, or else the only one with a table of figures."""
    path, names, wanted = file.name, book.sheet_names, options.sheet

    def text_of(name: str) -> pl.DataFrame:
        extents.check_sheet(file, name, options.most_columns)
        return _load(book, name, "string")

    if wanted is not None:
        for name in names:
            if composed(name).strip().casefold() == composed(wanted).strip().casefold():
                return name, text_of(name)
        raise InputError(f"{path} has no sheet {wanted!r}: give --sheet one of {listing(names)}")
    sheets = {name: text_of(name) for name in names}
    tables = [name for name, text in sheets.items() if _has_figures(text)] or names[:1]
    if len(tables) != 1:
        raise InputError(f"{path} has data on the sheets {listing(tables)}: choose with --sheet")
    return tables[0], sheets[tables[0]]


def _has_figures(text: pl.DataFrame) -> bool:
    rows = text.head(HEAD_ROWS).rows()
    return any(sum(bool(cell and cell[-1].isdigit()) for cell in row) >= 2 for row in rows)


def _stored_numbers(book: fastexcel.ExcelReader, sheet: str, text: pl.DataFrame) -> list[pl.Series]:
    """The cells that hold numbers, at full precision; as text they are rounded.

    The library also turns the text `1.234` into a number. Only true numbers convert to dates,
    which tells the two apart.
    """
    numbers = _load(book, sheet, "float").get_columns()
    doubtful = [cells.str.contains(EITHER_WAY).fill_null(False) for cells in text]
    if not any(cells.any() for cells in doubtful):
        return numbers
    moments = _load(book, sheet, "datetime")
    return [
        values.set(doubt & moment.is_null(), None)
        for values, doubt, moment in zip(numbers, doubtful, moments, strict=True)
    ]


class _HtmlRows(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self.is_closed = False
        self._cell: int | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr":
            self.rows.append([])
            self.is_closed, self._cell = False, None
        elif tag in ("td", "th") and self.rows:
            span = dict(attrs).get("colspan") or ""
            self._cell = len(self.rows[-1])
            self.rows[-1] += [""] * (max(int(span[:3]), 1) if span.isdecimal() else 1)

    def handle_endtag(self, tag: str) -> None:
        self.is_closed |= tag == "table"
        if tag in ("td", "th", "tr", "table"):
            self._cell = None

    def handle_data(self, data: str) -> None:
        if self._cell is not None:
            self.rows[-1][self._cell] += data
