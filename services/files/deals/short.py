"""The energy of deals that the book cannot hold: off-peak, weeks, days and parts of months."""

import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta

import numpy as np

from hedgetree.services.domain.calendar import DEFAULT_ZONE, zone_named
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.quotes import end_of, start_of
from hedgetree.services.files.deals import terms
from hedgetree.services.files.quotes import days
from hedgetree.services.files.quotes.labels import BALANCES, PARTS, read_loosely, spaced
from hedgetree.services.files.quotes.words import LOADS, OTHERS
from hedgetree.services.files.tables.dates import full_year
from hedgetree.services.files.tables.table import Column, Table

_KINDS = ("off-peak", "weeks", "days", PARTS, BALANCES)
_PLAIN_MONDAY = date(2024, 1, 8)
_WEEK = (
    re.compile(r"(?P<year>\d{4})\W*[a-z]+\W*(?P<week>\d\d?)\b"),
    re.compile(r"(?<![\d./-])(?P<week>\d\d?)[-/ ](?P<year>\d{4}|\d\d)(?![\d./-])"),
)

Span = tuple[date, date]
"""The first day of delivery, and the one after the last."""


def spans(table: Table, roles: dict[Column, str]) -> list[Span | None]:
    """Each row's delivery, where it has dates for it.

    An end is the last day, unless it has a time, lies whole weeks on, or the file's months end so.
    """
    edges = [column for edge in ("start", "end") for column in roles if roles[column] == edge]
    found: list[list[datetime]] = [[] for _ in range(table.height)]
    for column in edges if edges[1:] else [c for c in roles if roles[c] == "period"]:
        rows = np.flatnonzero([days.is_day(cell or "") for cell in table.text(column)])
        periods = days.read_periods(table.take(rows), column) if len(rows) else []
        for row, period in zip(rows, periods, strict=True):
            found[row] += filter(None, period)
    pairs = [each for each in found if len(each) == 2]
    is_after = any(a.day == b.day == 1 and a.date() < b.date() for a, b in pairs)

    def span(start: datetime, end: datetime) -> Span:
        length = (end.date() - start.date()).days
        is_last = end.hour >= 12 or (end.time() == time() and not is_after and length % 7)
        return start.date(), end.date() + timedelta(days=bool(is_last or not length))

    return [span(*each) if len(each) == 2 else None for each in found]


def energy(
    kind: str, label: str, span: Span | None, traded: date, amount: float, unit: str
) -> float | None:
    """The deal's MWh, or None if its hours are not clear, as an option's."""
    if unit in terms.IN_MWH and kind in (*_KINDS, "other hours"):
        return amount * terms.IN_MWH[unit]
    if kind not in _KINDS:
        return None
    label, is_off_peak = OTHERS["off-peak"].subn(" ", spaced(label))
    if unit not in terms.IN_MW or not (span := span or _named_span(label, traded)):
        return None
    start, end = (datetime.combine(day, time(), zone_named(DEFAULT_ZONE)) for day in span)
    hours, peak = (end.timestamp() - start.timestamp()) / 3600, 12.0 * int(np.busday_count(*span))
    if is_off_peak:
        hours -= peak
    elif any(LOADS.get(word) == "peak" for word in re.findall(r"[^\W_]+", label)):
        hours = peak or 12.0 * (span[1] - span[0]).days
    return amount * terms.IN_MW[unit] * hours


def _named_span(label: str, traded: date) -> Span | None:
    """A day, or a week without a number, counts as one on which the clock does not change."""
    clues = read_loosely(label)
    with suppress(InputError):
        product = clues.product("base", traded)
        return start_of(product), end_of(product)
    if clues.other == BALANCES:
        is_current = (clues.year, clues.month) in ((None, None), (traded.year, traded.month))
        end = (traded.replace(day=28) + timedelta(4)).replace(day=1)
        return (traded + timedelta(1), end) if is_current else None
    if clues.other == "days" and not re.search(r"\bwd\b|within|spot", label):
        return _PLAIN_MONDAY, _PLAIN_MONDAY + timedelta(1)
    if clues.other != "weeks":
        return None
    monday = _PLAIN_MONDAY
    if found := _WEEK[0].search(label) or _WEEK[1].search(label):
        year = full_year(found["year"])
        if not 0 <= year - traded.year <= 1:  # Weeks 12 to 14, rather.
            return None
        monday = date.fromisocalendar(year, 1, 1) + timedelta(weeks=int(found["week"]) - 1)
    is_weekend = re.search(r"w(ee)?k[- ]?end|wknd|wochenend|\bwe(?![a-z])", label)
    return monday + timedelta(5 if is_weekend else 0), monday + timedelta(7)
