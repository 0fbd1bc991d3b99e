"""A run's result, to and from its tables."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from psycopg.sql import SQL, Identifier
from sqlalchemy import Connection, Table, select

from hedgetree.models import runs
from hedgetree.models.lattices import run_term, run_value
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.products import Order, Product, Quotes, Trade
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import (
    Departure,
    FuturesPath,
    NodeValues,
    Reading,
    Result,
    Solution,
)
from hedgetree.services.store import binary_copy
from hedgetree.services.store.records import Record
from hedgetree.services.store.rows import driver, fetch
from hedgetree.services.store.runs import StoredRun
from hedgetree.services.store.trees import positions

DISPATCH = ("chp_power", "chp_heat", "boiler_heat", "spot_purchase")
FUEL = ("gas_burn", "co2_emissions")
Row = Mapping[str, Any]
Rows = dict[Table, list[Row]]
TOLERANCE = 0.002
"""Of a row's MW, tonnes and prices."""
_ADDED = {"asset", "output", "unit", "gas_weight", "co2_weight", "price_source"}
"""The first release left these columns empty."""
_NAMES = {
    runs.run_order: "the order in {product} {profile}",
    runs.run_product: "today's {month} {profile}",
    runs.run_variable: "today's {name}",
    runs.run_rule: "the rule for {month} {profile} from {reset_at}",
    runs.run_full_hedge: "the full hedge of {month} {profile} from {reset_at}",
    runs.run_share: "the weekly rule at {time} after a gain of {gain:,.0f} EUR",
}
_COLUMNS = {"at_root": "value", "held": "position", "first": "first month", "last": "last month"}
_COLUMNS |= {"before": "position before", "after": "position after"}


def variables(solution: Solution, portfolio: Portfolio | None) -> dict[str, NodeValues]:
    """The decisions that have no column of their own."""
    return {n: v for n, v in solution.decisions.items() if n not in _totals(portfolio)}


def _totals(portfolio: Portfolio | None) -> tuple[str, ...]:
    return () if portfolio is None else DISPATCH + FUEL if portfolio.gas else DISPATCH


def write_nodes(
    record: Record, solution: Solution, numbers: Ints, portfolio: Portfolio | None
) -> None:
    """`numbers` are the tree's node numbers, by position. An own model has no `portfolio`."""
    absent = NodeValues(np.arange(len(numbers)), np.zeros(len(numbers)))
    columns: dict[str, Any] = dict.fromkeys(DISPATCH + FUEL)
    columns |= {name: solution.decisions.get(name, absent).values for name in _totals(portfolio)}
    columns |= {name: getattr(solution, name) for name in ("heat_marginal_cost", "cash", "wealth")}
    record.copy(runs.run_node, [_by_node(numbers, columns)])
    write_futures(record, solution.futures, numbers)
    record.copy(
        runs.run_decision,
        (
            {"variable": variable} | _by_node(numbers[nodes], {"value": values})
            for variable, (nodes, values) in enumerate(variables(solution, portfolio).values())
        ),
    )
    if weights := solution.risk_weights:
        record.copy(runs.run_weight, [_by_node(numbers[weights.nodes], {"weight": weights.values})])
    readings = {reading: each for reading, each in solution.readings.items() if len(each.nodes)}
    if readings:
        record.insert_rows(run_term, ({"term": k, **r._asdict()} for k, r in enumerate(readings)))
        record.copy(
            run_value,
            (
                {"term": term} | _by_node(numbers[nodes], {"value": values})
                for term, (nodes, values) in enumerate(readings.values())
            ),
        )


def write_futures(record: Record, futures: Mapping[Product, FuturesPath], numbers: Ints) -> None:
    """In the order of today's trades."""
    record.copy(runs.run_future, _futures(futures.values(), numbers))


def write_scenarios(record: Record, wealth: Floats, lowest_cash: Floats) -> None:
    columns = {"scenario": np.arange(len(wealth)), "wealth": wealth, "lowest_cash": lowest_cash}
    record.copy(runs.run_scenario, [columns])


