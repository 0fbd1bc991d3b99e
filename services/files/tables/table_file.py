"""Open any supported container as a table. The content decides the format, not the suffix."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.tables import limits
from hedgetree.services.files.tables.decoding import first_bytes
from hedgetree.services.files.tables.delimited import read_delimited
from hedgetree.services.files.tables.options import TableOptions
from hedgetree.services.files.tables.table import LINE, Column, Origin, Table
from hedgetree.services.files.tables.workbook import read_html, read_workbook

_PARQUET_CELLS_AT_ONCE = 10_000_000
_OPAQUE = (pl.Binary, pl.Duration)
_NOT_TABLES = (
    (rb"%PDF", "is a PDF document: download the data as CSV or as a workbook"),
    (rb'\s*(\{\s*"|\[\s*[\[{])', "holds JSON: download the data as CSV or as a workbook"),
    (rb"\s*<\?xml", "holds XML: download the data as CSV, or save it as an .xlsx workbook"),
)


def read_table(path: Path, options: TableOptions, keywords: Collection[str] = ()) -> Table:
    """The whole table. `keywords` are simplified column names that give the header away."""
    first_bytes(path)
    limits.enforce(path, path.stat().st_size, limits.TABLE_BYTES, "bytes")
    parts: list[Table] = []
    for part in read_parts(path, options, keywords):
        parts.append(part)
        limits.enforce(path, expected_rows(parts), limits.TABLE_ROWS, "rows")
    return replace(parts[-1], cells=pl.concat(part.cells for part in parts), share=1.0)


def expected_rows(parts: Collection[Table]) -> float:
    """A cautious estimate of the file's rows from the parts read so far."""
    rows = sum(part.height for part in parts)
    return max(rows, 0.9 * rows / sum(part.share for part in parts))


def read_parts(path: Path, options: TableOptions, keywords: Collection[str]) -> Iterator[Table]:
    """The table in runs of rows; there is at least one, and none is empty."""
    is_empty = True
    for part in _parts(path, options, keywords):
        rows = _without_filler(part)
        if rows.height:
            is_empty = False
            yield rows
    if is_empty:
        raise InputError(f"{path} has no rows of data: export or download it again")


def _parts(path: Path, options: TableOptions, keywords: Collection[str]) -> Iterator[Table]:
    start = first_bytes(path).removeprefix(b"\xef\xbb\xbf")
    if start.startswith(b"PAR1"):
        yield from _read_parquet(path, options)
    elif start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        limits.enforce(path, path.stat().st_size, limits.TABLE_BYTES, "bytes")
        yield read_workbook(path, options, keywords)
    elif re.match(rb"(?is)\s*(?=<).*<(html|table)\b", start):
        limits.enforce(path, path.stat().st_size, limits.TABLE_BYTES, "bytes")
        yield read_html(path, options, keywords)
    else:
        for signature, problem in _NOT_TABLES:
            if re.match(signature, start):
                raise InputError(f"{path} {problem}")
        yield from read_delimited(path, options, keywords)


def _read_parquet(path: Path, options: TableOptions) -> Iterator[Table]:
    try:
        scan = pl.scan_parquet(path.resolve(), glob=False)
        schema = scan.collect_schema()
        names = [n for n, kind in schema.items() if not kind.is_nested() and kind not in _OPAQUE]
        columns = tuple(
            Column(index, "" if name.startswith("__index_level_") else name.strip())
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
    if table.origin.container == "parquet" or not table.columns:
        return table
    kept = pl.repeat(True, table.height, eager=True)
    for expected in ([None] * len(table.columns), [c.name or None for c in table.columns]):
        same = pl.repeat(True, table.height, eager=True)
        for column, cell in zip(table.columns, expected, strict=True):
            same &= table.text(column).eq_missing(pl.Series([cell], dtype=pl.String))
            if not same.any():
                break
        kept &= ~same
    return table if kept.all() else table.take(kept)
