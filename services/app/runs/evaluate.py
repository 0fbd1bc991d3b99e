"""Applying runs to scenarios that their optimiser has not seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection

from hedgetree.services.app.session import Answer, Session
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.policies.advice import warnings
from hedgetree.services.policies.comparison import Evaluation, Plan, evaluate, evaluate_fresh
from hedgetree.services.policies.outlook import Today
from hedgetree.services.store import lineage, runs, samples, summaries
from hedgetree.services.store.digests import digest
from hedgetree.services.store.evaluations import save_evaluation
from hedgetree.services.store.plans import (
    COUNT,
    SEED,
    load_outlook,
    load_paths,
    load_plans,
    portfolio_run,
    traded_prices,
)
from hedgetree.services.store.portfolios import comparable, planned_portfolio
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.records import made_like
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
    return session.read(_with_warnings, run, record)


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


def _evaluate_together(session: Session, trials: Sequence["_Trial"]) -> list[int]:
    """Evaluate trials of one setting, and return their records."""
    plans = session.read(load_plans, [trial.run for trial in trials])
    if trials[0].draw:
        like = trials[0]
        model, end = session.read(samples.load_model, like.source)
        results = evaluate_fresh(
            plans, like.portfolio, model, end, **like.draw, held=like.run.inputs.futures
        )
    else:
        results = [_on_stored(session, *each) for each in zip(trials, plans, strict=True)]
    records, actor = [], session.database.actor
    with session.database.transaction() as connection:
        for trial, (_, risk), result in zip(trials, plans, results, strict=True):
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
            if not is_fresh:
                progress.notice(
                    f"run {number} was planned on the paths of scenarios {trial.source}, so "
                    "they are not fresh and the real risk is likely larger: give others with "
                    "--scenarios"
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


def _with_warnings(connection: Connection, run: int, record: int) -> Answer:
    shown = summaries.run_summary(connection, run)
    evaluation = summaries.evaluation_summary(connection, record)
    if (standing := shown["evaluation"]["id"]) != evaluation["id"]:
        progress.notice(f"evaluation {standing} tells more, and still speaks for run {run}")
    return evaluation | {
        "risk_in_words": shown["risk_in_words"],
        "warnings": warnings(run, shown["shortfall"], evaluation),
    }
