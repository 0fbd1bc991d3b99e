"""Deals in, from a trading system's file.

The new deals of one import are one hedge. A changed deal is corrected in the hedge that holds it,
by booking that hedge again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import isclose
from pathlib import Path

from sqlalchemy import Connection

from hedgetree.services.app.hedges import notices
from hedgetree.services.app.hedges.book import as_approved, open_hedge, opened
from hedgetree.services.app.hedges.listing import approved_trades, left_of
from hedgetree.services.app.session import Answer, File, Renames, Session, several, stated, told
from hedgetree.services.domain import progress
from hedgetree.services.domain.deals import Deal
from hedgetree.services.domain.files import as_named
from hedgetree.services.files.deals.reader import DealFile, read_deals, same_id
from hedgetree.services.files.tables.options import TableOptions
from hedgetree.services.store import book as books
from hedgetree.services.store import hedge_policy
from hedgetree.services.store.log import lock_log
from hedgetree.services.store.provenance import Provenance, SourceFile

_MOST_NAMED = 5


@dataclass
class _Changes:
    """A file beside a book. `held` is each booked hedge's deals, as they are to be."""

    held: dict[int, list[Deal | None]]
    new: list[Deal] = field(default_factory=list)
    known: list[tuple[int, int]] = field(default_factory=list)
    """Where the file's deals are in `held`: the hedge and the place."""
    corrections: list[tuple[int, Deal, Deal | None]] = field(default_factory=list)
    """The hedge, and the deal as it was and is. A cancelled one is None."""
    reasons: dict[int, list[str]] = field(default_factory=dict)

    def note(self, hedge: int, what: str) -> None:
        self.reasons.setdefault(hedge, []).append(what)


def import_deals(
    session: Session,
    file: File,
    *,
    book: str | None = None,
    hedge: int | None = None,
    reason: str | None = None,
    product: str | None = None,
    where: str | Sequence[str] = (),
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    rename: Renames = (),
    ignore: Sequence[str] = (),
    dry_run: bool = False,
) -> Answer:
    """Book the deals that the book does not know by their id, and correct those that changed.

    With `hedge`, the new deals take the place of that approval's trades.
    """
    options = stated(date_order=date_order, decimal=decimal, sheet=sheet)
    options |= told(rename, ignore)
    read = read_deals(Path(file), TableOptions(**options), several(where), product)
    source = SourceFile.at(Path(file))
    options |= stated(where=several(where) or None, product=product)
    provenance = Provenance("hedge import", options=options, files=(source,))
    if reason is not None:
        books.require_reason(reason)
    with session.database.transaction(snapshot=dry_run) as connection:
        if not dry_run:
            lock_log(connection)
        target = None if hedge is None else open_hedge(connection, hedge, book)
        name = target.book if target else opened(connection, book)
        booked = books.standing(books.hedges(connection, name), "booked")
        changes = _compare(connection, booked, read)
        _warn(connection, name, changes, is_loose=target is None)
        if target:
            _attach(connection, changes, target, {h.number for h in booked if h.run is None})
        events: list[tuple[int | None, str, Sequence[Deal | None]]] = [
            (number, f"{source.name}: {_listed(said)}", changes.held[number])
            for number, said in sorted(changes.reasons.items(), key=lambda each: each[0] == hedge)
        ]
        if changes.new and target is None:
            events.append((None, f"imported from {source.name}", changes.new))
        written = [
            books.add_event(
                connection,
                session.database.actor,
                provenance,
                "booked",
                f"{reason} ({why})" if reason else why,
                filter(None, deals),
                number=number,
                book=name,
            )
            for number, why, deals in ([] if dry_run else events)
        ]
        entries = [books.find(connection, number).events[-1].seq for number in written]
        breaches = hedge_policy.breaches(connection, name, entries) if entries else []
        left = (
            [] if hedge is None or dry_run else left_of(connection, books.find(connection, hedge))
        )
    notices.warn_of_breaches(breaches)
    corrected = sum(now is not None for _, _, now in changes.corrections)
    cancelled = len(changes.corrections) - corrected
    return {
        "file": str(as_named(Path(file))),
        "book": name,
        "stored": not dry_run,
        "new": len(changes.new),
        "known": len(changes.known) - corrected,
        "corrected": corrected,
        "cancelled": cancelled,
        "skipped": len(read.cancelled) - cancelled,
        "left_out": [deal._asdict() for deal in read.left_out],
        "hedge": hedge or (written[-1] if written and changes.new else None),
        "hedges": written,
        "deals": [deal.row() for deal in changes.new],
        "corrections": [
            {"hedge": number, "was": was.row(), "now": now and now.row()}
            for number, was, now in changes.corrections
        ],
        "breaches": breaches,
        "left": left,
    }


