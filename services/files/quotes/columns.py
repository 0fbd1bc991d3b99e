"""The columns that name a row's product: a label, a start and an end, or its parts one by one."""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl

from hedgetree.services.domain.arrays import Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.quotes import days
from hedgetree.services.files.quotes.labels import SPELLINGS, Clues, read_label, read_loosely, span
from hedgetree.services.files.tables.numbers import MISSING, holds_numbers
from hedgetree.services.files.tables.table import Column, Table, encode, option

_DELIVERY = "(?:delivery|deliv|del|contract|period|liefer(?:ung|zeitraum)?|erfüllungs|)"
_WHEN = f"(?:of)?{_DELIVERY}(?:date|day|time|datetime|month|datum|tag|)(?:utc|cet|local|)"
_ROLES = {
    "start": rf"(?:valid|gültig|gveex|){_DELIVERY}(?:start|beginn?|from|von|ab|first|anfang)"
    + _WHEN,
    "end": rf"(?:valid|gültig|){_DELIVERY}(?:end|ende|to|until|till|bis|last|stop){_WHEN}",
    "year": rf"{_DELIVERY}(?:year|jahr|yr|cal|kalenderjahr)|maturityyear",
    "quarter": rf"{_DELIVERY}(?:quarter|quartal|qtr|q)",
    "month": rf"{_DELIVERY}(?:month|monat)|maturitymonth",
    "week": rf"{_DELIVERY}(?:week|woche|kw|kalenderwoche)",
    "period": rf"{_DELIVERY}(?:period|periode|zeitraum|)|(?:delivery|liefer)(?:date|datum|day|tag)"
    r"|(?:contract|kontrakt|product|produkt)(?:name|)|(?:market)?strip|maturity(?:date|)"
    r"|fälligkeit|tenor|term|laufzeit|duration",
    "profile": r"profile?|(?:load|last)(?:type|typ|profile?|shape|art)|shape|commodity",
    "market": r"(?:market|markt|price|preis|delivery|liefer|bidding|gebots|)"
    r"(?:area|zone|gebiet|region|country|land|hub|location|point)(?:name|code|)|market|markt",
    "length": r"(?:duration|laufzeit|length|tenor|)(?:in)?(?:months|monaten?)",
    "strike": r"strike(?:price)?|ausübungspreis",
    "label": r"(?:instrument|security)(?:name|code|)|.*(?:symbol|ticker)|symbolkey|(?:short|long"
    r"|product|produkt|contract|)code|(?:short|long)name|(?:instrument|contract|kontrakt"
    r"|product|produkt|maturity|period|delivery)(?:type|typ|art)",
    "remark": r"(?:comment|remark|note|notiz|kommentar|bemerkung|hinweis|source|quelle)(?:s|en|e|)"
    r"|unitofvolumes?|volumeunit",
}
KEYWORDS = frozenset(
    re.split(
        r"\s+",
        """product produkt contract kontrakt contractname month monat deliverymonth liefermonat year
        jahr lieferjahr quarter quartal delivery period deliveryperiod lieferperiode lieferzeitraum
        deliverystart deliveryend lieferbeginn lieferende start begin end first last von bis
        maturity fälligkeit strip tenor profile profil loadtype type
        instrument symbol shortcode name commodity market markt hub area country field""",
    )
)
"""Simplified names of product columns, which give a header away."""
Cell = Clues | datetime | None


@dataclass(frozen=True, eq=False)
class Named:
    """Row i says `clues[codes[i]]`, in these `columns`. The `passed` ones hint at more."""

    clues: list[Clues]
    codes: Ints
    columns: tuple[Column, ...]
    passed: tuple[Column, ...] = ()


def given_clues(product: str | None) -> Clues:
    clues = read_label(product or "")
    if clues.unknown or clues.other:
        raise InputError(f"--product is {product!r}: write it like gas, peak or 'base Cal-28'")
    return clues


def role(column: Column) -> str | None:
    return next((role for role, names in _ROLES.items() if column.matches(names)), None)


def said_in(table: Table, column: Column) -> list[str]:
    return [cell for cell in table.distinct(column) if not re.match(MISSING, cell)]


def hints(table: Table, column: Column) -> bool:
    """Whether it holds words, and some of them speak of a product."""
    if holds_numbers(table, column) or days.holds_days(table, column):
        return False
    return any(read_loosely(cell).says_anything for cell in table.distinct(column)[:2000])


