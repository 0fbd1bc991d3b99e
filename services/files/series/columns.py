"""Which column and which rows of a table hold the series, and in which unit."""

import re
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from hedgetree.services.files.tables import units
from hedgetree.services.files.tables.headings import named
from hedgetree.services.files.tables.numbers import holds_numbers
from hedgetree.services.files.tables.table import Column, Table, listing
from hedgetree.services.files.tables.units import Unit

_UNIT_COLUMNS = ("unit", "units", "uom", "einheit", "masseinheit", "enhed", "måleenhed", "enhet")
_CURRENCY_COLUMNS = ("currency", "währung")
_BOOKKEEPING = re.compile(
    r"(?i)^(status|quality|qualität|flag|index|sequence|(lfd\.? ?)?n[ro]\.?|#)$|(\b|_)id$"
    r"|(?-i:[a-z]ID$)"
)
_WITH_UNIT = re.compile(r"^[-+−]?[\d.,' ]*\d\s*([^\d\s]+)$")
_CARBON = re.compile(r"(?i)co[2₂]|(?<![a-z])(eua|uka|ets)(?![a-z])|carbon|emission|allowance")
_GAS = re.compile(r"(?i)gas|(?<![a-z])(ttf|ncg|peg|psv|cegh|(?-i:THE))(?![a-z])")


def choose_column(table: Table, wanted: Sequence[str], times: Sequence[Column]) -> Column:
    others = [column for column in table.columns if column not in (*times, *table.keys)]
    if wanted:
        return named(replace(table, columns=tuple(others)), wanted, "--column")
    numeric = [column for column in others if holds_numbers(table, column)]
    numeric = [c for c in numeric if c.title and not _BOOKKEEPING.search(c.name)] or numeric
    numeric = [c for c in numeric if not _is_meter_number(table, c)] or numeric
    if len(numeric) > 1:
        names = table.names(numeric)
        raise table.error(f"several columns hold numbers: choose with --column from {names}")
    if not numeric and len(others) != 1:
        raise table.lacks("a column of numbers")
    return (numeric or others)[0]


def _is_meter_number(table: Table, column: Column) -> bool:
    cells = table.sample(column)
    is_long = len(cells) > 2 and bool(re.fullmatch(r"\d{10,}", cells[0]))
    return is_long and table.text(column).n_unique() == 1


def with_units_in_header(table: Table, times: Sequence[Column]) -> Table:
    """Where a column's cells read like `5 kWh`, their one unit moves to its header."""
    for index, column in enumerate(table.columns[:300]):
        if column in (*times, *table.keys) or table.cells[column.key].dtype != pl.String:
            continue
        cells = table.sample(column)
        found = [match[1] for cell in cells if (match := _WITH_UNIT.search(cell))]
        if 2 * len(found) > len(cells) and len(set(found)) == 1 and _is_unit(found[0]):
            numbers = table.text(column).str.strip_suffix(found[0])
            columns = list(table.columns)
            columns[index] = replace(column, details=(*column.details, found[0]))
            table = replace(table, columns=tuple(columns), cells=table.cells.with_columns(numbers))
    return table


def choose_unit(table: Table, column: Column, given: str | None, seconds: set[int]) -> Unit:
    """`given` may supply or confirm the column's unit, but not contradict it."""
    is_price = bool(units.PRICE_WORD.search(" ".join((column.title, *table.notes))))
    return _settled(table, column, _stated_unit(table, column, given, is_price), given, seconds)


def choose_daily_unit(table: Table, column: Column, given: str | None) -> Unit:
    """A bare currency may be per MWh of gas or per tonne of CO2."""
    stated = _stated_unit(table, column, given, is_price=True)
    if stated and stated.is_bare:
        currency = stated.rate.partition("/")[0]
        if given and units.unit_named(given).name.startswith(f"{currency}/"):
            return units.unit_named(given)
        if _CARBON.search(column.title):
            stated = Unit(f"{currency}/t", f"{currency}/t")
        elif not _GAS.search(column.title):
            stated = Unit(currency, "" if currency == "EUR" else currency)
    return _settled(table, column, stated, given, set())


