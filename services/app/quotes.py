"""Market quotes in."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path

from hedgetree.services.app.session import Answer, File, Renames, Session, several, stated, told
from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.quotes.reader import read_quotes
from hedgetree.services.files.tables.options import TableOptions
from hedgetree.services.store.provenance import Provenance, SourceFile
from hedgetree.services.store.quotes import listed, quotes_content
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
    dry_run: bool = False,
    note: str | None = None,
) -> Answer:
    """Read the prices of futures on every trading day in the files, and answer with the latest."""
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
    stored = session.save(name, quotes_content(history), provenance, dry_run)
    return stored | {"date": plain(history.latest.date), "quotes": listed(history.latest.prices)}
