"""Quote files: prices of futures, as exchanges and brokers hand them out.

Each price gathers clues to its product from its row, its heading and the title.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Bools, Floats, Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.quotes import QuoteHistory
from hedgetree.services.files.quotes import checks, markets, prices, sources
from hedgetree.services.files.quotes.checks import Quote
from hedgetree.services.files.quotes.columns import at_row, cited, given_clues
from hedgetree.services.files.quotes.labels import BALANCES, Clues, read_loosely
from hedgetree.services.files.quotes.layout import Layout, find_layout
from hedgetree.services.files.tables import limits
from hedgetree.services.files.tables.numbers import read_numbers
from hedgetree.services.files.tables.options import NO_OPTIONS, TableOptions
from hedgetree.services.files.tables.table import encode

MOST_PRICES = 2_000_000


class _Run(NamedTuple):
    """The `rows` of one price column that say the same of their product and its unit."""

    layout: Layout
    source: prices.Prices
    clues: Clues
    unit: str
    rows: Ints
    values: Floats


def read_quotes(
    files: Path | Sequence[Path],
    options: TableOptions = NO_OPTIONS,
    day: date | None = None,
    product: str | None = None,
    where: Sequence[str] = (),
) -> QuoteHistory:
    """`day` dates a file, or picks one of its days. `product` is what the file leaves unsaid."""
    given = given_clues(product)
    paths = [files] if isinstance(files, Path) else files
    if not paths:
        raise InputError("name at least one file of quotes")
    options = replace(options, is_shared=len(paths) > 1)
    tables = [table for path in paths for table in sources.read_tables(path, options)]
    tables, wanted = sources.chosen_rows(tables, where)
    layouts = [find_layout(t, day, given.otherwise(sources.title_clues(t))) for t in tables]
    table, known = tables[0], sorted({day for layout in layouts for day in layout.dates})
    if day and day not in known:
        raise table.error(
            f"--date is {day}, but the trading days run from {known[0]} to {known[-1]} and lack "
            "that one: give one of them, or drop --date to keep all"
        )
    runs: list[_Run] = []
    for layout in layouts:
        runs += _runs(layout, given)
        count = sum(len(run.rows) for run in runs)
        limits.enforce(layout.table.origin.path, count, MOST_PRICES, "prices")
    chosen = markets.chosen(table, {run.clues for run in runs}, wanted)
    for layout in layouts:
        elsewhere = [r.rows for r in runs if r.layout is layout and r.clues not in chosen]
        if count := sum(map(len, elsewhere)):
            problem = f"left out a price of another market{checks.others(count)}"
            layout.table.notice(problem, min(rows[0] for rows in elsewhere))
    balances = [run for run in runs if run.clues in chosen and _is_balance(run)]
    runs = _with_profiles(_tradable([r for r in runs if r.clues in chosen and not _is_balance(r)]))
    said = {run.clues for run in (*runs, *balances)}
    markets.require_one(table, said, "choose one, as in --where market={market}")
    markets.name_unknown(table, said)
    found = sorted((q for run in runs for q in _quotes(run)), key=lambda quote: quote.row)
    rolling = {(r.layout.table, row) for r in runs if _may_roll(r.clues) for row in r.rows.tolist()}
    checks.name_rolls([quote for quote in found if (quote.table, quote.row) in rolling])
    history = checks.checked(_current(found), options.timezone or calendar.DEFAULT_ZONE)
    history = replace(history, balances=checks.by_day(q for r in balances for q in _balances(r)))
    if not (history.days or history.balances):
        raise table.error("it holds no prices: give at least one month, quarter or year a price")
    return history


def _may_roll(clues: Clues) -> bool:
    """A month of power is traded until it ends."""
    return not clues.year and (clues.length != 1 or clues.profile == "gas")


def _runs(layout: Layout, given: Clues) -> Iterator[_Run]:
    table = layout.table
    numbers = prices.read_prices(table, [source.column for source in layout.prices])
    _name_errors(layout)
    is_empty = np.asarray(np.isnan(numbers).all(axis=1))
    said, codes, is_section = _with_sections(layout, is_empty)
    is_priced = np.any(
        [s.rows & ~np.isnan(v) for s, v in zip(layout.prices, numbers.T, strict=True)], 0
    )
    _name_unpriced(layout, ~is_priced & ~is_section)
    _name_gaps(layout, numbers, is_priced)
    if layout.only and not layout.day_of:
        table.without(layout.days != np.datetime64(layout.only), "of another day than --date")
    first, unit_codes = encode(layout.units)
    keys = codes * len(first) + unit_codes
    for source, values in zip(layout.prices, numbers.T, strict=True):
        rows = np.flatnonzero(~np.isnan(values) & source.rows & layout.is_wanted(source))
        rows = rows[np.argsort(keys[rows], kind="stable")]
        for own in np.split(rows, np.flatnonzero(np.diff(keys[rows])) + 1) if len(rows) else ():
            with at_row(table, own[0], layout.named.columns):
                clues = (said[codes[own[0]]] | source.clues | given).otherwise(layout.title)
                _require_known_length(layout, clues, own)
            yield _Run(layout, source, clues, layout.units[int(own[0])], own, values[own])


def _require_known_length(layout: Layout, clues: Clues, rows: Ints) -> None:
    """A first month alone is one month, unless the row's hours of delivery are too many."""
    if clues.length or not clues.month or clues.left_out or clues.profile == "co2":
        return
    hours = layout.table.find("hours", "deliveryhours", "stunden", "lieferstunden", "lotsize")
    if hours and (read_numbers(layout.table.take(rows), [hours]).values > 745).any():
        raise InputError(
            f"{hours.label!r} is more than a month has: give --product quarter or year, or name "
            "the column 'tenor' or 'delivery end' with --rename"
        )


