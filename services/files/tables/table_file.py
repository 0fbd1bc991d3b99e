"""Open any supported container as a table. The content decides the format, not the suffix."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.tables import limits
from hedgetree.services.files.tables.archives import unpacked
from hedgetree.services.files.tables.decoding import Source, first_bytes, first_text
from hedgetree.services.files.tables.delimited import read_delimited
from hedgetree.services.files.tables.entsoe import read_market_document
from hedgetree.services.files.tables.headings import as_told
from hedgetree.services.files.tables.json_lists import read_json
from hedgetree.services.files.tables.mscons import read_mscons
from hedgetree.services.files.tables.options import TableOptions
from hedgetree.services.files.tables.table import (
    DITTOS,
    LINE,
    Column,
    Origin,
    Table,
    composed,
    listing,
)
from hedgetree.services.files.tables.workbook import read_html, read_workbook

_PARQUET_CELLS_AT_ONCE = 10_000_000
_OPAQUE = (pl.Binary, pl.Duration)
_EDIFACT = re.compile(r"\s*(UNA[^\w\s]{2}[.,].{3}\s*UN[BH]|UN[BH]\+)", re.DOTALL)
_MARKET_DOCUMENT = re.compile(r"[^<]*(<[?!][^<]*)*<(\w+:)?\w*MarketDocument\b")
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[\[\]{])')
_NOT_TABLES = (
    (r"%PDF", "is a PDF document: download the data as CSV or as a workbook"),
    (r"\s*<\?xml", "holds XML, but no ENTSO-E market document: download the data as CSV"),
)


def read_table(path: Path, options: TableOptions, keywords: Collection[str] = ()) -> Table:
    """The whole table. `keywords` are simplified column names that give the header away."""
    with unpacked(path, options) as (files, options):
        return table_in(_only_table(path, files, options, keywords), options, keywords)


def read_parts(path: Path, options: TableOptions, keywords: Collection[str]) -> Iterator[Table]:
    """The table in runs of rows; there is at least one, and none is empty."""
    with unpacked(path, options) as (files, options):
        yield from _filled_parts(_only_table(path, files, options, keywords), options, keywords)


def table_in(file: Source, options: TableOptions, keywords: Collection[str] = ()) -> Table:
    """The whole table in a file that is no archive."""
    limits.enforce(file.name, file.size, limits.TABLE_BYTES, "bytes")
    parts: list[Table] = []
    for part in _filled_parts(file, options, keywords):
        parts.append(part)
        limits.enforce(file.name, expected_rows(parts), limits.TABLE_ROWS, "rows")
    whole = replace(parts[-1], cells=pl.concat(part.cells for part in parts), share=1.0)
    return _without_dittos(whole)


def expected_rows(parts: Collection[Table]) -> float:
    """A cautious estimate of the file's rows from the parts read so far."""
    rows = sum(part.height for part in parts)
    return max(rows, 0.9 * rows / sum(part.share for part in parts))


def _only_table(
    path: Path, files: Sequence[Source], options: TableOptions, keywords: Collection[str]
) -> Source:
    """Of an archive's files, the one with such a table. A damaged one must not be passed over."""

    def may_fit(file: Source) -> bool:
        try:
            table = next(_parts(file, options, keywords), None)
        except InputError:
            return True
        return table is not None and any(c.is_called(keywords) for c in table.columns)

    fitting = files if len(files) == 1 else list(filter(may_fit, files)) or files
    if len(fitting) > 1:
        names = listing(file.name.relative_to(path).as_posix() for file in fitting)
        raise InputError(f"{path} holds several files ({names}): choose one with --sheet")
    if len(files) > 1:
        progress.notice(f"read {fitting[0]}, and none of the archive's other files")
    return fitting[0]


def _filled_parts(
    file: Source, options: TableOptions, keywords: Collection[str]
) -> Iterator[Table]:
    is_empty = True
    for part in _parts(file, options, keywords):
        limits.enforce(file.name, len(part.columns), options.most_columns, "columns")
        rows = _without_filler(part)
        if rows.height:
            is_empty = False
            yield as_told(rows) if options.told else rows
    if is_empty:
        raise InputError(f"{file} has no rows of data: export or download it again")


