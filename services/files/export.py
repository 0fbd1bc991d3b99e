"""Tables out: CSV, TSV, Parquet and workbooks, in layouts that the readers take back exactly."""

import io
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source

from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats, Ints, Times
from hedgetree.services.domain.errors import InputError, disk_fault
from hedgetree.services.domain.files import replacing
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.series import Series
from hedgetree.services.files.tables.formulas import guard

SHEET_ROWS = 1_048_575
SHEET_COLUMNS = 16_384
CELL_CHARACTERS = 32_767
_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_ROWS_AT_ONCE = 500_000


@dataclass(frozen=True)
class LongTable:
    """A table that is made a run of rows at a time: `slice` takes the first row and a count."""

    height: int
    slice: Callable[[int, int], pl.DataFrame]


def write_table(frame: pl.DataFrame | LongTable, path: Path) -> None:
    """Write the format that the suffix names. The file appears whole or not at all."""
    suffix = path.suffix.lower()
    starts = range(0, max(frame.height, 1), _ROWS_AT_ONCE)
    pieces = (frame.slice(start, _ROWS_AT_ONCE) for start in starts)
    if suffix == ".xlsx":
        _check_sheet("the table", frame.height, frame.slice(0, 0).width)
        write_workbook({"data": frame.slice(0, frame.height)}, path)
    elif suffix == ".parquet":
        source = register_io_source(lambda *_: pieces, schema=frame.slice(0, 0).schema)
        with replacing(path) as draft:
            try:
                source.sink_parquet(draft)
            except pl.exceptions.ComputeError as error:
                raise (OSError(error) if disk_fault(error) else error) from None
    elif suffix in _SEPARATORS:
        with replacing(path) as draft, draft.open("wb") as file:
            for index, rows in enumerate(map(_guarded, pieces)):
                rows.write_csv(file, separator=_SEPARATORS[suffix], include_header=index == 0)
    else:
        raise InputError(
            f"cannot tell which format {path} should have: "
            "end its name in .csv, .tsv, .parquet or .xlsx"
        )


def csv_text(frame: pl.DataFrame) -> str:
    return _guarded(frame).write_csv()


def write_workbook(sheets: Mapping[str, pl.DataFrame], path: Path) -> None:
    """One sheet per frame. Text is stored as text, and times with a zone as ISO text in UTC."""
    import xlsxwriter

    sheets = {name: _with_whole_texts(_plain(frame)) for name, frame in sheets.items()}
    for name, frame in sheets.items():
        _check_sheet(name, frame.height, frame.width)
    settings = {"constant_memory": True, "nan_inf_to_errors": True, "use_zip64": True}
    # Zipped in memory, because an archive that fails on disk complains again when it is collected.
    with replacing(path) as draft:
        book = xlsxwriter.Workbook(zipped := io.BytesIO(), settings)
        for name, frame in sheets.items():
            title = re.sub(r"[\[\]:*?/\\']", " ", name)[:31]
            _fill_sheet(book, book.add_worksheet(title), frame)
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise OSError(str(error)) from None
        draft.write_bytes(zipped.getbuffer())


def series_frame(series: Series) -> pl.DataFrame:
    return pl.DataFrame(
        {
            **({"date": series.dates} if series.is_daily else {}),
            "time": _utc(series.times),
            "end": _utc(series.times + series.seconds.astype("timedelta64[s]")),
            f"value [{series.unit}]" if series.unit else "value": series.values,
        }
    )


def scenario_frame(scenarios: ScenarioSet) -> LongTable:
    """Long form: a row per scenario and step."""
    labels = pl.Series(scenarios.labels, dtype=pl.String)
    height = scenarios.count * scenarios.steps

    def rows(start: int, count: int) -> pl.DataFrame:
        scenario, step = np.divmod(np.arange(start, min(start + count, height)), scenarios.steps)
        return pl.DataFrame(
            {
                "scenario": labels.gather(scenario),
                **_when(step, scenarios.times),
                "probability": scenarios.probabilities[scenario],
                **_components(scenarios.components, scenarios.values[scenario, step]),
            }
        )

    return LongTable(height, rows)


def tree_frame(tree: ScenarioTree) -> pl.DataFrame:
    """A row per node. Named nodes keep their numbers in `node_number`."""
    nodes = pl.Series(tree.labels or tree.numbers)
    return pl.DataFrame(
        {
            "node": nodes,
            "parent": nodes.gather(pl.Series(tree.parent).replace(-1, None)),
            **({"node_number": tree.numbers} if tree.labels else {}),
            **_when(tree.step, tree.times),
            "probability": tree.probability,
            **_components(tree.components, tree.values),
        }
    )


