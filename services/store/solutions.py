"""A run's result, to and from its tables."""

import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from psycopg.sql import SQL, Identifier
from sqlalchemy import Connection, Table, select

from hedgetree.models import runs
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.arrays import Ints
from hedgetree.services.domain.calendar import iso
from hedgetree.services.domain.products import Order, Product, Quotes, Trade
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import (
    FuturesPath,
    NodeValues,
    Solution,
    decision_name,
    volumes_in,
)
from hedgetree.services.policies.rule.fitting import RuleSolution
from hedgetree.services.store import binary_copy
from hedgetree.services.store.records import Record
from hedgetree.services.store.rows import driver
from hedgetree.services.store.trees import positions

DISPATCH = ("chp_power", "chp_heat", "boiler_heat", "spot_purchase")
FUEL = ("gas_burn", "co2_emissions")


def write_solution(
    record: Record, run: int, solution: Solution, numbers: Ints, portfolio: Portfolio | None
) -> None:
    """`numbers` are the tree's node numbers, by position. An own model has no `portfolio`."""
    started = time.perf_counter()
    others = dict(solution.decisions)
    dispatch: dict[str, Any] = dict.fromkeys(DISPATCH + FUEL)
    if portfolio:
        absent = NodeValues(np.arange(len(numbers)), np.zeros(len(numbers)))
        totals = DISPATCH + FUEL * bool(portfolio.gas)
        dispatch |= {name: others.pop(name, absent).values for name in totals}
    money = {
        "heat_marginal_cost": solution.heat_marginal_cost,
        "cash": solution.cash,
        "wealth": solution.wealth,
    }
    record.copy(runs.run_node, [_by_node(numbers, dispatch | money)])
    _write_trades(record, solution.trades, portfolio)
    record.copy(runs.run_future, _futures(solution.futures.values(), numbers))
    _write_variables(
        record,
        portfolio,
        {n: float(v.values[0]) if 0 in v.nodes[:1] else None for n, v in others.items()},
    )
    record.copy(
        runs.run_decision,
        (
            {"variable": variable} | _by_node(numbers[nodes], {"value": values})
            for variable, (nodes, values) in enumerate(others.values())
        ),
    )
    if weights := solution.risk_weights:
        record.copy(runs.run_weight, [_by_node(numbers[weights.nodes], {"weight": weights.values})])
    gap = float(solution.gap) if np.isfinite(solution.gap) else None
    _write_result(record, run, solution, gap, solution.method, started)


def write_rule(
    record: Record, run: int, solution: RuleSolution, portfolio: Portfolio | None
) -> None:
    started = time.perf_counter()
    spread = dict(zip(("gas_weight", "co2_weight"), solution.rule.spread, strict=True))
    _write_trades(record, solution.trades, portfolio)
    _write_variables(
        record,
        portfolio,
        {decision_name("volume", n): mw for n, mw in solution.rule.volumes.items()},
    )
    record.insert_rows(
        runs.run_rule,
        (
            row._asdict() | row.product.row() | {"reset_at": iso(row.time)} | spread
            for row in solution.rule.rows()
        ),
    )
    record.add_arrays(solution.rule.to_arrays() | {"evidence": np.array(solution.evidence)})
    _write_result(record, run, solution, None, "rule", started)


def _by_node(numbers: Ints, columns: Mapping[str, Any]) -> dict[str, Any]:
    order = np.argsort(numbers, kind="stable")
    return {n: None if c is None else c[order] for n, c in {"node": numbers, **columns}.items()}


def _futures(paths: Iterable[FuturesPath], numbers: Ints) -> Iterator[dict[str, Any]]:
    for product, path in enumerate(paths):
        columns = {"held": path.position, "trade": path.trade, "price": path.price}
        yield {"product": product} | _by_node(numbers[path.nodes], columns)


def _write_trades(record: Record, trades: Iterable[Trade], portfolio: Portfolio | None) -> None:
    """A stored position counts the forwards too, as the book does."""
    forwards = portfolio.mandate.forwards if portfolio else {}
    rows = (
        product.row()
        | {
            "product": k,
            "trade": trade,
            "held": held + forwards.get(product, [0])[0],
            "price": price,
        }
        for k, (product, trade, held, price) in enumerate(trades)
    )
    record.insert_rows(runs.run_product, rows)


def write_orders(record: Record, orders: Iterable[Order], quotes: Quotes) -> None:
    """`quotes` are those that the run's scenarios were shifted to."""
    quoted = {month for product in quotes for month in product.months}

    def source(order: Order) -> str:
        if abs(quotes.get(order.product, np.inf) - order.price) < 0.005:
            return "quote"
        return (
            "curve"
            if order.product not in quotes and quoted.issuperset(order.product.months)
            else "model"
        )

    record.insert_rows(
        runs.run_order, (each.row() | {"price_source": source(each)} for each in orders)
    )


def _write_variables(
    record: Record, portfolio: Portfolio | None, at_root: Mapping[str, float | None]
) -> None:
    declared = {
        asset.decision(name): {"asset": asset.own_name, "output": name, "unit": output.unit}
        for asset in (portfolio.assets if portfolio else ())
        for name, output in asset.outputs.items()
    }
    unknown = dict.fromkeys(("asset", "output", "unit"))
    rows = (
        {"variable": k, "name": name, "at_root": value, **declared.get(name, unknown)}
        for k, (name, value) in enumerate(at_root.items())
    )
    record.insert_rows(runs.run_variable, rows)


def _write_result(
    record: Record,
    run: int,
    solution: Solution | RuleSolution,
    gap: float | None,
    method: str,
    started: float,
) -> None:
    figures = ("objective", "expected_wealth", "risk", "build_seconds", "solve_seconds")
    record.insert(
        runs.run_result,
        run=run,
        gap=gap,
        method=method,
        store_seconds=time.perf_counter() - started,
        **{figure: float(getattr(solution, figure)) for figure in figures},
    )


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
    return {trade.product: FuturesPath(*paths[index]) for index, trade in trades}


def load_volumes(connection: Connection, result: int) -> dict[str, float]:
    rows = connection.execute(select(runs.run_variable).filter_by(record_id=result))
    return volumes_in({row.name: row.at_root for row in rows})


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
    )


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
