"""Runs: a list to filter and sort, one run, several side by side, and a backtest."""

from dataclasses import replace
from pathlib import Path

from hedgetree.services.app.catalogue import kind_named
from hedgetree.services.app.reports import outcomes
from hedgetree.services.app.reports.figures import read_backtest
from hedgetree.services.app.reports.report import figures_of, report
from hedgetree.services.app.runs.diff import summary_diff
from hedgetree.services.app.session import Answer
from hedgetree.services.app.site.visit import Visit
from hedgetree.services.domain.errors import InputError
from hedgetree.services.report.decision import decisions
from hedgetree.services.store import lineage, versions
from hedgetree.services.store.rows import fetch
from hedgetree.services.store.runs import find

MOST_COMPARED = 12
FILTERS = ("status", "kind", "risk_measure", "subject", "process")
SORTS = ("run", *FILTERS, "weight", "expected", "worst_tail", "shortfall", "created_by")

_NAMED = """
SELECT *, coalesce(portfolio, model) AS subject, coalesce(tree, scenarios) AS process,
       coalesce(portfolio_version, model_version) AS subject_version,
       coalesce(tree_version, scenarios_version) AS process_version
FROM runs"""
_LISTED = f"""
SELECT r.*, e.expected, e.shortfall, e.expected - e.shortfall AS worst_tail
FROM ({_NAMED}) r LEFT JOIN (
    SELECT run, evaluations.expected_wealth AS expected, evaluations.shortfall
    FROM run_evaluations JOIN evaluations USING (run, evaluation) JOIN runs USING (run)
    WHERE fresh AND strategy = 'plan' AND scenario_count * runs.tail >= 1 - 1e-9
) e USING (run)"""
_WORDS = "strpos(lower(concat_ws(' ', run, subject, process, note, created_by)), lower(:q)) > 0"
_RESTING = """run IN (SELECT run FROM version_uses
                      WHERE (kind, name, version, used_by) = (:on, :name, :version, 'run'))"""
_BACKTESTS = """
SELECT backtest, name, version, created_by, created_at
FROM backtest b JOIN record USING (record_id) JOIN version v ON v.record_id = b.portfolio_id
ORDER BY backtest DESC"""


def runs(visit: Visit) -> Answer:
    given: Answer = {key: visit.text(key) for key in (*FILTERS, "q")}
    conditions = [_WORDS if key == "q" else f"{key} = :{key}" for key in given if given[key]]
    base = None
    if kind := visit.text("on"):
        base = versions.find(visit.connection, kind_named(kind), visit.needed("ref"))
        given |= {"on": kind, "name": base.name, "version": base.version}
        conditions.append(_RESTING)
    sort = visit.text("sort") or "-run"
    if (column := sort.removeprefix("-")) not in SORTS:
        raise InputError(f"runs cannot be sorted by {column!r}: choose from {', '.join(SORTS)}")
    query = f"""{_LISTED} WHERE {" AND ".join(conditions) or "true"}
                ORDER BY {column} {"ASC" if sort == column else "DESC"} NULLS LAST, run DESC"""
    choices = ", ".join(f"array_agg(DISTINCT {key}) AS {key}" for key in FILTERS)
    return {
        "runs": visit.paged_rows(query, **given),
        "backtests": visit.paged_rows(_BACKTESTS, "backtests"),
        "sort": sort,
        "ticked": visit.numbers("run"),
        "base": base,
        "choices": fetch(visit.connection, f"SELECT {choices} FROM ({_NAMED}) r")[0],
    }


def run(visit: Visit) -> Answer:
    connection, number = visit.connection, visit.number("id")
    figures = figures_of(connection, [number])
    [shown] = figures.runs
    alone = replace(figures, verdicts=[shown.verdict] if shown.verdict and shown.is_solved else [])
    evaluations = """SELECT * FROM evaluations WHERE run = :run AND strategy = 'plan'
                     ORDER BY evaluation DESC"""
    tried = {}
    for kind in outcomes.KINDS:
        page = visit.paged_rows(outcomes.listing(kind), kind, runs=[number])
        tried[kind] = page, outcomes.read(connection, kind, page.items, page.count)
    return {
        "run": shown,
        "decisions": decisions(alone),
        "evaluations": visit.paged_rows(evaluations, run=number),
        "tried": tried,
        "sources": lineage.versions_behind(connection, find(connection, number).record),
    }


def compare(visit: Visit) -> Answer:
    numbers = chosen(visit, 2, MOST_COMPARED)
    figures = figures_of(visit.connection, numbers)
    return {
        "numbers": numbers,
        "report": figures,
        "decisions": decisions(figures),
        "differences": summary_diff(visit.connection, *numbers) if len(numbers) == 2 else None,
    }


def backtest(visit: Visit) -> Answer:
    number, query = visit.number("id"), "SELECT record_id FROM backtest WHERE backtest = :id"
    if not (found := fetch(visit.connection, query, id=number)):
        raise InputError(f"there is no backtest {number}: see the list below the runs")
    return {"backtest": read_backtest(visit.connection, found[0]["record_id"])}


def report_file(visit: Visit, folder: Path) -> Path:
    numbers = chosen(visit, 1, MOST_COMPARED)
    file = folder / f"report-{'-'.join(map(str, numbers))}.html"
    report(visit.session, numbers, out=file)
    return file


def chosen(visit: Visit, least: int, most: int) -> list[int]:
    numbers = visit.numbers("run")
    if not least <= len(numbers) <= most:
        raise InputError(
            f"this takes {least} to {most} runs, not {len(numbers)}: tick them in the list of runs"
        )
    return numbers
