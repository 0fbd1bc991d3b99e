"""A report's runs, figures and provenance, read from the store."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection

from hedgetree.services.domain.summaries import RunSummary
from hedgetree.services.report import content
from hedgetree.services.report.bundles import Clock
from hedgetree.services.store import book, horizons, lineage, runs, summaries
from hedgetree.services.store.backtests import backtest_summary
from hedgetree.services.store.records import load_arrays
from hedgetree.services.store.rows import fetch
from hedgetree.services.store.runs import StoredRun

MOST_SWEPT_RUNS = 120
MOST_BACKTESTS = 3


def read_runs(connection: Connection, shown: Sequence[RunSummary]) -> list[content.Run]:
    """An evaluation on one path has nothing to draw."""
    clocks, found = dict[object, Clock](), []
    for run in shown:
        if (key := run.records[:2]) not in clocks:
            inputs = runs.find(connection, run.number).inputs
            horizon = horizons.load(connection, inputs.process.record_id)
            zone = (inputs.portfolio or inputs.process).facts["timezone"]
            clocks[key] = Clock.of(horizon.steps, horizon.times, zone)
        drawn: dict[str, Any] = {"evaluation": None, "finals": {}, "chances": np.zeros(0)}
        if run.evaluation and run.evaluation.count > 1:
            drawn = {"finals": load_arrays(connection, run.evaluation.record)}
            drawn["chances"] = summaries.probabilities(connection, run.evaluation)
        found.append(content.Run.of(vars(run) | drawn | {"clock": clocks[key]}))
    return found


def swept_runs(connection: Connection, stored: Sequence[StoredRun]) -> list[RunSummary]:
    """The summaries of the latest swept runs that share data and portfolio with one of these."""
    rows = fetch(
        connection,
        """SELECT DISTINCT swept.run FROM record sweep
           JOIN record_input i USING (record_id)
           JOIN run swept ON swept.record_id = i.input_id
           JOIN run named ON coalesce(named.portfolio_id, named.model_id)
                           = coalesce(swept.portfolio_id, swept.model_id)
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
    for each in found["origins"]:
        each["strategies"] = {key: content.Settled.of(v) for key, v in each["strategies"].items()}
        each["is_quoted"] = bool(each.get("quoted_products"))
    coverage: dict[str, dict[float, Any]] = {}
    for row in found["coverage"]:
        coverage.setdefault(row["component"], {})[row["band"]] = row
    sources = read_sources(connection, [], [record])
    notes = [lineage.provenance(connection, record)["note"], *(each.note for each in sources)]
    return content.Backtest(
        number=found["id"],
        method="shares" if found["options"].get("watch_cash") else found["options"]["method"],
        min_cash=found["options"]["risk"].get("min_cash"),
        out_of_reach=sum("reachable_floor" in each for each in found["origins"]),
        **{key: found["options"][key] for key in ("hold", "carry", "every", "months")},
        **{key: found[key] for key in ("portfolio", "risk_in_words", "caveat", "independent")},
        origins=tuple(map(content.BacktestOrigin.of, found["origins"])),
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
    return list(map(content.Source.of, lineage.versions_behind(connection, *records)[::-1]))


def read_hedge_events(
    connection: Connection, shown: Sequence[RunSummary]
) -> list[content.HedgeEvent]:
    return [
        content.HedgeEvent(hedge, run.number, e["status"], e["actor"], e["at"], e["reason"])
        for run in shown
        for hedge in run.hedges
        for e in book.events(connection, hedge)
    ]