def _compare(connection: Connection, booked: Sequence[books.Hedge], read: DealFile) -> _Changes:
    stored = books.deals(connection, (hedge.traded for hedge in booked))
    changes = _Changes({hedge.number: [*stored[hedge.traded.record_id]] for hedge in booked})
    approved = {h.number: approved_trades(connection, h) for h in booked if h.run is not None}
    index = {
        same_id(deal.id): (number, place, deal)
        for number, deals in changes.held.items()
        for place, deal in enumerate(deals)
        if deal and deal.id
    }
    for short in (each for each in read.left_out if same_id(each.id) in index):
        number, _, was = index[same_id(short.id)]
        progress.notice(
            f"{notices.named(was)} is {short.product} in this file, but stays in hedge {number} as "
            f"it was, since the book holds no {short.reason}: correct or withdraw that hedge"
        )
    for name, deal in [
        *((d.id or "", d) for d in read.deals),
        *((n, None) for n in read.cancelled),
    ]:
        if same_id(name) not in index:
            changes.new += [deal] if deal else []
            continue
        number, place, was = index[same_id(name)]
        if deal:
            changes.known.append((number, place))
            deal = deal._replace(id=was.id, **{key: getattr(was, key) for key in read.silent})
            deal = as_approved(deal, approved.get(number, ()))
        if deal is None or not _is_same(deal, was):
            changes.held[number][place] = deal
            changes.corrections.append((number, was, deal))
            changes.note(number, f"{'corrected' if deal else 'cancelled'} deal {was.id}")
    return changes


def _is_same(one: Deal, other: Deal) -> bool:
    """A spreadsheet keeps 15 digits."""
    return one == other or (
        isclose(one.trade, other.trade, rel_tol=1e-12)
        and isclose(one.price, other.price, rel_tol=1e-12)
        and one._replace(trade=other.trade, price=other.price) == other
    )


def _attach(
    connection: Connection, changes: _Changes, target: books.Hedge, loose: set[int]
) -> None:
    """Give the new deals to a hedge, in place of its trades that have no id.

    An approval also takes the file's deals that were imported without it: those entered after it,
    or else, if the file brings nothing new, the earlier ones.
    """
    approved = approved_trades(connection, target)
    changes.new = [as_approved(deal, approved) for deal in changes.new]
    deals: list[Deal | None] = [*changes.new]
    if target.status == "approved":
        movable = [(number, place) for number, place in changes.known if number in loose]
        later = [(number, place) for number, place in movable if number > target.number]
        for number, place in later or ([] if changes.new else movable):
            moved, changes.held[number][place] = changes.held[number][place], None
            changes.note(number, f"moved deal {moved and moved.id} to hedge {target.number}")
            deals.append(moved and as_approved(moved, approved))
    if not deals:
        if all(number != target.number for number, _ in changes.known):
            progress.notice(f"hedge {target.number} stays as it is: other hedges hold these deals")
        return
    before = list(filter(None, changes.held.get(target.number, ())))
    if typed := [deal for deal in before if not deal.id]:
        progress.notice(f"the deals replace the {len(typed)} typed in hedge {target.number}")
    changes.held[target.number] = [*(deal for deal in before if deal.id), *deals]
    for deal in filter(None, deals):
        changes.note(target.number, f"booked deal {deal.id}")
    if target.run is not None:
        held = list(filter(None, changes.held[target.number]))
        notices.warn_of_slips(approved, held)


def _warn(connection: Connection, name: str, changes: _Changes, is_loose: bool) -> None:
    notices.warn_of_oddities([*changes.new, *(now for _, _, now in changes.corrections if now)])
    for _, was, now in changes.corrections:
        if now and was.product != now.product and was.traded_on != now.traded_on:
            progress.notice(
                f"{notices.named(was)} is replaced by another product of another day. If two "
                "systems use the same ids, import each into a --book of its own"
            )
            break
    if not (is_loose and changes.new):
        return
    notices.warn_of_open_approvals(connection, name, changes.new)
    typed = {d[:3]: n for n, deals in changes.held.items() for d in deals if d and not d.id}
    if twin := next((deal for deal in changes.new if deal[:3] in typed), None):
        progress.notice(
            f"{notices.named(twin)} is like a trade that was typed into hedge {typed[twin[:3]]}. "
            "If it is the same, the book now counts it twice: correct or withdraw that hedge"
        )


def _listed(said: Sequence[str]) -> str:
    more = len(said[_MOST_NAMED:])
    return ", ".join(said[:_MOST_NAMED]) + (f" and {more:,} more" if more else "")
