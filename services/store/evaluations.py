"""Evaluations, to and from their tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from sqlalchemy import Connection, Table

from hedgetree.models import evaluations as tables
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.solution import Departure
from hedgetree.services.domain.summaries import TITLES, EvaluationSummary
from hedgetree.services.policies.comparison import Evaluation
from hedgetree.services.simulation.outcome import Outcome
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.records import Arrays, new_record, next_number
from hedgetree.services.store.rows import plain


def save_evaluation(
    connection: Connection,
    actor: str | None,
    run: int,
    evaluation: Evaluation,
    provenance: Provenance,
    facts: Mapping[str, Any],
    table: Table = tables.evaluation,
) -> int:
    """Returns the record. Each strategy's final wealth per path is kept as an array.

    A stress test is stored alike, in a `table` of its own.
    """
    facts = plain(
        {
            **facts,
            "shortfall_ratio": evaluation.shortfall_ratio,
            "ratio_interval": evaluation.ratio_interval,
            "unmet_heat": evaluation.unmet_heat,
            "need": [p.row() | {"position": mw} for p, mw in evaluation.need.items()],
            "volume_orders": [order.row() for order in evaluation.volume_orders],
            "assets": evaluation.assets,
            "uncovered": evaluation.uncovered and evaluation.uncovered._asdict(),
            "volume_hedge": [
                p.row() | {"position": mw} for p, mw in evaluation.volume_hedge.items()
            ],
        }
    )
    head = {"run": run, "scope": evaluation.scope, "scenario_count": evaluation.count}
    return save_outcomes(connection, actor, head, evaluation.strategies, provenance, facts, table)


def save_outcomes(
    connection: Connection,
    actor: str | None,
    head: Mapping[str, Any],
    strategies: Mapping[Any, Outcome],
    provenance: Provenance,
    facts: Mapping[str, Any],
    table: Table = tables.evaluation,
    arrays: Arrays | None = None,
) -> int:
    number, rows = next_number(connection, table.c[table.name]), []
    for strategy, outcome in strategies.items():
        row = {"strategy": strategy, "objective": outcome.objective}
        for figure in tables.FIGURES:
            low, high = outcome.intervals[figure]
            row |= {figure: getattr(outcome, figure), f"{figure}_low": low, f"{figure}_high": high}
        rows.append(row)
    subject = f"{table.name} {number} of run {head['run']}"
    with new_record(connection, actor, provenance, subject, facts) as record:
        record.insert(table, **{table.name: number}, **head, seed=provenance.options.get("seed"))
        record.insert_rows(tables.evaluation_outcome, rows)
        finals = {name: outcome.final_wealth for name, outcome in strategies.items()}
        record.add_arrays({**finals, **(arrays or {})})
    return record.id


def departures(stated: EvaluationSummary, finals: Arrays, found: Evaluation) -> list[Departure]:
    """Where a stored evaluation, with the `finals` of its paths, differs from one made again."""
    return [
        pair._replace(name=f"evaluation {stated.id}'s {pair.name}")
        for pair, tolerance in (*_figures(stated, finals, found), *_baseline(stated, found))
        if pair.exceeds(tolerance)
    ]


def _figures(
    stated: EvaluationSummary, finals: Arrays, found: Evaluation
) -> Iterator[tuple[Departure, float]]:
    """Another processor may tip a path's schedule, so a hundredth of an interval is allowed."""
    yield Departure("shortfall ratio", stated.shortfall_ratio, found.shortfall_ratio), 1e-3
    for ends in zip(stated.ratio_interval or (), found.ratio_interval or (), strict=False):
        yield Departure("interval of the shortfall ratio", *ends), 1e-2
    yield Departure("unmet heat", stated.unmet_heat, found.unmet_heat), 0.05
    for name, said in stated.strategies.items():
        outcome, whose = found.strategies[name], f"({TITLES[name].lower()})"
        for figure in tables.FIGURES:
            what, (low, high) = f"{figure.replace('_', ' ')} {whose}", outcome.intervals[figure]
            room = 1 + (high - low) / 100
            yield Departure(what, getattr(said, figure), getattr(outcome, figure)), room
            for ends in zip(said.intervals[figure], (low, high), strict=True):
                yield Departure(f"interval of the {what}", *ends), 2 * room
        errors = np.abs(finals[name] - outcome.final_wealth)
        pair = (float(each[errors.argmax()]) for each in (finals[name], outcome.final_wealth))
        what = f"final wealth on path {errors.argmax() + 1} {whose}"
        yield Departure(what, *pair), 1 + float(outcome.final_wealth.std()) / 10


def _baseline(stated: EvaluationSummary, found: Evaluation) -> Iterator[tuple[Departure, float]]:
    """The first release kept neither the need nor the volume hedge's orders."""
    sides = {"position": ({e.product: e.position for e in stated.volume_hedge}, found.volume_hedge)}
    if stated.need is not None:
        sides["need"] = {each.product: each.position for each in stated.need}, found.need
    for what, column in {"order": "trade", "price": "price"}.items():
        if (orders := stated.volume_orders) is not None:
            said = {Product(e.profile, e.first, e.last): getattr(e, column) for e in orders}
            sides[what] = said, {e.product: getattr(e, column) for e in found.volume_orders}
    for what, pair in sides.items():
        for product in sorted({*pair[0], *pair[1]}):
            one, other = (float(side.get(product, 0)) for side in pair)
            name = f"{what} of the volume hedge in {product}"
            yield Departure(name, one, other), 0.01 + abs(other) / 1000
