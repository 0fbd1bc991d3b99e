"""A trading system's deals: one row each, with an id, a trade date, a product, MW and a price."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import compress
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import polars as pl

from hedgetree.services.domain.deals import Deal
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.deals import short, terms
from hedgetree.services.files.deals.columns import (
    KEYWORDS,
    Layout,
    find_layout,
    holds_sides,
    is_forward,
    is_named,
)
from hedgetree.services.files.quotes import days, markets
from hedgetree.services.files.quotes.columns import cited, given_clues, read_clues, with_periods
from hedgetree.services.files.quotes.labels import Clues, read_loosely
from hedgetree.services.files.quotes.strangers import with_strangers
from hedgetree.services.files.tables import limits, units
from hedgetree.services.files.tables.headings import rows_where
from hedgetree.services.files.tables.numbers import read_complete, read_numbers
from hedgetree.services.files.tables.options import NO_OPTIONS, TableOptions
from hedgetree.services.files.tables.table import Column, Table, listing, simplified
from hedgetree.services.files.tables.table_file import read_table

T = TypeVar("T")

MOST_DEALS = 200_000
_CANCELLED = r"cancel|storn|void|delet|gelöscht|reject|abgelehnt|annull|withdrawn"
_NOT_YET = (
    r"\b(?:no[nt]?\b|nicht|kein|un(?=cancel|storn|delet))|pending|request|beantragt|angef|offen"
    r"|(?:able|bar)\b|(?:cancel|storn).*(?:reject|abgelehnt|fail|fehl)"
)
"""Beside a word of `_CANCELLED`, these leave the deal standing."""
_LIVE = (
    r"(?:confirm|bestätigt|activ|aktiv|live|open|offen|done|book|gebucht|new|neu|valid|gültig|ok"
    r"|execut|ausgeführt|fill|verif|match|settl|clear|abgerechnet|amend|geändert|traded|$)"
)
_EMPTY = "deals of 0 MW"
_YES = r"-?1(?:[.,]0+)?|x|y|yes|j|ja|t|true|wahr"
_NO = r"|-|0(?:[.,]0+)?|n|no|nein|f|false|falsch"


class LeftOut(NamedTuple):
    """A deal that the book cannot hold. A sale's `mwh` are negative."""

    id: str
    product: str
    mwh: float | None
    reason: str


@dataclass(frozen=True)
class DealFile:
    """`cancelled` are ids. `silent` names the fields of `Deal` that the file has no column for."""

    deals: list[Deal]
    cancelled: list[str]
    silent: tuple[str, ...]
    left_out: list[LeftOut] = field(default_factory=list)


def same_id(name: str) -> str:
    """A spreadsheet saves the id 00123 as 123."""
    return name.lstrip("0") or "0" if name.isdigit() else name


def read_deals(
    path: Path,
    options: TableOptions = NO_OPTIONS,
    where: Sequence[str] = (),
    product: str | None = None,
) -> DealFile:
    """`product` is what the file leaves unsaid."""
    table = read_table(path, options, KEYWORDS)
    limits.enforce(path, table.height, MOST_DEALS, "deals")
    table = rows_where(table, where)
    layout = find_layout(table)
    table = table.without_footer([layout.named["day"], *layout.products], r"\d")
    table.require_whole_rows()
    table = days.with_date_order(table)
    ids, is_cancelled = _ids(table, layout.named["id"]), _cancelled(table, layout)
    live = table.take(~np.array(is_cancelled))
    names = [name for name, gone in zip(ids, is_cancelled, strict=True) if not gone]
    deals, left_out = _deals(live, layout, names, given_clues(product)) if names else ([], [])
    cancelled = {same_id(name): name for name, gone in zip(ids, is_cancelled, strict=True) if gone}
    if both := next((name for name in names if same_id(name) in cancelled), None):
        raise live.error(
            f"deal {both} is both cancelled and live in this file: keep its latest row",
            names.index(both),
        )
    given = {"is_forward": "kind", "counterparty": "counterparty"}
    silent = tuple(name for name, role in given.items() if role not in layout.named)
    return DealFile(deals, list(cancelled.values()), silent, left_out)


