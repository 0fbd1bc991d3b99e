"""The physical business along each path: sales, plant, supply contracts and spot trades."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hedgetree.services.assets.checks import has_heat
from hedgetree.services.assets.portfolio import Contract, Portfolio
from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats, Times
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.simulation.dispatch import Plant, dispatch

Volumes = Mapping[str, float]
"""MW of each supply contract, by name."""

UNMET_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Operations:
    """`cash` (EUR) and `purchase` (MW) leave the contracts out, and are (paths, steps).

    `unmet_heat` is each path's MWh of heat that the plant could not deliver.
    """

    portfolio: Portfolio
    scenarios: ScenarioSet
    cash: Floats
    purchase: Floats
    unmet_heat: Floats

    def take(self, contract: Contract) -> Floats:
        """The take per MW of volume: the most where spot is dearer, and else the least."""
        is_dearer = self.scenarios.component("spot") > contract.price
        take = np.where(is_dearer, 1 + contract.flexibility, 1 - contract.flexibility)
        if contract.profile == "peak":
            local = calendar.to_local(times_of(self.scenarios), self.portfolio.timezone)
            take *= calendar.is_peak(local)
        return take

    def saving(self, contract: Contract) -> Floats:
        """The cash that each MW of volume brings, against buying on the spot market."""
        spread = self.scenarios.component("spot") - contract.price
        return spread * self.take(contract) * calendar.STEP_HOURS

    def wealth(self, volumes: Volumes) -> Floats:
        """z without futures, (paths, steps)."""
        cash = self.cash.copy()
        cash[:, 0] += self.portfolio.initial_cash
        for contract in self.portfolio.contracts:
            if volumes[contract.name]:
                cash += volumes[contract.name] * self.saving(contract)
        return np.cumsum(cash, axis=1, out=cash)


def operate(portfolio: Portfolio, scenarios: ScenarioSet) -> Operations:
    """Heat that the plant cannot deliver is bought in, at the dearest heat price or cost."""
    spot, load = scenarios.component("spot"), scenarios.component("load")
    heat = heat_demand(portfolio, scenarios)
    plant, sales = Plant.of(portfolio), portfolio.sales
    emergency_cost = max(plant.boiler.cost, plant.chp.heat_cost, sales.heat_price)
    cash, purchase, unmet = np.empty(spot.shape), np.empty(spot.shape), np.zeros(len(spot))
    for part in dispatch(plant, spot, heat):
        steps = part.steps
        purchase[:, steps] = bought = load[:, steps] - part.power
        cash[:, steps] = calendar.STEP_HOURS * (
            sales.power_price * load[:, steps]
            + sales.heat_price * heat[:, steps]
            - spot[:, steps] * bought
            - plant.chp.power_cost * part.power
            - plant.chp.heat_cost * part.chp_heat
            - plant.boiler.cost * part.boiler_heat
            - emergency_cost * part.unmet_heat
        )
        unmet += part.unmet_heat.sum(axis=1) * calendar.STEP_HOURS
    return Operations(portfolio, scenarios, cash, purchase, unmet * (unmet > UNMET_TOLERANCE))


def heat_demand(portfolio: Portfolio, scenarios: ScenarioSet) -> Floats:
    if has_heat(portfolio):
        return scenarios.component("heat")
    return np.broadcast_to(0.0, (scenarios.count, scenarios.steps))


def check_operable(portfolio: Portfolio, scenarios: ScenarioSet) -> None:
    """Refuse scenarios that the portfolio has no meaning on."""
    if scenarios.times is None or np.any(np.diff(scenarios.times) != calendar.STEP):
        raise InputError(
            "a portfolio needs scenarios with hourly times: import them with a time column that "
            "has every hour"
        )
    if (heat := heat_demand(portfolio, scenarios)).min() < 0:
        raise InputError(
            f"heat demand is {heat.min():g} MW on {locate(scenarios, int(heat.argmin()))}, but "
            "cannot be negative: correct the scenarios"
        )


def times_of(scenarios: ScenarioSet) -> Times:
    """The times of scenarios that have passed `check_operable`."""
    assert scenarios.times is not None
    return scenarios.times


def locate(scenarios: ScenarioSet, flat_index: int) -> str:
    """`2025-01-14 07:00 (scenario 318)`, for an index into (paths, steps)."""
    path, step = divmod(flat_index, scenarios.steps)
    when = calendar.local_text(times_of(scenarios)[step], scenarios.timezone)
    return f"{when} (scenario {scenarios.labels[path]})"
