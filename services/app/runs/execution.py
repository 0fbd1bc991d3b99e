"""What solving, sweeping and planning share: loading problems, and storing what became of them."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, InvalidStateError, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, suppress
from contextvars import copy_context
from datetime import date
from functools import cache, partial
from threading import Event
from typing import Any, NotRequired, TypedDict

import numpy as np
from sqlalchemy import Connection

from hedgetree.services.app.runs.problems import PROBLEMS
from hedgetree.services.app.runs.problems.base import Bench, Loaded, Problem
from hedgetree.services.app.session import Session
from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import HedgetreeError, SolveError, is_interrupt
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.quotes import QuoteDay
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.solution import Result
from hedgetree.services.domain.valuation import at_plan_prices
from hedgetree.services.optimization.optimum import PROVEN, SolverOptions
from hedgetree.services.optimization.risk import average_value_at_risk, functional
from hedgetree.services.store import locks, runs, solutions
from hedgetree.services.store.log import lock_log
from hedgetree.services.store.quotes import quotes_behind
from hedgetree.services.store.records import Record
from hedgetree.services.store.runs import RunInputs
from hedgetree.services.store.samples import origin


def distinct(points: Iterable[RunInputs]) -> list[RunInputs]:
    """One of each group of points that ask for the same work."""
    return list({inputs.provenance.recipe: inputs for inputs in points}.values())


def load_problem(connection: Connection, inputs: RunInputs, loaded: Loaded) -> Problem[Any]:
    return PROBLEMS[inputs.approach](connection, inputs, loaded)


def pending_problems(
    session: Session, points: Sequence[RunInputs], bench: Bench
) -> tuple[dict[int, int], dict[int, Problem[Any]]]:
    """By index, the stored runs of the points that have one, and the problems of the others.

    Each input is loaded once, and bad input anywhere is refused before anything is solved.
    """
    known, pending, problems, loaded = {}, {}, {}, Loaded()
    for index, inputs in enumerate(points):
        if number := session.read(runs.settled, inputs.provenance):
            known[index] = number
            continue
        if (key := (inputs.records, inputs.spec.scope)) not in problems:
            problems[key] = session.read(load_problem, inputs, loaded)
        pending[index] = problems[key]
        bench.check(pending[index], inputs.spec)
    return known, pending


def start(connection: Connection, actor: str | None, inputs: RunInputs) -> int:
    return runs.start(connection, actor, inputs, functional(RiskSpec.of(inputs.spec)).describe())


def solve_and_store(
    session: Session, bench: Bench, problem: Problem[Any], inputs: RunInputs
) -> int:
    """Solve here and now."""
    return _recorded(session, problem, inputs, partial(bench.solve, problem, inputs.spec))


def solve_in_turn(
    session: Session, bench: Bench, asked: Iterable[tuple[Problem[Any], RunInputs]]
) -> Iterator[int]:
    """The same for several runs. A thread stores each while the next is solved."""
    context, over = copy_context(), Event()
    context.run(locks.abandoned.set, over)
    with ThreadPoolExecutor(1) as clerk, ExitStack() as at_end:
        at_end.callback(over.set)
        numbers: list[Future[int]] = []
        for problem, inputs in asked:
            outcome: Future[Result | SolveError] = Future()
            record = partial(_recorded, session, problem, inputs, outcome.result)
            try:
                numbers.append(clerk.submit(context.run, record))
                outcome.set_result(bench.solve(problem, inputs.spec))
            except BaseException as error:
                with suppress(InvalidStateError):
                    outcome.set_exception(error)
                raise
            if len(numbers) > 1:
                yield _awaited(numbers.pop(0))
        yield from map(_awaited, numbers)


def _awaited(number: Future[int]) -> int:
    """Ctrl-C would not end one long wait: neither on Windows, nor once Polars handles signals."""
    while not wait([number], 0.1).done:
        pass
    return number.result()


def _recorded(
    session: Session,
    problem: Problem[Any],
    inputs: RunInputs,
    solve: Callable[[], Result | SolveError],
) -> int:
    """The start is stored first, so that a killed run leaves a trace."""
    actor, number, started = session.database.actor, 0, 0
    with closing(runs.Pulse(session.database)) as pulse:
        try:
            with session.database.transaction() as connection:
                number = start(connection, actor, inputs)
                started = runs.start_record(connection, number) or 0
                pulse.mark(number)
            outcome = solve()
            with session.database.transaction() as connection:
                store_outcome(connection, actor, number, problem, inputs, outcome)
        except BaseException as error:
            if started:
                _log_end(session, number, started, error)
            raise
    return number


def _log_end(session: Session, number: int, started: int, error: BaseException) -> None:
    """Ctrl-C may come while the start commits. If that was undone, the number is not ours."""
    status = "interrupted" if is_interrupt(error) else "failed"
    with suppress(HedgetreeError), session.database.transaction() as connection:
        lock_log(connection)
        if runs.start_record(connection, number) == started:
            runs.log_event(connection, session.database.actor, number, status, str(error) or None)


def store_outcome(
    connection: Connection,
    actor: str | None,
    number: int,
    problem: Problem[Any],
    inputs: RunInputs,
    outcome: Result | SolveError,
) -> None:
    if isinstance(outcome, SolveError):
        why = {"reason": outcome.reason}
        runs.log_event(connection, actor, number, "failed", str(outcome), why)
        return
    quotes = run_quotes(connection, inputs)
    facts: dict[str, Any] = {**further_figures(problem, inputs, outcome), **outcome.facts}
    doubts = inputs.opening.cautions if inputs.opening else ()
    if cautions := [*outcome.cautions, *_stale(quotes, problem), *doubts]:
        facts["cautions"] = cautions
    status, message = "optimal", None
    if outcome.gap is not None and outcome.gap > PROVEN:
        status = "feasible"
        facts["reason"], message = _why_unproven(outcome.gap, SolverOptions.of(inputs.spec))
    elif outcome.unfinished:
        status, (facts["reason"], message) = "feasible", outcome.unfinished

    def write(record: Record) -> None:
        started, rows = time.perf_counter(), problem.rows(outcome, quotes.prices)
        problem.write_decisions(record, outcome)
        solutions.write_result(record, number, outcome, rows, started)

    with progress.task("Storing the decisions"):
        runs.log_event(connection, actor, number, status, message, facts, write)
    for caution in cautions:
        progress.notice(f"run {number}: {caution}")


class Further(TypedDict):
    shortfall: float
    lowest_cash: NotRequired[float]
    gain: NotRequired[float]
    book_value: NotRequired[Mapping[str, float]]


def further_figures(problem: Problem[Any], inputs: RunInputs, result: Result) -> Further:
    """The shortfall and the lowest cash in sample, and what the book's positions are worth."""
    worst = -average_value_at_risk(*problem.final_wealth(result), inputs.spec.tail)
    found: Further = {"shortfall": max(result.expected_wealth - worst, 0.0)}
    if problem.portfolio and result.lowest_cash is not None:
        found["lowest_cash"] = result.lowest_cash
    if result.gain is not None:
        found["gain"] = result.gain
    if problem.portfolio and inputs.book and (held := inputs.planned):
        grid = Grid.of(problem.times, problem.portfolio.timezone)
        if inputs.opening:
            start = date.fromisoformat(inputs.first_day)
            held = {**held, **inputs.opening.at_cost(start, grid.zone)}
        steps = problem.portfolio.mandate.steps(grid)
        prices = cache(lambda component: problem.expected_prices(component)[steps])
        found["book_value"] = at_plan_prices(held, prices, grid.part(steps))
    return found


