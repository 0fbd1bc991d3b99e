"""The columns that hold prices: whose they are, which kind counts, and their unit."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from hedgetree.services.domain.arrays import Bools, Floats
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.quotes import words
from hedgetree.services.files.quotes.columns import role
from hedgetree.services.files.quotes.days import day_in
from hedgetree.services.files.quotes.labels import Clues, read_label, spaced
from hedgetree.services.files.tables import units
from hedgetree.services.files.tables.numbers import (
    EITHER_WAY,
    holds_numbers,
    read_numbers,
    unstored,
)
from hedgetree.services.files.tables.table import Column, Table, listing

_KINDS = {
    "settlement": r"(?:daily |final )?(?:settle?(?:ment|m)?(?:price|preis)?|sett|stl|fix(?:ing)?)"
    r"|(?:tages)?abrechnung(?:spreis|skurs)?|reference (?:prices?(?: d)?|d)|^d(?= *[(\[])",
    "close": r"clos(?:e|ing)(?:price)?|schluss(?:kurs|preis)?",
    "mid": r"mid(?:dle|price|point)?|mitte(?:l|lkurs|lwert)?",
    "bid": r"(?:best ?)?bid(?:price)?|geld(?:kurs)?|buy|kauf",
    "ask": r"(?:best ?)?(?:ask(?:price)?|offer)|brief(?:kurs)?|sell|verkauf",
    "last": r"(?:last|latest)(?: ?trade)?(?:price)?|letzte[rs]?|zuletzt|ontradeprice",
    "price": r"prices?|preise?|px|quote|kurs|value|wert|notierung|marktpreis",
}
_PREFERRED = (("settlement",), ("price",), ("close",), ("mid",), ("bid", "ask"), ("last",))
_STATISTIC = re.compile(
    r"%|(?<![^\W\d])(?:open\w*|high\w*|low\w*|hoch|tief|eröffnung\w*|\w*vol(?:umes?|umen|atility)?"
    r"|\w*change|chg|änderung|veränderung|delta|diff\w*|int|interest|oi|lots?|trades|traded|size"
    r"|prev\w*|prior|yesterday|gestern|vortag\w*|qty|quantity|menge|umsatz|anzahl|number|no|nr|count|contracts|id"
    r"|isin|wkn|hours|stunden|vwap|efp|efs|block|unnamed|index|d(?:-| minus )1)(?![^\W\d])"
)
KEYWORDS = frozenset(
    [
        *words.LOADS,
        *re.split(
            r"\s+",
            """price preis settlement settlementprice settle settlpx abrechnungspreis quote close
            bid ask offer mid geld brief value wert kurs unit einheit currency""",
        ),
    ]
)
_UNIT_NAME = (
    r"(?:price|preis)?(?:units?|einheit|currency|währung|ccy|uom)(?:of(?:prices?|measure))?"
)


@dataclass(frozen=True, eq=False)
class Prices:
    """A column's prices of one `kind`, in these `rows`, and what its heading says of them."""

    column: Column
    kind: str
    clues: Clues
    rows: Bools


def kind_of(text: str) -> tuple[str | None, str]:
    """The kind of price that a heading names, and the rest of it. Volumes are a `statistic`."""
    text = re.sub(r"(in)?eur(per)?mwh$", "", spaced(units.without_prices(text)))
    if _STATISTIC.search(text):
        return "statistic", ""
    found = None
    for kind, pattern in _KINDS.items():
        text, count = re.subn(rf"(?<![^\W\d])(?:{pattern})(?![^\W\d])", " ", text)
        found = found or (kind if count else None)
    return found, text.strip()


def is_statistic(column: Column) -> bool:
    return kind_of(column.name)[0] == "statistic"


def kind_column(table: Table, columns: Collection[Column]) -> Column | None:
    """A column that says row by row whether the price is a bid, a settlement and so on.

    A heading that says so itself is not overruled.
    """

    def are_kinds(cells: list[str]) -> bool:
        found = [kind_of(cell) for cell in cells]
        is_named = any(kind not in (None, "statistic") for kind, _ in found)
        return is_named and all(kind and not rest for kind, rest in found)

    headed = (c for c in columns if kind_of(c.title)[0] not in (None, "price", "statistic"))
    for column in () if any(holds_numbers(table, c) for c in headed) else columns:
        if are_kinds(table.sample(column)) and are_kinds(table.distinct(column)):
            table.guessed(column, "the kind of price")
            return column
    return None


def price_columns(table: Table, columns: Collection[Column], kinds: Column | None) -> list[Prices]:
    """Every column of prices among these."""
    found, everywhere = [], np.ones(table.height, dtype=bool)
    for column in columns:
        day, is_numeric = day_in(column), holds_numbers(table, column)
        title = column.title if is_numeric else column.name
        kind, rest = kind_of(title.replace(day, "") if day else title)
        if kind == "statistic" or not table.sample(column):
            continue
        try:
            clues = read_label(rest)
        except InputError as error:
            said = f"in the heading {column.title!r}, {error}, or give {table.ignoring(column)}"
            raise table.error(said) from None
        is_bare_unit = not rest and bool(_priced(column.title))
        is_named = kind or is_bare_unit or day or clues.profile or clues.is_timed
        is_plain = is_named and not clues.unknown
        if not is_plain and not ((is_named or clues.says_anything) and is_numeric):
            continue
        if kinds is None:
            found.append(Prices(column, kind or "price", clues, everywhere))
            continue
        text = table.text(kinds).fill_null("")
        for cell in text.unique(maintain_order=True):
            if (own := kind_of(cell)[0]) != "statistic":
                found.append(Prices(column, own or "price", clues, (text == cell).to_numpy()))
    return found


