"""A book's rules: who may approve, on what, and how much."""

from math import inf

from sqlalchemy import Connection

from hedgetree.services.app.hedges.book import opened
from hedgetree.services.app.session import Answer, Session, stated
from hedgetree.services.domain import progress
from hedgetree.services.domain.deals import net_positions
from hedgetree.services.domain.errors import InputError
from hedgetree.services.store import book as books
from hedgetree.services.store import hedge_policy
from hedgetree.services.store.log import lock_log

_EMBEDDED = (
    "an embedded store cannot tell people apart: the actor is whatever HEDGETREE_ACTOR or the "
    "system says, and each of its users is the owner. Here the policy guards against mistakes; "
    "to bind people, use a team server"
)


def policy(
    session: Session,
    *,
    four_eyes: bool | None = None,
    current_runs: bool | None = None,
    max_mw: float | None = None,
    no_max_mw: bool = False,
    reason: str | None = None,
    book: str | None = None,
) -> Answer:
    """Change the rules that are given, from now on, and keep the others. With none, only answer."""
    changes = stated(four_eyes=four_eyes, current_runs=current_runs, max_mw=max_mw)
    if max_mw is not None and (no_max_mw or not 0 <= max_mw < inf):
        raise InputError(f"--max-mw is {max_mw:g}: give either 0 MW or more, or --no-max-mw")
    changes |= {"max_mw": None} if no_max_mw else {}
    if bool(changes) != (reason is not None):
        raise InputError(
            "to change the policy, give a rule (--four-eyes, --current-runs, --max-mw, or the "
            "--no- form of one) and a --reason; to see it, give neither"
        )
    if reason is None:
        return session.read(lambda connection: _shown(connection, books.existing(connection, book)))
    with session.database.transaction() as connection:
        lock_log(connection)
        name = opened(connection, book)
        rules = hedge_policy.in_force(connection, name) | changes
        hedge_policy.add(connection, session.database.actor, name, rules, reason)
        if max_mw is not None:
            _warn_of_excess(connection, name, max_mw)
        if session.database.server and rules != hedge_policy.NO_RULES:
            progress.notice(_EMBEDDED)
        return _shown(connection, name)


def _shown(connection: Connection, name: str) -> Answer:
    entries = [event.seq for hedge in books.hedges(connection, name) for event in hedge.events]
    return {
        "book": name,
        **hedge_policy.in_force(connection, name),
        "history": hedge_policy.history(connection, name),
        "breaches": hedge_policy.breaches(connection, name, entries),
    }


def _warn_of_excess(connection: Connection, name: str, limit: float) -> None:
    held = net_positions(books.summed(connection, books.standing(books.hedges(connection, name))))
    if over := [p for p, mw in held.items() if p.profile != "co2" and abs(mw) > limit]:
        largest = max(over, key=lambda product: abs(held[product]))
        progress.notice(
            f"the book already holds {held[largest]:,.2f} MW of {largest}: beyond the limit, "
            "only trades that reduce a position can be approved"
        )
