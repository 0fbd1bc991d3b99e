"""The program of `plain_pyomo.py`, built from arrays with linopy and solved by HiGHS.

It knows one CHP unit, a boiler and monthly power futures. It takes the care that a practised
modeller would: no loop over nodes, wealth at the risk times only, money in thousands, and linopy's
in-memory interface to HiGHS.
"""

from typing import Any

import numpy as np
from linopy import LinearExpression, Model, merge
from pandas import RangeIndex
from pyomo.common.tee import capture_output
from scipy import sparse
from xarray import DataArray, Dataset

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import calendar, products
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_tree import ScenarioTree

UNIT = 1000.0
TIME_LIMIT = 300

Cash = list[tuple[Any, Any]]
"""Pairs of a variable and a sparse (nodes, its entries) matrix of what each entry brings."""


def linopy_objective(tree: ScenarioTree, portfolio: Portfolio, risk: RiskSpec) -> float:
    """The optimal objective, or NaN if HiGHS is not done after `TIME_LIMIT` seconds."""
    model = Model()
    fixed, cash = _production(model, tree, portfolio)
    cash += _futures(model, tree, portfolio)
    steps = calendar.risk_steps(tree.steps, tree.times, portfolio.timezone, risk.every)
    wealth, places = _wealth(model, tree, steps, fixed, cash)
    _objective(model, risk, tree.probability[tree.leaves], wealth, places)
    options = {"threads": 1, "time_limit": TIME_LIMIT, "output_flag": False}
    with capture_output(capture_fd=True):  # HiGHS greets before it has its options
        _, condition = model.solve("highs", io_api="direct", set_names=False, **options)
    return UNIT * model.objective.value if condition == "optimal" else np.nan


def _variables(model: Model, count: int, low: float = -np.inf, high: float = np.inf) -> Any:
    return model.add_variables(low, high, coords=[RangeIndex(count, name="i")])


def _times(matrix: Any, variable: Any) -> Any:
    """The product with a sparse matrix, as one expression for each of its rows."""
    matrix = sparse.csr_array(matrix)
    lengths = np.diff(matrix.indptr)
    is_used = np.arange(max(lengths.max(), 1)) < lengths[:, None]
    columns, factors = np.zeros(is_used.shape, int), np.zeros(is_used.shape)
    columns[is_used], factors[is_used] = matrix.indices, matrix.data
    terms = {"vars": np.where(is_used, variable.labels.values[columns], -1), "coeffs": factors}
    rows = {"i": RangeIndex(len(lengths), name="i")}
    data = Dataset({name: (("i", "_term"), each) for name, each in terms.items()}, rows)
    return LinearExpression(data, variable.model)


def _picking(columns: Any, width: int) -> Any:
    """The matrix that takes these entries. One of −1 takes nothing."""
    rows = np.flatnonzero(columns >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, columns[rows])), (len(columns), width))


def _row(values: Any) -> DataArray:
    return DataArray(values, [RangeIndex(len(values), name="i")])


def _production(model: Model, tree: ScenarioTree, portfolio: Portfolio) -> tuple[Any, Cash]:
    """The cash that no decision changes, and the rest."""
    sales, boiler, size = portfolio.sales, portfolio.boiler, tree.size
    [chp] = (asset for asset in portfolio.assets if asset.section == "chp")
    load, demand, spot = map(tree.component, ("load", "heat", "spot"))
    power = _variables(model, size, chp.power_min, chp.power_max)
    heat, boiled = (_variables(model, size, 0, unit.heat_max) for unit in (chp, boiler))
    bought = _variables(model, size)
    model.add_constraints(power - chp.backpressure * heat >= 0)
    model.add_constraints(power + chp.power_loss * heat <= chp.power_max)
    change = _times((sparse.eye_array(size) - _picking(tree.parent, size)).tocsr()[1:], power)
    model.add_constraints(change <= chp.ramp)
    model.add_constraints(change >= -chp.ramp)
    model.add_constraints(heat + boiled == _row(demand))
    model.add_constraints(power + bought == _row(load))
    fixed = sales.power_price * load + sales.heat_price * demand
    fixed[0] += portfolio.initial_cash
    costs = [(power, chp.power_cost), (heat, chp.heat_cost), (boiled, boiler.cost), (bought, spot)]
    return fixed, [(each, sparse.diags_array(-cost * np.ones(size))) for each, cost in costs]


