"""Text files with separators, read in blocks so that a large one never lies in memory as text."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.tables import limits
from hedgetree.services.files.tables.decoding import Source, open_text
from hedgetree.services.files.tables.formulas import unguard
from hedgetree.services.files.tables.header import HEAD_ROWS, Header, find_header
from hedgetree.services.files.tables.options import TableOptions
from hedgetree.services.files.tables.table import (
    DITTOS,
    LINE,
    WIDTH,
    Origin,
    Table,
    option,
    rows_text,
)

BLOCK_CHARACTERS = 4_000_000
_BLOCK_CHARACTERS_PER_COLUMN = 10_000
_END = "\x1f"
_WRAPPED = re.compile(r'^"([^"\n]*(?:""[^"\n]*)*)"$', re.MULTILINE)


def read_delimited(
    file: Source, options: TableOptions, keywords: Collection[str]
) -> Iterator[Table]:
    path = file.name
    with open_text(file) as source:
        text = source.read(BLOCK_CHARACTERS)
        restored = _restorer(text)
        text = restored(text)
        separator = find_separator(text)
        text = _with_dittos(text, separator)
        header, skipped = _header(path, text, separator, keywords, options)
        size = max(BLOCK_CHARACTERS, len(header.columns) * _BLOCK_CHARACTERS_PER_COLUMN)
        character_bytes = {"UTF-16": 2, "UTF-32": 4}.get(source.encoding[:6], 1)
        text, line = "".join(text.split("\n", skipped)[skipped:]), skipped + 1
        while text and header.columns:
            next_line, following = source.line, source.read(size)
            is_short = len(following) < size
            following = _with_dittos(restored(following), separator)
            origin = Origin(path, "text", source.encoding, separator)
            if is_short:
                text, following = text + following, ""
            shape = text.count("\n"), len(header.columns), len(text) // 4
            limits.enforce_shape(path, *shape, options.most_columns)
            cells = _regular_rows(text, line, separator, len(header.columns))
            if cells is None:
                cells = _any_rows(path, text, line, separator, len(header.columns))
            share = len(text) * character_bytes / file.size
            table = Table(
                origin, options, header.columns, cells, header.notes, share, not following
            )
            if not text.endswith("\n"):
                _check_last_number(table)
            yield table
            text, line = following, next_line


def _restorer(start: str) -> Callable[[str], str]:
    """A spreadsheet that expected another separator saves each line as one cell.

    It may quote that cell, and add empty ones. The result undoes both.
    """
    lines = [line for line in start.split("\n", HEAD_ROWS)[:HEAD_ROWS] if line]
    bare = [line.rstrip(";") for line in lines]
    is_padded = bare != lines and not any(";" in line for line in bare)
    opening = [line for line in bare[:20] if line]
    is_wrapped = len(opening) > 1 and all(map(_WRAPPED.fullmatch, opening))
    is_wrapped |= any(_WRAPPED.fullmatch(line) and ',""' in line for line in opening)

    def restored(text: str) -> str:
        text = re.sub("(?m);+$", "", text) if is_padded else text
        return _WRAPPED.sub(lambda line: line[1].replace('""', '"'), text) if is_wrapped else text

    return restored


def _with_dittos(text: str, separator: str) -> str:
    """Quotation marks are ditto marks if each is a cell of its own, in a row that is whole.

    Marks that quote a separator or a line end would leave their lines with too many cells or few.
    """
    lines = text.split("\n") if '"' in text else []
    marked = (line.split(separator) for line in lines if '"' in line)
    widths = set()
    for cells in marked:
        if any('"' in cell and cell.strip() != '"' for cell in cells):
            return text
        widths.add(len(cells))
    usual = max((line.count(separator) + 1 for line in lines if '"' not in line), default=0)
    return text.replace('"', DITTOS[0]) if widths == {usual} and usual > 1 else text


def find_separator(text: str) -> str:
    declared = re.match(r'"?sep=(.)"?\W*?\n', text, re.IGNORECASE)
    if declared and declared[1] in "\t;,| :":
        return declared[1]
    lines = [re.sub(r'"[^"]*"', "", line) for line in text.split("\n", HEAD_ROWS)[:HEAD_ROWS]]
    lines = [line for line in lines if not line.startswith("#")] or lines
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;,|"}
    most = max(counts.values())
    if most <= sum(bool(line.strip()) for line in lines) / 10:
        return " " if any(" " in line.strip() for line in lines) else ","
    # Decimal commas abound in files with tabs or semicolons, but not the other way round.
    return next(
        (mark for mark in "\t;" if counts[mark] > most / 2), max(",|", key=counts.__getitem__)
    )


def _header(
    path: Path, text: str, separator: str, keywords: Collection[str], options: TableOptions
) -> tuple[Header, int]:
    """The header, and the number of lines before the data."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(row, reader.line_num) for row in islice(reader, HEAD_ROWS)]
    except csv.Error:
        raise _unsplittable(path, reader.line_num, text) from None
    widest = max((len(row) for row, _ in rows), default=0)
    limits.enforce(path, widest, options.most_columns, "columns")
    header = find_header([row for row, _ in rows], keywords, path, options.places)
    names = unguard(pl.Series([column.name for column in header.columns], dtype=pl.String))
    columns = tuple(replace(c, name=name) for c, name in zip(header.columns, names, strict=True))
    return replace(header, columns=columns), rows[header.body - 1][1] if header.body else 0


