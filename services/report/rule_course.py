"""A fitted policy stores no paths, so its course is worked out from its scenarios."""

from dataclasses import replace

import numpy as np

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.products import Positions
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.policies.rule.watching import CashRule
from hedgetree.services.report.bundles import bundle
from hedgetree.services.report.courses import WEEK_HOURS, Course, Dispatch, Sharing, futures_held
from hedgetree.services.simulation.account import at_marks, settle
from hedgetree.services.simulation.market import Market
from hedgetree.services.simulation.operations import Days, operate, run
from hedgetree.services.simulation.policy import FittedPolicy

SHARING_PATHS = 40
"""Evenly spaced by their mean spot price."""


def rule_course(rule: FittedPolicy, market: Market, held: Positions) -> Course:
    scenarios, portfolio = market.scenarios, market.exchange.portfolio
    operations = operate(portfolio, scenarios)
    holdings = rule.holdings(market)
    balance = settle(market, holdings, held).balance(np.arange(scenarios.steps))
    wealth = bundle(operations.wealth(rule.volumes) + balance, scenarios.probabilities)
    marked = {}
    for product, listing in market.exchange.listings.items():
        positions = at_marks(listing, holdings.get(product, 0.0), held.get(product, 0.0))[1:]
        positions[-1] = 0
        marked[product] = listing.marks, (positions * market.prices[product]).T
    futures = futures_held(marked, scenarios.probabilities, scenarios.times, portfolio.timezone)
    sharing = None
    if isinstance(rule, CashRule) and holdings:
        shares = rule.shares(market, rule.hedge.targets(market))
        prices = scenarios.component("spot").mean(axis=1)
        ranks = (np.arange(SHARING_PATHS) + 0.5) * len(prices) // SHARING_PATHS
        chosen = np.argsort(prices)[np.unique(ranks).astype(np.int64)]
        sharing = Sharing(rule.table, rule.steps, shares[:, chosen], prices[chosen])
    return Course(wealth, futures, _first_week(rule, portfolio, scenarios), sharing)


def _first_week(rule: FittedPolicy, portfolio: Portfolio, scenarios: ScenarioSet) -> Dispatch:
    first, days = replace(scenarios, values=scenarios.values[:1]), Days.of(portfolio, scenarios)
    week, runs = days.grid.steps_in(WEEK_HOURS), []
    for some, entries in run(portfolio, first):
        runs.append(entries)
        if some.steps.stop >= week:
            break
    return Dispatch.of(runs, np.ravel, rule.volumes, days.first).first_steps(week)
