"""One step for it all: from the files that a plan names to evaluated runs and a report."""

from pathlib import Path
from typing import Any

from hedgetree.services.app.plans.reading import (
    in_a_plans_words,
    inherited_by,
    read_history,
    read_plan,
)
from hedgetree.services.app.plans.versions import store_versions
from hedgetree.services.app.reports.report import report
from hedgetree.services.app.runs.backtest import Work, prepare
from hedgetree.services.app.runs.evaluate import evaluate_all, foresee_evaluation
from hedgetree.services.app.runs.execution import distinct, pending_problems, solve_in_turn
from hedgetree.services.app.runs.own_models import model_inputs
from hedgetree.services.app.runs.problems.base import Bench
from hedgetree.services.app.runs.request import requests, run_inputs
from hedgetree.services.app.session import Answer, File, Session, reference
from hedgetree.services.domain import progress, run_spec, second_core
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.summaries import RunSummary
from hedgetree.services.files.plan_file import Plan, RunPlan
from hedgetree.services.optimization import modelling
from hedgetree.services.policies import comparison
from hedgetree.services.policies.advice.ranking import rankings
from hedgetree.services.policies.advice.verdict import verdicts
from hedgetree.services.policies.backtest import BacktestSettings
from hedgetree.services.policies.rule import training
from hedgetree.services.store import summaries
from hedgetree.services.store.rows import plain
from hedgetree.services.store.runs import RunInputs
from hedgetree.services.store.scenarios import remembering

MANY_FRESH = 1000
"""So many fresh scenarios will want a second process, which had better be ready by then."""


@remembering()
def plan(session: Session, file: File) -> Answer:
    """Import, sample, build, solve, evaluate and report; what is unchanged is reused.

    A run that fails is stored as failed and listed with the others.
    """
    asked = read_plan(path := Path(file))
    plan, folder = asked.plan, path.parent
    with session.database.setting_up(), in_a_plans_words():
        history = read_history(asked)
        if any(run.kind == "tree" for run in plan.runs):
            modelling.load()
    fresh = plan.evaluation.count if plan.history and not plan.evaluation.scenarios else 0
    if fresh >= MANY_FRESH and (core := second_core.current.get()):
        core.start(comparison.__name__, training.__name__)
    bench = Bench()
    # Bad input may show only in the last check, and must leave nothing stored.
    with session.database.together(), in_a_plans_words():
        stored = store_versions(session, asked, history)
        points = distinct(
            point for each in asked.runs for point in _points(session, plan, *each, stored, folder)
        )
        known, pending = pending_problems(session, points, bench)
        try:
            work = _backtest(session, plan, folder, stored)
        except InputError as error:
            raise InputError(f"{path}: backtest: {error}") from None
    if pending and fresh:
        foresee_evaluation(session, points[min(pending)])
    with progress.task("Solving runs", len(pending)) as advance:
        turns = solve_in_turn(session, bench, ((pending[k], points[k]) for k in pending))
        for index, number in zip(pending, turns, strict=True):
            known[index] = number
            advance(1)
    numbers, solved = [known[index] for index in range(len(points))], len(pending)
    del bench, pending
    if plan.evaluation.count:
        named = reference(found) if (found := stored.get("evaluation scenarios")) else None
        evaluate_all(session, numbers, plan.evaluation.count, plan.evaluation.seed, named)
    tested = None
    if work and plan.backtest:
        tested = work.run(session, plan.backtest.cluster, plan.backtest.jobs)

    shown = [session.read(summaries.run_summary, number) for number in numbers]
    answer = {
        "name": asked.name,
        "note": plan.note,
        "versions": stored,
        "runs": shown,
        "solved": solved,
        "reused": len(numbers) - solved,
        "recommended": _recommended(shown),
        "verdicts": verdicts(shown),
        "warnings": [warning for run in shown for warning in run.warnings],
        "backtest": tested,
        "report": report(session, numbers, out=asked.report)["report"],
    }
    return dict(plain(answer))


def _recommended(shown: list[RunSummary]) -> list[Answer]:
    """The best of each ranking. An evaluation on too few scenarios recommends nothing."""
    return [
        {
            "run": best.run,
            "among": sorted(run.number for run in ranking.runs),
            "tail": best.tail,
            "worst_tail": {name: each.worst_tail for name, each in best.strategies.items()},
            "volume_is_better": verdict.volume_is_better,
        }
        for ranking, verdict in zip(rankings(shown), verdicts(shown), strict=False)
        if (best := ranking.evaluations[0]).measures_risk and not ranking.runs[0].model
    ]


def _points(
    session: Session,
    plan: Plan,
    run: RunPlan,
    asked: list[RunInputs],
    stored: dict[str, Answer],
    folder: Path,
) -> list[RunInputs]:
    if run.model:
        role: Any = "scenarios" if run.lattice else "tree"
        return model_inputs(session, asked, folder / run.model, role, reference(stored[role]))
    portfolio = reference(stored[f"portfolio {run.portfolio or next(iter(plan.portfolios))}"])
    if run.rule:
        sample = stored.get("rule scenarios") or stored["scenarios"]
        return run_inputs(session, asked, scenarios=reference(sample), portfolio=portfolio)
    return run_inputs(session, asked, tree=reference(stored["tree"]), portfolio=portfolio)


def _backtest(session: Session, plan: Plan, folder: Path, stored: dict[str, Answer]) -> Work | None:
    if (wanted := plan.backtest) is None or plan.history is None:
        return None
    roles = plan.history.named | plan.history.shares
    options = wanted.model_dump(include=set(BacktestSettings.model_fields))
    settings, taken = BacktestSettings.checked(options), run_spec.options("backtest")
    given = {each.name: plan.options[each.name] for each in taken if each.name in plan.options}
    if settings.kind != "rule":
        given.pop("watch_cash", None)
    request, *others = requests(inherited_by(given, wanted.options), [settings.kind], folder)
    if others:
        raise InputError("the plan names several risk functionals: say which in backtest.risk")
    return prepare(
        session,
        {role: session.find("series", reference(stored[role])) for role in roles},
        reference(stored[f"portfolio {wanted.portfolio or next(iter(plan.portfolios))}"]),
        reference(stored["quotes"]) if wanted.quotes else None,
        wanted.years,
        settings,
        request,
        None if wanted.out is None else folder / wanted.out,
    )
