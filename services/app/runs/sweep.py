"""Many runs at once: a grid of objectives, trees and portfolios, and its mean-risk frontier."""

from collections.abc import Sequence
from itertools import product
from typing import Any

from hedgetree.services.app.runs.evaluate import evaluate_all
from hedgetree.services.app.runs.execution import (
    Point,
    distinct,
    find_inputs,
    pending_jobs,
    store_outcome,
)
from hedgetree.services.app.runs.jobs import Desk, solve_in_worker
from hedgetree.services.app.runs.request import Corners, Request, measures
from hedgetree.services.app.runs.workers import spread
from hedgetree.services.app.session import Answer, File, Session, several
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.policies.advice import frontier
from hedgetree.services.store import runs, summaries
from hedgetree.services.store.log import lock_log
from hedgetree.services.store.plans import SEED
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.records import made_like, new_record

MOST_POINTS = 10_000


def sweep(
    session: Session,
    *,
    portfolio: str | Sequence[str],
    tree: str | Sequence[str] = (),
    scenarios: str | Sequence[str] = (),
    risk: str | Sequence[str] | None = None,
    weight: float | Sequence[float] = (0.0, 0.1, 0.25, 0.5, 0.9, 1.0),
    tail: float | Sequence[float] = 0.05,
    risk_every: str | None = None,
    target: float | None = None,
    utility: Corners | str | None = None,
    risk_file: File | None = None,
    from_book: bool = False,
    book: str | None = None,
    delivery: str | None = None,
    proxy: bool = False,
    evaluate: int = 0,
    solver: str = "highs",
    time_limit: float | None = None,
    gap: float | None = None,
    cluster: str | None = None,
    jobs: int | None = None,
    note: str | None = None,
) -> Answer:
    """Solve every combination that is not stored yet; `scenarios` stand for hedging rules.

    With `evaluate`, each run is also evaluated on so many fresh scenarios.
    """
    processes = [(t, None) for t in several(tree)] + [(None, s) for s in several(scenarios)]
    inputs = [
        find_inputs(session, t, s, p, from_book, book, delivery, proxy)
        for (t, s), p in product(processes, several(portfolio))
    ]
    shared: dict[str, Any] = {"risk_every": risk_every, "target": target, "utility": utility}
    shared |= {"risk_file": risk_file, "solver": solver, "time_limit": time_limit, "gap": gap}
    functionals = measures(risk, target, utility, risk_file)
    requests = [
        Request.of(measure, weight=gamma, tail=alpha, note=note, **shared)
        for measure, gamma, alpha in _objectives(functionals, several(weight), several(tail))
    ]
    grid = distinct(product(inputs, requests))
    if not 0 < len(grid) <= MOST_POINTS:
        raise InputError(
            f"the sweep has {len(grid):,} runs, but takes 1 to {MOST_POINTS:,}: it needs a "
            "--portfolio and a --tree or --scenarios"
        )
    numbers, solved = _solve_points(session, grid, cluster, jobs)
    if evaluate:
        evaluate_all(session, numbers, evaluate, SEED)
    _log_sweep(session, numbers, note)
    shown = [session.read(summaries.run_summary, number) for number in numbers]
    return {
        "runs": shown,
        "solved": solved,
        "reused": len(shown) - solved,
        "frontier": frontier(shown),
    }


def _solve_points(
    session: Session, points: Sequence[Point], cluster: str | None, jobs: int | None
) -> tuple[list[int], int]:
    """Each point's run, and how many had to be solved. A result is stored as it arrives."""
    known, pending = pending_jobs(session, points, Desk())
    indices, actor = list(pending), session.database.actor
    tasks = [(job, (points[i][1].risk, points[i][1].solver)) for i, job in pending.items()]
    with (
        progress.task("Solving runs", len(tasks)) as advance,
        spread(solve_in_worker, tasks, cluster, jobs) as results,
    ):
        for place, outcome in results:
            index = indices[place]
            inputs, request = points[index]
            provenance = request.provenance(inputs)
            with session.database.transaction() as connection:
                # Another sweep may have stored the same run meanwhile.
                lock_log(connection)
                if (number := runs.settled(connection, provenance)) is None:
                    number = runs.start(connection, actor, inputs, provenance, request.facts())
                    store_outcome(session, connection, number, pending[index], request, outcome)
            known[index] = number
            advance(1)
    return [known[index] for index in range(len(points))], len(pending)


def _log_sweep(session: Session, numbers: Sequence[int], note: str | None) -> None:
    with session.database.transaction() as connection:
        inputs = tuple(("run", runs.find(connection, number).record) for number in numbers)
        provenance = Provenance("run sweep", inputs, note=note)
        if made_like(connection, provenance) is None:
            subject = f"{len(numbers)} runs from run {min(numbers)}"
            with new_record(connection, session.database.actor, provenance, subject):
                pass


def _objectives(
    functionals: Sequence[str], weights: Sequence[float], tails: Sequence[float]
) -> list[tuple[str, float, float]]:
    """The grid, less the points that differ only in what their functional ignores."""
    return [
        (measure, weight, tail)
        for measure in functionals
        for tail in (tails[:1] if measure in ("neutral", "regret", "utility") else tails)
        for weight in ([0.9] if measure == "neutral" else weights)
    ]
