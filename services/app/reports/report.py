"""The report, from stored data alone."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sqlalchemy import Connection

from hedgetree.services.app.hedges import needs
from hedgetree.services.app.hedges.exposure import open_position
from hedgetree.services.app.reports import figures as report_data
from hedgetree.services.app.reports import pictures as report_paths
from hedgetree.services.app.session import Answer, File, Session, several
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.files import replacing
from hedgetree.services.domain.products import Product
from hedgetree.services.policies.advice import frontier, leaders, measures_risk, worst_tail
from hedgetree.services.report import render
from hedgetree.services.report.content import (
    Exposure,
    Frontier,
    FrontierPoint,
    OpenMonth,
    Ranking,
    Report,
    Run,
)
from hedgetree.services.report.wording import method
from hedgetree.services.store import summaries, verification
from hedgetree.services.store.rows import fetch
from hedgetree.services.store.runs import StoredRun, find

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
        [stored[number] for number in _by_interest(report.runs, report.rankings)],
        {run.number: run.clock for run in report.runs},
    )
    backtests = report_data.backtest_records(connection, named)
    return replace(
        report,
        courses=courses,
        processes=tuple(processes),
        frontiers=tuple(_frontiers(report_data.swept_runs(connection, named))),
        backtests=tuple(report_data.read_backtest(connection, each) for each in backtests),
        sources=tuple(report_data.read_sources(connection, named, backtests)),
    )


def figures_of(connection: Connection, numbers: Sequence[int]) -> Report:
    """The runs, their ranking and the book: the part of a report that is quick to read."""
    stored = {number: find(connection, number) for number in numbers}
    shown = [summaries.run_summary(connection, number) for number in numbers]
    runs = report_data.read_runs(connection, list(stored.values()), shown)
    rankings = _rankings(runs, shown)
    best = [ranking.runs[0] for ranking in rankings] or [run for run in runs if run.result][:1]
    exposures = {
        run.number: _exposure(connection, stored[run.number], shown[numbers.index(run.number)])
        for run in best
    }
    return Report(
        tuple(runs),
        fetch(connection, "SELECT now()")[0]["now"],
        *verification.head(connection),
        rankings=tuple(rankings),
        hedge_events=tuple(report_data.read_hedge_events(connection, shown)),
        exposures={number: found for number, found in exposures.items() if found},
    )


def _exposure(connection: Connection, run: StoredRun, summary: Answer) -> Exposure | None:
    """None where the book has nothing to show."""
    if run.inputs.portfolio is None:
        return None
    found = open_position(connection, run, needs.evaluated(connection, run.number) or {})
    months = tuple(
        OpenMonth(Product.monthly(m["month"], m["profile"]), m["need"], m["held"], m["approved"])
        for m in found["months"]
    )
    is_shown = summary["book_value"] or any(month.held for month in months)
    return Exposure(found["book"], months, summary["book_value"]) if is_shown else None


def _rankings(runs: Sequence[Run], shown: Sequence[Answer]) -> list[Ranking]:
    """Runs that can be compared, best first. Those tested on enough fresh scenarios lead."""
    by_number = {run.number: run for run in runs}
    evaluations = {run["id"]: run["evaluation"] for run in shown}
    rankings = []
    kinds = {
        number: (measures_risk(evaluation), evaluation["fresh"])
        for number, evaluation in evaluations.items()
        if by_number[number].evaluation
    }
    for kind in sorted(set(kinds.values()), reverse=True):
        for advice in leaders([run for run in shown if kinds.get(run["id"]) == kind]):
            order = sorted(
                advice["among"], key=lambda n: -worst_tail(evaluations[n]["strategies"]["plan"])
            )
            rankings.append(Ranking(tuple(by_number[n] for n in order)))
    return rankings


def _by_interest(runs: Sequence[Run], rankings: Sequence[Ranking]) -> list[int]:
    """Where not all can be drawn: the best runs, then one of each method, then the rest."""
    ordered = [*(run for ranking in rankings for run in ranking.runs), *runs]
    methods: dict[str, Run] = {}
    for run in ordered:
        methods.setdefault(method(run), run)
    leading = [*(ranking.runs[0] for ranking in rankings), *methods.values(), *ordered]
    return list(dict.fromkeys(run.number for run in leading))


def _frontiers(swept: Sequence[Answer]) -> list[Frontier]:
    """The curves with more than one point, newest first."""
    curves: dict[tuple[str, ...], list[Answer]] = {}
    for run in swept:
        references = (f"{each['name']}@{each['version']}" for each in run["inputs"])
        alike = str((run["risk_options"] | {"weight": None}, run["held"]))
        curves.setdefault((*references, run["risk_in_words"], alike), []).append(run)
    found = []
    for (process, portfolio, words, _), curve in curves.items():
        bases = [r["evaluation"]["basis"] for r in curve if r["evaluation"]]
        fresh = {
            r["id"]
            for r in curve
            if r["evaluation"] and r["evaluation"]["fresh"] and r["evaluation"]["basis"] == bases[0]
        }
        points = tuple(
            FrontierPoint(
                point["id"],
                point["weight"],
                point["efficient"],
                _place(point),
                _place(point["evaluated"]) if point["id"] in fresh else None,
            )
            for point in frontier(curve)
        )
        if len(points) > 1:
            found.append(Frontier(process, portfolio, words, points))
    return found[:MOST_FRONTIERS]


def _place(figures: Answer) -> tuple[float, float]:
    return figures["risk"], figures["expected_wealth"]