def _futures(model: Model, tree: ScenarioTree, portfolio: Portfolio) -> Cash:
    """A trade is a product at a node where its position may change."""
    terms, chances = portfolio.futures, tree.probability[tree.leaves]
    grid = Grid.of(tree.times, portfolio.timezone)
    trading = grid.trading_steps(terms.trading_hour, terms.closing_days)
    earlier, gains, fees, margins, count = [], [], [], [], 0
    for delivery in products.deliveries(grid, ("base", "peak")):
        last, hours = delivery.period[-1], delivery.hours
        steps = np.unique([0, *trading[trading < last], last])
        opened = np.count_nonzero(delivery.tradable & (steps < max(delivery.period[0], 1)))
        if not opened:
            continue
        # Each marked node once, with the one marked before it and the latest trade on its path.
        nodes, first, place = np.unique(tree.paths[:, steps], True, True)
        place, (path, mark) = place.reshape(-1, len(steps)), np.divmod(first, len(steps))
        realised = tree.component("spot")[tree.paths[:, delivery.steps]].mean(axis=1)
        price = np.bincount(place.ravel(), (chances * realised).repeat(len(steps)))
        price /= tree.probability[nodes]
        before = place[path, np.maximum(mark - 1, 0)]
        held = np.where(mark > 0, count + place[path, np.minimum(mark, opened) - 1], -1)
        is_open, is_last = mark < opened, mark == len(steps) - 1
        own, back = count + np.flatnonzero(is_open), (is_open | is_last) & (mark > 0)
        earlier.append(held[is_open])
        gains.append((hours * (price - price[before])[1:], nodes[1:], held[1:]))
        fees.append((np.full(len(own), -hours * terms.fee), nodes[is_open], own))
        posted = hours * terms.initial_margin
        margins.append((np.full(len(own), -posted), nodes[is_open], own))
        margins.append((np.full(back.sum(), posted), nodes[back], held[back]))
        count += len(own)
    position = _variables(model, count, -terms.limit_mw, terms.limit_mw)
    size, traded = (_variables(model, count, 0) for _ in range(2))
    change = _times(sparse.eye_array(count) - _picking(np.concatenate(earlier), count), position)
    for absolute, amount in ((size, position), (traded, change)):
        model.add_constraints(absolute - amount >= 0)
        model.add_constraints(absolute + amount >= 0)

    def matrix(entries: list[Any]) -> Any:
        values, *where = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, tuple(where)), (tree.size, count))

    return [(position, matrix(gains)), (traded, matrix(fees)), (size, matrix(margins))]


def _wealth(model: Model, tree: ScenarioTree, steps: Any, fixed: Any, cash: Cash) -> Any:
    """Wealth at the nodes of the risk times, and each path's places among those."""
    nodes, first, places = np.unique(tree.paths[:, steps], True, True)
    places, (path, time) = places.reshape(-1, len(steps)), np.divmod(first, len(steps))
    starts = np.append(0, steps[:-1] + 1)
    periods = [tree.paths[p, starts[t] : steps[t] + 1] for p, t in zip(path, time, strict=True)]
    edges = np.cumsum([0, *map(len, periods)])
    shape = (len(nodes), tree.size)
    since = sparse.csr_array((np.full(edges[-1], 1 / UNIT), np.concatenate(periods), edges), shape)
    wealth = _variables(model, len(nodes))
    before = _picking(np.where(time > 0, places[path, time - 1], -1), len(nodes))
    gained = [_times(-since @ matrix, variable) for variable, matrix in cash]
    model.add_constraints(merge([wealth - _times(before, wealth), *gained]) == _row(since @ fixed))
    return wealth, places


def _objective(model: Model, risk: RiskSpec, chances: Any, wealth: Any, places: Any) -> None:
    """Each row of `amounts` bounds the loss of the outcome that `outcomes` names."""
    (paths, times), width = places.shape, wealth.size
    final, every = _picking(places[:, -1], width), _picking(places.ravel(), width)
    expected = (_row(chances @ final) * wealth).sum()
    if risk.measure == "neutral":
        model.add_objective(-1 * expected)
        return
    amounts, outcomes, weights = final, np.arange(paths), chances
    if risk.measure == "rho2":
        amounts, outcomes = sparse.eye_array(width), np.arange(width)
        weights = chances.repeat(times) @ every / times
    elif risk.measure == "rho4":
        amounts = _picking(outcomes.repeat(times), paths).T @ every / times
    elif risk.measure == "rho6":
        amounts, outcomes = every, outcomes.repeat(times)
    threshold, loss = model.add_variables(), _variables(model, len(weights), 0)
    losses = _times(_picking(outcomes, len(weights)), loss)
    model.add_constraints(losses + _times(amounts, wealth) + threshold >= 0)
    rho = threshold + (_row(weights / risk.tail) * loss).sum()
    model.add_objective(risk.weight * rho - (1 - risk.weight) * expected)
