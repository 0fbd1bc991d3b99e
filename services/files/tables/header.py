"""Tell titles, header rows and unit rows from the data below them."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from hedgetree.services.domain import progress
from hedgetree.services.files.tables.dates import is_dated
from hedgetree.services.files.tables.table import Column, composed
from hedgetree.services.files.tables.units import is_only_a_unit

Row = Sequence[str]

HEAD_ROWS = 200
"""The header is looked for within this many rows."""
_TIME_WORD = re.compile(
    r"(?i)time|date|datum|dato|zeit|\btid|mtu|hour|stunde|\bday\b|\btag\b|period|utc|epoch|unix"
    r"|deliver|start|begin|\b(von|from|bis|to|ende?|ts)\b"
)
_NUMBER = re.compile(r"[-+−(]?[.,]?\d[\d.,:' \u00a0\u202f]*([eE][-+]?\d+)?[-)%]?")
_PERIOD = re.compile(r"(?i)(?:hour|stunde|he?|qh?)? ?(\d{1,3})(?:[ab]|q[1-4]|:\d\d.*| ?[-–] ?\d+)?")
_TITLE_ROWS = 15
_COLUMNS_EXAMINED = 120


@dataclass(frozen=True)
class Header:
    """`body` is the index of the first row of data."""

    columns: tuple[Column, ...]
    notes: tuple[str, ...]
    body: int


def find_header(
    rows: Sequence[Row], keywords: Collection[str], path: Path, places: Sequence[int]
) -> Header:
    """The header is the row with the most `keywords`, or else the one above the first date.

    The user has named the columns at `places`, so those need no heading.
    """
    rows = [[composed(cell).strip() for cell in row] for row in rows]
    numbers = [index for index, row in enumerate(rows) if any(row)]
    filled = [rows[index] for index in numbers]
    found = _by_keywords(filled, keywords) or _by_day_columns(filled) or _by_periods(filled)
    found = found or _by_dates(filled)
    main, body = found or _by_width(filled)
    if not found and main >= 0 and any(_cell(filled[main], place) for place in places):
        main, body = (-1, main) if any(map(_is_number, filled[main])) else (main, body)
    above = filled[: max(main, 0)]
    beside = filled[main + 1 : body]
    names = filled[main] if main >= 0 else []
    widths = Counter(len(row) for row in filled[body:]).most_common(1)
    width = max(len(names), widths[0][0] if widths and not names else 0)
    width = max([width, *(place + 1 for place in places if place < width + 9)])
    groups = _spread(above[-1], width) if above and _names_groups(above[-1], names) else []
    if beside:
        merged = _spread(names, width)
        names = [merged[i] if _cell(beside[0], i) else _cell(names, i) for i in range(width)]
    columns = tuple(_column(index, names, beside, groups) for index in range(width))
    for row in above:
        if 2 * sum(map(bool, row)) > width and sum(map(_is_value, row)) >= 2:
            text = " ".join(filter(None, row))[:80]
            progress.notice(f"{path}: took {text!r} for a title, since it stands above the header")
    for row in beside if keywords else ():
        if 2 * sum(bool(cell) and not is_only_a_unit(cell) for cell in row) > width:
            text = " ".join(filter(None, row))[:80]
            progress.notice(f"{path}: took {text!r} for a part of the header, as it has no figures")
    notes = tuple(" ".join(filter(None, row)) for row in above)
    return Header(columns, notes, numbers[body - 1] + 1 if body else 0)


def _cell(row: Row, index: int) -> str:
    return row[index] if index < len(row) else ""


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and not is_dated(cell) and ":" not in cell


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or is_dated(cell)


def _by_keywords(rows: Sequence[Row], keywords: Collection[str]) -> tuple[int, int] | None:
    def score(row: Row) -> tuple[int, int]:
        cells = {*row[:_COLUMNS_EXAMINED], *row[-3:]}
        hits = sum(Column(0, cell).is_called(keywords) for cell in cells)
        return (hits, sum(map(bool, row))) if len(row) > 1 else (0, 0)

    scores = [score(row) for row in rows[:50]] if keywords else []
    best = None
    for index, (hits, filled) in enumerate(scores):
        if hits and best is None:
            best = index
        elif best is not None and (hits, filled) > scores[best]:
            # Below a header, a row with figures is data, whatever words it has.
            is_data = filled <= scores[best][1] and any(map(_is_number, rows[index]))
            best = best if is_data else index
    return None if best is None else _with_unit_rows(rows, best)


def _by_width(rows: Sequence[Row]) -> tuple[int, int]:
    counts = [
        0 if any(map(_is_value, row[:1])) or any(map(is_dated, row[:3])) else sum(map(bool, row))
        for row in rows[:50]
    ]
    return _with_unit_rows(rows, counts.index(max(counts))) if rows else (-1, 0)


def _with_unit_rows(rows: Sequence[Row], main: int) -> tuple[int, int]:
    body = main + 1
    while body < min(len(rows), main + 3) and not any(
        re.search(r"\d", cell) and not is_only_a_unit(cell) for cell in rows[body]
    ):
        body += 1
    return main, body


def _by_day_columns(rows: Sequence[Row]) -> tuple[int, int] | None:
    """The last row with dates, if it has one per column and the hours of a day follow it."""
    dated = (i for i in reversed(range(len(rows))) if any(map(is_dated, rows[i][:3])))
    main = next(dated, len(rows))
    below = [row for row in rows[main + 1 :] if any(map(_is_number, row[1:3]))]
    if len(below) < 23 or not all(is_dated(_cell(rows[main], index)) for index in (1, 2)):
        return None
    body = rows.index(below[0], main + 1)
    between = (cell for row in rows[main + 1 : body] for cell in row if cell)
    return (main, body) if all(map(is_only_a_unit, between)) else None


def _by_periods(rows: Sequence[Row]) -> tuple[int, int] | None:
    """A single day with its date in a title: its periods head the columns, or start the rows."""
    dated = [index for index, row in enumerate(rows) if any(map(is_dated, row[:10]))]
    below = dated[-1] + 1 if dated else 0
    for index, row in enumerate(rows[below:_TITLE_ROWS], start=below):
        if _count_periods(row[1:]):
            return index, index + 1
        starts = [other[0] for other in rows[index + 1 :]]
        if dated and _count_periods(starts) and not any(map(_is_value, row)):
            return index, index + 1
    return None


def _count_periods(cells: Row) -> bool:
    """Whether these are the numbers or times of a day's periods, from its first."""
    found = [_PERIOD.fullmatch(cell) for cell in cells[:23]]
    numbers = [int(period[1]) for period in found if period]
    rises = {later - earlier for earlier, later in pairwise(numbers)}
    return len(numbers) == 23 and numbers[0] <= 1 and numbers[-1] >= 5 and rises <= {0, 1, 2}