def _deals(
    table: Table, layout: Layout, ids: list[str], given: Clues
) -> tuple[list[Deal], list[LeftOut]]:
    named = with_strangers(table, read_clues(table, layout.products), layout.free)
    named.clues[:] = [clues.otherwise(given) for clues in named.clues]
    if not any(clues.is_timed or clues.left_out for clues in named.clues):
        likely = with_periods(table, [c for c in layout.free if c not in named.columns])
        is_dated = len(likely) > 1 and days.holds_days(table, likely[0])
        what = "a column 'product', or 'start' and 'end'"
        if is_dated:
            both = f"{table.renaming(likely[0], 'start')} {table.renaming(likely[1], 'end')}"
            raise table.error(f"it needs {what}: if these dates are the delivery's, give {both}")
        apart = [(c, n) for c in layout.free for n in ("year", "month") if c.heading.endswith(n)]
        if [name for _, name in apart] in (["year", "month"], ["month", "year"]):
            both = " ".join(table.renaming(*each) for each in apart)
            raise table.error(f"it needs {what}: if delivery starts in this month, give {both}")
        raise table.lacks(what, "product", likely)
    placed = [clues for clues in named.clues if clues.markets]
    markets.require_one(table, placed, "give each its own --book, and pick it with --where")
    markets.name_unknown(table, [clues for clues in named.clues if not clues.left_out])
    _warn_of_books(table, layout)
    _warn_of_units(table, layout)
    traded = days.read_times(table, layout.named["day"], table.text(layout.named["day"]))

    is_co2 = [named.clues[code].profile == "co2" for code in named.codes]
    amounts, amount_units = _amounts(table, layout, is_co2)
    sides, deals, left_out = _sides(table, layout, amounts), [], {}
    kinds = _each(table, layout.named.get("kind"), lambda cell: read_loosely(cell).other)
    reasons = [
        named.clues[code].left_out or (kind if kind == "options" else None if amount else _EMPTY)
        for code, kind, amount in zip(named.codes.tolist(), kinds, amounts, strict=True)
    ]
    is_held = np.array([not reason for reason in reasons])
    held = table.take(is_held)
    terms_of_held = zip(
        _prices(held, layout, list(compress(is_co2, is_held))) if held.height else (),
        _each(held, layout.named.get("kind"), _kind),
        _texts(held, layout.named.get("counterparty")),
        strict=True,
    )
    spans = [] if is_held.all() else short.spans(table, layout.products)
    traded_on = traded.astype("datetime64[D]").tolist()
    rows = zip(ids, traded_on, named.codes.tolist(), amount_units, reasons, strict=True)
    for row, (name, day, code, unit, reason) in enumerate(rows):
        clues = named.clues[code]
        try:
            amount = terms.signed(terms.checked(amounts[row], "amount"), sides[row])
            if reason:
                label = cited(table, row, named.columns)[1:-1]
                mwh = short.energy(reason, label, spans[row], day, amount, unit)
                left_out[row] = LeftOut(name, label, mwh, reason)
                continue
            price, kind, counterparty = next(terms_of_held)
            size = terms.position(clues, amount, unit, day)
            deals.append(Deal(*size, terms.checked(price, "price"), kind, name, day, counterparty))
        except InputError as error:
            cure = ", or give --product for all" if not (clues.profile or clues.left_out) else ""
            if "tonnes, lots" in str(error):
                cure = ", as with " + table.renaming(next(iter(layout.amounts)), "quantity [MW, t]")
            product = cited(table, row, named.columns)
            raise table.error(f"deal {name}, {product}: {error}{cure}", row) from None
    for reason in filter(None, dict.fromkeys(reasons)):
        own = _with_energy([deal for deal in left_out.values() if deal.reason == reason])
        table.without(np.array(reasons) == reason, f"since the book holds no {reason}: {own}")
    return _distinct(held, deals), list(left_out.values())


