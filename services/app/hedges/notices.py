"""What is pointed out about a booking. A booking states a fact, so none of this refuses it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import groupby

from sqlalchemy import Connection

from hedgetree.services.app.session import Answer
from hedgetree.services.domain import progress
from hedgetree.services.domain.deals import Deal, by_month, by_position, holdings
from hedgetree.services.store import book

USUAL_MW = 500
USUAL_PRICES = {"base": (10, 500), "peak": (10, 600), "gas": (3, 200), "co2": (3, 200)}
"""Outside these, a slip of the decimal mark or of the unit is likelier than a real deal."""
_MOST_NAMED = 5


def warn_of_oddities(deals: Iterable[Deal]) -> None:
    """Deals with the same doubts share a notice, which names the first."""
    tomorrow, odd = datetime.now(UTC).date() + timedelta(days=1), defaultdict(list)
    for deal in deals:
        (lowest, highest), day = USUAL_PRICES[deal.product.profile], deal.traded_on
        doubts = {
            "is unusually large": abs(deal.trade) > USUAL_MW,
            "has an unusual price": not lowest <= deal.price <= highest,
            "has a trade date in the future": day and day > tomorrow,
            "is dated after its delivery": day and day.isoformat()[:7] > deal.product.last,
        }
        odd[" and ".join(doubt for doubt, applies in doubts.items() if applies)].append(deal)
    for said, (first, *others) in odd.items():
        if said:
            more = f" (like {len(others):,} more)" if others else ""
            progress.notice(f"{named(first)} {said}{more}. If that is a slip, correct it")


def named(deal: Deal) -> str:
    traded = f", traded on {deal.traded_on}" if deal.traded_on else ""
    return f"deal {deal.id} ({deal}{traded})" if deal.id else f"{deal}{traded}{',' * bool(traded)}"


def warn_of_slips(approved: Sequence[Deal], booked: Sequence[Deal]) -> None:
    """Point out months that are booked so far from what was approved that they may be mistyped."""
    planned, slips = by_position(approved), []
    for month, deals in by_position(booked).items():
        line, total = _merged(planned.get(month, [])), _merged(deals)
        if total and not _is_near(total, line):
            was = f"{_size(line)} at {line.price:,.2f}" if line else "no trade"
            slips.append(
                f"{month} is booked with {_size(total)} at {total.price:,.2f}, "
                f"but {was} was approved. If that is a slip, book again"
            )
    forwards = {deal.product.profile for deal in approved if deal.is_forward}
    if marked := sorted(forwards & {d.product.profile for d in booked if not d.is_forward}):
        progress.notice(
            f"{' and '.join(marked)} was approved as forwards, but is booked as futures. If that "
            "is a slip, give the deals the kind forward"
        )
    for slip in slips[:_MOST_NAMED]:
        progress.notice(slip)
    if more := len(slips[_MOST_NAMED:]):
        progress.notice(f"{more} more months and profiles are booked far from what was approved")


def warn_of_open_approvals(connection: Connection, name: str, deals: Sequence[Deal]) -> None:
    """Deals that carry out an approval, but are booked beside it, would count twice."""
    waiting = book.standing(book.hedges(connection, name), "approved")
    approved = book.deals(connection, (hedge.traded for hedge in waiting))
    traded = by_month(deals) if waiting else {}
    for hedge in waiting:
        alike = (
            deal
            for month, held in holdings(approved[hedge.traded.record_id]).items()
            for deal in traded.get(month, ())
            if deal.trade * held.mw > 0
        )
        if deal := next(alike, None):
            remedy = (
                f"import the file again with --hedge {hedge.number}"
                if deal.id
                else f"withdraw this booking, and book hedge {hedge.number}"
            )
            progress.notice(
                f"{named(deal)} looks like a trade of hedge {hedge.number}, which is approved and "
                f"not yet booked. If it is, the book now counts it twice: {remedy}"
            )


def warn_of_repeat(connection: Connection, name: str, deals: Sequence[Deal]) -> None:
    """The same trades may be done twice, but more often the same command is."""

    def terms(of: Iterable[Deal]) -> list[tuple[str, float, float, bool]]:
        return sorted((str(deal.product), deal.trade, deal.price, deal.is_forward) for deal in of)

    booked = book.standing(book.hedges(connection, name), "booked")
    held, given = book.deals(connection, (hedge.traded for hedge in booked)), terms(deals)
    for hedge in reversed(booked):
        if terms(held[hedge.traded.record_id]) == given:
            progress.notice(
                f"the same trades were booked as hedge {hedge.number}, by {hedge.traded.actor} on "
                f"{hedge.traded.at:%Y-%m-%d %H:%M} UTC. If they were traded only once, the book "
                "now counts them twice: withdraw this booking"
            )
            return


def warn_of_breaches(breaches: Iterable[Answer]) -> None:
    for (hedge, rule), group in groupby(breaches, lambda each: (each["hedge"], each["rule"])):
        first, *others = group
        more = f" (and so in {len(others)} more)" if others else ""
        progress.notice(
            f"hedge {hedge} is stored, and flagged as a breach of the policy "
            f"--{rule.replace('_', '-')}: {first['breach']}{more}"
        )


def warn_of_trade_dates(
    connection: Connection, booked: Sequence[book.Hedge], day: date, since: date | None = None
) -> None:
    """Say what a cut at a trade date leaves out, and what it cannot place, there or at `since`."""
    counts = book.trade_dates(connection, booked)
    if later := sum(row.trades for row in counts if row.day and row.day > day):
        progress.notice(f"left out {later:,} deal{'s' * (later > 1)} traded after {day}")
    entered_later = {hedge.number for hedge in booked if hedge.traded.at.date() > (since or day)}
    if undated := [str(row.hedge) for row in counts if not row.day and row.hedge in entered_later]:
        progress.notice(
            f"counted as traded by {since or day}, though entered later with no trade date: "
            f"hedge {', '.join(undated)}"
        )


def _size(deal: Deal) -> str:
    return f"{deal.trade:,.0f} t" if deal.product.profile == "co2" else f"{deal.trade:,.2f} MW"


def _merged(deals: Sequence[Deal]) -> Deal | None:
    mw = sum(deal.trade for deal in deals)
    cost = sum(abs(deal.trade) * deal.price for deal in deals)
    return Deal(deals[0].product, mw, cost / sum(abs(d.trade) for d in deals)) if mw else None


def _is_near(booked: Deal, approved: Deal | None) -> bool:
    """The same direction, at most twice the volume, and a price within half the approved one."""
    if approved is None:
        return False
    same_price = abs(booked.price - approved.price) <= abs(approved.price) / 2
    return same_price and 0 <= booked.trade / approved.trade <= 2
