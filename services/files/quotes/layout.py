"""What each column of a quote table means. None is passed over in silence if it could matter."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from hedgetree.services.domain.arrays import Bools, Ints, Times
from hedgetree.services.files.quotes import columns, days, prices
from hedgetree.services.files.quotes.columns import Named
from hedgetree.services.files.quotes.labels import Clues, read_loosely
from hedgetree.services.files.quotes.prices import Prices
from hedgetree.services.files.quotes.strangers import with_strangers
from hedgetree.services.files.tables.numbers import holds_numbers
from hedgetree.services.files.tables.table import Column, Table, listing

_BESIDE_THE_POINT = re.compile(
    r"expir|verfall|(last|first|letzter|erster)(trad|handel|notice)|timestamp|zeitstempel|creat"
    r"|updat|chang|modif|fetch|scrap|download|load(ed|date)|publi|final|displaydate"
    r"|^(time|uhrzeit|tm$)"
)


@dataclass(frozen=True, eq=False)
class Layout:
    """`days` holds each row's trading day, or NaT; `day_of` those of columns that are one day's.

    `title` holds where rows and headings are silent. `only` is the one day to read, if any.
    """

    table: Table
    named: Named
    prices: list[Prices]
    other_prices: list[Column]
    units: pl.Series
    days: Times
    day_of: dict[Column, date]
    title: Clues
    only: date | None

    @property
    def dates(self) -> set[date]:
        return {*self.day_of.values()} or {*np.unique(self.days).tolist()} - {None}

    def days_of(self, source: Prices, rows: Ints) -> list[date | None]:
        if source.column in self.day_of:
            return [self.day_of[source.column]] * len(rows)
        return list(self.days[rows].tolist())

    def is_wanted(self, source: Prices) -> Bools:
        found = self.days_of(source, np.arange(self.table.height)) if self.only else [None]
        return np.array([day == self.only for day in found])


def find_layout(table: Table, day: date | None, title: Clues) -> Layout:
    dated = days.trading_day_column(table) or _days_beside_products(table)
    taken = [
        c for c in table.columns if c == dated or _is_expiry(table, c) or prices.is_unit_name(c)
    ]
    kinds = prices.kind_column(table, _but(table, *taken))
    roles = columns.product_columns(table, _but(table, *taken, kinds))
    keys = [c for c, role in roles.items() if role not in ("profile", "market")]
    keys = keys or [c for c in table.columns[:1] if columns.hints(table, c)]
    table = table.without_footer([dated] if dated else keys, r"\d|(?i)front|ahead")
    candidates = [c for c in _but(table, *taken, kinds, *roles) if not days.holds_days(table, c)]
    found = prices.price_columns(table, candidates, kinds)
    if not found and any(c.is_called(prices.KEYWORDS) and not table.sample(c) for c in candidates):
        raise table.error("it holds no prices: give at least one month, quarter or year a price")
    if not found:
        numeric = (c for c in candidates if not prices.is_statistic(c) and holds_numbers(table, c))
        raise table.lacks(
            "the columns 'base' and 'peak', or 'profile' and 'price'", "price", numeric
        )
    found, day_of = _with_dated_headings(table, found, dated is None)
    priced = {p.column for p in found}
    free, headed = [c for c in candidates if c not in priced], {p.clues for p in found}
    named = with_strangers(table, columns.read_clues(table, roles), free, headed)
    is_timed = any(c.is_timed or c.left_out for c in (*named.clues, *(p.clues for p in found)))
    if not is_timed and not title.is_timed:
        by_date = _by_date(table, roles, dated, [*named.clues, *headed])
        named, dated = (
            with_strangers(table, by_date, [c for c in free if c not in named.passed], headed),
            None,
        )
    chosen = prices.preferred(table, found)
    for column in dict.fromkeys(p.column for p in chosen if p.clues.unknown):
        table.guessed(column, "prices")
    words = [c for c in _but(table, dated, kinds) if columns.role(c) != "remark"]
    units = prices.unit_columns(table, [c for c in words if c not in priced])
    taken_prices = {p.column for p in chosen}
    others = [p for p in found if p.column not in taken_prices]
    unused = _but(table, *taken, kinds, *named.columns, *named.passed, *units, *priced)
    _account_for(table, [*unused, *(p.column for p in others if p.clues.unknown)], dated)
    if dated:
        when = days.read_times(table, dated, table.text(dated)).astype("datetime64[D]")
    else:
        when = np.full(table.height, day or (None if day_of else days.titled_day(table)), "M8[D]")
    if any(c.ahead is not None and not c.year for c in (*named.clues, *(p.clues for p in chosen))):
        table.notice(
            "products such as M+1 were counted from the first that still traded on each day: gas "
            "rolls after the second trading day before delivery, and power's quarters and years "
            "after the third"
        )
    is_open = "start" in roles.values() and "end" not in roles.values()
    if is_open and not title.length and not any(c.length for c in named.clues):
        table.notice("it gives no end or tenor, so each row was taken as one month")
    return Layout(
        table,
        named,
        chosen,
        [p.column for p in others],
        prices.row_units(table, units),
        when,
        day_of,
        title,
        day,
    )


def _but(table: Table, *taken: Column | None) -> list[Column]:
    gone = set(taken)
    return [column for column in table.columns if column not in gone]


def _days_beside_products(table: Table) -> Column | None:
    """Where the headings name the periods, the one column of dates can only hold trading days."""
    free = (
        c for c in table.columns if not (columns.role(c) or _BESIDE_THE_POINT.search(c.heading))
    )
    is_wide = any(read_loosely(column.title).is_timed for column in table.columns)
    if not is_wide or len(found := [c for c in free if days.holds_days(table, c)]) != 1:
        return None
    table.guessed(found[0], "the trading day")
    return found[0]


def _is_expiry(table: Table, column: Column) -> bool:
    """A maturity is the first month of delivery, or else the last day of trading."""
    is_maturity = column.is_called(("maturity", "maturitydate", "fälligkeit"))
    if not is_maturity or not days.holds_days(table, column):
        return False
    return sum(columns.role(other) in ("start", "period") for other in table.columns) > 1


def _with_dated_headings(
    table: Table, found: list[Prices], are_trading_days: bool
) -> tuple[list[Prices], dict[Column, date]]:
    """Dates above the prices are trading days or, if the rows are those, months of delivery."""
    dated = [prices for prices in found if days.day_in(prices.column)]
    if not dated:
        return found, {}
    names = pl.Series([days.day_in(prices.column) for prices in dated])
    first_row = table.take(np.zeros(len(dated), dtype=np.int64))
    times = days.read_times(first_row, Column(0, "the header"), names).astype("datetime64[D]")
    day_of = {prices.column: day for prices, day in zip(dated, times.tolist(), strict=True)}
    if are_trading_days and len(dated) == len(found):
        return found, day_of
    if are_trading_days or any(day.day != 1 for day in day_of.values()):
        raise table.error(
            f"the heading {names[0]!r} is a date, but neither a trading day nor the first of a "
            "month: write products like 2027-03, or import the download as it came"
        )
    months = {column: Clues(year=day.year, month=day.month) for column, day in day_of.items()}
    return [replace(p, clues=p.clues | months.get(p.column, Clues())) for p in found], {}


def _by_date(
    table: Table, roles: dict[Column, str], dated: Column | None, said: list[Clues]
) -> Named:
    """A column called `date` names the month of delivery if nothing else does."""
    is_plain = all(c == Clues(c.commodity, c.load) and c.commodity in (None, "power") for c in said)
    if dated and dated.is_called(("date", "datum")) and is_plain and any(c.load for c in said):
        named = columns.read_clues(table, roles | {dated: "month"})
        if not any(clues.covers == "part" for clues in named.clues):
            table.notice(f"{dated.label!r} was read as the month of delivery")
            return named
    likely = columns.with_periods(table, _but(table, dated, *roles))
    if dated:
        cure = f"{table.renaming(likely[0], 'product')} or " if likely else ""
        raise table.error(
            f"{dated.label!r} holds trading days, but nothing names the product: give {cure}"
            "--product, as in --product 'base Cal-28'"
        )
    if column := table.find("date", "datum"):
        roles = roles | {column: "month"}
    if {"month", "period"} & {*roles.values()}:
        return columns.read_clues(table, roles)
    raise table.lacks("a column 'month' or 'product', or 'start' and 'end'", "product", likely)


def _account_for(table: Table, unused: Collection[Column], dated: Column | None) -> None:
    passed = []
    for column in unused:
        is_known = prices.is_statistic(column) or _BESIDE_THE_POINT.search(column.heading)
        if not table.sample(column) or is_known or columns.role(column) == "remark":
            continue
        if days.holds_days(table, column):
            names = ["delivery start", "delivery end"] if dated else ["trade date", "delivery end"]
            raise table.error(
                f"the dates in {column.label!r} could change what a row means: give "
                f"{', '.join(table.renaming(column, name) for name in names)} or "
                f"{table.ignoring(column)}"
            )
        if column.name or not holds_numbers(table, column) or column.position:
            passed.append(column.title or column.label)
    if passed:
        table.notice(f"left out the column{'s' * (len(passed) > 1)} {listing(passed, 8)}")
