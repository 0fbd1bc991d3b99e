"""The portfolio as a plain Pyomo model, with one set of objects per node, solved by HiGHS.

It shares the calendar with hedgetree, and nothing of the compiler, the functionals or the solver's
wrapper. It takes the care that a practised modeller would: wealth variables at the risk times only,
money in thousands, and Pyomo's in-memory interface to HiGHS.
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import calendar, products
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Positions, Product
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_tree import ScenarioTree

UNIT = 1000.0
KINDS = ("chp", "heat_pumps", "stores", "renewables")
TIME_LIMIT = 60
"""Seconds for HiGHS, after Pyomo has built the model and handed it over."""


def plain_objective(
    tree: ScenarioTree, portfolio: Portfolio, risk: RiskSpec, held: Positions | None = None
) -> float:
    """The optimal objective, or NaN if HiGHS is not done after `TIME_LIMIT`."""
    model = _solved(tree, portfolio, risk, held or {})
    return np.nan if model is None else float(pyo.value(model.objective))


def _solved(tree: ScenarioTree, portfolio: Portfolio, risk: RiskSpec, held: Positions) -> Any:
    model = pyo.ConcreteModel()
    model.rows = pyo.ConstraintList()
    cash = _production(model, tree, portfolio)
    if portfolio.futures:
        _futures(model, tree, portfolio, held, cash)
    steps = calendar.risk_steps(tree.steps, tree.times, portfolio.timezone, risk.every)
    _objective(model, tree, risk, _wealth(model, tree, steps.tolist(), cash))
    result = SolverFactory("highs").solve(
        model,
        time_limit=TIME_LIMIT,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    if result.termination_condition == TerminationCondition.maxTimeLimit:
        return None
    result.solution_loader.load_vars()
    return model


def _production(model: Any, tree: ScenarioTree, portfolio: Portfolio) -> list[list[Any]]:
    """The terms of each node's cash. It knows no outages, and no prices by period."""
    sales, boiler, gas = portfolio.sales, portfolio.boiler, portfolio.gas
    units = {kind: [a for a in portfolio.assets if a.section == kind] for kind in KINDS}
    data = {name: tree.component(name).tolist() for name in tree.components}
    peak = calendar.is_peak(calendar.to_local(tree.times, portfolio.timezone))[tree.step].tolist()
    model.purchase, model.decisions = pyo.Var(range(tree.size)), pyo.VarList()
    decide = partial(_variable, model.decisions)
    volumes = [decide(c.min_mw, c.max_mw) for c in portfolio.contracts]
    cash, states, leaves = [], [], set(tree.leaves.tolist())
    for n, parent in enumerate(tree.parent.tolist()):
        load, demand, spot = (data[name][n] for name in ("load", "heat", "spot"))
        heat_price, fuel = sales.heat_price, 0.0
        if gas:
            heat_price += sales.heat_price_per_gas * data["gas"][n]
            fuel = data["gas"][n] + gas.surcharge + gas.emissions * data["co2"][n]
        supply, heat = model.purchase[n], 0.0
        terms = [sales.power_price * load + heat_price * demand, -spot * supply]
        now, before = {}, states[parent] if n else {}
        for chp in units["chp"]:
            p, q = decide(chp.power_min, chp.power_max), decide(0, chp.heat_max)
            model.rows.add(p - chp.backpressure * q >= 0)
            model.rows.add(p + chp.power_loss * q <= chp.power_max)
            if n and chp.ramp is not None:
                model.rows.add((-chp.ramp, p - before[chp.name], chp.ramp))
            terms.append(-(chp.power_cost + chp.gas_per_power * fuel) * p)
            terms.append(-(chp.heat_cost + chp.gas_per_heat * fuel) * q)
            supply, heat, now[chp.name] = supply + p, heat + q, p
        for pump in units["heat_pumps"]:
            u = decide(0, pump.heat_max)
            terms.append(-pump.surcharge / pump.cop * u)
            supply, heat = supply - u / pump.cop, heat + u
        for store in units["stores"]:
            half, into, out = store.capacity_mwh / 2, *(decide(0, store.rate_mw) for _ in "io")
            level = now[store.name] = decide(half * (n in leaves), store.capacity_mwh)
            kept = (1 - store.loss) * before.get(store.name, half)
            model.rows.add(level == kept + store.efficiency * into - out)
            if store.carrier == "heat":
                heat += out - into
            else:
                supply += out - into
        for plant in units["renewables"]:
            supply += plant.mw * data[plant.component][n]
            terms.append(-plant.price * plant.mw * data[plant.component][n])
        for contract, volume in zip(portfolio.contracts, volumes, strict=True):
            if contract.profile == "base" or peak[n]:
                take = decide(0, None)
                model.rows.add(take >= (1 - contract.flexibility) * volume)
                model.rows.add(take <= (1 + contract.flexibility) * volume)
                supply += take
                terms.append(-contract.price * take)
        b = decide(0, boiler.heat_max if boiler else 0)
        if boiler:
            terms.append(-(boiler.cost + boiler.gas_per_heat * fuel) * b)
        model.rows.add(heat + b == demand)
        model.rows.add(supply == load)
        cash.append(terms)
        states.append(now)
    cash[0].append(portfolio.initial_cash)
    return cash


def _variable(variables: Any, lower: float | None, upper: float | None) -> Any:
    variable = variables.add()
    variable.bounds = lower, upper
    return variable


