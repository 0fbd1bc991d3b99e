"""Evaluations, to and from their tables."""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import Connection, Table

from hedgetree.models import evaluations as tables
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
