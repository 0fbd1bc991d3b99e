"""Charts that take bulk rows. What is sealed never changes, so the latest ones are kept."""

from collections import OrderedDict
from collections.abc import Callable
from threading import Lock
from typing import Any, TypeVar

from sqlalchemy import Connection, text

from hedgetree.services.app.reports.figures import read_runs
from hedgetree.services.app.reports.pictures import (
    has_course,
    most_held,
    read_model_course,
    read_rule_course,
    read_tree_course,
    source_of,
)
from hedgetree.services.app.session import Answer
from hedgetree.services.app.site.runs import MOST_COMPARED, chosen
from hedgetree.services.app.site.visit import Visit
from hedgetree.services.domain.errors import InputError
from hedgetree.services.report import time_charts
from hedgetree.services.report.content import Report, Run
from hedgetree.services.report.courses import Course
from hedgetree.services.report.notebook import series_chart
from hedgetree.services.report.page import course_panels
from hedgetree.services.store import pruning, runs, summaries
from hedgetree.services.store.runs import StoredRun
from hedgetree.services.store.scenarios import load_scenarios
from hedgetree.services.store.series import load_series
from hedgetree.services.store.trees import load_tree
from hedgetree.services.store.versions import Version

T = TypeVar("T")

QUICK_VALUES = 4_000_000
MOST_KEPT = 200

_kept: OrderedDict[tuple[Any, ...], Any] = OrderedDict()
_keeping = Lock()


def of_version(visit: Visit, version: Version) -> Answer:
    if version.kind == "series":
        series = load_series(visit.connection, version.record_id)
        return {"wide": [series_chart(str(version), series)], "fans": [], "source": None}
    if version.kind not in ("scenarios", "tree") or pruning.is_lost(
        visit.connection, version.record_id
    ):
        return {"wide": [], "fans": [], "source": None}
    source, count, most = source_of(visit.connection, version), 0, 0
    if source is not None:
        facts = source.facts
        quick, most = most_held(source, QUICK_VALUES), most_held(source)
        if not facts.get("has_model"):
            quick, most = (n if n == facts["count"] else 0 for n in (quick, most))
        count = most if visit.text("all") else quick
    drawn = _once(visit, version.record_id, count, lambda c: _process(c, version, source, count))
    return drawn | {"source": source, "count": count, "most": most}


def courses(visit: Visit) -> Answer:
    stored, shown = _runs(visit, chosen(visit, 1, MOST_COMPARED))
    drawn = {
        run.number: _course(visit, each, run, False)
        for each, run in zip(stored, shown, strict=True)
        if run.is_solved and has_course(visit.connection, each)
    }
    wealth, futures = course_panels(Report(tuple(shown), "", 0, "", courses=drawn))
    return {"runs": shown, "drawn": drawn, "wealth": wealth, "futures": futures}


def dispatch(visit: Visit) -> Answer:
    [stored], [run] = _runs(visit, [visit.number("id")])
    if stored.inputs.portfolio is None:
        raise InputError(f"run {run.number} solves an own model, which has no dispatch")
    return {"run": run, "week": _course(visit, stored, run, True).dispatch}


def _runs(visit: Visit, numbers: list[int]) -> tuple[list[StoredRun], list[Run]]:
    stored = [runs.find(visit.connection, number) for number in numbers]
    shown = [summaries.run_summary(visit.connection, number) for number in numbers]
    return stored, read_runs(visit.connection, shown)


def _course(visit: Visit, stored: StoredRun, run: Run, with_dispatch: bool) -> Course:
    if stored.inputs.model:
        names = [name] if (name := visit.text("decision")) else []
        sealed = stored.solved("drawn")
        return _once(visit, sealed, name, lambda c: read_model_course(c, stored, names))

    def read(connection: Connection) -> Course:
        if stored.inputs.tree is None or run.is_fitted:
            return read_rule_course(connection, stored)
        tree = load_tree(connection, stored.inputs.tree.record_id)
        return read_tree_course(connection, stored, tree, run.clock.zone, with_dispatch)

    return _once(visit, stored.solved("drawn"), with_dispatch and not run.is_fitted, read)


def _process(
    connection: Connection, version: Version, source: Version | None, count: int
) -> Answer:
    tree = load_tree(connection, version.record_id) if version.kind == "tree" else None
    paths = load_scenarios(connection, source.record_id, count) if source and count else None
    wide, fans = time_charts.process_charts(str(version), tree, paths)
    return {"wide": wide, "fans": fans}


def _once(visit: Visit, record: int, variant: object, read: Callable[[Connection], T]) -> T:
    """The key is the record's hash in the log, which no other store's record has."""
    sealed = text("SELECT hash FROM audit_entry WHERE record_id = :id")
    key = visit.connection.scalar(sealed, {"id": record}), variant
    with _keeping:
        found: T | None = _kept.get(key)
    if found is None:
        found = read(visit.connection)
    with _keeping:
        _kept[key] = found
        _kept.move_to_end(key)
        if len(_kept) > MOST_KEPT:
            _kept.popitem(last=False)
    return found
