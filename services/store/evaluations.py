"""Evaluations and backtests, to and from their tables."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from sqlalchemy import Connection

from hedgetree.models import evaluations as tables
from hedgetree.services.policies.backtest import BacktestYear
from hedgetree.services.policies.comparison import Evaluation
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.records import new_record, next_number
from hedgetree.services.store.rows import fetch, plain


def save_evaluation(
    connection: Connection,
    actor: str | None,
    run: int,
    evaluation: Evaluation,
    provenance: Provenance,
    facts: Mapping[str, Any],
) -> int:
    """Returns the record. Each strategy's final wealth per path is kept as an array."""
    number = next_number(connection, tables.evaluation.c.evaluation)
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
    rows = []
    for strategy, outcome in evaluation.strategies.items():
        row = {"strategy": strategy, "objective": outcome.objective}
        for figure in tables.FIGURES:
            low, high = outcome.intervals[figure]
            row |= {figure: getattr(outcome, figure), f"{figure}_low": low, f"{figure}_high": high}
        rows.append(row)
    subject = f"evaluation {number} of run {run}"
    with new_record(connection, actor, provenance, subject, facts) as record:
        record.insert(
            tables.evaluation,
            evaluation=number,
            run=run,
            scope=evaluation.scope,
            scenario_count=evaluation.count,
            seed=provenance.options.get("seed"),
        )
        record.insert_rows(tables.evaluation_outcome, rows)
        record.add_arrays({name: o.final_wealth for name, o in evaluation.strategies.items()})
    return record.id


def save_backtest(
    connection: Connection,
    actor: str | None,
    years: Sequence[BacktestYear],
    provenance: Provenance,
    facts: Mapping[str, Any],
) -> int:
    """Returns the record."""
    number = next_number(connection, tables.backtest.c.backtest)
    about = [{k: v for k, v in asdict(y).items() if k not in ("strategies", "note")} for y in years]
    facts = plain({**facts, "caveat": years[0].note, "years": about})
    rows = (
        {"year": year.year, "strategy": strategy, **asdict(settled)}
        for year in years
        for strategy, settled in year.strategies.items()
    )
    with new_record(connection, actor, provenance, f"backtest {number}", facts) as record:
        portfolio = dict(provenance.inputs)["portfolio"]
        record.insert(tables.backtest, backtest=number, portfolio_id=portfolio)
        record.insert_rows(tables.backtest_outcome, rows)
    return record.id


def backtest_summary(connection: Connection, record_id: int) -> dict[str, Any]:
    [head] = fetch(
        connection,
        """SELECT b.backtest AS id, v.name || '@' || v.version AS portfolio, r.options, r.facts
           FROM backtest b JOIN record r USING (record_id)
           JOIN version v ON v.record_id = b.portfolio_id
           WHERE b.record_id = :id""",
        id=record_id,
    )
    facts: dict[str, Any] = head.pop("facts")
    years = {year["year"]: year | {"strategies": {}} for year in facts["years"]}
    query = "SELECT * FROM backtest_outcome WHERE record_id = :id ORDER BY position"
    for row in fetch(connection, query, id=record_id):
        del row["record_id"], row["position"]
        years[row.pop("year")]["strategies"][row.pop("strategy")] = row
    return head | facts | {"years": list(years.values())}
