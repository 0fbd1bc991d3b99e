"""A hedging rule stores no paths, so its course is worked out from its scenarios."""

from dataclasses import replace

import numpy as np

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.products import Positions
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.policies.rule.table import Rule
from hedgetree.services.report.bundles import bundle
from hedgetree.services.report.courses import WEEK_HOURS, Course, Dispatch, futures_held
from hedgetree.services.scenarios.sampling import Sample
from hedgetree.services.simulation.account import settle
from hedgetree.services.simulation.market import model_markets
from hedgetree.services.simulation.operations import Days, operate, run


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
    return Course(wealth, futures, _first_week(rule, portfolio, scenarios))


def _first_week(rule: Rule, portfolio: Portfolio, scenarios: ScenarioSet) -> Dispatch:
    first, days = replace(scenarios, values=scenarios.values[:1]), Days.of(portfolio, scenarios)
    week, runs = days.grid.steps_in(WEEK_HOURS), []
    for some, entries in run(portfolio, first):
        runs.append(entries)
        if some.steps.stop >= week:
            break
    return Dispatch.of(runs, np.ravel, rule.volumes, days.first).first_steps(week)
