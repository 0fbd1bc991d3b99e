"""The real year 2024 as a tree, and the utility that plans it."""

from datetime import date

import numpy as np
import polars as pl

from benchmarks.measure import DATA
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.calendar import DEFAULT_ZONE
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.series import Series
from hedgetree.services.scenarios.reduction import TreeSpec, build_tree
from hedgetree.services.scenarios.sampling import History, fit, sample

START, END = date(2024, 1, 1), date(2025, 1, 1)
SCALES = {"spot": 1.0, "load": 0.0015, "heat": 0.3}
CONTRACT = {"name": "flexible", "profile": "base", "price": 80, "max_mw": 30, "flexibility": 0.2}


def real_tree(leaves: int, count: int = 1000, end: date = END) -> ScenarioTree:
    table = pl.read_csv(DATA / "de_hourly.csv", try_parse_dates=True)
    times = table["timestamp"].dt.replace_time_zone(None).to_numpy().astype("datetime64[s]")
    hours = np.full(len(times), 3600)
    series = {
        name: Series(times, hours, table[name].to_numpy() * scale) for name, scale in SCALES.items()
    }
    scenarios = sample(fit(History(**series), START, DEFAULT_ZONE), end, count, seed=1).scenarios
    return build_tree(scenarios, TreeSpec(leaves=leaves))[0]


def utility(power_cost: float = 85, contract: bool = False, corridor: bool = False) -> Portfolio:
    chp = {"power_min": 10, "power_max": 60, "heat_max": 80, "ramp": 8, "heat_cost": 12}
    futures = {"fee": 0.02, "initial_margin": 3, "limit_mw": 100}
    return Portfolio.checked(
        {
            "initial_cash": 100_000,
            "sales": {"power_price": 92, "heat_price": 24},
            "chp": chp | {"backpressure": 0.3, "power_loss": 0.15, "power_cost": power_cost},
            "boiler": {"heat_max": 100, "cost": 45},
            "contracts": [CONTRACT] * contract,
            "futures": futures | {"hedge_ratio": [0.9, 1.1] if corridor else None},
        }
    )
