"""Rebuilding a run's problem from its stored inputs: to replay it, or to value information."""

import math
from dataclasses import asdict, replace
from typing import Any

from sqlalchemy import Connection

from hedgetree.services.app.runs.evaluate import misstated
from hedgetree.services.app.runs.execution import further_figures, load_problem, run_quotes
from hedgetree.services.app.runs.problems.base import Challenge, Problem
from hedgetree.services.app.session import Answer, Session
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import SolveError
from hedgetree.services.domain.software import software
from hedgetree.services.domain.solution import Departure, Result, Verified
from hedgetree.services.domain.summaries import RunSummary
from hedgetree.services.optimization.problem import AGREEMENT
from hedgetree.services.store import holdings, runs, solutions, summaries, verification
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.pruning import PrunedError
from hedgetree.services.store.records import new_record
from hedgetree.services.store.rows import plain
from hedgetree.services.store.runs import StoredRun


def replay(session: Session, run: int) -> Answer:
    """Prove a run again; `ok` says if it holds, and `findings` names what does not.

    Its orders, its figures and its evaluation must follow from the stored decisions, and solving
    again must not find better ones. A run that never claimed to be optimal is solved again within
    its own limits, and holds unless that finds a plan better than its gap allows.
    """
    stored, shown = session.read(runs.find, run), session.read(summaries.run_summary, run)
    sealed = [stored.solved("replayed"), *([shown.evaluation.record] if shown.evaluation else [])]
    answer: Answer = {"id": run, "run": run, "stored_objective": shown.objective}
    answer |= {"kind": shown.kind, "status": stored.status, "gap": shown.gap}
    answer |= {"solved_with": shown.software, "replayed_with": software()}
    problems = session.read(verification.verify_behind, *sealed).problems
    if problems := problems or session.read(holdings.false_holdings, stored):
        return answer | {"ok": False, "verified": False, "problems": list(map(asdict, problems))}

    problem = session.read(load_problem, stored.inputs, {})
    verified, findings = session.read(derive, problem, stored, shown)
    reached, room = verified.result.objective, _allowed(shown)
    is_proven = stored.status == "optimal"
    if not is_proven:
        room += (shown.gap or 0) * max(1.0, abs(reached))
    if again := _solved_again(problem, stored, verified, room):
        findings += again.findings
        # Only a search for integers that ran out of time may know nothing of its gap.
        claims = is_proven or shown.gap is not None or shown.reason != "time_limit"
        lost = reached - again.objective
        if claims and (abs(lost) if is_proven else lost) > room:
            beaten = Departure("the decisions' objective", reached, again.objective)
            findings.append(beaten.told("solving again gives"))
    if shown.evaluation and verified.feasible:
        try:
            wrong = misstated(session, stored, shown.evaluation)
            findings += [each.told("evaluating again gives") for each in wrong]
        except PrunedError as error:
            progress.notice(f"evaluation {shown.evaluation.id} is not checked, because {error}")
    found = {
        "ok": not findings,
        "verified": True,
        "problems": [],
        "findings": findings,
        "feasible": verified.feasible,
        "optimal": is_proven and not findings,
        "max_violation": verified.violation,
        "worst_constraint": verified.worst or None,
        "recomputed_objective": reached,
        "objective": again and again.objective,
    }
    return answer | dict(plain(found))


def derive(
    connection: Connection, problem: Problem[Any], run: StoredRun, shown: RunSummary
) -> tuple[Verified[Result], list[str]]:
    """What follows from a run's stored decisions, and in words where the run says otherwise."""
    verified: Verified[Result] = problem.verify(connection, run)
    result, broken = verified.result, []
    if not verified.feasible:
        broken = [f"the decisions break {verified.worst} by {verified.violation:.3g}"]
    if not math.isfinite(verified.violation):
        return verified, broken
    derived = further_figures(problem, run.inputs, result)
    figures = [
        Departure("the objective", shown.objective, result.objective),
        Departure("the expected wealth", shown.expected_wealth, result.expected_wealth),
        Departure("the risk", shown.risk, result.risk),
        Departure("the shortfall", shown.shortfall, derived["shortfall"]),
        Departure("the gain over keeping the book", shown.gain, result.gain),
        *(
            Departure(f"the book's value ({part})", worth, derived.get("book_value", {}).get(part))
            for part, worth in (shown.book_value or {}).items()
        ),
    ]
    if shown.lowest_cash is not None or shown.min_cash is not None:
        figures.append(Departure("the lowest cash", shown.lowest_cash, result.lowest_cash))
    rows = problem.rows(result, run_quotes(connection, run.inputs).prices)
    wrong = solutions.departures(solutions.load_rows(connection, run, rows), rows)
    wrong += [each for each in figures if each.exceeds(_allowed(shown))]
    return verified, broken + [each.told() for each in (*wrong, *verified.departures)]


def _allowed(run: RunSummary) -> float:
    """The difference up to which two of a run's amounts count as the same."""
    return AGREEMENT * max(1.0, abs(run.objective or 0), 0.01 * abs(run.expected_wealth or 0))


def _solved_again(
    problem: Problem[Any], run: StoredRun, verified: Verified[Any], room: float
) -> Challenge | None:
    """None if a run that was cut short finds no plan in its time now."""
    spec = replace(run.inputs.spec, solver="highs")
    if run.status == "optimal":
        spec = replace(spec, time_limit=None, gap=None)
    try:
        return problem.challenge(spec, verified, room)
    except SolveError as error:
        if error.reason != "time_limit":
            raise
    return None


def value(session: Session, run: int) -> Answer:
    """Wait-and-see, EVPI and VSS of a run's problem. The answer is stored and logged."""
    stored = session.read(runs.find, run)
    if (risk := stored.inputs.spec.risk) != "neutral":
        progress.notice(f"EVPI and VSS are those of the risk-neutral problem: {risk} plays no part")
    provenance = Provenance("run value", (("run", stored.solved("valued", whole=False)),))
    facts: Answer = plain(asdict(session.read(load_problem, stored.inputs, {}).value(stored)))
    with (
        session.database.transaction() as connection,
        new_record(connection, session.database.actor, provenance, f"run {run}", facts),
    ):
        return {"id": run, "run": run, **facts}
