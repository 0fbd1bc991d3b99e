"""What `run show` and the report say of runs and their evaluations, read without the bulk rows."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any, Literal

import numpy as np
from sqlalchemy import Connection, text

from hedgetree.models.evaluations import FIGURES
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.calendar import DEFAULT_ZONE
from hedgetree.services.domain.deals import (
    DEFAULT_BOOK,
    amount,
    by_position,
    contract_of,
    net_positions,
    position_name,
    sums,
)
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.quotes import delivery_hours
from hedgetree.services.domain.solution import volumes_in
from hedgetree.services.domain.summaries import (
    EvaluationSummary,
    Figures,
    OrderLine,
    PositionLine,
    RunSummary,
    StressSummary,
    TradeLine,
)
from hedgetree.services.policies.advice.ranking import tail_noise
from hedgetree.services.policies.advice.verdict import judged
from hedgetree.services.store import book, lineage, runs, solutions, versions
from hedgetree.services.store.portfolios import load_portfolio
from hedgetree.services.store.records import load_arrays
from hedgetree.services.store.rows import fetch, plain

_LINES = {"volume_hedge": PositionLine.of, "need": PositionLine.of, "volume_orders": OrderLine.of}
_ALLOWANCES = """
SELECT contract, tonnes, emitted, estimated FROM run_allowances WHERE run = :run ORDER BY 1"""


def run_summary(connection: Connection, number: int, into: str | None = None) -> RunSummary:
    """`into` is the book that its trades would go into, by default the one it started from."""
    run = runs.find(connection, number)
    inputs, horizon = run.inputs, run.inputs.process.facts
    [found] = fetch(connection, "SELECT * FROM runs WHERE run = :run", run=number)
    found |= {"number": number, "spec": inputs.spec, "records": inputs.records}
    found |= {"min_cash": inputs.spec.min_cash}
    found |= {"risk_options": found["options"]["risk"], "delivery": inputs.spec.months}
    found |= {"book": inputs.book_name, "start": horizon["first"], "timezone": horizon["timezone"]}
    events = "SELECT facts FROM run_event JOIN record USING (record_id) WHERE run = :run"
    for event in fetch(connection, events, run=number):
        found |= event["facts"]
    found = lineage.provenance(connection, run.record) | found
    found |= {"decisions": {}} if run.result is None else _result(connection, number, run.result)
    found["held"] = [_held(month, mw, inputs.first_day) for month, mw in inputs.held.items()]
    found["book_positions"] = _book_positions(inputs)
    if opening := inputs.opening:
        found |= {"owed": opening.owed, "gained_since_cash_date": opening.gained}
        found["allowances"] = fetch(connection, _ALLOWANCES, run=number)
    found["volumes"] = volumes_in(found["decisions"]) if inputs.portfolio else {}
    if inputs.portfolio:
        portfolio = load_portfolio(connection, inputs.portfolio.record_id)
        found |= {
            "initial_cash": portfolio.initial_cash,
            "cash_date": plain(portfolio.cash_date),
            "has_fixed_fuel": portfolio.has_fixed_fuel,
        }
        terms = portfolio.trading_terms.items()
        found["forward_profiles"] = [p for p, (own, _) in terms if own and own.kind == "forward"]
        if portfolio.futures:
            found |= {"has_futures": True, "corridor": portfolio.futures.hedge_ratio}
    hedges = fetch(connection, "SELECT hedge FROM hedge WHERE run = :run ORDER BY 1", run=number)
    evaluated = latest_evaluation(connection, number)
    found["hedges"] = [each["hedge"] for each in hedges]
    found["evaluation"] = None if evaluated is None else evaluation_summary(connection, evaluated)
    found["book_warning"] = _book_warning(connection, run, into or inputs.book_name or DEFAULT_BOOK)
    return judged(RunSummary.of(found))


def _book_positions(inputs: runs.RunInputs) -> int:
    """Past emissions are held as a short position too, even where the book has no allowances."""
    contracts = inputs.opening.allowances if inputs.opening else ()
    empty = {each.product for each in contracts if not each.tonnes}
    return sum(not (p.profile == "co2" and contract_of(p) in empty) for p in inputs.held)


def _held(month: Product, mw: float, start: str) -> PositionLine:
    hours = delivery_hours(month, DEFAULT_ZONE, date.fromisoformat(start))
    tonnes = round(mw * hours, 6) if month.profile == "co2" else None
    return PositionLine(month.first, month.profile, mw, tonnes=tonnes)


def _book_warning(connection: Connection, run: runs.StoredRun, name: str) -> str | None:
    """Say so if other hedges now hold something else than the run started from."""
    others = [h for h in book.standing(book.hedges(connection, name)) if h.run != run.number]
    deals, opening = book.summed(connection, others), run.inputs.opening
    now, started = net_positions(deals), {p: each.mw for p, each in run.inputs.holdings.items()}
    contracts = {product: sums(own)[0] for product, own in by_position(deals).items()}
    tonnes = run.inputs.mandate.tonnes
    option = "--from-book" if name == DEFAULT_BOOK else f"--book {name}"
    query = "SELECT month, profile FROM run_trades WHERE run = :run ORDER BY 1, 2"
    for product in (Product.monthly(**row) for row in fetch(connection, query, run=run.number)):
        held, assumed = now.get(product, 0.0), started.get(product, 0.0)
        sizes, least = [amount(product, each) for each in (held, assumed)], 1e-6
        if product.profile == "co2" and (opening or not run.inputs.holdings):
            product, least = contract_of(product), 0.5
            held, assumed = contracts.get(product, 0.0), tonnes.get(product, 0.0)
            sizes = [f"{each:,.0f} t" for each in (held, assumed)]
        if abs(held - assumed) > least:
            return (
                f"the book holds {sizes[0]} of {position_name(product)}, but run {run.number} "
                f"started from {sizes[1]}, so its trades come on top, and you may hedge twice. To "
                f"trade only the difference, solve again with {option}"
            )
    return None


def _result(connection: Connection, number: int, result: int) -> dict[str, Any]:
    [head] = fetch(connection, "SELECT * FROM run_result WHERE record_id = :id", id=result)
    trades = """SELECT * FROM run_trades WHERE run = :run AND (trade <> 0 OR position <> 0)
                ORDER BY month, profile"""
    orders = """SELECT * FROM run_orders WHERE run = :run
                ORDER BY array_position('{base,peak,gas,co2}', profile), first, last DESC"""
    return {
        "orders": list(map(OrderLine.of, fetch(connection, orders, run=number))),
        "trades": list(map(TradeLine.of, fetch(connection, trades, run=number))),
        "decisions": solutions.load_first(connection, result),
        "method": head["method"],
        "seconds": {phase: head[f"{phase}_seconds"] for phase in ("build", "solve", "store")},
    }


def latest_evaluation(connection: Connection, run: int) -> int | None:
    """The record of the evaluation that speaks for a run: the latest of the most telling kind."""
    query = text("""SELECT record_id FROM evaluation JOIN run_evaluations USING (run, evaluation)
                    WHERE run = :run""")
    found: int | None = connection.scalar(query, {"run": run})
    return found


def evaluation_summary(connection: Connection, record: int) -> EvaluationSummary:
    [found] = evaluation_figures(connection, [record])
    finals, chances = load_arrays(connection, record), probabilities(connection, found)
    strategies = {
        name: replace(each, tail_noise=tail_noise(finals[name], chances, found.tail))
        for name, each in found.strategies.items()
    }
    return replace(found, strategies=strategies)


def evaluation_figures(connection: Connection, records: Sequence[int]) -> list[EvaluationSummary]:
    """Many evaluations at once, without their `tail_noise`."""
    return list(map(EvaluationSummary.of, _trials(connection, records, "evaluation")))


def stress_summary(connection: Connection, record: int) -> StressSummary:
    return StressSummary.of(_trials(connection, [record], "stress")[0])


def probabilities(connection: Connection, evaluation: EvaluationSummary) -> Floats:
    """Drawn scenarios are equally likely; stored ones bring their own probabilities.

    An own model's evaluation keeps those of the paths that were feasible.
    """
    if evaluation.infeasible is not None:
        return load_arrays(connection, evaluation.record, "chances")[""]
    if evaluation.seed is not None:
        return np.full(evaluation.count, 1 / evaluation.count)
    source = dict(versions.inputs_of(connection, evaluation.record))["scenarios"]
    query = "SELECT probability FROM scenario WHERE record_id = :id ORDER BY scenario"
    return np.array([row["probability"] for row in fetch(connection, query, id=source)])


def _trials(
    connection: Connection, records: Sequence[int], table: Literal["evaluation", "stress"]
) -> list[dict[str, Any]]:
    heads = f"""SELECT record_id AS record, {table} AS id, run, scope, scenario_count AS count,
                       seed, facts,
                       (SELECT (options -> 'risk' ->> 'min_cash')::double precision
                        FROM run JOIN record USING (record_id) WHERE run = t.run) AS min_cash
                FROM {table} t JOIN record USING (record_id) WHERE record_id = ANY(:records)"""
    outcomes = "SELECT * FROM evaluation_outcome WHERE record_id = ANY(:records) ORDER BY position"
    found = {}
    for head in connection.execute(text(heads), {"records": list(records)}).mappings():
        facts = head["facts"]
        lines = {key: list(map(of, facts[key])) for key, of in _LINES.items() if key in facts}
        found[head["record"]] = {**head, **facts, **lines, "strategies": {}}
    for row in fetch(connection, outcomes, records=list(records)):
        intervals = {figure: (row[f"{figure}_low"], row[f"{figure}_high"]) for figure in FIGURES}
        figures = Figures.of(row | {"interval": intervals["shortfall"], "intervals": intervals})
        found[row["record_id"]]["strategies"][row["strategy"]] = figures
    return list(found.values())
