"""The report, from stored data alone."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sqlalchemy import Connection

from hedgetree.services.app.hedges import needs
from hedgetree.services.app.hedges.exposure import open_position
from hedgetree.services.app.reports import figures as report_data
from hedgetree.services.app.reports import outcomes
from hedgetree.services.app.reports import pictures as report_paths
from hedgetree.services.app.session import Answer, File, Session, several
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.files import replacing
from hedgetree.services.domain.summaries import RunSummary
from hedgetree.services.policies.advice.ranking import frontiers
from hedgetree.services.policies.advice.verdict import method, verdicts
from hedgetree.services.report import render
from hedgetree.services.report.content import Exposure, Report, Run
from hedgetree.services.store import summaries, verification
from hedgetree.services.store.rows import fetch
from hedgetree.services.store.runs import find

MOST_RUNS = 500
MOST_FRONTIERS = 6


def report(session: Session, runs: int | Sequence[int], *, out: File | None = None) -> Answer:
    """Write one offline HTML file, by default `report.html` in the current folder."""
    numbers, path = list(dict.fromkeys(several(runs))), Path(out or "report.html").absolute()
    if not 0 < len(numbers) <= MOST_RUNS:
        raise InputError(
            f"a report takes 1 to {MOST_RUNS} runs, not {len(numbers):,}: "
            "see 'hedgetree run list' for their numbers"
        )
    if path.is_dir():
        raise InputError(f"{path} is a folder: name a file, such as {path / 'report.html'}")
    with replacing(path) as partial, progress.task("Writing the report"):
        report = session.read(_gather, numbers)
        size = partial.write_bytes(render(report).encode())
    return {"report": str(path), "runs": numbers, "bytes": size, "head": report.audit_head}


def _gather(connection: Connection, numbers: Sequence[int]) -> Report:
    report = figures_of(connection, numbers)
    stored = {number: find(connection, number) for number in numbers}
    named = list(stored.values())
    processes, courses = report_paths.read_pictures(
        connection,
        [stored[number] for number in _by_interest(report)],
        {run.number: run.clock for run in report.runs},
    )
    backtests = report_data.backtest_records(connection, named)
    curves = frontiers(swept := report_data.swept_runs(connection, named))
    return replace(
        report,
        courses=courses,
        pruned=[run.number for run in named if not report_paths.has_course(connection, run)],
        outcomes={kind: outcomes.latest(connection, kind, numbers) for kind in outcomes.KINDS},
        processes=tuple(processes),
        frontiers=[curve for curve in curves if len(curve) > 1][:MOST_FRONTIERS],
        swept=swept,
        backtests=tuple(report_data.read_backtest(connection, each) for each in backtests),
        sources=tuple(report_data.read_sources(connection, named, backtests)),
    )


def figures_of(connection: Connection, numbers: Sequence[int]) -> Report:
    """The runs, their verdicts and the book: the part of a report that is quick to read."""
    shown = {number: summaries.run_summary(connection, number) for number in numbers}
    said = verdicts(runs := list(shown.values()))
    exposures = {each.run: _exposure(connection, shown[each.run]) for each in said}
    return Report(
        tuple(report_data.read_runs(connection, runs)),
        fetch(connection, "SELECT now()")[0]["now"],
        *verification.head(connection),
        verdicts=said,
        hedge_events=tuple(report_data.read_hedge_events(connection, runs)),
        exposures={number: found for number, found in exposures.items() if found},
    )


def _exposure(connection: Connection, summary: RunSummary) -> Exposure | None:
    """None where the book has nothing to show."""
    if summary.portfolio is None:
        return None
    run = find(connection, summary.number)
    found = open_position(connection, run, needs.evaluated(connection, run.number) or {})
    shown = Exposure.of(found, summary.book_value)
    return shown if summary.book_value or any(month.held for month in shown.months) else None


def _by_interest(report: Report) -> list[int]:
    """Where not all can be drawn: the best runs, then one of each method, then the rest."""
    ordered = [*(run for ranking in report.rankings for run in ranking.runs), *report.runs]
    methods: dict[str, Run] = {}
    for run in ordered:
        methods.setdefault(method(run), run)
    others = (run.number for run in (*methods.values(), *ordered))
    return list(dict.fromkeys([*(each.run for each in report.verdicts), *others]))