def load_scenario_wealth(connection: Connection, result: int) -> Floats:
    """Each scenario's final wealth and lowest cash, (2, scenarios)."""
    table = runs.run_scenario
    query = select(table.c.wealth, table.c.lowest_cash).filter_by(record_id=result)
    return np.reshape(
        list(map(tuple, connection.execute(query.order_by(table.c.scenario)))), (-1, 2)
    ).T


def _by_node(numbers: Ints, columns: Mapping[str, Any]) -> dict[str, Any]:
    order = np.argsort(numbers, kind="stable")
    return {n: None if c is None else c[order] for n, c in {"node": numbers, **columns}.items()}


def _futures(paths: Iterable[FuturesPath], numbers: Ints) -> Iterator[dict[str, Any]]:
    for product, path in enumerate(paths):
        columns = {"held": path.position, "trade": path.trade, "price": path.price}
        yield {"product": product} | _by_node(numbers[path.nodes], columns)


def todays_rows(
    result: Result, first: Mapping[str, float | None], portfolio: Portfolio | None, quotes: Quotes
) -> Rows:
    """Orders, trades, and the `first` value of each variable. A stored position counts the forwards
    too, as the book does. `quotes` are those that the run's scenarios were shifted to."""
    forwards = portfolio.mandate.forwards if portfolio else {}
    quoted = {month for product in quotes for month in product.months}
    declared = {
        asset.decision(name): {"asset": asset.own_name, "output": name, "unit": output.unit}
        for asset in (portfolio.assets if portfolio else ())
        for name, output in asset.outputs.items()
    }
    unknown = dict.fromkeys(("asset", "output", "unit"))

    def source(order: Order) -> str:
        if abs(quotes.get(order.product, np.inf) - order.price) < 0.005:
            return "quote"
        is_shaped = order.product not in quotes and quoted.issuperset(order.product.months)
        return "curve" if is_shaped else "model"

    return {
        runs.run_order: [each.row() | {"price_source": source(each)} for each in result.orders],
        runs.run_product: [
            product.row()
            | {"product": k, "trade": trade, "price": price}
            | {"held": held + forwards.get(product, [0])[0]}
            for k, (product, trade, held, price) in enumerate(result.trades)
        ],
        runs.run_variable: [
            {"variable": k, "name": name, "at_root": value, **declared.get(name, unknown)}
            for k, (name, value) in enumerate(first.items())
        ],
    }


def write_result(record: Record, run: int, result: Result, rows: Rows, started: float) -> None:
    for table, some in rows.items():
        record.insert_rows(table, some)
    figures = ("objective", "expected_wealth", "risk", "build_seconds", "solve_seconds")
    record.insert(
        runs.run_result,
        run=run,
        gap=float(result.gap) if result.gap is not None and np.isfinite(result.gap) else None,
        method=result.method,
        store_seconds=time.perf_counter() - started,
        **{figure: float(getattr(result, figure)) for figure in figures},
    )


def load_rows(connection: Connection, run: StoredRun, tables: Iterable[Table]) -> Rows:
    """Orders come from their view, which has those of the first release too."""
    found: Rows = {}
    for table in tables:
        source = "run_orders WHERE run = :run"
        source = source if table is runs.run_order else f"{table.name} WHERE record_id = :id"
        found[table] = [
            *fetch(connection, f"SELECT * FROM {source}", run=run.number, id=run.result)
        ]
    return found


def departures(stated: Rows, found: Rows) -> list[Departure]:
    """Where two sets of a result's rows differ."""
    pairs = []
    for table, rows in found.items():
        counts = [Counter(map(_NAMES[table].format_map, each)) for each in (stated[table], rows)]
        for name in counts[0] | counts[1]:
            pairs.append(Departure(f"the count of rows for {name}", *(c[name] for c in counts)))
        by_name = {_NAMES[table].format_map(row): row for row in rows}
        for row in stated[table]:
            for column, value in by_name.get(name := _NAMES[table].format_map(row), {}).items():
                is_own = column in table.columns and not table.columns[column].primary_key
                if is_own and not (row[column] is None and column in _ADDED):
                    what = _COLUMNS.get(column, column.replace("_", " "))
                    pairs.append(Departure(f"the {what} of {name}", row[column], value))
    return [each for each in pairs if each.exceeds(TOLERANCE)]


