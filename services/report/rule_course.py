"""A hedging rule stores no paths, so its course is worked out from some of its scenarios."""

import numpy as np

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.products import Positions
from hedgetree.services.policies.rule.table import Rule
from hedgetree.services.report.bundles import bundle
from hedgetree.services.report.courses import WEEK, Course, Dispatch, futures_held
from hedgetree.services.scenarios.sampling import Sample
from hedgetree.services.simulation.account import settle
from hedgetree.services.simulation.dispatch import Plant, dispatch
from hedgetree.services.simulation.market import model_markets
from hedgetree.services.simulation.operations import Operations, heat_demand, operate


def rule_course(rule: Rule, sample: Sample, portfolio: Portfolio, held: Positions) -> Course:
    scenarios = sample.scenarios
    market, operations = next(model_markets(portfolio, [sample])), operate(portfolio, scenarios)
    holdings = rule.holdings(market)
    balance = settle(market, holdings, held).balance(np.arange(scenarios.steps))
    wealth = bundle(operations.wealth(rule.volumes) + balance, scenarios.probabilities)
    marked = {}
    for product, listing in market.exchange.listings.items():
        positions = np.full(market.prices[product].shape, held.get(product, 0.0))
        if product in holdings:
            latest = np.minimum(np.arange(len(positions)), listing.open_marks - 1)
            positions = holdings[product][latest]
        positions[-1] = 0
        marked[product] = listing.marks, (positions * market.prices[product]).T
    futures = futures_held(marked, scenarios.probabilities, scenarios.times, portfolio.timezone)
    return Course(wealth, futures, _first_week(rule, operations))


def _first_week(rule: Rule, operations: Operations) -> Dispatch:
    portfolio, scenarios, week = operations.portfolio, operations.scenarios, np.s_[:1, :WEEK]
    spot, heat = scenarios.component("spot")[week], heat_demand(portfolio, scenarios)[week]
    parts = list(dispatch(Plant.of(portfolio), spot, heat))
    takes = (rule.volumes[each.name] * operations.take(each)[week] for each in portfolio.contracts)
    along = {
        "spot": spot,
        "load": scenarios.component("load")[week],
        "chp_power": np.hstack([part.power for part in parts]),
        "chp_heat": np.hstack([part.chp_heat for part in parts]),
        "boiler_heat": np.hstack([part.boiler_heat for part in parts]),
        "take": sum(takes, np.zeros(spot.shape)),
    }
    return Dispatch.of(portfolio, {name: values[0] for name, values in along.items()})
