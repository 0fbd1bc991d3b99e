"""A synthetic town, its fitted model and its portfolio, over horizons short enough for tests."""

from dataclasses import replace
from datetime import date
from functools import cache, partial

import numpy as np
import polars as pl

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.calendar import DEFAULT_ZONE as ZONE
from hedgetree.services.domain.series import Series
from hedgetree.services.policies.tree.members import OnMembers
from hedgetree.services.scenarios.reduction import TreeSpec, build_tree
from hedgetree.services.scenarios.reduction.routes import Routes
from hedgetree.services.scenarios.sampling import History, fit, sample, synthetic_history
from support.shared_data import DATA

START, END = date(2024, 2, 1), date(2024, 5, 1)
CONTRACT = {"name": "flex", "profile": "peak", "price": 130, "max_mw": 15, "flexibility": 0.2}


@cache
def history():
    return synthetic_history(date(2022, 1, 1), date(2025, 1, 1), seed=3)


@cache
def real_history():
    """Germany's prices, with load and heat scaled to a town."""
    table = pl.read_csv(DATA / "de_hourly.csv")
    times = table["timestamp"].str.strip_suffix("Z").to_numpy().astype("datetime64[s]")
    columns = table["spot"], table["load"] * 0.0015, table["heat"] * 0.3
    return History(*(Series(times, np.full(len(times), 3600), c.to_numpy()) for c in columns))


@cache
def model(start=START):
    return fit(history(), start, ZONE)


@cache
def drawn(count=300, seed=1, start=START, end=END):
    return sample(model(start), end, count, seed)


def portfolio(chp=None, futures=None, **sections):
    plant = {"power_min": 10, "power_max": 60, "heat_max": 80, "backpressure": 0.3}
    plant |= {"power_loss": 0.15, "ramp": 8, "power_cost": 120, "heat_cost": 12}
    given = {
        "initial_cash": 100_000,
        "sales": {"power_price": 150, "heat_price": 24},
        "chp": plant | (chp or {}),
        "boiler": {"heat_max": 60, "cost": 45},
        "futures": {"fee": 0.02, "initial_margin": 3, "limit_mw": 100} | (futures or {}),
    } | sections
    without = given.pop("without", ())
    return Portfolio.checked({key: value for key, value in given.items() if key not in without})


def changed(source, change, names=("spot", "load", "heat")):
    """`source` with `change(series)` in place of the named series."""
    return History(**(vars(source) | {name: change(getattr(source, name)) for name in names}))


def only(series, keep):
    return replace(
        series, times=series.times[keep], seconds=series.seconds[keep], values=series.values[keep]
    )


def with_other_future(paths, first_step):
    """The same sample up to `first_step`; from there on, other paths at other prices."""
    values = paths.scenarios.values.copy()
    values[:, first_step:] = np.roll(values[:, first_step:], 1, axis=0) * [1.7, 0.9, 0.8]
    return replace(paths, scenarios=replace(paths.scenarios, values=values))


NOVEMBER, NEXT_JULY = date(2023, 11, 16), date(2024, 7, 1)


@cache
def fuel_model(start=NOVEMBER):
    return fit(synthetic_history(date(2022, 1, 1), start, 3, fuels=True, shares=True), start, ZONE)


@cache
def fuel_sample(count=100, end=NEXT_JULY, seed=1):
    return sample(fuel_model(), end, count, seed)


def gas_fired(listing=None, **futures):
    """A utility that mostly buys. `listing` holds for power and for gas."""
    listing = listing or {}
    gas = {"fee": 0.01, "initial_margin": 1, "limit_mw": 200} | listing
    co2 = {"lot_t": 1000} if "lot_mw" in listing else {}
    return portfolio(
        {"ramp": None, "power_cost": 3, "heat_cost": 0, "gas_per_power": 1.9, "gas_per_heat": 0.28},
        listing | {"gas": gas, "co2": co2} | futures,
        gas={"surcharge": 3},
        sales={"power_price": 100, "heat_price": 14, "heat_price_per_gas": 0.3},
        boiler={"heat_max": 100, "cost": 1, "gas_per_heat": 1.15},
    )


@cache
def clustered(paths, **options):
    """The design of a tree on these members, with the tree and its clusters."""
    spec = TreeSpec(**{"leaves": 6} | options)
    tree, clustering = build_tree(paths.scenarios, spec)
    routes = Routes.of(paths.scenarios, spec, clustering)
    return partial(OnMembers, routes=routes, clustering=clustering), tree, clustering
