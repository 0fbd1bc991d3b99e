"""Market quotes in."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from hedgetree.services.app.session import (
    Answer,
    File,
    Renames,
    Session,
    saved,
    several,
    stated,
    told,
)
from hedgetree.services.domain import progress
from hedgetree.services.domain.calendar import DEFAULT_ZONE
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Quotes
from hedgetree.services.domain.quotes import Day, QuoteDay, QuoteHistory, contradictions
from hedgetree.services.files.quotes.checks import others
from hedgetree.services.files.quotes.reader import read_quotes
from hedgetree.services.files.tables.options import TableOptions
from hedgetree.services.store import versions
from hedgetree.services.store.provenance import Provenance, SourceFile
from hedgetree.services.store.quotes import latest_listed, load_quotes, quotes_content
from hedgetree.services.store.rows import plain


def import_quotes(
    session: Session,
    name: str,
    file: File | Sequence[File],
    *,
    date: dt.date | str | None = None,
    product: str | None = None,
    where: Sequence[str] | str = (),
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    rename: Renames = (),
    ignore: Sequence[str] = (),
    append: bool = False,
    dry_run: bool = False,
    note: str | None = None,
) -> Answer:
    """Read the prices of futures on every trading day in the files, and answer with the latest.

    With `append`, the new version also has the days of the name's latest one.
    """
    try:
        day = None if date is None else dt.date.fromisoformat(str(date))
    except ValueError:
        raise InputError(f"--date is {date!r}: write a date as 2024-01-31") from None
    reading = stated(date_order=date_order, decimal=decimal, sheet=sheet)
    reading |= told(rename, ignore)
    paths = [Path(each) for each in several(file)]
    history = read_quotes(paths, TableOptions(**reading), day, product, several(where))
    options = reading | stated(date=plain(day), product=product, where=several(where) or None)
    provenance = Provenance(
        "quotes import", options=options, files=tuple(map(SourceFile.at, paths)), note=note
    )
    if append:
        return _append(session, name, history, provenance, dry_run)
    if not history.days:
        raise InputError(
            "there are only balance-of-month quotes: import them together with the months, "
            "quarters or years, or add them to those with --append"
        )
    return session.save(name, quotes_content(history), provenance, dry_run) | latest_listed(history)


def _append(
    session: Session, name: str, read: QuoteHistory, provenance: Provenance, dry_run: bool
) -> Answer:
    with session.database.transaction() as connection:
        versions.check_name(name)
        versions.lock_name(connection, "quotes", name)
        base = versions.find(connection, "quotes", name)
        old = load_quotes(connection, base.record_id)
        if None in old.days or None in read.days:
            undated = f"the quotes {base} have" if None in old.days else "the file has"
            raise InputError(
                f"--append goes by trading day, but {undated} none: import with --date"
            )
        history = old | read
        _require_agreement(history, read.dates, str(base))
        content, revised = quotes_content(history, (base, old)), _revised(old, read)
        stored = {"name": name, **content.facts}
        if not dry_run:
            provenance = replace(provenance, inputs=(("appended to", base.record_id),))
            stored = saved(
                *versions.save(connection, session.database.actor, name, content, provenance)
            )
    return stored | latest_listed(history) | {"revised": revised}


def _require_agreement(history: QuoteHistory, days: Sequence[dt.date], base: str) -> None:
    for day in days:
        for found in contradictions(QuoteDay(day, history.days[day]).traded, DEFAULT_ZONE):
            if not found.is_tolerated:
                raise InputError(
                    f"together with the quotes that {base} has for {day}, {found}: append a file "
                    "that corrects all of them"
                )


def _revised(old: QuoteHistory, read: QuoteHistory) -> int:
    """Name the prices that take the place of stored ones, and count them."""
    revised = [*_revisions(old.days, read.days), *_revisions(old.balances, read.balances)]
    if revised:
        progress.notice(f"the file revises a stored quote: {revised[0]}{others(len(revised))}")
    return len(revised)


def _revisions(old: Mapping[Day, Quotes], new: Mapping[Day, Quotes]) -> list[str]:
    return [
        f"{product} on {day} was {old[day][product]:g}, and is now {price:g}"
        for day, prices in new.items()
        for product, price in sorted(prices.items())
        if old.get(day, {}).get(product, price) != price
    ]
