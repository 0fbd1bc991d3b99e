"""Quote files: today's base and peak prices by delivery month."""

import re
from pathlib import Path

import numpy as np

from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.products import POWER, Product, Profile
from hedgetree.services.files.tables import dates, units
from hedgetree.services.files.tables.numbers import read_numbers
from hedgetree.services.files.tables.options import NO_OPTIONS, TableOptions
from hedgetree.services.files.tables.table import Column, Table, simplified
from hedgetree.services.files.tables.table_file import read_table
from hedgetree.services.files.times.clocks import UNKNOWN
from hedgetree.services.files.times.stamps import is_counted_time, parse_dated

_MONTH = (
    *("month", "deliverymonth", "monat", "liefermonat", "delivery", "deliveryperiod"),
    *("lieferperiode", "period", "contract", "product", "produkt", "date", "datum"),
)
_PROFILE = ("profile", "profil", "loadtype", "type", "load", "product", "produkt")
_PRICE = ("price", "preis", "settlement", "settlementprice", "abrechnungspreis", "quote")
_SPELLINGS: dict[Profile, tuple[str, ...]] = {
    "base": ("base", "baseload", "baseprice", "grundlast"),
    "peak": ("peak", "peakload", "peakprice", "spitzenlast"),
}
_KEYWORDS = {*_MONTH, *_PROFILE, *_PRICE, *_SPELLINGS["base"], *_SPELLINGS["peak"]}
_MONTH_FORMS = (
    r"(?P<year>\d{4})(?:[-/. ]|[-/ ]?M)(?P<month>\d\d?)",
    r"(?P<year>20\d\d)(?P<month>\d\d)",
    r"M?(?P<month>\d\d?)[-/. ](?P<year>\d{4})",
    r"M?(?P<month>\d\d?)/(?P<year>[2-9]\d)",
    r"(?P<month>[^\W\d]+)\.?[-/ ]?'?(?P<year>\d{4}|\d\d)",
    r"(?P<year>\d{4})[-/ ](?P<month>[^\W\d]+)",
)


def read_quotes(path: Path, options: TableOptions = NO_OPTIONS) -> dict[Product, float]:
    """EUR/MWh, by month and base before peak. A product without a price is left out."""
    table = read_table(path, options, _KEYWORDS)
    month = table.find(*_MONTH)
    if month is None:
        raise table.lacks("a column 'month'")
    table = table.without_footer([month], r"\d")
    profiles, prices = _prices(table, month)
    months = _months(table, month)
    quotes: dict[Product, float] = {}
    for row, index in np.argwhere(~np.isnan(prices)):
        product, price = (
            Product.monthly(months[row], profiles[row][index]),
            float(prices[row, index]),
        )
        if quotes.setdefault(product, price) != price:
            raise table.error(
                f"{product} is quoted at {price:g}, but at {quotes[product]:g} further up: "
                "keep one price",
                row,
            )
    if not quotes:
        raise table.error("it holds no prices: give at least one month a base or peak price")
    return dict(sorted(quotes.items()))


def _prices(table: Table, month: Column) -> tuple[list[list[Profile]], Floats]:
    """The profile and the price of each cell, as (rows, price columns)."""
    found = {name: _price_column(table, _SPELLINGS[name]) for name in POWER}
    by_profile = {name: column for name, column in found.items() if column}
    if by_profile:
        columns, profiles = list(by_profile.values()), [list(by_profile)] * table.height
        unused = [c for c in table.columns if c not in (month, *columns) and table.sample(c)]
        if unused and len(columns) == 1:
            table.notice(f"left out the column {unused[0].label!r}, which is not base or peak")
    else:
        profile, price = table.find(*_PROFILE), _price_column(table, _PRICE)
        if profile is None or price is None or profile == month:
            raise table.lacks("the columns 'base' and 'peak', or 'profile' and 'price'")
        columns = [price]
        profiles = [[_profile(table, cell, row)] for row, cell in enumerate(table.text(profile))]
    prices = read_numbers(table, columns).values
    in_euros = [_unit(table, c).convert(prices[:, index], 3600) for index, c in enumerate(columns)]
    return profiles, np.column_stack(in_euros)


def _price_column(table: Table, spellings: tuple[str, ...]) -> Column | None:
    """Also where a unit follows the name without brackets."""
    unit = rf"({'|'.join(spellings)})(in)?(eur|ct)?(per)?[mk]wh"
    with_unit = (column for column in table.columns if re.fullmatch(unit, simplified(column.name)))
    return table.find(*spellings) or next(with_unit, None)


def _profile(table: Table, cell: str | None, row: int) -> Profile:
    for name in POWER:
        if simplified(cell or "") in _SPELLINGS[name]:
            return name
    raise table.error(f"the profile is {cell or ''!r}: write base or peak", row)


def _unit(table: Table, column: Column) -> units.Unit:
    found = units.units_in(column.title, is_price=True) or [
        unit for unit in units.units_in(" ".join(table.notes)) if "/" in unit.name
    ]
    if len(found) > 1 or (found and found[0].rate != units.EUR_PER_MWH.rate):
        names = " or ".join(unit.name for unit in found)
        raise table.error(f"{column.label!r} is in {names}: give the prices in EUR/MWh")
    return found[0] if found else units.EUR_PER_MWH


def _months(table: Table, column: Column) -> list[str]:
    cells = table.text(column).fill_null("").to_list()
    months = [_named_month(cell) for cell in cells]
    rest = [row for row, month in enumerate(months) if not month]
    for row in rest:
        if not dates.is_dated(cells[row]) and not is_counted_time(cells[row]):
            raise table.error(
                f"{cells[row]!r} is not a month: write it like 2024-03, and split a quarter or a "
                "year into its months",
                row,
            )
    if rest:
        dated = _dated_months(table.take(np.array(rest)), column)
        for row, month in zip(rest, dated, strict=True):
            months[row] = month
    return months


def _named_month(cell: str) -> str:
    """`2024-03`, or nothing."""
    for form in _MONTH_FORMS:
        if found := re.fullmatch(form, cell):
            name, year = found["month"], dates.full_year(found["year"])
            number = int(name) if name.isdigit() else dates.month_number(name)
            if number and number <= 12 and year in dates.YEARS:
                return f"{year}-{number:02}"
    return ""


def _dated_months(table: Table, column: Column) -> list[str]:
    text = table.text(column)
    stamps = parse_dated(table, column, text)
    wall = stamps.wall.astype("datetime64[s]")
    zone = table.options.timezone or calendar.DEFAULT_ZONE
    local = np.where(stamps.offset == 0, calendar.to_local(wall, zone), wall)
    days, months = local.astype("datetime64[D]"), local.astype("datetime64[M]")
    spans = (stamps.end_day != UNKNOWN) & (stamps.end_day - stamps.day > 31)
    if spans.any():
        raise table.error("the period is longer than a month: split it", int(np.argmax(spans)))
    inside = (days != months) & ((days + 1).astype("datetime64[M]") == months)
    if inside.any():
        row = int(np.argmax(inside))
        table.notice(
            f"{text[row]} was read as {months[row]}; check that a spreadsheet did not turn a "
            "month such as Mar-24 into this date",
            row,
        )
    return [str(month) for month in months]
