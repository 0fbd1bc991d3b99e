"""Evaluating runs out of sample: on scenarios that their optimiser has not seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from sqlalchemy import Connection

from hedgetree.services.app.runs import evaluate_model
from hedgetree.services.app.runs.problems import PROBLEMS
from hedgetree.services.app.runs.problems.base import Loaded
from hedgetree.services.app.session import Answer, Session
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import progress, second_core
from hedgetree.services.domain.errors import InputError, JobError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.solution import Departure
from hedgetree.services.domain.summaries import EvaluationSummary
from hedgetree.services.policies.advice.verdict import judged
from hedgetree.services.policies.comparison import Evaluation, Plan, evaluate, evaluate_fresh
from hedgetree.services.policies.outlook import Today
from hedgetree.services.policies.volume import model_baseline
from hedgetree.services.store import lineage, runs, samples, summaries, versions
from hedgetree.services.store.digests import digest
from hedgetree.services.store.evaluations import departures, save_evaluation
from hedgetree.services.store.plans import (
    COUNT,
    SEED,
    load_outlook,
    load_paths,
    traded_prices,
)
from hedgetree.services.store.portfolios import comparable, planned_portfolio
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.records import load_arrays, made_like
from hedgetree.services.store.rows import plain
from hedgetree.services.store.runs import RunInputs, StoredRun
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
    """Try a run on fresh or on stored scenarios: a portfolio beside no hedge and the volume
    hedge, and an own model beside perfect foresight."""
    if scenarios and (count, seed) != (None, None):
        raise InputError("--scenarios names stored scenarios, so --count and --seed do not apply")
    stored = session.read(runs.find, run)
    source = session.find("scenarios", scenarios) if scenarios else _origin(session, stored)
    if source is None:
        raise InputError(
            f"run {run}'s {'tree was' if stored.inputs.tree else 'scenarios were'} imported, so no "
            "model can draw fresh scenarios for it: name some with --scenarios"
        )
    draw = (COUNT if count is None else count, SEED if seed is None else seed)
    if stored.inputs.model:
        made = _provenance(stored, source, None if scenarios else draw, note)
        return session.read(_with_verdict, run, _of_model(session, stored, source, made))
    trial = _trial(session, stored, source, None if scenarios else draw, note)
    [record] = _evaluate_together(session, [trial])
    return session.read(_with_verdict, run, record)


def evaluate_all(
    session: Session, numbers: Sequence[int], count: int, seed: int, scenarios: str | None = None
) -> None:
    """Evaluate the solved runs that lack this evaluation, on shared paths where they can.

    Those are the stored `scenarios`, or else so many fresh ones.
    """
    named, draw = (
        (session.find("scenarios", scenarios), None) if scenarios else (None, (count, seed))
    )
    groups: dict[str, list[_Trial]] = {}
    for run in (session.read(runs.find, number) for number in dict.fromkeys(numbers)):
        if run.result is None:
            continue
        if (source := named or _origin(session, run)) is None:
            what = "tree was" if run.inputs.tree else "scenarios were"
            progress.notice(f"run {run.number} is not evaluated: its {what} imported")
        elif session.read(_is_latest, run, made := _provenance(run, source, draw)):
            continue
        elif run.inputs.model:
            try:
                _of_model(session, run, source, made)
            except JobError as error:
                progress.notice(f"run {run.number} is not evaluated: {error}")
        else:
            trial = _trial(session, run, source, draw)
            mandate = trial.portfolio.mandate
            key = trial.setting("hedge_ratio"), mandate.edition, mandate.from_book
            groups.setdefault(repr(key), []).append(trial)
    for group in groups.values():
        _evaluate_together(session, group)


def foresee_evaluation(session: Session, inputs: RunInputs) -> None:
    """Let the second process work out the volume hedge of a run that is yet to be solved."""
    core = second_core.current.get()
    if not (core and core.is_running and inputs.portfolio):
        return
    if (source := session.read(origin, inputs.process)).facts.get("has_model"):
        model, end = session.read(samples.load_model, source)
        core.foresee(partial(model_baseline, model, end, session.read(planned_portfolio, inputs)))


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
    version = session.read(versions.by_record, source)
    finals = session.read(load_arrays, stated.record)
    if run.inputs.model:
        again = evaluate_model.outcome(
            session, run, version, _provenance(run, version, draw).options
        )
        return evaluate_model.misstated(stated, finals, again)
    [found] = _outcomes(session, [_trial(session, run, version, draw)])
    return departures(stated, finals, found)


def _origin(session: Session, run: StoredRun) -> Version | None:
    found = session.read(origin, run.inputs.process)
    if run.inputs.model and not found.facts.get("has_model"):
        return None
    return found if found.kind == "scenarios" else None


def _trial(
    session: Session,
    run: StoredRun,
    source: Version,
    draw: tuple[int, int] | None,
    note: str | None = None,
) -> "_Trial":
    provenance = _provenance(run, source, draw, note)
    return _Trial(run, session.read(planned_portfolio, run.inputs), source, provenance)


def _provenance(
    run: StoredRun, source: Version, draw: tuple[int, int] | None, note: str | None = None
) -> Provenance:
    inputs = (("run", run.solved("evaluated")), ("scenarios", source.record_id))
    options = {"count": draw[0], "seed": draw[1]} if draw and source.facts.get("has_model") else {}
    return Provenance("run evaluate", inputs, options, note=note)


def _of_model(session: Session, run: StoredRun, source: Version, made: Provenance) -> int:
    is_fresh = bool(made.options) or not session.read(_was_seen, run, source)
    return evaluate_model.evaluate_and_store(session, run, source, made, is_fresh)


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
            number = trial.run.number
            is_fresh = bool(trial.draw) or not _was_seen(connection, trial.run, trial.source)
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


def _is_latest(connection: Connection, run: StoredRun, provenance: Provenance) -> bool:
    done = made_like(connection, provenance)
    return done is not None and done >= (summaries.latest_evaluation(connection, run.number) or 0)


def _was_seen(connection: Connection, run: StoredRun, source: Version) -> bool:
    """Whether the run and the scenarios go back to the same content, or the same seed."""

    def marks(record: int) -> set[object]:
        sets = [v for v in lineage.versions_behind(connection, record) if v["kind"] == "scenarios"]
        return {mark for v in sets for mark in (v["digest"], v["options"].get("seed"))} - {None}

    return bool(marks(run.record) & marks(source.record_id))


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
