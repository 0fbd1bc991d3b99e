"""Backtests and their origins, to and from their tables."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from sqlalchemy import Connection

from hedgetree.models.backtests import origin_outcome
from hedgetree.models.evaluations import backtest, backtest_outcome
from hedgetree.services.policies.backtest import Origin
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.quotes import quote_facts
from hedgetree.services.store.records import new_record, next_number
from hedgetree.services.store.rows import fetch, plain

_OF_THE_ORIGIN = ("backtest", "months", "expected_price", "realised_price", "quote_date")


def save_origin(
    connection: Connection,
    actor: str | None,
    origin: Origin,
    notices: Sequence[str],
    provenance: Provenance,
) -> int:
    """Returns the record."""
    facts = {
        **origin.span._asdict(),
        "months": origin.span.months,
        "expected_price": origin.expected_price,
        "realised_price": origin.realised_price,
        "coverage": [asdict(row) for row in origin.coverage],
        "unmet_heat": origin.unmet_heat,
        "orders": [order.row() for order in origin.orders],
        **quote_facts(origin.quotes),
        "notices": notices,
        **origin.carried,
    }
    if origin.reachable_floor is not None:
        facts["reachable_floor"] = origin.reachable_floor
    rows = ({"strategy": name, **asdict(settled)} for name, settled in origin.strategies.items())
    subject = f"backtest origin {origin.span.origin}"
    with new_record(connection, actor, provenance, subject, plain(facts)) as record:
        record.insert_rows(origin_outcome, rows)
    return record.id


def origin_facts(connection: Connection, record: int) -> dict[str, Any]:
    [found] = fetch(connection, "SELECT facts FROM record WHERE record_id = :id", id=record)
    return dict(found["facts"])


def reachable_floors(connection: Connection, origins: Sequence[int]) -> list[float]:
    """Those of the origins at which no plan kept the floor that was asked for."""
    query = "SELECT facts FROM record WHERE record_id = ANY(:ids)"
    facts = (row["facts"] for row in fetch(connection, query, ids=list(origins)))
    return [each["reachable_floor"] for each in facts if "reachable_floor" in each]


def save_backtest(
    connection: Connection, actor: str | None, provenance: Provenance, facts: Mapping[str, Any]
) -> int:
    """Returns the record. The origins are among the inputs; yearly ones are also kept by year."""
    number = next_number(connection, backtest.c.backtest)
    with new_record(connection, actor, provenance, f"backtest {number}", facts) as record:
        record.insert(backtest, backtest=number, portfolio_id=dict(provenance.inputs)["portfolio"])
        if provenance.options["every"] == "year" and not provenance.options.get("carry"):
            query = """SELECT extract(year FROM origin)::integer AS year, * FROM backtest_origins
                       WHERE backtest = :number ORDER BY origin, strategy"""
            record.insert_rows(backtest_outcome, fetch(connection, query, number=number))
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

    def rows(query: str, rest: str = "") -> list[dict[str, Any]]:
        return fetch(connection, f"SELECT {query} WHERE backtest = :id {rest}", id=head["id"])

    origins = {
        row["origin"]: row["facts"] | {"origin": row["origin"], "months": row["months"]}
        for row in rows("origin, months, facts FROM backtest_facts", "ORDER BY origin")
    }
    for row in rows("* FROM backtest_origins", "ORDER BY strategy"):
        strategies, name = origins[row.pop("origin")].setdefault("strategies", {}), row["strategy"]
        strategies[name] = {k: v for k, v in row.items() if k not in (*_OF_THE_ORIGIN, "strategy")}
    summary = rows(
        """strategy, rms_surprise, mean_surprise, worst_surprise, below_5, inside_90,
           beyond_shortfall, below_floor, turnover, fees FROM backtest_summaries""",
        "ORDER BY strategy",
    )
    in_reach = rows(
        "strategy, avg(below_floor::integer::double precision) AS share FROM backtest_floors",
        "AND planned_floor = min_cash GROUP BY strategy",
    )
    shares = {row["strategy"]: row["share"] for row in in_reach}
    for row in summary:
        row["below_floor_in_reach"] = shares.get(row["strategy"])
    coverage = rows(
        """component, band, sum(months) AS months, sum(inside) AS inside, sum(below) AS below,
           sum(above) AS above, sum(inside)::double precision / sum(months) AS share
           FROM backtest_coverage""",
        "GROUP BY component, band",
    )
    order = [row["component"] for each in origins.values() for row in each["coverage"]]
    facts: dict[str, Any] = head.pop("facts")
    head["options"] = {"every": "year", "months": 12, "hold": False} | head["options"]
    is_carried = head["options"].setdefault("carry", False)
    months, starts = head["options"]["months"], np.array(list(origins), "datetime64[M]")
    planned = len(np.unique(starts[:, None] + np.arange(months)))
    yearly = origins.values() if head["options"]["every"] == "year" else ()
    return (head | facts) | {
        "summary": {row.pop("strategy"): row for row in summary},
        "coverage": sorted(coverage, key=lambda row: (order.index(row["component"]), row["band"])),
        "independent": len(origins) if is_carried else planned // months,
        "origins": list(origins.values()),
        "years": [{"year": int(each["origin"][:4])} | each for each in yearly],
    }