def _with_energy(deals: list[LeftOut]) -> str:
    named = [
        f"{deal.id} ({deal.product}{'' if deal.mwh is None else f', {deal.mwh:+,.1f} MWh'})"
        for deal in deals[:25]
    ]
    more = f" and {len(deals) - 25:,} more (see --json)" if deals[25:] else ""
    return ", ".join(named) + more


def _texts(table: Table, column: Column | None) -> list[str | None]:
    return _names(table, column).to_list() if column else [None] * table.height


def _names(table: Table, column: Column) -> pl.Series:
    return table.labels(table.cells[column.key]).str.normalize("NFC")


def _each(
    table: Table, column: Column | None, read: Callable[[str], T], is_optional: bool = True
) -> list[T]:
    """Read each distinct cell once. Without the column, every cell is empty."""
    cells = table.text(column).fill_null("").to_list() if column else [""] * table.height
    found = {}
    for cell in dict.fromkeys(cells):
        try:
            found[cell] = read(cell)
        except InputError as error:
            label = column.label if column else ""
            said = f"{label!r} is {repr(cell[:60]) if cell else 'empty'}: {error}"
            cure = table.or_ignoring([column] if column and is_optional else [])
            raise table.error(said + cure, cells.index(cell)) from None
    return [found[cell] for cell in cells]


def _ids(table: Table, column: Column) -> list[str]:
    ids = _names(table, column).fill_null("").str.replace(r"^(\d+)[.,]0+$", "${1}")
    problems = {
        "is empty: give every deal its id": ids == "",
        "was rounded by a spreadsheet: import the file as it came": ids.str.contains(
            r"^\d[.,]\d+[eE]\+\d+$"
        ),
    }
    for problem, rows in problems.items():
        if rows.any():
            raise table.error(f"{column.label!r} {problem}", rows.arg_true()[0])
    return ids.to_list()


def _cancelled(table: Table, layout: Layout) -> list[bool]:
    statuses = _each(table, layout.named.get("status"), str.lower)
    marks = _each(table, layout.named.get("cancelled"), _mark)
    gone = {status for status in set(statuses) if _is_cancelled(status)}
    if unknown := sorted(s for s in set(statuses) - gone if not re.match(_LIVE, s)):
        table.notice(f"deals with the status {listing(unknown)} count; --where leaves rows out")
    return [status in gone or mark for status, mark in zip(statuses, marks, strict=True)]


def _is_cancelled(status: str) -> bool:
    words = status.replace("_", " ")
    return bool(re.search(_CANCELLED, words)) and not re.search(_NOT_YET, words)


def _mark(cell: str) -> bool:
    is_set = bool(re.fullmatch(_YES, word := cell.lower())) or _is_cancelled(word)
    if not (is_set or re.fullmatch(_NO, word)):
        raise InputError("write yes or no")
    return is_set


def _kind(cell: str) -> bool:
    if cell and is_forward(cell) is None:
        raise InputError("write future or forward")
    return bool(is_forward(cell))


def _side(cell: str) -> int:
    if (side := terms.SIDES.get(simplified(cell)) or {"+": 1, "-": -1}.get(cell)) is None:
        raise InputError("write buy or sell")
    return side


def _sides(table: Table, layout: Layout, amounts: list[float]) -> Sequence[int | None]:
    if "side" not in layout.named:
        if min(amounts) >= 0:
            table.notice(
                "it has no column 'side' and no negative MW, so every deal is a purchase; --rename "
                "names such a column"
            )
        return [None] * table.height
    is_spare = not is_named(layout.named["side"], "side") or min(amounts) < 0
    is_spare |= any(holds_sides(table, column) for column in layout.free)
    sides = _each(table, layout.named["side"], _side, is_spare)
    sold = {amount > 0: row for row, amount in enumerate(amounts) if sides[row] < 0 and amount}
    if len(sold) > 1:
        raise table.error(
            f"this sale is negative, but that in {table.line(sold[True])} is positive: give all "
            "sales the same sign",
            sold[False],
        )
    return sides


def _amount_unit(cell: str) -> str:
    """A column 'unit' may be the price's."""
    if (word := cell.lower().replace(" ", "")) in terms.UNITS:
        return terms.UNITS[word]
    if cell and not units.units_in(cell, is_price=True):
        raise InputError("write MW or MWh, or t for CO2")
    return ""


