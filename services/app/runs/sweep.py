"""Many runs at once: a grid of objectives, trees and portfolios, and its mean-risk frontier."""

from collections.abc import Callable, Sequence
from itertools import product
from os import PathLike
from typing import Any

from hedgetree.services.app.runs.evaluate import evaluate_all
from hedgetree.services.app.runs.execution import distinct, pending_problems, start, store_outcome
from hedgetree.services.app.runs.own_models import model_inputs
from hedgetree.services.app.runs.problems.base import Bench, Problem
from hedgetree.services.app.runs.request import requests, run_inputs, with_run_options
from hedgetree.services.app.runs.workers import spread
from hedgetree.services.app.session import Answer, Session, several
from hedgetree.services.domain import progress, run_spec
from hedgetree.services.domain.errors import InputError, SolveError
from hedgetree.services.domain.run_spec import Kind, RunSpec
from hedgetree.services.domain.solution import Result
from hedgetree.services.policies.advice.ranking import frontiers, trade_offs
from hedgetree.services.store import runs, summaries
from hedgetree.services.store.log import lock_log
from hedgetree.services.store.plans import COUNT, SEED
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.records import made_like, new_record
from hedgetree.services.store.rows import plain
from hedgetree.services.store.runs import RunInputs

Model = str | PathLike[str] | Callable[..., Any]
MOST_POINTS = 10_000
_KINDS: dict[bool, tuple[Kind, Kind]] = {False: ("tree", "rule"), True: ("model", "lattice")}
"""On a tree and on scenarios, by whether the subject is an own model."""
_bench = Bench()
"""That of a worker."""


@with_run_options("sweep")
def sweep(
    session: Session,
    /,
    *,
    portfolio: str | Sequence[str] = (),
    tree: str | Sequence[str] = (),
    scenarios: str | Sequence[str] = (),
    model: Sequence[Model] | Model = (),
    evaluate: int = 0,
    evaluate_on: str | None = None,
    cluster: str | None = None,
    jobs: int | None = None,
    **options: Any,
) -> Answer:
    """Solve every combination that is not stored yet. On `scenarios`, a portfolio gets a hedging
    rule, and a model a policy on a lattice.

    Each run is also evaluated: on so many fresh scenarios as `evaluate` says, or on the stored
    ones that `evaluate_on` names. A sweep of floors, `min_cash`, is always evaluated, and takes
    one weight unless more are named.
    """
    portfolios, models = several(portfolio), several(model)
    if portfolios and models:
        raise InputError("a sweep takes either --portfolio or --model: make two sweeps")
    if evaluate and evaluate_on:
        raise InputError("--evaluate and --evaluate-on exclude each other: give one")
    if evaluate_on:
        session.find("scenarios", evaluate_on)
    on_tree, on_paths = _KINDS[bool(models)]
    processes: list[tuple[Kind, Any, str]] = [(on_tree, "tree", each) for each in several(tree)]
    processes += [(on_paths, "scenarios", each) for each in several(scenarios)]
    has_floor = any(floor is not None for floor in several(options.get("min_cash")))
    usual = {}
    for option in (each for each in run_spec.options() if each.swept):
        given = options.get(option.name, option.swept)
        is_usual = given is option.swept
        usual[option.name] = several(option.default if has_floor and is_usual else given)
    evaluate = evaluate or (COUNT if has_floor and not evaluate_on else 0)
    kinds = [kind for kind, _, _ in processes] or [on_paths]
    asked, points = requests(options | usual, kinds, is_sweep=True), list[RunInputs]()
    with session.database.together():
        for (_, role, process), subject in product(
            processes, (models or portfolios) if asked else []
        ):
            if models:
                points += model_inputs(session, asked, subject, role, process)
            else:
                points += run_inputs(session, asked, **{role: process}, portfolio=subject)
        if not 0 < len(grid := distinct(points)) <= MOST_POINTS:
            raise InputError(
                f"the sweep has {len(grid):,} runs, but takes 1 to {MOST_POINTS:,}: it needs a "
                "--portfolio or a --model, and a --tree or --scenarios"
            )
        known, pending = pending_problems(session, grid, Bench())
    numbers, solved = _solve_points(session, grid, known, pending, cluster, jobs), len(pending)
    if evaluate or evaluate_on:
        evaluate_all(session, numbers, evaluate, SEED, evaluate_on)
    _log_sweep(session, numbers, grid[0].spec.note)
    shown = [session.read(summaries.run_summary, number) for number in numbers]
    frontier = [point for curve in frontiers(shown) for point in curve]
    counts = {"solved": solved, "reused": len(shown) - solved}
    curves = {"frontier": frontier, "trade_offs": trade_offs(shown)}
    return dict(plain({"runs": shown, **counts, **curves}))


def _solve(problem: Problem[Any], spec: RunSpec) -> Result | SolveError:
    return _bench.solve(problem, spec)


def _solve_points(
    session: Session,
    points: Sequence[RunInputs],
    known: dict[int, int],
    pending: dict[int, Problem[Any]],
    cluster: str | None,
    jobs: int | None,
) -> list[int]:
    """Each point's run. A result is stored as it arrives."""
    indices, actor = list(pending), session.database.actor
    tasks = [(problem, points[index].spec) for index, problem in pending.items()]
    with (
        progress.task("Solving runs", len(tasks)) as advance,
        spread(_solve, tasks, cluster, jobs) as results,
    ):
        for place, outcome in results:
            index = indices[place]
            inputs = points[index]
            with session.database.transaction() as connection:
                # Another sweep may have stored the same run meanwhile.
                lock_log(connection)
                if (number := runs.settled(connection, inputs.provenance)) is None:
                    number = start(connection, actor, inputs)
                    store_outcome(connection, actor, number, pending[index], inputs, outcome)
            known[index] = number
            advance(1)
    return [known[index] for index in range(len(points))]


def _log_sweep(session: Session, numbers: Sequence[int], note: str | None) -> None:
    with session.database.transaction() as connection:
        inputs = tuple(("run", runs.find(connection, number).record) for number in numbers)
        provenance = Provenance("run sweep", inputs, note=note)
        if made_like(connection, provenance) is None:
            subject = f"{len(numbers)} runs from run {min(numbers)}"
            with new_record(connection, session.database.actor, provenance, subject):
                pass