def _check_sheet(name: str, rows: int, columns: int) -> None:
    if rows > SHEET_ROWS or columns > SHEET_COLUMNS:
        raise InputError(
            f"{name} has {rows:,} rows and {columns:,} columns, but a sheet holds "
            f"{SHEET_ROWS:,} and {SHEET_COLUMNS:,}: export to .csv or .parquet instead"
        )


def _utc(times: Times) -> pl.Series:
    return pl.Series(times.astype("datetime64[us]")).dt.replace_time_zone("UTC")


def _when(steps: Ints, times: Times | None) -> dict[str, pl.Series]:
    return {"step": pl.Series(steps)} if times is None else {"time": _utc(times).gather(steps)}


def _components(names: tuple[str, ...], values: Floats) -> dict[str, Floats]:
    return {name: values[..., index].ravel() for index, name in enumerate(names)}


def _plain(frame: pl.DataFrame) -> pl.DataFrame:
    """Only numbers, truth values, dates, times without a zone, and text."""
    return pl.DataFrame([_plain_column(column) for column in frame])


def _plain_column(column: pl.Series) -> pl.Series:
    kind = column.dtype
    if isinstance(kind, pl.Datetime) and kind.time_zone:
        moments = column.dt.convert_time_zone("UTC").unique()
        return column.dt.convert_time_zone("UTC").replace_strict(
            moments, moments.dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ"), return_dtype=pl.String
        )
    if kind.is_numeric() or kind in (pl.Boolean, pl.Date, pl.Datetime, pl.String):
        return column
    texts = [None if cell is None else str(cell) for cell in column.to_list()]
    return pl.Series(column.name, texts, dtype=pl.String)


def _with_whole_texts(frame: pl.DataFrame) -> pl.DataFrame:
    """Text that is too long for a cell goes on in further columns."""
    columns = []
    for column in frame:
        if column.dtype != pl.String or not (column.str.len_bytes() > CELL_CHARACTERS).any():
            columns.append(column)
            continue
        # A spreadsheet counts a character beyond U+FFFF, such as an emoji, as two.
        size = CELL_CHARACTERS // (1 + column.str.contains("[\U00010000-\U0010ffff]").any())
        starts = range(0, max(column.str.len_chars().drop_nulls()), size)
        columns.append(column.str.slice(0, size))
        for number, start in enumerate(starts[1:], start=2):
            rest = column.str.slice(start, size).replace("", None)
            columns.append(rest.alias(f"{column.name} (part {number})"))
        if len(starts) > 1:
            progress.notice(f"{column.name!r} is too long for a cell, and goes on in the next")
    return pl.DataFrame(columns)


def _guarded(frame: pl.DataFrame) -> pl.DataFrame:
    names = guard(pl.Series(frame.columns, dtype=pl.String))
    return pl.DataFrame(
        (guard(column) if column.dtype == pl.String else column).alias(name)
        for name, column in zip(names, _plain(frame), strict=True)
    )


def _fill_sheet(book: Any, sheet: Any, frame: pl.DataFrame) -> None:
    bold = book.add_format({"bold": True, "bottom": 1})
    formats = [book.add_format({"num_format": _number_format(column)}) for column in frame]
    for index, column in enumerate(frame):
        sheet.set_column(index, index, _width(column))
        sheet.write_string(0, index, column.name, bold)
    # `write` would turn text such as {=A1} into a formula.
    writers = [sheet.write_string if kind == pl.String else sheet.write for kind in frame.dtypes]
    for row, cells in enumerate(frame.iter_rows(), start=1):
        for index, cell in enumerate(cells):
            if cell is not None:
                writers[index](row, index, cell, formats[index])
    sheet.freeze_panes(1, 0)
    if frame.width:
        sheet.autofilter(0, 0, frame.height, frame.width - 1)


def _number_format(column: pl.Series) -> str:
    if column.dtype.is_float():
        return "#,##0.00" if (column.abs() > 1).any() else "0.00####"
    if column.dtype.is_temporal():
        return "yyyy-mm-dd" if column.dtype == pl.Date else "yyyy-mm-dd hh:mm"
    return "@" if column.dtype == pl.String else "General"


def _width(column: pl.Series) -> int:
    cells = column.head(1000).drop_nulls().to_list()
    texts = [f"{cell:,.2f}" if isinstance(cell, float) else str(cell) for cell in cells]
    return min(60, max(8, len(column.name) + 2, *map(len, texts)) + 2)