def _with_sections(layout: Layout, is_empty: Bools) -> tuple[list[Clues], Ints, Bools]:
    """The rows' clues, with those of a line such as `Peakload` that stands above them."""
    named, table = layout.named, layout.table
    is_heading = np.array([c.says_anything and not (c.is_timed or c.month) for c in named.clues])
    filled = sum(table.text(column).is_not_null().to_numpy() * 1 for column in named.columns)
    is_section = is_heading[named.codes] & is_empty & (filled == 1)
    starts = np.flatnonzero(is_section)
    # The first such line follows the header, and so was taken for a part of it.
    opening = read_loosely(" ".join(d for column in named.columns for d in column.details))
    sections = [replace(opening, unknown=frozenset())]
    sections += [named.clues[named.codes[row]] for row in starts]
    if not len(starts) and not opening.profile:
        return named.clues, named.codes, is_section
    section_of = np.searchsorted(starts, np.arange(table.height), side="right")
    pairs, codes = np.unique(np.c_[named.codes, section_of], axis=0, return_inverse=True)
    for index in range(1, len(sections)):
        if not (sections[index].profile or sections[index].commodity or sections[index].other):
            above = sections[index - 1]
            kept = Clues(above.commodity, above.load, markets=above.markets)
            sections[index] = sections[index].otherwise(kept)
    said = [named.clues[own].otherwise(sections[above]) for own, above in pairs]
    return said, codes.ravel(), is_section


def _name_errors(layout: Layout) -> None:
    table = layout.table
    for column in dict.fromkeys(source.column for source in layout.prices):
        text = table.text(column)
        if len(rows := text.str.starts_with("#").arg_true()):
            table.notice(
                f"{cited(table, rows[0], layout.named.columns)} has the error {text[rows[0]]} in "
                f"{column.label!r}, which was left out{checks.others(len(rows))}",
                rows[0],
            )


def _name_unpriced(layout: Layout, is_empty: Bools) -> None:
    """Rows without a price, and among them those with a kind of price that was not taken."""
    layout.table.without(is_empty, f"for lack of a price: {_cited_rows(layout, is_empty)}")
    table = layout.table.take(is_empty)
    for column in layout.other_prices:
        if len(rows := table.text(column).str.contains("[1-9]").arg_true()):
            table.notice(
                f"{cited(table, rows[0], layout.named.columns)} has no price but "
                f"{column.label!r}, and was left out{checks.others(len(rows))}",
                rows[0],
            )
            return


def _name_gaps(layout: Layout, numbers: Floats, is_priced: Bools) -> None:
    """Empty cells in a commodity's column that most rows fill. Those of bids are named later."""
    for source, values in zip(layout.prices, numbers.T, strict=True):
        is_gap = np.isnan(values) & source.rows & is_priced
        is_plain = source.kind not in ("bid", "ask") and not source.clues.is_timed
        if is_plain and not source.clues.other and 0 < 2 * is_gap.sum() < is_priced.sum():
            said = f"{source.column.title!r} has no price for {_cited_rows(layout, is_gap)}"
            layout.table.notice(said)