def _amounts(table: Table, layout: Layout, is_co2: list[bool]) -> tuple[list[float], list[str]]:
    """Each row's first amount that is given, and its unit."""
    columns = list(layout.amounts)
    values = (read_numbers if columns[1:] else read_complete)(table, columns).values
    if (empty := np.isnan(values).all(axis=1)).any():
        raise table.error(f"{columns[0].label!r} is empty: give the amount", int(np.argmax(empty)))
    chosen = np.argmax(np.nan_to_num(values) != 0, axis=1)
    headed = [
        {
            False: next(iter(named), ""),
            True: next((u for u in named if u in ("t", "t/h")), next(iter(named), "")),
        }
        for named in layout.amounts.values()
    ]
    own = _each(table, layout.named.get("unit"), _amount_unit)
    found = [
        headed[index][co2] if columns[1:] else unit or headed[index][co2]
        for index, co2, unit in zip(chosen.tolist(), is_co2, own, strict=True)
    ]
    return np.nan_to_num(values[np.arange(table.height), chosen]).tolist(), found


def _prices(table: Table, layout: Layout, is_co2: list[bool]) -> list[float]:
    """In EUR/MWh, or EUR/t. A row's own unit goes before the heading's."""
    column = layout.named["price"]

    def factor(text: str) -> float | None:
        found = [unit for unit in units.units_in(text, is_price=True) if "/" in unit.rate]
        if foreign := [unit.name for unit in found if unit.rate not in ("EUR/MWh", "EUR/t")]:
            raise InputError(f"{foreign[0]} cannot be booked: give prices in EUR/MWh or EUR/t")
        return next((10.0**unit.power for unit in found if not unit.is_bare), None)

    try:
        headed = factor(column.title) or 1.0
    except InputError as error:
        raise table.error(f"{column.label!r}: {error}") from None
    own = (_each(table, layout.named.get(role), factor, False) for role in ("price_unit", "unit"))
    scales = [
        1.0 if co2 else first or second or headed
        for co2, first, second in zip(is_co2, *own, strict=True)
    ]
    prices = pl.Series(read_complete(table, [column]).values[:, 0] * scales)
    return prices.round(10).to_list()


def _warn_of_books(table: Table, layout: Layout) -> None:
    books = set(filter(None, _texts(table, layout.named.get("book"))))
    if len(books) > 1:
        table.notice(
            f"the deals of {listing(sorted(books))} all go into one book; to keep them apart, give "
            f"--where '{layout.named['book'].label}={min(books)}' and --book"
        )


def _warn_of_units(table: Table, layout: Layout) -> None:
    """An unknown column of units may as well be a fee's, so it is not read."""
    for column in layout.free:
        cells = {cell.lower() for cell in table.sample(column)}
        if cells <= terms.UNITS.keys():
            name, is_other = "unit", cells - {"mw"} and "unit" not in layout.named
        else:
            found = [units.units_in(cell, is_price=True) for cell in table.distinct(column)[:20]]
            name = "price unit"
            is_other = all(map(units.is_only_a_unit, cells)) and any(
                "/" in unit.name and unit.name != "EUR/MWh" for each in found for unit in each
            )
        if is_other:
            cure = table.renaming(column, name)
            table.notice(f"left out the units in {column.label!r}; {cure} reads them")


def _distinct(table: Table, deals: list[Deal]) -> list[Deal]:
    first: dict[str, int] = {}
    for row, deal in enumerate(deals):
        earlier = first.setdefault(same_id(deal.id or ""), row)
        if deals[earlier] != deal:
            raise table.error(
                f"deal {deal.id} is also in {table.line(earlier)}, with other terms: keep its "
                "latest row, or give each leg an id of its own",
                row,
            )
    if repeats := sorted(set(range(len(deals))) - set(first.values())):
        table.notice(
            f"deal {deals[repeats[0]].id} is repeated, and counts once "
            f"(repeated rows: {len(repeats):,})",
            repeats[0],
        )
    return [deals[row] for row in first.values()]
