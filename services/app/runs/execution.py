"""What solving, sweeping and planning share: loading a job, and storing what became of it."""

from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from functools import cache
from typing import Any

import numpy as np
from sqlalchemy import Connection

from hedgetree.services.app.runs.jobs import Desk, Job, Outcome
from hedgetree.services.app.runs.request import Request
from hedgetree.services.app.session import Session
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import HedgetreeError, InputError, SolveError, is_interrupt
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.quotes import QuoteDay
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import Solution
from hedgetree.services.domain.valuation import at_plan_prices
from hedgetree.services.files.quotes.labels import parse_period
from hedgetree.services.optimization.optimum import PROVEN, SolverOptions
from hedgetree.services.optimization.risk import average_value_at_risk
from hedgetree.services.scenarios.sampling.paths import Sample
from hedgetree.services.store import book as books
from hedgetree.services.store import holdings, runs, solutions
from hedgetree.services.store.log import lock_log
from hedgetree.services.store.models import load_compiled
from hedgetree.services.store.portfolios import load_portfolio, planned_portfolio
from hedgetree.services.store.quotes import quotes_behind
from hedgetree.services.store.runs import RunInputs
from hedgetree.services.store.samples import load_sample, origin
from hedgetree.services.store.trees import load_tree

Point = tuple[RunInputs, Request]


def distinct(points: Iterable[Point]) -> list[Point]:
    """One of each group of points that ask for the same work."""
    by_recipe = {request.provenance(inputs).recipe: (inputs, request) for inputs, request in points}
    return list(by_recipe.values())


def _with_book(connection: Connection, inputs: RunInputs, name: str | None) -> RunInputs:
    assert inputs.portfolio is not None
    futures = load_portfolio(connection, inputs.portfolio.record_id).futures
    name = books.existing(connection, name)
    inputs = holdings.with_book(connection, inputs, name)
    waiting = books.standing(books.hedges(connection, name), "approved")
    if pending := [str(h.number) for h in waiting if h.traded.record_id in inputs.book]:
        progress.notice(f"counted as held, though not yet booked: hedge {', '.join(pending)}")
    if (
        futures
        and futures.initial_margin
        and any(h.mw != h.forward_mw for h in inputs.holdings.values())
    ):
        progress.notice(
            "the held positions' initial margin counts as posted and comes back as cash, "
            "so initial_cash must be net of it"
        )
    return inputs


def find_inputs(
    session: Session,
    tree: str | None,
    scenarios: str | None,
    portfolio: str,
    from_book: bool,
    book: str | None = None,
    delivery: str | None = None,
    proxy: bool = False,
) -> RunInputs:
    """The versions that a portfolio's run names, and the hedge book if it starts from one."""
    inputs = RunInputs(
        tree=session.find("tree", tree) if tree else None,
        scenarios=session.find("scenarios", scenarios) if scenarios else None,
        portfolio=session.find("portfolio", portfolio),
        delivery=None if delivery is None else delivery_months(delivery),
        proxy=proxy,
    )
    return session.read(_with_book, inputs, book) if from_book or book is not None else inputs


def delivery_months(given: str) -> tuple[str, str]:
    try:
        return parse_period(given)
    except InputError as error:
        raise InputError(f"--delivery is {given!r}: {error}") from None


def load_job(session: Session, inputs: RunInputs, like: Job | None = None) -> Job:
    """Load the inputs. `like` is a job on the same tree or scenarios, which need no loading."""
    process: Any = like and like.process
    if process is None and inputs.tree:
        process = session.load(load_tree, inputs.tree)
    elif process is None:
        process = session.read(load_sample, inputs.scenarios)
    if inputs.portfolio:
        return Job(process, session.read(planned_portfolio, inputs), inputs.futures)

    assert inputs.model is not None
    return Job(process, session.load(load_compiled, inputs.model))


def pending_jobs(
    session: Session, points: Sequence[Point], desk: Desk
) -> tuple[dict[int, int], dict[int, Job]]:
    """By index, the stored runs of the points that have one, and the jobs of the others.

    Each input is loaded once, and bad input anywhere is refused before anything is solved.
    """
    known, pending = {}, {}
    by_process: dict[int, Job] = {}
    by_inputs: dict[object, Job] = {}
    for index, (inputs, request) in enumerate(points):
        if number := session.read(runs.settled, request.provenance(inputs)):
            known[index] = number
            continue
        if (key := (inputs.records, inputs.delivery, inputs.proxy)) not in by_inputs:
            job = load_job(session, inputs, by_process.get(inputs.process.record_id))
            by_inputs[key] = by_process[inputs.process.record_id] = job
        pending[index] = by_inputs[key]
        desk.check(pending[index], request.risk)
    return known, pending


