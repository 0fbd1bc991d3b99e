"""The portfolio as a plain Pyomo model, with one set of objects per node, solved by HiGHS.

It shares the calendar with hedgetree, and nothing of the compiler, the functionals or the solver's
wrapper. It takes the care that a practised modeller would: wealth variables at the risk times only,
money in thousands, and Pyomo's in-memory interface to HiGHS.
"""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date, timedelta
from functools import cache, partial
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


@cache
def _months(label: str) -> list[str]:
    """Those of `2027`, `2027-Q2`, `2027-03`, or a range of such."""
    first, _, last = label.partition("..")
    if last:
        return (
            np.arange(_months(first)[0], np.datetime64(_months(last)[-1]) + 1, dtype="M8[M]")
            .astype(str)
            .tolist()
        )
    year, _, part = label.partition("-")
    numbers = (
        range(1, 13)
        if not part
        else range(3 * int(part[1]) - 2, 3 * int(part[1]) + 1)
        if part[0] == "Q"
        else [int(part)]
    )
    return [f"{year}-{number:02}" for number in numbers]


def _in(month: str, number: Any) -> float:
    """A number that may be given by period."""
    if not isinstance(number, dict):
        return number
    return min((len(_months(p)), value) for p, value in number.items() if month in _months(p))[1]


def _delivers(asset: Any, month: str) -> bool:
    return asset.delivery is None or month in _months(asset.delivery)


def _production(model: Any, tree: ScenarioTree, portfolio: Portfolio) -> list[list[Any]]:
    """The terms of each node's cash. It knows no outages. `model.open` has what each node leaves
    open to the price of power, gas and CO2."""
    sales, boiler, gas = portfolio.sales, portfolio.boiler, portfolio.gas
    units = {kind: [a for a in portfolio.assets if a.section == kind] for kind in KINDS}
    data = {name: tree.component(name).tolist() for name in tree.components}
    local = calendar.to_local(tree.times, portfolio.timezone)[tree.step]
    peak, months = calendar.is_peak(local).tolist(), local.astype("M8[M]").astype(str).tolist()
    model.purchase, model.decisions, model.open = pyo.Var(range(tree.size)), pyo.VarList(), []
    decide = partial(_variable, model.decisions)
    volumes = [decide(c.min_mw, c.max_mw) for c in portfolio.contracts]
    cash, states, leaves = [], [], set(tree.leaves.tolist())
    for n, parent in enumerate(tree.parent.tolist()):
        load, demand, at = data["load"][n], data["heat"][n], partial(_in, months[n])
        supply, heat, burnt = model.purchase[n], 0.0, []
        terms = [at(sales.power_price) * load + at(sales.heat_price) * demand]
        now, before = {}, states[parent] if n else {}
        for chp in units["chp"]:
            p, q = decide(chp.power_min, chp.power_max), decide(0, chp.heat_max)
            model.rows.add(p - chp.backpressure * q >= 0)
            model.rows.add(p + chp.power_loss * q <= chp.power_max)
            if n and chp.ramp is not None:
                model.rows.add((-chp.ramp, p - before[chp.name], chp.ramp))
            terms.append(-at(chp.power_cost) * p - at(chp.heat_cost) * q)
            burnt.append((chp, chp.gas_per_power * p + chp.gas_per_heat * q))
            supply, heat, now[chp.name] = supply + p, heat + q, p
        for pump in units["heat_pumps"]:
            u = decide(0, pump.heat_max)
            terms.append(-at(pump.surcharge) / pump.cop * u)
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
        for plant in (each for each in units["renewables"] if _delivers(each, months[n])):
            supply += plant.mw * data[plant.component][n]
            terms.append(-at(plant.price) * plant.mw * data[plant.component][n])
        for contract, volume in zip(portfolio.contracts, volumes, strict=True):
            if (contract.profile == "base" or peak[n]) and _delivers(contract, months[n]):
                take = decide(0, None)
                model.rows.add(take >= (1 - contract.flexibility) * volume)
                model.rows.add(take <= (1 + contract.flexibility) * volume)
                supply += take
                terms.append(-at(contract.price) * take)
        b = decide(0, boiler.heat_max if boiler else 0)
        if boiler:
            terms.append(-at(boiler.cost) * b)
            burnt.append((boiler, boiler.gas_per_heat * b))
        exposed = {"spot": model.purchase[n] - at(sales.power_price_per_spot) * load}
        if gas:
            exposed["gas"] = -at(sales.heat_price_per_gas) * demand
            exposed["co2"] = -at(sales.heat_price_per_co2) * demand
            for unit, mw in burnt:
                exposed["gas"] += mw
                exposed["co2"] += (
                    at(gas.emissions if unit.emissions is None else unit.emissions) * mw
                )
                terms.append(-at(gas.surcharge if unit.surcharge is None else unit.surcharge) * mw)
        terms += [-data[name][n] * amount for name, amount in exposed.items()]
        model.open.append(exposed)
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
    """Products of power and gas, in any amount."""
    power, chances = portfolio.futures, tree.probability[tree.leaves]
    grid = Grid.of(tree.times, portfolio.timezone)
    trading = grid.trading_steps(power.trading_hour, power.closing_days)
    days = grid.local.astype("M8[D]").tolist()
    hedge = _volume_hedge(tree, portfolio) if power.hedge_ratio or power.corridors else {}
    profiles = {"base": power, "peak": power} | ({"gas": power.gas} if power.gas else {})
    model.futures, trades = pyo.VarList(), defaultdict(dict)
    for delivery in products.deliveries(grid, profiles):
        product = delivery.product
        terms, prices = profiles[product.profile], tree.component(product.component)
        realised = prices[tree.paths[:, delivery.steps]].mean(axis=1)
        last = delivery.period[-1]
        steps = np.unique([0, *trading[trading < last], last])
        tradable = delivery.tradable & (steps < max(delivery.period[0], 1))
        tradable &= [_trades(portfolio, product, days[step]) for step in steps]
        start, is_forward = held.get(product, 0.0), terms.kind == "forward"
        state = {-1: (start, abs(start), float(chances @ realised), 0.0)}
        earlier = np.full(len(chances), -1)
        for step, may_trade in zip(steps.tolist(), tradable.tolist(), strict=True):
            here, low, high = tree.paths[:, step], -terms.limit_mw, terms.limit_mw
            if may_trade and (ratios := _ratios(power, product, days[step])):
                ends = sorted(ratio * hedge[product] for ratio in ratios)
                low, high = max(low, ends[0]), min(high, ends[1])
            for node, path in zip(*np.unique(here, return_index=True), strict=True):
                before, size_before, price_before, cost = state[earlier[path]]
                price = float(np.average(realised[here == node], weights=chances[here == node]))
                position, size, traded = before, size_before, 0.0
                if step == steps[-1]:
                    size = 0.0
                elif may_trade:
                    position = _variable(model.futures, low, high)
                    traded = _absolute(model, position - before)
                    size = size if is_forward else _absolute(model, position)
                    trades[product.profile, step, node][product.first] = position - before
                    if is_forward:
                        cost, spent = _variable(model.futures, None, None), cost
                        model.rows.add(cost == spent + price * (position - before))
                margins = terms.fee * traded + terms.initial_margin * (size - size_before)
                marked = start if is_forward else before
                cash[node].append(delivery.hours * (marked * (price - price_before) - margins))
                state[node] = position, size, price, cost
            earlier = here
        for step in delivery.steps.tolist() if is_forward else ():
            for node, path in zip(*np.unique(tree.paths[:, step], return_index=True), strict=True):
                position, _, _, cost = state[earlier[path]]
                cash[node].append((position - start) * prices[node] - cost)
    for (profile, step, _), by_month in trades.items():
        if profiles[profile].has_listing:
            _listed_only(model, portfolio, profile, days[step], by_month)