def _by_dates(rows: Sequence[Row]) -> tuple[int, int] | None:
    anchor, dates = _fullest_column(rows, is_dated)
    clock_anchor, clocks = _fullest_column(rows, _is_clock)
    is_stamp: Callable[[str], bool] = is_dated
    if clocks > 4 * dates:
        anchor, is_stamp = clock_anchor, _is_clock
    data = [row for row in rows if is_stamp(_cell(row, anchor))]
    if len(data) < min(3, len(rows) / 24) or not data:
        return None
    body = _first_data_row(rows, data, anchor, is_stamp)
    width = len(data[-1])

    def score(index: int) -> tuple[int, int]:
        row = rows[index][:width]
        names = sum(bool(cell) and not (is_only_a_unit(cell) or is_dated(cell)) for cell in row)
        names_time = bool(_TIME_WORD.search(_cell(row, anchor))) and not any(map(is_dated, row))
        return names + (len(row) > 1 and names_time), index

    main = max(range(max(body - 6, 0), body), key=score, default=-1)
    is_title = main >= 0 and len(rows[main]) == 1 < width
    # Below the header, a time that cannot be read is a damaged row and no line of units.
    below = range(main + 1, body)
    damaged = (i for i in below if re.match(r"[^#+(\[]*\d", _cell(rows[i], anchor)))
    return (-1, body) if is_title else (main, next(damaged, body))


def _is_clock(cell: str) -> bool:
    return bool(re.match(r"\d\d?:\d\d($|[\s:–-])", cell))


def _fullest_column(rows: Sequence[Row], fits: Callable[[str], bool]) -> tuple[int, int]:
    """The column in which the most cells fit, and their number."""
    found = (i for row in rows for i, cell in enumerate(row[:_COLUMNS_EXAMINED]) if fits(cell))
    return next(iter(Counter(found).most_common(1)), (0, 0))


def _first_data_row(
    rows: Sequence[Row], data: Sequence[Row], anchor: int, is_stamp: Callable[[str], bool]
) -> int:
    """Export details above the header may hold dates too, but not beside the same numbers."""
    later = [row[:_COLUMNS_EXAMINED] for row in data[len(data) // 2 :]]
    typical = max(later, key=lambda row: sum(map(_is_number, row)))
    numeric = [index for index, cell in enumerate(typical) if _is_number(cell) and index != anchor]

    def is_sound(row: Row) -> bool:
        return is_stamp(_cell(row, anchor)) and all(_is_number(_cell(row, i)) for i in numeric)

    def may_be_data(row: Row) -> bool:
        stamp = _cell(row, anchor)
        has_numbers = any(_is_number(_cell(row, index)) for index in numeric)
        return is_stamp(stamp) or (has_numbers and len(re.findall(r"\d", stamp)) >= 4)

    body = next(index for index, row in enumerate(rows) if is_sound(row))
    while body and may_be_data(rows[body - 1]):
        body -= 1
    return body


def _names_groups(row: Row, names: Row) -> bool:
    """A row such as `,Prices,,Volumes,` above the names, unlike a title or `Meter,1234`."""
    return len(row) == len(names) and any(row[2:] if row[0] else row) and not row[0].startswith("#")


def _spread(row: Row, width: int) -> list[str]:
    """Merged cells hold their text in the first column only."""
    cells = [_cell(row, 0)]
    for index in range(1, width):
        cells.append(_cell(row, index) or cells[-1])
    return cells


def _column(index: int, names: Row, beside: Sequence[Row], groups: Row) -> Column:
    name = re.sub(r"^Unnamed: \d+$", "", _cell(names, index).replace("\n", " "))
    details = tuple(cell for row in (*beside, groups) if (cell := _cell(row, index)))
    if not name and details and _TIME_WORD.search(details[0]):
        return Column(index, details[0], details[1:])
    return Column(index, name, details)