def _futures(
    model: Any, tree: ScenarioTree, portfolio: Portfolio, held: Positions, cash: list[list[Any]]
) -> None:
    """Monthly products of power and gas, in any amount."""
    power, chances = portfolio.futures, tree.probability[tree.leaves]
    grid = Grid.of(tree.times, portfolio.timezone)
    trading = grid.trading_steps(power.trading_hour, power.closing_days)
    hedge = _volume_hedge(tree, portfolio) if power.hedge_ratio else {}
    profiles = {"base": power, "peak": power} | ({"gas": power.gas} if power.gas else {})
    model.futures = pyo.VarList()
    for delivery in products.deliveries(grid, profiles):
        terms = profiles[delivery.product.profile]
        low, high = -terms.limit_mw, terms.limit_mw
        if power.hedge_ratio and delivery.tradable:
            ends = sorted(ratio * hedge[delivery.product] for ratio in power.hedge_ratio)
            low, high = max(low, ends[0]), min(high, ends[1])
        prices = tree.component(delivery.product.component)
        realised = prices[tree.paths[:, delivery.steps]].mean(axis=1)
        last = delivery.period[-1]
        steps = np.unique([0, *trading[trading < last], last])
        tradable = delivery.tradable & (steps < max(delivery.period[0], 1))
        start = held.get(delivery.product, 0.0)
        state = {-1: (start, abs(start), float(chances @ realised))}
        earlier = np.full(len(chances), -1)
        for step, may_trade in zip(steps.tolist(), tradable.tolist(), strict=True):
            here = tree.paths[:, step]
            for node, path in zip(*np.unique(here, return_index=True), strict=True):
                before, size_before, price_before = state[earlier[path]]
                price = float(np.average(realised[here == node], weights=chances[here == node]))
                position, size, traded = before, size_before, 0.0
                if step == steps[-1]:
                    position = size = 0.0
                elif may_trade:
                    position = _variable(model.futures, low, high)
                    size, traded = _absolute(model, position), _absolute(model, position - before)
                margins = terms.fee * traded + terms.initial_margin * (size - size_before)
                cash[node].append(delivery.hours * (before * (price - price_before) - margins))
                state[node] = position, size, price
            earlier = here


def _absolute(model: Any, amount: Any) -> Any:
    size = _variable(model.futures, 0, None)
    model.rows.add(size >= amount)
    model.rows.add(size >= -amount)
    return size


def _volume_hedge(tree: ScenarioTree, portfolio: Portfolio) -> Mapping[Product, float]:
    unhedged = portfolio.model_copy(update={"futures": None})
    model = _solved(tree, unhedged, RiskSpec(measure="neutral"), {})
    purchase = np.bincount(tree.step, tree.probability * [x.value for x in model.purchase.values()])
    local = calendar.to_local(tree.times, portfolio.timezone)
    months, peak = local.astype("datetime64[M]"), calendar.is_peak(local)
    hedge = {}
    for month in np.unique(months[peak]):
        off, on = (purchase[(months == month) & hours].mean() for hours in (~peak, peak))
        hedge |= {
            Product.monthly(str(month), "base"): off,
            Product.monthly(str(month), "peak"): on - off,
        }
    return hedge


def _wealth(
    model: Any, tree: ScenarioTree, steps: list[int], cash: list[list[Any]]
) -> list[list[Any]]:
    """Each path's wealth at the risk times, in thousands."""
    model.wealth = pyo.Var(np.unique(tree.paths[:, steps]).tolist())
    defined = set()
    for path in tree.paths.tolist():
        for before, step in zip([-1, *steps], steps, strict=False):
            if path[step] not in defined:
                defined.add(path[step])
                gain = pyo.quicksum(term for n in path[before + 1 : step + 1] for term in cash[n])
                opening = model.wealth[path[before]] if before >= 0 else 0.0
                model.rows.add(model.wealth[path[step]] == opening + gain / UNIT)
    return [[model.wealth[node] for node in path] for path in tree.paths[:, steps].tolist()]


def _objective(model: Any, tree: ScenarioTree, risk: RiskSpec, wealth: list[list[Any]]) -> None:
    chances = tree.probability[tree.leaves].tolist()
    expected = pyo.quicksum(p * path[-1] for p, path in zip(chances, wealth, strict=True))
    rho = -expected if risk.measure == "neutral" else _risk(model, risk, chances, wealth)
    if risk.limit is not None:
        model.rows.add(rho <= risk.limit / UNIT)
    weight = risk.weight if risk.limit is None else 0.0
    model.objective = pyo.Objective(expr=UNIT * (weight * rho - (1 - weight) * expected))


def _risk(model: Any, risk: RiskSpec, chances: list[float], wealth: list[list[Any]]) -> Any:
    """Every outcome is a probability, and some amounts of which the least counts."""
    times = len(wealth[0])
    if risk.measure == "rho2":
        pooled = defaultdict(float)
        for chance, path in zip(chances, wealth, strict=True):
            for z in path:
                pooled[z.index()] += chance / times
        outcomes = [(chance, [model.wealth[node]]) for node, chance in pooled.items()]
    else:
        amounts = {
            "avar": lambda path: path[-1:],
            "regret": lambda path: path[-1:],
            "rho4": lambda path: [pyo.quicksum(path) / times],
            "rho6": lambda path: path,
        }[risk.measure]
        outcomes = list(zip(chances, map(amounts, wealth), strict=True))
    model.threshold = pyo.Var()
    model.loss = pyo.Var(range(len(outcomes)), bounds=(0, None))
    floor = risk.target / UNIT if risk.measure == "regret" else -model.threshold
    for k, (_, candidates) in enumerate(outcomes):
        for amount in candidates:
            model.rows.add(model.loss[k] >= floor - amount)
    mean = pyo.quicksum(chance * model.loss[k] for k, (chance, _) in enumerate(outcomes))
    return mean if risk.measure == "regret" else model.threshold + mean / risk.tail