def load_orders(connection: Connection, run: int) -> dict[Product, float]:
    rows = fetch(connection, "SELECT * FROM run_orders WHERE run = :run", run=run)
    return {Product(row["profile"], row["first"], row["last"]): row["trade"] for row in rows}


def load_trades(connection: Connection, result: int) -> list[Trade]:
    rows = connection.execute(
        select(runs.run_product).filter_by(record_id=result).order_by("product")
    )
    return [Trade(Product.monthly(r.month, r.profile), r.trade, r.held, r.price) for r in rows]


def load_futures(
    connection: Connection, result: int, tree: ScenarioTree
) -> dict[Product, FuturesPath]:
    paths = _load(connection, runs.run_future, result, tree, ["held", "trade", "price"], "product")
    trades = enumerate(load_trades(connection, result))
    return {trade.product: FuturesPath(*paths[k]) for k, trade in trades if k in paths}


def load_first(connection: Connection, result: int) -> dict[str, float]:
    """The value of each variable that the root has."""
    rows = connection.execute(select(runs.run_variable).filter_by(record_id=result))
    return {row.name: row.at_root for row in sorted(rows) if row.at_root is not None}


def load_solution(connection: Connection, result: int, tree: ScenarioTree) -> Solution:
    head = connection.execute(select(runs.run_result).filter_by(record_id=result)).one()
    sample = connection.execute(select(runs.run_node).filter_by(record_id=result).limit(1)).one()
    names = [n for n, value in sample._mapping.items() if value is not None][2:]
    [(nodes, *values)] = _load(connection, runs.run_node, result, tree, names).values()
    at_nodes = dict(zip(names, values, strict=True))

    decisions = {
        name: NodeValues(nodes, at_nodes[name]) for name in DISPATCH + FUEL if name in at_nodes
    }
    others = _load(connection, runs.run_decision, result, tree, ["value"], "variable")
    for row in connection.execute(select(runs.run_variable).filter_by(record_id=result)):
        decisions[row.name] = NodeValues(*others.get(row.variable, (nodes[:0], np.zeros(0))))
    weights = _load(connection, runs.run_weight, result, tree, ["weight"]).get(0)
    return Solution(
        objective=head.objective,
        expected_wealth=head.expected_wealth,
        risk=head.risk,
        cash=at_nodes["cash"],
        wealth=at_nodes["wealth"],
        decisions=decisions,
        futures=load_futures(connection, result, tree),
        risk_weights=NodeValues(*weights) if weights else None,
        heat_marginal_cost=at_nodes.get("heat_marginal_cost"),
        gap=np.inf if head.gap is None else head.gap,
        method=head.method,
        build_seconds=head.build_seconds,
        solve_seconds=head.solve_seconds,
        readings=_load_readings(connection, result, tree),
    )


def _load_readings(
    connection: Connection, result: int, tree: ScenarioTree
) -> dict[Reading, NodeValues]:
    terms = connection.execute(select(run_term).filter_by(record_id=result).order_by("term")).all()
    values = _load(connection, run_value, result, tree, ["value"], "term") if terms else {}
    none = np.zeros(0, np.int64), np.zeros(0)
    return {Reading(row.kind, row.name): NodeValues(*values.get(row.term, none)) for row in terms}


def _load(
    connection: Connection,
    table: Table,
    result: int,
    tree: ScenarioTree,
    names: list[str],
    group: str | None = None,
) -> dict[int, list[Any]]:
    """For each value of the `group` column: node positions, ascending, and the named columns."""
    query = SQL("SELECT {}, node, {} FROM {} WHERE record_id = {}").format(
        Identifier(group) if group else SQL("0"),
        SQL(", ").join(map(Identifier, names)),
        Identifier(table.name),
        result,
    )
    groups, numbers, *columns = binary_copy.read(
        driver(connection), query, "i4", "i8", *["f8"] * len(names)
    )
    nodes = positions(tree.numbers, numbers)
    order = np.lexsort((nodes, groups))
    parts = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
    return {int(groups[p[0]]): [column[p] for column in (nodes, *columns)] for p in parts if len(p)}
