"""The tables of a quote file: its sheets, its price lines, and the rows that the user asks for."""

import re
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.quotes import columns, days, prices
from hedgetree.services.files.quotes.checks import others
from hedgetree.services.files.quotes.labels import Clues, read_loosely
from hedgetree.services.files.tables import headings, workbook
from hedgetree.services.files.tables.decoding import Source, first_bytes
from hedgetree.services.files.tables.options import TableOptions
from hedgetree.services.files.tables.table import Column, Table, listing
from hedgetree.services.files.tables.table_file import read_table

_KEYWORDS = {*columns.KEYWORDS, *prices.KEYWORDS, *days.TRADING_DAY, *days.ANY_DAY}
_CREDIT = re.compile(r"(?i)downloaded |source\b|quelle\b|©|(?!.*\b(base|peak|gas)\b)\D+ \D{4,}$")
_TRADED = re.compile(r"(?i)future|forward|termin|settle|abrechnung|price|preis|quote|curve|\bcal")


def read_tables(path: Path, options: TableOptions) -> list[Table]:
    """One table, or every sheet that is named after a product, as in EEX's yearly workbooks."""
    sheets = [options.sheet] if options.sheet else _product_sheets(path, options) or [None]
    options = replace(options, is_shared=options.is_shared or len(sheets) > 1)
    tables = (read_table(path, replace(options, sheet=sheet), _KEYWORDS) for sheet in sheets)
    if len(sheets) > 1:
        tables = (_on_sheet(table) for table in tables)
    found = [days.with_date_order(_with_years(_price_lines(table))) for table in tables]
    if found[0].origin.container == "workbook" and zipfile.is_zipfile(path):
        _name_error_cells(path)
    return found


def title_clues(table: Table) -> Clues:
    """What the sheet's name and the lines above the header say of every row."""
    title = Clues()
    for text in (table.origin.sheet or "", *table.notes):
        # In a sentence, "the" is no gas hub, and "daily" or "call" is no product.
        text = re.sub(r"\b[Tt]he\b|(?i:\b(daily|days?|tage?|weekly|call|monthly)\b)", "", text)
        said = read_loosely(re.sub(days.DATE, "", text))
        is_code = len(text.split()) == 1
        is_product = is_code or said.markets or said.load or _TRADED.search(text)
        if not is_product:
            continue
        period = (
            said if said.length and (said.load or said.commodity or not said.unknown) else Clues()
        )
        title = title.otherwise(
            replace(
                period,
                commodity=said.commodity,
                load=said.load,
                other=said.other if is_code else None,
                markets=said.markets if is_code else frozenset(),
                unknown=frozenset(),
            )
        )
    return title


def chosen_rows(tables: list[Table], conditions: Sequence[str]) -> tuple[list[Table], list[str]]:
    """The rows that meet each `COLUMN=VALUE`, and the markets that `market=...` asks for.

    Several values of one column are alternatives. A table without the column stays whole.
    """
    picked: list[dict[Column, list[str]]] = [{} for _ in tables]
    markets = []
    for condition in conditions:
        name, equals, value = (part.strip() for part in condition.partition("="))
        if not equals:
            raise InputError(f"--where is {condition!r}: write it as COLUMN=VALUE")
        is_market = name.lower() == "market"
        own = [
            (table, headings.named(table, [name], "--where"), cells)
            for table, cells in zip(tables, picked, strict=True)
            if headings.fitting(table, [name], by_words=not is_market)
        ]
        if not own and is_market:
            markets.append(value)
            continue
        headings.named(own[0][0] if own else tables[0], [name], "--where")
        known = list({cell: None for t, c, _ in own for cell in t.text(c).fill_null("").unique()})
        if not (found := headings.cells_like(known, value)):
            raise tables[0].error(
                f"no {name!r} is {value!r}: give --where one of {listing(sorted(known))}"
            )
        for _, column, cells in own:
            cells.setdefault(column, []).extend(found)
    kept = [table for table in map(headings.picked_rows, tables, picked) if table.height]
    if not kept:
        raise tables[0].error("no row meets every --where: drop one")
    return kept, markets


