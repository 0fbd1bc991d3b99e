"""Market quotes in."""

from pathlib import Path

from hedgetree.services.app.session import Answer, File, Session, stated
from hedgetree.services.domain.quotes import QuoteHistory
from hedgetree.services.files.quotes.reader import read_quotes
from hedgetree.services.files.tables.options import TableOptions
from hedgetree.services.store.provenance import Provenance, SourceFile
from hedgetree.services.store.quotes import listed, quotes_content


def import_quotes(
    session: Session,
    name: str,
    file: File,
    *,
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    dry_run: bool = False,
    note: str | None = None,
) -> Answer:
    """Read today's base and peak prices by month."""
    options = stated(date_order=date_order, decimal=decimal, sheet=sheet)
    quotes = read_quotes(Path(file), TableOptions(**options))
    provenance = Provenance(
        "quotes import", options=options, files=(SourceFile.at(Path(file)),), note=note
    )
    return session.save(name, quotes_content(QuoteHistory({None: quotes})), provenance, dry_run) | {
        "quotes": listed(quotes)
    }
