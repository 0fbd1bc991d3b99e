"""Pruning scenarios and trees, and showing what that would free."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time

from sqlalchemy import Connection, text

from hedgetree.models import metadata
from hedgetree.models.records import version_pruning
from hedgetree.services.app.session import Answer, Session, day_given, several
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError, JobError
from hedgetree.services.store import redrawing, runs, space, verification, versions
from hedgetree.services.store.log import lock_log
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.pruning import OF_RUNS, OF_VERSIONS
from hedgetree.services.store.records import new_record
from hedgetree.services.store.versions import Kind, Version

LARGEST_SHOWN = 10

_WHOLE = """
SELECT v.record_id, h.hedge, has_sums(v.record_id), r.created_at
FROM version v JOIN record r USING (record_id) LEFT JOIN hedged_records() h USING (record_id)
WHERE kind = :kind AND v.record_id NOT IN (SELECT version_id FROM version_pruning) ORDER BY 1"""
_RUNS = """
SELECT run, x.record_id, tree_id, EXISTS (SELECT FROM hedge WHERE run = r.run) AS is_hedged
FROM run r JOIN run_result x USING (run)
WHERE NOT EXISTS (SELECT FROM run_event WHERE run = r.run AND status = 'pruned') ORDER BY run"""


@dataclass(frozen=True)
class _Whole:
    """A version that is not pruned. `hedge` is the first that rests on it, or did."""

    version: Version
    hedge: int | None
    has_sums: bool
    stored_at: datetime

    def obstacle(self, approved: bool) -> str | None:
        if self.hedge is None or (approved and self.has_sums):
            return None
        if self.has_sums:
            return f"hedge {self.hedge} rests on it, so it takes --approved"
        if self.version.facts.get("has_model"):
            return (
                f"hedge {self.hedge} rests on it, and an earlier release stored it without the "
                "sums that would check its paths on any processor"
            )
        return f"hedge {self.hedge} rests on it, and it cannot be drawn again"


def prune_scenarios(
    session: Session,
    scenarios: str | Sequence[str] = (),
    *,
    before: date | str | None = None,
    approved: bool = False,
    dry_run: bool = False,
) -> Answer:
    """Free the paths of some scenarios, or of all that were stored `before` a day.

    A sample's paths are drawn again whenever they are needed; those of the others are `lost`. What
    a hedge rests on is `kept`, unless it is a sample and `approved` is true.
    """
    return _prune(session, "scenarios", several(scenarios), before, approved, dry_run)


def prune_trees(
    session: Session,
    trees: str | Sequence[str] = (),
    *,
    before: date | str | None = None,
    dry_run: bool = False,
) -> Answer:
    """Free the nodes of trees that no hedge rests on, and the decisions of the `runs` on them."""
    return _prune(session, "tree", several(trees), before, False, dry_run)


def _prune(
    session: Session,
    kind: Kind,
    references: Sequence[str],
    before: date | str | None,
    approved: bool,
    dry_run: bool,
) -> Answer:
    if bool(references) == (before is not None):
        raise InputError("name the versions to prune, or give --before DAY for all stored by then")
    taken, kept, lost = [], [], []
    for each in _chosen(session, kind, references, before):
        if (why := each.obstacle(approved)) and references:
            raise InputError(f"{kind} {each.version} cannot be pruned: {why}")
        if why:
            kept.append({"version": str(each.version), "reason": why})
        else:
            taken.append(each)
    # Nothing is freed before all that must be drawn again has been.
    with progress.task("Checking", len(taken)) as advance:
        for each in taken:
            if each.hedge is not None:
                session.read(_require_redrawn, each.version)
            elif not each.has_sums and not session.read(_is_redrawn, each.version):
                lost.append(str(each.version))
            advance(1)
    ids = {each.version.record_id for each in taken}
    solved = [run for run in session.fetch(_RUNS) if run["tree_id"] in ids]
    sizes = session.read(space.record_bytes, OF_RUNS | OF_VERSIONS)
    freed = sum(_part(sizes[record], OF_VERSIONS) for record in ids)
    freed += sum(_part(sizes[run["record_id"]], OF_RUNS) for run in solved)
    if taken and not dry_run:
        with progress.task("Pruning", len(taken)) as advance:
            for each in taken:
                _free(session, each)
                advance(1)
            space.reclaim(session.database)
    return {
        "kind": kind,
        "pruned": [str(each.version) for each in taken],
        "lost": lost,
        "runs": [run["run"] for run in solved],
        "kept": kept,
        "bytes": freed,
        "dry_run": dry_run,
    }


def _whole(connection: Connection, kind: Kind) -> list[_Whole]:
    rows = connection.execute(text(_WHOLE), {"kind": kind}).all()
    return [_Whole(versions.by_record(connection, record), *rest) for record, *rest in rows]


def _chosen(
    session: Session, kind: Kind, references: Sequence[str], before: date | str | None
) -> list[_Whole]:
    whole = {each.version.record_id: each for each in session.read(_whole, kind)}
    if before is not None:
        moment = datetime.combine(day_given(before, "--before"), time(), UTC)
        return [each for each in whole.values() if each.stored_at < moment]
    named = {v.record_id: v for v in (session.find(kind, each) for each in references)}
    if gone := [version for record, version in named.items() if record not in whole]:
        raise InputError(f"{kind} {gone[0]} cannot be pruned: it is pruned already")
    return [whole[record] for record in named]


def _is_redrawn(connection: Connection, version: Version) -> bool:
    return bool(version.facts.get("has_model") and redrawing.redraw(connection, version))


def _require_redrawn(connection: Connection, version: Version) -> None:
    """Its rows must be as they were sealed, or pruning would wipe out the trace of a change."""
    if verification.verify(connection, only={version.record_id}).problems:
        raise JobError(
            f"nothing was pruned, because scenarios {version} or the log were altered: see "
            "'hedgetree audit verify'"
        )
    if (found := redrawing.redraw(connection, version)) is None:
        raise JobError(
            f"nothing was pruned, because a hedge rests on scenarios {version}, and drawing them "
            "again gives other paths: name the other versions instead"
        )
    redrawing.say_if_inexact(version, found)


def _free(session: Session, whole: _Whole) -> None:
    """The database deletes the rows, once the pruning is in its place in the log."""
    version, actor = whole.version, session.database.actor
    provenance = Provenance(f"{version.kind} pruned", (("version", version.record_id),))
    with session.database.transaction() as connection:
        lock_log(connection)
        for run in connection.execute(text(_RUNS)).all():
            if run.tree_id == version.record_id:
                runs.log_event(connection, actor, run.run, "pruned")
        with new_record(connection, actor, provenance, f"{version.kind} {version}") as record:
            is_approved = whole.hedge is not None
            record.insert(version_pruning, version_id=version.record_id, approved=is_approved)


def _part(sizes: dict[str, int], tables: frozenset[str]) -> int:
    return sum(size for table, size in sizes.items() if table in tables)


def show_space(session: Session) -> Answer:
    """What takes the store's space, in bytes: by kind, and the largest things one by one.

    Pruning would free what is `prunable`, and with `approved` also what is `prunable_approved`.
    """
    return session.read(_space)


def _space(connection: Connection) -> Answer:
    sizes = space.record_bytes(connection, metadata.tables)
    things: dict[int, Answer] = {}
    for record, kind, name, number in connection.execute(
        text("""SELECT record_id, kind, name, version FROM version
                WHERE kind IN ('series', 'scenarios', 'tree')
                UNION ALL SELECT record_id, 'run', NULL, run FROM run_result
                UNION ALL SELECT record_id, 'hedge', NULL, hedge FROM hedge_event""")
    ):
        shown = str(number) if name is None else f"{name}@{number}"
        things[record] = {"kind": kind, "name": shown, "bytes": sum(sizes[record].values())}
        things[record] |= {"prunable": 0, "prunable_approved": 0}
    for each in (*_whole(connection, "scenarios"), *_whole(connection, "tree")):
        if not each.obstacle(approved=True):
            record, key = each.version.record_id, "prunable_approved" if each.hedge else "prunable"
            things[record][key] = _part(sizes[record], OF_VERSIONS)
    for run in connection.execute(text(_RUNS)):
        if not run.is_hedged:
            things[run.record_id]["prunable"] = _part(sizes[run.record_id], OF_RUNS)
    amounts = ("bytes", "prunable", "prunable_approved")
    kinds: list[Answer] = []
    for kind in ("series", "scenarios", "tree", "run", "hedge"):
        own = [each for each in things.values() if each["kind"] == kind]
        summed = {key: sum(each[key] for each in own) for key in amounts}
        kinds.append({"kind": kind, "count": len({each["name"] for each in own}), **summed})
    total = space.database_bytes(connection)
    return {
        "bytes": total,
        **{key: sum(each[key] for each in kinds) for key in amounts[1:]},
        "kinds": kinds,
        "other": max(total - sum(each["bytes"] for each in kinds), 0),
        "largest": sorted(things.values(), key=lambda each: -each["bytes"])[:LARGEST_SHOWN],
    }