def with_periods(table: Table, columns: Collection[Column]) -> list[Column]:
    """Those that mostly hold periods or dates, the latter last."""
    found = [c for c in columns if 2 * sum(map(_is_period, s := table.sample(c))) > len(s)]
    return sorted(found, key=lambda column: days.holds_days(table, column))


def product_columns(table: Table, free: Collection[Column]) -> dict[Column, str]:
    """The role of each of the `free` columns that has a known heading."""
    found = {}
    for column in free:
        named = role(column)
        if read_loosely(column.name).year and hints(table, column):
            cure = option("--rename", f"{column.place}=product")
            raise table.error(f"{column.name!r} stands where a heading should: give {cure}")
        if named in (None, "remark") or not said_in(table, column):
            continue
        if named in ("start", "end"):
            is_last_trade = column.heading.startswith("last") and not any(
                role(other) == "start" for other in table.columns
            )
            named = (
                named if not is_last_trade and any(map(_is_period, table.sample(column))) else None
            )
        if named and (named != "label" or hints(table, column)):
            found[column] = named
    said = [*(c.title for c in free), *(cell for c in found for cell in table.sample(c))]
    if not any(map(_is_period, said)):
        titles = [c for c in free if c.is_called(("name", "description", "bezeichnung"))]
        found |= dict.fromkeys(with_periods(table, titles), "label")
    for edge in ("start", "end"):
        if twins := [column for column, named in found.items() if named == edge]:
            kept = table.only(twins, f"give the {edge}")
            found = {c: named for c, named in found.items() if named != edge or c == kept}
    return found


def read_clues(table: Table, roles: dict[Column, str]) -> Named:
    texts = [table.text(column).fill_null("") for column in roles]
    blank = pl.repeat("", table.height, eager=True).alias("blank")
    rows, codes = encode(pl.select(pl.concat_str([blank, *texts], separator="\x1f")).to_series())
    distinct = table.take(rows)
    cells = {column: _cells(distinct, column, named) for column, named in roles.items()}
    edges = {named: cells[column] for column, named in roles.items() if named in ("start", "end")}
    if "end" in edges and "start" not in edges:
        dated = (c for c, named in roles.items() if named in ("period", "month") and any(cells[c]))
        start = max(dated, key=lambda c: sum(map(_is_start, cells[c])), default=None)
        if start is None:
            dates = (c for c in table.columns if c not in roles and days.holds_days(table, c))
            unknown = (c for c in dates if not c.is_called((*days.TRADING_DAY, *days.ANY_DAY)))
            raise table.lacks("a column 'start' beside the end of delivery", "start", unknown)
        roles, edges = roles | {start: "start"}, edges | {"start": cells[start]}
    if "end" in edges and _ends_name_months(edges["start"], edges["end"]):
        edges["end"] = [
            _month_of(end) if isinstance(end, datetime) else end for end in edges["end"]
        ]
    for column, named in roles.items():
        if not edges and named in ("period", "month"):
            cells[column] = _as_months(distinct, cells[column])

    def combined(index: int, without: Column | None = None) -> Clues:
        own = {c: named for c, named in roles.items() if c != without}
        period = (edges[edge][index] if edge in own.values() else None for edge in ("start", "end"))
        return _combined([cells[c][index] for c in own if own[c] not in edges], *period)

    def spare(index: int) -> Iterator[Column]:
        """The columns without which the row is clear, the product's own name last."""
        for column in sorted(roles, key=lambda column: column.is_called(("product", "produkt"))):
            with suppress(InputError):
                if combined(index, column).is_timed:
                    yield column

    found = []
    for index, row in enumerate(rows):
        with at_row(table, row, tuple(roles), spare(index)):
            found.append(combined(index))
    for column, named in roles.items():
        if named != "profile" and any(map(_is_stray_commodity, cells[column])):
            table.guessed(column, "the commodity, among other words,")
    return Named(found, codes, tuple(roles))


def _is_stray_commodity(cell: Cell) -> bool:
    """A `Short name` may be the counterparty's, and a `Location` a street."""
    if not isinstance(cell, Clues) or cell.is_timed or cell.hubs:
        return False
    return cell.profile in ("gas", "co2") and bool(cell.unknown or cell.markets)