def _trades(portfolio: Portfolio, product: Product, day: date) -> bool:
    """Whether the product's last trading day has not passed."""
    power, begins = portfolio.futures, date.fromisoformat(f"{product.first}-01")
    terms, usual = (power.gas, 2) if product.profile == "gas" else (power, 3)
    count = usual * terms.has_listing if terms.expiry_days is None else terms.expiry_days
    if not count or (terms is power and product.first == product.last):
        return day <= begins
    left = (day + timedelta(k) for k in range((begins - day).days))
    return sum(each.weekday() < 5 and each not in power.closing_days for each in left) >= count


def _listed_only(
    model: Any, portfolio: Portfolio, profile: str, day: date, by_month: Mapping[str, Any]
) -> None:
    """The months' trades at one node are sums of trades in the next months and quarters."""
    terms = portfolio.futures.gas if profile == "gas" else portfolio.futures
    firsts, made = np.datetime64(day, "M") + 1 + np.arange(24), defaultdict(float)
    for count, length in ((terms.months, 1), (terms.quarters, 3)):
        coming = (
            Product(profile, str(m), str(m + length - 1))
            for m in firsts
            if m.astype(int) % length == 0
        )
        for product in [each for each in coming if _trades(portfolio, each, day)][: count or 0]:
            if all(month.first in by_month for month in product.months):
                trade = _variable(model.futures, None, None)
                made.update({month.first: made[month.first] + trade for month in product.months})
    for month, trade in by_month.items():
        model.rows.add(trade == made[month])


def _ratios(futures: Any, month: Product, day: date) -> Any:
    commodity = "gas" if month.profile == "gas" else "power"
    begun = [
        (each.since, each.ratio)
        for each in futures.corridors
        if each.since <= day and each.commodity in (None, commodity)
        if month.first in _months(each.delivery)
    ]
    return max(begun)[1] if begun else futures.hedge_ratio


def _absolute(model: Any, amount: Any) -> Any:
    size = _variable(model.futures, 0, None)
    model.rows.add(size >= amount)
    model.rows.add(size >= -amount)
    return size


def _volume_hedge(tree: ScenarioTree, portfolio: Portfolio) -> Mapping[Product, float]:
    unhedged = portfolio.model_copy(update={"futures": None})
    model = _solved(tree, unhedged, RiskSpec(measure="neutral"), {})
    bought = {
        name: np.bincount(tree.step, tree.probability * [pyo.value(x[name]) for x in model.open])
        for name in model.open[0]
    }
    local = calendar.to_local(tree.times, portfolio.timezone)
    months, peak = local.astype("datetime64[M]"), calendar.is_peak(local)
    hedge = {}
    for month in np.unique(months[peak]):
        off, on = (bought["spot"][(months == month) & hours].mean() for hours in (~peak, peak))
        hedge |= {
            Product.monthly(str(month), "base"): off,
            Product.monthly(str(month), "peak"): on - off,
        }
        if portfolio.gas:
            hedge[Product.monthly(str(month), "gas")] = bought["gas"][months == month].mean()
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
