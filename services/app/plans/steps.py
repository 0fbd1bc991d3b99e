"""The steps of a plan file, in their order."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hedgetree.services.app.portfolios import import_portfolio
from hedgetree.services.app.quotes import import_quotes
from hedgetree.services.app.reports.report import report
from hedgetree.services.app.runs.backtest import Work, prepare
from hedgetree.services.app.runs.evaluate import evaluate_all, foresee_evaluation
from hedgetree.services.app.runs.execution import distinct, pending_problems, solve_in_turn
from hedgetree.services.app.runs.own_models import model_inputs
from hedgetree.services.app.runs.problems.base import Bench
from hedgetree.services.app.runs.request import OWNERS, delivery_months, requests, run_inputs
from hedgetree.services.app.sampling import sample_scenarios
from hedgetree.services.app.scenarios import import_scenarios
from hedgetree.services.app.series import Read, read_files, store_series
from hedgetree.services.app.session import Answer, Session, reference, saved
from hedgetree.services.app.trees import build_tree, import_tree
from hedgetree.services.app.volumes import FORECAST
from hedgetree.services.domain import progress, run_spec, second_core
from hedgetree.services.domain.calendar import DEFAULT_ZONE, zone_named
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.summaries import RunSummary
from hedgetree.services.files.plan_file import Plan, RunPlan, SeriesSource, TreeFile
from hedgetree.services.optimization import modelling
from hedgetree.services.policies import comparison
from hedgetree.services.policies.advice.ranking import rankings
from hedgetree.services.policies.advice.verdict import verdicts
from hedgetree.services.policies.backtest import BacktestSettings
from hedgetree.services.policies.rule import training
from hedgetree.services.scenarios.reduction import TreeSpec
from hedgetree.services.scenarios.sampling.history import ROLES, check_share_name
from hedgetree.services.store import summaries, versions
from hedgetree.services.store.rows import plain
from hedgetree.services.store.runs import RunInputs
from hedgetree.services.store.scenarios import remembering

MANY_FRESH = 1000
"""So many fresh scenarios will want a second process, which had better be ready by then."""


class Asked(NamedTuple):
    """A plan, checked and read as far as that needs no store."""

    plan: Plan
    path: Path
    name: str
    tree_options: dict[str, Any]
    runs: list[tuple[RunPlan, list[RunInputs]]]
    history: dict[str, Read | str]
    report: Path


def read(path: Path, given: dict[str, Any]) -> Asked:
    plan, folder = Plan.checked(given, str(path)), path.parent
    name = plan.name or path.stem
    tree_options = _tree_options(plan, path)
    try:
        runs = [(run, _requests(plan, run, folder)) for run in plan.runs]
    except InputError as error:
        raise InputError(f"{path}: runs: {error}") from None
    out = folder / (plan.report or f"{path.stem}.html")
    if out.is_dir() or not os.access(out.parent, os.W_OK):
        raise InputError(f"{path}: cannot write the report to {out}: change the key report")

    with _in_a_plans_words():
        history = _read_history(plan, name, folder)
    if any(run.kind == "tree" for run in plan.runs):
        modelling.load()
    return Asked(plan, path, name, tree_options, runs, history, out)


@remembering()
def carry_out(session: Session, asked: Asked) -> Answer:
    plan, path, folder = asked.plan, asked.path, asked.path.parent
    fresh = plan.evaluation.count if plan.history and not plan.evaluation.scenarios else 0
    if fresh >= MANY_FRESH and (core := second_core.current.get()):
        core.start(comparison.__name__, training.__name__)
    bench = Bench()
    # Bad input may show only in the last check, and must leave nothing stored.
    with session.database.together(), _in_a_plans_words():
        stored = _prepare(session, asked)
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


@contextmanager
def _in_a_plans_words() -> Iterator[None]:
    """Say which key stands for an option that an error names."""
    try:
        yield
    except InputError as error:
        keys = {role: f"history.{role}" for role in ROLES}
        keys |= {option: f"scenarios.{option}" for option in ("forecast", "volume")}
        if found := re.search(rf"--({'|'.join(keys)})(?![\w-])", str(error)):
            raise InputError(f"{error} (in a plan file, {found[0]} is {keys[found[1]]})") from None
        if found := re.search(r'--(rename|ignore) (".*?")', str(error)):
            key = f"{found[1]} = [{found[2]}]"
            raise InputError(f"{error} (in a plan file, write {key} beside the file)") from None
        raise


def _read_history(plan: Plan, name: str, folder: Path) -> dict[str, Read | str]:
    named, shares = (plan.history.named, plan.history.shares) if plan.history else ({}, {})
    for share in shares:
        check_share_name(share)
    return {role: _read(f"{name}-{role}", one, folder) for role, one in (named | shares).items()}


def _prepare(session: Session, asked: Asked) -> dict[str, Answer]:
    """Store every version that the runs need, and list them by what they serve as."""
    plan, name, folder, tree_options = asked.plan, asked.name, asked.path.parent, asked.tree_options
    portfolios = {
        f"portfolio {key}": import_portfolio(
            session, f"{name}-{key}", folder / source.file, changes=source.changes, note=plan.note
        )
        for key, source in plan.portfolios.items()
    }
    stored = {role: _series(session, one, plan.note) for role, one in asked.history.items()}
    zone = next((each["timezone"] for each in portfolios.values()), DEFAULT_ZONE)
    options: dict[str, Any]
    if fresh := plan.evaluation.scenarios:
        options = fresh.model_dump() | {"file": folder / fresh.file, "note": plan.note}
        stored["evaluation scenarios"] = import_scenarios(session, f"{name}-evaluation", **options)
    stored |= _scenarios(session, plan, name, folder, stored, zone)
    if "file" in tree_options:
        options = tree_options | {"file": folder / tree_options["file"]}
        stored["tree"] = import_tree(session, name, **options, note=plan.note)
    elif plan.tree is not None:
        fan = reference(stored["scenarios"])
        stored["tree"] = build_tree(session, name, scenarios=fan, **tree_options, note=plan.note)
    return stored | portfolios


def _read(name: str, source: SeriesSource, folder: Path) -> Read | str:
    """The files as read, or the reference of a stored series."""
    options = source.model_dump(exclude={"file", "series"})
    return source.series or read_files(name, [folder / each for each in source.file], **options)


def _series(session: Session, read: Read | str, note: str | None) -> Answer:
    if isinstance(read, str):
        return saved(session.find("series", read), False)
    return store_series(session, read, note=note)


def _scenarios(
    session: Session, plan: Plan, name: str, folder: Path, history: dict[str, Answer], zone: str
) -> dict[str, Answer]:
    if (wanted := plan.scenarios) is None:
        return {}
    reading = wanted.model_dump(include={"date_order", "decimal", "sheet", "rename", "ignore"})
    reading["note"] = plan.note
    if wanted.file:
        file = folder / wanted.file
        return {
            "scenarios": import_scenarios(session, name, file, timezone=wanted.timezone, **reading)
        }
    stored = {}
    if wanted.quotes:
        files = [folder / each for each in wanted.quotes.file]
        reading |= wanted.quotes.model_dump(exclude={"file"}, exclude_defaults=True)
        is_stored = session.read(versions.latest, "quotes", name) is not None
        reading["append"] = wanted.quotes.append and is_stored
        stored["quotes"] = import_quotes(session, name, files, **reading)
    zone = wanted.timezone or zone
    start = wanted.start or _next_day(history | stored, zone)
    end = wanted.end or f"{np.datetime64(delivery_months(plan.delivery or '')[1]) + 1}-01"
    if not wanted.end and str(end) <= str(start):
        raise InputError(
            f"the delivery, {plan.delivery}, is over by the plan's start, {start}: name a later "
            "delivery, or an earlier scenarios.start"
        )
    options: dict[str, Any] = {"start": start, "end": end, "seed": wanted.seed}
    options |= {role: reference(answer) for role, answer in (history | stored).items()}
    options["shares"] = {role: options.pop(role) for role in history if role not in ROLES}
    options |= {"timezone": zone, "note": plan.note, "volume": wanted.volume, "forecast": {}}
    for demand, source in wanted.forecast.items():
        series = _series(session, _read(f"{name}-{demand}-forecast", source, folder), plan.note)
        stored[demand + FORECAST], options["forecast"][demand] = series, reference(series)
    if plan.tree is not None or not wanted.rule_count or any(run.lattice for run in plan.runs):
        stored["scenarios"] = sample_scenarios(session, name, count=wanted.count, **options)
    if wanted.rule_count and any(run.rule for run in plan.runs):
        stored["rule scenarios"] = sample_scenarios(
            session, f"{name}-rule", count=wanted.rule_count, **options
        )
    return stored


def _next_day(stored: dict[str, Answer], zone: str) -> date:
    """The day after the last whole one of the prices, or after the quotes if they are later."""
    last_hour = datetime.fromisoformat(stored["spot"]["last"])
    day = (last_hour + timedelta(hours=1)).astimezone(zone_named(zone)).date()
    if quoted := stored.get("quotes", {}).get("date"):
        day = max(day, date.fromisoformat(quoted) + timedelta(days=1))
    progress.notice(f"the plan starts on {day}, after the latest prices: scenarios.start sets that")
    return day


def _requests(plan: Plan, run: RunPlan, folder: Path) -> list[RunInputs]:
    """An option at the top must suit some run of the plan, and a run's own must suit that run."""
    inherited: Answer = {"members": plan.options.get("members", False) and run.kind == "tree"}
    run_spec.RunSpec(**inherited | run.options).check([run.kind])
    common = plan.options
    if (common | run.options).get("volume_hedge") and run.rule:
        common = {name: each for name, each in common.items() if name not in run_spec.OPTIMISING}
    elif not run.rule:
        common.pop("volume_hedge", None)
    options = _inherited(common, run.options) | {"set": (plan.set or {}) | (run.set or {})}
    return requests(options, [run.kind, *(each.kind for each in plan.runs)], folder)


def _inherited(top: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """An own option that describes a functional, such as `target`, displaces the top's `risk`."""
    if own.keys() & OWNERS.values():
        top = {key: value for key, value in top.items() if key not in ("risk", *OWNERS.values())}
    return top | own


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
    request, *others = requests(_inherited(given, wanted.options), [settings.kind], folder)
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


def _tree_options(plan: Plan, path: Path) -> dict[str, Any]:
    if plan.tree is None:
        return {}
    kind = TreeFile if "file" in plan.tree else TreeSpec
    return kind.checked(plan.tree, f"{path}: tree").model_dump(exclude_unset=True)