def _product_sheets(path: Path, options: TableOptions) -> list[str | None]:
    if not first_bytes(path).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return []
    try:
        with workbook.opened(Source(path, path), options) as book:
            names = book.sheet_names
    except InputError:
        return []  # Reading the table says what is wrong.
    said = {name: read_loosely(name) for name in names}
    ours = [n for n, c in said.items() if (c.profile or c.length or c.commodity) and not c.unknown]
    if len(ours) < 2:
        return []
    if rest := [name for name in names if name not in ours]:
        progress.notice(f"{path}: left out the sheets {listing(rest, 8)}; --sheet reads any one")
    return [*ours]


def _name_error_cells(path: Path) -> None:
    """The workbook library reads a formula's error as an empty cell."""
    error = re.compile(rb'<c r="(\w+)"[^>]* t="e"[^>]*>(?:<f[^>]*/>|<f[^<]*</f>)?<v>(#[^<]+)')
    with zipfile.ZipFile(path) as archive:
        sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/sheet"))
        found = [cell for name in sheets for cell in error.findall(archive.read(name))]
    if found:
        cell, text = (part.decode(errors="replace") for part in found[0])
        progress.notice(
            f"{path}: cell {cell} has the error {text}, which was left out{others(len(found))}"
        )


def _on_sheet(table: Table) -> Table:
    """Messages name the sheet after the file."""
    path = table.origin.path
    origin = replace(table.origin, path=path.with_name(f"{path.name} [{table.origin.sheet}]"))
    return replace(table, origin=origin)


def _price_lines(table: Table) -> Table:
    """EEX's daily files mix kinds of lines: `PR` holds prices, and `ST` their trading day."""
    if len(table.columns) < 2 or not re.match(r"#? ?Data type ?\(PR\)", table.columns[0].name):
        table = _without_credit(table)
        table.require_whole_rows()
        return table
    first, second = table.columns[:2]
    kind = table.text(first).fill_null("")
    day = table.text(second).set(kind != "ST", None).forward_fill()
    named = [Column(0, "Trading Date"), *(replace(c, details=()) for c in table.columns[1:])]
    cells = table.cells.with_columns(day.alias(first.key))
    if "PR" not in kind:
        raise table.error("it has no line of the type PR, and so no prices: download it again")
    table = replace(table, columns=tuple(named), cells=cells, notes=table.notes[:1])
    table = table.without(kind != "PR", "of another type than PR")
    table.require_whole_rows()
    return table


def _without_credit(table: Table) -> Table:
    """Less last lines such as `Indicative only`, or `Downloaded from … as of 11-13-2026`."""
    for _ in range(min(table.height - 1, 9)):
        last = table.take(np.array([table.height - 1]))
        cells = [cell for column in table.columns if (cell := last.text(column)[0])]
        if len(cells) != 1 or not _CREDIT.match(cells[0]):
            break
        is_last = np.arange(table.height) == table.height - 1
        table = table.without(is_last, f"as a credit ({listing(cells)})")
    return table


def _with_years(table: Table) -> Table:
    """A row of years or products below headings such as `Base`, which may span several of them."""
    first = table.take(np.array([0]))
    cells = [re.sub(r"\.0$", "", first.text(column)[0] or "") for column in table.columns]
    said = [read_loosely(cell) for cell in cells if cell]
    if cells[0] or len(said) < 2 or table.height < 2:
        return table
    if not all(clues.is_timed and not clues.unknown for clues in said):
        return table
    named, name = [], ""
    for column, cell in zip(table.columns, cells, strict=True):
        name = column.name or name
        named.append(Column(column.position, name, (*column.details, cell)) if cell else column)
    if any(columns.role(column) for column, cell in zip(named, cells, strict=True) if cell):
        return table
    return replace(table, columns=tuple(named), cells=table.cells.slice(1))
