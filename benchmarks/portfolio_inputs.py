"""The real year 2024 as a tree, and the utility that plans it."""

import tomllib
from datetime import date
from functools import cache

from benchmarks.measure import DATA
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.calendar import DEFAULT_ZONE
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.series import Series
from hedgetree.services.files.series.reader import read_series
from hedgetree.services.files.tables.options import SeriesOptions
from hedgetree.services.scenarios.reduction import TreeSpec, build_tree
from hedgetree.services.scenarios.sampling import FittedModel, History, fit, sample

START, END = date(2024, 1, 1), date(2025, 1, 1)
SCALES = {"spot": 1.0, "load": 0.0015, "heat": 0.3}
FUEL_FILES = {
    "gas": "de_fuel_daily.csv",
    "co2": "de_fuel_daily.csv",
    "wind": "de_renewables_hourly.csv",
}
CONTRACT = {"name": "flexible", "profile": "base", "price": 80, "max_mw": 30, "flexibility": 0.2}


@cache
def real_history(with_fuel: bool = False) -> History:
    """With fuel, it has gas, CO2 and wind too."""

    def read(file: str, column: str) -> Series:
        options = SeriesOptions(column=column, scale=SCALES.get(column, 1.0))
        return read_series([DATA / file], options).series

    files = dict.fromkeys(SCALES, "de_hourly.csv") | (FUEL_FILES if with_fuel else {})
    return History.of({name: read(file, name) for name, file in files.items()})


def real_model(with_fuel: bool = False) -> FittedModel:
    return fit(real_history(with_fuel), START, DEFAULT_ZONE)


def real_tree(
    leaves: int, count: int = 1000, end: date = END, with_fuel: bool = False
) -> ScenarioTree:
    scenarios = sample(real_model(with_fuel), end, count, seed=1).scenarios
    return build_tree(scenarios, TreeSpec(leaves=leaves))[0]


def many_assets(with_stores: bool = True) -> Portfolio:
    """The reference plant, with a boiler that covers the coldest hour."""
    given = tomllib.loads((DATA / "reference" / "assets.toml").read_text())
    given["boiler"]["heat_max"] = 200
    return Portfolio.checked(given if with_stores else given | {"stores": []})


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
