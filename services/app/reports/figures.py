"""A report's runs, figures and provenance, read from the store."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.policies.advice import order_sheet, volume_is_better
from hedgetree.services.report import content
from hedgetree.services.report.bundles import Clock
from hedgetree.services.store import book, horizons, lineage, summaries, versions
from hedgetree.services.store.backtests import backtest_summary
from hedgetree.services.store.portfolios import load_portfolio
from hedgetree.services.store.records import load_arrays
from hedgetree.services.store.rows import fetch
from hedgetree.services.store.runs import StoredRun
from hedgetree.services.store.solutions import load_trades

Summary = Mapping[str, Any]

MOST_SWEPT_RUNS = 120
MOST_BACKTESTS = 3
_AS_SUMMARISED = (
    *("kind", "status", "message", "note", "created_by", "created_at", "software"),
    *("risk_in_words", "tail", "weight", "risk_limit"),
)


def read_runs(
    connection: Connection, stored: Sequence[StoredRun], shown: Sequence[Summary]
) -> list[content.Run]:
    """`shown` holds each run's summary."""
    processes = {run.inputs.process.record_id: run.inputs.process for run in stored}
    steps = {key: horizons.load(connection, key) for key in processes}
    found = []
    for run, summary in zip(stored, shown, strict=True):
        inputs = run.inputs
        portfolio = inputs.portfolio and load_portfolio(connection, inputs.portfolio.record_id)
        futures = portfolio.futures if portfolio else None
        horizon, result = steps[inputs.process.record_id], _result(connection, run, summary)
        zone = portfolio.timezone if portfolio else horizon.timezone
        found.append(
            content.Run(
                number=run.number,
                process=str(inputs.process),
                subject=str(inputs.portfolio or inputs.model),
                clock=Clock.of(horizon.steps, horizon.times, zone),
                measure=summary["risk_measure"],
                is_pruned=run.pruned,
                is_too_kind=bool(summary["warnings"]),
                ignores_book=bool(summary["book_warning"]),
                initial_cash=portfolio.initial_cash if portfolio else None,
                has_futures=futures is not None,
                corridor=futures.hedge_ratio if futures else None,
                held=inputs.held,
                delivery=inputs.delivery,
                has_fixed_fuel=bool(portfolio and portfolio.has_fixed_fuel),
                result=result,
                evaluation=_evaluation(connection, run, summary["evaluation"]),
                **{key: summary[key] for key in _AS_SUMMARISED},
            )
        )
    return found


def _result(connection: Connection, run: StoredRun, summary: Summary) -> content.Result | None:
    if run.result is None:
        return None
    decisions = summary["volumes" if run.inputs.portfolio else "decisions"]
    trades = tuple(load_trades(connection, run.result))
    return content.Result(
        summary["expected_wealth"],
        summary["risk"],
        summary["shortfall"],
        trades,
        decisions,
        order_sheet(summary),
        summary["cautions"],
    )


def _evaluation(
    connection: Connection, run: StoredRun, summary: Summary | None
) -> content.Evaluation | None:
    record = summaries.latest_evaluation(connection, run.number)
    if summary is None or record is None or summary["count"] == 1:
        return None
    finals = load_arrays(connection, record)
    outcomes = {}
    for strategy in content.STRATEGIES:
        figures = summary["strategies"][strategy]
        outcomes[strategy] = content.Outcome(
            figures["expected_wealth"],
            figures["shortfall"],
            tuple(figures["interval"]),
            figures["lowest_cash"],
            figures["largest_margin_call"],
            finals[strategy],
        )
    return content.Evaluation(
        number=summary["id"],
        scenarios=summary["scenarios"],
        probabilities=_probabilities(connection, record, summary),
        seed=summary["seed"],
        is_fresh=summary["fresh"],
        is_whole_plan=summary["scope"] == "whole plan",
        outcomes=outcomes,
        ratio=summary["shortfall_ratio"],
        ratio_interval=summary["ratio_interval"] and tuple(summary["ratio_interval"]),
        volume_is_better=volume_is_better(summary),
        assets=summary.get("assets", ()),
        uncovered=summary.get("uncovered"),
        unmet_heat=summary["unmet_heat"],
    )


