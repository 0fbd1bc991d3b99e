"""Trees and portfolios for the tests of optimization."""

import csv
import tomllib
from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pyomo.core as pyo

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import calendar
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.optimization.blocks import Model
from support.shared_data import REFERENCE

COMPONENTS = ("load", "heat", "spot")
UTILITY = {
    "initial_cash": 50_000,
    "sales": {"power_price": 95, "heat_price": 30},
    "chp": {
        "power_min": 5,
        "power_max": 50,
        "heat_max": 60,
        "backpressure": 0.4,
        "power_loss": 0.2,
        "ramp": 6,
        "power_cost": 75,
        "heat_cost": 10,
    },
    "boiler": {"heat_max": 70, "cost": 40},
    "contracts": [
        {"name": "flex", "profile": "peak", "price": 97, "max_mw": 20, "flexibility": 0.25}
    ],
    "futures": {"fee": 0.05, "initial_margin": 4, "limit_mw": 60},
}


def utility(**changes):
    """A portfolio; a table updates its section, and None removes it."""
    given = dict(UTILITY)
    for key, change in changes.items():
        given[key] = given.get(key, {}) | change if isinstance(change, dict) else change
    return Portfolio.checked({key: value for key, value in given.items() if value is not None})


GAS_FIRED = {
    "gas": {"surcharge": 3},
    "sales": {"heat_price": 14, "heat_price_per_gas": 0.3},
    "chp": {"power_cost": 3, "heat_cost": 0, "gas_per_power": 1.9, "gas_per_heat": 0.28},
    "boiler": {"cost": 1, "gas_per_heat": 1.15},
    "futures": {"gas": {"fee": 0.01, "initial_margin": 2, "limit_mw": 150}, "co2": {"fee": 0.01}},
}
OUT = {"outages": [["2025-01-29", "2025-01-31"]]}
TANK = {"name": "tank", "carrier": "heat", "capacity_mwh": 200, "rate_mw": 20, "loss": 0.002}
BATTERY = {
    "name": "battery",
    "carrier": "power",
    "capacity_mwh": 20,
    "rate_mw": 10,
    "efficiency": 0.88,
}
ENGINES = {
    "name": "engines",
    "power_max": 18,
    "heat_max": 18,
    "backpressure": 1,
    "power_cost": 8,
    "gas_per_power": 2.5,
}
MANY_ASSETS = GAS_FIRED | {
    "sales": {"power_price": {"2025": 95, "2025-02": 99}, "heat_price_per_gas": 0.3},
    "chp": [UTILITY["chp"] | GAS_FIRED["chp"] | OUT | {"name": "turbine"}, ENGINES],
    "boiler": GAS_FIRED["boiler"] | {"heat_max": 90},
    "heat_pumps": [{"name": "river", "heat_max": 15, "cop": 2.8, "surcharge": 25} | OUT],
    "stores": [TANK, BATTERY | OUT, TANK | {"name": "pit", "efficiency": 0.9}],
    "renewables": [{"name": "park", "component": "wind", "mw": 30, "price": 70}],
}
EVERY_ASSET = [utility(), utility(**GAS_FIRED), utility(**MANY_ASSETS)]


def with_fuel(tree):
    """The tree with gas and CO2 that move with its price level, and with wind."""
    random = np.random.default_rng(1)
    branches = np.bincount(tree.parent[1:], minlength=tree.size)[tree.parent] > 1
    gas, co2 = (tree.accumulate(branches * random.normal(0, 4, tree.size)) for _ in range(2))
    gas += 0.2 * (tree.component("spot") - 80 + 22 * np.cos(2 * np.pi * tree.step / 24))
    more = np.c_[30 + gas, 70 + co2, random.uniform(0, 1, tree.size)]
    components = (*tree.components, "gas", "co2", "wind")
    return replace(tree, values=np.c_[tree.values, more], components=components)


def paths_of(tree):
    """A tree's paths as scenarios."""
    chances, labels = tree.probability[tree.leaves], tuple(map(str, tree.leaves))
    return ScenarioSet(tree.values[tree.paths], chances, labels, tree.components, tree.times)


