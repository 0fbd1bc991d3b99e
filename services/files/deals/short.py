"""Deals for weeks, days and other parts of months, which the book cannot hold."""

import re
from datetime import date, datetime, time, timedelta

import numpy as np

from hedgetree.services.files.deals import terms
from hedgetree.services.files.quotes import days
from hedgetree.services.files.quotes.labels import BALANCES, PARTS, Clues, spaced
from hedgetree.services.files.quotes.words import LOADS
from hedgetree.services.files.tables.table import Column, Table

KINDS = ("weeks", "days", PARTS, BALANCES)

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
    clues: Clues, label: str, span: Span | None, traded: date, amount: float, unit: str
) -> float | None:
    """The deal's MWh, or None if its hours are not clear. Every day counts 24 hours."""
    if unit in terms.IN_MWH:
        return amount * terms.IN_MWH[unit]
    label = spaced(label)
    is_peak = any(LOADS.get(word) == "peak" for word in re.findall(r"[^\W_]+", label))
    is_weekend = re.search(r"w(ee)?k[- ]?end|wknd|wochenend|\bwe(?![a-z])", label)
    if not span and re.search(r"\bbo ?m\b|bal\w*( of)?[- ]?mo|restmonat", label) and not clues.year:
        span = traded + timedelta(1), (traded.replace(day=28) + timedelta(4)).replace(day=1)
    if span:
        count, weekdays = (span[1] - span[0]).days, int(np.busday_count(*span))
    elif clues.other in ("weeks", "days"):
        count, weekdays = (1, 1) if clues.other == "days" else (2, 0) if is_weekend else (7, 5)
    else:
        return None
    hours = 12 * (weekdays or count) if is_peak else 24 * count
    return amount * terms.IN_MW[unit] * hours if unit in terms.IN_MW else None