def preferred(table: Table, found: Sequence[Prices]) -> list[Prices]:
    """For each product the best kind: a settlement, say, before the middle of bid and ask."""
    clear = {replace(p.clues, unknown=frozenset()) for p in found if not p.clues.unknown}
    groups: dict[Clues, list[Prices]] = {}
    for prices in found:
        if not prices.clues.unknown or replace(prices.clues, unknown=frozenset()) not in clear:
            groups.setdefault(prices.clues, []).append(prices)
    chosen = []
    for group in groups.values():
        kinds = {prices.kind for prices in group}
        best = next((wanted for wanted in _PREFERRED if kinds >= {*wanted}), None)
        if best is None:
            raise table.error(
                f"{group[0].column.title!r} is only one side of the market: add the other side, "
                f"or give {table.renaming(group[0].column, 'price')}"
            )
        chosen += [prices for prices in group if prices.kind in best]
    if len(chosen) < len(found) or any(prices.kind == "last" for prices in chosen):
        names = {p.column.title if p.rows.all() else p.kind: None for p in chosen}
        table.notice(f"took the prices from {listing(names, 4)}")
    return chosen


def read_prices(table: Table, columns: Sequence[Column]) -> Floats:
    """Gas settles to three decimals, and 33,100 cannot be thousands. `31.125s` is a settlement."""
    worded = [column for column in set(columns) if table.cells[column.key].dtype == pl.String]
    bare = [table.cells[c.key].str.replace(r"^([0-9.,]+)s$", "${1}") for c in worded]
    table = replace(table, cells=table.cells.with_columns(bare))
    if worded and not table.options.decimal:
        cells = pl.concat([unstored(table, column) for column in worded]).str.strip_chars()
        large = cells.filter(cells.str.contains(EITHER_WAY)).str.extract(r"[0-9]{2}([.,])")
        if len(marks := large.drop_nulls().unique()) == 1:
            table = replace(table, options=replace(table.options, decimal=marks[0]))
    return read_numbers(table, columns).values


def unit_columns(table: Table, columns: Collection[Column]) -> list[Column]:
    """Those named so, products that name a currency, and any other that holds nothing but units."""
    found = []
    for column in columns:
        cells = [] if holds_numbers(table, column) else table.distinct(column)[:5000]
        if is_unit_name(column) or (role(column) and any(map(_priced, cells))):
            found.append(column)
        elif cells and all(units.is_only_a_unit(cell) and _priced(cell) for cell in cells):
            table.guessed(column, "the unit")
            found.append(column)
    return found


def is_unit_name(column: Column) -> bool:
    return column.matches(_UNIT_NAME)


def row_units(table: Table, columns: Sequence[Column]) -> pl.Series:
    """Each row's words about its unit: `EUR` and `MWh` in two columns come to `EUR/MWh`."""
    parts = [pl.repeat("", table.height, eager=True).alias("none")]
    for column in columns:
        text = table.text(column).fill_null("")
        if not is_unit_name(column):
            known = text.unique().to_list()
            text = text.replace(known, [";".join(u.name for u in _priced(c)) for c in known])
        parts.append(text)
    return pl.select(pl.concat_str(parts, separator=";")).to_series()


def unit_of(table: Table, prices: Prices, cells: str, clues: Clues) -> units.Unit:
    """The unit that the row's `cells`, the heading or else the title name. It must be euros."""
    parts = [part for part in cells.split(";") if part]
    amounts = [p for p in parts if re.fullmatch(r"(?i)[kmg]wh|t|t ?co2|eua|tonne|therm|mmbtu", p)]
    money = [part for part in parts if part not in amounts]
    named = [f"{m}/{amounts[0]}" if amounts and "/" not in m else m for m in money]
    if amounts and not money:
        named = [] if amounts[0].lower() in ("mwh", "t", "eua") else amounts
    if strange := [text for text in named if not _priced(text)]:
        spare = (c for c in table.columns if is_unit_name(c) and strange[0] in table.distinct(c))
        cure = table.or_ignoring(spare) if "/" not in strange[0] else ""
        raise InputError(f"the unit {strange[0]!r} is not understood: give prices in EUR/MWh{cure}")
    heading = _priced(prices.column.title)
    if not heading and (other := units.other_unit(prices.column.title)) and "/" in other.name:
        heading = [other]
    found = [unit for text in named for unit in _priced(text)]
    is_carbon = clues.profile == "co2"
    rate = "EUR/t" if is_carbon else "EUR/MWh"
    # One heading or title may stand over power and allowances alike.
    fits = [u for u in heading if not is_carbon or prices.clues.profile or u != units.EUR_PER_MWH]
    found += fits if len(fits) < 2 else [u for u in fits if u.rate == rate] or fits
    if not found:
        titled = _priced(" ; ".join(table.notes))
        skipped = "EUR/MWh" if is_carbon else "EUR/t"
        found = [unit for unit in titled if unit.rate != skipped]
    if not found and clues.markets & {"NBP", "GB"}:
        raise InputError("British prices are usually in GBP: give them in EUR/MWh, and say so")
    found = list({u: None for u in found if not (u.is_bare and u.rate == "EUR/MWh")})
    if len(found) > 1 or (found and found[0].rate != rate):
        names = " or ".join(unit.name for unit in found)
        raise InputError(f"{prices.column.label!r} is in {names}: give the prices in {rate}")
    return found[0] if found else units.EUR_PER_MWH


def _priced(text: str) -> list[units.Unit]:
    return [unit for unit in units.units_in(text, is_price=True) if "/" in unit.name]
