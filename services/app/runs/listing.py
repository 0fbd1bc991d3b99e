"""Stored runs: listing, showing and pruning them."""

from collections.abc import Sequence

from sqlalchemy import text

from hedgetree.services.app.session import Answer, Session, several
from hedgetree.services.domain.errors import InputError
from hedgetree.services.store import runs, space, summaries
from hedgetree.services.store.log import lock_log
from hedgetree.services.store.rows import plain


def list_runs(session: Session, *, last: int | None = None) -> list[Answer]:
    """Every run, or the `last` ones, oldest first."""
    query = "SELECT run AS id, * FROM runs ORDER BY run DESC LIMIT :last"
    return session.fetch(query, last=last)[::-1]


def show_run(session: Session, run: int) -> Answer:
    """What to trade today, the run's own figures, its latest evaluation and its inputs."""
    return dict(plain(session.read(summaries.run_summary, run)))


def prune(
    session: Session,
    run: int | Sequence[int] = (),
    *,
    all_runs: bool = False,
    dry_run: bool = False,
) -> Answer:
    """Free the decisions per node of runs that no hedge rests on. Their summaries stay."""
    chosen = list(dict.fromkeys(several(run)))
    if bool(chosen) == all_runs:
        raise InputError("name the runs to prune, or give --all for all that no hedge rests on")
    with session.database.transaction() as connection:
        lock_log(connection)
        free = connection.scalars(
            text("""SELECT run FROM runs r WHERE objective IS NOT NULL AND NOT pruned
                    AND NOT EXISTS (SELECT FROM hedge WHERE run = r.run) ORDER BY run""")
        ).all()
        if refused := set(chosen) - set(free):
            found = runs.find(connection, min(refused))
            is_whole = found.result is not None and not found.pruned
            cause = "a hedge rests on it, or did" if is_whole else "it has no rows to free"
            raise InputError(f"run {found.number} cannot be pruned: {cause}")
        pruned = chosen or list(free)
        for number in () if dry_run else pruned:
            runs.log_event(connection, session.database.actor, number, "pruned")
    if not dry_run:
        space.reclaim(session.database)
    return {"pruned": pruned, "dry_run": dry_run}
