"""Evaluating runs out of sample: on scenarios that their optimiser has not seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sqlalchemy import Connection

from hedgetree.services.app.runs.problems import PROBLEMS
from hedgetree.services.app.runs.problems.base import Loaded
from hedgetree.services.app.session import Answer, Session
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.solution import Departure
from hedgetree.services.domain.summaries import EvaluationSummary
from hedgetree.services.policies.advice.verdict import judged
from hedgetree.services.policies.comparison import Evaluation, Plan, evaluate, evaluate_fresh
from hedgetree.services.policies.outlook import Today
from hedgetree.services.store import lineage, runs, samples, summaries, versions
from hedgetree.services.store.digests import digest
from hedgetree.services.store.evaluations import departures, save_evaluation
from hedgetree.services.store.plans import (
    COUNT,
    SEED,
    load_outlook,
    load_paths,
    portfolio_run,
    traded_prices,
)
from hedgetree.services.store.portfolios import comparable, planned_portfolio
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.records import load_arrays, made_like
from hedgetree.services.store.rows import plain
from hedgetree.services.store.runs import StoredRun
from hedgetree.services.store.samples import origin
from hedgetree.services.store.versions import Version


def evaluate_run(
    session: Session,
    run: int,
    *,
    count: int | None = None,
    seed: int | None = None,
    scenarios: str | None = None,
    note: str | None = None,
) -> Answer:
    """Set a run beside no hedge and the volume hedge, on fresh or on stored scenarios."""
    if scenarios and (count, seed) != (None, None):
        raise InputError("--scenarios names stored scenarios, so --count and --seed do not apply")
    stored = session.read(portfolio_run, run, "evaluated")
    source = session.find("scenarios", scenarios) if scenarios else _origin(session, stored)
    if source is None:
        raise InputError(
            f"run {run}'s tree was imported, so no model can draw fresh scenarios for it: "
            "name some with --scenarios"
        )
    draw = (COUNT if count is None else count, SEED if seed is None else seed)
    trial = _trial(session, stored, source, None if scenarios else draw, note)
    [record] = _evaluate_together(session, [trial])
    return session.read(_with_verdict, run, record)


def evaluate_all(session: Session, numbers: Sequence[int], count: int, seed: int) -> None:
    """Evaluate the solved runs that lack this evaluation, on shared paths where they can."""
    groups: dict[str, list[_Trial]] = {}
    for run in (session.read(runs.find, number) for number in dict.fromkeys(numbers)):
        if run.result is None:
            continue
        if (source := _origin(session, run)) is None:
            progress.notice(f"run {run.number} is not evaluated: its tree was imported")
        elif not session.read(_is_latest, trial := _trial(session, run, source, (count, seed))):
            groups.setdefault(trial.setting("hedge_ratio"), []).append(trial)
    for group in groups.values():
        _evaluate_together(session, group)


def load_plans(connection: Connection, group: Sequence[StoredRun]) -> list[Plan]:
    loaded = Loaded()
    return [
        (
            PROBLEMS[run.inputs.approach].policy(connection, run, loaded),
            RiskSpec.of(run.inputs.spec),
        )
        for run in group
    ]


def misstated(session: Session, run: StoredRun, stated: EvaluationSummary) -> list[Departure]:
    """What an evaluation says, and the same paths do not give again."""
    source = dict(session.read(versions.inputs_of, stated.record))["scenarios"]
    draw = None if stated.seed is None else (stated.count, stated.seed)
    [found] = _outcomes(
        session, [_trial(session, run, session.read(versions.by_record, source), draw)]
    )
    return departures(stated, session.read(load_arrays, stated.record), found)


def _origin(session: Session, run: StoredRun) -> Version | None:
    found = session.read(origin, run.inputs.process)
    return found if found.kind == "scenarios" else None


def _trial(
    session: Session,
    run: StoredRun,
    source: Version,
    draw: tuple[int, int] | None,
    note: str | None = None,
) -> "_Trial":
    inputs = (("run", run.solved("evaluated")), ("scenarios", source.record_id))
    options = {"count": draw[0], "seed": draw[1]} if draw and source.facts.get("has_model") else {}
    provenance = Provenance("run evaluate", inputs, options, note=note)
    return _Trial(run, session.read(planned_portfolio, run.inputs), source, provenance)


def _outcomes(session: Session, trials: Sequence["_Trial"]) -> list[Evaluation]:
    like, plans = trials[0], session.read(load_plans, [trial.run for trial in trials])
    if not like.draw:
        return [_on_stored(session, *each) for each in zip(trials, plans, strict=True)]
    model, end = session.read(samples.load_model, like.source)
    held = like.run.inputs.futures
    return evaluate_fresh(plans, like.portfolio, model, end, **like.draw, held=held)


def _evaluate_together(session: Session, trials: Sequence["_Trial"]) -> list[int]:
    """Evaluate trials of one setting, and return their records."""
    results = _outcomes(session, trials)
    records, actor = [], session.database.actor
    with session.database.transaction() as connection:
        for trial, result in zip(trials, results, strict=True):
            risk = trial.run.inputs.spec
            number, is_fresh = trial.run.number, not _was_seen(connection, trial)
            basis = [trial.setting("hedge_ratio", "limit_mw"), risk.tail]
            if result.scope == "first trades":
                prices = traded_prices(connection, trial.run)
                basis.append({str(p): round(price, 2) for p, price in prices.items()})
            facts = {
                "scenarios": str(trial.source),
                "fresh": is_fresh,
                "tail": risk.tail,
                "basis": digest(basis),
            }
            records.append(
                save_evaluation(connection, actor, number, result, trial.provenance, facts)
            )
    return records


def _on_stored(session: Session, trial: "_Trial", plan: Plan) -> Evaluation:
    """Scenarios without a model say nothing of today's prices, and may be what happened later."""
    (policy, risk), run, portfolio, today = plan, trial.run, trial.portfolio, None
    paths = session.read(load_paths, trial.source)
    if isinstance(paths, ScenarioSet):
        outlook = session.read(load_outlook, run)
        today = Today.of(outlook, portfolio, session.read(traded_prices, run))
    return evaluate(policy, portfolio, risk, paths, held=run.inputs.futures, today=today)