def _parts(file: Source, options: TableOptions, keywords: Collection[str]) -> Iterator[Table]:
    start, text = first_bytes(file.path), first_text(file.path)
    keywords = keywords and {*keywords, *(Column(0, name).heading for name in options.told)} - {""}
    if start.startswith(b"PAR1"):
        yield from _read_parquet(file, options)
        return
    whole: Callable[[Source, TableOptions], Table]
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        whole = partial(read_workbook, keywords=keywords)
    elif _MARKET_DOCUMENT.match(text):
        whole = read_market_document
    elif _EDIFACT.match(text):
        whole = read_mscons
    elif _JSON.match(text):
        whole = read_json
    elif re.match(r"(?is)\s*(?=<).*<(html|table)\b", text):
        whole = partial(read_html, keywords=keywords)
    else:
        for signature, problem in _NOT_TABLES:
            if re.match(signature, text):
                raise InputError(f"{file} {problem}")
        yield from read_delimited(file, options, keywords)
        return
    limits.enforce(file.name, file.size, limits.TABLE_BYTES, "bytes")
    yield whole(file, options)


def _read_parquet(file: Source, options: TableOptions) -> Iterator[Table]:
    path = file.name
    try:
        scan = pl.scan_parquet(file.path.resolve(), glob=False)
        schema = scan.collect_schema()
        names = [n for n, kind in schema.items() if not kind.is_nested() and kind not in _OPAQUE]
        limits.enforce(path, len(names), options.most_columns, "columns")
        columns = tuple(
            Column(index, "" if name.startswith("__index_level_") else composed(name).strip())
            for index, name in enumerate(names)
        )
        height = scan.select(pl.len()).collect().item() if names else 0
        step = max(_PARQUET_CELLS_AT_ONCE // max(len(names), 1), 1)
        for start in range(0, height, step):
            frame = scan.slice(start, step).collect()
            cells = {column.key: frame[name] for column, name in zip(columns, names, strict=True)}
            rows = pl.DataFrame({**cells, LINE: np.arange(frame.height) + start + 1})
            yield Table(Origin(path, "parquet"), options, columns, rows, share=rows.height / height)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise InputError(
            f"{path} is not a readable Parquet file: it is cut off or damaged, so export it again"
        ) from None


def _without_filler(table: Table) -> Table:
    """Less the empty rows, and the header where files that were pasted together repeat it."""
    if table.origin.container in ("parquet", "xml", "edifact") or not table.columns:
        return table

    def are(expected: Sequence[str | None]) -> pl.Series:
        same = pl.repeat(True, table.height, eager=True)
        for column, cell in zip(table.columns, expected, strict=True):
            same &= table.text(column).eq_missing(pl.Series([cell], dtype=pl.String))
            if not same.any():
                break
        return same

    if (is_empty := are([None] * len(table.columns))).any():
        table = table.take(~is_empty)
    return table.without(are([c.name or None for c in table.columns]), "as a repeated header")


def _without_dittos(table: Table) -> Table:
    """A cell that holds only a ditto mark repeats the one above."""
    for column in (c for c in table.columns if table.cells[c.key].dtype == pl.String):
        if not table.cells[column.key].str.contains_any([*DITTOS]).any():
            continue
        is_ditto = table.text(column).is_in([*DITTOS]).fill_null(False)
        if is_ditto[0]:
            raise table.error(f"{column.label!r} has a ditto mark, but no row above: fill it in", 0)
        if len(rows := is_ditto.arg_true()):
            table.notice(f"the ditto marks in {column.label!r} repeat the cell above", rows[0])
            above = np.maximum.accumulate(np.where(is_ditto, 0, np.arange(table.height)))
            keys = {column.key, column.number_key} & {*table.cells.columns}
            table = replace(table, cells=table.cells.with_columns(pl.col(keys).gather(above)))
    return table