def solve_and_store(
    session: Session, desk: Desk, job: Job, inputs: RunInputs, request: Request
) -> int:
    """Solve here and now. The start is stored first, so that a killed run leaves a trace."""
    actor, number, started = session.database.actor, 0, 0
    with closing(runs.Pulse(session.database)) as pulse:
        try:
            with session.database.transaction() as connection:
                number = runs.start(
                    connection, actor, inputs, request.provenance(inputs), request.facts()
                )
                started = runs.start_record(connection, number) or 0
                pulse.mark(number)
            outcome = desk.solve(job, request.risk, request.solver)
            with session.database.transaction() as connection:
                store_outcome(session, connection, number, job, request, outcome)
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
    session: Session,
    connection: Connection,
    number: int,
    job: Job,
    request: Request,
    outcome: Outcome,
) -> None:
    actor = session.database.actor
    if isinstance(outcome, SolveError):
        why = {"reason": outcome.reason}
        runs.log_event(connection, actor, number, "failed", str(outcome), why)
        return
    process = job.process
    if isinstance(process, ScenarioTree):
        final, chances = outcome.wealth[process.leaves], process.probability[process.leaves]
    else:
        final, chances = outcome.wealth[:, -1], process.scenarios.probabilities
    worst = -average_value_at_risk(final, chances, request.risk.tail)
    facts: dict[str, Any] = {"shortfall": max(outcome.expected_wealth - worst, 0.0)}
    inputs, portfolio = (
        runs.find(connection, number).inputs,
        job.model if isinstance(job.model, Portfolio) else None,
    )
    cautions = outcome.cautions if isinstance(outcome, Solution) else ()
    quotes = QuoteDay(None, {})
    if portfolio:
        quotes = quotes_behind(connection, origin(connection, inputs.process))
        cautions += _stale(quotes, process, portfolio)
    if cautions:
        facts["cautions"] = cautions
    if portfolio and inputs.holdings:
        facts["book_value"] = _book_value(inputs, portfolio, process)
    status, message = "optimal", None
    if isinstance(outcome, Solution) and outcome.gap > PROVEN:
        status = "feasible"
        facts["reason"], message = _why_unproven(outcome.gap, request.solver)
    with (
        progress.task("Storing the decisions"),
        runs.event(connection, actor, number, status, message, facts) as record,
    ):
        if isinstance(outcome, Solution):
            assert isinstance(process, ScenarioTree)
            solutions.write_solution(record, number, outcome, process.numbers, portfolio)
        else:
            solutions.write_rule(record, number, outcome, portfolio)
        if outcome.orders:
            solutions.write_orders(record, outcome.orders, quotes.prices)
    for caution in facts.get("cautions", ()):
        progress.notice(f"run {number}: {caution}")


def _grid(process: ScenarioTree | Sample, portfolio: Portfolio) -> Grid:
    times = process.times if isinstance(process, ScenarioTree) else process.scenarios.times
    return Grid.of(times, portfolio.timezone)


def _stale(
    quotes: QuoteDay, process: ScenarioTree | Sample, portfolio: Portfolio
) -> tuple[str, ...]:
    """Sampling says so too, but only once, and not to whoever reads or approves the run."""
    if quotes.date is None:
        return ()
    today = _grid(process, portfolio).local[0].astype("datetime64[D]").item()
    return (
        f"the prices rest on stale quotes, of {quotes.date}, {(today - quotes.date).days} days "
        "before the plan's start: plan again with newer ones before you trade",
    ) * quotes.is_stale(today)


def _book_value(
    inputs: RunInputs, portfolio: Portfolio, process: ScenarioTree | Sample
) -> dict[str, float]:
    steps = portfolio.mandate.steps(grid := _grid(process, portfolio))

    @cache
    def prices(component: str) -> Floats:
        if isinstance(process, Sample):
            return process.model.expected_prices(process.end, component)[steps]
        weighted = process.probability * process.component(component)
        return np.bincount(process.step, weighted).astype(np.float64)[steps]

    return at_plan_prices(inputs.holdings, prices, grid.part(steps))


def _why_unproven(gap: float, options: SolverOptions) -> tuple[str, str]:
    """The reason in a word, and in a sentence."""
    proven = f"a gap of {100 * gap:.3g} %" if np.isfinite(gap) else "a gap that is not known"
    if options.time_limit is None or gap <= options.integer_gap + PROVEN:
        return "gap", f"the search ended at {proven}, so a better plan may exist"
    return "time_limit", (
        f"the time limit of {options.time_limit:g} s ended the search at {proven}, so a better "
        "plan may exist"
    )