def run_quotes(connection: Connection, inputs: RunInputs) -> QuoteDay:
    """Those that a portfolio's scenarios were shifted to."""
    if inputs.portfolio is None:
        return QuoteDay(None, {})
    return quotes_behind(connection, origin(connection, inputs.process))


def _stale(quotes: QuoteDay, problem: Problem[Any]) -> list[str]:
    """Sampling says so too, but only once, and not to whoever reads or approves the run."""
    if quotes.date is None or problem.portfolio is None:
        return []
    start = Grid.of(problem.times, problem.portfolio.timezone).local[0]
    if not quotes.is_stale(today := start.astype("datetime64[D]").item()):
        return []
    return [
        f"the prices rest on stale quotes, of {quotes.date}, {(today - quotes.date).days} days "
        "before the plan's start: plan again with newer ones before you trade"
    ]


def _why_unproven(gap: float, options: SolverOptions) -> tuple[str, str]:
    """The reason in a word, and in a sentence."""
    proven = f"a gap of {100 * gap:.3g} %" if np.isfinite(gap) else "a gap that is not known"
    if options.time_limit is None or gap <= options.integer_gap + PROVEN:
        return "gap", f"the search ended at {proven}, so a better plan may exist"
    return "time_limit", (
        f"the time limit of {options.time_limit:g} s ended the search at {proven}, so a better "
        "plan may exist"
    )