@dataclass(frozen=True)
class _Trial:
    """A run to evaluate on a `draw` from the model of `source`, or else on `source` itself."""

    run: StoredRun
    portfolio: Portfolio
    source: Version
    provenance: Provenance

    @property
    def draw(self) -> Mapping[str, Any]:
        return self.provenance.options

    def setting(self, *ignored: str) -> str:
        """The same for trials with the same paths, holdings and portfolio, but for the `ignored`
        keys of its futures."""
        paths = [self.source.facts["model_digest"], self.draw] if self.draw else self.source.digest
        assets = comparable(self.portfolio, *ignored)
        held = [((p.first, p.profile), mw) for p, mw in sorted(self.run.inputs.held.items())]
        return digest([paths, assets, held])


def _is_latest(connection: Connection, trial: _Trial) -> bool:
    done = made_like(connection, trial.provenance)
    return done is not None and done >= (
        summaries.latest_evaluation(connection, trial.run.number) or 0
    )


def _was_seen(connection: Connection, trial: _Trial) -> bool:
    """Whether the run and the trial's scenarios go back to the same content, or the same seed."""

    def marks(record: int) -> set[object]:
        sets = [v for v in lineage.versions_behind(connection, record) if v["kind"] == "scenarios"]
        return {mark for v in sets for mark in (v["digest"], v["options"].get("seed"))} - {None}

    return not trial.draw and bool(marks(trial.run.record) & marks(trial.source.record_id))


def _with_verdict(connection: Connection, run: int, record: int) -> Answer:
    shown = summaries.run_summary(connection, run)
    evaluation = summaries.evaluation_summary(connection, record)
    if shown.evaluation and shown.evaluation.id != evaluation.id:
        progress.notice(
            f"evaluation {shown.evaluation.id} tells more, and still speaks for run {run}"
        )
    shown = judged(replace(shown, evaluation=evaluation))
    said = {"risk_in_words": shown.risk_in_words, "warnings": shown.warnings}
    return dict(plain(evaluation.answer() | said | {"verdict": shown.verdict}))
