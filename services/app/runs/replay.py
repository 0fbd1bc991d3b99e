"""Rebuilding a run's problem from its stored inputs: to replay it, or to value information."""

import math
from dataclasses import asdict
from typing import Any

from sqlalchemy import Connection

from hedgetree.services.app.runs.execution import load_job
from hedgetree.services.app.runs.jobs import Job
from hedgetree.services.app.session import Answer, Session
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.errors import InputError, SolveError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.optimization.optimum import SolverOptions
from hedgetree.services.optimization.program import FEASIBILITY
from hedgetree.services.policies.rule.fitting import replay_rule
from hedgetree.services.policies.rule.search import UNSTATED_EVIDENCE
from hedgetree.services.policies.rule.table import Rule
from hedgetree.services.policies.tree.value import portfolio_value
from hedgetree.services.store import holdings, runs, summaries, verification
from hedgetree.services.store.provenance import Provenance, software
from hedgetree.services.store.records import load_arrays, new_record
from hedgetree.services.store.rows import plain
from hedgetree.services.store.solutions import load_solution

AGREEMENT = 1e-6
"""The relative difference up to which two objectives count as the same."""


def replay(session: Session, run: int) -> Answer:
    """Show that the stored decisions are feasible and still optimal; `ok` says if they are.

    Objectives are compared, not decisions, because an LP's solution is not unique. A run that
    never claimed to be optimal is solved again within its own limits, and holds unless that
    finds a plan better than its gap allows. A rule is found by a search, which a release may
    improve: another release's rule holds if it is feasible and as stored.
    """
    stored = session.read(runs.find, run)
    result = stored.solved("replayed")
    shown = session.read(summaries.run_summary, run)
    answer = {"id": run, "run": run, "stored_objective": shown["objective"]}
    answer |= {"status": stored.status, "gap": shown["gap"]}
    answer |= {"solved_with": shown["software"], "replayed_with": software()}
    problems = session.read(verification.verify_behind, result).problems
    if problems := problems or session.read(holdings.false_holdings, stored):
        return answer | {"ok": False, "verified": False, "problems": list(map(asdict, problems))}

    job, risk = load_job(session, stored.inputs), RiskSpec.checked(stored.options["risk"])
    problem = job.problem()
    violation, worst, recomputed, like = session.read(_check_decisions, result, job, problem, risk)
    optimum = _solved_again(problem, risk, shown, like if violation <= FEASIBILITY else {})
    objective = shown["objective"]
    allowed = AGREEMENT * max(1.0, abs(objective), 0.01 * abs(shown["expected_wealth"]))
    feasible, as_stored = bool(violation <= FEASIBILITY), abs(objective - recomputed) <= allowed
    if stored.status == "optimal":
        optimal = bool(as_stored and abs(recomputed - optimum) <= allowed)
        is_other_source = shown["software"].get("source") != answer["replayed_with"]["source"]
        holds = bool(as_stored) if stored.inputs.tree is None and is_other_source else optimal
    else:
        room = math.inf if shown["gap"] is None else shown["gap"] * max(1.0, abs(objective))
        holds = bool(as_stored and (optimum is None or recomputed - optimum <= room + allowed))
        optimal = False
    found = {
        "ok": feasible and holds,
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


def _solved_again(problem: Any, risk: RiskSpec, shown: Answer, like: Answer) -> Any:
    """The objective. It is None if a run that was cut short finds no plan in its time now."""
    if shown["status"] == "optimal":
        return problem.solve(risk, SolverOptions(), **like).objective
    options = SolverOptions(time_limit=shown["time_limit"], gap=shown["options"].get("gap"))
    try:
        return problem.solve(risk, options).objective
    except SolveError as error:
        if error.reason != "time_limit":
            raise
    return None


def value(session: Session, run: int) -> Answer:
    """Wait-and-see, EVPI and VSS of a run's problem. The answer is stored and logged."""
    stored = session.read(runs.find, run)
    result = stored.solved("valued", whole=False)
    if stored.inputs.tree is None:
        raise InputError(f"run {run} is a hedging rule, but EVPI and VSS need a run on a tree")
    if stored.status != "optimal" and stored.inputs.model:
        raise InputError(
            f"run {run} is not proven optimal, but EVPI and VSS are differences of optima: "
            "solve it again without --gap and --time-limit"
        )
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
) -> tuple[float, str, float, Answer]:
    """The stored decisions' largest violation, what they violate, and their objective; and what
    makes a new solve go the same way: a tree plan's whole lots, or a rule's price of a move."""
    if isinstance(job.process, ScenarioTree):
        found = problem.replay(risk, stored := load_solution(connection, result, job.process))
        like: Answer = {"like": stored} if isinstance(job.model, Portfolio) else {}
        return found.max_violation, found.worst, found.objective, like
    rule = Rule.from_arrays(arrays := load_arrays(connection, result))
    violation, objective = replay_rule(problem.sample, problem.portfolio, risk, rule, job.held)
    like = {"evidence": arrays.get("evidence", UNSTATED_EVIDENCE)}
    return violation, "a bound of the rule" if violation else "", objective, like