@contextmanager
def at_row(
    table: Table, row: int, columns: Collection[Column], spare: Iterable[Column] = ()
) -> Iterator[None]:
    """Place an error at a row, and cite its cells. To ignore a `spare` column would cure it."""
    try:
        yield
    except InputError as error:
        said = f"{cited(table, row, columns)}: {error}{table.or_ignoring(spare)}"
        raise table.error(said, row) from None


def cited(table: Table, row: int, columns: Collection[Column]) -> str:
    one = table.take(np.array([row]))
    return repr(" ".join(filter(None, (one.text(column)[0] for column in columns)))[:80])


def _is_period(cell: str) -> bool:
    is_number = re.fullmatch(r"[\d.,]+", cell) and not re.fullmatch(r"20\d\d([.,]?[01]\d?)?", cell)
    return days.is_day(cell) or (not is_number and read_loosely(cell).is_timed)


def _is_start(cell: Cell) -> bool:
    return isinstance(cell, datetime) or (cell is not None and cell.is_timed)


def _cells(table: Table, column: Column, named: str) -> list[Cell]:
    texts = [None if re.match(MISSING, t) else t for t in table.text(column).fill_null("")]
    texts = _with_quarters(table, column, _with_october(table, column, texts))
    cells: list[Cell] = [None] * len(texts)
    is_timed = named not in ("label", "profile", "market", "strike")
    dated = [row for row, text in enumerate(texts) if text and is_timed and days.is_day(text)]
    if dated:
        periods = days.read_periods(table.take(np.array(dated)), column)
        for row, (start, end) in zip(dated, periods, strict=True):
            with at_row(table, row, [column]):
                cells[row] = _between(start, end) if end else start
    # To ignore a column that names some profiles would turn its peak into base.
    is_needed = named == "profile" and any(read_loosely(text or "").load for text in set(texts))
    for row, text in enumerate(texts):
        if text and cells[row] is None:
            with at_row(table, row, [column], [] if is_needed else [column]):
                cells[row] = _label(text, named)
    return cells


def _with_october(table: Table, column: Column, texts: list[str | None]) -> list[str | None]:
    """A spreadsheet takes the month 2027.10 for a number, and saves 2027.1."""
    months = {
        found[1] for text in texts if (found := re.fullmatch(r"\d{4}[.,](\d\d?)", text or ""))
    }
    if "1" not in months or months & {*"23456789", "10"}:
        return texts
    if not any(month.startswith("0") for month in months):
        raise table.error(
            f"a month such as 2027.1 in {column.label!r} may be January, or October without its "
            "last zero: write 2027-01 or 2027-10"
        )
    return [text and re.sub(r"^(\d{4})[.,]1$", r"\1-10", text) for text in texts]


def _with_quarters(table: Table, column: Column, texts: list[str | None]) -> list[str | None]:
    """`2/27` is a month or a quarter. No list of months skips from April to January."""
    found = [re.fullmatch(r"([1-4])/(\d\d|\d{4})", text) for text in texts if text]
    pairs = {(int(match[2]), int(match[1])) for match in found if match}
    if not all(found) or len(pairs) < 2 or role(column) == "month":
        return texts
    if role(column) == "quarter" or any(n == 4 and (year + 1, 1) in pairs for year, n in pairs):
        table.notice(f"read {column.label!r} as quarters, since it counts only from 1 to 4")
        return [text and f"Q{text}" for text in texts]
    table.notice(f"read {column.label!r} as months: if it holds quarters, write them like Q2-27")
    return texts


def _label(text: str, named: str) -> Clues:
    text = re.sub(r"^(\d+)[.,]0$", r"\1", text)
    if re.fullmatch(r"\d\d?", text) and named != "strike":
        if named == "length" and int(text):
            return Clues(length=int(text))
        if named == "week":
            return Clues(other="weeks")
        prefix = {"year": "cal ", "quarter": "q", "month": "m"}.get(named, "")
        clues = read_label(prefix + text)
        if clues.unknown and named != "market":
            raise InputError(f"this number is no period: write it like {SPELLINGS}")
        return replace(clues, month=None, length=None) if named == "year" else clues
    if named == "strike":
        return Clues(other="options" if re.search("[1-9]", text) else None)
    if named == "profile":
        text = {"b": "base", "p": "peak"}.get(text.lower(), text)
    if named == "period" and text == "C":  # ICE's contract on allowances, and no call.
        return Clues()
    clues = read_label(text)
    if named == "profile" and not clues.says_anything:
        raise InputError("this is no profile: write base, peak, gas or co2, or give --where")
    if named == "quarter" and clues.month and not clues.length:
        return clues | Clues(length=3)
    if named == "market" and not clues.markets:
        return replace(clues, markets=clues.unknown, unknown=frozenset())
    return clues