def _regular_rows(text: str, line: int, separator: str, width: int) -> pl.DataFrame | None:
    """The fast way, for a block in which every line is one row of `width` cells."""
    if f'{separator} "' in text or separator == " " or not text.endswith("\n"):
        return None
    marked = text.encode().replace(b"\n", f"{separator}{_END}\n".encode())
    schema = dict.fromkeys([*map(str, range(width)), _END], pl.String)
    try:
        cells = pl.read_csv(marked, has_header=False, separator=separator, schema=schema)
    except pl.exceptions.PolarsError:
        return None
    if cells.height != text.count("\n") or not cells[_END].eq_missing(_END).all():
        return None
    return cells.drop(_END).with_columns(
        pl.Series(LINE, np.arange(line, line + cells.height)),
        pl.lit(width, pl.Int64).alias(WIDTH),
    )


def _any_rows(path: Path, text: str, line: int, separator: str, width: int) -> pl.DataFrame:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    cells: list[str] = []
    lines, widths, comments, start = [], [], [], line
    written = text.split("\n") if '"' in text else []
    try:
        for row in reader:
            spanned = written[start - line : reader.line_num]
            if spanned[1:] and sum(_is_row(each.split(separator), width) for each in spanned) > 1:
                raise InputError(
                    f"{path}, line {start}: a quotation mark makes one cell of the rows up to line "
                    f"{start + len(spanned) - 1}: if it is a ditto mark, write what it stands for"
                )
            is_marked = len(row) != width and row and row[0].startswith(("#", "//", "```"))
            if is_marked and _figures(row[1:]) < 2:
                comments.append(start)
            else:
                if any(cell.strip() for cell in row[width:]):
                    raise _too_wide(path, start, len(row), width, separator)
                cells += row if len(row) == width else (row + [""] * width)[:width]
                lines.append(start)
                widths.append(min(len(row), width))
            start = line + reader.line_num
    except csv.Error:
        raise _unsplittable(path, start, text) from None
    if comments:
        said = f"left out {rows_text(len(comments))} as a comment"
        progress.notice(f"{path}, line {comments[0]}: {said}")
    columns = {str(i): pl.Series(cells[i::width], dtype=pl.String) for i in range(width)}
    numbers = {LINE: pl.Series(lines, dtype=pl.Int64), WIDTH: pl.Series(widths, dtype=pl.Int64)}
    return pl.DataFrame(columns | numbers).with_columns(pl.col(pl.String).replace("", None))


def _is_row(cells: list[str], width: int) -> bool:
    return len(cells) >= width and _figures(cells) >= min(width - 1, 2)


def _figures(cells: list[str]) -> int:
    return sum(bool(re.match(r'[\s"+-]*\d', cell)) for cell in cells)


def _unsplittable(path: Path, line: int, text: str) -> InputError:
    if '"' not in text:
        return InputError(
            f"{path}, line {line}: a cell is too long, with over {csv.field_size_limit():,} "
            "characters: check that this is the right file"
        )
    return InputError(
        f"{path}, line {line}: a quotation mark is misplaced or never closed. "
        "The file is cut off or damaged, so download it again or correct the line"
    )


def _too_wide(path: Path, line: int, cells: int, width: int, separator: str) -> InputError:
    remedy = "quote numbers that hold a comma" if separator == "," else "correct the line"
    spare = " ".join(option("--ignore", f"column {n + 1}") for n in range(width, cells)[:9])
    return InputError(
        f"{path}, line {line}: the row has {cells} cells, but the header has {width}: "
        f"{remedy} or, if each cell is under its heading and the rest is spare, give {spare}"
    )


def _check_last_number(table: Table) -> None:
    """A file without a final line end may stop in the middle of a number."""
    if not table.height or not table.columns:
        return
    *others, last = table.text(table.columns[-1]).tail(200).to_list()
    numbers = [n for cell in others if (n := re.fullmatch(r"-?([\d.,]*?\d)([.,]\d+)?", cell or ""))]
    end = re.fullmatch(r"-?([\d.,]*?\d)([.,]\d*)?", last or "")
    if not end or len(numbers) < 2:
        return
    decimals = {len(number[2] or "") for number in numbers}
    shortest = min(len(number[0].lstrip("-")) for number in numbers)
    lost_decimals = (len(decimals) == 1 or not end[2]) and len(end[2] or "") < min(decimals)
    # A few numbers may have as many decimals by chance, unless zeros fill them up.
    is_filled = len(numbers) >= 8 and any((number[2] or "").endswith("0") for number in numbers)
    is_format = is_filled or len({number[0] for number in numbers}) >= 50
    if (lost_decimals and is_format) or end[2] in (".", ","):
        raise table.error(
            f"the file ends in {last!r}, which has fewer digits than the numbers above it, so it "
            "seems cut off: download it again or, if the number is whole, add a line end",
            table.height - 1,
        )
    if lost_decimals or len(end[0].lstrip("-")) < shortest:
        table.notice(f"the file ends in {last!r}: check that it is not cut off", table.height - 1)
