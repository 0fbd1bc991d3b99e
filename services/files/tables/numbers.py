"""Numbers as people write them: either decimal mark, thousands marks, and marks for none."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.tables import portals
from hedgetree.services.files.tables.dates import is_dated
from hedgetree.services.files.tables.options import DecimalMark
from hedgetree.services.files.tables.table import Column, Table, as_text
from hedgetree.services.files.tables.units import units_in

MISSING = (
    r"(?i)^(?:[-–—.?*]*|n[./]?[ade]\.?|n\.? ?v\.?|k\.? ?a\.?|-?nan|nat|<na>|\\n|null|none|nil"
    r"|missing|no data|#[a-zü/0]+[!?]?)$"
)
EITHER_WAY = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
"""A number such as 1.234, whose mark may stand for decimals or for thousands."""

_FORMS = {
    mark: rf"^[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
    rf"|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?%?$"
    for mark, group in ((".", ","), (",", "."))
}
_MARK_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True, eq=False)
class Numbers:
    """`values` is (rows, columns), NaN where missing. `mark` is None if no cell needed one."""

    values: Floats
    mark: DecimalMark | None


def read_numbers(table: Table, columns: Sequence[Column], percent: bool = False) -> Numbers:
    """The columns share one decimal mark. `percent` admits 25 % and 1/4 for 0.25."""
    if not columns:
        return Numbers(np.empty((table.height, 0)), None)
    _refuse_lost_zeros(table, columns[-1])
    stored = pl.concat([_stored(table, column) for column in columns])
    values, mark = stored.to_numpy(), None
    if any(not table.cells[column.key].dtype.is_numeric() for column in columns):
        text = pl.concat([unstored(table, column) for column in columns])
        parsed, mark = (_parse_shares if percent else _parse)(table, columns, text)
        values = stored.fill_null(parsed).to_numpy()
    if np.isinf(values).any():
        raise _bad_cell(table, columns, int(np.argmax(np.isinf(values))), "is not a finite number")
    return Numbers(values.reshape(len(columns), table.height).T, mark)


def read_complete(table: Table, columns: Sequence[Column], percent: bool = False) -> Numbers:
    """As `read_numbers`, but no value may be missing."""
    numbers = read_numbers(table, columns, percent)
    if np.isnan(numbers.values).any():
        row, index = np.argwhere(np.isnan(numbers.values))[0]
        cell = table.text(columns[index])[int(row)]
        raise table.error(
            f"{columns[index].label!r} is {cell or 'empty'}, but every value is needed: "
            f"give a finite number{table.or_ignoring([columns[index]] if columns[1:] else [])}",
            row,
        )
    return numbers


def holds_numbers(table: Table, column: Column) -> bool:
    """Whether most of the cells that say anything are numbers."""
    cells = table.cells[column.key]
    if cells.dtype.is_numeric():
        return bool(cells.cast(pl.Float64).is_finite().any())
    if cells.dtype.is_temporal() or not cells.cast(pl.String).str.contains(r"\d").any():
        return False
    for part in (cells.head(20), cells):
        text = as_text(part).drop_nulls()
        said = _tidy(text.filter(~text.str.contains(MISSING)).head(2000))
        if 2 * (said.str.contains(_FORMS["."]) | said.str.contains(_FORMS[","])).sum() > len(said):
            return True
    return False


def _refuse_lost_zeros(table: Table, column: Column) -> None:
    """A spreadsheet that splits lines at commas pads the header, and saves 3,05 as 3,5."""
    if table.origin.separator == ";" and column.name.endswith(","):
        digits = table.text(column).str.extract(r",([0-9]+)").str.len_chars().drop_nulls()
        if digits.n_unique() > 1:
            raise table.error(
                f"{column.label!r} seems to have been split at its commas by a spreadsheet, which "
                "turns 3,05 into 3,5: import the download as it came"
            )


def _stored(table: Table, column: Column) -> pl.Series:
    cells = table.cells[column.key]
    if cells.dtype.is_numeric():
        return cells.cast(pl.Float64)
    absent = pl.Series(dtype=pl.Float64).extend_constant(None, table.height)
    return table.cells.get_column(column.number_key, default=absent)


def unstored(table: Table, column: Column) -> pl.Series:
    """The cells that are text, and not stored as numbers."""
    cells = table.cells[column.key]
    if cells.dtype == pl.String and table.origin.container != "workbook":
        return cells
    return as_text(cells).set(_stored(table, column).is_not_null(), None)


def _tidy(text: pl.Series) -> pl.Series:
    """Plain digits, spaces and signs; `(5)` and `5-` become `-5`."""
    if not text.str.contains(r"[^0-9.,+-]|-$").any():
        return text
    return (
        text.str.replace_all("[²³¹]", "^")
        .str.normalize("NFKC")
        .str.replace_all("[−–]", "-")
        .str.replace_all("[’‘]", "'")
        .str.replace_all(r" ?(?:€|EUR) ?|^'", "")
        .str.replace(" %", "%", literal=True)
        .str.replace(r"^\(([0-9.,' ]+)\)$|^([0-9.,' ]+)-$", "-${1}${2}")
    )


def _parse_shares(
    table: Table, columns: Sequence[Column], text: pl.Series
) -> tuple[pl.Series, DecimalMark | None]:
    if not text.str.contains_any(["%", "/"]).any():
        return _parse(table, columns, text)
    divisor = r"([0-9])\s*(%|/ *[1-9][0-9]*)\s*$"
    values, mark = _parse(table, columns, text.str.replace(divisor, "${1}"))
    divisors = text.str.extract(divisor, 2).replace("%", "100").str.strip_chars_start("/ ")
    return values / divisors.cast(pl.Float64, strict=False).fill_null(1), mark


def _parse(
    table: Table, columns: Sequence[Column], text: pl.Series
) -> tuple[pl.Series, DecimalMark | None]:
    plain = text.cast(pl.Float64, strict=False)
    stated = table.options.decimal
    has_points = stated == "." if stated else _proven_marks(text.head(200))["."]
    if has_points and plain.null_count() == text.null_count():
        return plain, "."
    text = as_text(text)
    text = _tidy(text.set(text.str.contains(MISSING).fill_null(False), None))
    mark = stated or _decimal_mark(table, columns, text)
    wrong = ~text.str.contains(_FORMS[mark or "."]) | text.str.ends_with("%")
    if wrong.any():
        problem = f"is not a number{f' with a decimal {_MARK_NAMES[mark]}' if mark else ''}"
        raise _bad_cell(table, columns, wrong.arg_true()[0], problem)
    digits = text.str.replace_all("[. ']" if mark == "," else "[, ']", "")
    return digits.str.replace(",", ".", literal=True).cast(pl.Float64), mark


def _proven_marks(text: pl.Series) -> dict[DecimalMark, int]:
    """For each mark, the number of cells that are numbers only if it is the decimal mark."""
    point, comma = text.str.contains(_FORMS["."]), text.str.contains(_FORMS[","])
    return {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}


def _decimal_mark(table: Table, columns: Sequence[Column], text: pl.Series) -> DecimalMark | None:
    proofs = _proven_marks(text)
    if any(proofs.values()):
        return max(proofs, key=proofs.__getitem__)
    doubtful = text.str.contains(EITHER_WAY).arg_true()
    if doubtful.is_empty():
        return None
    others = [c for c in table.columns[:200] if not c.is_called(("time", "zeit", "uhrzeit", "tid"))]
    cells = pl.concat([text.clear(), *(unstored(table, column).head(20_000) for column in others)])
    proofs = _proven_marks(_tidy(as_text(cells)))
    if sum(map(bool, proofs.values())) == 1:
        return max(proofs, key=proofs.__getitem__)
    cell = text[doubtful[0]]
    seen: DecimalMark = "," if "," in cell else "."
    if _are_gas_prices(columns, text):
        return seen
    mark = _customary_mark(table, seen)
    if mark is None:
        raise _bad_cell(
            table,
            columns,
            doubtful[0],
            f"may mean {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}",
            "name the decimal mark with --decimal . or --decimal ,",
        )
    if mark not in cell:
        table.notice(
            f"read {cell} as {re.sub('[.,]', '', cell)}, going by the file's language; "
            "--decimal overrides that"
        )
    return mark


def _are_gas_prices(columns: Sequence[Column], text: pl.Series) -> bool:
    """Those have three decimals, and most prices in euros cannot be above 10,000."""
    rates = {unit.rate for column in columns[:20] for unit in units_in(column.title)}
    large = text.str.contains(r"^[0-9]{2,3}[.,][0-9]{3}$").sum()
    return bool(rates) and rates <= {"EUR/MWh", "EUR/t"} and 2 * large > text.count()


def _customary_mark(table: Table, seen: DecimalMark) -> DecimalMark | None:
    """The decimal mark that goes with the file's dates and separator, where only one does."""
    row = " ".join(str(cell) for cell in table.cells.row(0)[:50])
    has_dotted_dates = bool(re.search(r"\b\d\d?\.\d\d?\.\d\d", row))
    if re.search(r"\b[A-Z][a-z]{2,8} \d\d?, \d{4}", row):
        return "."
    separator = table.origin.separator
    if seen == ",":
        is_nordic = separator == ";" and re.search(r"\b\d\d-\d\d-\d{4}", row)
        return "," if (has_dotted_dates and separator != ",") or is_nordic else None
    if separator == "," or not (has_dotted_dates or separator == ";"):
        return "."
    return "," if portals.is_german_smard(table) else None


def _bad_cell(
    table: Table,
    columns: Sequence[Column],
    index: int,
    problem: str,
    remedy: str = "correct the cell",
) -> InputError:
    column, row = columns[index // table.height], index % table.height
    cell = table.text(column)[row][:60]
    if is_dated(cell):
        remedy += " or, if a spreadsheet made a date of it, import the download as it came"
    elif columns[1:] or not table.text(column).str.contains(r"\d").any():
        remedy += table.or_ignoring([column])
    return table.error(f"{cell!r} in {column.label!r} {problem}: {remedy}", row)
