"""Sales, the plant and supply contracts.

Sales buy the whole load on the spot market and make all heat in the boiler. Each other part earns
what it saves against that, so the spot purchase and the boiler's heat need no variables.
"""

import numpy as np
from pyomo.core import Constraint, Expression, Var, inequality

from hedgetree.services.assets.portfolio import Boiler, Chp, Contract, Portfolio
from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats, Times
from hedgetree.services.domain.calendar import STEP_HOURS
from hedgetree.services.domain.solution import NodeValues
from hedgetree.services.optimization.blocks import Model

NO_BOILER = Boiler(heat_max=0, cost=0)


def add_production(model: Model, portfolio: Portfolio, heat: Floats, times: Times) -> None:
    boiler = portfolio.boiler or NO_BOILER
    model.part("opening", steps=0).cash = Expression(expr=portfolio.initial_cash)
    sales = model.part("sales")
    power_margin = (portfolio.sales.power_price - sales.data("spot")) * sales.data("load")
    heat_margin = (portfolio.sales.heat_price - boiler.cost) * sales.data(heat)
    sales.cash = Expression(expr=STEP_HOURS * (power_margin + heat_margin))
    if portfolio.chp:
        _add_chp(model, portfolio.chp, boiler, heat)
    peak = calendar.is_peak(calendar.to_local(times, portfolio.timezone))
    for contract in portfolio.contracts:
        _add_contract(model, contract, np.flatnonzero(peak | (contract.profile == "base")).tolist())


def _add_chp(model: Model, chp: Chp, boiler: Boiler, demand: Floats) -> None:
    plant = model.part("chp")
    most = np.minimum(demand, chp.heat_max)
    least = np.clip(demand - boiler.heat_max, 0.0, most)
    power = plant.power = Var(bounds=(chp.power_min, chp.power_max))
    heat = plant.heat = Var(bounds=(plant.data(least), plant.data(most)))
    plant.backpressure = Constraint(expr=power - chp.backpressure * heat >= 0)
    plant.power_loss = Constraint(expr=power + chp.power_loss * heat <= chp.power_max)
    if chp.ramp is not None:
        ramp = chp.ramp * STEP_HOURS
        plant.ramp = Constraint(expr=inequality(-ramp, power - plant.previous(power), ramp))
    saved = (plant.data("spot") - chp.power_cost) * power + (boiler.cost - chp.heat_cost) * heat
    plant.cash = Expression(expr=STEP_HOURS * saved)


def _add_contract(model: Model, contract: Contract, steps: list[int]) -> None:
    signing = model.part(f"volume[{contract.name}]", steps=0)
    signing.mw = Var(bounds=(contract.min_mw, contract.max_mw))
    supply = model.part(f"take[{contract.name}]", steps=steps)
    supply.mw = Var()
    supply.at_least = Constraint(expr=supply.mw >= (1 - contract.flexibility) * signing.mw)
    supply.at_most = Constraint(expr=supply.mw <= (1 + contract.flexibility) * signing.mw)
    supply.cash = Expression(expr=STEP_HOURS * (supply.data("spot") - contract.price) * supply.mw)


def decision_name(part: str, variable: str) -> str:
    """`chp_power`, `chp_heat`, `volume[NAME]` or `take[NAME]`."""
    return part if variable == "mw" else f"{part}_{variable}"


def balances(
    decisions: dict[str, NodeValues], portfolio: Portfolio, load: Floats, heat: Floats
) -> dict[str, NodeValues]:
    """The spot purchase and the boiler's heat: what the other decisions leave of the demand."""
    nodes, purchase, rest = np.arange(len(load)), load.copy(), heat.copy()
    for name, (where, values) in decisions.items():
        if name == "chp_power" or name.startswith("take["):
            purchase[where] -= values
        elif name == "chp_heat":
            rest[where] -= values
    boiler = {"boiler_heat": NodeValues(nodes, rest)} if portfolio.boiler else {}
    return boiler | {"spot_purchase": NodeValues(nodes, purchase)}


def heat_marginal_cost(portfolio: Portfolio, demand: Floats, reduced_cost: Floats) -> Floats:
    """The cost of one more MWh of heat, from the reduced cost per MWh of the plant's heat.

    More demand moves a bound of the plant's heat where the plant serves all of it or the boiler
    is full. Otherwise the boiler makes it.
    """
    boiler = portfolio.boiler or NO_BOILER
    plant_max = portfolio.chp.heat_max if portfolio.chp else 0.0
    moves = np.where(reduced_cost < 0, demand < plant_max, demand >= boiler.heat_max)
    return np.asarray(boiler.cost + reduced_cost * (moves | (boiler.heat_max == 0)))