def _settled(
    table: Table, column: Column, stated: Unit | None, given: str | None, seconds: set[int]
) -> Unit:
    if not given:
        return stated or units.other_unit(column.title) or _unit_in_notes(table) or units.NO_UNIT
    unit = units.unit_named(given)
    if stated and _meaning(stated, seconds) != _meaning(unit, seconds):
        raise table.error(
            f"--unit says that {column.label!r} is in {unit.name}, but the file says "
            f"{stated.name}: drop --unit, since values are converted to {stated.rate} anyway"
        )
    return unit


def _meaning(unit: Unit, seconds: set[int]) -> Unit:
    return replace(unit, name="", is_energy=unit.is_energy and seconds != {3600})


def _stated_unit(table: Table, column: Column, given: str | None, is_price: bool) -> Unit | None:
    """From the header, or from the nearest column of units; a currency column must agree."""
    found = [u for text in (column.name, *column.details) for u in units.units_in(text, is_price)]
    if {unit.rate for unit in found} == {"EUR/MWh", "EUR/t"}:  # Energy-Charts heads all prices so
        found = [u for u in found if (u.rate == "EUR/t") == bool(_CARBON.search(column.name))]
    if not found and not units.other_unit(column.title):
        sources = [other for other in table.columns if other.is_called(_UNIT_COLUMNS)]
        sources = sources or [other for other in table.columns[:300] if _holds_units(table, other)]
        found = _units_in_rows(table, column, sources, is_price)
    if is_price and all("/" in unit.name for unit in found):
        sources = [other for other in table.columns if other.is_called(_CURRENCY_COLUMNS)]
        currencies = _units_in_rows(table, column, sources, is_price)
        found += [unit for unit in currencies if not any(map(unit.shares_currency, found))]
    return _only(table, found, given)


def _holds_units(table: Table, column: Column) -> bool:
    """Alone, or at the end of a text such as `Active import (kW)`."""
    cells = [re.sub(r"^\D*[(\[](.*)[)\]]$", r"\1", cell) for cell in table.sample(column)]
    return bool(cells) and all(map(_is_unit, cells))


def _is_unit(text: str) -> bool:
    """A lone `W` is no proof: meters flag their true readings with it."""
    return len(text) > 1 and units.is_only_a_unit(text) and bool(units.units_in(text))


def _units_in_rows(
    table: Table, column: Column, sources: Sequence[Column], is_price: bool
) -> list[Unit]:
    if not sources:
        return []
    nearest = min(sources, key=lambda other: abs(other.position - column.position - 0.5))
    cells = table.text(nearest).drop_nulls().unique(maintain_order=True).head(50)
    found = {next(iter(units.units_in(cell, is_price)), Unit(cell, cell)) for cell in cells}
    if found and not nearest.is_called((*_UNIT_COLUMNS, *_CURRENCY_COLUMNS)):
        table.guessed(nearest, "the unit")
    if len(found) > 1:
        raise table.error(
            f"its rows are in several units ({listing(cells)}): choose one, "
            f'as in --where "{nearest.label}={cells[0]}"'
        )
    return list(found)


def _unit_in_notes(table: Table) -> Unit | None:
    """A quantity in a title, such as a plant's 500 kW, says nothing about the column."""
    title = re.sub(r"\b\d[\d.,]* ?[^\W\d]+", "", " ; ".join(table.notes))
    if found := _only(table, units.units_in(title), None):
        table.notice(f"took the unit {found.name} from above the header; --unit overrides that")
    elif units.PRICE_WORD.search(title) and re.search(r"(?i)au[ck]tion|spot", title):
        table.notice("the title speaks of market prices but gives no unit: took EUR/MWh (--unit)")
        return units.EUR_PER_MWH
    return found


def _only(table: Table, found: Sequence[Unit], given: str | None) -> Unit | None:
    if len(set(found)) > 1 and not given:
        names = listing(dict.fromkeys(unit.name for unit in found))
        raise table.error(f"it names several units ({names}): say which holds with --unit")
    return found[0] if len(set(found)) == 1 else None