def _probabilities(connection: Connection, evaluation: int, summary: Summary) -> Floats:
    """Drawn scenarios are equally likely; stored ones bring their own probabilities."""
    if summary["seed"] is not None:
        return np.full(summary["count"], 1 / summary["count"])
    source = dict(versions.inputs_of(connection, evaluation))["scenarios"]
    query = "SELECT probability FROM scenario WHERE record_id = :id ORDER BY scenario"
    return np.array([row["probability"] for row in fetch(connection, query, id=source)])


def swept_runs(connection: Connection, stored: Sequence[StoredRun]) -> list[dict[str, Any]]:
    """The summaries of the latest swept runs that share data and portfolio with one of these."""
    rows = fetch(
        connection,
        """SELECT DISTINCT swept.run FROM record sweep
           JOIN record_input i USING (record_id)
           JOIN run swept ON swept.record_id = i.input_id
           JOIN run named ON named.portfolio_id = swept.portfolio_id
            AND coalesce(named.tree_id, named.scenarios_id)
              = coalesce(swept.tree_id, swept.scenarios_id)
           WHERE sweep.action = 'run sweep' AND named.run = ANY(:runs)
           ORDER BY 1 DESC LIMIT :most""",
        runs=[run.number for run in stored],
        most=MOST_SWEPT_RUNS,
    )
    return [summaries.run_summary(connection, row["run"]) for row in rows]


def backtest_records(connection: Connection, stored: Sequence[StoredRun]) -> list[int]:
    """The latest backtest of each of the runs' portfolios."""
    rows = fetch(
        connection,
        """SELECT max(record_id) AS id FROM backtest WHERE portfolio_id = ANY(:portfolios)
           GROUP BY portfolio_id ORDER BY 1 DESC LIMIT :most""",
        portfolios=[run.inputs.portfolio.record_id for run in stored if run.inputs.portfolio],
        most=MOST_BACKTESTS,
    )
    return [row["id"] for row in rows]


def read_backtest(connection: Connection, record: int) -> content.Backtest:
    found = backtest_summary(connection, record)
    figures = ("expected_wealth", "realised_wealth", "surprise", "rank", "below_5", "lowest_cash")

    def settled(row: Mapping[str, Any]) -> content.Settled:
        band = None if row["low"] is None else (row["low"], row["high"])
        return content.Settled(**{figure: row[figure] for figure in figures}, band=band)

    origins = tuple(
        content.BacktestOrigin(
            each["origin"],
            each["expected_price"],
            each["realised_price"],
            bool(each.get("quoted_products")),
            {strategy: settled(row) for strategy, row in each["strategies"].items()},
        )
        for each in found["origins"]
    )
    coverage: dict[str, dict[float, Any]] = {}
    for row in found["coverage"]:
        coverage.setdefault(row["component"], {})[row["band"]] = row
    sources = read_sources(connection, [], [record])
    notes = [lineage.provenance(connection, record)["note"], *(each.note for each in sources)]
    return content.Backtest(
        number=found["id"],
        **{key: found["options"][key] for key in ("method", "hold", "every", "months")},
        **{key: found[key] for key in ("portfolio", "risk_in_words", "caveat", "independent")},
        origins=origins,
        summary=found["summary"],
        coverage=coverage,
        sources=tuple(f"{each.kind} {each.reference}" for each in sources),
        notes=tuple(dict.fromkeys(filter(None, notes))),
    )


def read_sources(
    connection: Connection, stored: Sequence[StoredRun], others: Sequence[int]
) -> list[content.Source]:
    """The versions behind the runs, their evaluations and `others` records, oldest first."""
    evaluations = (summaries.latest_evaluation(connection, run.number) for run in stored)
    records = [*(run.record for run in stored), *filter(None, evaluations), *others]
    return [
        content.Source(
            each["kind"],
            f"{each['name']}@{each['version']}",
            each["digest"],
            each["created_by"],
            each["created_at"],
            each["note"],
            tuple((file["name"], file["sha256"]) for file in each["files"]),
        )
        for each in reversed(lineage.versions_behind(connection, *records))
    ]


def read_hedge_events(connection: Connection, shown: Sequence[Summary]) -> list[content.HedgeEvent]:
    return [
        content.HedgeEvent(hedge, run["id"], e["status"], e["actor"], e["at"], e["reason"])
        for run in shown
        for hedge in run["hedges"]
        for e in book.events(connection, hedge)
    ]