def _cited_rows(layout: Layout, chosen: Bools, most: int = 6) -> str:
    table, rows = layout.table, np.flatnonzero(chosen)
    named = [f"{cited(table, r, layout.named.columns)} ({table.line(r)})" for r in rows[:most]]
    return ", ".join(named) + (f" and {len(rows) - most:,} more" if len(rows) > most else "")


def _tradable(runs: list[_Run]) -> list[_Run]:
    for kind in sorted({run.clues.left_out or "" for run in runs} - {""}):
        own = [run for run in runs if run.clues.left_out == kind]
        first, count = min(own, key=lambda run: run.rows[0]), sum(len(run.rows) for run in own)
        table, row = first.layout.table, first.rows[0]
        label = cited(table, row, first.layout.named.columns)
        if first.source.clues.other:
            label = repr(first.source.column.title)
        table.notice(f"left out {kind}, such as {label}{checks.others(count)}", row)
    return [run for run in runs if not run.clues.left_out]


def _with_profiles(runs: list[_Run]) -> list[_Run]:
    """Prices are taken as base only if nothing hints at another product."""
    if not (unnamed := [run for run in runs if run.clues.profile is None]):
        return runs
    table = unnamed[0].layout.table
    tables = {run.layout.table for run in unnamed}
    texts = {text for own in tables for text in (own.origin.path.stem, *own.notes)}
    texts |= {c for r in unnamed for p in r.layout.named.passed for c in r.layout.table.sample(p)}
    hints = [read_loosely(word) for text in texts for word in _words(text)]
    is_doubtful = any(
        h.profile not in (None, "base") or h.other == "other commodities" for h in hints
    )
    is_doubtful |= any(run.clues.profile in ("base", "peak") for run in runs)
    if is_doubtful or any(not word.isdigit() for run in unnamed for word in run.clues.unknown):
        with at_row(table, unnamed[0].rows[0], unnamed[0].layout.named.columns):
            raise InputError(
                "the profile is not named: write base, peak, gas or co2 in each row or heading, "
                "or give --product for all"
            )
    table.notice("no profile is named, so the prices were taken as base; --product says otherwise")
    base = Clues(load="base")
    return [run if run.clues.profile else run._replace(clues=run.clues | base) for run in runs]


def _words(text: str) -> list[str]:
    return [word for word in re.findall(r"[^\W_]+", text) if word not in ("the", "The")]


def _quotes(run: _Run) -> Iterator[Quote]:
    table, clues = run.layout.table, run.clues
    spare = [run.source.column] if run.layout.prices[1:] and run.source.clues.profile else []
    with at_row(table, run.rows[0], run.layout.named.columns, spare):
        values = prices.unit_of(table, run.source, run.unit, clues).convert(run.values, 3600)
    with at_row(table, run.rows[0], run.layout.named.columns):
        days = run.layout.days_of(run.source, run.rows)
        fixed = clues.product() if clues.year else None
        products = [fixed or clues.product(today=day) for day in days]
    for day, product, price, row in zip(
        days, products, values.tolist(), run.rows.tolist(), strict=True
    ):
        yield Quote(day, product, run.source.kind, price, table, row, run.source.column)


def _is_balance(run: _Run) -> bool:
    """Undated, a month's own quote is the price of its rest."""
    is_known = run.clues.profile in ("base", "peak", "gas") and bool(run.layout.dates)
    return run.clues.other == BALANCES and is_known


def _balances(run: _Run) -> Iterator[Quote]:
    """The rest of the month that is named, or else of the trading day's."""
    is_named = bool(run.clues.year and run.clues.month)
    month = replace(run.clues, other=None, length=1, covers=None, ahead=None)
    month = month if is_named else replace(month, year=None, month=None, ahead=0)
    return _quotes(run._replace(clues=month))


def _current(quotes: list[Quote]) -> list[Quote]:
    """Less the products that no plan can hold on their day."""

    def is_other_allowance(product: Product) -> bool:
        return product.profile == "co2" and not product.label.isdigit()

    def is_over(quote: Quote) -> bool:
        return quote.day is not None and quote.product.last < quote.day.isoformat()[:7]

    others = [quote for quote in quotes if is_other_allowance(quote.product)]
    checks.name(others, "was left out: only December futures price a year's allowances")
    checks.name(list(filter(is_over, quotes)), "was left out: its delivery was over")
    return [quote for quote in quotes if not (is_other_allowance(quote.product) or is_over(quote))]