def _combined(said: list[Cell], start: Cell, end: Cell) -> Clues:
    clues, labels = Clues(), [c for c in said if isinstance(c, Clues)]
    if isinstance(end, datetime) and end.day > 1 and any(c.length and c.year for c in labels):
        labels = [c for c in labels if c != _month_of(end)]  # PXE gives the last month.
    for label in sorted(labels, key=lambda c: not c.other):
        clues |= label
    if clues.other:
        return clues
    if start is not None and end is not None:
        period = _between(start, end)
        if clues.commodity == "co2" and period.month == 12:
            return replace(clues, month=None) | _start_of(period)
        if period.covers == "part":
            return replace(clues if clues.is_timed else clues | _start_of(period), covers="part")
        clues |= period
    elif end is not None:
        raise InputError("delivery has an end but no start: give both")
    elif start is not None:
        clues |= start if isinstance(start, Clues) else _from(start)
    for cell in said:
        if isinstance(cell, datetime):
            clues |= _month_of(cell) if start is not None or clues.length else _from(cell)
    return clues


def _start_of(period: Clues) -> Clues:
    return Clues(year=period.year, month=period.month)


def _month_of(time: date) -> Clues:
    return Clues(year=time.year, month=time.month)


def _from(start: datetime) -> Clues:
    """A peak product starts on its first weekday. Midnight may be written in UTC."""
    day = (start + timedelta(hours=2)).date()
    is_first_weekday = not np.busday_count(day.replace(day=1), day)
    covers = None if day.day == 1 else "weekdays" if is_first_weekday else "part"
    return replace(_month_of(day), covers=covers)


def _as_months(table: Table, cells: list[Cell]) -> list[Cell]:
    """Any date may stand for its month, as long as no month has two."""
    times = {cell: row for row, cell in enumerate(cells) if isinstance(cell, datetime)}
    inside = [t for t in times if t.day != 1 and (t + timedelta(days=1)).day != 1]
    if len({time.year for time in inside}) == 1 and len(inside) == len(times):
        ahead = [time.day - time.year % 100 for time in inside]
        if min(ahead) >= 0 and 0 < max(ahead) <= 6:
            time = max(inside, key=lambda time: time.day)
            raise table.error(
                f"a spreadsheet seems to have turned a month such as {time:%b-%d} into the date "
                f"{time.date()}: write months like 2027-03, or import the download as it came",
                times[time],
            )
    if len({(time.year, time.month) for time in times}) < len(times):
        return cells
    if inside:
        table.notice(f"{inside[0].date()} was read as {inside[0]:%Y-%m}", times[inside[0]])
    return [
        _month_of(cell + timedelta(hours=2 if cell.minute == 0 else 0))
        if isinstance(cell, datetime)
        else cell
        for cell in cells
    ]


def _between(start: Clues | datetime, end: Clues | datetime) -> Clues:
    """The end is the last day of delivery, or the first one after it."""
    first = start if isinstance(start, Clues) else _from(start)
    covers = first.covers
    if isinstance(end, Clues):
        last = end
    else:
        day = end.date()
        if isinstance(start, datetime) and 0 <= (day - start.date()).days < 20:
            return replace(first, covers="part")
        day -= timedelta(days=day.day == 1)
        following = (day.replace(day=28) + timedelta(days=4)).replace(day=1)
        if np.busday_count(day + timedelta(days=1), following):
            covers = "part"
        elif (following - day).days > 1:
            covers = covers or "weekdays"
        last = _month_of(day)
    return replace(span(first, last), covers=covers or "all")


def _ends_name_months(starts: list[Cell], ends: list[Cell]) -> bool:
    """A spreadsheet turns the last month, 2027-03, into 1 March, which would end in February."""
    pairs = [
        (start, end)
        for start, end in zip(starts, ends, strict=True)
        if isinstance(start, datetime) and isinstance(end, datetime)
    ]
    gaps = {12 * (end.year - start.year) + end.month - start.month for start, end in pairs}
    return all(start.day == end.day == 1 for start, end in pairs) and gaps <= {0, 2, 5, 11}