def staged_tree(branchings, values=None, components=("x",), chances=None):
    """Step t + 1 has `branchings[t]` children for each node; `chances(n)` gives their odds."""
    parent, step, probability, level = [-1], [0], [1.0], [0]
    for t, count in enumerate(branchings, 1):
        first = len(parent)
        for node in level:
            odds = chances(count) if chances and count > 1 else np.ones(count)
            parent += [node] * count
            probability += list(probability[node] * odds / odds.sum())
        level = range(first, len(parent))
        step += [t] * len(level)
    shape = (len(parent), len(components))
    table = np.zeros(shape) if values is None else np.array(values, float).reshape(shape)
    arrays = np.array(parent), np.array(step), np.array(probability)
    return ScenarioTree(*arrays, table, components, np.arange(len(parent)))


def market_tree(seed=0, start=date(2025, 1, 27), end=date(2025, 3, 1), splits=(30, 96, 400)):
    """Hourly load, heat and spot; at each of `splits` every path forks into two price levels."""
    random = np.random.default_rng(seed)
    times = calendar.horizon(start, end, calendar.DEFAULT_ZONE)
    branchings = [1 + (step in splits) for step in range(1, len(times))]
    tree = staged_tree(branchings, None, COMPONENTS, lambda count: random.uniform(1, 3, count))
    level = tree.accumulate(np.isin(tree.step, splits) * random.normal(0, 14, tree.size))
    daily = -np.cos(2 * np.pi * tree.step / 24)
    noise = random.normal(0, 1, (3, tree.size))
    load = 70 + 12 * daily + 3 * noise[0] + level / 8
    heat = np.clip(55 + 10 * daily + 8 * noise[1], 0, 100)
    spot = 80 + level + 22 * daily + 12 * noise[2]
    return replace(tree, values=np.c_[load, heat, spot], times=times)


@cache
def reference_tree(name="tree.csv"):
    with (REFERENCE / name).open() as file:
        rows = sorted(csv.DictReader(file), key=lambda row: (row["time"], int(row["node"])))
    components = tuple(rows[0])[4:]
    position = {"": -1} | {row["node"]: k for k, row in enumerate(rows)}
    times, step = np.unique([row["time"].rstrip("Z") for row in rows], return_inverse=True)
    return ScenarioTree(
        parent=np.array([position[row["parent"]] for row in rows]),
        step=step,
        probability=np.array([float(row["probability"]) for row in rows]),
        values=np.array([[float(row[name]) for name in components] for row in rows]),
        components=components,
        numbers=np.array([int(row["node"]) for row in rows]),
        times=times.astype("datetime64[s]"),
    )


def reference_portfolio(without=None):
    given = tomllib.loads((REFERENCE / "portfolio.toml").read_text())
    return Portfolio.checked({key: value for key, value in given.items() if key != without})


def farmer():
    """Birge and Louveaux's farmer; the tree holds the factor on all yields."""
    model = Model(staged_tree([3], [1, 1.2, 1, 0.8]))
    crops = {"wheat": (150, 2.5, 200, 170), "corn": (230, 3, 240, 150), "beets": (260, 20, 0, 36)}
    planting, harvest = model.part("planting", 0), model.part("harvest", 1)
    planting.acres = pyo.Var(list(crops), bounds=(0, None))
    planting.land = pyo.Constraint(expr=sum(planting.acres.values()) <= 500)
    planting.cash = -sum(crops[crop][0] * planting.acres[crop] for crop in crops)
    harvest.sold = pyo.Var(list(crops), bounds=lambda _, c: (0, 6000 if c == "beets" else None))
    harvest.bought = pyo.Var(["wheat", "corn"], bounds=(0, None))
    harvest.dumped = pyo.Var(bounds=(0, None))
    weather, extra = harvest.data("x"), {"beets": -harvest.dumped, **dict(harvest.bought.items())}
    harvest.needs = pyo.Constraint(list(crops))
    income = 10 * harvest.dumped - 238 * harvest.bought["wheat"] - 210 * harvest.bought["corn"]
    for crop, (_, tonnes, need, price) in crops.items():
        grown = tonnes * weather * planting.acres[crop]
        harvest.needs[crop] = grown + extra[crop] - harvest.sold[crop] >= need
        income += price * harvest.sold[crop]
    harvest.cash = income
    return model
