"""Rebuilding a run's problem from its stored inputs: to replay it, or to value information."""

from dataclasses import asdict
from typing import Any

from sqlalchemy import Connection

from hedgetree.services.app.runs.execution import load_job
from hedgetree.services.app.runs.jobs import Job
from hedgetree.services.app.session import Answer, Session
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.optimization.optimum import SolverOptions
from hedgetree.services.optimization.problem import FEASIBILITY
from hedgetree.services.policies.rule.fitting import replay_rule
from hedgetree.services.policies.rule.table import Rule
from hedgetree.services.policies.tree.value import portfolio_value
from hedgetree.services.store import runs, summaries, verification
from hedgetree.services.store.provenance import Provenance, software
from hedgetree.services.store.records import load_arrays, new_record
from hedgetree.services.store.rows import plain
from hedgetree.services.store.solutions import load_solution

AGREEMENT = 1e-6
"""The relative difference up to which two objectives count as the same."""


def replay(session: Session, run: int) -> Answer:
    """Show that the stored decisions are feasible and still optimal; `ok` says if they are.

    Objectives are compared, not decisions, because an LP's solution is not unique.
    """
    stored = session.read(runs.find, run)
    result = stored.solved("replayed")
    shown = session.read(summaries.run_summary, run)
    answer = {"id": run, "run": run, "stored_objective": shown["objective"]}
    answer |= {"solved_with": shown["software"], "replayed_with": software()}
    if problems := session.read(verification.verify_behind, result).problems:
        return answer | {"ok": False, "verified": False, "problems": list(map(asdict, problems))}

    job, risk = load_job(session, stored.inputs), RiskSpec.checked(stored.options["risk"])
    problem = job.problem()
    violation, worst, recomputed = session.read(_check_decisions, result, job, problem, risk)
    optimum = problem.solve(risk, SolverOptions()).objective
    allowed = AGREEMENT * max(1.0, abs(optimum), 0.01 * abs(shown["expected_wealth"]))
    feasible = bool(violation <= FEASIBILITY)
    optimal = bool(max(abs(recomputed - optimum), abs(shown["objective"] - recomputed)) <= allowed)
    found = {
        "ok": feasible and optimal,
        "verified": True,
        "problems": [],
        "feasible": feasible,
        "optimal": optimal,
        "max_violation": violation,
        "worst_constraint": worst or None,
        "recomputed_objective": recomputed,
        "objective": optimum,
    }
    return answer | dict(plain(found))


def value(session: Session, run: int) -> Answer:
    """Wait-and-see, EVPI and VSS of a run's problem. The answer is stored and logged."""
    stored = session.read(runs.find, run)
    result = stored.solved("valued", whole=False)
    if stored.inputs.tree is None:
        raise InputError(f"run {run} is a hedging rule, but EVPI and VSS need a run on a tree")
    job, risk = load_job(session, stored.inputs), RiskSpec.checked(stored.options["risk"])
    assert isinstance(job.process, ScenarioTree)
    if isinstance(job.model, Portfolio):
        found = portfolio_value(job.process, job.model, risk, job.held)
    else:
        found = job.problem().value(risk)
    facts: Answer = plain(asdict(found))
    provenance = Provenance("run value", (("run", result),))
    with (
        session.database.transaction() as connection,
        new_record(connection, session.database.actor, provenance, f"run {run}", facts),
    ):
        return {"id": run, "run": run, **facts}


def _check_decisions(
    connection: Connection, result: int, job: Job, problem: Any, risk: RiskSpec
) -> tuple[float, str, float]:
    """The stored decisions' largest violation, what they violate, and their objective."""
    if isinstance(job.process, ScenarioTree):
        found = problem.replay(risk, load_solution(connection, result, job.process))
        return found.max_violation, found.worst, found.objective
    rule = Rule.from_arrays(load_arrays(connection, result))
    violation, objective = replay_rule(problem.sample, problem.portfolio, risk, rule, job.held)
    return violation, "a bound of the rule" if violation else "", objective
